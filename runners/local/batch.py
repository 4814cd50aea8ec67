"""Running a batch in this process, and any job on a runner that Beam can start by its name.

Plain `DirectRunner` would first try to download Prism, so its engines are named here: `FnApiRunner`
for files, and the bundle-based one (live.py) for streams.
"""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager

from apache_beam import Pipeline
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions
from apache_beam.runners.runner import PipelineResult, PipelineRunner

from ...alignment.errors import InputError
from ..faults import find_fault

_log = logging.getLogger(__name__)


def run_batch(build: Callable[[Pipeline], None], beam_args: list[str]) -> PipelineResult:
    # The input is finite, and this engine would fire a stream's timers whatever their time.
    return run_on("FnApiRunner", build, [arg for arg in beam_args if arg != "--streaming"])


def stays_in_process(beam_args: Sequence[str]) -> bool:
    """Whether a local batch's DoFns run in this process. They do, unless a flag says not to."""
    mode = PipelineOptions(list(beam_args)).view_as(DirectOptions).direct_running_mode
    if mode != "in_memory":
        _log.warning(
            f"with --direct_running_mode {mode}, Beam listens on all network interfaces and holds "
            "every event in memory. Without it, a batch uses all cores where that pays."
        )
    return mode == "in_memory"


def run_on(
    runner: str | PipelineRunner, build: Callable[[Pipeline], None], beam_args: list[str]
) -> PipelineResult:
    """Build the job, run it on a Beam runner, and return its result when it has ended."""
    try:
        pipeline = Pipeline(runner, PipelineOptions(beam_args))
    except (ValueError, ImportError) as error:
        raise InputError(f"Beam cannot start this runner: {error}") from None
    build(pipeline)
    with _users_faults():
        result = pipeline.run()
        state = result.wait_until_finish()
    if state != "DONE":
        raise RuntimeError(f"the job ended as {state}")
    return result


@contextmanager
def _users_faults() -> Generator[None]:
    """Raise a fault or a Ctrl-C as it was: Beam adds to its text, or passes on only the text."""
    try:
        yield
    except Exception as error:
        text = f"{type(error).__name__}: {error}"
        if "KeyboardInterrupt [while running" in text:
            raise KeyboardInterrupt from None
        found = find_fault(text)
        if not found:
            raise
        raise InputError(found.message) from None
