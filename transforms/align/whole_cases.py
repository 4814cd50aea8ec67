"""A batch: events are gathered in buckets by case id, and each bucket is aligned at once.

The elements are columns, since Beam's cost is per element and Python's per object.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, cast

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow, GlobalWindows

from ...cases.batch import AlignedCases
from ...cases.grouping import latest_time
from ...cases.models import JobModel, JobModels
from ...cases.sorting import by_model
from ...cases.variants import REMEMBERED, Variants
from ...schemas.arrays import bounds_of
from ...schemas.event import Event
from ...schemas.event_columns import (
    NAME,
    case_checksums,
    column,
    columns_of,
    compacted,
    concatenated,
)
from ...schemas.records import RejectedRecord
from ...schemas.trace import NO_TIME, StoredEvent
from ..coders import EventColumns, Records, from_ipc, to_ipc
from .dofns import count
from .keys import by_key
from .searchers import Searchers
from .spill import Spill

BUCKETS = 256
"""A worker holds a whole bucket, and at most so many workers can align."""

GATHERED = 250_000
"""Events that are held before they are sent to their buckets, and before they are aligned."""

_SINGLE = 20_000
"""Events that are held as objects."""
_FULL_MOVES = 2_000_000
"""The sum of the squares of the lengths of cases whose every prefix is held in full."""


class IntoBuckets(beam.DoFn):
    """Takes an `Event`, a list of them or `EventColumns`, and emits (bucket, events)."""

    def __init__(self, spill: Spill | None) -> None:
        super().__init__()
        self._spill = spill

    def start_bundle(self) -> None:
        self._tables: list[pa.Table] = []
        self._case_ids: list[str] = []
        self._events: list[StoredEvent] = []
        self._size = 0

    def process(self, element: Any) -> Iterator[Any]:
        if isinstance(element, EventColumns):
            rejected = list(element.rejected)
            count(element.counts)
            self._hold(element.events)
        else:
            rejected = self._take(
                cast(list[Event], element if isinstance(element, list) else [element])
            )
        if rejected:
            count({"rejected": len(rejected)})
            yield TaggedOutput("rejected", Records("rejected", rejected))
        if self._size >= GATHERED:
            yield from self._send()

    def finish_bundle(self) -> Iterator[Any]:
        return _at_the_end(self._send())

    def _take(self, events: list[Event]) -> list[RejectedRecord]:
        rejected: list[RejectedRecord] = []
        for ((case_id, _, rows),) in by_key([(0, events)], None, rejected).values():
            self._case_ids += [case_id] * len(rows)
            self._events += (StoredEvent(*row) for row in rows)
        if len(self._events) >= _SINGLE:
            self._hold_single()
        return rejected

    def _hold_single(self) -> None:
        self._hold(columns_of(self._case_ids, self._events))
        self._case_ids, self._events = [], []

    def _hold(self, events: pa.Table) -> None:
        self._tables.append(events)
        self._size += events.num_rows

    def _send(self) -> Iterator[Any]:
        self._hold_single()
        events = concatenated(self._tables)
        self.start_bundle()
        yield TaggedOutput("latest", latest_time(events))
        buckets = (case_checksums(events) % BUCKETS).astype(np.uint16)
        # Plain text is quicker to cut than a dictionary of many names.
        events = _with_case_ids(events.take(np.argsort(buckets, kind="stable")), pa.string())
        bounds: list[int] = bounds_of(np.bincount(buckets)).tolist()
        for bucket, (start, end) in enumerate(pairwise(bounds)):
            if start < end:
                piece = to_ipc(compacted(events.slice(start, end - start)))
                yield bucket, self._spill.put(piece) if self._spill else piece


class AlignBuckets(beam.DoFn):
    """Each case arrives whole, so nothing of it is stored. So many `cores` may search at once."""

    def __init__(self, models: JobModels, spill: Spill | None, cores: int) -> None:
        super().__init__()
        self._models = models
        self._spill = spill
        self._cores = cores

    def setup(self) -> None:
        self._searchers = Searchers([model.aligner for model in self._models], self._cores)
        self._places = {model: place for place, model in enumerate(self._models)}
        self._variants: dict[JobModel, Variants] = {}

    def start_bundle(self) -> None:
        self._tables: list[pa.Table] = []
        self._size, self._latest = 0, NO_TIME

    def process(self, element: Any, latest: int = NO_TIME) -> Iterator[Any]:
        """`latest` is the time of the log's last event."""
        _, pieces = element
        tables = (from_ipc(self._spill.get(piece) if self._spill else piece) for piece in pieces)
        self._tables.append(events := concatenated(tables))
        self._size, self._latest = self._size + events.num_rows, latest
        # Each model's cases are aligned apart, and that has a fixed cost.
        if self._size >= GATHERED * min(len(self._models.choice.entries), 4):
            yield from self._align()

    def finish_bundle(self) -> Iterator[Any]:
        yield from _at_the_end(self._align())
        self._searchers.stop()

    def _align(self) -> Iterator[Any]:
        latest, counts, rejected = self._latest, Counter[str](), list[Any]()
        events = _with_case_ids(concatenated(self._tables), NAME)
        groups = by_model(events, self._models, rejected, counts)
        self.start_bundle()
        if rejected:
            yield TaggedOutput("rejected", Records("rejected", rejected))
        for model, cases in groups:
            is_full = model.terms.full_moves
            weights = (cases.lengths**2, _FULL_MOVES) if is_full else (cases.lengths, 2 * GATHERED)
            for part in cases.parts(*weights):
                aligned = AlignedCases(part, self._variants_of(model), model.terms, latest)
                counts.update(aligned.counts())
                if records := aligned.alignments():
                    yield records
                if closed := aligned.cases():
                    yield TaggedOutput("cases", closed)
                if violations := aligned.violations():
                    yield TaggedOutput("violations", Records("violations", violations))
        count(+counts)

    def _variants_of(self, model: JobModel) -> Variants:
        if sum(variants.size for variants in self._variants.values()) > REMEMBERED:
            self._variants.clear()
        if model not in self._variants:
            place = self._places[model]
            search_all = partial(self._searchers.search_all, place)
            self._variants[model] = Variants(search_all, self._searchers.aligner(place))
        return self._variants[model]


def _with_case_ids(events: pa.Table, kind: pa.DataType) -> pa.Table:
    return events.set_column(0, "case_id", column(events, "case_id").cast(kind))


def _at_the_end(outputs: Iterator[Any]) -> Iterator[Any]:
    """What the end of a bundle emits has no element to take its window and its time from."""
    end = GlobalWindow().max_timestamp()
    for output in outputs:
        if isinstance(output, TaggedOutput):
            yield TaggedOutput(output.tag, GlobalWindows.windowed_value(output.value, end))
        else:
            yield GlobalWindows.windowed_value(output, end)
