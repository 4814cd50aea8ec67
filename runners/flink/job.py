"""Follows a submitted job to its end: reports restarts, and stops it when asked or when done."""

import logging
import shlex
import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress

from ...alignment.errors import InputError
from ..faults import find_fault
from ..signals import on_interrupt
from . import points
from .rest import ENDED, Flink, Unreachable, root_cause

_PATIENCE = 120
"""Seconds for which the JobManager may be away, as during a change of leader."""

_SOON = 240_000
"""Milliseconds. A fault that takes longer to happen again is a time-out, and may be temporary."""

_CONTINUES = "The same command continues it, as does one with --savepoint_path"

_log = logging.getLogger(__name__)


@contextmanager
def deferred_interrupts() -> Generator[threading.Event]:
    """The first Ctrl-C or SIGTERM only sets the event. Another raises KeyboardInterrupt."""
    asked = threading.Event()

    def handle(number: int, frame: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with on_interrupt(handle):
        yield asked


class FlinkJob:
    def __init__(self, flink: Flink, job: str, logs: str, savepoints: str | None) -> None:
        """`savepoints` is the folder for a stream's savepoints, and None for a batch."""
        self._flink = flink
        self.id = job
        self._logs = logs
        self._savepoints = savepoints
        self._streaming = savepoints is not None
        self._savepoint: str | None = None
        self._asked = False
        self._last_failure = 0
        self._user_fault: str | None = None
        self._on_checkpoint: Callable[[], None] | None = None

    def follow(self, interrupted: threading.Event, on_checkpoint: Callable[[], None]) -> str | None:
        """Returns a stream's last savepoint. Calls `on_checkpoint` once the job has taken one."""
        if self._streaming:
            self._on_checkpoint = on_checkpoint
            _log.info(f"Flink job {self.id} is running. Ctrl-C stops it with a savepoint.")
        try:
            self._wait(interrupted)
        except KeyboardInterrupt:
            with suppress(InputError):
                self._flink.cancel(self.id)
                _log.info(f"Cancelled the job.{self._resume_hint()}")
            raise
        return self._savepoint

    def _wait(self, interrupted: threading.Event) -> None:
        heard = time.monotonic()
        while True:
            try:
                if self._step(interrupted):
                    return
                heard = time.monotonic()
            except Unreachable as error:
                if time.monotonic() - heard > _PATIENCE or interrupted.is_set():
                    raise Unreachable(
                        f"lost contact with Flink at {self._flink.url}. Job {self.id} may still be "
                        f"running, and the same command finds it. See {self._logs}."
                    ) from error
            time.sleep(1 if self._streaming else 0.3)

    def _step(self, interrupted: threading.Event) -> bool:
        """Look at the job once, and return whether it has finished."""
        job = self._flink.call(f"jobs/{self.id}")
        if job["state"] == "FINISHED":
            if self._streaming:
                self._savepoint = self._savepoint or self._flink.stopped_at(self.id)
            if self._streaming and not points.is_the_end(self._savepoint):
                _log.info(f"Stopped.{self._resume_hint()}")
            return True
        if job["state"] == "CANCELED":
            raise InputError(f"job {self.id} was cancelled on the cluster.{self._resume_hint()}")
        self._check_failures(ended=job["state"] in ENDED)
        if self._savepoint:
            return False
        if self._on_checkpoint and self._flink.has_checkpoint(self.id):
            self._on_checkpoint()
            self._on_checkpoint = None
        steps = [job["state"], *(vertex["status"] for vertex in job["vertices"])]
        can_stop = self._streaming and all(status == "RUNNING" for status in steps)
        if interrupted.is_set() and not self._asked:
            self._asked = True
            if not self._streaming:
                raise KeyboardInterrupt
            _log.info("Stopping with a savepoint. Ctrl-C again cancels the job without one.")
        # A stream's Impulse steps never end, so Flink does not notice when the input has ended.
        drained = can_stop and self._flink.drained(self.id, job["vertices"])
        if self._savepoints and can_stop and (self._asked or drained):
            folder = points.for_the_end(self._savepoints) if drained else self._savepoints
            try:
                self._savepoint = self._flink.stop(self.id, folder, drain=drained)
            except InputError as error:
                _log.info(f"{error}\nThe job goes on, and is asked again.")
                time.sleep(5)
        elif self._asked and self._last_failure:
            # Flink takes no savepoint of a job that is failing.
            raise KeyboardInterrupt
        return False

    def _check_failures(self, *, ended: bool) -> None:
        failures = self._flink.failures(self.id)
        if not ended and (not failures or failures[0]["timestamp"] == self._last_failure):
            return
        cause = explain(failures[0]["stacktrace"]) if failures else "Flink gives no reason"
        found = find_fault(cause)
        fault = found.message if found and found.in_the_input else None
        # A fault in the input that a restart does not fix would restart the job for ever.
        again = fault and self._user_fault == fault
        if fault and (ended or (again and failures[0]["timestamp"] - self._last_failure < _SOON)):
            self._flink.cancel(self.id)
            raise InputError(fault + self._resume_hint())
        if ended:
            raise InputError(f"the job failed: {cause}\nSee {self._logs}.{self._resume_hint()}")
        self._last_failure = failures[0]["timestamp"]
        self._user_fault = fault
        if self._streaming:
            _log.info(f"The job restarts from its last checkpoint after: {fault or cause}")

    def _resume_hint(self) -> str:
        path = self._savepoint or (self._streaming and self._flink.last_checkpoint(self.id))
        return f"\n{_CONTINUES} {shlex.quote(path)}" if path else ""


def explain(trace: str) -> str:
    cause = root_cause(trace)
    if "ExternalEnvironmentFactory" in trace and "UNAVAILABLE" in trace:
        return (
            f"no worker pool answers beside the TaskManager ({cause}). Start one there with "
            "`alignstream cluster workers`."
        )
    if "NoResourceAvailableException" in trace:
        return "the cluster has too few free slots. Add a TaskManager, or lower --parallelism."
    return cause
