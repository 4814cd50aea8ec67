"""An event log, from a file in any format or from a DataFrame."""

import logging
import os
import re
from collections.abc import Iterator
from typing import Any, cast
from urllib.parse import unquote

from ....schemas.event import Event
from ....schemas.records import RejectedRecord
from ...files import File, Opener
from ...kinds import MODELS, kind_of
from ...text import Text
from ..advice.reading import doubts_about
from ..log import Log
from ..options import LogOptions
from ..table import Table, with_constants, with_inner_fields
from .binary import open_avro, open_parquet
from .delimited import open_csv
from .objects import open_json
from .ocel import flatten_table, type_columns
from .ocel_forms import is_ocel, open_ocel, open_sqlite
from .xes import open_xes

_log = logging.getLogger(__name__)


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
    log = open_log(source, options, opener=opener)
    yield from log.events(rank)
    for warning in doubts_about(log).values():
        _log.warning(warning)


def open_log(
    source: str | os.PathLike[str] | Any,
    options: LogOptions | None = None,
    *,
    opener: Opener | None = None,
) -> Log:
    options = options or LogOptions()
    if isinstance(source, str | os.PathLike):
        file = File(os.fspath(cast(str, source)), opener)
        table = with_constants(_open_file(file, options), _partitions(file.name))
    else:
        from .frames import open_frame

        file = File("DataFrame")
        table = with_inner_fields(open_frame(source))
    if not table.prescribed and options.case_column is None and type_columns(table.header):
        table = flatten_table(file, table, options)
    if options.object_type is not None and not table.kind.startswith("OCEL"):
        raise file.fault("--object-type is given, but this is no OCEL 2.0 log. Leave it out.")
    if options.classifier is not None and table.kind != "XES":
        raise file.fault("only XES logs have classifiers. Use --activity-column 'A+B' instead.")
    return Log(file.name, table, options)


def _open_file(file: File, options: LogOptions) -> Table:
    kind = kind_of(file, options.encoding, options.activities)
    if kind in MODELS.values():
        raise file.fault(f"this is a model ({kind}), not a log. Give the model first, then logs.")
    if kind == "xlsx":
        from .workbooks import open_workbook

        return with_inner_fields(open_workbook(file, options))
    if kind == "Parquet":
        return with_inner_fields(open_parquet(file))
    if kind in ("Avro", "SQLite"):
        return (open_avro if kind == "Avro" else open_sqlite)(file, options)
    text = Text(file, options.encoding, options.activities, lenient=True)
    if kind == "CSV":
        return with_inner_fields(open_csv(text, options))
    if is_ocel(file, kind, options):
        return open_ocel(text, kind, options)
    return open_xes(text, options) if kind == "XES" else open_json(text, options, kind)


def _partitions(path: str) -> dict[str, str | None]:
    """The columns that Hive and Spark keep in the names of folders, as in region=EU/part-0."""
    folders = re.split(r"[/\\]", path)[:-1]
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder[1:])
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}
