"""Which column holds the lifecycle stage, where no usual name says so."""

import re
from collections.abc import Sequence
from contextlib import closing
from itertools import islice

from ..columns import Columns, Names, free_columns
from ..stages import is_stage, is_wanted, may_hold_stages, stage_of
from ..table import Table
from ..values import is_null, simplify

_SURE = re.compile(r"start|complete|(schedul|assign|reassign|suspend|resum)\w*")
"""Other stages, such as "pending", are as often the status of an order."""


def named_for_stages(names: Sequence[str]) -> Names:
    """A column with `lifecycle` in its name. XES's lifecycle:model names the set of stages."""
    pattern = r"(event|activity|task)?lifecycle(id|state|stage|status|phase|type|name|event|step)"
    return tuple(name for name in names if re.fullmatch(pattern, simplify(name)))[:1]


def find_stages(table: Table, columns: Columns, wanted: Sequence[str]) -> Names:
    """The column in which one activity of one case both starts and completes.

    Failing that, one with a fitting name and only such words: if a stage is `wanted`, or if the
    first rows have no completions or no starts, so that those may come later.
    """
    free = free_columns(table.header, columns)
    owners = [str(cells) for cells in table.sampled(columns.case + columns.activity)]
    fitting: list[str] = []
    for name in free:
        if _are_stages(values := table.filled(name)):
            pairs = zip(table.column(name), owners, strict=True)
            seen = {(stage_of(value), owner) for value, owner in pairs if not is_null(value)}
            if any(("complete", owner) in seen for stage, owner in seen if stage == "start"):
                return (name,)
            if may_hold_stages(name) and _may_be_meant(values, wanted):
                fitting.append(name)
    if len(fitting) == 1:
        return (fitting[0],)
    in_sets = (name for name in free if _comes_in_sets(name, table.column(name), owners))
    empty = (name for name in free if may_hold_stages(name) and not table.filled(name))
    late = (name for name in empty if _has_stages_later(table, columns, name))
    return tuple(islice(in_sets, 1)) or tuple(islice(late, 1))


def _are_stages(values: Sequence[object]) -> bool:
    return any(map(is_stage, values[:20])) and sum(map(is_stage, values)) >= 0.8 * len(values)


def _may_be_meant(values: Sequence[object], wanted: Sequence[str]) -> bool:
    stages = set(map(stage_of, values))
    if wanted:
        return any(map(_SURE.fullmatch, stages)) or any(is_wanted(v, wanted) for v in values)
    return all(map(_SURE.fullmatch, stages)) and not {"start", "complete"} <= stages


def _has_stages_later(table: Table, columns: Columns, name: str) -> bool:
    with closing(table.rows([columns.case[0], name], None)) as rows:
        cells = (cells[1] for _, cells, _ in rows if not isinstance(cells, str))
        values = list(islice((cell for cell in cells if not is_null(cell)), 200))
    return _are_stages(values) and _may_be_meant(values, ("complete",))


def _comes_in_sets(name: str, values: Sequence[object], owners: Sequence[str]) -> bool:
    """Stages in unknown words: nearly every activity of a case has each of a few values once."""
    words = set(map(str, values))
    if not 2 <= len(words) <= 4 or not all(re.fullmatch(r"\D+", word) for word in words):
        return False
    groups: dict[str, list[str]] = {}
    for value, owner in zip(values, owners, strict=True):
        groups.setdefault(owner, []).append(str(value))
    whole = sum(len(group) == len(set(group)) == len(words) for group in groups.values())
    return whole >= max(0.7 * len(groups), 2 if may_hold_stages(name) else 10)
