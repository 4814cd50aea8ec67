"""From events to few, large elements: one per key, which is a case id or a shard of cases."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from math import isfinite
from typing import Any
from zlib import crc32

from ...alignment.errors import InputError
from ...alignment.net import normalise_label
from ...schemas.batch import StampedEvents
from ...schemas.event import Event, details_of, from_micros, reject, to_micros
from ...schemas.records import RejectedRecord
from ...schemas.trace import NO_OFFSET, NO_TIME

MAX_SHARDS = 65_536

_label = lru_cache(maxsize=4096)(normalise_label)


def shard_of(case_id: str, shards: int) -> str:
    """Stored state is found by this, so it must never change."""
    return str(crc32(case_id.encode()) % shards)


def by_key(
    steps: Iterable[StampedEvents], shards: int | None, rejected: list[RejectedRecord]
) -> dict[str, list[tuple[str, int, list[Any]]]]:
    """Each key's steps in their order, as (case id, Beam timestamp, rows of `StoredEvent`).

    Users' own pipelines can hand in anything. What could not be stored is added to `rejected`.
    """
    keys: dict[str, list[tuple[str, int, list[Any]]]] = {}
    for stamp, events in steps:
        cases: dict[str, list[Any]] = {}
        for event in events:
            if not isinstance(event, Event):  # pyright: ignore[reportUnnecessaryIsInstance]
                raise InputError(
                    f"AlignCases was given a {type(event).__name__}. "
                    "Map each element to an alignstream.Event first."
                )
            try:
                row = _row(*event)
                if type(event) is not Event:
                    row += _details(*details_of(event))
            except (ValueError, OverflowError) as error:
                offset = event.offset if _is_count(event.offset) else None
                rejected.append(reject(str(event.source), offset, repr(event), str(error)))
            else:
                cases.setdefault(event.case_id, []).append(row)
        for case_id, rows in cases.items():
            key = shard_of(case_id, shards) if shards else case_id
            keys.setdefault(key, []).append((case_id, stamp, rows))
    return keys


def _row(
    case_id: object,
    activity: object,
    time: object,
    event_id: object,
    source: object,
    offset: object,
    rank: object,
) -> tuple[object, ...]:
    if not (type(case_id) is str and type(activity) is str and type(source) is str):
        raise ValueError("case_id, activity and source must be text. Convert them with str().")
    if event_id is not None and type(event_id) is not str:
        raise ValueError("event_id must be text or None. Convert it with str().")
    f"{case_id}{activity}{source}{event_id}".encode()  # Lone surrogates fail here, not in a coder.
    activity = _label(activity)
    if not (case_id and activity):
        raise ValueError("the case id or the activity is empty.")
    if not (_is_count(rank) and (offset is None or _is_count(offset))):
        raise ValueError("offset and rank must be whole numbers from 0.")
    if time is None:
        micros = NO_TIME
    elif isinstance(time, datetime) and time.tzinfo is not None:
        micros = to_micros(time)
        if not 1 < time.year < 9999:
            from_micros(micros)  # Its offset may take it out of the years that a record can hold.
    else:
        raise ValueError("timestamp must be a datetime with a time zone, or None.")
    offset = NO_OFFSET if offset is None else offset
    return micros, rank, source, offset, activity, event_id or None


def _details(
    sequence: float, attributes: Mapping[str, str] | None, *rest: str | None
) -> tuple[object, ...]:
    if not isfinite(sequence):
        raise ValueError("the value of the order column is not a finite number.")
    if attributes:
        "".join([*attributes, *attributes.values()]).encode()
    return sequence, dict(attributes) if attributes else None, *rest


def _is_count(value: object) -> bool:
    return type(value) is int and 0 <= value < 2**63
