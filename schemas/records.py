"""The output tables. The `.avsc` files define them; the types here mirror those files."""

import json
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

Table: TypeAlias = Literal["alignments", "cases", "rejected", "violations"]
Record: TypeAlias = Mapping[str, Any]

TABLES: tuple[Table, ...] = ("alignments", "cases", "rejected")
"""Those of every job. One with deadlines or four-eyes rules has `ALL_TABLES`."""
ALL_TABLES: tuple[Table, ...] = (*TABLES, "violations")

KEYS: Mapping[Table, tuple[str, ...]] = {
    "alignments": ("process", "case_id", "opened_at", "position", "revision"),
    "cases": ("process", "case_id", "opened_at", "revision"),
    "rejected": ("source", "offset", "raw", "reason"),
    "violations": ("process", "case_id", "opened_at", "rule", "due", "revision"),
}
"""The fields that identify a record. A sink that delivers twice repeats them."""

CANCELLED = "cancelled"
REOPENED = "reopened"
"""As `closed_by`, it takes back a case's earlier record: an engine's instance is still running."""

_FILES: Mapping[Table, str] = {
    "alignments": "alignment",
    "cases": "case",
    "rejected": "rejected",
    "violations": "violation",
}


class MoveRecord(TypedDict):
    kind: str
    activity: str | None
    transition: str | None


class AlignmentRecord(TypedDict):
    case_id: str
    position: int
    revision: int
    activity: str
    timestamp: datetime | None
    cost: int
    deviates: bool
    kept: int
    moves: list[MoveRecord]
    exact: bool
    model: str
    opened_at: datetime | None
    source: NotRequired[str | None]
    offset: NotRequired[int | None]
    event_id: NotRequired[str | None]
    attributes: NotRequired[Mapping[str, str] | None]
    cost_at_least: NotRequired[int | None]
    tied: NotRequired[bool | None]
    listed_position: NotRequired[int | None]
    process: NotRequired[str | None]
    migrated: NotRequired[bool | None]


class CaseRecord(TypedDict):
    case_id: str
    events: int
    prefix_cost: int
    cost: int
    moves: list[MoveRecord]
    fitness: float
    closed_by: str
    revision: int
    exact: bool
    model: str
    opened_at: datetime | None
    timestamp: datetime | None
    attributes: NotRequired[Mapping[str, str] | None]
    cost_at_least: NotRequired[int | None]
    fits_if_reordered: NotRequired[bool | None]
    process: NotRequired[str | None]
    migrated: NotRequired[bool | None]


class RejectedRecord(TypedDict):
    source: str
    offset: int | None
    raw: str
    reason: str


class ViolationRecord(TypedDict):
    case_id: str
    opened_at: datetime | None
    rule: str
    status: str
    due: datetime | None
    revision: int
    first_activity: str
    first_timestamp: datetime | None
    second_activity: str | None
    second_timestamp: datetime | None
    value: str | None
    process: str | None


def proved_cost(cost: int, cost_at_least: int | None) -> int:
    """What a result costs for certain. A case deviates only if this is above 0.

    Releases up to 0.2.0 gave inexact records no bound. `results.case.Case` works one out for them.
    """
    return cost if cost_at_least is None else cost_at_least


def is_undecided(cost: int, cost_at_least: int | None) -> bool:
    """Whether the search ran out of budget before it could tell if the case follows the model."""
    return cost_at_least == 0 < cost


def merely_stops(closed_by: str, prefix_cost: int, cost: int) -> bool:
    """Whether a closed case's only fault is that the input ended before it did.

    Give the proved cost as `cost`, so that an undecided case does not count.
    """
    return closed_by == "end_of_input" and prefix_cost == 0 < cost


def read_avsc(name: str) -> Any:
    return json.loads(
        files("alignstream.schemas").joinpath(f"{name}.avsc").read_text(encoding="utf-8")
    )


@cache
def avro_schema(table: Table) -> dict[str, Any]:
    """The table's schema, self-contained: the move's definition stands in place of its name."""
    schema = read_avsc(_FILES[table])
    for field in schema["fields"]:
        if field["name"] == "moves":
            field["type"]["items"] = read_avsc("move")
    return schema


@cache
def optional_fields(table: Table) -> tuple[str, ...]:
    """The fields that release 0.1.0 did not have. A record that lacks one has null there."""
    return tuple(field["name"] for field in avro_schema(table)["fields"] if "default" in field)


def plain_type(avro_type: Any) -> tuple[str, bool]:
    """The name of an Avro type (the logical one, if it has one), and whether it may be null."""
    match avro_type:
        case ["null", inner]:
            return plain_type(inner)[0], True
        case {"logicalType": name} | {"type": name}:
            return name, False
        case _:
            return avro_type, False
