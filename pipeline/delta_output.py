"""The launcher's part in Delta tables: it makes them, and commits whole files of records."""

import os
import tempfile
import uuid
from collections.abc import Collection, Mapping, Sequence
from hashlib import blake2b

from ..formats.records import sql
from ..formats.records.files import write_records
from ..results.folder import ResultsFolder
from ..results.publishing import Publication
from ..schemas.records import ALL_TABLES, Table
from ..services import storage
from ..services.delta.table import Actions, Delta

_TAKEN_IN = "alignstream-files"
"""An application whose version is a digest of the names of the plain files last taken in."""


class DeltaOutput:
    def __init__(self, folder: str, job: str) -> None:
        self._folder, self._application = folder, f"alignstream-batch-{job}"
        self._tables: dict[Table, Delta] = {table: Delta(folder, table) for table in ALL_TABLES}

    def committed(self) -> set[Table]:
        """The tables that have this batch's records, which another launcher may have committed."""
        tables = ResultsFolder(self._folder, may_be_empty=True).delta
        return {t for t in tables if Delta(self._folder, t).version_of(self._application)}

    def write(self, staging: str, names: Collection[str]) -> dict[Table, Actions]:
        """From a batch's Parquet files. Readers see nothing of this until `commit`."""
        written: dict[Table, Actions] = {}
        for name, table in self._tables.items():
            own = [storage.join(staging, n) for n in sorted(names) if n.startswith(f"{name}/")]
            parts = sql.in_parts(own)
            written[name] = [each for part in parts for each in table.write_parts("parquet", part)]
        return written

    def create(self, tables: Collection[Table]) -> None:
        """With the records of earlier runs to plain files, which are then deleted."""
        folder = ResultsFolder(self._folder, may_be_empty=True)
        for name, table in self._tables.items():
            if name in tables or folder.files[name]:
                table.create()
                self._take_in(folder, table)

    def commit(self, written: Mapping[Table, Actions], tables: Collection[Table]) -> None:
        # A case record needs no other record, so what an interruption leaves is still true.
        for name in sorted(tables, key=lambda name: name != "cases"):
            self._tables[name].commit(written[name], self._application)

    def _take_in(self, folder: ResultsFolder, table: Delta) -> None:
        for names in sql.in_parts(folder.files[table.table]):
            # After a crash, the same names come first again, and are not committed twice.
            version = int.from_bytes(blake2b("/".join(names).encode(), digest_size=7).digest())
            table.commit(_written(folder, table, names), _TAKEN_IN, version)
            old = [f"{table.table}/{name}" for name in names]
            Publication(self._folder, uuid.uuid4().hex).replace(old, {})


def _written(folder: ResultsFolder, table: Delta, names: Sequence[str]) -> Actions:
    """By way of the careful reader, since the files are deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="alignstream-") as scratch:
        paths = [os.path.join(scratch, name) for name in names]
        for name, path in zip(names, paths, strict=True):
            with open(path, "wb") as copy:
                write_records(copy, table.table, "parquet", folder.read(table.table, [name]))
        return table.write_parts("parquet", paths)
