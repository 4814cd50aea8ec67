"""The cases that the report carries, packed small, and chosen if there is no room for all."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import islice, pairwise
from operator import attrgetter
from typing import NamedTuple, TypeVar

import orjson

from ..alignment.moves import Move
from ..results.case import Case, Model, case_order
from ..results.database import numbers
from ..results.deviations import SENTENCES, Deviation
from ..results.digest import Digest
from ..results.reader import Results
from ..schemas.event import from_micros
from ..schemas.trace import NO_TIME
from ..schemas.violations import Violation
from .examples import Example
from .shapes import CaseRow, PackedMove, ViolationRow
from .trend import seconds

MAX_BYTES = 8_000_000
"""The room for cases in a page, which must stay small enough to mail and quick to open."""

_ROW_BYTES, _EVENT_BYTES = 80, 14
"""The least that a row takes, and about what each of its events adds."""
_SENTENCES = {name: number for number, name in enumerate(SENTENCES)}
_Key = TypeVar("_Key", bound=Hashable)


class _Table(dict[_Key, int]):
    """Numbers things as they are asked for, so that a row can name them by number."""

    def __missing__(self, key: _Key) -> int:
        self[key] = len(self)
        return self[key]

    def since(self, known: int) -> list[_Key]:
        return list(islice(reversed(self), max(len(self) - known, 0)))[::-1]


class Listed(NamedTuple):
    row: CaseRow
    size: int
    order: object
    open_case: Case | None


class Listing:
    """Rows name entries of two tables, which only grow, so a row is packed only once."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models
        self.moves = _Table[PackedMove]()
        self.values = _Table[tuple[str, str]]()
        """(name, value) of attributes."""
        self.most = MAX_BYTES // _ROW_BYTES
        self._listed: dict[Example, Listed] = {}

    def listed(self) -> list[Listed]:
        """In the order of their ids."""
        return sorted(self._listed.values(), key=attrgetter("order"))

    def choose(self, results: Results, examples: Sequence[Example]) -> None:
        """List as many of them as there is room for."""
        chosen: dict[Example, Listed] = {}
        room, cases, fetched = MAX_BYTES, iter(()), 0
        for n, example in enumerate(examples):
            listed = self._listed.get(example)
            if not listed:
                if n >= fetched:
                    cases, fetched = self._fetch(results, examples, n, room)
                listed = self._pack(Digest(next(cases)[1], results.outlooks), example, room)
            if listed and listed.size <= room:
                chosen[example] = listed
                room -= listed.size
            elif room < MAX_BYTES // 100:
                break
        self._listed = chosen

    def _fetch(
        self, results: Results, examples: Sequence[Example], start: int, room: int
    ) -> tuple[Iterator[tuple[int, Case]], int]:
        """The cases from `start` on that are not packed yet, and the place up to which they go."""
        wanted, end = list[int](), start
        while end < len(examples) and (room > 0 or end == start):
            example = examples[end]
            if listed := self._listed.get(example):
                room -= listed.size
            else:
                room -= _ROW_BYTES + _EVENT_BYTES * example.events
                wanted.append(example.number)
            end += 1
        return results.each(
            f"SELECT key, rank FROM known JOIN ({numbers(wanted)}) USING (number)"
        ), end

    def _pack(self, digest: Digest, example: Example, room: int) -> Listed | None:
        known = [(table, len(table)) for table in (self.moves, self.values)]
        case, row = digest.case, self._row(digest, example)
        added = [table.since(length) for table, length in known]
        packed = orjson.dumps([row, added])
        size = len(packed) + 5 * packed.count(b"<")  # "<" takes six bytes in the page.
        if size <= room:
            return Listed(row, size, case_order(case.key), None if case.closing else case)
        for table, length in known:
            while len(table) > length:
                table.popitem()
        return None

    def _row(self, digest: Digest, example: Example) -> CaseRow:
        case, moves = digest.case, self.moves
        alignment = case.alignment
        row: CaseRow = {
            "key": example.number,
            "id": case.case_id,
            "events": case.events,
            "cost": case.cost,
            "moves": [
                moves[_packed(move, cost)]
                for move, cost in alignment.model.priced(alignment.moves)
                if move.activity is not None or cost
            ],
            "costs": list(_cost_changes(case)),
        }
        if case.deviates:
            # Five numbers each: what, the sentence, the event, how often in a row, the other event.
            row["findings"] = [
                number
                for what, sentence, event, times, cost, other, transition in digest.findings
                for number in (
                    moves[*what, cost // times, transition],
                    *(_SENTENCES[sentence], event, times, other),
                )
            ]
            row["noticed"] = example.noticed, example.rose_time
        if case.closing:
            row.update(fitness=case.closing.fitness, closedBy=case.closing.closed_by)
        if case.last_at:
            row["last"] = seconds(case.last_at)
            if case.first_at:
                row["first"] = seconds(case.first_at)
        if case.opened_at != (from_micros(row["first"] * 1_000_000) if "first" in row else None):
            row["openedAt"] = _iso_time(case.opened_at) if case.opened_at else ""
        if case.last_at and case.last_at.microsecond:
            row["lastMicros"] = case.last_at.microsecond
        if digest.is_partial:
            row["partial"] = True
        elif all(step.timestamp for step in case.steps):
            times = [seconds(step.timestamp) for step in case.steps if step.timestamp]
            row["gaps"] = [later - earlier for earlier, later in pairwise(times)]
        if last := case.attributes:
            row["values"] = [self.values[pair] for pair in last.items()]
        if changing := digest.changing:
            row["changing"] = [
                [-1 if value is None else self.values[name, value] for value in values]
                for name, values in changing.items()
            ]
        if case.cost_at_least is not None:
            row["costAtLeast"] = case.cost_at_least
        if case.undecided:
            row["undecided"] = True
        if case.stops_early:
            row["stopsEarly"] = True
        if digest.fits_if_reordered:
            row["fitsIfReordered"] = True
        if digest.stops_early_if_reordered:
            row["stopsEarlyIfReordered"] = True
        if large_tie := case.large_tie:
            row["largeTie"] = large_tie
        if case.any_order:
            listed = enumerate(case.listed_positions(alignment), 1)
            if moved := [number for pair in listed if pair[0] != pair[1] for number in pair]:
                row["moved"] = moved
        if case.process is not None:
            row["process"] = case.process
        if case.migrated:
            row["migrated"] = True
        if case.verdicts:
            row["violations"] = list(map(_violation_row, case.violations))
        if case.waits:
            row["waits"] = [(wait.rule, wait.due // 10**6) for wait in case.waits]
        if model := self.models.index(alignment.model):
            row["model"] = model
        return row


@lru_cache(10_000)
def _packed(move: Move, cost: int) -> PackedMove:
    kind, activity = Deviation.of(move)
    return kind, activity, cost, move.transition


def _violation_row(found: Violation) -> ViolationRow:
    row = ViolationRow(rule=found.rule, status=found.status, first=found.first_activity)
    if found.due != NO_TIME:
        row["due"] = found.due // 10**6
    if found.second_activity is not None:
        row["second"] = found.second_activity
    if found.second_time != NO_TIME:
        row["secondAt"] = found.second_time // 10**6
    if found.value is not None:
        row["value"] = found.value
    return row


def _iso_time(time: datetime) -> str:
    return orjson.dumps(time, option=orjson.OPT_UTC_Z)[1:-1].decode()


def _cost_changes(case: Case) -> Iterator[int]:
    """Position and new cost, in turns, of each event that changed the proved cost."""
    cost = 0
    for step, proved in case.proved_steps():
        if proved != cost:
            cost = proved
            yield from (step.position, cost)
