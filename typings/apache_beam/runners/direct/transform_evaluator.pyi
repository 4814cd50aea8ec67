from apache_beam.pipeline import AppliedPTransform
from apache_beam.pvalue import PValue
from apache_beam.runners.direct.evaluation_context import EvaluationContext

class TransformEvaluatorRegistry:
    def __init__(self, evaluation_context: EvaluationContext) -> None: ...
    def get_evaluator(
        self, step: AppliedPTransform, bundle: object, side_inputs: object, /
    ) -> object: ...
    def should_execute_serially(self, step: AppliedPTransform, /) -> bool: ...

class _TransformEvaluator:
    _outputs: frozenset[PValue]
    def __init__(
        self,
        context: EvaluationContext,
        step: AppliedPTransform,
        bundle: object,
        side_inputs: object,
        /,
    ) -> None: ...
