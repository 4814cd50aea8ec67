"""From the database to `Case` objects, a few at a time."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any

import orjson

from ..alignment.game import Moves
from ..alignment.moves import Move
from ..schemas.event import from_micros
from ..schemas.trace import NO_TIME
from ..schemas.violations import Violation
from .case import AlignedEvent, Case, Closing, Model, Verdict
from .database import Database
from .rule_book import RuleBook

_HELD_MOVES = 4_000_000
_SELECTED = {
    "timestamp": "epoch_us(t.timestamp)",
    "attributes": "if(cardinality(attributes) > 0, to_json(attributes), NULL)",
}
_AS_LINES = "array_to_string([to_json([m.kind, m.activity, m.transition]) FOR m IN moves], chr(10))"
_NO_TIME = f"({NO_TIME})::BIGINT"
VIOLATION = f"""rule, coalesce(epoch_us(due), {_NO_TIME}), status,
    first_activity, coalesce(epoch_us(first_timestamp), {_NO_TIME}),
    second_activity, coalesce(epoch_us(second_timestamp), {_NO_TIME}), value, revision"""
"""The columns that `verdict_of` takes."""


class Fetcher:
    """Most events have the same few moves, times and attributes, so each is held once."""

    def __init__(self, database: Database, models: dict[str, Model], book: RuleBook) -> None:
        self._database, self._models, self._book = database, models, book
        self._moves: dict[int, Moves] = {}
        self._held = self._queries = 0
        self._move = lru_cache(100_000)(_move)
        self._makers: Mapping[str, Callable[[Any], object]] = {
            "activity": sys.intern,
            "timestamp": lru_cache(100_000)(_time),
            "moves": self._moves.__getitem__,
            "model": lru_cache(None)(self.model),
            "source": lru_cache(1000)(_same),
            "attributes": lru_cache(10_000)(_attributes),
        }

    def model(self, name: str) -> Model:
        return self._models.get(name) or self._models.setdefault(name, Model(name))

    def cases(self, ranked: str) -> Iterator[tuple[int, Case]]:
        database = self._database
        self._queries += 1
        ranks = f"ranks_{self._queries}"
        database.run(f"CREATE TABLE {ranks} AS {ranked}")
        try:
            steps = _ByRank(self._rows(AlignedEvent, "steps", ranks, "rank, position"))
            closings = _ByRank(self._rows(Closing, "closings", ranks, "rank"))
            query = f"SELECT rank, {VIOLATION} FROM verdicts JOIN {ranks} USING (key) ORDER BY rank"
            verdicts = _ByRank((row[0], verdict_of(row[1:])) for row in database.stream(query))
            for rank, case_id, opened_at, process in database.stream(f"""
                SELECT rank, case_id, epoch_us(opened_at), process
                FROM known JOIN {ranks} USING (key) ORDER BY rank"""):
                key, own = (case_id, _time(opened_at), process), steps.take(rank)
                by_position = dict(zip(map(itemgetter(0), own), own, strict=True))
                closing = next(iter(closings.take(rank)), None)
                yield rank, Case(key, by_position, closing, verdicts.take(rank), self._book)
        finally:
            if database.close.alive:
                database.run(f"DROP TABLE {ranks}")

    def _rows(
        self, kind: type[AlignedEvent | Closing], table: str, ranks: str, order: str
    ) -> Iterator[tuple[int, Any]]:
        names = kind._fields
        selected = ", ".join(_SELECTED.get(name, f'"{name}"') for name in names)
        query = f"SELECT rank, {selected} FROM {table} t JOIN {ranks} USING (key) ORDER BY {order}"
        for rows in self._database.batches(query, 20_000 if kind is AlignedEvent else 2000):
            own, *columns = zip(*rows, strict=True)
            self._fetch_moves(set(columns[names.index("moves")]))
            values = (
                map(self._makers[name], column) if name in self._makers else column
                for name, column in zip(names, columns, strict=True)
            )
            yield from zip(own, list(map(kind._make, zip(*values, strict=True))), strict=True)

    def _fetch_moves(self, hashes: set[int]) -> None:
        if self._held > _HELD_MOVES:
            self._moves.clear()
            self._held = 0
        if missing := hashes - self._moves.keys():
            wanted = f"hash IN (SELECT unnest('{list(missing)}'::UBIGINT[]))"
            for name, lines in self._database.stream(
                f"SELECT hash, {_AS_LINES} FROM move_lists WHERE {wanted}"
            ):
                moves = tuple(map(self._move, lines.split("\n"))) if lines else ()
                self._moves[name] = moves
                self._held += 20 + len(moves)


class _ByRank:
    """Rows in the order of their ranks, handed out rank by rank."""

    def __init__(self, rows: Iterable[tuple[int, Any]]) -> None:
        self._groups = groupby(rows, itemgetter(0))
        self._next = next(self._groups, None)

    def take(self, rank: int) -> Sequence[Any]:
        if self._next is None or self._next[0] != rank:
            return ()
        own = list(map(itemgetter(1), self._next[1]))
        self._next = next(self._groups, None)
        return own


def verdict_of(row: Sequence[Any]) -> Verdict:
    return Verdict(Violation(*row[:-1]), row[-1])


def _time(micros: int | None) -> Any:
    return None if micros is None else from_micros(micros)


def _same(text: str | None) -> str | None:
    return text


def _move(line: str) -> Move:
    return Move(*orjson.loads(line))


def _attributes(text: str | None) -> Mapping[str, str] | None:
    pairs = orjson.loads(text).items() if text else ()
    return {sys.intern(name): sys.intern(value) for name, value in pairs} or None
