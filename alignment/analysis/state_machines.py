"""The S-components of a net: sets of places that hold exactly one token in every marking."""

from ..game import CompiledTransition, TokenGame, bits

MAX_SLOTS = 20_000
"""The limit on the places of all components together.

Covering part of a net still gives a bound.
"""

_MAX_WORK = 1_000_000


def find_state_machines(game: TokenGame) -> list[list[int]]:
    """Components that cover as many places as a limited search can, each as its places."""
    finder, machines = _Finder(game), list[list[int]]()
    for seed in range(game.copy or game.places):
        if finder.work > _MAX_WORK or sum(map(len, machines)) > MAX_SLOTS:
            break
        if not finder.uses[seed] and (places := [*bits(finder.around(seed))]):
            for p in places:
                finder.uses[p] += 1
            machines.append(places + [p + game.copy for p in places if game.copy])
    return machines


class _Finder:
    """A backtracking search. Each transition has one input and one output inside, or neither."""

    def __init__(self, game: TokenGame) -> None:
        self._game = game
        self.work = 0
        self.uses = [0] * game.places
        self._touching: list[list[CompiledTransition]] = [[] for _ in range(game.places)]
        self._barred = 0
        for p in game.marked(game.start):
            self._barred |= (game.tokens(game.start, p) > 1) << p
        for step in game.originals:
            for p, n in (*step.take.items(), *step.give.items()):
                self._touching[p].append(step)
                self._barred |= (n > 1) << p

    def around(self, seed: int) -> int:
        """A component with the place in it, or 0."""
        marked = sum(1 << p for p in self._game.marked(self._game.start))
        # Each entry: a place to add, the places inside and those ruled out, and the sets of
        # places of which one must be inside.
        stack: list[tuple[int, int, int, tuple[int, ...]]] = [(seed, 0, self._barred, (marked,))]
        limit = self.work + _MAX_WORK // 20
        while stack and self.work < limit:
            place, inside, outside, needs = stack.pop()
            if outside >> place & 1:
                continue
            inside |= 1 << place
            for step in self._touching[place]:
                needs += step.pre, step.post
            # Take the newest set first, so that a branch is followed to its join before another
            # starts.
            options, open_needs = 0, list[int]()
            for need in dict.fromkeys(needs):
                if need & inside:
                    outside |= need & ~inside if (need & inside).bit_count() == 1 else inside
                else:
                    open_needs.append(need)
            self.work += len(needs) * (1 + len(self.uses) // 2000)
            if outside & inside:
                continue
            if not open_needs:
                return inside
            options = min((need & ~outside for need in reversed(open_needs)), key=_urgency)
            for p in sorted(bits(options), key=lambda p: -self.uses[p]):
                stack.append((p, inside, outside, tuple(open_needs)))
        return 0


def _urgency(options: int) -> int:
    """A set with no place left to choose comes first, then one with a single place."""
    return min(options.bit_count(), 2)
