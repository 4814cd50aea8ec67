# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false, reportUnknownArgumentType=false, reportPrivateUsage=false
# pyright: reportIncompatibleMethodOverride=false
"""A live job on the bundle-based engine of Beam's DirectRunner.

That engine has correct timers but no way to pull a feed, so one is added here. This leans on the
engine's internals, which is one reason why the Beam version is pinned.
"""

import signal
import threading
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import apache_beam as beam
from apache_beam.internal import pickler
from apache_beam.metrics.execution import MetricsEnvironment
from apache_beam.options.value_provider import RuntimeValueProvider
from apache_beam.pvalue import PBegin, PCollection
from apache_beam.runners.direct import direct_runner, transform_evaluator
from apache_beam.runners.direct.consumer_tracking_pipeline_visitor import (
    ConsumerTrackingPipelineVisitor,
)
from apache_beam.runners.direct.executor import Executor
from apache_beam.runners.direct.util import TransformResult
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp

from ...transforms.sources.feed import Feed
from .batch import run_on
from .state import LiveContext

POLL_SECONDS = 0.1


class ReadLocalFeed(beam.PTransform[Any, Any]):
    """The root of a local live job: an unbounded PCollection of `Delivery`.

    `wait` is how long events may be held downstream. They are let go when the job is stopped.
    """

    def __init__(self, feed: Feed, wait: timedelta = timedelta(0)) -> None:
        super().__init__()
        self.feed = feed
        self.wait = wait

    def get_windowing(self, inputs: Any) -> Any:
        return beam.Windowing(GlobalWindows())

    def expand(self, begin: Any) -> Any:
        return PCollection(begin.pipeline, is_bounded=False)


def run_live(build: Callable[[Any], None], beam_args: list[str]) -> Any:
    """Run until the feed ends, or until SIGINT or SIGTERM. A second SIGINT ends the process."""
    runner = LiveRunner()

    def stop(number: int, _frame: object) -> None:
        runner.stop.set()
        signal.signal(number, signal.SIG_DFL if number == signal.SIGINT else signal.SIG_IGN)

    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        return run_on(runner, build, [*beam_args, "--streaming"])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class LiveRunner(direct_runner.BundleBasedDirectRunner):
    def __init__(self) -> None:
        self.stop = threading.Event()

    @staticmethod
    def is_fnapi_compatible() -> bool:
        # Spares the job a trial trip through Beam's portable form, which has no ReadLocalFeed.
        return True

    def run_pipeline(self, pipeline: Any, options: Any) -> Any:
        pipeline.replace_all(direct_runner._get_transform_overrides(options))
        graph = ConsumerTrackingPipelineVisitor()
        pipeline.visit(graph)
        context = LiveContext(options, graph)
        evaluators: Any = _Evaluators(context, self.stop)
        executor = Executor(graph.value_to_consumers, evaluators, context)
        RuntimeValueProvider.set_runtime_options({})
        executor.start(graph.root_transforms)
        return _Result(executor, context)


class _Result(direct_runner.DirectPipelineResult):
    def metrics(self) -> Any:
        return self._evaluation_context.totals()


class _Evaluators(transform_evaluator.TransformEvaluatorRegistry):
    def __init__(self, context: LiveContext, stop: threading.Event) -> None:
        super().__init__(context)
        self._context = context
        self._stop = stop
        self._pump: _Pump | None = None

    def get_evaluator(self, step: Any, bundle: Any, side_inputs: Any) -> Any:
        if isinstance(step.transform, ReadLocalFeed):
            self._pump = self._pump or _Pump(step.transform, self._context, self._stop)
            return _FeedEvaluator(self._pump, self._context, step, bundle)
        if type(step.transform) is beam.ParDo:
            return _ParDoEvaluator(self._context, step, bundle, side_inputs)
        return super().get_evaluator(step, bundle, side_inputs)


