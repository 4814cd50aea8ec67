"""A batch's events as whole cases: in order, without repeats, and split where an id returns."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..schemas.arrays import Mask, Numbers, bounds_of, compute, cuts, encode, mask, numbers
from ..schemas.event_columns import column, stored_events
from ..schemas.records import RejectedRecord
from ..schemas.trace import MAX_EVENTS, NO_OFFSET, NO_TIME
from .ending import Ending
from .instance import Instance
from .records import rejected_event
from .trace import Trace


@dataclass(frozen=True)
class Cases:
    """By id, and then by time."""

    events: pa.Table
    bounds: Numbers
    """The row at which each case begins, and that at which the last ends."""
    is_last: Mask
    """Whether no later case has its id."""
    process: str | None = None
    instances: Sequence[tuple[str, Instance]] = ()
    """Each case's id and standing, if they are an engine's. Only such a case may have no event."""

    def __len__(self) -> int:
        return len(self.is_last)

    @property
    def lengths(self) -> Numbers:
        return np.diff(self.bounds)

    @cached_property
    def tied(self) -> Mask:
        """For each event, whether it is tied with the one before."""
        return _tied(self.events, self.bounds[:-1][self.lengths > 0])

    def parts(self, weights: Numbers, most: int) -> list["Cases"]:
        found: list[Cases] = []
        for start, end in cuts(weights, most):
            bounds = self.bounds[start : end + 1]
            events = self.events.slice(bounds[0], bounds[-1] - bounds[0])
            own = self.is_last[start:end], self.process, self.instances[start:end]
            found.append(Cases(events, bounds - bounds[0], *own))
        return found

    def only(self, which: Mask) -> "Cases":
        if which.all():
            return self
        events = self.events.filter(pa.array(which.repeat(self.lengths)))
        return Cases(events, bounds_of(self.lengths[which]), self.is_last[which], self.process)


def latest_time(events: pa.Table) -> int:
    """A time in the future is a mistake, and must not make every case look silent."""
    times = numbers(column(events, "time"))
    return int(times.max(initial=NO_TIME, where=times <= time.time_ns() // 1000))


def grouped(
    events: pa.Table, ending: Ending, rejected: list[RejectedRecord], counts: Counter[str]
) -> Cases:
    """`events` must be all that their case ids have. It adds to `rejected` and `counts`."""
    ids, events = _in_order(events)
    is_new_id = np.diff(ids, prepend=-1) != 0
    begins = is_new_id | _follows_forgotten(events, ending, is_new_id)
    is_last = np.append(is_new_id[begins][1:], True)[: len(ids)]
    case_of = begins.cumsum() - 1
    bounds = np.append(np.flatnonzero(begins), len(begins))
    counts["ids_used_again"] += int((~is_last).sum())

    stays = np.ones(len(ids), bool)
    suspects = np.union1d(
        _may_repeat(events, case_of), np.flatnonzero(np.diff(bounds) > MAX_EVENTS)
    )
    for case in suspects.tolist():
        start, end = bounds[case : case + 2].tolist()
        own = events.slice(start, end - start)
        arrivals, case_id = stored_events(own), column(own, "case_id")[0].as_py()
        intake = Trace().take(arrivals)
        taken = set(map(id, intake.taken))
        stays[start:end] = [id(event) in taken for event in arrivals]
        rejected += (rejected_event(case_id, *refused) for refused in intake.refused)
        counts.update(repeats=intake.repeats, rejected=len(intake.refused))
    if not stays.all():
        events = events.filter(pa.array(stays))
        bounds = np.append(np.flatnonzero(begins[stays]), events.num_rows)
    return Cases(events, bounds, is_last)


def ends(events: pa.Table, tied: Mask, ending: Ending) -> Mask:
    """For each event, whether a case has ended if that is its last."""
    codes, activities = encode(column(events, "activity"))
    names: list[str] = activities.to_pylist()
    found: Mask = np.array([name in ending.end_activities for name in names], bool)[codes]
    if ending.any_order and found.any():
        ties = (~tied).cumsum()
        return np.isin(ties, ties[found])
    return found


def _tied(events: pa.Table, firsts: Numbers) -> Mask:
    tied = numbers(column(events, "time")) != NO_TIME
    for name in ("time", "sequence", "sequence_rest"):
        key = column(events, name).to_numpy()
        tied[1:] &= key[1:] == key[:-1]
    tied[firsts] = False
    return tied


def _in_order(events: pa.Table) -> tuple[Numbers, pa.Table]:
    """The events by case id and then by `schemas.trace.order`, and a number for each one's id."""
    ids = _ranks(events, "case_id")
    ties = ("sequence", "sequence_rest", "rank", "source", "offset")
    keys = [ids, numbers(column(events, "time"))]
    keys += (_ranks(events, n) if n == "source" else column(events, n).to_numpy() for n in ties)
    varying = [key for key in keys if len(key) and (key != key[0]).any()]
    # Most logs list each case's events in their order, and sorting by one key is much faster.
    order = np.argsort(ids, kind="stable")
    if not _ascend([key[order] for key in varying]):
        order = np.lexsort(varying[::-1])
    return (ids, events) if (np.diff(order) > 0).all() else (ids[order], events.take(order))


def _ascend(keys: list[Numbers]) -> bool:
    """Whether rows are in the order of these keys, of which the first counts most."""
    are_tied = True
    for key in keys:
        if (are_tied & (key[1:] < key[:-1])).any():
            return False
        are_tied &= key[1:] == key[:-1]
    return True


def _ranks(events: pa.Table, name: str) -> Numbers:
    """Numbers that are in the order of a column's texts. That of UTF-8 is also Python's."""
    codes, texts = encode(column(events, name))
    return numbers(compute.rank(texts, tiebreaker="dense"))[codes]


def _follows_forgotten(events: pa.Table, ending: Ending, is_new_id: Mask) -> Mask:
    found = np.zeros(len(is_new_id), bool)
    if ending.end_activities or ending.timeout:
        times = numbers(column(events, "time"))
        ended = ends(events, _tied(events, np.flatnonzero(is_new_id)), ending)
        # The gap after an event with no time overflows, which `is_forgotten` would rule out anyway.
        rows = 1 + np.flatnonzero((np.diff(times) > ending.retention) & ~is_new_id[1:])
        gaps: Iterator[tuple[bool, int, int]] = zip(
            ended[rows - 1].tolist(), times[rows - 1].tolist(), times[rows].tolist(), strict=True
        )
        found[rows] = [ending.is_forgotten(*gap) for gap in gaps]
    return found


def _may_repeat(events: pa.Table, case_of: Numbers) -> Numbers:
    """The cases in which two events have one id or, lacking that, one place. Maybe a few more."""
    ids, offsets = column(events, "event_id"), numbers(column(events, "offset"))
    has_id = mask(ids.is_valid())
    # Each key is a hash of the case and the identity. A collision only costs a closer look.
    places = offsets * 1021 + encode(column(events, "source"))[0]
    identities = np.where(has_id, -1 - encode(ids)[0], places) if has_id.any() else places
    rows = np.flatnonzero(has_id | (offsets != NO_OFFSET))
    keys = (case_of[rows] << 40) + identities[rows]
    ordered = np.sort(keys)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return case_of[rows[np.isin(keys, twice)]]
