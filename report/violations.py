"""Rules and their violations in words."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

from ..cases.rules import Rules
from ..results.deviations import Deviation
from ..schemas.event import from_micros
from ..schemas.trace import NO_TIME
from ..schemas.violations import LATE, MISSING, WITHDRAWN, Violation
from .text import duration_text


def descriptions(rules: Rules) -> Iterator[tuple[str, str]]:
    """The name of each rule that can be broken, and what it asks."""
    for name, after, expect, within, days, _ in rules.deadlines:
        zone = f" (calendar days in {rules.zone})" if days else ""
        yield name, f"{_listed(expect, 'or')} within {within} after {_listed(after, 'or')}{zone}"
    for name, activities, attribute in rules.four_eyes:
        yield name, f"{_listed(activities, 'and')} differ in {attribute}"


def accepted(rules: Rules) -> list[Deviation]:
    kinds = {"unexpected": rules.unexpected, "skipped": rules.skipped}
    return [Deviation(kind, activity) for kind, own in kinds.items() for activity in sorted(own)]


def violation_text(found: Violation) -> str:
    """Users' text is in it as it is."""
    rule, first, second = (
        f"'{t}'" for t in (found.rule, found.first_activity, found.second_activity)
    )
    if found.status == WITHDRAWN:
        due = "" if found.due == NO_TIME else f", due {time_text(found.due)},"
        return f"{rule}{due} is not violated after all."
    if found.status == MISSING:
        return f"{rule} is missing: after {first}, it was due by {time_text(found.due)}."
    if found.status == LATE:
        delay = duration_text(timedelta(microseconds=found.second_time - found.due))
        return f"{rule} is late: {second} came {delay} after {time_text(found.due)}."
    return f"{rule} is broken: {first} and {second} both have '{found.value}'."


def time_text(micros: int) -> str:
    return f"{from_micros(micros).isoformat(' ', 'seconds')[:19]} UTC"


def _listed(activities: Iterable[str], word: str) -> str:
    return f" {word} ".join(f"'{activity}'" for activity in sorted(activities))
