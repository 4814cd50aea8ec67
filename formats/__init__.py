"""Reading models and event logs."""

from .logs.options import LogOptions
from .logs.reader import read_log
from .models.reader import read_model

__all__ = ["LogOptions", "read_log", "read_model"]
