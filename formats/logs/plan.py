"""What the columns of one table or message mean, and how a row's cells become an event's values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...alignment.errors import InputError
from ..limits import MAX_ATTRIBUTES
from .changes import Changes, find_changes
from .columns import (
    Columns,
    Names,
    case_and_activity,
    find,
    listing,
    matches,
    names_roles,
    parent,
    spelled,
)
from .detect.calendar_columns import join_calendar
from .detect.time_candidates import filled_values, free_columns
from .detect.time_choice import choose_time
from .detect.time_kinds import clock_width, is_unset, join_time
from .engines import Cells, Engine, find_engine
from .options import ALL, LogOptions
from .stages import find_stages, named_for_stages
from .table import UNTIMED, LeftOut, Table
from .times.parsing import settle
from .values import is_blank, is_null, to_attribute, to_text

_WHERE = LeftOut("--where")


@dataclass
class Layout:
    columns: Columns
    engine: Engine | None = None
    conditions: dict[str, frozenset[str]] = field(default_factory=dict[str, frozenset[str]])
    attributes: dict[str, str] = field(default_factory=dict[str, str])
    """The column of each attribute that is carried."""
    clock_width: int = 6
    evidence: int = 0
    """As in TimeChoice."""
    warnings: dict[str, str] = field(default_factory=dict[str, str])
    """By topic."""
    changes: Changes | None = None

    @cached_property
    def names(self) -> list[str | None]:
        """The columns to read. If there are only five, a row's cells are its values already."""
        roles, engine = self.columns, self.engine
        more = [
            *(name for role in roles[:5] for name in role[1:]),
            *roles.order,
            *roles.start,
            *self.conditions,
            *self.attributes.values(),
            *(engine.fields.values() if engine else ()),
            *(name for names in self.changes or () for name in names),
        ]
        return [*(role[0] if role else None for role in roles[:5]), *dict.fromkeys(more)]

    def values(self, cells: Sequence[Any]) -> Sequence[Any] | LeftOut:
        """Case, activity, time, stage and event id; and then the order and the attributes."""
        row = dict(zip(self.names, cells, strict=True))
        for name, allowed in self.conditions.items():
            if to_attribute(row[name], cut=False) not in allowed:
                return _WHERE
        roles = self.columns
        case, activity = _joined(row, roles.case), _joined(row, roles.activity)
        order = row[roles.order[0]] if roles.order else None
        if engine := self.engine:
            own = engine.columns()
            if isinstance(instance := engine.case_of(row), LeftOut):
                return instance
            if isinstance(activity := engine.activity_of(row), LeftOut):
                return activity
            case = instance if roles.case == own.case else case
            order = engine.sequence_of(row) if roles.order == own.order else order
        elif self.changes and (reason := self.changes.why_no_event(row, activity)):
            return reason
        time = self._time(row, roles.time)
        if roles.start and is_unset(time) and not is_null(time := self._time(row, roles.start)):
            self.warnings.setdefault(
                "start",
                f"rows with no {spelled(roles.time)} take their time from {spelled(roles.start)}. "
                f"To use one column for all, give --time-column {spelled(roles.start)}.",
            )
        attributes = {
            key: text for key, name in self.attributes.items() if (text := to_attribute(row[name]))
        }
        stage, event_id = _joined(row, roles.lifecycle), _joined(row, roles.event_id)
        return case, activity, time, stage, event_id, order, attributes or None

    def _time(self, row: Cells, names: Names) -> Any:
        if len(names) > 2:
            return join_calendar([row[name] for name in names])
        if len(names) == 2 and row[names[0]] is not UNTIMED:
            return join_time(row[names[0]], row[names[1]], self.clock_width)
        return row[names[0]] if names else None

    def describe(self, timed: bool, ids: bool, untimed: str = "none (file order)") -> str:
        """The columns in use, as a line for the summary."""
        roles = self.columns
        parts = [f"case {spelled(roles.case)}", f"activity {spelled(roles.activity)}"]
        parts.append(f"time {spelled(roles.time) if timed else untimed}")
        if timed and roles.start:
            parts[-1] += f" or else {spelled(roles.start)}"
        more = {"order": roles.order, "stage": roles.lifecycle, "event id": roles.event_id * ids}
        parts += [f"{role} {spelled(names)}" for role, names in more.items() if names]
        return ", ".join(parts) + (f" ({self.engine.name} history)" if self.engine else "")


def _joined(row: Cells, names: Names) -> Any:
    if len(names) < 2:
        return row[names[0]] if names else None
    values = [row[name] for name in names]
    if any(map(is_blank, values)):
        return None
    try:
        return "+".join(map(to_text, values))
    except ValueError:
        return values


def is_header(cells: Sequence[str], options: LogOptions) -> bool:
    """Whether a row is a table's header, and not a title above it."""
    return names_roles(cells, options) or bool(find_engine(cells[:500], options, False))


