"""The DoFn that keys the events of a stream, and the outputs of the one in stateful.py."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import apache_beam as beam
import orjson
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...cases.records import Output
from ...schemas.batch import Batch
from ...schemas.event import Event
from ...schemas.event_columns import events_of
from ...schemas.metrics import NAMESPACE
from ..coders import EventColumns, Records, encode_news
from .keys import by_key


def count(counts: Mapping[str, int]) -> None:
    for name, number in counts.items():
        Metrics.counter(NAMESPACE, name).inc(number)


class KeyEvents(beam.DoFn):
    """Takes an `Event`, a list of them or a `Batch`, and emits (key, its steps as JSON)."""

    def __init__(self, shards: int | None) -> None:
        super().__init__()
        self._shards = shards

    def process(self, element: Any, now: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        if isinstance(element, EventColumns):  # A batch that a user has told Beam to stream.
            element = Batch([(0, events_of(element.events))], element.rejected, element.counts)
        elif not isinstance(element, Batch):
            events = cast(list[Event], element if isinstance(element, list) else [element])
            element = Batch([(now.micros, events)])
        rejected = list(element.rejected)
        keys = by_key(element.steps, self._shards, rejected)
        count(element.counts)
        if rejected:
            count({"rejected": len(rejected)})
            yield TaggedOutput("rejected", Records("rejected", rejected))
        for key, steps in keys.items():
            yield key, orjson.dumps(steps)


def taken(output: Output) -> list[Any]:
    """The records that have been made, as the elements of a DoFn's outputs."""
    elements: list[Any] = []
    if output.alignments:
        elements.append(Records("alignments", output.alignments))
        output.alignments.clear()
    if output.cases:
        elements.append(TaggedOutput("cases", Records("cases", output.cases)))
        output.cases.clear()
    if output.rejected:
        elements.append(TaggedOutput("rejected", Records("rejected", output.rejected)))
        output.rejected.clear()
    if output.news:
        elements.append(TaggedOutput("news", encode_news(output.news)))
        output.news.clear()
    return elements
