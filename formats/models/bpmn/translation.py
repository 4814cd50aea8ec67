"""A scope's graph as a skeleton: BPMN's token game, node by node."""

from collections import Counter
from typing import NamedTuple

from .concurrency import Concurrency
from .graph import Node, Remarks, Scope, Trigger
from .inclusive import split
from .settling import can_be_inlined, settle
from .skeleton import ElementTransition, Names, Skeleton
from .undoing import Undoing

_THROWN = ("error", "escalation", "cancel")


class Translation:
    """What the scopes of one process share."""

    def __init__(self, remarks: Remarks) -> None:
        self.remarks = remarks
        self.names = Names()
        self.undoing = Undoing(self.names, remarks)

    def skeleton(self, scope: Scope, around: tuple["Catchers", ...] = ()) -> Skeleton:
        while True:
            builder = _Builder(self, scope, around)
            skeleton = builder.build()
            if (join := builder.starved_join()) is None:
                return skeleton
            join.kind = "inclusive"
            self.remarks.warn(
                f"{join.title} waits for paths that are never all taken, so an engine would be "
                "stuck there. It is read as an inclusive gateway. Change it in the model."
            )


class Catchers(NamedTuple):
    """The events that a throw meets at one level on its way out."""

    activity: str
    events: list[Node]