def by_names(
    header: Sequence[str],
    options: LogOptions,
    open_ended: bool,
    prescribed: Columns | None = None,
) -> Layout:
    """All that names alone settle. Raises InputError, without the file's name."""
    engine = None if prescribed else find_engine(header, options, open_ended)
    known = prescribed or (engine.columns() if engine else None)
    if known is None:
        case, activity = case_and_activity(header, options)
    else:
        case, activity = known.case, known.activity
        if options.case_column is not None:
            case = find([*dict.fromkeys([*header, *case])], "case", options.case_column)
        if options.activity_column is not None and not engine:
            activity = find(header, "activity", options.activity_column)
    if missing := [role for role, found in (("case", case), ("activity", activity)) if not found]:
        raise InputError(
            f"no column has a usual name for the {' or the '.join(missing)}. Name it with "
            f"{' and '.join(f'--{role}-column' for role in missing)}. {listing(header)}"
        )
    known, home = known or Columns(case, activity), parent(activity[0])

    def role(name: str, given: str | None, own: Names) -> Names:
        return own if own and given is None else find(header, name, given, home)

    stages = role("lifecycle", options.lifecycle_column, known.lifecycle)
    columns = Columns(
        case,
        activity,
        known.time if options.time_column is None else find(header, "time", options.time_column),
        stages or (named_for_stages(header) if options.lifecycle_column is None else ()),
        role("event-id", options.event_id_column, known.event_id),
        role("order", options.order_column, known.order),
    )
    layout = Layout(columns, engine, changes=None if engine else find_changes(header, activity))
    for wanted, allowed in options.conditions().items():
        name = _column(layout, header, "--where", wanted, open_ended)
        layout.conditions[name] = layout.conditions.get(name, frozenset()) | allowed
    return layout


def carry_attributes(
    layout: Layout, header: Sequence[str], options: LogOptions, open_ended: bool
) -> None:
    for wanted in options.attributes:
        if wanted != ALL:
            layout.attributes[wanted] = _column(layout, header, "--attributes", wanted, open_ended)
    if ALL in options.attributes:
        named = set(layout.attributes.values())
        free = [name for name in free_columns(header, layout.columns) if name and name not in named]
        room = MAX_ATTRIBUTES - len(named)
        layout.attributes |= {name: name for name in free[:room]}
        if free[room:]:
            layout.warnings["attributes"] = (
                f"only {MAX_ATTRIBUTES} attributes are carried, and not those from "
                f"{free[room]!r} on. Name the ones that you need with --attributes."
            )


def _column(
    layout: Layout, header: Sequence[str], option: str, wanted: str, open_ended: bool
) -> str:
    found = list(dict.fromkeys(matches(header, wanted)))
    if len(found) > 1:
        raise InputError(f"{option} names {wanted!r}, which could be any of {found}. Give one.")
    if not found:
        fault = f"{option} names {wanted!r}, but"
        if not open_ended:
            raise InputError(f"{fault} there is no such column. {listing(header)}")
        layout.warnings[fault] = f"{fault} the first events have no such field. {listing(header)}"
    return found[0] if found else wanted


def layout_of(table: Table, options: LogOptions) -> Layout:
    """The layout of a file, by the names and the first values of its columns."""
    header, sample = table.header, table.sample
    layout = by_names(header, options, table.open_ended, table.prescribed)
    columns = layout.columns
    if not columns.time and options.time_column is None:
        choice = choose_time(table, columns, options)
        columns = columns._replace(time=choice.names or table.late_time, start=choice.start)
        layout.evidence = choice.evidence
        if choice.warning:
            layout.warnings["time"] = choice.warning
    if not columns.lifecycle and options.lifecycle_column is None and not layout.engine:
        free = free_columns(header, columns)
        found = find_stages(sample, free, columns, bool(options.lifecycle))
        columns = columns._replace(lifecycle=found or table.late_stage)
    if len(columns.time) == 2:
        layout.clock_width = clock_width(sample.get(columns.time[1], ()))
    layout.columns = columns
    carry_attributes(layout, header, options, table.open_ended)
    if layout.engine:
        _prepare(layout, layout.engine, table, options)
    return layout


def _prepare(layout: Layout, engine: Engine, table: Table, options: LogOptions) -> None:
    names = list(engine.fields.values())
    sampled = [name for name in names if name in table.sample]
    first = zip(*(table.sample[name] for name in sampled), strict=False)
    rows = [dict(zip(sampled, cells, strict=True)) for cells in first]
    if options.time_format is None and (start := engine.fields.get("start")):
        # Starts break ties. If their format is not clear, that of the ends raises the error.
        later = (
            row[1][0] for row in table.rows([start, None], None) if not isinstance(row[1], str)
        )
        with suppress(InputError):
            name = settle(filled_values(table.sample, start), lambda: later)
            if name.endswith("-first"):
                engine.read_times_as(name, options.timezone)
    if engine.needs_survey(rows):
        every = (cells for _, cells, _ in table.rows(names, None) if not isinstance(cells, str))
        engine.survey(dict(zip(names, cells, strict=True)) for cells in every)
    processes = sorted(set(map(engine.process_of, rows)) - {""})
    column = engine.fields.get("process") or engine.fields.get("definition")
    if not layout.conditions and (
        processes[1:]
        if not options.processes
        else processes and options.processes[0] not in processes
    ):
        model = f", and the model is of {options.processes[0]!r}" if options.processes else ""
        layout.warnings["processes"] = (
            f"its first rows are of the processes {processes[:10]}{model}. "
            f"To choose rows yourself, give --where {column}=VALUE."
        )
