"""The output folder of a run: claimed before it, and published or cleared after it."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Generator
from contextlib import contextmanager, suppress
from typing import Literal

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import describe, fingerprint
from ..alignment.net import PetriNet
from ..formats.records.files import FORMATS, PART_NAME
from ..schemas.records import TABLES, Table
from ..transforms import storage

_MODEL = re.compile(r"models/[0-9a-f]{16}\.json")
_LEFTOVER = re.compile(rf"\.staging-[0-9a-f]{{32}}/.*|({'|'.join(TABLES)})/\.[0-9a-f]{{32}}\.tmp")


class OutputFolder:
    """A stream writes straight into the tables. A batch job writes to a hidden folder, whose files
    move there once it has succeeded: a failed run leaves the folder as it was."""

    def __init__(
        self, name: str, existing: Literal["refuse", "overwrite", "append"], *, streaming: bool
    ) -> None:
        self.name = name
        self.path = storage.absolute(name)
        self._existing = existing
        self._staging = None if streaming else f".staging-{uuid.uuid4().hex}"
        self.target = storage.join(self.path, self._staging) if self._staging else self.path
        """Where the job's sink writes."""
        if os.path.exists(name) and not os.path.isdir(name):
            raise InputError(f"{name} is a file. Name a folder with --out.")
        self._check()

    @contextmanager
    def writing(self, net: PetriNet, costs: Costs) -> Generator[None]:
        model = f"models/{fingerprint(net, costs)}.json"
        had_model, had_folder = model in self._names(), os.path.isdir(self.path)
        try:
            with storage.create_whole(storage.join(self.path, model)) as stream:
                stream.write(json.dumps(describe(net, costs)).encode())
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"cannot write to {self.name}: {reason}. Change --out.") from None
        try:
            if self._staging is None:
                self._prepare(model)
            yield
            if self._staging is not None:
                self._publish(model)
        except BaseException:
            self._discard(None if had_model else model, had_folder)
            raise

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
        for table in TABLES:
            if os.path.isfile(storage.join(self.path, table)):
                raise InputError(f"{storage.join(self.name, table)} is in the way. Change --out.")
            for name in self._table_files(table):
                if not PART_NAME.fullmatch(name):
                    raise InputError(
                        f"{storage.join(self.name, table, name)} was not written by a run, and "
                        "would be mixed with this one's output. Move it, or change --out."
                    )
                if self._existing == "refuse":
                    raise InputError(
                        f"{self.name} holds the output of an earlier run. Change --out, or add "
                        "--overwrite to replace it or --append to add to it."
                    )

    def _prepare(self, model: str) -> None:
        if self._existing == "overwrite":
            for name in self._names():
                folder, _, rest = name.partition("/")
                part = folder in TABLES and PART_NAME.fullmatch(rest)
                stale = _MODEL.fullmatch(name) or _LEFTOVER.fullmatch(name)
                if (part or stale) and name != model and folder != self._staging:
                    storage.delete(storage.join(self.path, name))
        if storage.is_local(self.path):
            for table in TABLES:
                os.makedirs(storage.join(self.path, table), exist_ok=True)

    def _publish(self, model: str) -> None:
        self._check()  # Another run may have finished here meanwhile.
        self._prepare(model)
        for name, _, _ in storage.list_files(self.target):
            if PART_NAME.fullmatch(name.partition("/")[2]):
                storage.move(storage.join(self.target, name), storage.join(self.path, name))
        self._drop_staging()

    def _drop_staging(self) -> None:
        if storage.is_local(self.path):
            shutil.rmtree(self.target, ignore_errors=True)
        else:
            for name, _, _ in storage.list_files(self.target):
                storage.delete(storage.join(self.target, name))

    def _discard(self, new_model: str | None, had_folder: bool) -> None:
        if self._staging is not None:
            self._drop_staging()
        if any(self._table_files(table) for table in TABLES):
            # Records that stay may name the model.
            if new_model and self._existing == "overwrite" and self._staging is not None:
                storage.delete(storage.join(self.path, new_model))
            return
        if new_model:
            storage.delete(storage.join(self.path, new_model))
        if not had_folder:
            for folder in (*TABLES, "models", ""):
                with suppress(OSError):
                    os.rmdir(storage.join(self.path, folder))
