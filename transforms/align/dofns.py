"""The DoFn that keys the events of a stream, and the outputs of the one in stateful.py."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import apache_beam as beam
import orjson
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...alignment.aligner import Aligner
from ...cases.records import Recorder, Rules
from ...schemas.batch import Batch
from ...schemas.event import Event
from ...schemas.event_columns import events_of
from ...schemas.metrics import NAMESPACE
from ..coders import EventColumns, Records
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


class Recording(beam.DoFn):
    """A recorder, its three outputs and its metrics."""

    def __init__(self, aligner: Callable[[], Aligner], rules: Rules) -> None:
        super().__init__()
        self._make_aligner = aligner
        self._rules = rules

    def setup(self) -> None:
        self._recorder = Recorder(self._make_aligner(), self._rules)

    def finish_bundle(self) -> None:
        counts, self._recorder.counts = self._recorder.counts, Counter()
        count(+counts)

    def _outputs(self) -> list[Any]:
        recorder = self._recorder
        outputs: list[Any] = []
        if recorder.alignments:
            outputs.append(Records("alignments", recorder.alignments))
            recorder.alignments.clear()
        if recorder.cases:
            outputs.append(TaggedOutput("cases", Records("cases", recorder.cases)))
            recorder.cases.clear()
        if recorder.rejected:
            outputs.append(TaggedOutput("rejected", Records("rejected", recorder.rejected)))
            recorder.rejected.clear()
        return outputs
