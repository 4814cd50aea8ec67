# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportIncompatibleMethodOverride=false
"""Log files as a bounded source, and the split of any source into events and rejected rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...formats.logs.options import LogOptions
from ...schemas.event import Event
from ..progress import PROGRESS
from .log_files import LogFile

EVENTS_PER_ELEMENT = 4000
"""Beam's cost is per element, and several times that of aligning an event."""


class ReadLogs(beam.PTransform[Any, Any]):
    """Reads each file on one worker, into a PCollection of `Delivery`."""

    def __init__(self, files: Sequence[LogFile], options: LogOptions) -> None:
        super().__init__()
        self._files = list(files)
        self._options = options

    def expand(self, begin: Any) -> Any:
        return (
            begin
            | "Files" >> beam.Create(range(len(self._files)))
            | "Parse" >> beam.ParDo(_Parse(self._files, self._options))
        )


class _Parse(beam.DoFn):
    def __init__(self, files: list[LogFile], options: LogOptions) -> None:
        self._files = files
        self._options = options

    def process(self, index: int) -> Iterator[Any]:
        events: list[Event] = []
        for row in self._files[index].rows(self._options):
            if not isinstance(row, Event):
                yield row
                continue
            events.append(row)
            if len(events) == EVENTS_PER_ELEMENT:
                PROGRESS["read"] += len(events)
                yield events
                events = []
        if events:
            PROGRESS["read"] += len(events)
            yield events


class SplitDeliveries(beam.PTransform[Any, Any]):
    """Turns a PCollection of `Delivery` into a pair: lists of events, and rejected rows."""

    def expand(self, deliveries: Any) -> tuple[Any, Any]:
        parts = deliveries | "Split" >> beam.ParDo(_Split()).with_outputs("rejected", main="events")
        for part in (parts.events, parts.rejected):
            # Beam marks tagged outputs as bounded, whatever their input is.
            part.is_bounded = deliveries.is_bounded
        return parts.events, parts.rejected


class _Split(beam.DoFn):
    def process(self, delivery: Any) -> Iterator[Any]:
        if isinstance(delivery, list):
            yield delivery
        else:
            Metrics.counter("alignstream", "rejected").inc()
            yield TaggedOutput("rejected", delivery)
