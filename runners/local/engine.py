"""The streaming engine of Beam's DirectRunner, with a live source and with state in a `Store`.

The engine cannot pull a live source, sets a DoFn up anew for every bundle, copies a key's whole
state for every bundle, and cannot save it. Changing that takes its private names.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import apache_beam as beam
from apache_beam.internal import pickler
from apache_beam.metrics.execution import MetricsEnvironment
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider
from apache_beam.pipeline import AppliedPTransform
from apache_beam.pvalue import PBegin, PCollection
from apache_beam.runners import common
from apache_beam.runners.direct import direct_runner
from apache_beam.runners.direct.bundle_factory import BundleFactory
from apache_beam.runners.direct.clock import RealClock
from apache_beam.runners.direct.consumer_tracking_pipeline_visitor import (
    ConsumerTrackingPipelineVisitor,
)
from apache_beam.runners.direct.evaluation_context import EvaluationContext
from apache_beam.runners.direct.executor import Executor
from apache_beam.runners.direct.transform_evaluator import (
    TransformEvaluatorRegistry,
    _TransformEvaluator,  # pyright: ignore[reportPrivateUsage]
)
from apache_beam.runners.direct.util import TransformResult
from apache_beam.runners.runner import PipelineResult
from apache_beam.transforms.userstate import TimerSpec, get_dofn_specs, is_stateful_dofn
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.typehints.decorators import no_annotations
from apache_beam.utils.counters import CounterFactory
from apache_beam.utils.timestamp import MAX_TIMESTAMP, MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ...schemas.batch import Batch
from ...schemas.metrics import NAMESPACE
from .bundle_state import BundleState
from .store import Store, Timer

Work = Batch | list[Timer]
"""What the engine is to process next. It asks for more only when all earlier work is done."""


class Root(beam.PTransform[PBegin, PCollection[Batch]]):
    """The source of a local stream: an unbounded PCollection of `Batch`."""

    def get_windowing(self, inputs: object) -> beam.Windowing:
        return beam.Windowing(GlobalWindows())

    @no_annotations
    def expand(self, begin: PBegin) -> PCollection[Batch]:
        return PCollection(begin.pipeline, is_bounded=False)


class _Outlet(common.Receiver):
    """Passes one output of a DoFn on to the bundle of the moment. Without one, it is dropped."""

    bundle: Any = None

    def receive(self, windowed_value: WindowedValue) -> None:
        if self.bundle is not None:
            self.bundle.receive(windowed_value)


class Worker:
    """Keeps a DoFn from bundle to bundle, with its caches and connections, as real workers do."""

    def __init__(self, step: AppliedPTransform, store: Store) -> None:
        transform = step.transform
        self.dofn: Any = pickler.roundtrip(transform.dofn)  # pyright: ignore[reportUnknownMemberType]
        self.dofn.setup()
        self.outlets: defaultdict[str | None, _Outlet] = defaultdict(_Outlet)
        # Nothing but this DoFn writes its state, and it does not outlive a failure.
        self.state = BundleState(store, step.full_label, cache_token=id(self.dofn))
        self.timer_specs: dict[str, TimerSpec] = {s.name: s for s in get_dofn_specs(self.dofn)[1]}
        runner: Any = common.DoFnRunner
        self.runner = runner(
            self.dofn,
            transform.args,
            transform.kwargs,
            [],
            step.inputs[0].windowing,
            tagged_receivers=self.outlets,
            step_name=step.full_label,
            state=common.DoFnState(CounterFactory()),
            user_state_context=self.state if is_stateful_dofn(self.dofn) else None,
        )


class Engine(EvaluationContext):
    def __init__(self, options: PipelineOptions, graph: Any, store: Store) -> None:
        steps = graph.root_transforms, graph.value_to_consumers, graph.step_names, graph.views
        super().__init__(options, BundleFactory(stacked=False), *steps, RealClock())
        self.store = store
        self.workers: dict[str, Worker] = {}
        """For each step. It is taken out while it has a bundle."""
        self.unfinished: set[str] = set()
        self.containers: dict[str, Any] = {}
        """Each step's metrics. Beam goes on adding to the container of a step's first bundle."""
        self.due: list[Timer] = []
        self.broken: Exception | None = None
        self._steps = {step.full_label: step for step in graph.step_names}
        store.heed_only(self._steps)

    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for container in self.containers.values():
            for key, count in container.get_cumulative().counters.items():
                if key.metric.namespace == NAMESPACE:
                    counts[key.metric.name] += count
        return counts

    def extract_all_timers(self) -> tuple[list[tuple[AppliedPTransform, list[Timer]]], bool]:
        fired: defaultdict[str, list[Timer]] = defaultdict(list)
        for timer in self.due:
            fired[timer.step].append(timer)
        self.due = []
        return [(self._steps[step], timers) for step, timers in fired.items()], False

    def handle_result(
        self, completed_bundle: object, completed_timers: object, result: TransformResult
    ) -> object:
        # These timers are in our store, so Beam's engine must not try to clear them.
        return super().handle_result(completed_bundle, [], result)


class LiveRunner(direct_runner.BundleBasedDirectRunner):
    """Runs a pipeline of a `Root`, ParDos and Flattens, until `work` has no more."""

    def __init__(self, store: Store, work: Callable[[Any, Engine], Iterator[Work]]) -> None:
        self._store = store
        self._work = work

    @staticmethod
    def is_fnapi_compatible() -> bool:
        # Otherwise Beam converts the job to its portable form and back. That form has no `Root`.
        return True

    def run_pipeline(self, pipeline: beam.Pipeline, options: PipelineOptions) -> PipelineResult:
        graph: Any = ConsumerTrackingPipelineVisitor()
        pipeline.visit(graph)
        engine = Engine(options, graph, self._store)
        (root,) = graph.root_transforms
        evaluators = _Evaluators(engine, self._work(root.transform, engine))
        executor: Any = Executor(graph.value_to_consumers, evaluators, engine)
        RuntimeValueProvider.set_runtime_options({})  # pyright: ignore[reportUnknownMemberType]
        executor.start(graph.root_transforms)
        return direct_runner.DirectPipelineResult(executor, engine)


class _Evaluators(TransformEvaluatorRegistry):
    def __init__(self, engine: Engine, work: Iterator[Work]) -> None:
        super().__init__(engine)
        self._engine = engine
        self._work = work
        self._failure: Exception | None = None
        # Beam inspects the DoFn's methods for this at every bundle.
        self.should_execute_serially = cache(super().should_execute_serially)

    def get_evaluator(self, step: AppliedPTransform, bundle: object, side_inputs: object) -> object:
        if isinstance(step.transform, Root):
            return _RootEvaluator(self._engine, step, bundle, self._next)
        if isinstance(step.transform, beam.ParDo):
            return _ParDoEvaluator(self._engine, step, bundle)
        return super().get_evaluator(step, bundle, side_inputs)

    def _next(self) -> Work | None:
        # After a bundle has failed for good, the engine goes on for a moment. No checkpoint may be
        # taken then. It also tries the root four times, but a failed feed cannot be polled again.
        if self._failure is None and not self._engine.unfinished:
            try:
                return next(self._work, None)
            except Exception as error:
                self._failure = error
        raise self._failure or RuntimeError(f"{self._engine.unfinished} failed")


class _RootEvaluator(_TransformEvaluator):
    def __init__(
        self,
        engine: Engine,
        step: AppliedPTransform,
        bundle: object,
        work: Callable[[], Work | None],
    ) -> None:
        super().__init__(engine, step, bundle, [])
        self._engine = engine
        self._work = work

    def process_element(self, element: WindowedValue) -> None:
        """The element only asks for more work."""

    def finish_bundle(self) -> TransformResult:
        engine = self._engine
        work, output = self._work(), engine.create_bundle(next(iter(self._outputs)))
        if work is None:
            return TransformResult(self, [], [], None, {None: MAX_TIMESTAMP})
        if not isinstance(work, Batch):
            engine.due = work
        elif work.steps or work.rejected or work.counts or work.present:
            output.add(GlobalWindows.windowed_value(work))
        again = engine.create_bundle(PBegin(output.pcollection.pipeline))
        again.add(GlobalWindows.windowed_value(b"", MAX_TIMESTAMP))
        # Timers are fired by `work`, so the engine's own watermark need not move before the end.
        return TransformResult(self, [output], [again], None, {None: MIN_TIMESTAMP})


class _ParDoEvaluator(_TransformEvaluator):
    def __init__(self, engine: Engine, step: AppliedPTransform, bundle: object) -> None:
        super().__init__(engine, step, bundle, [])
        self._engine = engine
        self._step = step

    def start_bundle(self) -> None:
        engine, step, label = self._engine, self._step, self._step.full_label
        engine.unfinished.add(label)
        if engine.broken:
            raise engine.broken
        engine.containers[label] = MetricsEnvironment.current_container()
        # It is put back only when the bundle succeeds: Beam never reuses a DoFn that has failed.
        self._worker = engine.workers.pop(label, None) or Worker(step, engine.store)
        self._bundles: list[Any] = []
        for tag in step.outputs:
            output: PCollection[object] = PCollection(None, tag=tag)
            output.producer = step
            bundle: Any = engine.create_bundle(output)
            bundle.tag, self._worker.outlets[tag].bundle = tag, bundle
            self._bundles.append(bundle)
        self._worker.runner.start()

    def process_timer_wrapper(self, timer: Timer) -> None:
        worker = self._worker
        worker.state.fired(timer)
        spec, time = worker.timer_specs[timer.name], Timestamp(micros=timer.time)
        key, tag = timer.key.decode(), timer.tag.decode()
        worker.runner.process_user_timer(spec, key, GlobalWindow(), time, None, tag)

    def process_element(self, element: WindowedValue) -> None:
        self._worker.runner.process(element)

    def finish_bundle(self) -> TransformResult:
        self._worker.runner.finish()
        try:
            self._worker.state.commit()
        except Exception as error:
            # Half of it may be written, so the bundle must not be tried again on this store.
            self._engine.broken = error
            raise
        self._engine.workers[self._step.full_label] = self._worker
        self._engine.unfinished.discard(self._step.full_label)
        return TransformResult(self, self._bundles, [], None, None)
