"""An event log, from a file in any format or from a DataFrame."""

import os
from collections.abc import Iterator
from typing import Any, cast

from ...schemas.event import Event
from ...schemas.records import RejectedRecord
from ..files import File, Opener
from ..kinds import MODELS, kind_of
from ..text import Text
from .delimited import open_csv
from .objects import open_json
from .options import LogOptions
from .rows import Log, Table
from .xes import open_xes


def read_log(
    source: str | os.PathLike[str] | Any,
    options: LogOptions | None = None,
    *,
    opener: Opener | None = None,
    rank: int = 0,
) -> Iterator[Event | RejectedRecord]:
    """Yield the events of a file or a pandas DataFrame, in the order of its rows.

    Args:
        source: The path of a log in any supported format, or a DataFrame.
        options: How to read it. What they leave out is detected.
        opener: Opens a path as a seekable stream of bytes, for files that are not local. It may be
            called several times.
        rank: The log's place among several logs. It orders events with equal times.

    Yields:
        An `Event` per row, or a rejected record (a dict) for a row that cannot be used.

    Raises:
        InputError: The log as a whole cannot be read.
    """
    yield from open_log(source, options, opener=opener).events(rank)


def open_log(
    source: str | os.PathLike[str] | Any,
    options: LogOptions | None = None,
    *,
    opener: Opener | None = None,
) -> Log:
    options = options or LogOptions()
    if isinstance(source, str | os.PathLike):
        file = File(os.fspath(cast(str, source)), opener)
        return Log(file.name, _open_file(file, options), options)
    from .frames import open_frame

    return Log("DataFrame", open_frame(source, options), options)


def _open_file(file: File, options: LogOptions) -> Table:
    kind = kind_of(file, options.encoding, options.activities)
    if kind in MODELS.values():
        raise file.fault(f"this is a model ({kind}), not a log. Give the model first, then logs.")
    if kind == "xlsx":
        from .workbooks import open_workbook

        return open_workbook(file, options)
    if kind in ("Parquet", "Avro"):
        from .binary import open_avro, open_parquet

        return (open_avro if kind == "Avro" else open_parquet)(file, options)
    text = Text(file, options.encoding, options.activities)
    if kind == "XES":
        return open_xes(text, options)
    return open_csv(text, options) if kind == "CSV" else open_json(text, options, kind)
