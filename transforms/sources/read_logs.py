"""Log files as a bounded source."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PBegin
from apache_beam.typehints.decorators import no_annotations

from ...formats.logs.log_set import LogSet
from ...formats.logs.table import Part
from ...schemas.event_columns import SCHEMA
from ...schemas.metrics import FILTERED
from ...schemas.records import RejectedRecord
from ...services.progress import PROGRESS
from ..coders import EventColumns

PART_BYTES = 32 << 20
_REJECTED_PER_ELEMENT = 20_000


class ReadLogs(beam.PTransform[PBegin, beam.PCollection[EventColumns]]):
    """With `in_parts`, several tasks read a large CSV or Parquet file. Any other has one."""

    def __init__(self, logs: LogSet, *, in_parts: bool = False) -> None:
        super().__init__()
        self._logs = logs
        self._in_parts = in_parts

    @no_annotations
    def expand(self, begin: PBegin) -> beam.PCollection[EventColumns]:
        splitting = beam.FlatMap(_split, self._logs if self._in_parts else None)
        return (
            begin
            | "Files" >> beam.Create(range(len(self._logs.sources)))
            | "Split" >> splitting.with_output_types(tuple[int, list[int]])
            | "Spread" >> beam.Reshuffle()
            | "Parse" >> beam.ParDo(_Parse(self._logs))
        )


def _split(index: Any, logs: Any) -> Any:
    parts: list[Part] = logs.parts(logs.sources[index], PART_BYTES) if logs else []
    return [(index, list(part)) for part in parts] if len(parts) > 1 else [(index, [])]


class _Parse(beam.DoFn):
    def __init__(self, logs: LogSet) -> None:
        self._logs = logs

    def process(self, element: tuple[int, list[int]]) -> Iterator[EventColumns]:
        (index, part), filtered = element, Counter[str]()
        source, rejected = self._logs.sources[index], list[RejectedRecord]()
        for found in self._logs.columns(source, filtered, Part(*part) if part else None):
            if isinstance(found, dict):
                rejected.append(found)
                if len(rejected) < _REJECTED_PER_ELEMENT:
                    continue
                found = SCHEMA.empty_table()
            PROGRESS["read"] += found.num_rows
            yield EventColumns(found, rejected)
            rejected = []
        counts = {FILTERED + reason: n for reason, n in filtered.items()}
        yield EventColumns(SCHEMA.empty_table(), rejected, counts)
