"""What a launcher writes down about a job, so that any other launcher can find it again.

A note travels with the job, where the cluster shows it for as long as it remembers the job. Copies
are kept in the output folder and beside the checkpoints. docs/state.md describes the format.
"""

import json
import logging
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from hashlib import sha256

from ...alignment.errors import InputError
from ...services import storage
from ..folder_lock import STATE

VERSION = 1

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Command:
    """What a launcher has been asked to run."""

    streaming: bool
    sources: Sequence[str]
    sinks: Sequence[str]
    """Every name by which the places that it writes to are known."""
    settings: Mapping[str, str]
    """A digest of each option that was given, by its flag."""
    out: str | None = None
    overwrite: bool = False
    append: bool = False


@dataclass(frozen=True, kw_only=True)
class Note:
    name: str
    """Shared by all the jobs that continue one another."""
    number: int
    """Higher for each job than for the one that it continues."""
    job_name: str
    streaming: bool
    sources: Sequence[str]
    sinks: Sequence[str]
    settings: Mapping[str, str]
    master: str | None
    """The cluster's address. None for an embedded Flink."""
    home: str | None
    """The folder that an embedded Flink's launcher locks."""
    checkpoints: str | None
    savepoints: str | None
    given: str | None
    """The last --savepoint_path that a command has named."""
    point: str | None
    """The latest checkpoint or savepoint that a launcher has known of."""
    outdated: bool = False
    """Whether the job is known to have run past `point`."""
    written_at: float

    @property
    def job(self) -> str:
        """Two launchers that start the same job give it the same id, and Flink accepts one."""
        return digest([self.name, self.number], 32)

    def is_of(self, command: Command, job_name: str) -> bool:
        """Whether running the command beside this job would write some records twice."""
        return (
            (self.job_name, self.streaming) == (job_name, command.streaming)
            and not set(self.sources).isdisjoint(command.sources)
            and not set(self.sinks).isdisjoint(command.sinks)
        )

    def encode(self) -> str:
        return json.dumps({"version": VERSION, **asdict(self)})

    @classmethod
    def decode(cls, text: str | bytes, where: str) -> "Note":
        with suppress(ValueError, KeyError, TypeError):
            document = json.loads(text)
            if document["version"] == VERSION:
                return cls(**{field.name: document[field.name] for field in fields(cls)})
        raise InputError(
            f"{where} says how a job continues, and is damaged or of a later release. Upgrade "
            "alignstream, or delete it and give --savepoint_path."
        )


def digest(data: object, length: int = 16) -> str:
    return sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:length]


def place_in(out: str) -> str:
    return storage.join(out, STATE, "flink")


def own_path(address: str) -> str:
    """One of Flink's addresses, as `storage` takes it."""
    return re.sub(r"^s3[ap]:", "s3:", re.sub(r"^file:(//)?", "", address))


class Shelf:
    """The notes in one folder."""

    def __init__(self, place: str) -> None:
        self._folder = storage.join(place, "notes")

    def read(self) -> list[Note]:
        notes: list[Note] = []
        for name, _, _ in storage.list_files(self._folder):
            path = storage.join(self._folder, name)
            if re.fullmatch(r"[0-9a-f]{16}\.json", name):
                with suppress(FileNotFoundError), storage.open_file(path) as stream:
                    notes.append(Note.decode(stream.read(), path))
        return notes

    def write(self, note: Note) -> None:
        with storage.create_whole(self._path(note)) as stream:
            stream.write(note.encode().encode())

    def remove(self, note: Note) -> None:
        storage.delete(self._path(note))
        if storage.is_local(self._folder):
            with suppress(OSError):
                os.rmdir(self._folder)

    def _path(self, note: Note) -> str:
        return storage.join(self._folder, f"{note.name}.json")


class Notebook:
    """Where one command's notes are kept: in its output folder, and beside the checkpoints.

    A launcher may have no access to a cluster's checkpoints. It then does without that copy.
    """

    def __init__(self, out: str | None, checkpoints: str | None) -> None:
        self._out = out
        self._in_out = Shelf(place_in(out)) if out else None
        self._shared = Shelf(f"{own_path(checkpoints)}/alignstream") if checkpoints else None

    def in_out(self) -> list[Note]:
        return self._in_out.read() if self._in_out else []

    def elsewhere(self) -> list[Note]:
        try:
            return self._shared.read() if self._shared else []
        except (OSError, storage.Unsupported) as error:
            if isinstance(error, storage.Away) and not self._out:
                # The folder may hold a job's note, and a new job would write its records again.
                raise
            self._do_without(error)
            return []

    def write(self, note: Note) -> None:
        if self._in_out:
            try:
                self._in_out.write(note)
            except OSError as error:
                raise InputError(f"cannot write to {self._out}: {error.strerror}.") from None
        try:
            if self._shared:
                self._shared.write(note)
        except OSError as error:
            self._do_without(error)

    def remove(self, note: Note) -> None:
        for shelf in (self._shared, self._in_out):
            if shelf:
                shelf.remove(note)
        if self._out and storage.is_local(self._out):
            with suppress(OSError):
                os.rmdir(place_in(self._out))
                os.rmdir(storage.join(self._out, STATE))

    def _do_without(self, error: Exception) -> None:
        self._shared = None
        if not self._out:
            _log.warning(
                f"cannot use the cluster's checkpoint folder ({str(error).rstrip('.')}). So this "
                "command finds its job again only for as long as the cluster remembers it."
            )
