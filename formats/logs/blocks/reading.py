"""A log's events as tables: `Log.events`, by way of blocks wherever a reader has them."""

from bisect import bisect_left
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import groupby, islice
from typing import cast

import numpy as np
import pyarrow as pa

from ....schemas.arrays import Array, Numbers, keep_freed_memory, listed, numbers
from ....schemas.event import Event, Sign
from ....schemas.event_columns import (
    SCHEMA,
    TEXT,
    as_columns,
    case_checksums,
    column,
    compacted,
    concatenated,
    events_of,
)
from ....schemas.records import RejectedRecord
from ..event_ids import IdWatch, widened
from ..log import HEAD, Log
from ..maker import MAX_STAGES
from ..table import Part, Row
from .block import Block
from .maker import BlockMaker, Made, suits_blocks

_AT_ONCE = 20_000
"""Rows that are read one by one before their events become a table."""


def read_columns(log: Log, rank: int, part: Part | None) -> Generator[pa.Table | RejectedRecord]:
    keep_freed_memory()
    samples = _Samples(log)
    if part and part.before and log.plan.columns.time:
        log.maker.times.skip(part.before, log.table.column(log.plan.columns.time[0]))
    for found in _read(log, rank, part):
        if isinstance(found, pa.Table):
            samples.note(found)
        yield as_columns(found) if isinstance(found, list) else found
    samples.finish()
    if part is None:
        log.require_events()


def _read(
    log: Log, rank: int, part: Part | None
) -> Generator[pa.Table | RejectedRecord | list[Sign]]:
    table, plan = log.table, log.plan
    maker = BlockMaker(log.maker, log.name, rank)
    if table.blocks and _takes_blocks(log):
        items = table.blocks(plan.names, plan.columns, part)
    else:
        items = table.rows(plan.names, plan.columns)
    with closing(items):
        for are_blocks, run in groupby(items, lambda item: isinstance(item, Block)):
            if are_blocks:
                for block in cast(Iterable[Block], run):
                    yield from _of_block(log, block, maker.make(block), rank)
            else:
                rows = log.made(cast(Iterable[Row], run), rank)
                while some := list(islice(rows, _AT_ONCE)):
                    yield from (row for row in some if not isinstance(row, Event))
                    events = [row for row in some if isinstance(row, Event)]
                    yield as_columns([event for event in events if not isinstance(event, Sign)])
                    if signs := [event for event in events if isinstance(event, Sign)]:
                        yield signs


def parts_of(log: Log, size: int) -> list[Part]:
    """A file is not split if one of its parts could be misread for want of the others."""
    if not (log.table.parts and _takes_blocks(log)) or log.watches_ids:
        return []
    log.read_head()
    return log.table.parts(log.plan.columns, size) if log.head else []


def _takes_blocks(log: Log) -> bool:
    return suits_blocks(log.plan) and not set(log.table.derived) & set(log.plan.names)


def _of_block(log: Log, block: Block, made: Made, rank: int) -> Iterator[pa.Table | RejectedRecord]:
    events, others = made.events, block.rows(made.others)
    if log.watches_ids:
        ids = _PlainIds(log.maker.ids, made)
        rows = list(log.made(ids.around(others), rank))
        events = ids.kept_apart()
    else:
        rows = list(log.made(others, rank))
    log.left_out += made.left_out
    if len(log.maker.stages) < MAX_STAGES:
        log.maker.stages += made.counted_stages
    yield from (row for row in rows if not isinstance(row, Event))
    if more := [row for row in rows if isinstance(row, Event)]:
        events = _merged(events, as_columns(more))
    yield events


def _merged(many: pa.Table, few: pa.Table) -> pa.Table:
    """In the order of their offsets."""
    both = concatenated([many, few])
    return both.take(np.argsort(numbers(column(both, "offset")), kind="stable"))


class _Samples:
    """Fills the samples that warnings are based on, as `Log.events` does."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._seen = 0
        self._held = SCHEMA.empty_table()
        self._numbers: Numbers = np.zeros(0, np.int64)
        """For each held event, how many came before it. That stands for it in the sample."""

    def note(self, events: pa.Table) -> None:
        head, sample = self._log.head, self._log.spread
        if len(head) < HEAD:
            head += events_of(events.slice(0, HEAD - len(head)))
        if not (self._log.is_sampled and events.num_rows):
            return
        crcs = case_checksums(events)
        for start in range(0, len(crcs), HEAD):
            rows = start + np.flatnonzero(crcs[start : start + HEAD] & sample.mask == 0)
            deque(map(sample.add, crcs[rows].tolist(), (self._seen + rows).tolist()), maxlen=0)
        held = np.array([number for _, number in sample.held], np.int64)
        old, new = held[held < self._seen], held[held >= self._seen] - self._seen
        earlier = self._held.take(np.searchsorted(self._numbers, old))
        self._held, self._numbers = concatenated(map(compacted, (earlier, events.take(new)))), held
        self._seen += events.num_rows

    def finish(self) -> None:
        sample = self._log.spread
        sample.held = list(zip([crc for crc, _ in sample.held], events_of(self._held), strict=True))


class _PlainIds:
    """Shows the ids of a block's plain rows to the watch, in turn with those of its other rows."""

    def __init__(self, watch: IdWatch, made: Made) -> None:
        self._watch = watch
        self._events = events = made.events
        self._offsets, self._ids = (
            listed(column(events, "offset")),
            listed(column(events, "event_id")),
        )
        others = (column(events, name) for name in ("case_id", "activity", "time"))
        self._rows = enumerate(zip(self._ids, *map(listed, (*others, made.stages)), strict=True))
        self._shown = 0
        self._changed = False

    def around(self, others: Iterable[Row]) -> Iterator[Row]:
        for row in others:
            self._show(bisect_left(self._offsets, row[0]))
            yield row
        self._show(len(self._offsets))

    def kept_apart(self) -> pa.Table:
        events = self._events
        if not self._changed:
            return events
        ids: Array = pa.array(self._ids, TEXT)
        return events.set_column(events.schema.get_field_index("event_id"), "event_id", ids)

    def _show(self, end: int) -> None:
        is_its_own = self._watch.is_its_own
        for n, (event_id, case, activity, time, stage) in islice(self._rows, end - self._shown):
            if event_id is not None and not is_its_own(case, event_id, activity, time, stage):
                self._ids[n] = widened(event_id, activity, time, self._offsets[n])
                self._changed = True
        self._shown = end
