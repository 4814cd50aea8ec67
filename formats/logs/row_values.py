"""The first half of applying a plan: from a row's cells to the raw value of each role."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...cases.choice import Origin
from ...schemas.history import Row
from .columns import Names, spelled
from .engines import Cells, Engine
from .options import LogOptions
from .plan import Plan
from .table import UNTIMED, LeftOut
from .times.joining import is_unset, join_cells, plain_text
from .values import is_blank, is_null, to_attribute, to_text

WHERE = LeftOut("--where")


class Values(NamedTuple):
    case: object
    activity: object
    time: object
    stage: object
    event_id: object
    order: object = None
    attributes: dict[str, str] | None = None
    origin: str | None = None
    facts: Row | None = None
    left_out: LeftOut | None = None
    """Why a row with facts is no event."""

    @property
    def has_details(self) -> bool:
        return self.order is not None or bool(self.attributes or self.origin or self.facts)


class RowValues:
    def __init__(self, plan: Plan, options: LogOptions, *, live: bool = False) -> None:
        self.doubts: dict[str, str] = {}
        self._plan = plan
        self._detects_order = options.order_column is None
        self._choice = options.choice
        self.engine = plan.history and Engine(plan.history, options, plan.time_format, live=live)

    def of_all(self, rows: Iterable[Sequence[object] | str]) -> Iterator[Values]:
        """The values of those rows that are events."""
        found = (self.of(cells, with_facts=False) for cells in rows if not isinstance(cells, str))
        return (values for values in found if isinstance(values, Values))

    def of(self, cells: Sequence[object], *, with_facts: bool = True) -> Values | LeftOut:
        """`cells` are those of `Plan.names`."""
        plan, roles = self._plan, self._plan.columns
        row = dict(zip(plan.names, cells, strict=True))
        for name, allowed in plan.conditions.items():
            if to_attribute(row[name], cut=False) not in allowed:
                return WHERE
        # Not by name: XES makes the first cell unique, and a later one may have the trace's name.
        case = cells[0] if len(roles.case) == 1 else _joined(row, roles.case)
        activity = _joined(row, roles.activity)
        order = row[roles.order[0]] if roles.order else None
        if plan.changes and (reason := plan.changes.why_no_event(row, activity)):
            return reason
        origin = facts = left_out = None
        if engine := self.engine:
            if isinstance(reading := engine.read(row, self._asked(row)), LeftOut):
                return reading
            origin, activity = reading.origin, reading.activity
            if roles.case == engine.columns.case:
                # Only a job takes instances. A case of the user's own making may hold several.
                case = reading.case
                facts = engine.facts(row, reading) if with_facts and self._choice else None
            if isinstance(activity, LeftOut):
                if facts is None:
                    return activity
                left_out, activity = activity, reading.label if facts.has_label else facts.element
            order = engine.sequence_of(row) if roles.order == engine.columns.order else order
        elif plan.selectors is not None and isinstance(origin := self.origin(row), LeftOut):
            return origin
        time = self._event_time(row)
        if plan.orders_by_start and is_unset(order := self._time(row, roles.order)):
            order = time
        elif roles.order and self._detects_order and not engine and is_null(order):
            self.doubts["order"] = (
                f"rows with no {spelled(roles.order)} come first among equal times. To take those "
                "in file order, give --order-column none."
            )
        attributes = {
            key: text for key, name in plan.attributes.items() if (text := to_attribute(row[name]))
        }
        stage, event_id = _joined(row, roles.lifecycle), _joined(row, roles.event_id)
        details = order, attributes or None, origin, facts, left_out
        return Values(case, activity, time, stage, event_id, *details)

    def origin(self, row: Cells) -> str | LeftOut:
        """Of a row that is no engine's, in a job with several models."""
        assert self._choice
        values = self._asked(row)
        process = values.pop("", None)
        origin = Origin(process or "", values).text()
        fits = process != "" and self._choice.route(origin).entries
        return origin if fits else LeftOut(self._choice.why_left_out)

    def _asked(self, row: Cells) -> dict[str, str]:
        selectors = self._plan.selectors or {}
        return {key: to_attribute(row[name], cut=False) for key, name in selectors.items()}

    def _event_time(self, row: Cells) -> object:
        roles = self._plan.columns
        time = self._time(row, roles.time)
        if roles.start and is_unset(time) and not is_null(time := self._time(row, roles.start)):
            self.doubts["start"] = (
                f"rows with no {spelled(roles.time)} take their time from {spelled(roles.start)}. "
                f"To use one column for all, give --time-column {spelled(roles.start)}."
            )
        return time

    def _time(self, row: Cells, names: Names) -> object:
        if len(names) < 2 or row[names[0]] is UNTIMED:
            return row[names[0]] if names else None
        width, clock = self._plan.clock_width, plain_text(row[names[1]])
        if width == 4 and len(names) == 2 and clock.isdigit() and len(clock) in (5, 6):
            self.doubts["clock"] = (
                f"{names[1]!r} has seconds in {clock}, but its first values had none. So a value "
                "such as 1530 is read as 15:30, and not as 00:15:30. Export it with six digits."
            )
        return join_cells([row[name] for name in names], width)


def _joined(row: Cells, names: Names) -> object:
    if len(names) < 2:
        return row[names[0]] if names else None
    values = [row[name] for name in names]
    if any(map(is_blank, values)):
        return None
    try:
        return "+".join(map(to_text, values))
    except ValueError:
        return values
