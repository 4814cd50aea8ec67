from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import PValue
from apache_beam.runners.direct.bundle_factory import BundleFactory, _Bundle  # pyright: ignore[reportPrivateUsage]
from apache_beam.runners.direct.util import TransformResult

class EvaluationContext:
    def __init__(
        self, pipeline_options: PipelineOptions, bundle_factory: BundleFactory, *graph: object
    ) -> None: ...
    def create_bundle(self, output_pcollection: PValue) -> _Bundle: ...
    def handle_result(
        self, completed_bundle: object, completed_timers: object, result: TransformResult
    ) -> object: ...
