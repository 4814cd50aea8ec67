"""A table, from a file in any format or from a DataFrame."""

import re
from typing import TYPE_CHECKING
from urllib.parse import unquote

from ...files import File
from ...kinds import MODELS, kind_of
from ...text import Text
from ..options import LogOptions
from ..table import Table, with_constants, with_inner_fields
from .binary import open_avro, open_parquet
from .delimited import open_csv
from .objects import open_json
from .ocel import flatten_table, type_columns
from .ocel_forms import is_ocel, open_ocel, open_sqlite
from .xes import open_xes

if TYPE_CHECKING:
    from pandas import DataFrame


def open_table(file: File, options: LogOptions, frame: "DataFrame | None" = None) -> Table:
    """With a `frame`, the file only gives its name."""
    if frame is None:
        table = with_constants(_open_file(file, options), _partitions(file.name))
    else:
        from .frames import open_frame

        table = with_inner_fields(open_frame(frame))
    _warn_of_idle_options(table, options)
    if not table.prescribed and options.case_column is None and type_columns(table.header):
        table = flatten_table(file, table, options)
    if options.object_type is not None and not table.kind.startswith("OCEL"):
        raise file.fault("--object-type is given, but this is no OCEL log. Leave it out.")
    if options.classifier is not None and table.kind != "XES":
        raise file.fault("only XES logs have classifiers. Use --activity-column 'A+B' instead.")
    return table


def _warn_of_idle_options(table: Table, options: LogOptions) -> None:
    for option, given, applies in (
        ("--separator", options.separator, table.kind.startswith("CSV")),
        ("--sheet", options.sheet, table.kind.startswith("xlsx")),
        ("--encoding", options.encoding, table.text is not None),
    ):
        if given is not None and not applies:
            table.doubts[option] = f"{option} has no effect on this log, which is {table.kind}."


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
