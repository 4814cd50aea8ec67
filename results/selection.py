"""Which cases a user asks for. A case must pass every filter."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta

from ..alignment.errors import InputError
from ..alignment.net import normalise_label
from ..formats.records.sql import literal, literals
from ..schemas.event import to_micros
from ..schemas.records import CANCELLED
from .causes import NUMBER_OF_VALUE, as_number
from .database import Database
from .period import ALWAYS
from .reader import Results

STATUSES = {
    "open": "NOT closed",
    "closed": "closed",
    "deviating": "proved > 0",
    "conforming": "cost = 0",
    "violating": "key IN (SELECT key FROM broken)",
    "due": "key IN (SELECT key FROM waits)",
    "undecided": "undecided",
    "stops-early": "stops_early",
    "fits-if-reordered": "fits_if_reordered",
    "inexact": "NOT exact",
    "cancelled": f"closed_by = '{CANCELLED}'",
    "migrated": "migrated",
}
ORDERS = {
    "cost": "proved DESC, cost DESC",
    "fitness": "if(undecided, NULL, fitness)",
    "latest": "last_at DESC",
    "idle": "closed, last_at",
    "due": "due",
    "id": "case_id",
}
"""Nulls come last."""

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


def select(results: Results, filters: Filters, order: str) -> str:
    """A query for the cases that pass: the `key` of each, its `rank`, and a few facts."""
    database = results.with_facts()
    tests = [STATUSES[status] for status in filters.status]
    tests.append(f"proved >= {filters.min_cost}")
    if filters.idle is not None:
        latest = results.latest()
        waited = f"greatest({to_micros(latest) if latest else 0} - epoch_us(last_at), 0)"
        least = filters.idle // timedelta(microseconds=1)
        tests.append(f"{bool(latest)} AND NOT closed AND last_at NOTNULL AND {waited} >= {least}")
    if filters.process is not None:
        check_process(filters.process, _distinct(database, "process FROM chosen"))
        tests.append(f"process = {literal(filters.process)}")
    if filters.rule is not None:
        tests.append(_breaking(results, filters.rule))
    if filters.where:
        names = _distinct(database, "name FROM last_values")
        is_empty = results.period != ALWAYS and not database.rows("FROM chosen LIMIT 1")
        tests += (_condition(text, names) for text in filters.where if not is_empty)
    if filters.activity is not None or filters.kind:
        tests.append(_deviation(results, filters.activity, filters.kind))
    return f"""
        SELECT key, process, closed_by, migrated,
            row_number() OVER (ORDER BY {ORDERS[order]}, number) AS rank
        FROM facts LEFT JOIN (SELECT key, min(due) AS due FROM waits GROUP BY key) USING (key)
        WHERE {" AND ".join(tests)}"""


def check_process(process: str, known: Collection[str]) -> None:
    if process not in known:
        advice = _advice(process, known) if known else "The run had a single model."
        raise InputError(f"--process {process!r}: no such case is of that process. {advice}")


def _distinct(database: Database, column_from: str) -> set[str]:
    return {text for (text,) in database.rows(f"SELECT DISTINCT {column_from}") if text}


def _breaking(results: Results, rule: str) -> str:
    known = {*results.book.names, *_distinct(results.database, "rule FROM broken")}
    if rule not in known:
        advice = _advice(rule, known) if known else "Run the job with --rules."
        raise InputError(f"--rule {rule!r}: the run has no such rule. {advice}")
    return f"key IN (SELECT key FROM broken WHERE rule = {literal(rule)})"


def _deviation(results: Results, activity: str | None, kind: str | None) -> str:
    tests = [f"kind = {literal(kind)}"] if kind else []
    if activity is not None:
        activity = normalise_label(activity)
        known = {label for model in results.models.values() for label in model.labels or ()}
        known |= _distinct(results.database, "unnest(activities) FROM shapes")
        if activity not in known:
            advice = _advice(activity, known)
            raise InputError(f"--activity {activity!r} is in neither model nor log. {advice}")
        tests.append(f"activity = {literal(activity)}")
    return f"shape IN (SELECT shape FROM findings WHERE {' AND '.join(tests)})"


def _condition(text: str, names: Collection[str]) -> str:
    parts = _CONDITION.fullmatch(text)
    if parts is None:
        raise InputError(f"--where is {text!r}. Write NAME=VALUE, NAME!=VALUE or NAME>=NUMBER.")
    name, sign, value = (part.strip() for part in parts.groups())
    if name not in names:
        advice = _advice(name, names) if names else "Run the job with --attributes."
        raise InputError(f"--where {text!r}: no case has an attribute {name!r}. {advice}")
    named = f"WHERE name = {literal(name)} AND"
    if sign in ("=", "!="):
        values = {value, *map(str.strip, value.split(","))}  # A value may itself hold a comma.
        parts = (
            f"SELECT key FROM {table} {named} value IN {literals(values)}"
            for table in ("last_values", "carried")
        )
        return f"key {'IN' if sign == '=' else 'NOT IN'} ({' UNION '.join(parts)})"
    if (bound := as_number(value)) is None:
        raise InputError(f"--where {text!r}: {sign} needs a number, such as 1000 or 2.5.")
    return (
        f"key IN (SELECT key FROM last_values {named} {NUMBER_OF_VALUE} {sign} '{bound}'::DOUBLE)"
    )


def _advice(typed: str, known: Collection[str]) -> str:
    if near := difflib.get_close_matches(typed, sorted(known), 1):
        return f"Did you mean {near[0]!r}?"
    return f"Among those that there are: {', '.join(map(repr, sorted(known)[:10])) or 'none'}."
