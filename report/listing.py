"""The cases that the report carries, packed small, and chosen if there is no room for all."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise, zip_longest
from typing import Any, TypeAlias

import orjson

from ..results.case import Case, Model
from ..results.deviations import SENTENCES, Deviation, findings
from .trend import seconds

MAX_BYTES = 8_000_000
"""The room for cases in a page, which must stay small enough to mail and quick to open."""

_EXAMPLES = 25
_SENTENCES = {name: number for number, name in enumerate(SENTENCES)}

_Shown: TypeAlias = tuple[Deviation, int]


def listing(
    cases: Sequence[Case], affected: Sequence[Sequence[Case]], models: Sequence[Model]
) -> dict[str, Any]:
    """`cases` name their moves by their place in `moves`, which holds (kind, activity, cost)."""
    moves: dict[_Shown, int] = {}
    rows: dict[Case, dict[str, Any]] = {}
    room = MAX_BYTES
    for case in _by_priority(cases, affected):
        known = len(moves)
        row = _row(case, moves, models.index(case.alignment.model))
        new_moves = list(islice(reversed(moves), len(moves) - known))
        # "<" takes six bytes in the page.
        packed = orjson.dumps([row, _flat(new_moves)])
        size = len(packed) + 5 * packed.count(b"<")
        if size <= room:
            rows[case] = row
            room -= size
        else:
            for move in new_moves:
                del moves[move]
            if room < MAX_BYTES // 100:
                break
    listed = [rows[case] for case in cases if case in rows]
    return {"sentences": list(SENTENCES.values()), "moves": _flat(moves), "cases": listed}


def _flat(moves: Iterable[_Shown]) -> list[tuple[str, str, int]]:
    return [(kind, activity, cost) for (kind, activity), cost in moves]


def _by_priority(cases: Sequence[Case], affected: Sequence[Sequence[Case]]) -> Iterator[Case]:
    """The costliest cases and some of every deviation, taken in turns; then the latest."""
    costliest = sorted(cases, key=lambda case: -case.cost)
    turns = islice(zip_longest(costliest, *affected), _EXAMPLES)
    latest = sorted(cases, key=lambda case: -seconds(case.last_at) if case.last_at else 0)
    return filter(None, dict.fromkeys(chain(chain.from_iterable(turns), latest)))


def _row(case: Case, moves: dict[_Shown, int], model: int) -> dict[str, Any]:
    alignment = case.alignment
    row: dict[str, Any] = {
        "id": case.case_id,
        "events": case.events,
        "cost": case.cost,
        "moves": [
            moves.setdefault((Deviation.of(move), cost), len(moves))
            for move, cost in alignment.model.priced(alignment.moves)
            if move.activity is not None or cost
        ],
        "costs": list(_cost_changes(case)),
    }
    if case.cost:
        # Four numbers each: the move, the sentence, the event, and how many times in a row.
        row["findings"] = [
            number
            for deviation, sentence, event, times, cost in findings(alignment)
            for number in (moves[deviation, cost // times], _SENTENCES[sentence], event, times)
        ]
    if case.closing:
        row.update(fitness=round(case.closing.fitness, 6), closedBy=case.closing.closed_by)
    if case.first_at and case.last_at:
        row.update(first=seconds(case.first_at), last=seconds(case.last_at))
    if len(case.steps) < case.events or alignment.events < case.events:
        row["partial"] = True
    elif all(step.timestamp for step in case.steps):
        times = [seconds(step.timestamp) for step in case.steps if step.timestamp]
        row["gaps"] = [later - earlier for earlier, later in pairwise(times)]
    if not case.exact:
        row["inexact"] = True
    if model:
        row["model"] = model
    return row


def _cost_changes(case: Case) -> Iterator[int]:
    """Position and new cost, in turns, of each event that changed the cost."""
    cost = 0
    for step in case.steps:
        if step.cost != cost:
            cost = step.cost
            yield from (step.position, cost)
