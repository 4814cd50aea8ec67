"""The splittable DoFn on Beam's portable local runner. tests/platform has it on Flink."""

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from alignstream.schemas import Event
from alignstream.transforms.sources.read_feed import ReadFeed


def test_every_delivery_comes_once_with_its_time_over_many_calls():
    class Counting:
        """Gives one event and then nothing, which ends a call."""

        has_listener = False

        def open(self, checkpoint):
            reader = Counting()
            reader.next, reader.rests = int(checkpoint or 0), None
            return reader

        def poll(self, timeout):
            self.rests = not self.rests
            if not self.rests:
                return []
            self.next += 1
            return [(self.next * 1000, [Event("case", "a", offset=self.next)])]

        def watermark(self):
            return self.next * 1000

        def finished(self):
            # Like a feed that was restored after a silence, it looks finished until it is polled.
            return self.next == 5 or self.rests is None

        def checkpoint(self):
            return b"%d" % self.next

        def counts(self):
            return {}

        lag = counts

        def present(self):
            return None

        def close(self):
            self.next = None

    def stamp(batch):
        return [(events[0].offset, time) for time, events in batch.steps]

    with beam.Pipeline(FnApiRunner(), PipelineOptions([])) as pipeline:
        found = pipeline | ReadFeed(Counting()) | beam.FlatMap(stamp)
        assert_that(found, equal_to([(n, n * 1000) for n in range(1, 6)]))
