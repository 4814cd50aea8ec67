"""One command on Flink: it attaches to its job, continues it, or starts it."""

import logging
import os
import shlex
import time
from collections import Counter
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from ...alignment.errors import InputError
from ...services import storage
from ..folder_lock import lock
from . import points
from .earlier import Earlier, Finder
from .job import FlinkJob, deferred_interrupts
from .notes import Command, Note, Notebook, digest, own_path, place_in
from .options import state_home
from .rest import Flink, Unreachable
from .submit import AlreadySubmitted, Build, Submission

_SUBMITTING = 600
"""Seconds for which the job of a launcher that was killed may still reach the cluster."""

_log = logging.getLogger(__name__)


class FlinkLaunch:
    """Finds out what there is to do, and starts nothing before `running`."""

    def __init__(self, command: Command, beam_args: list[str], *, detach: bool = False) -> None:
        self._submission = submission = Submission(beam_args, streaming=command.streaming)
        self._flink = submission.flink
        if detach and self._flink is None:
            raise InputError("--detach needs --flink_master: an embedded Flink ends with `run`.")
        self._detach = detach
        self._command = replace(command, settings={**command.settings, **submission.settings})
        self._lasts = command.streaming or self._flink is not None
        """An embedded batch ends with its launcher, and leaves nothing to find."""
        self._notebook = Notebook(command.out, submission.checkpoints if self._lasts else None)
        folders = submission.checkpoints, submission.savepoints
        finder = Finder(self._command, submission.job_name, self._flink, self._notebook, folders)
        self._finder = finder
        self._found = finder.find()
        self._earlier = self._found if self._found and self._goes_on(self._found) else None
        self._note = self._earlier.note if self._earlier and self.attaches else self._next()
        self.is_restored = self._note.point is not None

    @property
    def attaches(self) -> bool:
        """Whether the job exists, so that no pipeline is needed."""
        return self._earlier is not None and self._earlier.state != "stopped"

    @property
    def continues(self) -> bool:
        """Whether this is a stream, and the output so far is its own."""
        return self._earlier is not None and self._command.streaming

    @property
    def job(self) -> str:
        return self._note.job

    @contextmanager
    def running(self, build: Build | None) -> Generator[Counter[str] | None]:
        """Follow the job until it stops, and yield its counters. None for a detached job.

        Ctrl-C stops a stream with a savepoint, and cancels a batch. A stream that has read all
        its input is forgotten only after the block, which is to report it.
        """
        with ExitStack() as stack:
            if home := self._note.home:
                _make(home)
                stack.enter_context(lock(home, self._command.out or "the same output", alone=True))
            try:
                counts, ended = self._run(build)
            except BaseException as error:
                if not (self._command.streaming or isinstance(error, Unreachable)):
                    self._forget()
                raise
            if not self._command.streaming:
                self._forget()
            yield counts
            if ended and self._command.streaming:
                self._forget()

    def _goes_on(self, earlier: Earlier) -> bool:
        """Whether this command continues the earlier job.

        Raises InputError if it must but cannot.
        """
        command, note, given = self._command, earlier.note, self._submission.savepoint_path
        # A scheduler repeats the same --savepoint_path, so only a different path asks to go back.
        goes_back = given is not None and own_path(given) != own_path(note.given or "")
        if earlier.state == "running":
            _refuse_differences(note, command, goes_back)
            return True
        if goes_back or (command.overwrite and command.streaming):
            return False
        if earlier.lost:
            anew = "add --overwrite" if command.out else "give another --job_name"
            began = f" (it began at {note.point})" if note.point else ""
            raise InputError(
                f"this command last ran as Flink job {note.job}{began}, and no checkpoint of it "
                f"is in {note.checkpoints}, as far as this machine can see. Put that folder back, "
                f"give the latest checkpoint or savepoint as --savepoint_path, or {anew} to start "
                "anew."
            )
        return True

    def _next(self) -> Note:
        command, submission, now = self._command, self._submission, time.time()
        before = self._found.note if self._found else None
        identity = [submission.job_name, sorted(command.sources), sorted(command.sinks)]
        name = before.name if before else digest(identity if self._lasts else os.urandom(8).hex())
        # A cluster never accepts a job id twice, so the numbers are based on the current time.
        number = int(now) // _SUBMITTING * _SUBMITTING
        if before:
            recent = now < before.written_at + _SUBMITTING
            number = before.number if recent else max(number, before.number + 1)
        home = None
        if self._flink is None and self._lasts:
            # In the output folder, checkpoints outlast the launcher's own disk.
            out = command.out if command.out and storage.is_local(command.out) else None
            home = os.path.join(place_in(out) if out else state_home() / "jobs", name)
            submission.keep_state_in(home)
        given = submission.savepoint_path
        note = Note(
            name=name,
            number=number,
            job_name=submission.job_name,
            streaming=command.streaming,
            sources=command.sources,
            sinks=command.sinks,
            settings=command.settings,
            master=self._flink.url if self._flink else None,
            home=home,
            checkpoints=submission.checkpoints,
            savepoints=submission.savepoints,
            given=given or (self._earlier.note.given if self._earlier else None),
            point=self._earlier.point if self._earlier else given,
            written_at=now,
        )
        while not self._finder.is_free(note):
            note = replace(note, number=note.number + 1)
        return note

    def _run(self, build: Build | None) -> tuple[Counter[str] | None, bool]:
        """The job's counters, and whether a stream has read all its input."""
        if self._earlier and self._earlier.state == "ended":
            _log.info(f"Flink job {self.job} has ended, having read all its input.")
            flink = self._flink
            return flink.counters(
                self.job
            ) if flink and self.job in flink.jobs() else Counter(), True
        with ExitStack() as stack:
            if build is not None:
                stack.enter_context(self._submission.prepared(build))
            # From here on there may be a job, which an interrupt must not leave behind.
            interrupted = stack.enter_context(deferred_interrupts())
            flink = self._flink
            try:
                if flink is None or not self.attaches:
                    flink = self._submit(stack)
                else:
                    _log.info(f"This command's job is on the cluster already: {self.job}.")
                if self._detach and not interrupted.is_set():
                    self._write(replace(self._note, outdated=True))
                    _log.info(
                        f"Flink job {self.job} is running. The same command without --detach "
                        "follows it, and Ctrl-C then stops it."
                    )
                    return None, False
                job = FlinkJob(flink, self.job, self._submission.logs, self._note.savepoints)
                savepoint = job.follow(interrupted, self._has_checkpoint)
            except InputError as error:
                if not (self.attaches or isinstance(error, Unreachable)):
                    with suppress(InputError, OSError):
                        self._take_back(flink)
                raise
            ended = points.is_the_end(savepoint)
            if savepoint and not ended:
                self._write(replace(self._note, point=savepoint, outdated=False))
            return flink.counters(self.job), ended

    def _submit(self, stack: ExitStack) -> Flink:
        if self.continues and (point := self._note.point):
            _log.info(f"Continuing from {shlex.quote(point)}.")
        elif self.continues:
            _log.warning(
                "this command's last job has left no checkpoint, so the input is read from its "
                "beginning. Records that it wrote come again, with the same keys."
            )
        self._write(self._note)
        try:
            flink = stack.enter_context(self._submission.submitted(self._note))
        except AlreadySubmitted as error:
            # It came from a launcher that was killed while submitting, or one that started at the
            # same time.
            flink = error.flink
            other = Note.decode(flink.note(self.job, wait=True) or "", f"job {self.job}")
        else:
            # Launchers whose clocks differ may choose different ids. The later job gives way.
            if other := self._finder.running_before(flink, self.job):
                flink.cancel(self.job)
        if other:
            self._earlier = Earlier(other, "running")
            self._write(other)
            _refuse_differences(other, self._command, False)
        return flink

    def _has_checkpoint(self) -> None:
        note = self._note
        # The job itself is fine, even if this launcher cannot reach the folder.
        with suppress(InputError, OSError):
            self._write(replace(note, outdated=True))
            if note.home:
                points.tidy(note.home, keep=note.job)
            if points.latest(note.job, [note.checkpoints], [note.savepoints]) is None:
                _log.warning(
                    f"this machine cannot read the job's checkpoints in {note.checkpoints}. If "
                    "the job fails and the cluster forgets it, you must give --savepoint_path."
                )

    def _write(self, note: Note) -> None:
        self._note = note
        if self._lasts:
            self._notebook.write(note)

    def _take_back(self, flink: Flink | None) -> None:
        """A launch that fails at once (say, from a wrong savepoint) must not hide the last job."""
        ran = flink is not None and self.job in flink.jobs() and flink.ran(self.job)
        if flink and ran and (self.job in flink.running_jobs() or flink.has_checkpoint(self.job)):
            return
        if self._found and not self._command.overwrite:
            self._write(self._found.note)
        elif not ran:
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            if self._note.home:
                points.tidy(self._note.home, keep=None)
            self._notebook.remove(self._note)


def _refuse_differences(note: Note, command: Command, goes_back: bool) -> None:
    changed = {flag for flag, _ in note.settings.items() ^ command.settings.items()}
    if flags := sorted(changed | ({"--savepoint_path"} if goes_back else set[str]())):
        stop = "Ctrl-C in its own command" if note.streaming else "`flink cancel`"
        raise InputError(
            f"Flink job {note.job} is running with this input and output, but its settings differ "
            f"in {', '.join(flags)}. Nothing was started. To change them, first stop that job "
            f"with {stop}."
        )


def _make(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make {folder}: {error.strerror}. Change --out or XDG_STATE_HOME."
        ) from None
