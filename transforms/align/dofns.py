"""The DoFns that key events, and that align whole cases. stateful.py has the one for streams."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, cast

import apache_beam as beam
import orjson
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ...alignment.aligner import Aligner
from ...cases.records import Recorder, Rules
from ...schemas.batch import Batch
from ...schemas.event import Event
from ...schemas.metrics import NAMESPACE
from ...schemas.trace import NO_TIME, StoredEvent
from ..coders import Records
from .keys import by_key


class KeyEvents(beam.DoFn):
    """Takes an `Event`, a list of them or a `Batch`, and emits (key, its steps as JSON)."""

    def __init__(self, shards: int | None, *, with_latest: bool = False) -> None:
        super().__init__()
        self._shards = shards
        self._with_latest = with_latest

    def process(self, element: Any, now: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        if not isinstance(element, Batch):
            events = cast(list[Event], element if isinstance(element, list) else [element])
            element = Batch([(now.micros, events)])
        rejected = list(element.rejected)
        keys = by_key(element.steps, self._shards, rejected)
        for name, count in element.counts.items():
            Metrics.counter(NAMESPACE, name).inc(count)
        if rejected:
            Metrics.counter(NAMESPACE, "rejected").inc(len(rejected))
            yield TaggedOutput("rejected", Records("rejected", rejected))
        if self._with_latest:
            # A time in the future is a mistake, and must not make every case look silent.
            present = time.time_ns() // 1000
            times = (row[0] for steps in keys.values() for _, _, rows in steps for row in rows)
            yield TaggedOutput("latest", max((t for t in times if t <= present), default=NO_TIME))
        for key, steps in keys.items():
            yield key, orjson.dumps(steps)


class Recording(beam.DoFn):
    """What both aligning DoFns share: a recorder, its three outputs and its metrics."""

    def __init__(self, aligner: Callable[[], Aligner], rules: Rules) -> None:
        super().__init__()
        self._make_aligner = aligner
        self._rules = rules

    def setup(self) -> None:
        self._recorder = Recorder(self._make_aligner(), self._rules)

    def finish_bundle(self) -> None:
        counts, self._recorder.counts = self._recorder.counts, Counter()
        for name, count in counts.items():
            if count:
                Metrics.counter(NAMESPACE, name).inc(count)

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


class AlignWholeCases(Recording):
    """A batch: each case arrives whole and is aligned at once, so nothing of it is stored."""

    def process(self, element: Any, latest: int = NO_TIME) -> list[Any]:
        """`latest` is the time of the log's last event."""
        (case_id, parts), recorder = element, self._recorder
        steps = (step for part in parts for step in orjson.loads(part))
        cases = self._rules.ending.split([StoredEvent(*r) for _, _, rows in steps for r in rows])
        recorder.counts["ids_used_again"] += len(cases) - 1
        for events in cases:
            recorder.whole_case(case_id, events, events is cases[-1], latest)
        return self._outputs()
