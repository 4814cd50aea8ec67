"""A column of times. Arrow reads the commonest spellings, and `Times` each other distinct value."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa

from ....schemas.arrays import Array, Mask, Numbers, arrow, matches, numbers
from ....schemas.event import from_micros, is_placeholder, to_micros
from ....schemas.trace import NO_TIME
from ..times.parsing import Times
from .block import Distinct, is_text

_DAY = 86_400_000_000
# Outside these years, a time may be a placeholder or, as a number, have another unit.
_FIRST, _FIRST_NUMBER, _END = (
    int(np.datetime64(y, "us").view("i8")) for y in ("1971", "1991", "2099")
)

_ISO = r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?"
_ZONE = r"(?:Z|[+-]\d\d:\d\d)"
_NANOS = {"epoch-s": 10**9, "epoch-ms": 10**6, "epoch-us": 1000, "epoch-ns": 1}


def read_times(times: Times, column: Distinct) -> Numbers:
    """Each distinct value in microseconds, or NO_TIME if its rows must be read one by one.

    `times` learns of the others what it would from reading each of their rows.
    """
    micros = np.full(len(column), NO_TIME)
    for places, moments, is_zoned in _spelled_plainly(times, column.array):
        usual = (moments > -_END) & (moments < _END - _DAY)
        if not is_zoned:
            moments = _in_utc(moments, times.zone)
            usual &= moments != NO_TIME
        micros[places[usual]] = moments[usual]
        if usual.any():
            times.zoned |= is_zoned
            times.zoneless |= not is_zoned
    others = np.flatnonzero(micros == NO_TIME)
    read = times.read_unremarkable(column.values(others), column.counts()[others].tolist())
    micros[others] = [NO_TIME if time is None else to_micros(time) for time in read]
    return micros


def is_unusual(micros: Numbers) -> Mask:
    return (micros < _FIRST) | (micros >= _END)


def placeholders(micros: Numbers) -> Mask:
    """Which of some times `is_placeholder`."""
    found = np.zeros(len(micros), bool)
    odd = np.flatnonzero(is_unusual(micros) & (micros != NO_TIME))
    found[odd] = [is_placeholder(from_micros(time)) for time in micros[odd].tolist()]
    return found


def _spelled_plainly(times: Times, array: Array) -> list[tuple[Numbers, Numbers, bool]]:
    """The places of some values, their microseconds, and whether those are in UTC or local."""
    kind = array.type
    if pa.types.is_timestamp(kind):
        # Before 1970, the readers differ in which way they round nanoseconds.
        counts = numbers(array.cast(pa.int64()).fill_null(-1))
        places = np.flatnonzero(counts >= 0)
        micros = _scaled(counts[places], _NANOS[f"epoch-{kind.unit}"])
        return [(places, micros, kind.tz is not None)]
    if times.name in _NANOS and (is_text(kind) or pa.types.is_integer(kind)):
        return [(*_from_epoch(array.cast(pa.string()), _NANOS[times.name]), True)]
    found: list[tuple[Numbers, Numbers, bool]] = []
    for zone in (_ZONE, "") if is_text(kind) and times.takes_iso else ():
        places = np.flatnonzero(matches(array, _ISO + zone))
        try:
            moments = array.take(places).cast(arrow.timestamp("ns", "UTC" if zone else None))
        except pa.ArrowInvalid:  # Such as 30 February. Arrow does not say which value it is.
            continue
        found.append((places, numbers(moments.cast(pa.int64())) // 1000, bool(zone)))
        if len(places) == len(array):
            break
    return found


def _from_epoch(digits: Array, nanos: int) -> tuple[Numbers, Numbers]:
    places = np.flatnonzero(matches(digits, r"[1-3]?\d{9,18}"))
    micros = _scaled(numbers(digits.take(places).cast(pa.int64())), nanos)
    return places, np.where(micros >= _FIRST_NUMBER, micros, NO_TIME)


def _scaled(counts: Numbers, nanos: int) -> Numbers:
    """In microseconds, from a unit of so many nanoseconds."""
    return counts.clip(0, _END * 1000 // nanos) * nanos // 1000


def _in_utc(local: Numbers, zone: tzinfo) -> Numbers:
    """NO_TIME for the days on which clocks change."""
    days, codes = np.unique(local.clip(-_END, _END) // _DAY, return_inverse=True)
    found = [_offsets_on(day, zone) for day in days.tolist()]
    is_steady: Mask = np.array([len(offsets) == 1 for offsets in found], bool)
    offsets: Numbers = np.array([min(offsets) for offsets in found], np.int64)
    return np.where(is_steady[codes], local - offsets[codes], NO_TIME)


def _offsets_on(day: int, zone: tzinfo) -> set[int]:
    midnights = (datetime(1970, 1, 1) + timedelta(day + n) for n in (0, 1))
    offsets = (zone.utcoffset(time.replace(fold=fold)) for time in midnights for fold in (0, 1))
    return {(offset or timedelta()) // timedelta(microseconds=1) for offset in offsets}
