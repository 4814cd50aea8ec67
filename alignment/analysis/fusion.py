"""Making a net smaller by fusing transitions with their neighbours (Murata's rules)."""

from collections import Counter, defaultdict
from collections.abc import Collection

from ..net import PetriNet, Transition


class Fusion:
    """A net under reduction. Each rule keeps a workflow net sound, or unsound, as it was."""

    def __init__(self, net: PetriNet) -> None:
        self.net = net
        self.consumes = {t.id: Counter(t.consumes) for t in net.transitions}
        self.produces = {t.id: Counter(t.produces) for t in net.transitions}
        self._marked = {place for marking in (net.initial, *net.finals) for place in marking}
        self._takers: dict[str, set[str]] = defaultdict(set)
        self._givers: dict[str, set[str]] = defaultdict(set)
        for t in net.transitions:
            for place in t.consumes:
                self._takers[place].add(t.id)
            for place in t.produces:
                self._givers[place].add(t.id)

    def fuse_series(self, removable: Collection[str], *, forward: bool = True) -> bool:
        """Merge each transition into those before it or, with `forward`, into those after it.

        No choice is lost that way.
        """
        before = len(self.consumes)
        for name in [name for name in self.consumes if name in removable]:
            if not self._fold(name, forward=False) and forward:
                self._fold(name, forward=True)
        return len(self.consumes) < before

    def _fold(self, name: str, forward: bool) -> bool:
        near, far = (self.produces, self.consumes) if forward else (self.consumes, self.produces)
        own, other = (self._givers, self._takers) if forward else (self._takers, self._givers)
        if list(near[name].values()) != [1]:
            return False
        (place,) = near[name]
        neighbours = other[place]
        if place in self._marked or own[place] != {name} or not neighbours or name in neighbours:
            return False
        # Putting off a choice until a join could hide a deadlock there.
        if any(far[n][place] != 1 or (forward and len(far[n]) > 1) for n in neighbours):
            return False
        for neighbour in neighbours:
            del far[neighbour][place]
            far[neighbour].update(far[name])
            for beyond in far[name]:
                other[beyond].add(neighbour)
        self._remove(name)
        del own[place], other[place]
        return True

    def drop_twins(self) -> bool:
        """Remove loops that change nothing, and nodes with the same arcs as another.

        Labels are ignored.
        """
        changed = False
        seen: set[object] = set()
        for name in list(self.consumes):
            taken, given = self.consumes[name], self.produces[name]
            arcs = (frozenset(taken.items()), frozenset(given.items()))
            idle = taken == given and list(taken.values()) == [1]
            if arcs in seen or (idle and len(self._givers[next(iter(taken))]) > 1):
                self._remove(name)
                changed = True
            seen.add(arcs)
        seen.clear()
        for place in sorted(self._takers.keys() - self._marked):
            arcs = (
                frozenset((name, self.consumes[name][place]) for name in self._takers[place]),
                frozenset((name, self.produces[name][place]) for name in self._givers[place]),
            )
            if arcs in seen:
                for name in self._takers.pop(place):
                    del self.consumes[name][place]
                for name in self._givers.pop(place):
                    del self.produces[name][place]
                changed = True
            seen.add(arcs)
        return changed

    def _remove(self, name: str) -> None:
        for place in self.consumes.pop(name):
            self._takers[place].discard(name)
        for place in self.produces.pop(name):
            self._givers[place].discard(name)


def without_needless_silence(net: PetriNet) -> PetriNet:
    """A net with the same runs of activities, less the silent steps that only pass a token on."""
    fusion = Fusion(net)
    silent = {t.id for t in net.transitions if t.label is None}
    while fusion.fuse_series(silent):
        pass
    transitions = [
        Transition(t.id, t.label, fusion.consumes[t.id], fusion.produces[t.id])
        for t in net.transitions
        if t.id in fusion.consumes
    ]
    markings = (net.initial, *net.finals, *fusion.consumes.values(), *fusion.produces.values())
    places = {place for marking in markings for place in marking}
    return PetriNet(places, transitions, net.initial, net.finals)
