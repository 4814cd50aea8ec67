"""Records in columns as JSON Lines: the bytes of `encode_record`, with each value encoded once."""

from collections.abc import Iterator, Sequence

import orjson
import pyarrow as pa

from ...schemas.arrays import Array, as_one_buffer, compute, encode
from ...schemas.record_columns import RecordColumns, values_of

_AT_ONCE = 100_000
"""Records plus moves."""


def json_lines(records: RecordColumns) -> Iterator[pa.Buffer]:
    for part in records.parts(_AT_ONCE):
        cells: list[object] = []
        for name in part.columns.column_names:
            cells += b'%b"%b":' % (b"," if cells else b"{", name.encode()), _as_json(part, name)
        pieces = (pa.scalar(c, pa.large_binary()) if isinstance(c, bytes) else c for c in cells)
        ending = (pa.scalar(text, pa.large_binary()) for text in (b"}\n", b""))
        yield as_one_buffer(compute.binary_join_element_wise(*pieces, *ending))


def _as_json(records: RecordColumns, name: str) -> Array | bytes:
    array = records[name]
    if array.null_count == len(array):
        return b"null"
    if name == "moves":
        return _encoded(records.move_records()).take(array)
    if pa.types.is_map(array.type):
        return _encoded(values_of(array))
    if array.type in (pa.int64(), pa.bool_()):
        return array.cast(pa.large_string()).fill_null("null").cast(pa.large_binary())
    codes, distinct = encode(array)
    return _encoded(values_of(distinct)).take(codes)


def _encoded(values: Sequence[object]) -> Array:
    texts = [orjson.dumps(value, option=orjson.OPT_UTC_Z) for value in values]
    return pa.array(texts, pa.large_binary())
