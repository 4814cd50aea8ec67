"""The cases of an output folder, with revisions and repeats resolved."""

import gc
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

from ..alignment.moves import Move
from ..schemas.records import KEYS, Record, Table
from ..services.storage import is_local
from .case import AlignedEvent, Case, Closing, Key, Model, Verdict, key_of
from .folder import ResultsFolder
from .revisions import latest, supersedes
from .rule_book import RuleBook

T = TypeVar("T")

RuleKey: TypeAlias = tuple[Key, str, int]
"""A violation's case, rule and due time."""

_MOVE_FIELDS: Callable[[Record], tuple[Any, ...]] = itemgetter("kind", "activity", "transition")
_EARLIEST = datetime.min.replace(tzinfo=UTC)


class Snapshot(NamedTuple):
    """All results of a run at one moment, from a folder or from memory."""

    name: str
    cases: list[Case]
    models: list[Model]
    rejected: list[Record]
    latest: datetime | None
    """The time of the latest event. Times in the future do not count."""
    book: RuleBook


@contextmanager
def no_collection() -> Generator[None]:
    """Pause the garbage collector while making millions of objects, none of which it could free."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def case_order(key: Key) -> tuple[str, datetime, str]:
    return key[0], key[1] or _EARLIEST, key[2] or ""


def keyed_verdict(record: Record) -> tuple[RuleKey, Verdict]:
    verdict = Verdict.of(record)
    return (key_of(record), *verdict.violation[:2]), verdict


def by_case(verdicts: Mapping[RuleKey, Verdict]) -> dict[Key, list[Verdict]]:
    found: dict[Key, list[Verdict]] = {}
    for (key, _, _), verdict in verdicts.items():
        found.setdefault(key, []).append(verdict)
    return found


def distinct_rows(rejected: Iterable[Record]) -> list[Record]:
    """Each rejected row once, in the order of the input."""
    rows = {tuple(row[name] for name in KEYS["rejected"]): row for row in rejected}
    return sorted(rows.values(), key=lambda row: (row["source"], row["offset"] or 0))


class Results:
    """An output folder in any format, of a job that has ended or is still running."""

    def __init__(self, path: str | os.PathLike[str], *, may_be_empty: bool = False) -> None:
        self.folder = ResultsFolder(path, may_be_empty=may_be_empty)
        self.models = {
            name: Model(name, *model, self.folder.diagram(name))
            for name, model in self.folder.models().items()
        }
        self.book = self.folder.rules()
        self.case_ids: set[str] = set()
        """Every id that has been read, those that `only` left out included."""
        self.latest: datetime | None = None
        """The time of the latest event that has been read. Times in the future do not count."""
        # Most events have the same few moves and attributes, so each is held once.
        self._moves: dict[tuple[tuple[object, ...], ...], tuple[Move, ...]] = {}
        self._attributes: dict[tuple[tuple[str, str], ...], Mapping[str, str]] = {}

    def cases(self, only: str | None = None) -> list[Case]:
        """Every case, or those with one id, by id and then by the time they opened."""
        steps: defaultdict[Key, dict[int, AlignedEvent]] = defaultdict(dict)
        with no_collection():
            for key, new in self.steps(only):
                if supersedes(new, steps[key].get(new.position)):
                    steps[key][new.position] = new
            closings = latest(self.closings(only))
            verdicts = by_case(latest(self.verdicts()))
            keys = sorted(steps.keys() | closings.keys(), key=case_order)
            found = ((key, steps.pop(key, {}), closings.get(key)) for key in keys)
            return [
                Case(key, own, end, verdicts.get(key, ()), self.book)
                for key, own, end in found
                if Case.exists(own, end)
            ]

    def snapshot(self) -> Snapshot:
        cases, rejected = self.cases(), self.rejected()
        return Snapshot(
            self.name, cases, list(self.models.values()), rejected, self.latest, self.book
        )

    @property
    def name(self) -> str:
        path = self.folder.path
        name = os.path.basename(os.path.abspath(path) if is_local(path) else path.rstrip("/"))
        return name.encode(errors="replace").decode()

    def rejected(self) -> list[Record]:
        return distinct_rows(self.folder.read("rejected", lambda row: row))

    def steps(
        self, only: str | None = None, files: Iterable[str] | None = None
    ) -> Iterator[tuple[Key, AlignedEvent]]:
        return self._read("alignments", self._step, only, files)

    def closings(
        self, only: str | None = None, files: Iterable[str] | None = None
    ) -> Iterator[tuple[Key, Closing]]:
        return self._read("cases", self._closing, only, files)

    def verdicts(self, files: Iterable[str] | None = None) -> Iterator[tuple[RuleKey, Verdict]]:
        return self.folder.read("violations", keyed_verdict, files)

    def _read(
        self,
        table: Table,
        make: Callable[[Record], T],
        only: str | None,
        files: Iterable[str] | None,
    ) -> Iterator[tuple[Key, T]]:
        now = datetime.now(UTC)

        def keyed(record: Record) -> tuple[Key, T] | None:
            case_id, opened_at, time = record["case_id"], record["opened_at"], record["timestamp"]
            self.case_ids.add(case_id)
            for stated in (opened_at, time):
                if stated is not None and stated.tzinfo is None:
                    raise ValueError(f"the time {stated} has no zone")
            if time is not None and (self.latest or _EARLIEST) < time <= now:
                self.latest = time
            if only is not None and case_id != only:
                return None
            return key_of(record), make(record)

        return filter(None, self.folder.read(table, keyed, files))

    def _step(self, record: Record) -> AlignedEvent:
        if record["position"] < 1 or record["kept"] < 0:
            raise ValueError("position or kept is out of range")
        return AlignedEvent(
            record["position"],
            record["revision"],
            sys.intern(record["activity"]),
            record["timestamp"],
            record["cost"],
            record["deviates"],
            record["kept"],
            self._shared(record["moves"]),
            record["exact"],
            self.model(record["model"]),
            record["source"] and sys.intern(record["source"]),
            record["offset"],
            record["event_id"],
            self._shared_attributes(record["attributes"]),
            record["cost_at_least"],
            record["tied"],
            record["listed_position"],
            record["migrated"],
        )

    def _closing(self, record: Record) -> Closing:
        fields = {name: record[name] for name in Closing._fields}
        fields.update(moves=self._shared(record["moves"]), model=self.model(record["model"]))
        fields.update(attributes=self._shared_attributes(record["attributes"]))
        return Closing(**fields)

    def _shared_attributes(self, attributes: Mapping[str, Any] | None) -> Mapping[str, str] | None:
        if not attributes:
            return None
        found = self._attributes.get(key := tuple(attributes.items()))
        if found is None:
            if not all(isinstance(value, str) for value in attributes.values()):
                raise ValueError(f"attributes is {attributes!r}")
            if len(self._attributes) > 10_000:
                self._attributes.clear()
            found = {sys.intern(name): sys.intern(value) for name, value in key}
            self._attributes[key] = found
        return found

    def model(self, name: str) -> Model:
        return self.models.get(name) or self.models.setdefault(name, Model(name))

    def _shared(self, moves: Iterable[Record]) -> tuple[Move, ...]:
        key = tuple(map(_MOVE_FIELDS, moves))
        found = self._moves.get(key)
        if found is None:
            found = tuple([self._move(fields) for fields in key])
            if len(found) <= 8:
                self._moves[found] = found
        return found

    def _move(self, fields: tuple[Any, ...]) -> Move:
        found = self._moves.get((fields,))
        if found is None:
            kind, activity, transition = fields
            if not (
                kind in ("sync", "log", "model", "silent")
                and (isinstance(activity, str) or (activity is None and kind == "silent"))
                and (transition is None if kind == "log" else isinstance(transition, str))
            ):
                raise ValueError(f"{fields!r} is no move")
            found = self._moves[(fields,)] = (Move(*fields),)
        return found[0]
