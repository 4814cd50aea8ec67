"""What keeps a stateful DoFn right on Beam's own local runners."""

from apache_beam import Pipeline
from apache_beam.options.pipeline_options import DebugOptions, StandardOptions
from apache_beam.pvalue import PCollection
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner

from ...alignment.errors import InputError
from .runner_state import EARLY_TIMERS


def takes_whole_cases(events: PCollection[object]) -> bool:
    """Whether the input is to be grouped by case first, so that it needs no state or timers."""
    if isinstance(events.pipeline.runner, FnApiRunner):
        if not events.is_bounded:
            raise InputError(EARLY_TIMERS)
        return True
    return events.is_bounded and not events.pipeline.options.view_as(StandardOptions).streaming


def keep_bundles_whole(pipeline: Pipeline) -> None:
    """When Prism splits a slow bundle, it hands keys that are still in progress to another one.

    A portable runner does not say what serves it, so every runner is told. The others ignore it.
    """
    pipeline.options.view_as(DebugOptions).add_experiment("prism_disable_sdf_split")
