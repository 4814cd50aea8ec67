"""Plain XES traces, split with Arrow. The text is cut before each `<`, and most tags repeat."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ....schemas.arrays import (
    Array,
    Numbers,
    as_one_buffer,
    bounds_of,
    compute,
    encode,
    listed,
    mask,
    matches,
    numbers,
    pieces,
    with_nulls,
)

_ENTITIES = {"lt": "<", "gt": ">", "quot": '"', "apos": "'", "amp": "&"}
_STRING = rf'"(?:[^"<&\x00-\x1f\x{{fffe}}\x{{ffff}}]|&(?:{"|".join(_ENTITIES)});)*"'
_TAG = rf"(?:</?trace>|</?event>|<[a-z]+ key={_STRING} value={_STRING} ?/>)[ \t\n]*"

_OPENING = re.compile(r"[ \t\n]*<trace>")

_FRAMES = "<trace>", "<event>", "</event>", "</trace>"
_TRACE, _EVENT, _EVENT_END, _TRACE_END, _ATTRIBUTE = range(5)
_MAY_FOLLOW = np.zeros((4, 4), bool)
_MAY_FOLLOW[
    [_TRACE, _EVENT, _EVENT_END, _EVENT_END, _TRACE_END],
    [_EVENT, _EVENT_END, _EVENT, _TRACE_END, _TRACE],
] = True


def scan(text: str, line: int, count: int) -> "Scanned | None":
    """The traces in a text that starts on this line, after `count` others.

    It gives None unless the text is well-formed XML that has only traces with events, whose
    attributes are not nested and come before the events.
    """
    if not (opening := _OPENING.match(text)):
        return None
    try:
        data = text.encode()
    except UnicodeEncodeError:
        return None
    starts = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("<"))
    codes, distinct = encode(pieces(data, np.append(starts, len(data)), pa.string()))
    if not matches(distinct, _TAG).all():
        return None
    kinds = np.full(len(distinct), _ATTRIBUTE, np.int8)
    for kind, frame in enumerate(_FRAMES):
        kinds[mask(compute.starts_with(distinct, frame))] = kind
    frames = np.flatnonzero((kinds != _ATTRIBUTE)[codes])
    order = kinds[codes[frames]]
    has_attributes = np.diff(frames, append=len(codes)) > 1
    is_closed = order[-1] == _TRACE_END and not has_attributes[order > _EVENT].any()
    if not (is_closed and _MAY_FOLLOW[order[:-1], order[1:]].all()):
        return None
    line += opening[0].count("\n")
    return Scanned(codes, distinct, kinds == _ATTRIBUTE, frames, order, line, count)


class Scanned:
    """Traces and their events. A value is given as its place in `values`, or as -1 for none."""

    def __init__(
        self,
        codes: Numbers,
        distinct: Array,
        is_attribute: Array,
        frames: Numbers,
        order: Array,
        line: int,
        count: int,
    ) -> None:
        self._codes, self._frames = codes, frames
        self._traces, self._events = (np.flatnonzero(order == kind) for kind in (_TRACE, _EVENT))
        self.numbers = range(count + 1, count + 1 + len(self._traces))
        """Those of its traces."""
        self.bounds = np.append(np.searchsorted(self._events, self._traces), len(self._events))
        """Where each trace's events begin, and where the last one's end."""

        data = as_one_buffer(distinct).to_pybytes()
        content = np.frombuffer(data, np.uint8)
        ends = bounds_of(numbers(compute.binary_length(distinct)))
        breaks = np.diff(np.searchsorted(np.flatnonzero(content == ord("\n")), ends))
        lines = line + bounds_of(breaks[codes])
        self.lines: Numbers = lines[frames[self._events]]
        self.last_line = int(lines[-1])

        quotes = np.flatnonzero(content == ord('"'))
        quotes[::2] += 1
        quoted = pieces(data, np.append(quotes, len(data)), pa.string())
        keys, values = (quoted.take(np.arange(start, len(quotes), 4)) for start in (0, 2))
        key_codes, keys = encode(_unescaped(keys) if b"&" in data else keys)
        self.values: Array = _unescaped(values) if b"&" in data else values
        self._keys: list[str] = listed(keys)
        self._value_of = np.where(is_attribute, is_attribute.cumsum() - 1, -1)
        self._key_of = np.append(key_codes, -1)[self._value_of]
        self._key_by_tag = self._key_of.astype(np.min_scalar_type(-len(keys) - 1))[codes]

    def find(self, key: str) -> tuple[Numbers, Numbers]:
        """The value of an attribute in each trace, and in each event."""
        found = np.full(len(self._frames), -1)
        if key in self._keys:
            tags = np.flatnonzero(self._key_by_tag == self._keys.index(key))
            # Of two with one key, the last holds.
            owners = np.searchsorted(self._frames, tags) - 1
            is_last = np.diff(owners, append=-1) != 0
            found[owners[is_last]] = self._value_of[self._codes[tags[is_last]]]
        return found[self._traces], found[self._events]

    def trace(self, n: int) -> tuple[Mapping[str, str], list[dict[str, str]]]:
        """The attributes of one trace, and of each of its events."""
        own = [self._traces[n], *self._events[self.bounds[n] : self.bounds[n + 1]]]
        first = self._frames[own[0]]
        codes = self._codes[first : self._frames[own[-1] + 1]]
        own_keys: list[int] = self._key_of[codes].tolist()
        keys = [self._keys[key] if key >= 0 else "" for key in own_keys]
        places = self._value_of[codes]
        values = listed(self.values.take(with_nulls(places, places < 0)))
        spans = (slice(self._frames[k] + 1 - first, self._frames[k + 1] - first) for k in own)
        shared, *events = (dict(zip(keys[span], values[span], strict=True)) for span in spans)
        return shared, events


def _unescaped(texts: Array) -> Array:
    for name, character in _ENTITIES.items():
        texts = compute.replace_substring(texts, f"&{name};", character)
    return texts
