"""The plans of a stream: one for each shape of message or file, kept in its checkpoints.

A file shows its first rows at once, and a stream only as they come. So a shape's plan is made
again until it rests on as many rows as a file's does. From then on it never changes.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ....alignment.errors import InputError
from ....schemas.event import Event
from ...limits import SAMPLE
from ..columns import Names
from ..maker import EventMaker
from ..options import OF_THE_MODEL, LogOptions
from ..plan import Plan
from ..table import Table, joined
from .names import digest
from .phases import detect_values

VERSION = 1

_MOST_SHAPES = 200
_EAGER = 20
"""Up to so many rows, each new one is looked at before it is read."""
_GROWTH = 1.1
"""Beyond them, detection waits until the messages are so many times as many as it last saw."""

Detect = Callable[[Table, LogOptions], Plan]
Warn = Callable[[str, str], None]
"""Takes a topic and a warning."""


@dataclass
class _Shape:
    plan: Plan
    rows: int
    """On which the plan rests."""
    samples: dict[str, Table] = field(default_factory=dict[str, Table])
    """The rows that have been read since the job started, by the name of their file or poll."""

    @property
    def sampled(self) -> int:
        return sum(table.size for table in self.samples.values())


class StreamPlans:
    def __init__(
        self, options: LogOptions, detect: Detect, warn: Warn, stored: Mapping[str, Any] | None
    ) -> None:
        """`stored` is what `to_json` gave. Under other options, detection starts anew."""
        self._options, self._detect, self._warn = options, detect, warn
        # Defaults are left out, so that an option of a later release is no difference.
        given = {f.name: getattr(options, f.name) for f in fields(options)}
        own = {name: value for name, value in given.items() if value and name not in OF_THE_MODEL}
        self._made_under = digest([own, bool(options.elements)])
        self._shapes: dict[str, _Shape] = {}
        self._json: dict[str, object] | None = None
        if stored and stored["version"] > VERSION:
            raise InputError(
                f"the checkpoint's plans have format version {stored['version']}, and this release "
                f"reads up to {VERSION}. Restore it with the release that wrote it."
            )
        if stored and stored["options"] == self._made_under:
            for shape, (rows, plan) in stored["shapes"].items():
                self._shapes[shape] = _Shape(Plan.from_json(plan), rows)

    def to_json(self) -> dict[str, object]:
        if self._json is None:
            shapes = {key: [s.rows, s.plan.to_json()] for key, s in self._shapes.items()}
            self._json = {"version": VERSION, "options": self._made_under, "shapes": shapes}
        return self._json

    def plan(self, shape: str) -> Plan:
        return self._shapes[shape].plan

    def room(self, shape: str) -> int:
        """How many more rows may still change the plan."""
        known = self._shapes.get(shape)
        return SAMPLE if known is None else (known.rows < SAMPLE) * (SAMPLE - known.sampled)

    def awaited(self, shape: str) -> Names:
        """The columns for which a settled plan does not hold."""
        known = self._shapes.get(shape)
        return known.plan.awaited if known and known.rows >= SAMPLE else ()

    def learn(self, shape: str, name: str, table: Table) -> Table | None:
        """Take in rows that are about to be read, in place of any earlier ones of that name.

        Returns the rows of the plan, if it was made anew. Raises InputError if there is none.
        """
        if (known := self._shapes.get(shape)) is None:
            known = self._shapes[shape] = _Shape(self._detect(table, self._options), table.size)
            known.samples = {name: table.only_sample()} if table.size < SAMPLE else {}
            self._json = None
            if len(self._shapes) > _MOST_SHAPES:
                del self._shapes[min(list(self._shapes)[:-1], key=lambda s: self._shapes[s].rows)]
            return table
        if known.rows >= SAMPLE:
            return None
        earlier = list(known.samples.values())
        known.samples[name] = table.only_sample()
        # After a restart, the plan rests on rows that are no longer at hand.
        due = known.sampled > known.rows
        if table.live and _EAGER < known.sampled < SAMPLE:
            due = known.sampled > known.rows * _GROWTH
        rejects_dates = table.live and known.plan.columns.time and not known.plan.time_format
        return self._revise(known, earlier) if due or rejects_dates else None

    def _revise(self, known: _Shape, earlier: list[Table]) -> Table:
        old, table = known.plan, joined(list(known.samples.values()))
        try:
            known.plan = self._detect(table, self._options)
        except InputError as error:
            self._warn("plan", f"{error} Until then, it is read as its first rows were.")
        if old.columns.order and not known.plan.columns.order:
            # Without it, a case's next event would go before its earlier ones of the same time.
            columns = known.plan.columns._replace(order=old.columns.order)
            known.plan = replace(known.plan, columns=columns, orders_by_start=old.orders_by_start)
        if earlier and known.plan != old:
            self._compare(old, known.plan, joined(earlier))
        known.rows, self._json = table.size, None
        if known.rows >= SAMPLE:
            known.samples = {}
        return table

    def _compare(self, old: Plan, new: Plan, earlier: Table) -> None:
        before, now = (list(self._readings(plan, earlier)) for plan in (old, new))
        if count := sum(a != b for a, b in zip(before, now, strict=True)):
            self._warn(
                f"plan {digest(new.to_json())}",
                f"{count:,} of its first {len(now):,} rows were not read as later ones show that "
                f"they should be, so their cases may seem to deviate. They were read by "
                f"{_spelled(old)}, and the others are read by {_spelled(new)}. To read all alike, "
                "give options such as --time-column, --time-format or --lifecycle-column, and "
                "start anew.",
            )

    def _readings(self, plan: Plan, table: Table) -> Iterator[object]:
        if not table.live:
            with suppress(InputError):
                plan = detect_values(plan, table, self._options)
        maker = EventMaker(plan, self._options, live=table.live)
        for cells in table.sampled(plan.names):
            try:
                event = maker.make(cells, "", None, 0)
            except ValueError:
                event = None
            yield (
                (event.case_id, event.activity, event.timestamp)
                if isinstance(event, Event)
                else None
            )


def _spelled(plan: Plan) -> str:
    details = [plan.time_format] if plan.time_format else []
    if len(plan.columns.time) == 2:
        details.append(f"times of day in {plan.clock_width} digits")
    return plan.describe("none") + (f" ({', '.join(details)})" if details else "")
