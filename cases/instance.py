"""An engine's instance, worked out from all its rows: its events, their order, and how it stands.

A batch and a stream both ask here, so the result must not depend on the order of arrival.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from heapq import merge
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

from ..schemas.history import Outline, Row, row_of
from ..schemas.records import CANCELLED
from ..schemas.trace import NO_TIME, StoredEvent, order
from .ties import tie_start
from .trace import Intake, Trace

RUNNING, ENDED = "running", "end_activity"
"""With CANCELLED, how an instance stands. The last two are also why its case closes."""

_ONE_TRANSACTION = 1_000_000
"""Microseconds within which a flow follows the element that it leaves."""

_Pair: TypeAlias = tuple[StoredEvent, Row]


class Instance(NamedTuple):
    events: list[StoredEvent]
    """In their order. Those whose order is not settled have one `sequence`, and so are a tie."""
    standing: str | None
    """None if the rows do not tell, as in an export of tasks alone."""
    started: int
    last: int
    """The time of its latest row."""
    migrated_after: int | None
    """If it was migrated: how many of its events are known to have run under its model."""
    inferred: int
    """Events whose rows have no end, and so were counted as left out."""
    disproved: int
    """Rows that were read as events, and are none."""


def take_rows(rows: Trace, arrivals: Sequence[StoredEvent]) -> Intake:
    """As `Trace.take`. Rows that are no events have been counted already, and are no repeats."""
    signs = rows.take(event for event in arrivals if not is_event(event))
    events = rows.take(filter(is_event, arrivals))
    return events._replace(taken=signs.taken + events.taken)


def is_event(event: StoredEvent) -> bool:
    return event.row is None or row_of(event.row).is_event


def first_row(events: Iterable[StoredEvent]) -> Row | None:
    rows = (row_of(event.row) for event in events if event.row)
    return min(rows, key=lambda r: (bool(r.instance), r.kind != "start", r.start), default=None)


def read_instance(stored: Sequence[StoredEvent], outline: Outline, version: str | None) -> Instance:
    """`version` is that of the model, if it is known."""
    pairs = [(event, row_of(event.row)) for event in stored if event.row]
    ended = {row.key for _, row in pairs if row.state != "open"}
    latest = {row.key: (event, row) for event, row in pairs if row.state == "open"}
    still_open = [pair for key, pair in latest.items() if key not in ended]
    settled = _settled([p for p in pairs if p[1].state != "open"] + still_open, outline)
    rows = [row for _, row in settled]
    events = [(event, row) for event, row in _relabelled(settled, outline) if row.is_event]
    inferred = len({event.row for event, _ in events if not is_event(event)})
    kept = {(event.source, event.offset) for event, _ in events}
    disproved = sum(row.is_event and (e.source, e.offset) not in kept for e, row in pairs)
    # A job of release 0.2.0 stored its events without their rows.
    plain = (event for event in stored if not event.row)
    ordered = list(merge(plain, _in_order(events, rows), key=lambda event: event.time))

    first, migrated_after = first_row(stored), None
    assert first
    if len({row.version for _, row in pairs} - {""}) > 1:
        later = (n for n, e in enumerate(ordered) if e.row and _version(e) not in ("", version))
        count = next(later, len(ordered)) if version == first.version else 0
        migrated_after = tie_start(ordered, count)
    bare = [event._replace(origin=None, row=None) for event in ordered]
    standing = _standing(rows, outline)
    last = stored[-1].time
    return Instance(bare, standing, first.start, last, migrated_after, inferred, disproved)


def _version(event: StoredEvent) -> str:
    return row_of(event.row or "").version


def _relabelled(pairs: list[_Pair], outline: Outline) -> Iterable[_Pair]:
    """Where the model was chosen after the rows were read, it has the last word on their labels."""
    for event, row in pairs:
        if row.is_label_open and row.has_label and row.element in outline.labels:
            if label := outline.labels[row.element]:
                yield event._replace(activity=label), row
        else:
            yield event, row


def _settled(pairs: list[_Pair], outline: Outline) -> list[_Pair]:
    """Flowable has a row for each flow, which proves that the element before it has completed.

    That tells apart the rows of a source that does not say which were cancelled. It also mends what
    a retried job leaves: a row with no end, which the next run of a loop then takes for its own.
    """
    flows: defaultdict[str, list[Row]] = defaultdict(list)
    places: defaultdict[str, list[int]] = defaultdict(list)
    for n, (_, row) in enumerate(pairs):
        if row.kind == "flow":
            flows[row.element].append(row)
        elif row.state in ("open", "unproved", "done"):
            places[row.element].append(n)
    if not flows:  # Camunda has no such rows, nor has an export of tasks alone.
        return pairs
    left_at: dict[int, int] = {}
    again: set[tuple[int, int]] = set()
    for flow, taken in flows.items():
        if own := places.get(outline.sources.get(flow, "")):
            left_at |= _leaving({n: pairs[n][1] for n in own}, taken, again)
    strangers = [r.start for flow, own in flows.items() if flow not in outline.sources for r in own]
    provable, found = set(outline.sources.values()), list(pairs)
    for n in (n for own in places.values() for n in own):
        event, row = pairs[n]
        if row.state == "open" and n in left_at:
            found[n] = _completed(event, row, left_at[n])
        elif row.state == "open":
            rivals = (
                pairs[k][1]
                for name in outline.rivals.get(row.element, ())
                for k in places.get(name, ())
            )
            if any(
                r.state != "open" and r.start - _ONE_TRANSACTION < row.start < r.end for r in rivals
            ):
                found[n] = event, row._replace(state="interrupted")
        elif row.state == "unproved" and n not in left_at and row.element in provable:
            may_have_left = any(0 <= time - row.end <= _ONE_TRANSACTION for time in strangers)
            found[n] = event, row if may_have_left else row._replace(state="cancelled")
    return found + [_completed(*pairs[n], time) for n, time in sorted(again)]


def _completed(event: StoredEvent, row: Row, time: int) -> _Pair:
    event = event._replace(time=NO_TIME if event.time == NO_TIME else time, event_id=row.key)
    return event, row._replace(state="done", end=time)


def _leaving(rows: dict[int, Row], taken: list[Row], again: set[tuple[int, int]]) -> dict[int, int]:
    """For each time at which one flow was taken, the row of its source that it follows.

    `again` gains the rows that stand for a further completion, with its time.
    """
    found: dict[int, int] = {}
    for flow in sorted(taken, key=lambda flow: flow.start):
        time = flow.start
        begun = {n: row for n, row in rows.items() if row.start <= time}
        free = [(n, row) for n, row in begun.items() if n not in found]
        ended = [(row.end, n) for n, row in free if row.state != "open" and row.end <= time]
        recent = [pair for pair in ended if time - pair[0] <= _ONE_TRANSACTION]
        running = [(row.start, n) for n, row in free if row.state == "open"]
        # The flow was taken while a row of its own execution seems to be still running.
        reused = [
            n
            for n, row in begun.items()
            if flow.thread and row.thread == flow.thread
            if row.state == "open" or row.end > time
        ]
        if not (recent or running) and reused:
            again.add((reused[0], time))
        elif fitting := recent or running or ended:
            found[max(fitting)[1]] = time
    return found


def _in_order(events: list[_Pair], rows: list[Row]) -> list[StoredEvent]:
    events = sorted(events, key=lambda pair: order(pair[0]))
    if any(row.keeps_order for row in rows):
        return [event for event, _ in events]
    counters = [row.counter for row in rows]
    # Paths that run side by side repeat each other's numbers.
    unnamed = 0 if len(set(counters)) == len(counters) else None
    threads = {row: unnamed if row.thread is None else row.thread for row in rows}
    threads = {row: None if row.counter is None else name for row, name in threads.items()}
    if is_skewed := None not in counters and _is_skewed(threads):
        calls = {row.calls: row for row in rows if row.calls}
        events.sort(key=lambda pair: _counted(pair[1], calls))
    found: list[StoredEvent] = []
    for _, group in groupby(events, lambda pair: pair[0].time):
        tie = list(group)
        own = {threads[row] for _, row in tie}
        if is_settled := is_skewed or (len(own) == 1 and None not in own):
            tie = tie if is_skewed else sorted(tie, key=lambda pair: pair[1].counter or 0)
        found += (event._replace(sequence=n * is_settled) for n, (event, _) in enumerate(tie))
    return found


def _is_skewed(threads: dict[Row, int | None]) -> bool:
    """Whether the times cannot all be from one clock."""
    timed = [row for row in threads if row.start != NO_TIME]
    ends = {row.key: row.end for row in timed if row.end != NO_TIME}
    first = min(
        (row for row in timed if not row.instance), key=lambda row: row.counter or 0, default=None
    )
    for row in timed:
        if NO_TIME < row.end < row.start or row.end > ends.get(row.parent, row.end):
            return True
        if first and first.kind == "start" and row.start < first.start:
            return True
    steps = sorted(
        (thread, row.counter or 0, row.start, row.start if row.kind == "scope" else row.end)
        for row in timed
        if (thread := threads[row]) is not None and row.kind != "process"
    )
    return any(a[0] == b[0] and a[1] < b[1] and b[2] < max(a[2:]) for a, b in pairwise(steps))


def _counted(row: Row, calls: dict[str, Row]) -> list[int]:
    """A called instance counts from 1 again, within the number of its call."""
    counters = [row.counter or 0]
    while row.instance in calls and len(counters) < len(calls) + 1:
        row = calls[row.instance]
        counters.insert(0, row.counter or 0)
    return counters


def _standing(rows: list[Row], outline: Outline) -> str | None:
    own = [row for row in rows if not row.instance]
    if states := {row.state for row in own if row.kind == "process"}:
        return ENDED if "done" in states else RUNNING if states == {"open"} else CANCELLED
    if any(row.state == "open" for row in own):
        return RUNNING
    has_ended = _has_ended(own, outline)
    last = max(row.end for row in own) if own else NO_TIME
    if cancelled := [row for row in own if row.state == "cancelled" and row.end == last]:
        # If the process itself has cancelled a row, it goes on at once.
        after = {row.kind for row in own if row.state != "cancelled" and row.start >= last}
        # Deleted in the millisecond in which it began, its earlier rows look like later ones.
        is_at_once = any(row.start == last for row in cancelled)
        if not after or (is_at_once and not has_ended and "boundary" not in after):
            return CANCELLED
    if has_ended:
        return ENDED
    # An instance that waits for a job has no open row.
    return RUNNING if any(row.kind == "start" for row in own) else None


def _has_ended(rows: list[Row], outline: Outline) -> bool:
    """Whether each path that has begun has come to an end."""
    strangers = [row.kind for row in rows if row.element not in outline.labels]
    # Of elements that the model lacks, each subprocess accounts for one end event.
    if strangers.count("end") > strangers.count("scope"):
        return True
    passed = [row for row in rows if row.kind == "end" or row.state in ("done", "unproved")]
    seen = Counter(row.element for row in passed if row.element in outline.ends)
    if any(map(outline.ends.get, seen)):
        return True
    paths = (ends for row in passed for ends in outline.paths.get(row.element, ()) if ends)
    needed = 1 + sum(outline.forks.get(row.element, 0) for row in passed)
    return seen.total() >= needed and all(seen.keys() & ends for ends in paths)
