"""Running a job from a program."""

from collections import Counter

from ..results.summary import Summary, summarise
from .settings import JobSettings


def run_job(settings: JobSettings) -> Summary:
    """Run what `alignstream run` runs, and wait until it ends.

    Warnings and notices go to the logger `alignstream`. In the main thread, SIGINT or SIGTERM
    stops a stream cleanly.

    Args:
        settings: The model, the source, the sinks and the runner.

    Returns:
        The totals of the run. `load_results` reads its records. They are 0 with `detach`.

    Raises:
        InputError: A fault in the settings, the model or the logs.
    """
    from .launch import Launch  # Beam takes seconds to import.

    return Launch(settings).run() or summarise(Counter(), None)
