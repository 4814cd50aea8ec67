# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportUnknownArgumentType=false, reportPrivateUsage=false
"""State and timers of a local job that never ends.

Beam's bundle-based engine keeps an entry for every key that it has seen, and looks through all of
them for timers after every bundle. Here empty entries are dropped, and timers stand in a heap.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

from apache_beam.runners.direct.bundle_factory import BundleFactory
from apache_beam.runners.direct.clock import RealClock
from apache_beam.runners.direct.direct_metrics import DirectMetrics
from apache_beam.runners.direct.evaluation_context import EvaluationContext
from apache_beam.runners.direct.util import TimerFiring
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.utils.timestamp import MAX_TIMESTAMP, Timestamp

_TIMERS_PER_BUNDLE = 1000


class LiveContext(EvaluationContext):
    def __init__(self, options: Any, graph: Any) -> None:
        super().__init__(
            options,
            BundleFactory(stacked=False),
            graph.root_transforms,
            graph.value_to_consumers,
            graph.step_names,
            graph.views,
            RealClock(),
        )
        self.dofns: dict[Any, Any] = {}
        """The instance that serves each step."""
        self.flushing = False
        """Whether processing-time timers fire at once."""
        self.frozen = False
        """Whether timers no longer fire at all."""
        self.containers: dict[Any, Any] = {}
        """Each step's metrics. Beam goes on adding to the container of a step's first bundle, and
        would report only what it held when that bundle ended."""
        self._heaps: defaultdict[tuple[Any, str], list[Any]] = defaultdict(list)
        self._order = count()

    def totals(self) -> Any:
        metrics = DirectMetrics()
        for container in self.containers.values():
            metrics.commit_logical(None, container.get_cumulative())
            metrics.commit_physical(None, container.get_cumulative())
        return metrics

    def handle_result(self, completed_bundle: Any, completed_timers: Any, result: Any) -> Any:
        step = result.transform
        states: Any = self._transform_keyed_states[step]
        committed = super().handle_result(completed_bundle, completed_timers, result)
        for key, state in result.partial_keyed_state.items():
            for domain, entry in self._entries(key, state):
                heapq.heappush(self._heaps[step, domain], entry)
            cells = (cell for window in state.state.values() for cell in window.values())
            if not (any(cells) or any(state.timers.values()) or state.global_state):
                del states[key]
        for (owner, domain), heap in self._heaps.items():
            # A timer that is set anew leaves its old entry behind.
            if owner is step and len(heap) > 2 * len(states) + 1000:
                entries = (found for item in states.items() for found in self._entries(*item))
                heap[:] = sorted(entry for kind, entry in entries if kind == domain)
        return committed

    def extract_all_timers(self) -> Any:
        fired: defaultdict[Any, list[TimerFiring]] = defaultdict(list)
        for (step, domain), heap in self._heaps.items():
            marks = self._watermark_manager.get_watermarks(step)
            # A bundle that is under way may yet move or clear a timer.
            if self.frozen or marks._pending or marks._fired_timers:
                continue
            if domain == TimeDomain.WATERMARK:
                limit = marks.input_watermark
            else:
                limit = MAX_TIMESTAMP if self.flushing else Timestamp.now()
            if due := self._pop_due(step, domain, heap, limit.micros):
                marks._fired_timers.update(due)
                fired[step] += due
        return list(fired.items()), False

    def _entries(self, key: Any, state: Any) -> Iterator[tuple[str, Any]]:
        for window, timers in state.timers.items():
            for timer, time in timers.items():
                yield timer[1], (Timestamp.of(time).micros, next(self._order), key, window, timer)

    def _pop_due(self, step: Any, domain: str, heap: list[Any], limit: int) -> list[TimerFiring]:
        states: Any = self._transform_keyed_states[step]
        due: dict[Any, TimerFiring] = {}
        while heap and heap[0][0] <= limit and len(due) < _TIMERS_PER_BUNDLE:
            micros, _, key, window, timer = heapq.heappop(heap)
            time = states[key].timers.get(window, {}).get(timer) if key in states else None
            if time is not None and Timestamp.of(time).micros == micros:
                name, _, tag = timer
                due[key, window, timer] = TimerFiring(key, window, name, domain, time, tag)
        return list(due.values())
