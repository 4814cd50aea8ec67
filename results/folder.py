"""The files of an output folder, read with every fault in them named."""

import json
import os
import re
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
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
from .publishing import visible
from .rule_book import FILE_NAME, RuleBook

T = TypeVar("T")

_MODEL_FILE = re.compile(rf"[0-9a-f]{{16}}\.(json|bpmn)|{FILE_NAME}")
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
    """The files that the folder held when it was opened. A running job only ever adds more."""

    def __init__(self, path: str | os.PathLike[str], *, may_be_empty: bool = False) -> None:
        self.path = os.fspath(path)
        try:
            self.files = visible(self.path or ".", self._files)
        except InputError:
            raise
        except Exception as error:  # Each file system has errors of its own.
            raise InputError(f"cannot read {self.path}: {_reason(error)}.") from None
        if not any(self.files.values()) and not may_be_empty:
            raise InputError(f"{self.path} {self.instead()}. Name the --out folder of a run.")

    def read(
        self,
        table: Table,
        convert: Callable[[Record], T],
        names: Iterable[str] | None = None,
        *,
        may_omit_conforming: bool = False,
    ) -> Iterator[T]:
        """Every record, repeats included, of all files or of those named.

        An error from `convert` is reported as a fault in the file.
        """
        check = _checker(table)
        for name in self.files[table] if names is None else names:
            with self._open(table, name) as stream:
                number = 1
                try:
                    format = name.rpartition(".")[2]
                    for record in read_records(
                        stream, table, format, may_omit_conforming=may_omit_conforming
                    ):
                        check(record)
                        yield convert(record)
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
        # Models last: a job writes its model before any record that names it.
        return {
            part: [name for name in self._list(part) if f"{part}/{name}" not in hidden]
            for part in (*ALL_TABLES, "models")
        }

    def _list(self, part: str) -> list[str]:
        if not storage.is_local(self.path):
            names = [entry.name for entry in storage.list_files(storage.absolute(self.join(part)))]
        else:
            try:
                names = os.listdir(self.join(part))
            except (FileNotFoundError, NotADirectoryError):
                return []
        if part == "models":
            return sorted(filter(_MODEL_FILE.fullmatch, names))
        return sorted(
            name
            for name in names
            if "/" not in name and not name.startswith(".") and name.rpartition(".")[2] in FORMATS
        )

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
    """A test of a record against its schema, cheap enough to make on every one."""
    allowed: dict[str, tuple[type, ...]] = {}
    for field in avro_schema(table)["fields"]:
        kind, nullable = plain_type(field["type"])
        allowed[field["name"]] = _TYPES[kind] + (type(None),) * nullable
    values: Callable[[Record], Any] = itemgetter(*allowed)
    shapes = set(product(*allowed.values()))

    def check(record: Record) -> None:
        if tuple(map(type, values(record))) not in shapes:
            name = next(name for name in allowed if type(record[name]) not in allowed[name])
            raise ValueError(f"{name} is {record[name]!r}")

    return check


def _reason(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"a field {error} is missing or unknown"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    # Some libraries quote the damaged bytes.
    return "".join(c if c.isprintable() else " " for c in text[:200]).strip(" .")
