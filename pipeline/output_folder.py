"""The output folder of a run: claimed before it, and published or cleared after it."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import Literal

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import describe, fingerprint
from ..formats.models.several import ModelSet
from ..formats.records.files import FORMATS, PART_NAME
from ..results import publishing
from ..results.rule_book import FILE_NAME, RuleBook
from ..runners.flink.rest import Unreachable
from ..runners.folder_lock import LEASE, STATE, lock
from ..runners.local import checkpoint
from ..schemas.records import ALL_TABLES, TABLES, Table
from ..services import storage
from ..services.delta.table import LOG, OWN_FILE
from ..services.delta.upkeep import remove_empty_folders
from .delta_output import DeltaOutput

_MODEL = re.compile(rf"models/([0-9a-f]{{16}}\.(json|bpmn)|{FILE_NAME})")
_PART = re.compile(rf"({'|'.join(ALL_TABLES)})/{PART_NAME.pattern}")
_IN_A_TABLE = re.compile(rf"({'|'.join(ALL_TABLES)})/[^./][^/]*\.({'|'.join(FORMATS)})")
_OF_DELTA = re.compile(rf"({'|'.join(ALL_TABLES)})/{OWN_FILE}")
_LEFTOVER = re.compile(
    rf"\.staging-[0-9a-f]{{32}}/.*|({'|'.join(ALL_TABLES)})/\.[0-9a-f]{{32}}\.tmp"
)


class OutputFolder:
    """A stream writes straight into the tables. A batch job writes to a hidden folder, whose files
    are published once it has succeeded: a failed run leaves the folder as it was."""

    def __init__(
        self,
        name: str,
        existing: Literal["refuse", "overwrite", "append"],
        *,
        streaming: bool,
        is_delta: bool = False,
        resumes: bool = False,
        job: str | None = None,
    ) -> None:
        """A job that `resumes` keeps a local checkpoint here, and continues from one that it finds.

        `job` is the id of a job on a cluster, whose files another launcher may have to publish.
        """
        self.name = name
        self.path = storage.absolute(name)
        self._existing = existing
        self._resumes = resumes
        self._on_flink = streaming and job is not None
        job = job or uuid.uuid4().hex
        self._staging = None if streaming else f".staging-{job}"
        self._delta = DeltaOutput(self.path, job) if is_delta else None
        self._publication = publishing.Publication(self.path, uuid.uuid4().hex)
        self.target = storage.join(self.path, self._staging) if self._staging else self.path
        """Where the job's sink writes."""
        self._expected: set[str] = set()
        self._tables = TABLES
        if os.path.exists(name) and not os.path.isdir(name):
            raise InputError(f"{name} is a file. Name a folder with --out.")
        if os.path.isdir(self.path) or not storage.is_local(self.path):
            with lock(self.path, name, alone=False):
                self._check()

    @property
    def is_resumed(self) -> bool:
        return self._resumes and self._existing != "overwrite" and checkpoint.NAME in self._names()

    @contextmanager
    def writing(
        self, models: ModelSet, costs: Costs, end_activities: Sequence[str] = ()
    ) -> Generator[Callable[[], None]]:
        """Yields a function that raises InputError once another job has taken the folder over."""
        held = self._names()
        files = self._rules_file(RuleBook.of(models, costs, end_activities), held)
        self._tables = ALL_TABLES if models.choice.has_violations else TABLES
        for net, own_costs, diagram in models.drawn(costs):
            stem = f"models/{fingerprint(net, own_costs)}"
            files[f"{stem}.json"] = json.dumps(describe(net, own_costs)).encode()
            if diagram:
                files[f"{stem}.bpmn"] = diagram
        new, had_folder = files.keys() - held, os.path.isdir(self.path)
        with ExitStack() as stack:
            try:
                if storage.is_local(self.path):
                    os.makedirs(self.path, exist_ok=True)
                check = stack.enter_context(lock(self.path, self.name, alone=self._resumes))
                publishing.sweep(self.path, alone=self._existing != "append")
                for name, content in files.items():
                    with storage.create_whole(storage.join(self.path, name)) as stream:
                        stream.write(content)
            except OSError as error:
                raise self._unwritable(error) from None
            try:
                if self._staging is None:
                    self._publish(files, ())
                yield check
                if self._staging is not None:
                    new_files = self._expected or self._staged()
                    # Two launchers may follow one job on a cluster, and the other may be first.
                    if self._delta and (done := self._delta.committed()):
                        rest: list[Table] = [table for table in self._tables if table not in done]
                        left = [name for name in new_files if name.partition("/")[0] in rest]
                        self._delta.commit(self._delta.write(self.target, left), rest)
                    elif not (new_files and new_files <= set(self._names())):
                        self._check()  # Another run may have finished here meanwhile.
                        self._publish(files, new_files)
                    self._drop_staging()
            except Unreachable:
                raise  # The job may be running, and the next launcher needs its files.
            except BaseException:
                with suppress(OSError):  # The first fault is the one to tell.
                    self._discard(new, had_folder)
                raise

    def expect(self, written: Mapping[str, int], events: int) -> None:
        """Check a batch's files against those that the job's metrics say it wrote.

        An attempt that failed may have left files too, and they are not published.
        """
        records = sum(n for name, n in written.items() if name.startswith("alignments/"))
        missing = written.keys() - self._staged() - set(self._all_names())
        if missing and not (self._delta and self._delta.committed() >= set(self._tables)):
            raise InputError(
                f"the workers wrote {len(missing)} of {len(written)} files to a {self.name} that "
                "this machine does not see. Give --out a folder that all share, such as s3://."
            )
        if records != events:
            raise InputError(
                f"the runner aligned {events:,} events and reports files for {records:,}, so the "
                f"output in {self.name} would not be whole. Check that the workers share it."
            )
        self._expected = set(written)

    def add(self, names: Collection[str]) -> None:
        """Publish these files too, which the launcher has written beside the job's."""
        self._expected.update(names)

    def _rules_file(self, book: RuleBook, held: list[str]) -> dict[str, bytes]:
        """Changed rules get a new file, so that a run which fails leaves the earlier one."""
        content = json.dumps(book.to_json()).encode()
        names = sorted(n for n in held if re.fullmatch(f"models/{FILE_NAME}", n))
        if not book.pages and (not names or self._existing == "overwrite"):
            return {}
        for name in names[-1:]:
            with suppress(OSError), storage.open_file(storage.join(self.path, name)) as stream:
                if stream.read() == content:
                    return {name: content}
        return {f"models/rules-{datetime.now(UTC):%Y%m%dT%H%M%S%f}Z.json": content}

    def _names(self) -> list[str]:
        """The files that count, in the folders that runs write to."""
        return publishing.visible(
            self.path, lambda hidden: [name for name in self._all_names() if name not in hidden]
        )

    def _all_names(self) -> list[str]:
        if not storage.is_local(self.path):
            return [entry.name for entry in storage.list_files(self.path)]
        try:
            folders = os.listdir(self.path)
        except OSError:
            return []
        # The other folders may be large trees.
        return [
            f"{folder}/{entry.name}"
            for folder in folders
            if folder in (*ALL_TABLES, "models", STATE) or folder.startswith(".staging-")
            for entry in storage.list_files(storage.join(self.path, folder))
        ]

    def _staged(self) -> set[str]:
        return {name for name, _, _ in storage.list_files(self.target) if _PART.fullmatch(name)}

    def _check(self) -> None:
        names = self._names()
        stopped = checkpoint.NAME in names
        if stopped and self._existing == "refuse":
            if not any(name.startswith("models/") for name in names):
                raise InputError(
                    f"{self.name} has been emptied, but still has the hidden checkpoint of a "
                    "stream. Add --overwrite to start anew, or --append to continue that stream."
                )
            if not self._resumes:
                raise self._taken(names)
        for table in ALL_TABLES:
            if os.path.isfile(storage.join(self.path, table)):
                raise InputError(f"{storage.join(self.name, table)} is in the way. Change --out.")
        of_delta = list(filter(_OF_DELTA.fullmatch, names))
        if any(f"/{LOG}/" in name for name in of_delta) and self._existing != "overwrite":
            if self._existing == "refuse" and not stopped and any("/day=" in n for n in of_delta):
                raise self._taken(names)
            if self._delta is None:
                raise InputError(
                    f"{self.name} holds Delta tables. Add --format delta, or change --out."
                )
        for name in filter(_IN_A_TABLE.fullmatch, names):
            if not _PART.fullmatch(name):
                raise InputError(
                    f"{storage.join(self.name, name)} was not written by a run, and "
                    "would be mixed with this one's output. Move it, or change --out."
                )
            if self._existing == "refuse" and not stopped:
                raise self._taken(names)

    def _taken(self, names: list[str]) -> InputError:
        was_on_flink = any(name.startswith(f"{STATE}/flink/notes/") for name in names)
        if (self._resumes and was_on_flink) or (self._on_flink and checkpoint.NAME in names):
            return InputError(
                f"{self.name} holds a stream that ran on another runner. Continue it "
                f"{'with' if self._resumes else 'without'} --runner flink, add --overwrite to "
                "start anew, or change --out."
            )
        restore = " To continue a job from its savepoint, give --savepoint_path."
        return InputError(
            f"{self.name} holds the output of an earlier run. Change --out, or add --overwrite to "
            f"replace it or --append to add to it.{restore if self._on_flink else ''}"
        )

    def _unwritable(self, error: OSError) -> InputError:
        reason = error.strerror or str(error).rstrip(".")
        return InputError(f"cannot write to {self.name}: {reason}. Change --out.")

    def _publish(self, model: Collection[str], new: Collection[str]) -> None:
        kinds = _PART, _OF_DELTA, _MODEL, _LEFTOVER
        old = [
            name
            for name in (self._names() if self._existing == "overwrite" else ())
            if _is_state(name) or any(kind.fullmatch(name) for kind in kinds)
            if name not in model and name not in new and name.partition("/")[0] != self._staging
        ]
        try:
            if storage.is_local(self.path):
                for table in self._tables:
                    os.makedirs(storage.join(self.path, table), exist_ok=True)
            written = self._delta.write(self.target, new) if self._delta else {}
            moved = {} if self._delta else {name: storage.join(self.target, name) for name in new}
            if old or moved:
                self._publication.replace(old, moved)
            if self._staging is None or self._delta:
                # A stream must not find the checkpoint that it has replaced, nor a table its log.
                publishing.sweep(self.path, alone=False)
            for table in ALL_TABLES if old else ():
                remove_empty_folders(storage.join(self.path, table))
            if "violations" not in self._tables and storage.is_local(self.path):
                with suppress(OSError):  # Unless it is empty, it stays.
                    os.rmdir(storage.join(self.path, "violations"))
            if self._delta:
                self._delta.create(self._tables)
                self._delta.commit(written, self._tables if self._staging else ())
        except OSError as error:
            raise self._unwritable(error) from None

    def _drop_staging(self) -> None:
        if storage.is_local(self.path):
            shutil.rmtree(self.target, ignore_errors=True)
            return
        with suppress(OSError):  # No reader looks there, and --overwrite clears it.
            for name, _, _ in storage.list_files(self.target):
                storage.delete(storage.join(self.target, name))

    def _discard(self, new_model: Collection[str], had_folder: bool) -> None:
        if self._staging is not None:
            self._drop_staging()
        used = any(
            _is_state(name) or _IN_A_TABLE.fullmatch(name) or f"/{LOG}/" in name
            for name in self._names()
        )
        unpublished = self._staging is not None and not self._publication.stands
        # Records that stay may name the model.
        if not used or (self._existing == "overwrite" and unpublished):
            for name in new_model:
                storage.delete(storage.join(self.path, name))
        if not (used or had_folder):
            for folder in (*ALL_TABLES, "models", ""):
                with suppress(OSError):
                    os.rmdir(storage.join(self.path, folder))


def _is_state(name: str) -> bool:
    return name.startswith(f"{STATE}/") and name != LEASE
