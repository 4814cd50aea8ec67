# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportIncompatibleMethodOverride=false
"""The DoFns that key events, and that align whole cases. stateful.py has the one for streams."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
import orjson
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...alignment.aligner import Aligner
from ...cases.records import Recorder, Rules
from ...cases.trace import Trace
from ...schemas.batch import Batch
from ...schemas.metrics import NAMESPACE
from ...schemas.state import Header
from ...schemas.trace import NO_TIME, StoredEvent
from ..coders import Records
from .keys import by_key


class KeyEvents(beam.DoFn):
    """Takes an `Event`, a list of them or a `Batch`, and emits (key, its steps as JSON)."""

    def __init__(self, shards: int | None, *, with_latest: bool = False) -> None:
        super().__init__()
        self._shards = shards
        self._with_latest = with_latest

    def process(self, element: Any, now: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        if not isinstance(element, Batch):
            events: Any = element if isinstance(element, list) else [element]
            element = Batch([(now.micros, events)])
        rejected = list(element.rejected)
        keys = by_key(element.steps, self._shards, rejected)
        for name, count in element.counts.items():
            Metrics.counter(NAMESPACE, name).inc(count)
        if rejected:
            Metrics.counter(NAMESPACE, "rejected").inc(len(rejected))
            yield TaggedOutput("rejected", Records("rejected", rejected))
        if self._with_latest:
            # A time in the future is a mistake, and must not make every case look silent.
            present = time.time_ns() // 1000
            times = (row[0] for steps in keys.values() for _, _, rows in steps for row in rows)
            yield TaggedOutput("latest", max((t for t in times if t <= present), default=NO_TIME))
        for key, steps in keys.items():
            yield key, orjson.dumps(steps)


class Recording(beam.DoFn):
    """What both aligning DoFns share: a recorder, its three outputs and its metrics."""

    def __init__(self, aligner: Callable[[], Aligner], rules: Rules) -> None:
        super().__init__()
        self._make_aligner = aligner
        self._rules = rules

    def setup(self) -> None:
        self._recorder = Recorder(self._make_aligner(), self._rules)

    def finish_bundle(self) -> None:
        counts, self._recorder.counts = self._recorder.counts, Counter()
        for name, count in counts.items():
            if count:
                Metrics.counter(NAMESPACE, name).inc(count)

    def _outputs(self) -> list[Any]:
        recorder = self._recorder
        outputs: list[Any] = []
        if recorder.alignments:
            outputs.append(Records("alignments", recorder.alignments))
            recorder.alignments.clear()
        if recorder.cases:
            outputs.append(TaggedOutput("cases", Records("cases", recorder.cases)))
            recorder.cases.clear()
        if recorder.rejected:
            outputs.append(TaggedOutput("rejected", Records("rejected", recorder.rejected)))
            recorder.rejected.clear()
        return outputs


class AlignWholeCases(Recording):
    """A batch: each case arrives whole and is aligned at once, so nothing of it is stored."""

    def __init__(
        self, aligner: Callable[[], Aligner], rules: Rules, timeout: int | None, keep_open: bool
    ) -> None:
        super().__init__(aligner, rules)
        self._timeout = timeout
        self._keep_open = keep_open

    def process(self, element: Any, latest: int = NO_TIME) -> list[Any]:
        """`latest` is the time of the log's last event."""
        (case_id, parts), recorder = element, self._recorder
        steps = (step for part in parts for step in orjson.loads(part))
        trace, search = Trace(), recorder.aligner.search()
        recorder.take(case_id, trace, [StoredEvent(*row) for _, _, rows in steps for row in rows])
        header = Header(last_seen=0, opened_at=trace.events[0].time)
        recorder.emit(case_id, header, search, trace.events, 0)
        closed_by = self._closed_by(trace, latest)
        if closed_by is not None:
            prefix_cost, alignment = finished = recorder.finish(search)
            if not self._keep_open or closed_by != "end_of_input" or alignment.cost == prefix_cost:
                recorder.close(case_id, header, trace.events, finished, closed_by)
        return self._outputs()

    def _closed_by(self, trace: Trace, latest: int) -> str | None:
        if self._recorder.has_ended(trace):
            return "end_activity"
        if not (self._keep_open and (self._timeout or self._rules.end_activities)):
            return "end_of_input"
        last = trace.events[-1].time
        silent = self._timeout and last != NO_TIME and last + self._timeout <= latest
        return "timeout" if silent else None