class _Builder:
    def __init__(self, shared: Translation, scope: Scope, around: tuple[Catchers, ...]) -> None:
        self.shared = shared
        self.names = shared.names
        self.scope = scope
        self.around = (Catchers("", scope.listeners), *around)
        start, end = (self.names(f"{scope.id}:{point}") for point in ("start", "end"))
        self.net = Skeleton(scope.id, start, end, scope.lingers)
        self.nodes = scope.nodes()
        self.parallel_joins: dict[ElementTransition, Node] = {}
        self._onward: dict[Node, list[str]] = {}
        arrivals = Counter(flow.target for node in self.nodes for flow in node.out)
        self.inputs: dict[Node, list[str]] = {node: [] for node in self.nodes}
        self.flows: dict[Node, list[str]] = {node: [] for node in self.nodes}
        """For each flow out of a node, the place that it leads to."""
        for node in self.nodes:
            for target, _ in node.out:
                if target.kind in ("parallel", "inclusive") and arrivals[target] > 1:
                    self.inputs[target].append(self.names(f"{node.id}>{target.id}"))
                elif not self.inputs[target]:
                    self.inputs[target].append(self.names(f">{target.id}"))
                self.flows[node].append(self.inputs[target][-1])
        if not self.inputs[scope.start]:
            self.inputs[scope.start].append(self.names(f">{scope.start.id}"))

    def build(self) -> Skeleton:
        for node in self.nodes:
            if not self.inputs[node]:
                continue
            if node.kind == "event":
                self._event(node)
            elif node.kind in ("task", "scope", "any order"):
                self._activity(node)
            else:
                self._gateway(node)
        first = [*self.inputs[self.scope.start]]
        for listener in self.scope.listeners:
            first += self._listen(listener, self.scope, self.net.children, None)
        self.net.add("", [self.net.start], first)
        interruptible = any(
            event.interrupting and any(trigger.kind not in _THROWN for trigger in event.catches)
            for level in self.around
            for event in level.events
        )
        settle(self.net, self.names, self.shared.remarks, interruptible=interruptible)
        return self.net

    def starved_join(self) -> Node | None:
        """A parallel join that can never fire, in a scope with optional paths for it to join."""
        optional = any(
            node.boundaries or (node.out[1:] and any(flow.taken != "always" for flow in node.out))
            for node in self.nodes
            if node.kind not in ("exclusive", "parallel")
        )
        if not self.parallel_joins or not optional:
            return None
        concurrency = Concurrency(self.net)
        starved = {
            node: sum(map(concurrency.is_reached, step.take)) / len(step.take)
            for step, node in self.parallel_joins.items()
            if node.id and not concurrency.can_fire(step)
        }
        return max(filter(starved.get, starved), key=starved.__getitem__, default=None)

    def _gateway(self, node: Node) -> None:
        inputs, flows = self.inputs[node], self.flows[node] or [self.net.end]
        if node.kind == "exclusive":
            for flow in dict.fromkeys(flows):
                self.net.add(node.id, inputs, [flow])
            return
        step = self.net.add(node.id, inputs, flows if node.kind == "parallel" else self._out(node))
        if node.kind == "inclusive" and len(inputs) > 1:
            step.joins = node
        if node.kind == "parallel" and len(inputs) > 1:
            step.kept = True
            self.parallel_joins[step] = node
        if node.kind == "complex" and sum(f.count(inputs[0]) for f in self.flows.values()) > 1:
            self.shared.remarks.approximate(f"{node.title} may pass on or drop each token")
            self.net.add(node.id, inputs, [self.net.end])

    def _out(self, node: Node) -> list[str]:
        """The places that get a token when the node is done."""
        if node not in self._onward:
            onward = split(self.net, node, self.flows[node], self.names)
            self._onward[node] = self.shared.undoing.after(self.net, node, onward)
        return self._onward[node]

    def _occur(self, node: Node, take: list[str], give: list[str]) -> list[ElementTransition]:
        """An event's steps: one that no log shows, and one with its name if it has any."""
        return [
            self.net.add(node.id, take, give, label) for label in dict.fromkeys([None, node.label])
        ]

    def _event(self, node: Node) -> None:
        take = self.inputs[node]
        throws = {trigger.kind: trigger for trigger in node.throws}
        kind = next((kind for kind in ("terminate", *_THROWN) if kind in throws), None)
        catchers = self._catchers(throws[kind]) if kind else []
        exits: list[str] = []
        for catcher in catchers:
            if catcher.interrupting:
                exits.append(self._exit(catcher))
            else:
                for step in self._occur(node, take, self._out(node)):
                    step.emits = catcher
        if kind == "terminate":
            exits.append(self._exit(None) if throws[kind].code else self.net.end)
        elif kind == "cancel" and not catchers:
            exits.append(self.net.end)
        elif kind == "error" and not catchers:
            exits.append(self._exit(None))
            if any(level.activity for level in self.around):
                self.shared.remarks.approximate(
                    f"nothing catches {node.title}, so it may end the case or only its own path"
                )
                self._occur(node, take, self._out(node))
        elif not catchers:
            self._occur(node, take, self._out(node))
        for place in exits:
            for step in self._occur(node, take, []):
                step.exit = place

    def _catchers(self, thrown: Trigger) -> list[Node]:
        """The nearest events that catch it. Its own code goes before a catch-all."""
        for level in self.around:
            codes = [(e, c.code) for e in level.events for c in e.catches if c.kind == thrown.kind]
            found = [event for event, code in codes if thrown.code in (code, "")]
            if found := found or [event for event, code in codes if not code]:
                return list(dict.fromkeys(found))
        return []

    def _exit(self, catcher: Node | None) -> str:
        if catcher not in self.net.exits:
            name = f"{self.scope.id}:aborted" + (f" to {catcher.id}" if catcher else "")
            self.net.exits[catcher] = self.names(name)
        return self.net.exits[catcher]

    def _activity(self, node: Node) -> None:
        net, (active,) = self.net, self.inputs[node]
        child = None
        if node.inner:
            # An event subprocess does not catch what it throws itself.
            others = [event for event in self.scope.listeners if event.out[0].target is not node]
            around = (Catchers(node.id, node.boundaries), Catchers("", others), *self.around[1:])
            child = self.shared.skeleton(node.inner, around)
            if not node.boundaries and can_be_inlined(child):
                self._inline(node, child)
                return
        if child or node.tasks or any(not event.interrupting for event in node.boundaries):
            active = self.names(f"{node.id}:running")
            children = {active: child} if child else {}
            entry = [active]
            for event in (event for event in node.boundaries if not event.interrupting):
                entry += self._listen(event, node.inner, children, active)
            # Fused with a step that ends the subprocess, this one would seem to change nothing.
            net.add(node.id, self.inputs[node], entry).kept = child is not None
        if child:
            self._run(node, child, active)
            return
        for task in node.tasks:
            net.add(task.id, [active], [active], task.label)
        net.add(node.id, [active], self._out(node), node.label)
        for event in (event for event in node.boundaries if event.interrupting):
            self._occur(event, [active], self._out(event))

    def _inline(self, node: Node, child: Skeleton) -> None:
        self.net.steps += child.steps
        self.net.add(node.id, self.inputs[node], [child.start])
        self.net.add(node.id, [child.end], self._out(node))
        outside = {place: self._exit(catcher) for catcher, place in child.exits.items()}
        for step in child.steps:
            step.exit = step.exit and outside[step.exit]

    def _run(self, node: Node, child: Skeleton, active: str) -> None:
        """Each way in which a subprocess can end, and what follows it."""
        net = self.net
        net.children[active] = child
        net.add(node.id, [active], self._out(node)).outer_take[child.end] = 1
        endings = [(e, place) for e, place in child.exits.items() if e in node.boundaries]
        for event in (event for event in node.boundaries if event.interrupting):
            if self._fires_unprompted(event, node.inner, prompted=event in child.exits):
                child.cancelled = child.cancelled or self.names(f"{child.id}:cancelled")
                endings.append((event, child.cancelled))
        for event, place in endings:
            assert event
            for step in self._occur(event, [active], self._out(event)):
                step.outer_take[place] = 1
        for catcher, place in child.exits.items():
            if catcher not in node.boundaries:
                passing = self.names(f"{node.id}:passing on")
                net.add(node.id, [active], [passing]).outer_take[place] = 1
                net.add(node.id, [passing], []).exit = self._exit(catcher)

    def _listen(
        self, event: Node, inside: Scope | None, children: dict[str, Skeleton], active: str | None
    ) -> list[str]:
        """Wire up a non-interrupting event. Returns the tokens that arm it.

        No log tells when it fired, so it fires only once its path is about to be taken. That
        spares the search from guessing beforehand how often it will be needed.
        """
        net = self.net
        emitting = [step for step in net.steps if step.emits is event]
        for place, child in children.items():
            if any(step.emits is event for step in child.all_steps()):
                emitting.append(net.add(event.id, [place], [place]))
                emitting[-1].relays = place, event
        if emitting:
            thrown = self.names(f"{event.id}:thrown")
            self._occur(event, [thrown], self._out(event))
            for step in emitting:
                step.emits = None
                step.give[thrown] += 1
        if not self._fires_unprompted(event, inside, prompted=bool(emitting)):
            return []
        armed = self.names(f"{event.id}:armed")
        net.add(event.id, [armed], self._out(event))
        if event.label and active:
            net.add(event.id, [armed, active], [*self._out(event), active], event.label)
        if event.times is None:
            net.endless.add(armed)
        else:
            net.add(event.id, [armed], [])
        return [armed] * (event.times or 1)

    def _fires_unprompted(self, event: Node, inside: Scope | None, *, prompted: bool) -> bool:
        """Whether an event can fire at any moment, and not only when the diagram throws it."""
        kinds = {trigger.kind for trigger in event.catches}
        if not prompted or not kinds <= set(_THROWN):
            return True
        if unseen := _can_raise(inside, kinds):
            self.shared.remarks.approximate(
                f"{event.title} may fire at any time, since a task or call can throw it unseen"
            )
        return unseen


def _can_raise(scope: Scope | None, kinds: set[str]) -> bool:
    nodes = scope.nodes() if scope else []
    return any(kinds.intersection(node.raises) or _can_raise(node.inner, kinds) for node in nodes)
