"""Running a batch in this process, and any job on a runner that Beam can start by its name.

Plain `DirectRunner` would first try to download Prism, so its engines are named here: `FnApiRunner`
for files, and the bundle-based one (live.py) for streams.
"""

from collections.abc import Callable, Generator
from contextlib import contextmanager

from apache_beam import Pipeline
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineResult, PipelineRunner

from ...alignment.errors import InputError
from ..faults import find_fault


def run_batch(build: Callable[[Pipeline], None], beam_args: list[str]) -> PipelineResult:
    # The input is finite, and this engine would fire a stream's timers whatever their time.
    return run_on("FnApiRunner", build, [arg for arg in beam_args if arg != "--streaming"])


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
