"""A log read row by row and in columns. The two must agree in all that a user can see."""

import logging
import pickle
from collections import Counter
from contextlib import contextmanager

from alignstream import Event, InputError
from alignstream.formats.logs.log_set import LogSet
from alignstream.schemas.event import details_of
from alignstream.schemas.event_columns import events_of
from alignstream.schemas.history import row_of


@contextmanager
def _warnings():
    log, found, handler = logging.getLogger("alignstream"), [], logging.Handler()
    handler.emit = lambda record: found.append(record.getMessage())
    before = log.handlers, log.propagate
    log.handlers, log.propagate = [handler], False
    try:
        yield found
    finally:
        log.handlers, log.propagate = before


def unpacked(found):
    """Each event with its details, and each rejected row."""
    events, signs, rejected = [], [], []
    for item in found:
        if isinstance(item, dict):
            rejected.append(item)
        else:
            for event in [item] if isinstance(item, Event) else events_of(item):
                sequence, attributes, origin, row = details_of(event)
                own = events if row is None or row_of(row).is_event else signs
                own.append((*event, sequence, list((attributes or {}).items()), origin, row))
    return events + signs, rejected


def outcome(logs, way):
    logs, filtered = pickle.loads(pickle.dumps(logs)), Counter()
    with _warnings() as warnings:
        try:
            read = getattr(logs, way)
            events, rejected = unpacked(
                x for source in logs.sources for x in read(source, filtered)
            )
        except InputError as error:
            return {"error": str(error)}
    return {"events": events, "rejected": rejected, "filtered": filtered, "warnings": warnings}


def as_align_reads(logs, holds_all):
    """It reads a source to its end before it warns, so a warning may count more rows."""
    made, filtered = LogSet(logs.sources, logs.options, holds_all=holds_all), Counter()
    with _warnings() as later:
        found = unpacked(x for source in made.sources for x in made.columns(source, filtered))
    return found, filtered, bool(made.warnings or later)


def check_both_ways(logs):
    careful, fast = outcome(logs, "rows"), outcome(logs, "columns")
    for name in careful | fast:
        assert fast.get(name) == careful.get(name), name
    if "error" not in fast:
        assert as_align_reads(logs, True) == as_align_reads(logs, False)
    return fast
