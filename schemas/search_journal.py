"""A search as a series of parts, each holding only what changed since the one before."""

from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from ..alignment.game import Marking, Moves, TokenGame
from ..alignment.moves import Move
from ..alignment.search import Search

_LOG_EDGE = 0


class SearchJournal:
    """Writes and reads one search's closed set, g and predecessors, which give its open set."""

    __slots__ = ("_edges", "_markings", "_written", "search")

    def __init__(self, search: Search) -> None:
        self.search = search
        self.rewind()

    def rewind(self) -> None:
        """Make the next part hold the whole search."""
        self._markings: dict[Marking, int] = {}
        self._edges: dict[Moves, int] = {}
        self._written = 1, 0, 0

    def write(self) -> tuple[Any, ...]:
        """The next part, as JSON data."""
        search, (states, closed, estimates) = self.search, self._written
        position, g, total = search.position, search.g, len(search.g)
        known_markings, known_edges = self._markings, self._edges
        markings: list[str] = []
        edges: list[list[int]] = []
        rows: list[int] = []
        for state in range(states, total):
            p, marking, moves = search.p[state], search.marking[state], search.moves[state]
            if (number := known_markings.get(marking)) is None:
                number = known_markings[marking] = len(known_markings)
                markings.append(f"{marking:x}")
            edge = _LOG_EDGE if moves and moves[0].kind == "log" else known_edges.get(moves)
            if edge is None:
                edge = known_edges[moves] = len(known_edges) + 1
                codes = _move_codes(search.space.game)[0]
                edges.append([codes[move] for move in moves])
            rows += state - p, position[state] - position[p], g[state] - g[p], number, edge
        self._written = total, len(search.closed), len(search.estimates)
        newly_closed = [total - state for state in search.closed[closed:]]
        goal, exact = search.goal, int(search.exact)
        part = markings, edges, rows, newly_closed, search.estimates[estimates:], goal, exact
        if search.guessed:
            return *part, search.cost_at_least, 1
        return part if exact else (*part, search.cost_at_least)

    def read(self, parts: Iterable[Sequence[Any]]) -> None:
        """Fill a search that has its trace and has not run."""
        search = self.search
        by_code, g = _move_codes(search.space.game)[1], search.g
        markings: list[Marking] = []
        edges: list[Moves] = [()]
        for new_markings, new_edges, rows, closed, estimates, goal, exact, *least in parts:
            markings += [int(digits, 16) for digits in new_markings]
            edges += [tuple([by_code[code] for code in codes]) for codes in new_edges]
            numbers: list[int] = rows
            for k in range(0, len(rows), 5):
                back, consumed, rise, marking, edge = numbers[k : k + 5]
                p = len(g) - back
                i = search.position[p]
                if edge != _LOG_EDGE:
                    moves = edges[edge]
                elif tie := search.trace[i].tie:
                    moves = tie.log_moves(search.marking[p])
                else:
                    moves = search.trace[i].log_moves
                search.add(i + consumed, markings[marking], g[p] + rise, p, moves)
            search.closed += [len(g) - back for back in closed]
            search.estimates += estimates
            search.goal, search.exact = goal, bool(exact)
            search.cost_at_least, search.guessed = least[0] if least else 0, len(least) > 1
        self._markings = {marking: n for n, marking in enumerate(markings)}
        self._edges = {moves: n for n, moves in enumerate(edges) if n}
        self._written = len(g), len(search.closed), len(search.estimates)
        search.resume()


_MOVE_CODES = WeakKeyDictionary[TokenGame, tuple[dict[Move, int], dict[int, Move]]]()


def _move_codes(game: TokenGame) -> tuple[dict[Move, int], dict[int, Move]]:
    if (known := _MOVE_CODES.get(game)) is None:
        codes = {
            move: 2 * t + synchronous
            for t, step in enumerate(game.steps)
            for synchronous, moves in enumerate((step.moves, step.sync_moves))
            for move in moves
        }
        known = _MOVE_CODES[game] = codes, {code: move for move, code in codes.items()}
    return known
