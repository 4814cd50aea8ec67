"""What a remote store of files must do, and the stores that Beam's file systems reach."""

import errno
import os
import shutil
import uuid
from collections.abc import Generator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, Protocol

from ..alignment.errors import InputError

if TYPE_CHECKING:
    from apache_beam.io.filesystem import FileMetadata

_RAW = "uncompressed"  # The readers unpack by content, not by name.


class Entry(NamedTuple):
    name: str
    """The path below the folder that was listed, with forward slashes."""
    size: int
    modified: float


class StorageError(OSError, InputError):
    """A store refused a request or did not answer. The message names the address and the fix."""

    @classmethod
    def at(cls, path: str, reason: str, advice: str) -> "StorageError":
        error = cls(f"{path}: {reason.rstrip('.')}. {advice}")
        error.strerror = f"{reason.rstrip('.')}. {advice.rstrip('.')}"
        return error


class Away(StorageError):
    """No answer, or one that asks to try again."""


class Unsupported(InputError):
    """Nothing that is installed reads such an address."""


class Overtaken(InputError):
    """Someone else has written a file that only this process was to write."""


class Store(Protocol):
    """The functions of `storage` for one kind of address. Every failure is an OSError."""

    def open(self, path: str) -> BinaryIO: ...

    def match(self, pattern: str) -> list[str]: ...

    def list_files(self, prefix: str) -> list[Entry]: ...

    def move(self, source: str, target: str) -> None: ...

    def delete(self, path: str) -> None: ...

    def create_whole(self, path: str) -> AbstractContextManager[BinaryIO]: ...

    def version(self, path: str) -> str | None:
        """Changes whenever the file does. None if there is no file."""
        ...

    def replace(self, path: str, content: BinaryIO, version: str | None) -> str | None:
        """Write the file if it still has this version, and give its new one. Or raise Overtaken."""
        ...


def no_such_file(path: str) -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)


def hidden_beside(path: str) -> str:
    return f"{os.path.dirname(path).rstrip('/')}/.{uuid.uuid4().hex}.tmp"


class BeamStore:
    """gs://, hdfs://, azfs://, and any file system that a program has registered with Beam."""

    def __init__(self, address: str, beam_args: Sequence[str]) -> None:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        self._systems = FileSystems
        # Beam gives its file systems their options only when a pipeline is made.
        if beam_args:
            self._systems.set_options(PipelineOptions(list(beam_args)))
        with _faults(address):
            try:
                self._systems.get_filesystem(address)
            except ValueError:
                raise Unsupported(
                    f"{address}: no installed file system reads such an address. "
                    "For gs:// install alignstream with its gcp extra."
                ) from None

    def open(self, path: str) -> BinaryIO:
        with _faults(path):
            try:
                return self._systems.open(path, compression_type=_RAW)
            except Exception:
                if self._systems.exists(path):
                    raise
        raise no_such_file(path)

    def match(self, pattern: str) -> list[str]:
        return [found.path for found in self._match(pattern)]

    def list_files(self, prefix: str) -> list[Entry]:
        return [
            Entry(f.path.removeprefix(prefix), f.size_in_bytes, f.last_updated_in_seconds)
            for f in self._match(f"{prefix}**")
            if not f.path.endswith("/")
        ]

    def move(self, source: str, target: str) -> None:
        with _faults(target):
            self._systems.rename([source], [target])

    def delete(self, path: str) -> None:
        with _faults(path):
            if self._systems.exists(path):
                self._systems.delete([path])

    @contextmanager
    def create_whole(self, path: str) -> Generator[BinaryIO]:
        # Beam's streams store what they have when they are closed, after an error too.
        hidden = hidden_beside(path)
        with _faults(path):
            stream = self._systems.create(hidden, compression_type=_RAW)
        try:
            yield stream
            with _faults(path):
                stream.close()
            self.move(hidden, path)
        except BaseException:
            with suppress(Exception):
                stream.close()
                self.delete(hidden)
            raise

    def version(self, path: str) -> str | None:
        found = self._match(path)
        return f"{found[0].size_in_bytes} {found[0].last_updated_in_seconds}" if found else None

    def replace(self, path: str, content: BinaryIO, version: str | None) -> str | None:
        # Beam has no conditional writes, so two writers at the same moment can both succeed.
        if self.version(path) != version:
            raise Overtaken(path)
        with self.create_whole(path) as stream:
            shutil.copyfileobj(content, stream)
        return self.version(path)

    def _match(self, pattern: str) -> "list[FileMetadata]":
        with _faults(pattern.removesuffix("**")):
            return self._systems.match([pattern])[0].metadata_list


@contextmanager
def _faults(path: str) -> Generator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each file system has errors of its own.
        details: dict[str, Exception] = getattr(error, "exception_details", None) or {}
        cause = next(iter(details.values()), error)
        raise StorageError.at(
            path, str(cause)[:300] or type(cause).__name__, "Check the address and the credentials."
        ) from None
