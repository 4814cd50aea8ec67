"""Applies a plan to a block: `EventMaker`'s rules, once for each distinct value of a column."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....schemas.arrays import (
    Array,
    Mask,
    Numbers,
    arrow,
    compute,
    encode,
    first_rows,
    mask,
    matches,
    numbers,
    with_nulls,
)
from ....schemas.event import NULLS
from ....schemas.event_columns import ATTRIBUTES, SCHEMA, TEXT, maps_of, names, split_sequences
from ....schemas.trace import NO_TIME
from ..maker import IGNORE, LIFECYCLE, MAX_ACTIVITIES, MAX_STAGES, EventMaker
from ..plan import Plan
from ..row_values import WHERE
from ..stages import is_wanted, stage_of
from ..table import LeftOut
from ..times.parsing import Times
from ..values import is_null, to_attribute, to_text
from .block import Block, Distinct, is_text
from .times import is_unusual, placeholders, read_times

_CASE, _ACTIVITY, _TIME, _STAGE, _EVENT_ID = range(5)
# Text that no rule changes or refuses: printable ASCII, trimmed, and without the + of 1.2E+15.
_TIDY = r"[!-*,-~](?:[ -*,-~]{0,100}[!-*,-~])?"


def suits_blocks(plan: Plan) -> bool:
    """Whether each cell means the same whatever else its row holds."""
    roles = plan.columns
    are_single = all(len(role) < 2 for role in (roles.time, roles.start, roles.lifecycle))
    return are_single and not (plan.history or plan.changes)


class Made(NamedTuple):
    events: pa.Table
    """Those of the plain rows."""
    stages: Array
    """The stage of each."""
    others: Numbers
    """The rows that `EventMaker` must look at."""
    left_out: Counter[str]
    counted_stages: Counter[str]
    """Of all rows but the others."""


class BlockMaker:
    """Takes each block's rows through the steps of `EventMaker.make`, in the same order.

    A row that is remarkable at any step is put aside, and so is the first with a new activity or
    stage. That way `maker` notices all that its warnings are about, in the order of the rows.
    """

    def __init__(self, maker: EventMaker, source: str, rank: int) -> None:
        self._maker = maker
        self._trial = maker.for_trials()
        # The last of a name, as in `RowValues`: the first cell may be an id made of a trace's name.
        self._places = {name: place for place, name in enumerate(maker.plan.names)}
        self._source = source
        self._rank = rank

    def make(self, block: Block) -> Made:
        rows, plan = _Rows(self._joined(block)), self._maker.plan
        for name, allowed in plan.conditions.items():
            column = rows.distinct(self._places[name])
            unwanted = [to_attribute(value, cut=False) not in allowed for value in column.values()]
            rows.leave_out(WHERE, column, unwanted)
        origins = (
            None if plan.selectors is None else self._origins(rows, [*plan.selectors.values()])
        )
        if plan.columns.start:  # It stands in for a missing time, even in a row that is left out.
            self._times(rows, _TIME, self._trial.times)
        order = self._order(rows) if plan.columns.order else None
        staged, stages = self._stages(rows)
        activities = self._activities(rows)
        case_ids = self._texts(rows, _CASE, self._trial.case_id)
        event_ids = self._texts(rows, _EVENT_ID, self._trial.event_id)
        times = self._times(rows, _TIME, self._maker.times) if plan.columns.time else None

        size, kept = len(rows.plain), rows.kept
        zeros = np.zeros(size, np.int64)
        columns = {
            "case_id": names(rows.codes(case_ids), case_ids.values.fill_null("")),
            "time": zeros + NO_TIME if times is None else kept(times),
            "rank": zeros + self._rank,
            "source": names(zeros, [self._source]),
            "offset": block.offsets[rows.plain],
            "activity": names(rows.codes(activities), activities.values),
            "event_id": kept(event_ids),
            "sequence": np.zeros(size) if order is None else kept(order[0]),
            "attributes": self._attributes(rows),
            "sequence_rest": zeros if order is None else kept(order[1]),
        }
        counted = Counter[str]()
        if plan.columns.lifecycle:
            counts = np.bincount(staged.codes[~rows.is_other[staged.rows]], minlength=len(stages))
            for stage, count in zip(stages, counts.tolist(), strict=True):
                counted[stage] += count
        events, others = pa.Table.from_pydict(columns, SCHEMA), np.flatnonzero(rows.is_other)
        if origins:
            events = events.append_column("origin", names(rows.codes(origins), origins.values))
        return Made(events, names(rows.codes(staged), stages), others, rows.left_out, +counted)

    def _joined(self, block: Block) -> Block:
        """With one column for each role that has several. A row that lacks a part is not plain."""
        roles = self._maker.plan.columns
        cells: list[Array] = list(block.cells)
        joined = [place for place in (_CASE, _ACTIVITY, _EVENT_ID) if len(roles[place]) > 1]
        if not joined or cells[_CASE] is None:
            return block
        every, is_whole = np.arange(len(block.offsets)), mask(cells[_CASE].is_valid())
        for place in joined:
            parts = (Distinct(block, self._places[name], every) for name in roles[place])
            texts = (_tidied(part, _part_of_name)[0].take(part.codes) for part in parts)
            cells[place] = compute.binary_join_element_wise(*texts, arrow.scalar("+", TEXT))
            is_whole = is_whole & mask(cells[place].is_valid())
        cells[_CASE] = cells[_CASE].take(with_nulls(every, ~is_whole))
        return replace(block, cells=cells, made=joined)

    def _origins(self, rows: "_Rows", selectors: list[str]) -> "_Found":
        columns = [rows.distinct(self._places[name]) for name in selectors]
        codes = np.zeros(len(rows.plain), np.int64)
        for column in columns:
            codes, _ = encode(pa.array(codes * len(column) + column.codes))
        firsts = first_rows(codes, int(codes.max(initial=-1)) + 1)
        cells = [column.values(column.codes[firsts]) for column in columns]
        found = [
            self._maker.values.origin(
                {name: own[n] for name, own in zip(selectors, cells, strict=True)}
            )
            for n in range(len(firsts))
        ]
        origins = _Found(rows.plain, codes, pa.array(found, pa.string()))
        if reasons := [each for each in found if isinstance(each, LeftOut)]:
            rows.drop(reasons[0], np.array([isinstance(each, LeftOut) for each in found])[codes])
        return origins

    def _order(self, rows: "_Rows") -> tuple["_Found", "_Found"]:
        plan, options = self._maker.plan, self._maker.options
        place = self._places[plan.columns.order[0]]
        if plan.orders_by_start:
            micros = self._times(rows, place, Times(plan.time_format, options.timezone))
            nearest = micros.values.cast(pa.float64(), safe=False)
            return micros._replace(values=nearest), micros._replace(values=_zeros(len(nearest)))
        column = rows.distinct(place)
        nearest, rests = np.full(len(column), np.nan), np.zeros(len(column), np.int64)
        digits = _as_text(column.array)
        is_whole = matches(digits, r"\d{1,15}")
        nearest[is_whole] = numbers(digits.filter(is_whole).cast(pa.int64()))
        odd = np.flatnonzero(~is_whole)
        for n, value in zip(odd.tolist(), column.values(odd), strict=True):
            with suppress(ValueError):
                if not is_null(value):
                    (nearest[n],), (rests[n],) = split_sequences([self._trial.sequence(value)])
        found = rows.found(column, pa.array(nearest))
        rows.put_aside(np.isnan(nearest)[column.codes])
        return found, found._replace(values=pa.array(rests))

    def _stages(self, rows: "_Rows") -> tuple["_Found", list[str]]:
        column, known = rows.distinct(_STAGE), self._maker.stages
        values, wanted = column.values(), self._maker.options.lifecycle
        stages = list(map(stage_of, values))
        found = rows.found(column, pa.array(stages, pa.string()))
        is_odd = np.zeros(len(rows.plain), bool)
        if self._maker.plan.columns.lifecycle and len(known) < MAX_STAGES:
            is_odd = rows.firsts(column, [stage not in known for stage in stages])
            is_odd |= len({*known, *stages}) >= MAX_STAGES  # Counting stops at some row here.
        unwanted = [bool(wanted) and not is_wanted(value, wanted) for value in values]
        rows.leave_out(LIFECYCLE, column, unwanted, is_odd)
        return found, stages

    def _activities(self, rows: "_Rows") -> "_Found":
        column, known = rows.distinct(_ACTIVITY), self._maker.activities
        labels = [_tried(self._trial.label, value) for value in column.values()]
        texts = [label if isinstance(label, str) else "" for label in labels]
        found = rows.found(column, pa.array(texts, pa.string()))
        has_room = len(known) < MAX_ACTIVITIES
        is_new = [has_room and label is not IGNORE and label not in known for label in labels]
        is_odd = np.array([not text for text in texts], bool)[column.codes]
        is_odd |= rows.firsts(column, is_new)
        rows.leave_out(IGNORE, column, [label is IGNORE for label in labels], is_odd)
        return found

    def _texts(self, rows: "_Rows", place: int, rule: Callable[[object], str | None]) -> "_Found":
        column = rows.distinct(place)
        texts, is_refused = _tidied(column, rule, NULLS if place == _EVENT_ID else ())
        found = rows.found(column, texts)
        rows.put_aside(is_refused[column.codes])
        return found

    def _times(self, rows: "_Rows", place: int, times: Times) -> "_Found":
        column = rows.distinct(place)
        micros = read_times(times, column)
        found, is_odd = rows.found(column, pa.array(micros)), (micros == NO_TIME)[column.codes]
        if times is not self._maker.times:  # A start or an end in such a year may be no time.
            is_odd |= is_unusual(micros)[column.codes]
        elif times.placeholder is None:
            is_odd[np.flatnonzero(placeholders(micros)[column.codes])[:1]] = True
        rows.put_aside(is_odd)
        return found

    def _attributes(self, rows: "_Rows") -> Array:
        plan, size = self._maker.plan, len(rows.plain)
        if not plan.attributes:
            return pa.nulls(size, ATTRIBUTES)
        texts: list[Array] = []
        codes: list[Numbers] = []
        for name in plan.attributes.values():
            column = rows.distinct(self._places[name])
            codes.append(column.codes + sum(map(len, texts)))
            texts.append(_tidied(column, lambda value: to_attribute(value) or None)[0])
        distinct: Array = pa.concat_arrays(texts).cast(pa.string())
        by_row = np.stack(codes, axis=1)
        is_filled = mask(distinct.is_valid())[by_row]
        keys = pa.array(plan.attributes, pa.string()).take(np.nonzero(is_filled)[1])
        return maps_of(is_filled.sum(axis=1), keys, distinct.take(by_row[is_filled]))


class _Found(NamedTuple):
    """What a step made of a column."""

    rows: Numbers
    """Those that were plain when the step began."""
    codes: Numbers
    """For each of them, its place in `values`."""
    values: Array


class _Rows:
    """The rows of a block, as they are sorted into plain ones, those left out, and others."""

    def __init__(self, block: Block) -> None:
        self._block = block
        case = block.cells[_CASE]
        size = len(block.offsets)
        self.is_other: Mask = np.ones(size, bool) if case is None else mask(case.is_null())
        self.plain: Numbers = np.flatnonzero(~self.is_other)
        self.left_out = Counter[str]()

    def distinct(self, place: int) -> Distinct:
        return Distinct(self._block, place, self.plain)

    def found(self, column: Distinct, values: Array) -> _Found:
        return _Found(self.plain, column.codes, values)

    def kept(self, found: _Found) -> Array:
        """The values of the rows that are still plain."""
        if found.values.null_count == len(found.values):
            return arrow.nulls(len(self.plain), found.values.type)
        return found.values.take(self.codes(found))

    def codes(self, found: _Found) -> Numbers:
        if len(found.rows) == len(self.plain):
            return found.codes
        is_plain = np.zeros(len(self.is_other), bool)
        is_plain[self.plain] = True
        return np.compress(is_plain[found.rows], found.codes)

    def firsts(self, column: Distinct, which: list[bool]) -> Mask:
        """Which plain rows are the first to have one of these values."""
        is_first = np.zeros(len(self.is_other), bool)
        if any(which) and len(self.plain):
            is_first[column.first_rows()[np.array(which)]] = True
        return is_first[self.plain]

    def put_aside(self, which: Mask) -> None:
        if which.any():
            self.is_other[self.plain[which]] = True
            self.plain = self.plain[~which]

    def leave_out(
        self, reason: str, column: Distinct, values: list[bool], aside: Mask | None = None
    ) -> None:
        """Leave out the rows with these values, except those that are put aside."""
        goes = np.array(values, bool)[column.codes]
        if aside is not None:
            self.put_aside(aside)
            goes = goes[~aside]
        self.drop(reason, goes)

    def drop(self, reason: str, which: Mask) -> None:
        if which.any():
            self.left_out[str(reason)] += int(which.sum())
            self.plain = self.plain[~which]


def _part_of_name(value: object) -> str | None:
    return to_text(value) or None


def _zeros(size: int) -> Array:
    return pa.array(np.zeros(size, np.int64))


def _as_text(array: Array) -> Array:
    """Text or whole numbers as text. Any other value becomes null."""
    is_plain = is_text(array.type) or pa.types.is_integer(array.type)
    return array.cast(TEXT) if is_plain else pa.nulls(len(array), TEXT)


def _tidied(
    column: Distinct, rule: Callable[[object], str | None], words: Collection[str] = ()
) -> tuple[Array, Mask]:
    """Each distinct value as the rule makes it, and whether the rule refuses it.

    `words` are those that the rule changes, tidy though they are.
    """
    texts, is_refused = _as_text(column.array), np.zeros(len(column), bool)
    is_odd = ~matches(texts, _TIDY)
    if words:
        is_odd |= mask(compute.is_in(compute.ascii_lower(texts), pa.array(words, TEXT)))
    if not is_odd.any():
        return texts, is_refused
    made = [_tried(rule, value) for value in column.values(np.flatnonzero(is_odd))]
    is_refused[is_odd] = [isinstance(text, ValueError) for text in made]
    mended = pa.array([text if isinstance(text, str) else None for text in made], TEXT)
    return compute.replace_with_mask(texts, pa.array(is_odd), mended), is_refused


def _tried(rule: Callable[[object], str | None], value: object) -> str | ValueError | None:
    try:
        return rule(value)
    except ValueError as error:
        return error