class _Pump:
    """Pulls the feed. The engine asks for the next turn only when all other work is done, so
    nothing piles up, and each turn of stopping is complete before the next one."""

    def __init__(self, read: ReadLocalFeed, context: LiveContext, stop: threading.Event) -> None:
        self._turns = self._run(read, context, stop)
        self._failure: Exception | None = None

    def turn(self) -> tuple[list[Any], Timestamp]:
        """The next elements, and the watermark after them."""
        if self._failure is None:
            try:
                return next(self._turns)
            except Exception as error:
                self._failure = error
        # The engine tries a bundle four times, and a feed cannot be polled again after a failure.
        raise self._failure

    @staticmethod
    def _run(read: ReadLocalFeed, context: LiveContext, stop: threading.Event) -> Any:
        reader = read.feed.open(None)
        watermark = latest = MIN_TIMESTAMP
        try:
            while not stop.is_set() and not reader.finished():
                elements = [
                    GlobalWindows.windowed_value(delivery, Timestamp(micros=micros))
                    for micros, delivery in reader.poll(POLL_SECONDS)
                ]
                latest = max([latest, *(element.timestamp for element in elements)])
                if (micros := reader.watermark()) is not None:
                    watermark = Timestamp(micros=micros)
                yield elements, watermark
        finally:
            reader.close()
        if stop.is_set():
            for dofn in context.dofns.values():
                if hasattr(dofn, "drain"):
                    dofn.drain()
            if read.wait:
                watermark = max(watermark, latest + read.wait.total_seconds() + 1)
                yield [], watermark
            context.flushing = True
            yield [], watermark
            # The input has not ended, so the open cases stay open.
            context.frozen = True
        yield [], MAX_TIMESTAMP


class _FeedEvaluator(transform_evaluator._TransformEvaluator):
    def __init__(self, pump: _Pump, context: LiveContext, step: Any, bundle: Any) -> None:
        super().__init__(context, step, bundle, [])
        self._pump = pump

    def process_element(self, element: Any) -> None:
        """The element only asks for another turn."""

    def finish_bundle(self) -> Any:
        elements, watermark = self._pump.turn()
        context: Any = self._evaluation_context
        output = context.create_bundle(next(iter(self._outputs)))
        for element in elements:
            output.add(element)
        again: list[Any] = []
        if watermark < MAX_TIMESTAMP:
            again = [context.create_bundle(PBegin(output.pcollection.pipeline))]
            again[0].add(GlobalWindows.windowed_value(b"", MAX_TIMESTAMP))
        return TransformResult(self, [output], again, None, {None: watermark})


class _ParDoEvaluator(transform_evaluator._ParDoEvaluator):
    """Keeps a DoFn from bundle to bundle, as real workers do. Beam's own evaluator copies it and
    sets it up for every bundle, which would empty its caches and drop its connections."""

    def __init__(self, context: LiveContext, step: Any, bundle: Any, side_inputs: Any) -> None:
        super().__init__(context, step, bundle, side_inputs, perform_dofn_pickle_test=False)
        self._dofns = context.dofns
        self._containers = context.containers

    def start_bundle(self) -> None:
        self._containers[self._applied_ptransform] = MetricsEnvironment.current_container()
        # It is put back only when the bundle succeeds: Beam never reuses a DoFn that has failed.
        self._dofn: Any = self._dofns.pop(self._applied_ptransform, None)
        transform: Any = self._applied_ptransform.transform
        original = transform.dofn
        if self._dofn is None:
            self._dofn = pickler.roundtrip(original)
            self._dofn.setup()
            self._dofn.setup = self._dofn.teardown = _nothing
        transform.dofn = self._dofn
        try:
            super().start_bundle()
        finally:
            transform.dofn = original

    def finish_bundle(self) -> Any:
        result = super().finish_bundle()
        self._dofns[self._applied_ptransform] = self._dofn
        return result


def _nothing() -> None:
    pass
