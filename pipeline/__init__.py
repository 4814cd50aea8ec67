"""The job: typed settings in, a running pipeline out."""

from ..results.pm4py_shape import to_pm4py
from ..results.summary import Summary
from .notebook import align, load_results
from .run import run_job
from .settings import JobSettings

__all__ = ["JobSettings", "Summary", "align", "load_results", "run_job", "to_pm4py"]
