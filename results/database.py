"""A temporary DuckDB database of a run's records. It lies on disk, in $TMPDIR.

Its tables have the fields of the records, but for these:

| Column | Holds |
|---|---|
| `key` | A number for the case, by which tables are joined. |
| `moves` | A digest of the list, which the table `move_lists` has once. |
| `written` | Higher for a record that was written later. Within a file of JSON, `rowid` tells. |
| `reading` | How often the folder had been read when the record came. |
| `part` | How often records had been added before. |
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import orjson

from ..alignment.errors import InputError
from ..formats.records import sql
from ..schemas.event import to_micros
from ..schemas.records import ALL_TABLES, Table, avro_schema, plain_type

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

T = TypeVar("T")

Row: TypeAlias = tuple[Any, ...]

STORED: Mapping[Table, str] = {
    "alignments": "steps",
    "cases": "closings",
    "rejected": "refusals",
    "violations": "verdicts",
}
"""The tables' own names are left for the views that users query."""

_CASE = ("case_id", "opened_at", "process")
_FIRST, _LAST = (to_micros(time.replace(tzinfo=UTC)) for time in (datetime.min, datetime.max))
_IS_MOVE = """m.kind IN ('sync', 'log', 'model', 'silent')
    AND (m.activity IS NOT NULL OR m.kind = 'silent')
    AND (m.transition IS NULL) = (m.kind = 'log')"""


def digest(*columns: str) -> str:
    """128 bits that stand for the values. DuckDB's `hash` collides on ordinary text."""
    exact = ", ".join(f"{column}, 'ASC NULLS LAST'" for column in columns)
    return f"md5_number(create_sort_key({exact}))"


_MOVES = f"({digest('moves')} >> 64)::UBIGINT"


class Refused(Exception):
    """DuckDB cannot read a file, or one of its records breaks the schema."""


