"""The files of an output folder, read with every fault in them named."""

import json
import os
import re
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cache, lru_cache
from itertools import product
from operator import itemgetter
from typing import Any, BinaryIO, TypeVar

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import from_description
from ..alignment.net import PetriNet
from ..formats.records.files import FORMATS, read_records
from ..schemas.records import ALL_TABLES, Record, Table, avro_schema, plain_type
from ..services import storage
from ..services.delta.table import KEPT, LOG, DataFile, Delta
from .publishing import visible
from .rule_book import FILE_NAME, RuleBook

T = TypeVar("T")

_MODEL_FILE = re.compile(rf"([0-9a-f]{{16}}\.(json|bpmn)|{FILE_NAME})\Z")
_PLAIN = re.compile(rf"[^./][^/]*\.({'|'.join(FORMATS)})\Z")
_COMMIT = re.compile(rf"{LOG}/\d+\.json")
_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "long": (int,),
    "double": (float, int),
    "boolean": (bool,),
    "timestamp-micros": (datetime,),
    "array": (list,),
    "map": (dict,),
}


class ResultsFolder:
    """The files that the folder held when it was opened."""

    def __init__(self, path: str | os.PathLike[str], *, may_be_empty: bool = False) -> None:
        self.path = os.fspath(path)
        self.delta: dict[Table, list[DataFile]] = {}
        """The files of the tables that are in Delta Lake. `files` has all others."""
        self.dropped_before = 0
        """Closed cases that ended before this time, in microseconds, may have been dropped."""
        try:
            self.files = visible(self.path or ".", self._files)
        except InputError:
            raise
        except Exception as error:  # Each file system has errors of its own.
            raise InputError(f"cannot read {self.path}: {_reason(error)}.") from None
        if not (any(self.files.values()) or self.delta or may_be_empty):
            raise InputError(f"{self.path} {self.instead()}. Name the --out folder of a run.")

    def has(self, table: Table) -> bool:
        return bool(self.files[table] or self.delta.get(table))

    def read(self, table: Table, names: Iterable[str] | None = None) -> Iterator[Record]:
        """Every record, repeats included, of the files that are named or of all plain ones."""
        check = _checker(table)
        for name in self.files[table] if names is None else names:
            with self._open(table, name) as stream:
                number = 1
                try:
                    for record in read_records(stream, table, name.rpartition(".")[2]):
                        check(record)
                        yield record
                        number += 1
                except Exception as error:
                    raise ValueError(f"record {number}: {_reason(error)}") from None

    def models(self) -> dict[str, tuple[PetriNet, Costs]]:
        names = (name for name in self.files["models"] if re.fullmatch(r"\w+\.json", name))
        return {name.removesuffix(".json"): self._json(name, from_description) for name in names}

    def rules(self) -> RuleBook:
        names = [name for name in self.files["models"] if re.fullmatch(FILE_NAME, name)]
        return self._json(names[-1], RuleBook.from_json) if names else RuleBook()

    def _json(self, name: str, read: Callable[[Any], T]) -> T:
        with self._open("models", name) as stream:
            document = json.load(stream)
            if (version := document["version"]) == 1:
                return read(document)
        raise InputError(
            f"{self.join('models', name)} has format version {version!r}, and this "
            "alignstream reads version 1. Upgrade alignstream."
        )

    def diagram(self, model: str) -> bytes | None:
        if f"{model}.bpmn" not in self.files["models"]:
            return None
        with self._open("models", f"{model}.bpmn") as stream:
            return stream.read()

    def join(self, *names: str) -> str:
        return "/".join([self.path.rstrip("/"), *names]) if self.path else "/".join(names)

    def _files(self, hidden: Collection[str]) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        self.delta.clear()
        # The reverse of the order in which `--keep` drops a case. And models last: a job writes
        # its model before any record that names it.
        for part in ("cases", "violations", "alignments", "rejected", "models"):
            names = [name for name in self._list(part) if f"{part}/{name}" not in hidden]
            found[part] = sorted(filter((_MODEL_FILE if part == "models" else _PLAIN).match, names))
            if part != "models" and any(map(_COMMIT.fullmatch, names)):
                table = Delta(self.path, part, waits=False)
                self.delta[part] = table.files()
                if part == "alignments":
                    self.dropped_before = table.version_of(KEPT)
        return found

    def _list(self, part: str) -> list[str]:
        if not storage.is_local(self.path):
            return [entry.name for entry in storage.list_files(storage.absolute(self.join(part)))]
        names: list[str] = []
        with suppress(FileNotFoundError, NotADirectoryError):
            names += os.listdir(self.join(part))
            names += (f"{LOG}/{name}" for name in os.listdir(self.join(part, LOG)))
        return names

    @contextmanager
    def _open(self, part: str, name: str) -> Generator[BinaryIO]:
        path = self.join(part, name)
        try:
            with storage.open_file(path) as stream:
                yield stream
        except OSError as error:
            raise InputError(f"cannot read {path}: {_reason(error)}.") from None
        except Exception as error:  # Each format's library has errors of its own.
            raise InputError(
                f"{path} is damaged, or was not written by a run ({_reason(error)}). "
                "Copy it again, or move it out of the folder."
            ) from None

    def instead(self) -> str:
        """What the path is, if it holds no output."""
        if storage.is_local(self.path):
            if not os.path.exists(self.path):
                return "does not exist"
            if not os.path.isdir(self.path):
                return "is a file"
            if os.path.basename(os.path.abspath(self.path)) in (*ALL_TABLES, "models"):
                return "is one part of an output folder"
        return "holds no output of `alignstream run`"


@cache
def _checker(table: Table) -> Callable[[Record], None]:
    """A test of a record against its schema. It names what database.py can only refuse."""
    allowed: dict[str, tuple[type, ...]] = {}
    for field in avro_schema(table)["fields"]:
        kind, nullable = plain_type(field["type"])
        allowed[field["name"]] = _TYPES[kind] + (type(None),) * nullable
    values: Callable[[Record], Any] = itemgetter(*allowed)
    times = [name for name, types in allowed.items() if datetime in types]
    shapes = set(product(*allowed.values()))

    def check(record: Record) -> None:
        if tuple(map(type, values(record))) not in shapes:
            name = next(name for name in allowed if type(record[name]) not in allowed[name])
            raise ValueError(f"{name} is {record[name]!r}")
        for time in map(record.__getitem__, times):
            if time is not None and time.tzinfo is None:
                raise ValueError(f"the time {time} has no zone")
        if record.get("position", 1) < 1 or record.get("kept", 0) < 0:
            raise ValueError("position or kept is out of range")
        attributes: Record = record.get("attributes") or {}
        if not all(isinstance(value, str) for value in attributes.values()):
            raise ValueError(f"attributes is {record['attributes']!r}")
        for move in record.get("moves", ()):
            _check_move(move["kind"], move["activity"], move["transition"])

    return check


@lru_cache(10_000)
def _check_move(kind: object, activity: object, transition: object) -> None:
    if not (
        kind in ("sync", "log", "model", "silent")
        and (isinstance(activity, str) or (activity is None and kind == "silent"))
        and (transition is None if kind == "log" else isinstance(transition, str))
    ):
        raise ValueError(f"{(kind, activity, transition)!r} is no move")


def _reason(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"a field {error} is missing or unknown"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    # Some libraries quote the damaged bytes.
    return "".join(c if c.isprintable() else " " for c in text[:200]).strip(" .")
