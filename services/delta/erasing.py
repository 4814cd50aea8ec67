"""Taking records out of a Delta table.

deltalake's own `delete` and `merge` are not used: they write the values that they look for into the
log, and commit each table as soon as it is rewritten.
"""

from collections.abc import Sequence

from ...formats.records import sql
from .. import storage
from .table import Actions, DataFile, Delta


def without(table: Delta, condition: str, scratch: str) -> tuple[int, Actions]:
    """How many records `r` pass a condition in SQL, and what to commit so that they are gone."""
    erased, affected = 0, list[DataFile]()
    with sql.connect(scratch, stores=False) as database:
        for files in sql.in_parts(table.files()):
            found = records_of(table, files, scratch, "file_index")
            query = f"SELECT file_index, count(*) FROM ({found}) r WHERE {condition} GROUP BY 1"
            counts: list[tuple[int, int]] = database.execute(query).fetchall()
            for place, count in counts:
                erased += count
                affected.append(files[place])
    actions = table.removals(affected)
    for files in sql.in_parts(affected):
        found = records_of(table, files, scratch, "written_at")
        actions += table.write(f"FROM ({found}) r WHERE ({condition}) IS NOT true")
    return erased, actions


def records_of(table: Delta, files: Sequence[DataFile], scratch: str, *extra: str) -> str:
    paths = [storage.as_local(storage.join(table.path, file.name), scratch) for file in files]
    return sql.records_in(table.table, "parquet", paths, *extra)
