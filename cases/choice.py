"""Which of a job's models a case gets, and to which process a row belongs.

A row alone settles its process, since that is part of its case's key. The case's first row then
settles the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import orjson

from ..alignment.net import normalise_label
from ..schemas.history import Outline, row_of
from ..schemas.trace import StoredEvent
from .instance import first_row
from .rules import Rules

NO_ENTRY = "no entry among the models"
OTHER_PROCESSES = "other processes"
"""Why rows are left out: by a job with several models, and by one with a single model."""

UNNAMED = "?"
"""In place of the id of a process that an engine's row does not name."""

_REMEMBERED = 10_000


class Origin(NamedTuple):
    """What a row has that entries ask for. Events carry it as text."""

    process: str
    """The id of a BPMN process, `UNNAMED`, or empty if the log has no such column."""
    values: Mapping[str, str]

    def text(self) -> str:
        return orjson.dumps(tuple(self)).decode()


@lru_cache(maxsize=_REMEMBERED)
def origin_of(text: str) -> Origin:
    return Origin(*orjson.loads(text))


def first_origin(events: Sequence[StoredEvent]) -> str | None:
    """Events that were stored while the job had a single model have none."""
    return next((event.origin for event in events if event.origin), None)


@dataclass(frozen=True, eq=False)
class Entry:
    outline: Outline = field(default_factory=Outline)
    where: Mapping[str, Sequence[str]] = field(default_factory=dict[str, Sequence[str]])
    since: int | None = None
    version: str | None = None
    takes_any_process: bool = False
    """Whether an engine's process may have another id than the model's."""
    rules: Rules = field(default_factory=Rules)

    @property
    def model_id(self) -> str:
        """That of its BPMN process. Empty for a Petri net."""
        return self.outline.processes[0] if self.outline.processes else ""

    def values_text(self, *, with_columns: bool = False) -> str:
        pairs = sorted(self.where.items())
        return ", ".join(f"{name}=" * with_columns + "/".join(values) for name, values in pairs)

    @property
    def process(self) -> str:
        """The id that a row must name, if it names one. Empty if any will do."""
        return "" if self.takes_any_process else self.model_id

    def admits(self, origin: Origin) -> bool:
        if self.process and origin.process not in ("", UNNAMED, self.process):
            return False
        return all(origin.values.get(name) in allowed for name, allowed in self.where.items())


class Route(NamedTuple):
    """Where the rows of one origin go."""

    entries: list[int]
    """Those that admit them. With none, the rows are left out."""
    process: str | None
    """None if only the case's model tells."""
    former_names: Sequence[str | None] = ()
    """What the process may have been called before the job had all its entries."""


class Choice:
    """A single model has no `name`. Otherwise that is the name of the list or the folder."""

    def __init__(
        self, entries: Sequence[Entry], name: str | None = None, *, tops: int | None = None
    ) -> None:
        self.entries = entries
        self.name = name
        self.tops = tops
        """For a folder: how many of its processes no other calls. They come first."""
        self.columns = list(dict.fromkeys(column for entry in entries for column in entry.where))
        self.has_deadlines = any(entry.rules.deadlines for entry in entries)
        self.rule_names = {name for entry in entries for name in entry.rules.names}
        self.has_violations = bool(self.rule_names)
        """Whether it has rules that can be broken."""
        self.why_left_out = OTHER_PROCESSES if name is None else NO_ENTRY
        self._routes: dict[str, Route] = {}

    def route(self, origin: str) -> Route:
        if (route := self._routes.get(origin)) is None:
            if len(self._routes) > _REMEMBERED:
                self._routes.clear()
            route = self._routes[origin] = self._route(origin_of(origin))
        return route

    def _route(self, origin: Origin) -> Route:
        places = [n for n, entry in enumerate(self.entries) if entry.admits(origin)]
        if origin.process == UNNAMED or not places:
            return Route(places, None)
        entries, by_id = [self.entries[n] for n in places], bool(origin.process)
        last = next(
            (n for n, e in enumerate(entries) if (e.since, e.version) == (None, None)), len(entries)
        )
        # By the entry that its cases fall back on, so that a new version renames nothing.
        fallbacks = entries[: last + 1][::-1]
        named = next((entry for entry in fallbacks if entry.where), fallbacks[0])
        name = self._name_of(named, by_id=by_id)
        former = [None, self.name]
        for entry in entries:
            former += self._name_of(entry, by_id=by_id), entry.values_text() or entry.model_id
        return Route(places, name, [each for each in dict.fromkeys(former) if each != name])

    def process_of(self, entry: int, events: Sequence[StoredEvent]) -> str | None:
        """That of a case which was given this entry."""
        if (origin := first_origin(events)) is None:
            return None
        if origin_of(origin).process == UNNAMED:
            return self._name_of(self.entries[entry], by_id=True)
        return self.route(origin).process

    def names_of(self, entry: Entry) -> set[str | None]:
        """What the process of its cases may be called."""
        return {self._name_of(entry, by_id=by_id) for by_id in (False, True)}

    def _name_of(self, entry: Entry, *, by_id: bool) -> str | None:
        """The name of a process. `by_id` says that the log names processes by their ids."""
        if self.name is None:
            return None
        values = entry.values_text()
        if any(o.values_text() == values and o.where != entry.where for o in self.entries):
            values = entry.values_text(with_columns=True)
        if self.tops is not None or (by_id and entry.process):
            is_plain = values in ("", entry.process)
            return entry.process if is_plain else f"{entry.process} ({values})"
        ids = {other.model_id for other in self.entries if not other.where}
        return values or (ids.pop() if len(ids) == 1 else "") or self.name

    def choose(self, events: Sequence[StoredEvent]) -> int | None:
        """The first entry that fits a case, given its events in order or its engine's rows."""
        if (origin := first_origin(events)) is None:
            return 0 if self.name is None else None
        places = self.route(origin).entries
        time, versions = events[0].time, [""]
        if first := first_row(events):
            # An instance may have been migrated from a version that has no entry.
            rows = (row_of(event.row) for event in events if event.row)
            time, versions = first.start, dict.fromkeys([first.version, *(r.version for r in rows)])
        if origin_of(origin).process == UNNAMED:
            places = self._by_tasks(places, events)
        fitting = (
            n
            for version in versions
            for n in places
            if self.entries[n].version in (None, version)
            if (since := self.entries[n].since) is None or since <= time
        )
        return next(fitting, None)

    def _by_tasks(self, places: list[int], events: Sequence[StoredEvent]) -> list[int]:
        """Those of the one process that has most of a case's tasks, and then most of its elements.

        Modellers reuse ids, so a task's name must agree too. Among equals, a `version` decides.
        """
        rows = [(row_of(event.row), event.activity) for event in events if event.row]
        tasks = {(row.element, normalise_label(name)) for row, name in rows if row.kind == "task"}
        elements = {row.element for row, _ in rows}

        def known(entry: Entry) -> tuple[int, int]:
            labels, called = entry.outline.labels, entry.outline.called_labels.values()
            own_tasks = sum(
                name in (element, label) and all(other.get(element) != label for other in called)
                for element, name in tasks
                if (label := labels.get(element))
            )
            return own_tasks, len(elements & labels.keys())

        counts = {n: known(self.entries[n]) for n in places if self.entries[n].process}
        most = max([(1, 0), *counts.values()])
        equals = [self.entries[n] for n, count in counts.items() if count == most]
        versions = {row.version for row, _ in rows}
        best = {each.process for each in [e for e in equals if e.version in versions] or equals}
        return [n for n in places if n not in counts or best == {self.entries[n].process}]
