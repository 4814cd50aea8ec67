# pyright: reportMissingTypeStubs=false, reportUnknownMemberType=false
# pyright: reportUnknownVariableType=false, reportUnknownArgumentType=false
"""Pulls a `Feed` on a runner with checkpoints, as a splittable DoFn that never splits.

One reader keeps a case's events in the order of the source, on the first attempt and on a replay.
The runner stores the feed's checkpoint bytes and its watermark, and nothing else: Beam's own
`UnboundedSource` would pickle the source with them, and a restored job would read with the old
job's settings.
"""

import time
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders.coders import BytesCoder, TimestampCoder
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.transforms.core import RestrictionProvider, WatermarkEstimatorProvider
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from .feed import Feed, FeedReader

_TURN = 0.2
"""Seconds of reading after which the runner gets its turn, to pass events on and to checkpoint."""

_MAX_EVENTS = 5000
"""Events after which a turn ends early. A checkpoint waits for all of them to be aligned."""

# A restriction is one of these bytes and, after _AT, the feed's checkpoint.
_START, _AT, _DONE = b"S", b"A", b"D"


class ReadFeed(beam.PTransform):  # pyright: ignore[reportMissingTypeArgument]
    """The feed's deliveries, with its timestamps and its watermark."""

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed

    def expand(self, input_or_inputs: Any) -> Any:
        # Savepoints find the feed's position by these labels.
        return input_or_inputs | "Start" >> beam.Impulse() | "Poll" >> beam.ParDo(_Poll(self._feed))


class _Tracker(RestrictionTracker):
    """A turn claims the position that it reached, and leaves the rest as its residual."""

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
            raise ValueError("the feed's turn ended without a checkpoint")

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def is_bounded(self) -> bool:
        return False


class _Position(RestrictionProvider):
    def initial_restriction(self, element: bytes) -> bytes:
        return _START

    def create_tracker(self, restriction: bytes) -> _Tracker:
        return _Tracker(restriction)

    def restriction_size(self, element: bytes, restriction: bytes) -> int:
        return 1

    def restriction_coder(self) -> Any:
        return BytesCoder()


class _Watermark(WatermarkEstimatorProvider):
    def initial_estimator_state(self, element: bytes, restriction: bytes) -> Timestamp:
        return MIN_TIMESTAMP

    def create_watermark_estimator(self, estimator_state: Timestamp) -> Any:
        return ManualWatermarkEstimator(estimator_state)

    def estimator_state_coder(self) -> Any:
        # The default would pickle it.
        return TimestampCoder()


class _Poll(beam.DoFn):
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._reader: FeedReader | None = None
        self._reader_at: bytes | None = None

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
        reader = self._reader_for(position)
        deliveries: list[tuple[int, Any]] = []
        events, deadline = 0, time.monotonic() + _TURN
        # Poll before asking whether it has finished: a restored feed remembers an old silence.
        while events < _MAX_EVENTS:
            polled = reader.poll(0 if deliveries else _TURN)
            deliveries += polled
            events += sum(len(step) if isinstance(step, list) else 1 for _, step in polled)
            if not polled or reader.finished() or time.monotonic() > deadline:
                break
        for micros, delivery in deliveries:
            yield TimestampedValue(delivery, Timestamp(micros=micros))

        if reader.finished():
            tracker.try_claim(_DONE)
            self.teardown()
            return
        self._reader_at = _AT + reader.checkpoint()
        tracker.try_claim(self._reader_at)
        if (micros := reader.watermark()) is not None:
            # Runners keep milliseconds; rounding down here keeps the stored value from going back.
            mark = Timestamp(micros=micros // 1000 * 1000)
            clock.set_watermark(max(mark, clock.current_watermark()))
        tracker.defer_remainder()

    def teardown(self) -> None:
        reader, self._reader, self._reader_at = self._reader, None, None
        if reader is not None:
            reader.close()

    def _reader_for(self, position: bytes) -> FeedReader:
        """The last turn's reader, unless the runner has gone back to a checkpoint since."""
        if self._reader is None or self._reader_at != position:
            self.teardown()
            self._reader = self._feed.open(None if position == _START else position[len(_AT) :])
        self._reader_at = None
        return self._reader
