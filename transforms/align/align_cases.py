# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportIncompatibleMethodOverride=false
"""The stateful transform at the heart of the job."""

from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any, Literal, NamedTuple

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.metrics.metric import Metrics
from apache_beam.options.pipeline_options import StandardOptions
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from ...alignment.aligner import Aligner, HeuristicName, Refresh
from ...alignment.costs import Costs
from ...alignment.errors import InputError
from ...alignment.fingerprint import fingerprint
from ...alignment.net import PetriNet, normalise_label
from ...alignment.search import DEFAULT_MAX_STATES, SEARCH_VERSION
from ...schemas.trace import StoredEvent
from .keys import key_by_case
from .life import CaseLife, Timing
from .records import Recorder, Rules
from .store import CaseCache, Cells


class Aligned(NamedTuple):
    """PCollections of `AlignmentRecord`, `CaseRecord` and `RejectedRecord` dicts."""

    alignments: Any
    cases: Any
    rejected: Any


class AlignCases(beam.PTransform[Any, Any]):
    """Gives each event its case's optimal prefix-alignment, and each closed case a complete one.

    The input holds `Event`s, or lists of them, which is much faster. It may come in any order and
    with repeats. The result has the PCollections `alignments`, `cases` and `rejected`.

    A bounded input is grouped first, so each position is emitted once. In a stream, a late event
    makes the positions after it be emitted again, with a higher revision. The three durations run
    on the elements' Beam timestamps and the watermark; `Event.timestamp` decides only the order.

    Args:
        net: The model, as `read_model` returns it.
        costs: The costs of moves. The default is the standard costs.
        moves: "changed" puts only the changed end of the alignment in a record, "full" all of it.
        end_activities: A case closes when its last event has one of these activities.
        timeout: A case closes after this much time without an event.
        retention: How long after closing a case can be reopened by another event.
        wait: How long events are held, so that late ones cause fewer revisions.
        heuristic: "lp" or "ilp" for the paper's heuristic. The default search is much faster, and
            finds the same costs.
        refresh: When that heuristic is recomputed: "lazy" (the paper's IAS) or "eager" (IASR).
        max_states: The budget of one case's search. Past it, alignments are still valid, but are
            marked as not exact.
    """

    def __init__(
        self,
        net: PetriNet,
        costs: Costs | None = None,
        *,
        moves: Literal["changed", "full"] = "changed",
        end_activities: Iterable[str] = (),
        timeout: timedelta | None = None,
        retention: timedelta = timedelta(days=30),
        wait: timedelta = timedelta(0),
        heuristic: HeuristicName = None,
        refresh: Refresh = "lazy",
        max_states: int = DEFAULT_MAX_STATES,
    ) -> None:
        super().__init__()
        costs = costs or Costs()
        self._aligner = partial(Aligner, net, costs, heuristic, refresh, max_states)
        self._aligner()  # A model that cannot finish is refused here, not on a worker.
        if moves not in ("changed", "full"):
            raise InputError(f"moves is {moves!r}. Use 'changed' or 'full'.")
        if isinstance(end_activities, str):
            end_activities = [end_activities]
        search = f"{heuristic}-{refresh}" if heuristic else "reduced"
        self._rules = Rules(
            model=fingerprint(net, costs),
            method=f"{SEARCH_VERSION}/{search}/{max_states}",
            full_moves=moves == "full",
            end_activities=frozenset(map(normalise_label, end_activities)),
        )
        self._timing = Timing(
            wait=_micros("wait", wait),
            timeout=None if timeout is None else _micros("timeout", timeout),
            retention=_micros("retention", retention),
            end_of_time=GlobalWindow().max_timestamp().micros // 1000 * 1000,
        )
        if self._timing.timeout == 0:
            raise InputError("the timeout is 0, which would close a case at every event. Raise it.")

    def expand(self, events: Any) -> Aligned:
        streaming = events.pipeline.options.view_as(StandardOptions).streaming
        whole = events.is_bounded and not streaming
        if not isinstance(events.windowing.windowfn, GlobalWindows):
            # State is per window, and a case outlives any window.
            events |= "One window" >> beam.WindowInto(GlobalWindows())
        # A savepoint finds the state by these labels, so they must never change.
        keying: Any = beam.FlatMap(key_by_case).with_output_types(tuple[str, Any], rejected=Any)
        keyed = events | "Key by case" >> keying.with_outputs("rejected", main="cases")
        cases = keyed.cases
        # Beam takes tagged outputs to be bounded, and sinks choose how to write by that.
        cases.is_bounded = keyed.rejected.is_bounded = events.is_bounded
        if whole:
            cases = cases | "Group" >> beam.GroupByKey() | "Join" >> beam.MapTuple(_join)
        fn = self._dofn(whole=whole)
        aligning: Any = (
            beam.ParDo(fn)
            .with_input_types(tuple[str, Any])
            .with_output_types(Any, cases=Any, rejected=Any)
        )
        out = cases | "Align" >> aligning.with_outputs("cases", "rejected", main="alignments")
        for table in (out.alignments, out.cases, out.rejected):
            table.is_bounded = events.is_bounded
        rejected = (keyed.rejected, out.rejected) | "Rejected" >> beam.Flatten()
        return Aligned(out.alignments, out.cases, rejected)

    def _dofn(self, *, whole: bool) -> "AlignCasesFn":
        return AlignCasesFn(self._aligner, self._rules, None if whole else self._timing)


