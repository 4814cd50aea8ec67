from typing import Any, TypeVar

from apache_beam import PCollection, PTransform
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import PBegin
from apache_beam.runners.runner import PipelineResult, PipelineRunner

_T = TypeVar("_T")

class Pipeline:
    runner: PipelineRunner
    @property
    def options(self) -> PipelineOptions: ...
    def __init__(self, runner: str | PipelineRunner, options: PipelineOptions) -> None: ...
    def __or__(self, transform: PTransform[PBegin, _T]) -> _T: ...
    def run(self) -> PipelineResult: ...
    def visit(self, visitor: object) -> None: ...

class AppliedPTransform:
    full_label: str
    transform: Any
    outputs: dict[str | None, PCollection[object]]
    @property
    def inputs(self) -> tuple[PCollection[object], ...]: ...
