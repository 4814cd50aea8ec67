# pyright: reportMissingTypeStubs=false, reportUnknownMemberType=false
# pyright: reportUnknownVariableType=false, reportUnknownArgumentType=false
"""Follows a submitted job to its end: reports restarts, and stops it when asked or when done."""

import logging
import shlex
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from typing import Any

from apache_beam.portability.api import beam_job_api_pb2
from apache_beam.runners.portability.portable_runner import PortableMetrics
from apache_beam.runners.runner import PipelineResult, PipelineState
from google.protobuf import json_format

from ...alignment.errors import InputError
from ..faults import find_fault
from ..signals import on_interrupt
from .rest import ENDED, Flink, Unreachable, root_cause

_PATIENCE = 120
"""Seconds for which the JobManager may be away, as during a change of leader."""

_SOON = 240_000
"""Milliseconds. A fault that takes longer to recur is a time-out, and its cause may pass."""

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


class FlinkJob(PipelineResult):
    def __init__(self, flink: Flink, job: str, logs: str, savepoints: str | None) -> None:
        """`savepoints` is the folder for a stream's savepoints, and None for a batch."""
        super().__init__(PipelineState.RUNNING)
        self._flink = flink
        self.id = job
        self._logs = logs
        self._savepoints = savepoints
        self._streaming = savepoints is not None
        self._savepoint: str | None = None
        self._asked = self._drained = False
        self._last_failure = 0
        self._user_fault: str | None = None
        self._metrics: Any = beam_job_api_pb2.GetJobMetricsResponse()

    def follow(self, interrupted: threading.Event) -> "FlinkJob":
        if self._streaming:
            _log.info(f"Flink job {self.id} is running. Ctrl-C stops it with a savepoint.")
        try:
            self._wait(interrupted)
        except KeyboardInterrupt:
            with suppress(InputError):
                self._flink.cancel(self.id)
                _log.info(f"Cancelled the job.{self._resume_hint()}")
            raise
        for accumulator in self._flink.call(f"jobs/{self.id}/accumulators")[
            "user-task-accumulators"
        ]:
            if accumulator["name"] == "__metricscontainers":
                json_format.Parse(accumulator["value"], self._metrics, ignore_unknown_fields=True)
        self._state = PipelineState.DONE
        return self

    def wait_until_finish(self, duration: Any = None) -> Any:
        return self.state

    def metrics(self) -> Any:
        return PortableMetrics(self._metrics)

    def _wait(self, interrupted: threading.Event) -> None:
        heard = time.monotonic()
        while True:
            try:
                if self._step(interrupted):
                    return
                heard = time.monotonic()
            except Unreachable as error:
                if time.monotonic() - heard > _PATIENCE or interrupted.is_set():
                    raise InputError(
                        f"lost contact with Flink at {self._flink.url}. Job {self.id} may still be "
                        f"running; see {self._logs}."
                    ) from error
            time.sleep(1 if self._streaming else 0.3)

    def _step(self, interrupted: threading.Event) -> bool:
        """Look at the job once, and return whether it has finished."""
        job = self._flink.call(f"jobs/{self.id}")
        if job["state"] == "FINISHED":
            if self._streaming and not self._drained:
                _log.info(f"Stopped.{self._resume_hint()}")
            return True
        if job["state"] == "CANCELED":
            raise InputError(f"job {self.id} was cancelled on the cluster.{self._resume_hint()}")
        self._check_failures(ended=job["state"] in ENDED)
        if self._savepoint:
            return False
        steps = [job["state"], *(vertex["status"] for vertex in job["vertices"])]
        can_stop = self._streaming and all(status == "RUNNING" for status in steps)
        if interrupted.is_set() and not self._asked:
            self._asked = True
            if not self._streaming:
                raise KeyboardInterrupt
            _log.info("Stopping with a savepoint. Ctrl-C again cancels the job without one.")
        # A stream's impulses never end, so Flink does not notice that its input has.
        self._drained = can_stop and self._flink.drained(self.id, job["vertices"])
        if can_stop and (self._asked or self._drained):
            try:
                self._savepoint = self._flink.stop(self.id, self._savepoints, drain=self._drained)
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
        return f"\nTo continue, run again with --savepoint_path {shlex.quote(path)}" if path else ""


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
