"""A batch's events as whole cases, sorted by their process and their model."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ..schemas.arrays import Numbers, bounds_of, encode, listed, mask, numbers
from ..schemas.event_columns import column, columns_of, compacted, stored_events
from ..schemas.metrics import FILTERED, INFERRED
from ..schemas.records import CANCELLED, RejectedRecord
from .choice import Choice
from .grouping import Cases, grouped
from .instance import ENDED, Instance, is_event, read_instance, take_rows
from .models import JobModel, JobModels
from .records import rejected_event
from .trace import Trace

_NO_ENTRY = -1


def by_model(
    events: pa.Table, models: JobModels, rejected: list[RejectedRecord], counts: Counter[str]
) -> list[tuple[JobModel, Cases]]:
    """`events` must be all that their case ids have. It adds to `rejected` and `counts`."""
    found: list[tuple[JobModel, Cases]] = []
    for process, own in _by_process(events, models.choice):
        if "row" in own.column_names:
            ids = encode(column(own, "case_id"))[0]
            is_history = np.isin(ids, ids[mask(column(own, "row").is_valid())])
            rows, own = own.filter(pa.array(is_history)), own.filter(pa.array(~is_history))
            found += _instances(rows, models, rejected, counts)
        cases = replace(grouped(own, models.ending, rejected, counts), process=process)
        if models.choice.name is None:
            found += [(models.of(0, is_history=False), cases)] * bool(len(cases))
            continue
        entries = _entries(cases, models.choice)
        for entry in np.unique(entries).tolist():
            if entry == _NO_ENTRY:
                left_out = int(cases.lengths[entries == entry].sum())
                counts[FILTERED + models.choice.why_left_out] += left_out
            else:
                found.append((models.of(entry, is_history=False), cases.only(entries == entry)))
    return found


def _by_process(events: pa.Table, choice: Choice) -> Iterator[tuple[str | None, pa.Table]]:
    if choice.name is None or not events.num_rows:
        yield None, events
        return
    codes, origins = encode(column(events, "origin"))
    places: dict[str | None, int] = {}
    own = [places.setdefault(choice.route(text).process, len(places)) for text in listed(origins)]
    for process, table in zip(places, _split(events, np.array(own, np.int64)[codes]), strict=True):
        yield process, compacted(table)


def _split(events: pa.Table, codes: Numbers) -> Iterator[pa.Table]:
    """The rows of each code from 0, in their order."""
    events = events.take(np.argsort(codes.astype(np.uint16), kind="stable"))
    bounds: list[int] = bounds_of(np.bincount(codes)).tolist()
    return (events.slice(start, end - start) for start, end in pairwise(bounds))


def _entries(cases: Cases, choice: Choice) -> Numbers:
    """Cases get the same entry if their first events are alike, and have no `from` between them."""
    if not len(cases):
        return np.zeros(len(cases), np.int64)
    firsts = cases.bounds[:-1]
    dates = sorted({entry.since for entry in choice.entries if entry.since is not None})
    periods = np.searchsorted(dates, numbers(column(cases.events, "time"))[firsts], "right")
    origins = encode(column(cases.events, "origin").take(firsts))[0]
    kinds = origins * (len(dates) + 1) + periods
    _, examples, kind_of = np.unique(kinds, return_index=True, return_inverse=True)
    chosen = (choice.choose([e]) for e in stored_events(cases.events.take(firsts[examples])))
    return np.array([_NO_ENTRY if entry is None else entry for entry in chosen], np.int64)[kind_of]


def _instances(
    rows: pa.Table, models: JobModels, rejected: list[RejectedRecord], counts: Counter[str]
) -> Iterator[tuple[JobModel, Cases]]:
    choice = models.choice
    by_id: defaultdict[str, list[int]] = defaultdict(list)
    for n, case_id in enumerate(listed(column(rows, "case_id").cast(pa.string()))):
        by_id[case_id].append(n)
    stored = stored_events(rows)
    groups: defaultdict[tuple[int, str | None], list[tuple[str, Instance]]] = defaultdict(list)
    for case_id in sorted(by_id):
        intake = take_rows(trace := Trace(), [stored[n] for n in by_id[case_id]])
        rejected += (rejected_event(case_id, *refused) for refused in intake.refused)
        counts.update(repeats=intake.repeats, rejected=len(intake.refused))
        if (entry := choice.choose(trace.events)) is None:
            counts[FILTERED + choice.why_left_out] += sum(map(is_event, trace.events))
            continue
        chosen = choice.entries[entry]
        instance = read_instance(trace.events, chosen.outline, chosen.version)
        counts.update({INFERRED: instance.inferred, f"{FILTERED}cancelled": instance.disproved})
        if instance.events or instance.standing in (ENDED, CANCELLED):
            groups[entry, choice.process_of(entry, trace.events)].append((case_id, instance))
    for (entry, name), instances in groups.items():
        case_ids = [case_id for case_id, each in instances for _ in each.events]
        events = columns_of(case_ids, [event for _, each in instances for event in each.events])
        bounds = bounds_of(np.array([len(each.events) for _, each in instances], np.int64))
        cases = Cases(events, bounds, np.ones(len(instances), bool), name, instances)
        yield models.of(entry, is_history=True), cases
