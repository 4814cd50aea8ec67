"""XES in blocks, as far as its traces are plain."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import lru_cache

import numpy as np
import pyarrow as pa

from ....schemas.arrays import Array, Numbers, listed, picked, with_nulls
from ..blocks.block import Block
from ..table import Row
from .xes_document import Attributes, Trace
from .xes_rows import NAME, OF_TRACE, TraceRows
from .xes_scan import Scanned, scan


def xes_blocks(maker: TraceRows) -> Generator[Block | Row]:
    with closing(maker.document.traces_or(scan)) as found:
        for traces in found:
            yield from maker.of(traces) if isinstance(traces, Trace) else [_block(traces, maker)]


def _block(scanned: Scanned, maker: TraceRows) -> Block:
    trace_of: Numbers = np.arange(len(scanned.numbers)).repeat(np.diff(scanned.bounds))
    # An event that shares its line takes the next offset that is free.
    steps = np.arange(len(trace_of))
    offsets = np.maximum.accumulate(np.maximum(scanned.lines - steps, maker.offset + 1)) + steps
    maker.offset = int(offsets[-1])
    defaults = maker.defaults()

    def column(key: str) -> Array:
        found, values = scanned.find(key)[1], scanned.values
        if key.startswith(OF_TRACE):
            shared = scanned.find(key.removeprefix(OF_TRACE))[0]
            found = np.where(found < 0, shared[trace_of], found)
        if key in defaults:
            found = np.where(found < 0, len(values), found)
            values = pa.concat_arrays([values, pa.array([defaults[key]])])
        return picked(values, found)

    cells = [None if key is None else column(key) for key in maker.wanted[maker.by_trace :]]
    names = [""] * len(scanned.numbers)
    if maker.by_trace:
        found = scanned.find(NAME)[0]
        given = listed(scanned.values.take(with_nulls(found, found < 0)))
        names = maker.case_ids(given, scanned.numbers)
        cells.insert(0, picked(pa.array(names, pa.string()), trace_of))

    @lru_cache(maxsize=1)
    def events_of(trace: int) -> tuple[list[Attributes], bool]:
        events = maker.filled(*scanned.trace(trace))
        return events, maker.is_timed(events)

    def rows(which: Numbers) -> Iterator[Row]:
        for n in map(int, which):
            trace = int(trace_of[n])
            events, is_timed = events_of(trace)
            event = events[int(n - scanned.bounds[trace])]
            yield maker.row(int(offsets[n]), names[trace], event, is_timed)

    return Block(offsets, cells, rows)
