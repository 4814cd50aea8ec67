"""The steps between Arrow, which holds text, and NumPy, which computes with numbers."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An Arrow array. The type of a log's column is known only when it is read."""

Numbers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# Their stubs choose an overload by the type of an array, and so cannot be used with `Array`.
compute: Any = pyarrow.compute
arrow: Any = pa


def with_nulls(values: NDArray[Any], is_null: Mask) -> Array:
    return arrow.array(values, mask=is_null)


def picked(values: Array, places: Numbers) -> Array:
    """As `take`, with null for a negative place, and without copying the values."""
    return arrow.DictionaryArray.from_arrays(
        with_nulls(places.astype(np.int32), places < 0), values
    )


def numbers(array: Array) -> Numbers:
    """The array must have no nulls."""
    return np.asarray(array.to_numpy(), np.int64)


def mask(array: Array) -> Mask:
    """Null counts as false."""
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def matches(texts: Array, pattern: str) -> Mask:
    """Which texts are of a pattern as a whole. The syntax is RE2's."""
    return mask(compute.match_substring_regex(texts, f"^(?:{pattern})$"))


def listed(texts: Array) -> list[Any]:
    """As `to_pylist`, which is several times slower."""
    return texts.to_numpy(zero_copy_only=False).tolist()


def encode(array: Array) -> tuple[Numbers, Array]:
    """Each row's place among the distinct values, and those values. Null is one like any other.

    They come as they first appear, unless the array has a dictionary. That may hold a value twice.
    """
    if not pa.types.is_dictionary(array.type):
        encoded = array.dictionary_encode("encode")
        return numbers(encoded.indices), encoded.dictionary
    values, places = array.dictionary, array.indices
    if 8 * len(places) < len(values):  # What follows takes time for each value.
        codes, some = encode(places)
        return codes, values.take(some)
    codes = numbers(places.cast(pa.int64()).fill_null(len(values)) if places.null_count else places)
    is_used = np.zeros(len(values) + 1, bool)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    if len(used) == len(values) and not is_used[-1]:
        return codes, values
    return (is_used.cumsum() - 1)[codes], values.take(with_nulls(used, used == len(values)))


def first_rows(codes: Numbers, count: int) -> Numbers:
    """For each of so many codes, the first row that has it."""
    first = np.full(count, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def bounds_of(lengths: Numbers | Mask) -> Numbers:
    """Where each of some consecutive runs begins, and where the last ends."""
    return np.concatenate([[0], lengths.cumsum()])


def spans(starts: Numbers, lengths: Numbers) -> Numbers:
    """The numbers of several ranges, end to end."""
    bounds = bounds_of(lengths)
    return np.arange(int(bounds[-1])) + (starts - bounds[:-1]).repeat(lengths)


def cuts(weights: Numbers, most: int) -> list[tuple[int, int]]:
    """Consecutive ranges of rows, each of which weighs about so much, or is a single row."""
    ends = np.flatnonzero(np.diff(bounds_of(weights)[:-1] // most, append=-1)) + 1
    return list(zip([0, *ends.tolist()], ends.tolist(), strict=False))


def pieces(data: bytes, bounds: Numbers, kind: pa.DataType) -> Array:
    """The bytes between each bound and the next, as an array of this kind, without a copy."""
    buffers: Any = [None, pa.py_buffer(bounds.astype(np.int32).data), pa.py_buffer(data)]
    return arrow.Array.from_buffers(kind, len(bounds) - 1, buffers)


def as_one_buffer(texts: Array) -> pa.Buffer:
    """The bytes of all texts, end to end. None may be null."""
    _, offsets, data = texts.buffers()
    is_large = texts.type in (pa.large_string(), pa.large_binary())
    bounds = np.frombuffer(offsets, np.int64 if is_large else np.int32)[texts.offset :]
    return data[int(bounds[0]) : int(bounds[len(texts)])]


def keep_freed_memory() -> None:
    """glibc gives freed blocks back to the system, and their pages must then be mapped anew for
    each block of rows. Once it has freed a large block, it keeps smaller ones: see mallopt(3)."""
    np.empty(30 << 20, np.uint8)
