"""The files of an output folder go into the database, each of them once."""

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from ..alignment.errors import InputError
from ..formats.records import sql
from ..formats.records.files import write_records
from ..schemas.records import ALL_TABLES, Table
from ..services import storage
from .database import STORED, Database, Refused
from .folder import ResultsFolder

_STREAM_BYTES = 1 << 27


class Loader:
    """It takes the records that pass `wanted`, a condition in SQL."""

    def __init__(self, database: Database, wanted: str = "true") -> None:
        self._database, self._wanted = database, wanted
        self._copies = tempfile.mkdtemp(dir=database.scratch)
        self._read: dict[Table, set[str]] = {table: set() for table in ALL_TABLES}
        self._files = 0
        self._delta_rows = Counter[Table]()
        database.run("CREATE TABLE commits (name VARCHAR, written BIGINT)")

    def keep_to_ids(self, folder: ResultsFolder, condition: str) -> None:
        """From now on, take only the ids of which an event or a closing passes the condition."""
        self._database.run("CREATE TABLE ids (case_id VARCHAR)")
        self.ask(folder, f"INSERT INTO ids SELECT DISTINCT case_id FROM records WHERE {condition}")
        self._wanted = "case_id IN (FROM ids)"

    def ask(self, folder: ResultsFolder, statement: str) -> None:
        """Run it on all events and closings, wanted or not, with some at a time as `records`."""

        def run(records: str) -> None:
            self._database.rows(f"WITH records AS NOT MATERIALIZED ({records}) {statement}")

        for table in ("alignments", "cases"):
            for names in _runs(self._names(folder, table)):
                self._query(folder, table, names, run)

    def load(
        self,
        folder: ResultsFolder,
        tables: Sequence[Table] = ALL_TABLES,
        faults: list[str] | None = None,
    ) -> bool:
        """Whether there were new files. With `faults`, a damaged one is noted there, and waits."""
        before = self._files
        for table in tables:
            read, names = self._read[table], self._names(folder, table)
            read.intersection_update(names)
            new = [name for name in names if name not in read]
            for some in _runs(new):
                self._take(folder, table, some, faults)
            if faults is not None and any(map(_is_delta, new)):
                self._database.run(f"""
                    INSERT INTO commits SELECT DISTINCT '{table}', written FROM {STORED[table]}
                    WHERE reading = {self._database.reading}""")
        shutil.rmtree(self._copies)
        os.mkdir(self._copies)
        return self._files > before

    def lacks_files(self, folder: ResultsFolder) -> bool:
        """Whether plain files that were read have gone."""
        names = ((n for n in self._read[t].difference(folder.files[t])) for t in ALL_TABLES)
        return any(not _is_delta(name) for some in names for name in some)

    def lacks_rows(self, folder: ResultsFolder) -> bool:
        """Whether, after `load`, a Delta table has other rows than were read from it."""
        rows = {table: sum(f.rows for f in files) for table, files in folder.delta.items()}
        return +Counter(rows) != +self._delta_rows

    def _names(self, folder: ResultsFolder, table: Table) -> list[str]:
        return [*folder.files[table], *(file.name for file in folder.delta.get(table, ()))]

    def _take(
        self, folder: ResultsFolder, table: Table, names: list[str], faults: list[str] | None
    ) -> None:
        database, is_delta = self._database, _is_delta(names[0])
        wanted = "true" if table == "rejected" else self._wanted
        if is_delta and database.reading > 1:  # Compaction puts old records into new files.
            wanted += f" AND written NOT IN (SELECT written FROM commits WHERE name = '{table}')"

        added = 0

        def add(records: str) -> None:
            nonlocal added
            added = database.add(table, f"FROM ({records}) WHERE {wanted}")

        try:
            self._query(folder, table, names, add)
        except InputError as error:
            if faults is None:
                raise
            if len(names) == 1:
                faults.append(str(error))
            for name in names if len(names) > 1 else ():
                self._take(folder, table, [name], faults)
        else:
            self._read[table].update(names)
            self._files += len(names)
            self._delta_rows[table] += added * is_delta

    def _query(
        self, folder: ResultsFolder, table: Table, names: list[str], run: Callable[[str], None]
    ) -> None:
        """What DuckDB cannot read goes through the careful reader, which names any fault."""
        format = names[0].rpartition(".")[2]
        is_delta = _is_delta(names[0])

        def attempt(format: str, paths: list[str]) -> None:
            # Plain files are older than any Delta table beside them.
            extra, written = (
                ["file_index"],
                f"({self._files - 2**30} + file_index::BIGINT) * {2**32}",
            )
            if is_delta:
                extra, written = ["written_at"], "epoch_us(written_at)"
            elif format == "parquet":
                extra, written = [*extra, "file_row_number"], f"{written} + file_row_number"
            records = sql.records_in(table, format, paths, *extra)
            query = f"SELECT * EXCLUDE ({', '.join(extra)}), {written} AS written FROM ({records})"
            # That is slow, and only a stream's files, which are small, can have a key twice.
            in_order = format == "jsonl" and max(map(os.path.getsize, paths)) < _STREAM_BYTES
            self._database.load(lambda: run(query), in_order=in_order)

        reason = ""
        if format in sql.QUERIED:
            try:
                paths = [storage.as_local(folder.join(table, name), self._copies) for name in names]
                return attempt(format, paths)
            except (Refused, OSError) as error:
                reason = str(error)
        with tempfile.NamedTemporaryFile(dir=self._copies) as copy, open(copy.name, "wb") as stream:
            write_records(stream, table, "parquet", folder.read(table, names))
            stream.flush()
            try:
                if not is_delta:
                    return attempt("parquet", [copy.name])
            except Refused as error:
                reason = str(error)
        raise InputError(f"cannot read {folder.join(table)}: {reason.splitlines()[0][:300]}")


def _is_delta(name: str) -> bool:
    return "/" in name


def _runs(names: Sequence[str]) -> Iterator[list[str]]:
    """Files that follow each other and that one query can read."""
    for _, run in groupby(names, lambda name: (_is_delta(name), name.rpartition(".")[2])):
        yield from map(list, sql.in_parts(list(run)))
