"""Reading models and event logs."""

from .logs.options import LogOptions
from .logs.readers.any_format import read_log
from .models.reader import read_model

__all__ = ["LogOptions", "read_log", "read_model"]
