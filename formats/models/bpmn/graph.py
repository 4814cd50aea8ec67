"""A process as a graph, free of XML and of the ways in which tools differ."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ....alignment.errors import InputError
from ....alignment.net import MAX_NODES

Kind = Literal[
    "task", "event", "exclusive", "parallel", "inclusive", "complex", "scope", "any order"
]


class Trigger(NamedTuple):
    """An event definition. An error or escalation without a code matches every code."""

    kind: str
    code: str = ""


class Flow(NamedTuple):
    target: "Node"
    taken: Literal["always", "maybe", "default"] = "always"


class Task(NamedTuple):
    id: str
    label: str


class Undo(NamedTuple):
    """A compensation handler. With an `owner`, it runs once for each completion of that task."""

    handler: Task
    owner: str | None = None
    required: bool = False


@dataclass(eq=False)
class Node:
    """A task's label must be in a log and an event's may be. A helper node has no id."""

    kind: Kind
    id: str = ""
    label: str | None = None
    title: str = ""
    """How messages name it."""
    out: list[Flow] = field(default_factory=list[Flow])

    inner: "Scope | None" = None
    tasks: tuple[Task, ...] = ()
    """What an "any order" node holds."""
    boundaries: list["Node"] = field(default_factory=list["Node"])
    raises: tuple[str, ...] = ()
    """The kinds of trigger that it can throw without the diagram showing it."""
    compensable: bool = False

    catches: tuple[Trigger, ...] = ()
    interrupting: bool = True
    times: int | None = None
    """How often a non-interrupting event can fire, if there is a limit."""
    throws: tuple[Trigger, ...] = ()
    undoes: tuple[Undo, ...] = ()
    waits_for_undoing: bool = True

    def to(self, *targets: "Node") -> "Node":
        self.out += [Flow(target) for target in targets]
        return self


@dataclass(eq=False)
class Scope:
    """A process or subprocess. It is complete when all its tokens have ended."""

    id: str
    start: Node
    listeners: list[Node] = field(default_factory=list[Node])
    """Non-interrupting events that can fire for as long as the scope runs."""
    lingers: bool = True
    """Whether it can still be interrupted after its last task, on the way to its end event."""

    def nodes(self) -> list[Node]:
        """Those that a token can reach, each branch in one piece."""
        found: dict[Node, None] = {}
        todo = [*reversed(self.listeners), self.start]
        while todo:
            if (node := todo.pop()) not in found:
                found[node] = None
                todo += reversed([*(flow.target for flow in node.out), *node.boundaries])
        return list(found)


class Remarks:
    """What `check` says about a translation, and what every command warns of."""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, None] = {}

    def note(self, text: str) -> None:
        self.notes[text] = None

    def approximate(self, text: str) -> None:
        self.note(f"approximated, so more is allowed: {text}")

    def warn(self, text: str) -> None:
        self.warnings[text] = None


def too_large() -> InputError:
    return InputError(f"it makes a net past the limit of {MAX_NODES:,} nodes. Split it.")


def some(texts: list[str], most: int = 5) -> str:
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")
