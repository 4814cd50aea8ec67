"""Cases' records and counts, made as their searches go through their traces."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import orjson

from ..alignment.aligner import Aligner
from ..alignment.any_order import fits_reordered
from ..alignment.moves import Move
from ..alignment.search import Search
from ..schemas.event import from_micros, reject
from ..schemas.news import News
from ..schemas.records import (
    CANCELLED,
    REOPENED,
    AlignmentRecord,
    CaseRecord,
    MoveRecord,
    RejectedRecord,
    is_undecided,
    merely_stops,
    proved_cost,
)
from ..schemas.state import Header
from ..schemas.trace import NO_OFFSET, NO_TIME, StoredEvent
from .ending import Ending
from .rules import Rules
from .ties import is_tied, steps, with_ties
from .trace import Intake


@dataclass(frozen=True)
class Terms:
    """What one model's records are made under."""

    model: str
    method: str
    """Names all else that the moves depend on. A stored search is of use only to the same one."""
    full_moves: bool
    ending: Ending
    rules: Rules


class Completed(NamedTuple):
    """An `Alignment` and, if that is not exact, its lower bound."""

    cost: int
    moves: tuple[Move, ...]
    fitness: float
    exact: bool
    cost_at_least: int | None

    @classmethod
    def of(cls, search: Search) -> "Completed":
        """Finishes the search."""
        alignment = search.finish()
        return cls(*alignment, None if alignment.exact else search.cost_at_least)

    @classmethod
    def so_far(cls, search: Search) -> "Completed":
        """The prefix-alignment, for a case that owes no further step."""
        cost, exact = search.g[search.goal], search.exact and not search.guessed
        worst = sum(event.cost for event in search.trace) + search.space.cheapest_run
        fitness, bound = 1 - cost / (worst or 1), None if exact else search.cost_at_least
        return cls(cost, search.path(search.goal), fitness, exact, bound)

    def proved_only(self, cost: int | None) -> "Completed":
        return self if cost is None else self._replace(exact=False, cost_at_least=cost)


class Output:
    """Collects the records of a stream's worker until they are taken."""

    def __init__(self) -> None:
        self.alignments: list[AlignmentRecord] = []
        self.cases: list[CaseRecord] = []
        self.rejected: list[RejectedRecord] = []
        self.news: list[News] = []
        self.counts: Counter[str] = Counter()

    def note(self, case_id: str, intake: Intake) -> None:
        if intake.repeats or intake.refused:
            self.rejected += (rejected_event(case_id, *refused) for refused in intake.refused)
            self.counts.update(repeats=intake.repeats, rejected=len(intake.refused))