def _join(case_id: str, parts: Iterable[list[StoredEvent]]) -> tuple[str, Any]:
    return case_id, [event for part in parts for event in part]


def _micros(name: str, duration: object) -> int:
    if not isinstance(duration, timedelta) or duration < timedelta(0):
        raise InputError(f"{name} is {duration!r}. Give a timedelta that is not negative.")
    return duration // timedelta(microseconds=1)


# Bags, because appending to one does not rewrite it. docs/state.md describes their content.
_HEADER: Any = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("header", BytesCoder()))
_EVENTS: Any = beam.DoFn.StateParam(userstate.BagStateSpec("events", BytesCoder()))
_SEARCH: Any = beam.DoFn.StateParam(userstate.BagStateSpec("search", BytesCoder()))
_WAITING: Any = beam.DoFn.StateParam(userstate.BagStateSpec("waiting", BytesCoder()))
# One timer for all deadlines: runners do not fire several in order once one is set again.
_DEADLINE = userstate.TimerSpec("deadline", TimeDomain.WATERMARK)
_TIMER: Any = beam.DoFn.TimerParam(_DEADLINE)


class AlignCasesFn(beam.DoFn):
    """Continues one search per key. Without `timing`, each element is a whole case."""

    def __init__(self, aligner: Callable[[], Aligner], rules: Rules, timing: Timing | None) -> None:
        super().__init__()
        self._make_aligner = aligner
        self._rules = rules
        self._timing = timing
        self._draining = False

    def setup(self) -> None:
        self._aligner = self._make_aligner()
        self._cache = CaseCache()
        self._counters: dict[str, Any] = {}
        self._state_bytes: Any = Metrics.distribution("alignstream", "state_bytes")

    def drain(self) -> None:
        """A local run is stopping, and moves the watermark only to release waiting events."""
        self._draining = True

    def process(
        self,
        element: tuple[str, Any],
        now: Any = beam.DoFn.TimestampParam,
        header: Any = _HEADER,
        events: Any = _EVENTS,
        search: Any = _SEARCH,
        waiting: Any = _WAITING,
        timer: Any = _TIMER,
    ) -> Iterator[Any]:
        recorder = Recorder(element[0], self._aligner, self._rules)
        arrivals = [*map(StoredEvent._make, element[1])]
        if self._timing is None:
            recorder.whole_case(arrivals)
        else:
            cells = Cells(header, events, search, waiting)
            life = CaseLife(recorder, self._timing, cells, self._cache, now.micros)
            self._settle(life, life.arrive(arrivals), timer)
        yield from self._emit(recorder)

    @userstate.on_timer(_DEADLINE)
    def on_deadline(
        self,
        case_id: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        header: Any = _HEADER,
        events: Any = _EVENTS,
        search: Any = _SEARCH,
        waiting: Any = _WAITING,
        timer: Any = _TIMER,
    ) -> Iterator[Any]:
        assert self._timing is not None
        recorder = Recorder(case_id, self._aligner, self._rules)
        cells = Cells(header, events, search, waiting)
        life = CaseLife(recorder, self._timing, cells, self._cache, now.micros)
        self._settle(life, life.wake(may_time_out=not self._draining), timer)
        yield from self._emit(recorder)

    def _settle(self, life: CaseLife, deadline: int | None, timer: Any) -> None:
        if deadline is not None:
            timer.set(Timestamp(micros=deadline))
        if life.bytes_written:
            self._state_bytes.update(life.bytes_written)

    def _emit(self, recorder: Recorder) -> Iterator[Any]:
        for name, count in recorder.counts.items():
            if count:
                if name not in self._counters:
                    self._counters[name] = Metrics.counter("alignstream", name)
                self._counters[name].inc(count)
        yield from recorder.alignments
        yield from (TaggedOutput("cases", record) for record in recorder.cases)
        yield from (TaggedOutput("rejected", record) for record in recorder.rejected)
