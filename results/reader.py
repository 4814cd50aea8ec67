"""The cases of an output folder, with revisions and repeats resolved."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any

from ..alignment.moves import Move
from ..schemas.records import KEYS, Record
from .case import Case, Closing, Model, Step
from .folder import ResultsFolder
from .revisions import latest, supersedes

_Key = tuple[str, datetime | None]
_MOVE_FIELDS: Callable[[Record], tuple[Any, ...]] = itemgetter("kind", "activity", "transition")
_EARLIEST = datetime.min.replace(tzinfo=UTC)


class Results:
    """An output folder in any format, of a job that has ended or is still running."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = ResultsFolder(path)
        self.models = {name: Model(name, *model) for name, model in self.folder.models().items()}
        self.case_ids: set[str] = set()
        """Every id that `cases` has met, those that it left out included."""
        # Most events have the same few moves, so each is held once.
        self._moves: dict[Any, tuple[Move, ...]] = {}

    def cases(self, only: str | None = None) -> list[Case]:
        """Every case, or those with one id, by id and then by the time they opened."""
        steps: defaultdict[_Key, dict[int, Step]] = defaultdict(dict)

        def wanted(record: Record) -> _Key | None:
            self.case_ids.add(record["case_id"])
            if only is not None and record["case_id"] != only:
                return None
            for time in (record["opened_at"], record["timestamp"]):
                if time is not None and time.tzinfo is None:
                    raise ValueError(f"the time {time} has no zone")
            return record["case_id"], record["opened_at"]

        def step(record: Record) -> tuple[_Key, Step] | None:
            return (key, self._step(record)) if (key := wanted(record)) else None

        def closing(record: Record) -> tuple[_Key, Closing] | None:
            return (key, self._closing(record)) if (key := wanted(record)) else None

        for key, new in filter(None, self.folder.read("alignments", step)):
            if supersedes(new, steps[key].get(new.position)):
                steps[key][new.position] = new
        closings = latest(filter(None, self.folder.read("cases", closing)))
        keys = sorted(steps.keys() | closings.keys(), key=lambda k: (k[0], k[1] or _EARLIEST))
        return [Case(*key, steps.pop(key, {}), closings.get(key)) for key in keys]

    def rejected(self) -> list[Record]:
        """Each rejected row once, in the order of the input."""
        found = self.folder.read("rejected", lambda row: row)
        rows = {tuple(row[name] for name in KEYS["rejected"]): row for row in found}
        return sorted(rows.values(), key=lambda row: (row["source"], row["offset"] or 0))

    def _step(self, record: Record) -> Step:
        if record["position"] < 1 or record["kept"] < 0:
            raise ValueError("position or kept is out of range")
        return Step(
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
            record["attributes"],
        )

    def _closing(self, record: Record) -> Closing:
        fields = {name: record[name] for name in Closing._fields}
        fields.update(moves=self._shared(record["moves"]), model=self.model(record["model"]))
        return Closing(**fields)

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
