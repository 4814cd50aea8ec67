"""Which cases a user asks for. A case must pass every filter."""

import difflib
import operator
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeAlias

from ..alignment.errors import InputError
from ..alignment.net import normalise_label
from .case import Case
from .causes import as_number
from .deviations import case_findings
from .outlook import Outlooks, idle
from .reader import Snapshot

_Test: TypeAlias = Callable[[Case], bool]

STATUSES: dict[str, _Test] = {
    "open": lambda case: not case.closing,
    "closed": lambda case: bool(case.closing),
    "deviating": lambda case: case.deviates,
    "conforming": lambda case: not case.cost,
    "violating": lambda case: bool(case.verdicts),
    "due": lambda case: bool(case.waits),
    "undecided": lambda case: case.undecided,
    "stops-early": lambda case: case.stops_early,
    "fits-if-reordered": Outlooks().fits_if_reordered,
    "inexact": lambda case: not case.exact,
    "cancelled": lambda case: case.cancelled,
    "migrated": lambda case: case.migrated,
}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"(.+?)(!=|<=|>=|=|<|>)(.*)", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Each field is the option of that name of `alignstream cases`."""

    status: Sequence[str] = ()
    activity: str | None = None
    kind: str | None = None
    where: Sequence[str] = ()
    min_cost: int = 0
    idle: timedelta | None = None
    process: str | None = None
    rule: str | None = None


def select(snapshot: Snapshot, filters: Filters) -> list[Case]:
    tests = [STATUSES[status] for status in filters.status]
    tests.append(lambda case: case.proved_cost >= filters.min_cost)
    if (least := filters.idle) is not None:
        tests.append(lambda case: (t := idle(case, snapshot.latest)) is not None and t >= least)
    if filters.process is not None:
        tests.append(of_process(snapshot.cases, filters.process))
    if filters.rule is not None:
        tests.append(_breaking(snapshot, filters.rule))
    if filters.where:
        names = {name for case in snapshot.cases for name in case.attributes}
        tests += (_condition(text, names) for text in filters.where)
    if filters.activity is not None or filters.kind:
        tests.append(_deviation(snapshot, filters.activity, filters.kind))
    return [case for case in snapshot.cases if all(test(case) for test in tests)]


def of_process(cases: Sequence[Case], process: str) -> _Test:
    if process not in (known := {case.process for case in cases if case.process is not None}):
        advice = _advice(process, known) if known else "The run had a single model."
        raise InputError(f"--process {process!r}: no such case is of that process. {advice}")
    return lambda case: case.process == process


def _breaking(snapshot: Snapshot, rule: str) -> _Test:
    known = {*snapshot.book.names, *(v.rule for case in snapshot.cases for v in case.violations)}
    if rule not in known:
        advice = _advice(rule, known) if known else "Run the job with --rules."
        raise InputError(f"--rule {rule!r}: the run has no such rule. {advice}")
    return lambda case: any(violation.rule == rule for violation in case.violations)


def _deviation(snapshot: Snapshot, activity: str | None, kind: str | None) -> _Test:
    if activity is not None:
        activity = normalise_label(activity)
        known = {label for model in snapshot.models for label in model.labels or ()}
        known.update(move.activity or "" for c in snapshot.cases for move in c.alignment.moves)
        if activity not in known:
            advice = _advice(activity, known - {""})
            raise InputError(f"--activity {activity!r} is in neither model nor log. {advice}")
    return lambda case: any(
        kind in (None, found.deviation.kind) and activity in (None, found.deviation.activity)
        for found in case_findings(case)
    )


def _condition(text: str, names: Collection[str]) -> _Test:
    parts = _CONDITION.fullmatch(text)
    if parts is None:
        raise InputError(f"--where is {text!r}. Write NAME=VALUE, NAME!=VALUE or NAME>=NUMBER.")
    name, sign, value = (part.strip() for part in parts.groups())
    if name not in names:
        advice = _advice(name, names) if names else "Run the job with --attributes."
        raise InputError(f"--where {text!r}: no case has an attribute {name!r}. {advice}")
    if sign in ("=", "!="):
        values = {value, *map(str.strip, value.split(","))}  # A value may itself hold a comma.
        return lambda case: _has(case, name, values) == (sign == "=")
    if (bound := as_number(value)) is None:
        raise InputError(f"--where {text!r}: {sign} needs a number, such as 1000 or 2.5.")

    def compares(case: Case) -> bool:
        number = as_number(case.attributes.get(name, ""))
        return number is not None and _COMPARISONS[sign](number, bound)

    return compares


def _has(case: Case, name: str, values: Collection[str]) -> bool:
    carried = (case.attributes, *(step.attributes or {} for step in case.steps))
    return any(attributes.get(name) in values for attributes in carried)


def _advice(typed: str, known: Collection[str]) -> str:
    if near := difflib.get_close_matches(typed, sorted(known), 1):
        return f"Did you mean {near[0]!r}?"
    return f"Among those that there are: {', '.join(map(repr, sorted(known)[:10])) or 'none'}."
