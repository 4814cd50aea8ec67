"""A list of cases as a table for a terminal, as CSV or as JSON."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NotRequired, TextIO, TypedDict, cast

import orjson

from ..formats.records.csv_file import guarded
from ..results.attributes import attribute_columns
from ..results.deviations import Deviation, case_findings
from ..results.outlook import Outlooks, idle
from ..results.reader import Results
from ..results.selection import STATUSES
from ..schemas.event import from_micros
from ..schemas.records import CANCELLED, is_undecided, proved_cost
from ..schemas.trace import NO_TIME
from .table import table_lines
from .text import cost_text, duration_text, fitness_text

_FIELDS = (
    *("case_id", "status", "events", "cost", "fitness", "exact", "opened_at", "timestamp"),
    *("idle_seconds", "deviations"),
)
_OUTLOOK = ("next", "remaining", "finished_cost", "closing_cost")
_NUMBERS = ("Events", "Cost", "Fitness", "Idle")
_SHOWN = 3


class _Found(TypedDict):
    kind: str
    activity: str
    times: int


class _Broken(TypedDict):
    rule: str
    status: str
    due: datetime | None


class _Row(TypedDict):
    case_id: str
    status: str
    events: int
    cost: int
    fitness: float | None
    exact: bool
    opened_at: datetime | None
    timestamp: datetime | None
    idle_seconds: int | None
    deviations: list[_Found]
    cost_at_least: int | None
    attributes: dict[str, str]
    process: NotRequired[str | None]
    closed_by: NotRequired[str | None]
    migrated: NotRequired[bool]
    violations: NotRequired[list[_Broken]]
    next_rule: NotRequired[str | None]
    next_due: NotRequired[datetime | None]
    next: NotRequired[list[str] | None]
    remaining: NotRequired[list[str] | None]
    finished_cost: NotRequired[int | None]
    closing_cost: NotRequired[int | None]


class CaseList:
    """With `outlooks`, open cases also say what they can do next."""

    def __init__(self, results: Results, ranked: str, outlooks: Outlooks | None) -> None:
        """`ranked` has rows of `selection.select`."""
        database = results.database
        self._cases = (case for _, case in results.each(f"SELECT key, rank FROM {ranked}"))
        self._latest, self._outlooks = results.latest(), outlooks
        self._fields = _FIELDS + _OUTLOOK * bool(outlooks)
        names = f"SELECT DISTINCT name FROM last_values SEMI JOIN {ranked} USING (key) ORDER BY 1"
        self._attributes: list[str] = [name for (name,) in database.rows(names)]
        self._last = ["cost_at_least"]
        """They follow the attributes, so that the columns of earlier releases keep their places."""

        def any_case(condition: str) -> bool:
            return bool(database.rows(f"SELECT 1 FROM {ranked} WHERE {condition} LIMIT 1"))

        if any_case("process IS NOT NULL"):
            self._last.append("process")
        if any_case(f"{STATUSES['cancelled']} OR migrated"):
            self._last += "closed_by", "migrated"
        if results.book.names or any_case(STATUSES["violating"]):
            self._last += "violations", "next_rule", "next_due"

    def write_json(self, stream: TextIO) -> None:
        """One array, with a case on each line."""
        stream.write("[")
        for number, row in enumerate(self._rows()):
            stream.write(f"{',' * bool(number)}\n{_json(row)}")
        stream.write("\n]\n")

    def write_csv(self, stream: TextIO) -> None:
        columns = attribute_columns(self._attributes, (*self._fields, *self._last))
        writer = csv.writer(stream)
        writer.writerow(map(guarded, (*self._fields, *columns.values(), *self._last)))
        for row in self._rows():
            cells: dict[str, object] = {**row, "deviations": _deviation_texts(row)}
            cells["violations"] = _violation_texts(row)
            values = [cells[name] for name in self._fields]
            values += (row["attributes"].get(name) for name in columns)
            writer.writerow(map(_cell, (*values, *map(cells.__getitem__, self._last))))

    def table(self, harmless: Callable[[str], str]) -> Iterator[str]:
        """Columns that are empty in every row are left out."""
        heads = ["Case", "Process", "Status", "Events", "Cost", "Fitness", "Last event", "Idle"]
        heads += [*self._attributes, "Can come next", "Falls due", "Violations", "Deviations"]
        rows = ([harmless(text) for text in self._texts(row)] for row in self._rows())
        numbers = [head in _NUMBERS for head in heads]
        return table_lines(list(map(harmless, heads)), rows, numbers, with_empty=False)

    def _texts(self, row: _Row) -> list[str]:
        fitness, time, waited = row["fitness"], row["timestamp"], row["idle_seconds"]
        cost, bound = row["cost"], row["cost_at_least"]
        proved = proved_cost(cost, bound)
        doubt = ", undecided" if is_undecided(cost, bound) else ", not exact"
        status = "cancelled" if row.get("closed_by") == CANCELLED else row["status"]
        return [
            row["case_id"],
            row.get("process") or "",
            status + ("" if row["exact"] else ", migrated" if row.get("migrated") else doubt),
            f"{row['events']:,}",
            cost_text(cost, proved),
            "" if fitness is None else fitness_text(fitness, cost, proved),
            _minute(time) if time else "",
            "" if waited is None else duration_text(timedelta(seconds=waited)),
            *(_shortened(row["attributes"].get(name, "")) for name in self._attributes),
            _some(row.get("next") or []),
            f"{_minute(due)} '{row.get('next_rule')}'" if (due := row.get("next_due")) else "",
            _some(_violation_texts(row)),
            _some(_deviation_texts(row)),
        ]

    def _rows(self) -> Iterator[_Row]:
        for case in self._cases:
            times = Counter[Deviation]()
            for finding in case_findings(case):
                times[finding.deviation] += finding.times
            waited = idle(case, self._latest)
            row: _Row = {
                "case_id": case.case_id,
                "status": "closed" if case.closing else "open",
                "events": case.events,
                "cost": case.cost,
                "fitness": case.closing.fitness if case.closing else None,
                "exact": case.exact,
                "opened_at": case.opened_at,
                "timestamp": case.last_at,
                "idle_seconds": None if waited is None else int(waited.total_seconds()),
                "deviations": [
                    _Found(kind=d.kind, activity=d.activity, times=n) for d, n in times.items()
                ],
                "cost_at_least": case.cost_at_least,
                "attributes": dict(case.attributes),
            }
            if "process" in self._last:
                row["process"] = case.process
            if "migrated" in self._last:
                row["closed_by"] = case.closing.closed_by if case.closing else None
                row["migrated"] = case.migrated
            if "violations" in self._last:
                row["violations"] = [
                    _Broken(rule=v.rule, status=v.status, due=_time(v.due)) for v in case.violations
                ]
                row.update(next_rule=None, next_due=None)
                for wait in case.waits[:1]:
                    row.update(next_rule=wait.rule, next_due=_time(wait.due))
            if self._outlooks:
                row.update(next=None, remaining=None, finished_cost=None, closing_cost=None)
                if ahead := self._outlooks.of(case):
                    row.update(
                        next=list(ahead.activities),
                        remaining=list(ahead.remaining),
                        finished_cost=ahead.finished_cost,
                        closing_cost=ahead.closing_cost,
                        exact=case.exact and ahead.exact,
                    )
            yield row


def _deviation_texts(row: _Row) -> list[str]:
    return [
        f"{Deviation(d['kind'], d['activity'])}" + (f" {d['times']} times" * (d["times"] > 1))
        for d in row["deviations"]
    ]


def _violation_texts(row: _Row) -> list[str]:
    return [f"{each['status']} '{each['rule']}'" for each in row.get("violations", ())]


def _time(micros: int) -> datetime | None:
    """In whole seconds, as on the page."""
    return None if micros == NO_TIME else from_micros(micros).replace(microsecond=0)


def _minute(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(" ", "minutes")[:16]


def _some(texts: list[str]) -> str:
    rest = f" and {len(texts) - _SHOWN} more" if len(texts) > _SHOWN else ""
    return ", ".join(texts[:_SHOWN]) + rest


def _shortened(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:27]}..."


def _json(value: object) -> str:
    return orjson.dumps(value, option=orjson.OPT_UTC_Z).decode()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, list):
        value = "; ".join(cast(list[str], value))
    if isinstance(value, str):
        return guarded(value)
    return _json(value).strip('"')
