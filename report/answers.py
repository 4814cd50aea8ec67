"""The rows of a user's own query as a table for a terminal, as CSV or as JSON."""

import csv
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TextIO

import duckdb

from ..alignment.errors import InputError
from ..formats.records.csv_file import guarded
from ..results.database import Database, Row
from ..results.views import VIEWS
from .table import table_lines

_AS_DATA = {
    "TIMESTAMP WITH TIME ZONE": (
        "replace(strftime(timezone('UTC', #{0}), '%Y-%m-%dT%H:%M:%S.%fZ'), '.000000', '')"
    ),
    **dict.fromkeys(("FLOAT", "DOUBLE"), "if(isfinite(#{0}), #{0}, NULL)"),
}
"""Times as in records, and no number that JSON lacks."""
_RECEIPTS = (["Success"], ["Count"])
_NUMBERS = ("INT", "FLOAT", "DOUBLE", "DECIMAL")


def answer(
    database: Database, text: str, format: str, stream: TextIO, harmless: Callable[[str], str]
) -> None:
    """Run the statements, and write what each of them gives."""
    try:
        with database.faults():
            for statement in database.connection.extract_statements(text):
                query = _bare(statement.query)
                if statement.type == duckdb.StatementType.EXPLAIN:
                    for *_, plan in database.rows(query):
                        print(*map(harmless, plan.splitlines()), sep="\n", file=stream)
                    continue
                relation: Any = database.connection.sql(query)
                # SET, CREATE and the like are done by now, and only say so.
                is_query = statement.type == duckdb.StatementType.SELECT
                if relation is not None and (is_query or relation.columns not in _RECEIPTS):
                    _write(database, relation, format, stream, harmless)
    except (duckdb.Error, UnicodeError, TypeError) as error:
        # DuckDB would suggest a table that is no part of the interface.
        if (said := str(error)).startswith("Catalog Error: Table") and "not exist" in said:
            said = f"{said.splitlines()[0]} The views are {', '.join(VIEWS)}."
        raise InputError("\n".join(map(harmless, said.splitlines()))) from None


def is_ended(text: str) -> bool:
    """Whether its last word is a semicolon, whatever comments follow."""
    return _bare(text) != text


def _bare(query: str) -> str:
    data, tokens = query.encode(), duckdb.tokenize(query)
    places = [place for place, kind in tokens if kind != duckdb.token_type.comment]
    return data[: places[-1]].decode() if places and data[places[-1] :][:1] == b";" else query


def _write(
    database: Database, relation: Any, format: str, stream: TextIO, harmless: Callable[[str], str]
) -> None:
    names: list[str] = relation.columns
    kinds = [str(kind) for kind in relation.types]
    if format != "table":
        quoted = (name.replace('"', '""') for name in names)
        columns = enumerate(zip(kinds, quoted, strict=True), 1)
        plain = (
            _AS_DATA.get(kind, "#{0}").format(n) + f' AS "{name}"' for n, (kind, name) in columns
        )
        relation = relation.project(", ".join(plain))
    if format == "json":
        whole = relation.set_alias("alignstream_row").project("to_json(alignstream_row)")
        lines = _rows(database, whole)
        stream.write("[")
        for n, (line,) in enumerate(lines):
            stream.write(f"{',' * bool(n)}\n{line}")
        stream.write("\n]\n")
        return
    are_nested = [kind.endswith("]") or kind.startswith(("STRUCT", "MAP")) for kind in kinds]
    are_numbers = [
        any(word in kind for word in _NUMBERS) and kind != "INTERVAL" and not nested
        for kind, nested in zip(kinds, are_nested, strict=True)
    ]
    cells = (f"{'to_json' * nested}(#{n})::VARCHAR" for n, nested in enumerate(are_nested, 1))
    texts = _rows(database, relation.project(", ".join(cells)))
    rows = ([cell or "" for cell in row] for row in texts)
    if format == "csv":
        pairs = (zip(row, are_numbers, strict=True) for row in rows)
        safe = ([cell if is_number else guarded(cell) for cell, is_number in row] for row in pairs)
        csv.writer(stream).writerows(chain([list(map(guarded, names))], safe))
    else:
        shown = (list(map(harmless, row)) for row in rows)
        for line in table_lines(list(map(harmless, names)), shown, are_numbers):
            print(line, file=stream)


def _rows(database: Database, relation: Any) -> Iterator[Row]:
    """On the connection that has the user's temporary tables."""
    result = database.connection.execute(relation.sql_query())
    return chain.from_iterable(iter(lambda: result.fetchmany(4096), []))
