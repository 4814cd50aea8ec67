from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

_Options = TypeVar("_Options", bound=PipelineOptions)

class _BeamArgumentParser(ArgumentParser): ...

class PipelineOptions:
    def __init__(self, flags: Sequence[str], **options: object) -> None: ...
    @classmethod
    def _add_argparse_args(cls, parser: _BeamArgumentParser) -> None: ...
    def view_as(self, cls: type[_Options]) -> _Options: ...
    def get_all_options(
        self,
        drop_default: bool = False,
        add_extra_args_fn: Callable[[ArgumentParser], None] | None = None,
        retain_unknown_options: bool = False,
    ) -> dict[str, Any]: ...

class StandardOptions(PipelineOptions):
    streaming: bool

class DirectOptions(PipelineOptions):
    direct_running_mode: str

class DebugOptions(PipelineOptions):
    def add_experiment(self, experiment: str) -> None: ...

class FlinkRunnerOptions(PipelineOptions):
    flink_master: str
    parallelism: int
    max_parallelism: int