class Recorder:
    """Makes the records of the cases of one model."""

    def __init__(self, aligner: Aligner, terms: Terms, output: Output) -> None:
        self.aligner = aligner
        self.terms = terms
        self._output, self._counts = output, output.counts

    def is_author_of(self, header: Header) -> bool:
        """Whether this job would emit the case's positions as they were emitted."""
        return header.model == self.terms.model and header.method == self.terms.method

    def emit(
        self, case_id: str, header: Header, search: Search, events: list[StoredEvent], emitted: int
    ) -> None:
        """Extend the search by those of a case's events that it lacks, with a record each.

        Positions up to `emitted` have had a record before, and get a higher revision.
        """
        terms, counts, visited = self.terms, self._counts, len(search.closed)
        position, before = len(search.trace), search.g[search.goal]
        if position < emitted:
            header.revision += 1
            counts["revisions"] += emitted - position
        counts["events"] += len(events) - emitted
        if events and not (emitted or header.closings):
            counts["opened"] += 1
        header.model, header.method = terms.model, terms.method
        unmigrated = header.migrated_after
        proved = None if unmigrated is None else self._proved(events[:unmigrated])
        opened_at, any_order = _time(header.opened_at), terms.ending.any_order
        for n, cost, kept, moves, cost_at_least in steps(search, events, in_any_order=any_order):
            time, _, source, offset, activity, event_id, _, attributes, _, _ = events[n]
            position += 1
            if migrated := unmigrated is not None and position > unmigrated:
                cost_at_least = proved
            exact, deviates = cost_at_least is None, proved_cost(cost, cost_at_least) > before
            if terms.full_moves:
                kept, moves = 0, search.path(search.goal)[: kept + len(moves)]
            self._output.alignments.append(
                {
                    "case_id": case_id,
                    "position": position,
                    "revision": header.revision if position <= emitted else 0,
                    "activity": activity,
                    "timestamp": None if time == NO_TIME else from_micros(time),
                    "cost": cost,
                    "deviates": deviates,
                    "kept": kept,
                    "moves": _move_records(moves),
                    "exact": exact,
                    "model": terms.model,
                    "opened_at": opened_at,
                    "source": source or None,
                    "offset": None if offset == NO_OFFSET else offset,
                    "event_id": event_id,
                    "attributes": dict(attributes) if attributes else None,
                    "cost_at_least": cost_at_least,
                    "tied": is_tied(events, position - 1),
                    "listed_position": n + 1 if any_order else None,
                    "process": header.process,
                    "migrated": migrated or None,
                }
            )
            if deviates:
                counts["deviations"] += 1
            if not (exact or migrated):
                counts["inexact"] += 1
            before = cost
        counts["states_visited"] += len(search.closed) - visited

    def close(
        self,
        case_id: str,
        header: Header,
        events: Sequence[StoredEvent],
        search: Search,
        closed_by: str,
    ) -> None:
        """Finishes the search, unless the case is cancelled or reopened."""
        counts, prefix_cost, visited = self._counts, search.g[search.goal], len(search.closed)
        complete, unmigrated = closed_by not in (CANCELLED, REOPENED), header.migrated_after
        alignment = Completed.of(search) if complete else Completed.so_far(search)
        if unmigrated is not None:
            alignment = alignment.proved_only(self._proved(events[:unmigrated]))
        counts["states_visited"] += len(search.closed) - visited
        attributes: dict[str, str] = {}
        for event in events:
            if event.attributes:
                attributes.update(event.attributes)
        deviates = proved_cost(alignment.cost, alignment.cost_at_least) > 0
        fits = deviates and self._fits_reordered(events, complete=complete)
        if closed_by == "end_of_input" and deviates and prefix_cost and not fits:
            counts["fit_so_far_if_reordered"] += self._fits_reordered(events, complete=False)
        self._output.cases.append(
            {
                "case_id": case_id,
                "events": len(events),
                "prefix_cost": prefix_cost,
                "cost": alignment.cost,
                "moves": _move_records(alignment.moves),
                "fitness": alignment.fitness,
                "closed_by": closed_by,
                "revision": header.closings,
                "exact": alignment.exact,
                "model": header.model,
                "opened_at": _time(header.opened_at),
                "timestamp": _time(events[-1].time if events else header.opened_at),
                "attributes": attributes or None,
                "cost_at_least": alignment.cost_at_least,
                "fits_if_reordered": fits,
                "process": header.process,
                "migrated": unmigrated is not None or None,
            }
        )
        if closed_by != REOPENED:
            counts["opened"] += not (events or header.closings)
            counts["fit_if_reordered"] += fits
            count_closing(
                counts, closed_by, prefix_cost, alignment, migrated=unmigrated is not None
            )
        header.closings += 1

    def _proved(self, events: Sequence[StoredEvent]) -> int:
        search = self.aligner.search()
        deque(steps(search, events, in_any_order=self.terms.ending.any_order), maxlen=0)
        alignment = Completed.so_far(search)
        return proved_cost(alignment.cost, alignment.cost_at_least)

    def _fits_reordered(self, events: Sequence[StoredEvent], *, complete: bool) -> bool:
        if self.terms.ending.any_order:
            return False
        return fits_reordered(self.aligner.space, *with_ties(events), complete=complete)


def count_closing(
    counts: Counter[str],
    closed_by: str,
    prefix_cost: int,
    alignment: Completed,
    cases: int = 1,
    *,
    migrated: bool,
) -> None:
    proved = proved_cost(alignment.cost, alignment.cost_at_least)
    counts["closed"] += cases
    counts["deviating_cases"] += cases * (proved > 0)
    counts["undecided"] += cases * is_undecided(alignment.cost, alignment.cost_at_least)
    counts["stopped_early"] += cases * merely_stops(closed_by, prefix_cost, proved)
    counts["inexact"] += cases * (not (alignment.exact or migrated))
    counts["cancelled"] += cases * (closed_by == CANCELLED)
    counts["migrated"] += cases * migrated


def rejected_event(case_id: str, event: StoredEvent, reason: str) -> RejectedRecord:
    raw = {"case_id": case_id, "activity": event.activity, "timestamp": _time(event.time)}
    text = orjson.dumps({**raw, "event_id": event.event_id}, option=orjson.OPT_UTC_Z).decode()
    return reject(event.source, None if event.offset == NO_OFFSET else event.offset, text, reason)


def _move_records(moves: tuple[Move, ...]) -> list[MoveRecord]:
    return [{"kind": k, "activity": a, "transition": t} for k, a, t in moves]


def _time(micros: int | None) -> datetime | None:
    return None if micros is None or micros == NO_TIME else from_micros(micros)
