"""The output folder of a run: claimed before it, and published or cleared after it."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Collection, Generator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Literal

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import describe, fingerprint
from ..formats.models.reader import Model
from ..formats.records.files import FORMATS, PART_NAME
from ..runners.local import checkpoint
from ..schemas.records import TABLES, Table
from ..transforms import storage
from .folder_lock import lock

_MODEL = re.compile(r"models/[0-9a-f]{16}\.(json|bpmn)")
_LEFTOVER = re.compile(rf"\.staging-[0-9a-f]{{32}}/.*|({'|'.join(TABLES)})/\.[0-9a-f]{{32}}\.tmp")


class OutputFolder:
    """A stream writes straight into the tables. A batch job writes to a hidden folder, whose files
    move there once it has succeeded: a failed run leaves the folder as it was."""

    def __init__(
        self,
        name: str,
        existing: Literal["refuse", "overwrite", "append"],
        *,
        streaming: bool,
        resumes: bool = False,
    ) -> None:
        """A job that `resumes` keeps a checkpoint here, and continues from one that it finds."""
        self.name = name
        self.path = storage.absolute(name)
        self._existing = existing
        self._resumes = resumes
        self._staging = None if streaming else f".staging-{uuid.uuid4().hex}"
        self.target = storage.join(self.path, self._staging) if self._staging else self.path
        """Where the job's sink writes."""
        self._expected: Collection[str] | None = None
        if os.path.exists(name) and not os.path.isdir(name):
            raise InputError(f"{name} is a file. Name a folder with --out.")
        if os.path.isdir(self.path) or not storage.is_local(self.path):
            with lock(self.path, name, alone=False):
                self._check()

    @property
    def is_resumed(self) -> bool:
        return self._resumes and self._existing != "overwrite" and checkpoint.exists(self.path)

    @contextmanager
    def writing(self, model: Model, costs: Costs) -> Generator[None]:
        stem = f"models/{fingerprint(model.net, costs)}"
        files = {f"{stem}.json": json.dumps(describe(model.net, costs)).encode()}
        if model.diagram:
            files[f"{stem}.bpmn"] = model.diagram
        new, had_folder = files.keys() - self._names(), os.path.isdir(self.path)
        with ExitStack() as stack:
            try:
                if storage.is_local(self.path):
                    os.makedirs(self.path, exist_ok=True)
                stack.enter_context(lock(self.path, self.name, alone=self._resumes))
                for name, content in files.items():
                    with storage.create_whole(storage.join(self.path, name)) as stream:
                        stream.write(content)
            except OSError as error:
                reason = error.strerror or str(error).rstrip(".")
                raise InputError(f"cannot write to {self.name}: {reason}. Change --out.") from None
            try:
                if self._staging is None:
                    self._prepare(files)
                yield
                if self._staging is not None:
                    self._publish(files)
            except BaseException:
                self._discard(new, had_folder)
                raise

    def expect(self, written: Mapping[str, int], events: int) -> None:
        """Check a batch's files against those that the job's metrics say it wrote.

        An attempt that failed may have left files too, and they are not published.
        """
        staged = {entry.name for entry in storage.list_files(self.target)}
        records = sum(n for name, n in written.items() if name.startswith("alignments/"))
        if missing := written.keys() - staged:
            raise InputError(
                f"the workers wrote {len(missing)} of {len(written)} files to a {self.name} that "
                "this machine does not see. Give --out a folder that all share, such as s3://."
            )
        if records != events:
            raise InputError(
                f"the runner aligned {events:,} events and reports files for {records:,}, so the "
                f"output in {self.name} would not be whole. Check that the workers share it."
            )
        self._expected = written or None

    def _names(self) -> list[str]:
        """The files in the folders that runs write to. The rest may be a large tree."""
        if not storage.is_local(self.path):
            return [entry.name for entry in storage.list_files(self.path)]
        try:
            folders = os.listdir(self.path)
        except OSError:
            return []
        return [
            f"{folder}/{entry.name}"
            for folder in folders
            if folder in (*TABLES, "models") or folder.startswith(".staging-")
            for entry in storage.list_files(storage.join(self.path, folder))
        ]

    def _table_files(self, table: Table) -> list[str]:
        return [
            name
            for name, _, _ in storage.list_files(storage.join(self.path, table))
            if "/" not in name and not name.startswith(".") and name.rpartition(".")[2] in FORMATS
        ]

    def _check(self) -> None:
        stopped = checkpoint.exists(self.path)
        if stopped and self._existing == "refuse":
            if not storage.list_files(storage.join(self.path, "models")):
                raise InputError(
                    f"{self.name} has been emptied, but still has the hidden checkpoint of a "
                    "stream. Add --overwrite to start anew, or --append to continue that stream."
                )
            if not self._resumes:
                raise self._taken()
        for table in TABLES:
            if os.path.isfile(storage.join(self.path, table)):
                raise InputError(f"{storage.join(self.name, table)} is in the way. Change --out.")
            for name in self._table_files(table):
                if not PART_NAME.fullmatch(name):
                    raise InputError(
                        f"{storage.join(self.name, table, name)} was not written by a run, and "
                        "would be mixed with this one's output. Move it, or change --out."
                    )
                if self._existing == "refuse" and not stopped:
                    raise self._taken()

    def _taken(self) -> InputError:
        return InputError(
            f"{self.name} holds the output of an earlier run. Change --out, or add --overwrite to "
            "replace it or --append to add to it."
        )

    def _prepare(self, model: Collection[str]) -> None:
        if self._existing == "overwrite":
            # First, so that a crash cannot leave a checkpoint without its records.
            checkpoint.remove(self.path)
            for name in self._names():
                folder, _, rest = name.partition("/")
                part = folder in TABLES and PART_NAME.fullmatch(rest)
                stale = _MODEL.fullmatch(name) or _LEFTOVER.fullmatch(name)
                if (part or stale) and name not in model and folder != self._staging:
                    storage.delete(storage.join(self.path, name))
        if storage.is_local(self.path):
            for table in TABLES:
                os.makedirs(storage.join(self.path, table), exist_ok=True)

    def _publish(self, model: Collection[str]) -> None:
        self._check()  # Another run may have finished here meanwhile.
        self._prepare(model)
        for name, _, _ in storage.list_files(self.target):
            counts = self._expected is None or name in self._expected
            if counts and PART_NAME.fullmatch(name.partition("/")[2]):
                storage.move(storage.join(self.target, name), storage.join(self.path, name))
        self._drop_staging()

    def _drop_staging(self) -> None:
        if storage.is_local(self.path):
            shutil.rmtree(self.target, ignore_errors=True)
        else:
            for name, _, _ in storage.list_files(self.target):
                storage.delete(storage.join(self.target, name))

    def _discard(self, new_model: Collection[str], had_folder: bool) -> None:
        if self._staging is not None:
            self._drop_staging()
        used = checkpoint.exists(self.path) or any(map(self._table_files, TABLES))
        # Records that stay may name the model.
        if not used or (self._existing == "overwrite" and self._staging is not None):
            for name in new_model:
                storage.delete(storage.join(self.path, name))
        if not (used or had_folder):
            for folder in (*TABLES, "models", ""):
                with suppress(OSError):
                    os.rmdir(storage.join(self.path, folder))
