"""Signs in a log's first rows that a rule would give false violations, or none."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from fnmatch import fnmatchcase

from ....cases.rules import FourEyes, Rules, names_somebody
from ....schemas.event import Event
from ..log import Log

_OFFSET = re.compile(r"\d:\d\d(?:[.,]\d+)? ?[+-](?!00:?00)\d\d:?\d\d$")
_ENOUGH = 10


def about_rules(log: Log) -> dict[str, str]:
    entries = log.options.choice.entries if log.options.choice else ()
    distinct = dict.fromkeys(entry.rules for entry in entries if entry.rules.names)
    return {topic: text for rules in distinct for topic, text in _about(log, rules)}


def _about(log: Log, rules: Rules) -> Iterator[tuple[str, str]]:
    options = log.options
    if rules.deadlines and not all(event.timestamp for event in log.head):
        yield "no times", "it has no times, so no deadline is checked."
    by_days = [rule.name for rule in rules.deadlines if rule.days]
    times = (cell for name in log.plan.columns.time for cell in log.table.filled(name))
    if by_days and options.timezone is None and any(map(_has_offset, times)):
        yield (
            "days",
            f"its times are local, and the rule {by_days[0]!r} counts days in UTC. Where the "
            "clocks change, cases will seem an hour late. Give --timezone, such as Europe/Rome.",
        )
    for activity, (rule, *_) in rules.by_activity.items():
        if any(activity == given or fnmatchcase(activity, given) for given in options.ignore):
            yield "ignored", f"the rule {rule.name!r} never sees {activity!r}, because of --ignore."
    for rule in rules.four_eyes:
        if _never_differs(rule, log.head):
            yield (
                "four eyes",
                f"{rule.attribute!r} differs within none of the first cases, so all break the rule "
                f"{rule.name!r}. Name a column that says who did each step.",
            )


def _has_offset(cell: object) -> bool:
    if isinstance(cell, datetime):
        return bool(cell.utcoffset())
    return isinstance(cell, str) and bool(_OFFSET.search(cell))


def _never_differs(rule: FourEyes, events: Iterable[Event]) -> bool:
    values: defaultdict[str, set[str]] = defaultdict(set)
    activities: defaultdict[str, set[str]] = defaultdict(set)
    for event in events:
        if names_somebody(value := (event.attributes or {}).get(rule.attribute, "")):
            values[event.case_id].add(value)
            activities[event.case_id] |= {event.activity} & rule.activities
    compared = sum(len(own) > 1 for own in activities.values())
    return compared >= _ENOUGH and all(len(own) == 1 for own in values.values())
