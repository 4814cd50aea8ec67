"""Pulls a `Feed` on a runner with checkpoints, as splittable DoFns that never split as they run.

One reader starts. It may hand the partitions to several readers, as separate elements, since Flink
does not split an element. A partition has one reader, so its events stay in order, also on a
replay. The runner stores each reader's checkpoint bytes and watermark, and nothing else: Beam's own
`UnboundedSource` would pickle the source, and a restored job would read with the old settings.
"""

import time
from collections.abc import Iterator
from hashlib import sha256
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, TimestampCoder
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import PBegin, PCollection
from apache_beam.transforms.core import RestrictionProvider, WatermarkEstimatorProvider
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints.decorators import no_annotations
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from ...schemas.metrics import LAG, NAMESPACE
from ...services.feeds.feed import Feed, FeedReader, read_batch
from ..coders import Batch
from ..placement import Placement
from .acknowledge import Acknowledge

_POLL_SECONDS = 0.03
"""Short, since several readers may share a task. Flink calls each of them once a bundle anyway."""

_IDLE_NEWS = 5.0
"""Seconds between two reports of its position by a reader that has nothing to read."""

# A restriction is one of these bytes and, after _AT, the feed's checkpoint.
_START, _AT, _DONE = b"S", b"A", b"D"


class ReadFeed(beam.PTransform[PBegin, PCollection[Batch]]):
    """The feed as `Batch`es, with its watermark. By default, each task has a reader."""

    def __init__(self, feed: Feed, readers: int | None = None) -> None:
        super().__init__()
        self._feed = feed
        self._readers = readers

    @no_annotations
    def expand(self, begin: PBegin) -> PCollection[Batch]:
        placement = Placement.of(begin.pipeline)
        readers = self._readers or placement.tasks
        first = beam.ParDo(_Poll(self._feed, readers, placement)).with_output_types(Batch)
        further = beam.ParDo(_Poll(self._feed, 1, placement)).with_output_types(Batch)
        # Savepoints find the feed's position by these labels.
        polled = begin | "Start" >> beam.Impulse() | "Poll" >> first
        shared = polled | "Shares" >> beam.FlatMap(_shares) | "Poll share" >> further
        joined = (polled, shared) | "Join" >> beam.Flatten()
        _ = joined | "Acknowledge" >> Acknowledge(self._feed)
        return joined


def _shares(batch: Batch) -> Iterator[bytes]:
    yield from (share.encode() for share in batch.shares)


class _Tracker(RestrictionTracker):
    """A call claims the position that it reached, and leaves the rest as its residual."""

    def __init__(self, position: bytes) -> None:
        self._position = position
        self._claimed = False

    def current_restriction(self) -> bytes:
        return self._position

    def try_claim(self, position: bytes) -> bool:
        self._position, self._claimed = position, True
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[bytes, bytes] | None:
        if fraction_of_remainder or not self._claimed or self._position == _DONE:
            return None
        residual, self._position = self._position, _DONE
        return _DONE, residual

    def check_done(self) -> None:
        if self._position != _DONE:
            raise ValueError("the feed's call ended without a checkpoint")

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def is_bounded(self) -> bool:
        return False


class _Position(RestrictionProvider):
    def initial_restriction(self, element: bytes) -> bytes:
        return _AT + element.partition(b" ")[2] if element else _START

    def create_tracker(self, restriction: bytes) -> _Tracker:
        return _Tracker(restriction)

    def restriction_size(self, element: bytes, restriction: bytes) -> int:
        return 1

    def restriction_coder(self) -> BytesCoder:
        return BytesCoder()


class _Watermark(WatermarkEstimatorProvider):
    def initial_estimator_state(self, element: bytes, restriction: bytes) -> Timestamp:
        return MIN_TIMESTAMP

    def create_watermark_estimator(self, estimator_state: Timestamp) -> ManualWatermarkEstimator:
        return ManualWatermarkEstimator(estimator_state)

    def estimator_state_coder(self) -> TimestampCoder:
        # The default would pickle it.
        return TimestampCoder()


class _Poll(beam.DoFn):
    """The element is empty for the first reader, and otherwise the checkpoint that it starts at."""

    def __init__(self, feed: Feed, readers: int, placement: Placement) -> None:
        self._feed = feed
        self._readers = readers
        self._placement = placement
        self._open: dict[bytes, tuple[FeedReader, bytes | None]] = {}
        """Each element's reader, and the position where it stands."""
        self._report_at: dict[bytes, float] = {}

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        element: bytes,
        tracker: Any = beam.DoFn.RestrictionParam(_Position()),  # noqa: B008
        clock: Any = beam.DoFn.WatermarkEstimatorParam(_Watermark()),  # noqa: B008
    ) -> Iterator[Any]:
        position = tracker.current_restriction()
        if position == _DONE:
            return
        reader = self._reader_for(element, position)
        shares = reader.split(self._readers) if self._readers > 1 else None
        if shares:
            keys = [self._placement.key(share, n, len(shares)) for n, share in enumerate(shares)]
            yield Batch([], shares=[key.decode() for key in keys])
        if shares is None:
            batch = read_batch(reader, _POLL_SECONDS)
            if (news := batch.steps or batch.rejected or batch.counts) or batch.present:
                yield TimestampedValue(batch, clock.current_watermark())
            if self._feed.has_listener and (news or time.time() > self._report_at.get(element, 0)):
                self._report_at[element] = time.time() + _IDLE_NEWS
                reached = sha256(element).hexdigest()[:16], reader.checkpoint().decode()
                yield TimestampedValue(Batch([], reached=reached), clock.current_watermark())
            for partition, lag in reader.lag().items():
                Metrics.gauge(NAMESPACE, LAG + partition).set(lag)
        if shares or (shares is None and reader.finished()):
            tracker.try_claim(_DONE)
            self._open.pop(element)[0].close()
            return
        position = _AT + reader.checkpoint()
        self._open[element] = reader, position
        tracker.try_claim(position)
        if (micros := reader.watermark()) is not None:
            # Runners keep milliseconds; rounding down here keeps the stored value from going back.
            mark = Timestamp(micros=micros // 1000 * 1000)
            clock.set_watermark(max(mark, clock.current_watermark()))
        tracker.defer_remainder()

    def teardown(self) -> None:
        while self._open:
            self._open.popitem()[1][0].close()

    def _reader_for(self, element: bytes, position: bytes) -> FeedReader:
        """The last call's reader, unless the runner has gone back to a checkpoint since."""
        reader, stands_at = self._open.pop(element, (None, None))
        if reader is None or stands_at != position:
            if reader is not None:
                reader.close()
            reader = self._feed.open(None if position == _START else position[len(_AT) :])
        self._open[element] = reader, None
        return reader
