"""The cases that the report carries, packed small, and chosen if there is no room for all."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime
from itertools import chain, islice, pairwise, zip_longest
from typing import TypeVar

import orjson

from ..results.case import Case, Model
from ..results.deviations import SENTENCES, Deviation
from ..schemas.event import from_micros
from ..schemas.trace import NO_TIME
from ..schemas.violations import Violation
from .digest import Digest
from .shapes import CaseRow, PackedMove, ViolationRow
from .trend import seconds

MAX_BYTES = 8_000_000
"""The room for cases in a page, which must stay small enough to mail and quick to open."""

_EXAMPLES = 25
_SENTENCES = {name: number for number, name in enumerate(SENTENCES)}
_Key = TypeVar("_Key", bound=Hashable)


class _Table(dict[_Key, int]):
    """Numbers things as they are asked for, so that a row can name them by number."""

    def __missing__(self, key: _Key) -> int:
        self[key] = len(self)
        return self[key]

    def since(self, known: int) -> list[_Key]:
        return list(islice(reversed(self), max(len(self) - known, 0)))[::-1]


class Listing:
    """Rows name entries of two tables, which only grow, so a row is packed only once."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models
        self.moves = _Table[PackedMove]()
        self.values = _Table[tuple[str, str]]()
        """(name, value) of attributes."""
        self._packed: dict[Digest, tuple[CaseRow, int]] = {}

    def choose(
        self, digests: Sequence[Digest], affected: Sequence[Sequence[Digest]]
    ) -> dict[Digest, CaseRow]:
        """The rows that there is room for, in the order of `digests`."""
        chosen: dict[Digest, tuple[CaseRow, int]] = {}
        room = MAX_BYTES
        for digest in _by_priority(digests, affected):
            packed = self._packed.get(digest) or self._pack(digest, room)
            if packed and packed[1] <= room:
                chosen[digest] = packed
                room -= packed[1]
            elif room < MAX_BYTES // 100:
                break
        self._packed = chosen
        return {digest: chosen[digest][0] for digest in digests if digest in chosen}

    def _pack(self, digest: Digest, room: int) -> tuple[CaseRow, int] | None:
        known = [(table, len(table)) for table in (self.moves, self.values)]
        row = self._row(digest)
        added = [table.since(length) for table, length in known]
        packed = orjson.dumps([row, added])
        size = len(packed) + 5 * packed.count(b"<")  # "<" takes six bytes in the page.
        if size <= room:
            return row, size
        for table, length in known:
            while len(table) > length:
                table.popitem()
        return None

    def _row(self, digest: Digest) -> CaseRow:
        case, moves = digest.case, self.moves
        alignment = case.alignment
        row: CaseRow = {
            "key": digest.number,
            "id": case.case_id,
            "events": case.events,
            "cost": case.cost,
            "moves": [
                moves[*Deviation.of(move), cost, move.transition]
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
            row["noticed"] = digest.noticed
        if case.closing:
            row.update(fitness=case.closing.fitness, closedBy=case.closing.closed_by)
        if digest.last is not None:
            row["last"] = digest.last
            if digest.first is not None:
                row["first"] = digest.first
        if case.opened_at != (from_micros(row["first"] * 1_000_000) if "first" in row else None):
            row["openedAt"] = _iso_time(case.opened_at) if case.opened_at else ""
        if case.last_at and case.last_at.microsecond:
            row["lastMicros"] = case.last_at.microsecond
        if len(case.steps) < case.events or alignment.events < case.events:
            row["partial"] = True
        elif all(step.timestamp for step in case.steps):
            times = [seconds(step.timestamp) for step in case.steps if step.timestamp]
            row["gaps"] = [later - earlier for earlier, later in pairwise(times)]
        if last := digest.profile.last:
            row["values"] = [self.values[pair] for pair in last.items()]
        if changing := digest.profile.changing:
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
        if digest.large_tie:
            row["largeTie"] = digest.large_tie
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
        if digest.waits:
            row["waits"] = [(wait.rule, wait.due // 10**6) for wait in digest.waits]
        if model := self.models.index(alignment.model):
            row["model"] = model
        return row


def in_trouble(digests: Sequence[Digest]) -> list[Digest]:
    """The open cases: the costliest first, and of those the one that has been idle longest."""
    still_open = (digest for digest in digests if not digest.case.closing)
    return sorted(still_open, key=lambda digest: (-digest.case.proved_cost, digest.last or 0))


def _by_priority(
    digests: Sequence[Digest], affected: Sequence[Sequence[Digest]]
) -> Iterator[Digest]:
    """Some of each list that the overview shows, taken in turns; then the latest."""
    costliest = sorted(digests, key=lambda digest: (-digest.case.proved_cost, -digest.case.cost))
    newest = sorted((d for d in digests if d.case.deviates), key=lambda d: d.noticed, reverse=True)
    due = sorted((d for d in digests if d.waits), key=lambda d: d.waits[0].due)
    violating = (digest for digest in digests if digest.case.verdicts)
    broken = sorted(violating, key=lambda d: -d.case.verdicts[-1].violation.time)
    lists = costliest, in_trouble(digests), newest, due, broken, *affected
    turns = islice(zip_longest(*lists), _EXAMPLES)
    latest = sorted(digests, key=lambda digest: -(digest.last or 0))
    return filter(None, dict.fromkeys(chain(chain.from_iterable(turns), latest)))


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
