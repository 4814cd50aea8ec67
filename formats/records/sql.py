"""Files of records as queries for DuckDB, which reads JSON Lines and Parquet by itself."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from ...schemas.records import Table, avro_schema, plain_type

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

T = TypeVar("T")

QUERIED = ("jsonl", "parquet")

_AT_ONCE = 1000

MOVES = "STRUCT(kind VARCHAR, activity VARCHAR, transition VARCHAR)[]"
_TYPES = {
    "string": "VARCHAR",
    "long": "BIGINT",
    "double": "DOUBLE",
    "boolean": "BOOLEAN",
    "timestamp-micros": "TIMESTAMPTZ",
    "array": MOVES,
    "map": "MAP(VARCHAR, VARCHAR)",
}
_FAULTS = {
    "TIMESTAMPTZ": "NOT suffix({0}, 'Z') AND {0}[-6] NOT IN ('+', '-')",
    "BIGINT": "contains({0}, '.')",
}
"""In JSON, DuckDB would take a time without a zone as UTC, and round a fraction."""
_THREADS = min(os.cpu_count() or 1, 4)
MEGABYTES = 160 * max(_THREADS, 2)


def connect(scratch: str, *, stores: bool = True) -> "DuckDBPyConnection":
    """Into that folder goes what does not fit DuckDB's memory, and the tables that it `stores`."""
    import duckdb

    connection = duckdb.connect(
        os.path.join(scratch, "results.duckdb") if stores else ":memory:",
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "threads": _THREADS,
            # DuckDB fills its memory with tables, if it has any. Else it takes what it needs.
            "memory_limit": f"{MEGABYTES if stores else 2000}MB",
            "temp_directory": os.path.join(scratch, "spill"),
            "preserve_insertion_order": False,  # It makes loading three times as slow.
            "enable_external_file_cache": False,
        },
    )
    connection.execute(
        "SET GLOBAL TimeZone = 'UTC'; SET enable_progress_bar = false; "
        "PRAGMA disable_checkpoint_on_shutdown"
    )
    return connection


def column_types(table: Table) -> dict[str, str]:
    return {f["name"]: _TYPES[plain_type(f["type"])[0]] for f in avro_schema(table)["fields"]}


def no_records(table: Table) -> str:
    columns = (f'NULL::{kind} AS "{name}"' for name, kind in column_types(table).items())
    return f"SELECT {', '.join(columns)} WHERE false"


def records_in(table: Table, format: str, paths: Sequence[str], *extra: str) -> str:
    """The table's fields, and the `extra` columns, such as `file_index`: a file's place in `paths`.

    Records from before a field was added have null there.
    """
    files = f"{literals(map(glob.escape, paths))}, hive_partitioning = false"
    types, more = column_types(table), "".join(f", {name}" for name in extra)
    if format == "parquet":
        source = f"read_parquet({files}, union_by_name = true)"
        hidden = "".join(f", {name}" for name in extra if name.startswith("file_"))
        source = f"(SELECT *{hidden} FROM {source} UNION ALL BY NAME {no_records(table)})"
        columns = (f'"{name}"::{kind} AS "{name}"' for name, kind in types.items())
    else:
        given = (
            f"\"{n}\": '{'VARCHAR' if kind in _FAULTS else kind}'" for n, kind in types.items()
        )
        source = f"read_ndjson({files}, columns = {{{', '.join(given)}}})"
        columns = (_strictly(f'"{name}"', kind) for name, kind in types.items())
    return f"SELECT {', '.join(columns)}{more} FROM {source}"


def in_parts(files: Sequence[T]) -> Iterator[Sequence[T]]:
    """As many as one query is to read. DuckDB holds the footers of them all."""
    return (files[start : start + _AT_ONCE] for start in range(0, len(files), _AT_ONCE))


def literal(text: str) -> str:
    """A command line can hold bytes that are no text. No record has those."""
    quoted = text.encode(errors="backslashreplace").decode().replace("'", "''")
    return "('{}')".format(quoted.replace("\0", "' || chr(0) || '"))


def literals(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]::VARCHAR[]"


def _strictly(column: str, kind: str) -> str:
    if kind not in _FAULTS:
        return column
    return f"if({_FAULTS[kind].format(column)}, error('misread'), {column})::{kind} AS {column}"
