"""What the rows of a BPMN engine's history say beside their events, and what a model adds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import orjson

State: TypeAlias = Literal["open", "done", "unproved", "cancelled", "interrupted"]
"""`unproved` has ended, in a source that does not say whether it was cancelled. `interrupted` was
cancelled by the process itself, and `cancelled` may have been by an operator."""

Kind: TypeAlias = Literal["process", "scope", "start", "end", "flow", "boundary", "task", "other"]


class Row(NamedTuple):
    """Times are in microseconds, or `NO_TIME`. Case state stores the fields in this order."""

    state: State
    kind: Kind
    element: str
    has_label: bool
    """Whether it is an event once it has completed."""
    is_label_open: bool
    """Whether the label depends on which model its case gets."""
    key: str
    """The same in a row while it is open and after it has ended."""
    parent: str
    """The `key` of the scope that it lies in, if the engine says."""
    start: int
    end: int
    counter: int | None
    """Rises along a `thread`. None if the engine has no such number."""
    thread: int | None
    version: str
    """Of the process definition. Empty if it is not known, and in a called instance."""
    instance: str
    """Empty, unless the row is of an instance that the case's own has called."""
    calls: str
    keeps_order: bool
    """Whether the user has chosen the order column, so that the counter has no say."""

    @property
    def is_event(self) -> bool:
        return self.has_label and self.state in ("done", "unproved")

    @property
    def may_close(self) -> bool:
        """Whether it may give its case a record, even without any event."""
        is_over = self.kind == "process" and self.state != "open"
        return is_over or self.kind == "end" or self.state == "cancelled"

    def text(self) -> str:
        return orjson.dumps(tuple(self)).decode()


@lru_cache(maxsize=20_000)
def row_of(text: str) -> Row:
    return Row(*orjson.loads(text))


Labels: TypeAlias = Mapping[str, str | None]
"""For each element id, the label that its rows stand for, or None if they are no events."""


@dataclass(frozen=True, eq=False)
class Outline:
    """A BPMN model, as far as it is needed to read a history. That of a Petri net is empty."""

    processes: tuple[str, ...] = ()
    """The ids of the process and of those that it calls."""
    labels: Labels = field(default_factory=dict[str, str | None])
    called_labels: Mapping[str, Labels] = field(default_factory=dict[str, Labels])
    """By process. One that is in another file may use the same element ids as its caller."""
    sources: Mapping[str, str] = field(default_factory=dict[str, str])
    """For each sequence flow, the element whose completion it proves. It is empty if none."""
    sequential: frozenset[str] = frozenset()
    """The multi-instance activities whose instances run in turn."""
    ends: Mapping[str, bool] = field(default_factory=dict[str, bool])
    """Where a path of the process ends, and whether all other paths end with it."""
    paths: Mapping[str, tuple[frozenset[str], ...]] = field(
        default_factory=dict[str, tuple[frozenset[str], ...]]
    )
    """For each element that starts paths, the ends that each of those can come to."""
    forks: Mapping[str, int] = field(default_factory=dict[str, int])
    """For each such element, how many paths it adds for certain that no gateway can join."""
    rivals: Mapping[str, frozenset[str]] = field(default_factory=dict[str, frozenset[str]])
    """For each event after an event-based gateway, the others that wait with it."""
