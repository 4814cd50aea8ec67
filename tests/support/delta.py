"""Delta tables as another program sees them."""

from collections import Counter

from alignstream.schemas.records import KEYS
from alignstream.services import storage


def rows_of(out, table):
    """By deltalake's own reader."""
    import pyarrow as pa
    from deltalake import DeltaTable, QueryBuilder

    path = f"{out}/{table}"
    options = storage.object_store_options(path)
    if not DeltaTable.is_deltatable(path, options):
        return []
    query = QueryBuilder().register("t", DeltaTable(path, storage_options=options))
    return pa.table(query.execute("SELECT * FROM t").read_all()).to_pylist()


def repeated(out, table):
    counts = Counter(tuple(row[name] for name in KEYS[table]) for row in rows_of(out, table))
    return [key for key, count in counts.items() if count > 1]
