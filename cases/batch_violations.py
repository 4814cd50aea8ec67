"""The violations of whole cases. They equal those with which a stream ends."""

from collections.abc import Iterator, Set
from itertools import pairwise

import numpy as np

from ..schemas.arrays import bounds_of, encode, numbers
from ..schemas.event_columns import column, dicts
from ..schemas.records import CANCELLED
from ..schemas.violations import MISSING, Violation
from .grouping import Cases
from .instance import ENDED
from .rules import Rules, Seen


def violations_of(
    cases: Cases, rules: Rules, ends: Set[str], latest: int
) -> Iterator[tuple[int, Violation]]:
    """Each with the place of its case. `latest` is the time of the log's last event."""
    if not rules.names:
        return
    codes, distinct = encode(column(cases.events, "activity"))
    labels: list[str] = distinct.to_pylist()
    is_wanted = np.array([a in rules.by_activity or a in ends for a in labels], bool)[codes]
    rows = np.flatnonzero(is_wanted)
    times: list[int] = numbers(column(cases.events, "time"))[rows].tolist()
    activities: list[str] = np.array(labels, object)[codes[rows]].tolist()
    maps = column(cases.events, "attributes")
    attributes = dicts(maps.take(rows)) if rules.four_eyes else [None] * len(rows)
    events = list(map(Seen, times, activities, attributes))
    bounds: list[int] = bounds_of(is_wanted)[cases.bounds].tolist()
    for case, (start, end) in enumerate(pairwise(bounds)):
        instance = cases.instances[case][1] if cases.instances else None
        ended_at = instance.last if instance and instance.standing in (ENDED, CANCELLED) else None
        for found in rules.judge(events[start:end], ends, ended_at):
            if found.status != MISSING or found.due < latest:
                yield case, found
