"""The batch job without Beam: from a log straight to the results that its records would give."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias, cast

from ..alignment.aligner import Aligner
from ..alignment.errors import InputError
from ..alignment.moves import Alignment, PrefixAlignment
from ..alignment.net import PetriNet
from ..cases.ending import Ending
from ..cases.records import rejected_event
from ..cases.trace import Trace
from ..formats.logs.log_set import LogSet, Source, frame_source
from ..formats.logs.options import LogOptions
from ..formats.models import reader as models
from ..formats.models.pm4py_nets import pm4py_module
from ..results.case import AlignedEvent, Case, Closing, Model
from ..results.reader import Snapshot, distinct_rows
from ..schemas.event import from_micros
from ..schemas.records import RejectedRecord
from ..schemas.trace import NO_OFFSET, NO_TIME, StoredEvent
from ..services.log_files import find_logs
from .model import open_model

_log = logging.getLogger(__name__)

_Found: TypeAlias = tuple[list[PrefixAlignment], Alignment | None]


def model_of(source: Any, silent: Sequence[str], process: str | None) -> models.Model:
    if isinstance(source, str | os.PathLike | PetriNet):
        path: Any = source  # pyright: ignore[reportUnknownVariableType]
        return open_model(path, silent, process)
    if _is_pm4py(source, "ProcessTree", "BPMN"):
        source = pm4py_module("convert").convert_to_petri_net(source)
    return models.load_model(source, silent=silent, process=process)


def logs_of(source: object, options: LogOptions) -> LogSet:
    given = cast(Sequence[object], source) if type(source) in (list, tuple) else [source]
    if not given:
        raise InputError("log is an empty list. Give a DataFrame, an EventLog or a path.")
    paths = [os.fsdecode(cast(str, one)) for one in given if isinstance(one, str | os.PathLike)]
    if len(paths) == len(given):
        return LogSet(find_logs(paths), options)
    return LogSet([s for rank, one in enumerate(given) for s in _sources(one, rank)], options)


def _sources(one: object, rank: int) -> list[Source]:
    if isinstance(one, str | os.PathLike):
        return [replace(file, rank=rank) for file in find_logs([os.fsdecode(cast(str, one))])]
    if _is_pm4py(one, "EventLog", "EventStream"):
        one = pm4py_module("convert").convert_to_dataframe(one)
    return [frame_source(one, rank)]


def _is_pm4py(value: object, *names: str) -> bool:
    """By name, since importing pm4py takes seconds."""
    kinds = type(value).__mro__
    return any(kind.__module__.startswith("pm4py.") and kind.__name__ in names for kind in kinds)


def aligned(
    events: Mapping[str, list[StoredEvent]],
    rejected: list[RejectedRecord],
    aligner: Aligner,
    model: Model,
    ending: Ending,
) -> Snapshot:
    @cache
    def search(variant: tuple[str, ...], closes: bool) -> _Found:
        one = aligner.search()
        prefixes = list(map(one.extend, map(aligner.space.activity, variant)))
        return prefixes, one.finish() if closes else None

    # A time in the future is a mistake, and must not make every case look silent.
    now = time.time_ns() // 1000
    latest = max((e.time for own in events.values() for e in own if e.time <= now), default=NO_TIME)
    cases: list[Case] = []
    for case_id in sorted(events):
        for part in (parts := ending.split(events[case_id])):
            trace = Trace()
            rejected += (rejected_event(case_id, *pair) for pair in trace.take(part).refused)
            closed_by = ending.closed_by(trace.events, part is parts[-1], latest)
            prefixes, whole = search(tuple([e.activity for e in trace.events]), bool(closed_by))
            steps = _steps(trace.events, prefixes, model)
            closing = None
            if (
                closed_by
                and whole
                and not ending.stays_open(closed_by, prefixes[-1].cost, whole.cost)
            ):
                closing = _closing(list(steps.values()), whole, closed_by)
            cases.append(Case(case_id, steps[1].timestamp, steps, closing))
    if again := len(cases) - len(events):
        _log.warning(f"case ids used again: {again:,}, each as a new case. See `retention`.")
    if rejected:
        first = rejected[0]
        _log.warning(
            f"rejected rows: {len(rejected):,}, such as {first['source']}:{first['offset']}: "
            f"{first['reason']}. The result's `rejected` has them all."
        )
    last_time = None if latest == NO_TIME else from_micros(latest)
    return Snapshot("", cases, [model], distinct_rows(rejected), last_time)


def _steps(
    events: list[StoredEvent], prefixes: list[PrefixAlignment], model: Model
) -> dict[int, AlignedEvent]:
    steps: dict[int, AlignedEvent] = {}
    before = 0
    for position, (event, prefix) in enumerate(zip(events, prefixes, strict=True), 1):
        steps[position] = AlignedEvent(
            position=position,
            revision=0,
            activity=event.activity,
            timestamp=None if event.time == NO_TIME else from_micros(event.time),
            cost=prefix.cost,
            deviates=prefix.cost > before,
            kept=prefix.kept,
            moves=prefix.moves,
            exact=prefix.exact,
            model=model,
            source=event.source or None,
            offset=None if event.offset == NO_OFFSET else event.offset,
            event_id=event.event_id,
            attributes=event.attributes or None,
        )
        before = prefix.cost
    return steps


def _closing(steps: list[AlignedEvent], alignment: Alignment, closed_by: str) -> Closing:
    last = steps[-1]
    return Closing(
        events=len(steps),
        prefix_cost=last.cost,
        cost=alignment.cost,
        moves=alignment.moves,
        fitness=alignment.fitness,
        closed_by=closed_by,
        revision=0,
        exact=alignment.exact,
        model=last.model,
        timestamp=last.timestamp,
        attributes={k: v for step in steps if step.attributes for k, v in step.attributes.items()},
    )
