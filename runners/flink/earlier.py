"""What has become of the job that the same command started before."""

import logging
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from ...alignment.errors import InputError
from ...services import storage
from ..folder_lock import in_use, lock
from . import points
from .notes import Command, Note, Notebook, own_path, place_in
from .rest import ENDED, Flink, JobEntry, Unreachable

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Earlier:
    note: Note
    state: Literal["running", "stopped", "ended"]
    """`ended` is a job that has read all its input, and whose end no launcher has reported."""
    point: str | None = None
    """Where a stopped job continues. None for its beginning."""
    lost: bool = False
    """Whether the job ran past that point, but its later checkpoints cannot be found."""


class Finder:
    """`folders` are where this command would keep checkpoints and savepoints."""

    def __init__(
        self,
        command: Command,
        job_name: str,
        flink: Flink | None,
        notebook: Notebook,
        folders: tuple[str | None, str | None],
    ) -> None:
        self._command = command
        self._job_name = job_name
        self._flink = flink
        self._notebook = notebook
        self._folders = folders
        self._jobs: Mapping[str, JobEntry] = {}

    def find(self) -> Earlier | None:
        command = self._command
        if running := self._running():
            return Earlier(running, "running")
        in_out = self._notebook.in_out()
        # A folder that has been moved or copied still holds its own job's notes.
        ours = [note for note in in_out if self._is_ours(note, anywhere=True)]
        if command.overwrite or not command.append:
            refuse_running(in_out, command.out, but=ours)
        elsewhere = self._notebook.elsewhere()
        # If the job was continued without this folder, its later notes are only there.
        later = [n for n in elsewhere if self._is_ours(n) and n.name in {o.name for o in ours}]
        stored = ours + later or self._not_in_out(elsewhere)
        remembered = [] if stored or not command.streaming else self._remembered()
        note = max(stored or remembered, key=lambda note: note.written_at, default=None)
        if note is None:
            return None
        if note.job not in self._jobs and is_running(note):
            # The Java client of a launcher that was killed goes on, and may just have submitted it.
            if self._flink and note.job in self._flink.jobs():
                return self.find()
            if note.master is None:
                raise in_use(command.out or "the same output")
            raise InputError(
                f"this job is running on the cluster at {note.master}, as {note.job}. Give that "
                "address as --flink_master, or stop it first."
            )
        earlier = self._ended_batch(note) if not command.streaming else self._stopped(note)
        reported = remembered and earlier.state == "ended"
        return None if reported else earlier

    def is_free(self, note: Note) -> bool:
        """Whether the note's job id has never been used."""
        return note.job not in self._jobs and not (note.streaming and self._stored_point(note))

    def running_before(self, flink: Flink, job: str) -> Note | None:
        """A job of the same command that another launcher submitted just before `job`."""
        jobs = flink.jobs()
        for started, other in sorted((entry.started, other) for other, entry in jobs.items()):
            if job in jobs and (started, other) >= (jobs[job].started, job):
                break
            if jobs[other].name == self._job_name and jobs[other].state not in ENDED:
                if (text := flink.note(other, wait=True)) is None:
                    _log.warning(
                        f"Flink job {other} has this job's name, and may be of release 0.1.0 or "
                        "0.2.0. If it has the same input and output, stop one of the two."
                    )
                elif self._is_ours(note := Note.decode(text, f"the note of job {other}")):
                    return note
        return None

    def _running(self) -> Note | None:
        """The note of this command's running job.

        First waits for a job that is starting, which shows no note yet, or that is stopping.
        """
        said = False
        while flink := self._flink:
            self._jobs = flink.jobs()
            states = {j: e.state for j, e in self._jobs.items() if e.name == self._job_name}
            started = (j for j, state in states.items() if state not in ("INITIALIZING", *ENDED))
            found = next(filter(self._is_ours, _notes_of(flink, started)), None)
            if not (flink.is_stopping(found.job) if found else "INITIALIZING" in states.values()):
                return found
            if not said:
                _log.info("Waiting for a job on the cluster that is just starting or stopping.")
            said = True
            time.sleep(0.5)
        return None

    def _is_ours(self, note: Note, *, anywhere: bool = False) -> bool:
        command = self._command
        if anywhere:
            command = Command(command.streaming, command.sources, note.sinks, {})
        return note.is_of(command, self._job_name)

    def _not_in_out(self, notes: Iterable[Note]) -> list[Note]:
        """The notes of this command's jobs that do not write to its output folder.

        A job that does would have a note there, unless the folder was deleted or overwritten.
        """
        return [n for n in notes if self._is_ours(n) and self._command.out not in n.sinks]

    def _remembered(self) -> list[Note]:
        if (flink := self._flink) is None:
            return []
        named = (job for job, entry in self._jobs.items() if entry.name == self._job_name)
        return [note for note in self._not_in_out(_notes_of(flink, named)) if flink.ran(note.job)]

    def _ended_batch(self, note: Note) -> Earlier:
        finished = note.job in self._jobs and self._jobs[note.job].state == "FINISHED"
        same = note.settings == self._command.settings
        return Earlier(note, "ended" if finished and same else "stopped")

    def _stopped(self, note: Note) -> Earlier:
        known = self._flink if note.job in self._jobs else None
        # Only the cluster knows of a savepoint in a folder of the user's choice.
        finished = known and self._jobs[note.job].state == "FINISHED" and known.stopped_at(note.job)
        point = finished or self._stored_point(note) or (known and known.last_checkpoint(note.job))
        was_at_home = note.home and own_path(note.checkpoints or "").startswith(note.home)
        if point and "/chk-" in point and was_at_home and not os.path.isdir(note.home or ""):
            return Earlier(note, "stopped", lost=True)  # It names its files by their full paths.
        if points.is_the_end(point):
            return Earlier(note, "ended")
        return Earlier(note, "stopped", point or note.point, not (point or known) and note.outdated)

    def _stored_point(self, note: Note) -> str | None:
        checkpoints, savepoints = self._folders
        ours = [{note.checkpoints, checkpoints}, {note.savepoints, savepoints}]
        if out := self._command.out:  # It may be mounted elsewhere than it was.
            for folders, name in zip(ours, ("checkpoints", "savepoints"), strict=True):
                folders.add(storage.join(place_in(out), note.name, name))
        return points.latest(note.job, *ours)


def is_running(note: Note) -> bool:
    """A cluster that does not answer counts as gone."""
    if note.master:
        with suppress(Unreachable):
            return note.job in Flink(note.master).running_jobs()
    elif note.home and os.path.isdir(note.home):
        try:
            with lock(note.home, "", alone=False):
                pass
        except InputError:
            return True
    return False


def refuse_running(notes: Iterable[Note], out: str | None, but: Iterable[Note] = ()) -> None:
    for note in notes:
        if note not in but and is_running(note):
            raise in_use(out or "", f" (Flink job {note.job})")


def _notes_of(flink: Flink, jobs: Iterable[str]) -> list[Note]:
    # Flink's cache may still show a job as starting, and so without its note.
    texts = {job: flink.note(job, wait=True) for job in jobs}
    return [Note.decode(text, f"the note of job {job}") for job, text in texts.items() if text]
