"""The batch job without Beam: from a log straight to the results that its records would give."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import count
from operator import attrgetter
from typing import Any, TypeAlias, cast

import orjson

from ..alignment.aligner import Aligner
from ..alignment.errors import InputError
from ..alignment.moves import Alignment, PrefixAlignment
from ..alignment.net import PetriNet, normalise_label
from ..cases.trace import Trace
from ..formats.logs.advice.reading import about_labels, about_reading
from ..formats.logs.log import Log
from ..formats.logs.options import LogOptions
from ..formats.logs.readers.any_format import open_log
from ..formats.models import reader as models
from ..formats.models.pm4py_nets import pm4py_module
from ..results.case import AlignedEvent, Case, Closing, Model
from ..results.reader import Snapshot, distinct_rows
from ..schemas.event import Event, from_micros, reject, to_micros
from ..schemas.records import Record
from ..schemas.trace import NO_OFFSET, NO_TIME, StoredEvent
from ..services.log_files import find_logs
from .log_checks import early_warnings, options_for
from .model import open_model

_log = logging.getLogger(__name__)

_Found: TypeAlias = tuple[list[PrefixAlignment], Alignment | None]

_new: Any = cast(Any, tuple).__new__
"""Makes a named tuple from its fields, in a third of the time that its own constructor takes."""


def model_of(source: Any, silent: Sequence[str], process: str | None) -> models.Model:
    if isinstance(source, str | os.PathLike | PetriNet):
        path: Any = source  # pyright: ignore[reportUnknownVariableType]
        return open_model(path, silent, process)
    if _is_pm4py(source, "ProcessTree", "BPMN"):
        source = pm4py_module("convert").convert_to_petri_net(source)
    return models.load_model(source, silent=silent, process=process)


def read(
    source: Any, model: models.Model, options: LogOptions
) -> tuple[dict[str, list[StoredEvent]], list[Record]]:
    """Each case's events in any order, and the rows that could not be used."""
    given: list[Any] = list(source) if type(source) in (list, tuple) else [source]
    if not given:
        raise InputError("log is an empty list. Give a DataFrame, an EventLog or a path.")
    cases: defaultdict[str, list[StoredEvent]] = defaultdict(list)
    rejected: list[Record] = []
    label = cache(normalise_label)

    def take(rows: Any) -> Counter[str]:
        activities: list[str] = []
        for row in rows:
            if not isinstance(row, Event):
                rejected.append(row)
                continue
            case_id, activity, time, event_id, source, offset, rank = row
            activities.append(activity := label(activity))
            micros = NO_TIME if time is None else to_micros(time)
            place = NO_OFFSET if offset is None else offset
            fields = micros, rank, source, place, activity, event_id, row.sequence, row.attributes
            cases[case_id].append(_new(StoredEvent, fields))
        return Counter(activities)

    if all(isinstance(one, str | os.PathLike) for one in given):
        files = find_logs([os.fsdecode(path) for path in given])
        options = options_for(model, options, files)
        warnings = early_warnings(model.net, files, options)
        for file in files:
            take(file.rows(options))
    else:
        options = options_for(model, options)
        warnings: list[str] = []
        everywhere = Counter[str]()
        for rank, one in enumerate(given):
            log = _opened(one, options)
            everywhere += (activities := take(log.events(rank)))
            warnings += about_reading(log, model.net.labels, activities)
        warnings += about_labels(model.net.labels, everywhere)
    for warning in warnings:
        _log.warning(warning)
    return cases, rejected


def _opened(source: Any, options: LogOptions) -> Log:
    if _is_pm4py(source, "EventLog", "EventStream"):
        source = pm4py_module("convert").convert_to_dataframe(source)
    return open_log(source, options)


def _is_pm4py(value: object, *names: str) -> bool:
    """By name, since importing pm4py takes seconds."""
    kinds = type(value).__mro__
    return any(kind.__module__.startswith("pm4py.") and kind.__name__ in names for kind in kinds)


def aligned(
    events: Mapping[str, list[StoredEvent]],
    rejected: list[Record],
    aligner: Aligner,
    model: Model,
    end_activities: Sequence[str],
    keep_open: bool,
) -> Snapshot:
    ends = {normalise_label(activity) for activity in end_activities}

    @cache
    def search(variant: tuple[str, ...], closes: bool) -> _Found:
        one = aligner.search()
        prefixes = list(map(one.extend, map(aligner.space.activity, variant)))
        return prefixes, one.finish() if closes else None

    cases: list[Case] = []
    for case_id in sorted(events):
        trace = Trace()
        refused = trace.take(events[case_id]).refused
        rejected += (_rejected(case_id, event, reason) for event, reason in refused)
        variant = tuple(map(attrgetter("activity"), trace.events))
        has_ended = variant[-1] in ends
        found = search(variant, has_ended or not keep_open)
        closed_by = "end_activity" if has_ended else "end_of_input"
        cases.append(_case(case_id, trace.events, found, model, closed_by))
    if rejected:
        first = rejected[0]
        _log.warning(
            f"rejected rows: {len(rejected):,}, such as {first['source']}:{first['offset']}: "
            f"{first['reason']}. The result's `rejected` has them all."
        )
    now = datetime.now(UTC)
    past = (
        next(
            (s.timestamp for s in reversed(case.steps) if s.timestamp and s.timestamp <= now), None
        )
        for case in cases
    )
    latest = max(filter(None, past), default=None)
    return Snapshot("", cases, [model], distinct_rows(rejected), latest)


def _case(
    case_id: str, events: list[StoredEvent], found: _Found, model: Model, closed_by: str
) -> Case:
    prefixes, complete = found
    steps: dict[int, AlignedEvent] = {}
    last: dict[str, str] = {}
    before, latest, time = 0, NO_TIME, None  # Events without a time come first.
    for position, event, (cost, kept, moves, exact) in zip(count(1), events, prefixes):
        micros, _, source, offset, activity, event_id, _, attributes = event
        if micros != latest:
            latest, time = micros, from_micros(micros)
        steps[position] = _new(
            AlignedEvent,
            (
                position,
                0,
                activity,
                time,
                cost,
                cost > before,
                kept,
                moves,
                exact,
                model,
                source or None,
                None if offset == NO_OFFSET else offset,
                event_id,
                attributes or None,
            ),
        )
        before = cost
        if attributes:
            last.update(attributes)
    closing = None
    if complete:
        cost, moves, fitness, exact = complete
        closing = Closing(
            len(events), before, cost, moves, fitness, closed_by, 0, exact, model, time, last
        )
    return Case(case_id, steps[1].timestamp, steps, closing)


def _time(event: StoredEvent) -> datetime | None:
    return None if event.time == NO_TIME else from_micros(event.time)


def _rejected(case_id: str, event: StoredEvent, reason: str) -> Record:
    raw = {"case_id": case_id, "activity": event.activity, "timestamp": _time(event)}
    text = orjson.dumps({**raw, "event_id": event.event_id}, option=orjson.OPT_UTC_Z).decode()
    return reject(event.source, None if event.offset == NO_OFFSET else event.offset, text, reason)
