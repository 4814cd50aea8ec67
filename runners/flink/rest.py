"""The part of Flink's REST API that following and stopping a job needs."""

import time
from collections import Counter
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import requests

from ...alignment.errors import InputError
from ..counters import counters_in_json

ENDED = ("FINISHED", "FAILED", "CANCELED")

_NOTE = "alignstream"
NOTE_SETTING = f"pipeline.global-job-parameters.{_NOTE}"

_STALE_SECONDS = 30
"""Flink answers from a cache, of 3 s unless the cluster sets another."""

# Flink's last watermark is 2**63 - 1. Beam's end of time lies a little below that, in thousandths.
_END_OF_TIME = 2**63 // 1000
_WATERMARK = ".currentOutputWatermark"


class Unreachable(InputError):
    """No Flink answers at the address."""


class JobEntry(NamedTuple):
    name: str
    state: str
    started: int


class Flink:
    def __init__(self, address: str) -> None:
        try:
            parts = urlsplit(address if "://" in address else f"http://{address}")
            port = parts.port or 8081
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
                raise ValueError(address)
        except ValueError as error:
            raise InputError(
                f"--flink_master {address!r} is not HOST:PORT, such as localhost:8081."
            ) from error
        host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
        self.address = f"{host}:{port}"
        self.url = f"{parts.scheme}://{self.address}"

    def call(self, path: str, method: str = "GET", body: Any = None) -> Any:
        try:
            # The Java client that submits the job ignores proxy variables too.
            direct = {"http": "", "https": "", "all": ""}
            response = requests.request(
                method, f"{self.url}/{path}", json=body, timeout=(10, 60), proxies=direct
            )
            answer = response.json()
        except requests.RequestException as error:
            raise Unreachable(
                f"no Flink cluster answers at {self.url}. Give --flink_master the address of the "
                "JobManager's REST port, or start a local one with `alignstream cluster start`."
            ) from error
        if not response.ok:
            kind = Unreachable if response.status_code == 503 else InputError
            raise kind(f"Flink at {self.url} refused /{path}: {root_cause(str(answer))}")
        return answer

    def settings(self) -> dict[str, str]:
        return {entry["key"]: entry["value"] for entry in self.call("jobmanager/config")}

    def jobs(self) -> dict[str, JobEntry]:
        """By id. Those that have ended are listed for an hour, unless the cluster restarts."""
        listed = self.call("jobs/overview")["jobs"]
        return {
            job["jid"]: JobEntry(job["name"], job["state"], job["start-time"]) for job in listed
        }

    def note(self, job: str, *, wait: bool = False) -> str | None:
        """What its launcher has put into `NOTE_SETTING`. A job shows it once it has started."""
        while True:
            starting = self.call(f"jobs/{job}")["state"] == "INITIALIZING"
            config: Any = self.call(f"jobs/{job}/config").get("execution-config") or {}
            if not (starting and wait):
                return config.get("user-config", {}).get(_NOTE)
            time.sleep(0.5)

    def ran(self, job: str) -> bool:
        return self.call(f"jobs/{job}")["timestamps"]["RUNNING"] > 0

    def has_checkpoint(self, job: str) -> bool:
        return bool(self._checkpoints(job).get("counts", {}).get("completed"))

    def is_stopping(self, job: str) -> bool:
        cancelled = self.call(f"jobs/{job}")["state"] in ("CANCELLING", *ENDED)
        return cancelled or any(stop["status"] != "FAILED" for stop in self._stops(job))

    def stopped_at(self, job: str) -> str | None:
        """The savepoint with which a stream has finished, whoever asked for it."""
        deadline = time.monotonic() + _STALE_SECONDS
        while time.monotonic() < deadline:
            for stop in self._stops(job):
                if stop["status"] == "COMPLETED":
                    return stop["external_path"]
            time.sleep(0.5)
        return None

    def counters(self, job: str) -> Counter[str]:
        """The counters of a job that has ended. They start at its last restore."""
        for accumulator in self.call(f"jobs/{job}/accumulators")["user-task-accumulators"]:
            if accumulator["name"] == "__metricscontainers":
                return counters_in_json(accumulator["value"])
        return Counter()

    def running_jobs(self) -> list[str]:
        return [job["id"] for job in self.call("jobs")["jobs"] if job["status"] not in ENDED]

    def failures(self, job: str) -> list[Any]:
        """The job's latest failures, newest first."""
        return self.call(f"jobs/{job}/exceptions")["exceptionHistory"]["entries"]

    def last_checkpoint(self, job: str) -> str | None:
        latest = self._checkpoints(job).get("latest", {})
        known = [latest[k] for k in ("completed", "savepoint", "restored") if latest.get(k)]
        path = max(known, key=lambda point: point["id"])["external_path"] if known else "<"
        # Flink writes a note in angle brackets for a checkpoint that lives in memory.
        return None if path.startswith("<") else path

    def drained(self, job: str, vertices: list[Any]) -> bool:
        """Whether the end of the input has passed through every step.

        To have reached a step is not enough: Beam never finishes one with a wall-clock timer set.
        """
        for vertex in reversed(vertices):
            # Each subtask's metrics are listed as SUBTASK.OPERATOR.NAME.
            path = f"jobs/{job}/vertices/{vertex['id']}/metrics"
            marks = [m["id"] for m in self.call(path) if m["id"].endswith(_WATERMARK)]
            if len({mark.partition(".")[0] for mark in marks}) < vertex["parallelism"]:
                return False
            for mark in marks:
                values = self.call(f"{path}?get={quote(mark, safe='')}")
                if not values or float(values[0]["value"]) < _END_OF_TIME:
                    return False
        return True

    def stop(self, job: str, folder: str | None = None, *, drain: bool = False) -> str:
        """Stop the job with a savepoint, and return its path. Draining closes every case first."""
        request = {"drain": drain, "targetDirectory": folder}
        trigger = self.call(f"jobs/{job}/stop", "POST", request)["request-id"]
        while True:
            answer = self.call(f"jobs/{job}/savepoints/{trigger}")
            if answer["status"]["id"] == "COMPLETED":
                break
            time.sleep(0.2)
        if "location" not in answer["operation"]:
            cause = root_cause(answer["operation"]["failure-cause"]["stack-trace"])
            raise InputError(f"Flink could not take a savepoint: {cause}")
        return answer["operation"]["location"]

    def cancel(self, job: str) -> None:
        if job in self.running_jobs():
            self.call(f"jobs/{job}?mode=cancel", "PATCH")
        while job in self.running_jobs():
            time.sleep(0.2)

    def _checkpoints(self, job: str) -> dict[str, Any]:
        try:
            return self.call(f"jobs/{job}/checkpoints")
        except Unreachable:
            raise
        except InputError:  # The job takes no checkpoints, or has not started.
            return {}

    def _stops(self, job: str) -> list[Any]:
        """The newest checkpoint, if it is one that ends the job."""
        newest = self._checkpoints(job).get("history", [])[:1]
        return [point for point in newest if point["checkpoint_type"] == "SYNC_SAVEPOINT"]


def root_cause(trace: str) -> str:
    """The innermost exception's message in a Java stack trace, which may quote a Python one."""
    cause = trace.replace("\\n\\t", "\n\t").rpartition("Caused by: ")[2].partition("\n\tat ")[0]
    if "Traceback (most recent call last)" in cause:
        frames = cause.rpartition("\n  File ")[2].splitlines()[1:]
        cause = "\n".join(line for line in frames if not line.startswith("    "))
    return cause.strip()[:2000]
