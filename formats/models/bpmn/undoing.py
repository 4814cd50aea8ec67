"""Compensation in a skeleton: counting completions, and running handlers for them."""

from typing import NamedTuple

from .graph import Node, Remarks
from .skeleton import Names, Skeleton


class Count(NamedTuple):
    """Places that say how many completions of a task are not yet compensated."""

    none: str
    one: str
    many: str


class Undoing:
    """The counts belong to no scope. They are set up and cleared with the case itself."""

    def __init__(self, names: Names, remarks: Remarks) -> None:
        self._names = names
        self._remarks = remarks
        self.counts: dict[str, Count] = {}

    def after(self, net: Skeleton, node: Node, onward: list[str]) -> list[str]:
        """The places to mark when a node is done, which lead to `onward` in the end."""
        if node.compensable:
            return self._counted(net, node, onward)
        return self._undo(net, node, onward) if node.undoes else onward

    def _count(self, task: str) -> Count:
        if task not in self.counts:
            self.counts[task] = Count(*(self._names(f"{task}:{n} to undo") for n in Count._fields))
        return self.counts[task]

    def _counted(self, net: Skeleton, task: Node, onward: list[str]) -> list[str]:
        count, done = self._count(task.id), self._names(f"{task.id}:done")
        for before, after in zip(count, (count.one, count.many, count.many), strict=True):
            step = net.add(task.id, [done], onward)
            step.outer_take[before] = step.outer_give[after] = 1
        return [done]

    def _undo(self, net: Skeleton, event: Node, onward: list[str]) -> list[str]:
        self._remarks.approximate(
            f"the compensation handlers of {event.title} may run in any order"
            + ("" if all(undo.required for undo in event.undoes) else ", or not at all")
        )
        undoing = self._names(f"{event.id}:undoing")
        done = net.add(event.id, [undoing], onward if event.waits_for_undoing else [])
        if event.label:  # Its row may come after those of its handlers.
            net.add(event.id, [undoing], [undoing], event.label)
        for handler, owner, required in event.undoes:
            if owner is None:
                net.add(handler.id, [undoing], [undoing], handler.label)
                continue
            none, one, many = self._count(owner)
            for before, after in ((one, none), (many, one), (many, many)):
                step = net.add(handler.id, [undoing], [undoing], handler.label)
                step.outer_take[before] = step.outer_give[after] = 1
            if required:
                done.outer_take[none] = done.outer_give[none] = 1
        return [undoing] if event.waits_for_undoing else [undoing, *onward]