class Database:
    """One thread at a time may use it."""

    def __init__(self) -> None:
        self.scratch = tempfile.mkdtemp(prefix="alignstream-")
        self.connection = sql.connect(self.scratch)
        self.close = weakref.finalize(self, _close, self.connection, self.scratch)
        self.reading, self._parts = 1, 0
        self._megabytes, self._is_within = sql.MEGABYTES, False
        tables = (
            f"CREATE TABLE {STORED[table]} AS "
            + self._stored(table, f"FROM ({sql.no_records(table)}), (SELECT 0::BIGINT AS written)")
            for table in ALL_TABLES
        )
        self.run(*tables, f"CREATE TABLE move_lists (hash UBIGINT, moves {sql.MOVES})")

    def run(self, *statements: str) -> None:
        """All of them, or none."""
        self._whole(lambda: self.rows(";".join(statements)))

    def rows(self, query: str) -> list[Row]:
        if self._is_within:
            return self.connection.execute(query).fetchall()
        return self._with_memory(lambda: self.connection.execute(query).fetchall())

    def value(self, query: str) -> Any:
        """The first column of the first row, if there is one."""
        return next((row[0] for row in self.rows(query)), None)

    def dicts(self, query: str) -> list[Any]:
        rows = self.rows(query)
        names = [column[0] for column in self.connection.description]
        return [dict(zip(names, row, strict=True)) for row in rows]

    def batches(self, query: str, size: int = 4096) -> Iterator[list[Row]]:
        """For a result that may be large. Other queries can be made while it is read."""
        with self.faults(), self.connection.cursor() as cursor:
            rows = self._with_memory(lambda: cursor.execute(query).fetchmany(size))
            while rows:
                yield rows
                rows = cursor.fetchmany(size)

    def stream(self, query: str) -> Iterator[Row]:
        return chain.from_iterable(self.batches(query))

    def insert(self, table: str, rows: Iterable[Mapping[str, object]]) -> None:
        """By way of a file, which is far quicker than parameters are."""
        path, longest = os.path.join(self.scratch, "rows.jsonl"), 0
        with self.faults(), open(path, "wb") as file:
            for row in rows:
                longest = max(longest, file.write(orjson.dumps(row) + b"\n"))
        if longest:
            types = (f"\"{n}\": '{kind}'" for n, kind, *_ in self.rows(f"DESCRIBE {table}"))
            options = f"columns = {{{', '.join(types)}}}, maximum_object_size = {longest + 2**20}"
            self.run(f"INSERT INTO {table} FROM read_ndjson({sql.literal(path)}, {options})")
        os.remove(path)

    def add(self, table: Table, records: str) -> int:
        """Add the records of a query that also has `written`. Returns their number."""
        added = self.value(f"INSERT INTO {STORED[table]} {self._stored(table, records)}")
        # Lists are slow to compare, so the new ones are looked for only in one case each.
        having = f"""
            CREATE OR REPLACE TABLE having_moves AS SELECT min(case_id) FROM {STORED[table]}
            WHERE part = {self._parts} AND moves NOT IN (SELECT hash FROM move_lists)
            GROUP BY moves"""
        if "moves" in sql.column_types(table) and self.value(having):
            are_moves = f"len([m FOR m IN moves IF {_IS_MOVE}]) = len(moves)"
            self.rows(f"""
                INSERT INTO move_lists SELECT {_MOVES} AS own,
                    if({are_moves}, moves, error('no move'))
                FROM (
                    SELECT DISTINCT moves FROM ({records})
                    WHERE case_id IN (FROM having_moves)
                ) WHERE own NOT IN (SELECT hash FROM move_lists)""")
        self._parts += 1
        return added

    @property
    def is_touched(self) -> str:
        """A condition: whether the case with this `key` got records in the present reading."""
        return "true" if self.reading == 1 else "key IN (FROM touched)"

    def load(self, action: Callable[[], object], *, in_order: bool) -> None:
        """A transaction that reads users' files. With `in_order`, `rowid` follows their rows."""
        import duckdb

        self.rows(f"SET preserve_insertion_order = {in_order}")
        try:
            self._whole(action)
        except (duckdb.Error, UnicodeError) as error:
            raise Refused(str(error)) from None
        finally:
            with suppress(duckdb.Error):
                self.connection.execute("SET preserve_insertion_order = false")

    def _whole(self, action: Callable[[], object]) -> None:
        import duckdb

        def attempt() -> None:
            self._is_within = True
            try:
                self.rows("BEGIN")
                action()
                self.rows("COMMIT")
            except BaseException:
                with suppress(duckdb.Error):
                    self.rows("ROLLBACK")
                raise
            finally:
                self._is_within = False

        self._with_memory(attempt)

    def _with_memory(self, attempt: Callable[[], T]) -> T:
        """DuckDB holds 2,048 records at once, whatever their size. So long cases need more."""
        import duckdb
        import psutil

        with self.faults():
            while True:
                try:
                    return attempt()
                except duckdb.OutOfMemoryException as error:
                    is_last = 4e6 * self._megabytes > psutil.virtual_memory().total
                    if is_last or "temp_dir" in str(error):
                        raise
                self._megabytes *= 2
                self.connection.execute(f"SET memory_limit = '{self._megabytes}MB'")

    @contextmanager
    def faults(self) -> Generator[None]:
        import duckdb

        try:
            yield
        except RuntimeError as error:
            if "interrupted" in str(error):
                raise KeyboardInterrupt from None
            raise
        except (duckdb.Error, OSError) as error:
            if isinstance(error, duckdb.OutOfMemoryException) and "temp_dir" not in str(error):
                raise InputError(
                    f"DuckDB has run out of its memory ({str(error).splitlines()[0]}). Read fewer "
                    "cases with --since or --until. In `sql`, SET memory_limit = '4GB' first."
                ) from None
            if "No space left" not in str(error) and "max_temp_directory_size" not in str(error):
                raise
            raise InputError(
                f"there is no room in {os.path.dirname(self.scratch)} to read these results. Set "
                "TMPDIR to a folder on a larger disk, or read fewer cases with --since."
            ) from None

    def _stored(self, table: Table, records: str) -> str:
        case = digest("source", "raw") if table == "rejected" else digest(*_CASE)
        columns = f"* REPLACE ({_MOVES} AS moves)" if "moves" in sql.column_types(table) else "*"
        key = f"if({_is_valid(table)}, {case}, error('no record'))"
        when = f"{self.reading} AS reading, {self._parts} AS part"
        return f"SELECT {columns}, {key} AS key, {when} FROM ({records})"


def _is_valid(table: Table) -> str:
    tests = ["position >= 1 AND kept >= 0"] if table == "alignments" else []
    for field in avro_schema(table)["fields"]:
        name, (kind, nullable) = f'"{field["name"]}"', plain_type(field["type"])
        if kind == "timestamp-micros":
            tests.append(f"({name} IS NULL OR epoch_us({name}) BETWEEN {_FIRST} AND {_LAST})")
        elif kind == "map":
            tests.append(f"({name} IS NULL OR list_position(map_values({name}), NULL) IS NULL)")
        elif not nullable:
            tests.append(f"{name} IS NOT NULL")
    return " AND ".join(tests)


def _close(connection: "DuckDBPyConnection", scratch: str) -> None:
    connection.close()
    shutil.rmtree(scratch, ignore_errors=True)


def numbers(values: Sequence[int]) -> str:
    """A query that gives each `number` with its `rank`."""
    return f"FROM unnest('{list(values)}'::BIGINT[]) WITH ORDINALITY AS t(number, rank)"
