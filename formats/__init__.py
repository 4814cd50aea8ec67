"""Reading models and event logs."""

from .logs.log_set import read_log
from .logs.options import LogOptions
from .models.reader import read_model

__all__ = ["LogOptions", "read_log", "read_model"]
