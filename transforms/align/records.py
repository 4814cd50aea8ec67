"""A case's records and counts, made as its search goes through its trace."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import orjson

from ...alignment.aligner import Aligner
from ...alignment.moves import Move
from ...alignment.search import Search
from ...schemas.event import from_micros, reject
from ...schemas.records import AlignmentRecord, CaseRecord, MoveRecord, RejectedRecord
from ...schemas.state import Header
from ...schemas.trace import NO_OFFSET, NO_TIME, Intake, StoredEvent, Trace


@dataclass(frozen=True)
class Rules:
    model: str
    method: str
    """Names all else that the moves depend on. A stored search is of use only to the same one."""
    full_moves: bool
    end_activities: frozenset[str]


class Recorder:
    """Collects what one call of the DoFn gives out for one case, in batch and in streams."""

    def __init__(self, case_id: str, aligner: Aligner, rules: Rules) -> None:
        self.case_id = case_id
        self.aligner = aligner
        self._rules = rules
        self.alignments: list[AlignmentRecord] = []
        self.cases: list[CaseRecord] = []
        self.rejected: list[RejectedRecord] = []
        self.counts: Counter[str] = Counter()

    def whole_case(self, events: list[StoredEvent]) -> None:
        """A case that opens and closes in this call, so that nothing of it need be stored."""
        trace, search = Trace(), self.aligner.search()
        self.take(trace, events)
        header = Header(last_seen=0, opened_at=trace.events[0].time)
        self.emit(header, search, trace.events)
        self.close(
            header, search, trace, "end_activity" if self.has_ended(trace) else "end_of_input"
        )

    def take(self, trace: Trace, events: list[StoredEvent]) -> Intake:
        before = len(trace.events)
        intake = trace.take(events)
        self.rejected += (self._rejected(event, reason) for event, reason in intake.refused)
        self.counts["events"] += len(trace.events) - before
        self.counts["repeats"] += intake.repeats
        self.counts["rejected"] += len(intake.refused)
        self.counts["opened"] += not before
        return intake

    def has_ended(self, trace: Trace) -> bool:
        return trace.events[-1].activity in self._rules.end_activities

    def is_author_of(self, header: Header) -> bool:
        """Whether this job would emit the case's positions as they were emitted."""
        return (header.model, header.method) == (self._rules.model, self._rules.method)

    def emit(self, header: Header, search: Search, events: list[StoredEvent]) -> None:
        """Extend the search by events, with a record each. Repeated positions get a revision."""
        emitted, visited = header.positions, len(search.closed)
        header.revision += len(search.trace) < emitted
        self.counts["revisions"] += emitted - len(search.trace)
        header.model, header.method = self._rules.model, self._rules.method
        activity_of, opened_at = search.space.activity, _time(header.opened_at)
        before = search.g[search.goal]
        deviations = inexact = 0
        for position, event in enumerate(events, len(search.trace) + 1):
            cost, kept, moves, exact = search.extend(activity_of(event.activity))
            if self._rules.full_moves:
                kept, moves = 0, search.path(search.goal)
            self.alignments.append(
                {
                    "case_id": self.case_id,
                    "position": position,
                    "revision": header.revision if position <= emitted else 0,
                    "activity": event.activity,
                    "timestamp": _time(event.time),
                    "cost": cost,
                    "deviates": cost > before,
                    "kept": kept,
                    "moves": _move_records(moves),
                    "exact": exact,
                    "model": header.model,
                    "opened_at": opened_at,
                }
            )
            deviations += cost > before
            inexact += not exact
            before = cost
        header.positions = len(search.trace)
        self.counts["deviations"] += deviations
        self.counts["inexact"] += inexact
        self.counts["states_visited"] += len(search.closed) - visited

    def close(self, header: Header, search: Search, trace: Trace, closed_by: str) -> None:
        prefix_cost, visited = search.g[search.goal], len(search.closed)
        alignment = search.finish()
        self.cases.append(
            {
                "case_id": self.case_id,
                "events": len(trace.events),
                "prefix_cost": prefix_cost,
                "cost": alignment.cost,
                "moves": _move_records(alignment.moves),
                "fitness": alignment.fitness,
                "closed_by": closed_by,
                "revision": header.closings,
                "exact": alignment.exact,
                "model": header.model,
                "opened_at": _time(header.opened_at),
                "timestamp": _time(trace.events[-1].time),
            }
        )
        header.closings += 1
        self.counts["closed"] += 1
        self.counts["deviating_cases"] += alignment.cost > 0
        self.counts["inexact"] += not alignment.exact
        self.counts["states_visited"] += len(search.closed) - visited

    def _rejected(self, event: StoredEvent, reason: str) -> RejectedRecord:
        time, _, source, offset, activity, event_id, _, _ = event
        raw = {"case_id": self.case_id, "activity": activity, "timestamp": _time(time)}
        text = orjson.dumps({**raw, "event_id": event_id}, option=orjson.OPT_UTC_Z).decode()
        return reject(source, None if offset == NO_OFFSET else offset, text, reason)


def _move_records(moves: tuple[Move, ...]) -> list[MoveRecord]:
    return [{"kind": k, "activity": a, "transition": t} for k, a, t in moves]


def _time(micros: int | None) -> datetime | None:
    return None if micros is None or micros == NO_TIME else from_micros(micros)
