"""Log files as a bounded source."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import apache_beam as beam
from apache_beam.pvalue import PBegin
from apache_beam.typehints.decorators import no_annotations

from ...formats.logs.log_set import LogSet
from ...schemas.event import Event
from ...schemas.metrics import FILTERED
from ...services.progress import PROGRESS
from ..coders import Batch

EVENTS_PER_ELEMENT = 20_000
"""Beam's cost is per element, and several times that of aligning an event."""


class ReadLogs(beam.PTransform[PBegin, beam.PCollection[Batch]]):
    """Reads each file on one worker, into a PCollection of `Batch`."""

    def __init__(self, logs: LogSet) -> None:
        super().__init__()
        self._logs = logs

    @no_annotations
    def expand(self, begin: PBegin) -> beam.PCollection[Batch]:
        return (
            begin
            | "Files" >> beam.Create(range(len(self._logs.sources)))
            | "Parse" >> beam.ParDo(_Parse(self._logs))
        )


class _Parse(beam.DoFn):
    def __init__(self, logs: LogSet) -> None:
        self._logs = logs

    def process(self, index: int) -> Iterator[Batch]:
        filtered: Counter[str] = Counter()
        rows = self._logs.rows(self._logs.sources[index], filtered)
        while part := list(islice(rows, EVENTS_PER_ELEMENT)):
            events = [row for row in part if isinstance(row, Event)]
            PROGRESS["read"] += len(events)
            yield Batch([(0, events)], [row for row in part if not isinstance(row, Event)])
        yield Batch([], [], {FILTERED + reason: n for reason, n in filtered.items()})
