"""A local Flink cluster on loopback: a JobManager, a TaskManager and a worker pool."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import psutil
import yaml

from ...alignment.errors import InputError
from . import jars
from .options import local_config, state_home, write_config
from .rest import Flink, root_cause
from .submit import WORKER_POOL

PARTS = ("workers", "taskmanager", "jobmanager")
"""In the order in which they are stopped."""

_START_TIMEOUT = 300
_CONTINUES = "continues with its own command, or with --savepoint_path"
_WORKERS = "import sys; from alignstream.cli.main import main; sys.exit(main())"

# Flink's scripts would derive these from a total; a TaskManager started without them needs all.
_MEMORY = {
    "framework.heap.size": "128m",
    "framework.off-heap.size": "128m",
    "task.heap.size": "1920m",
    "task.off-heap.size": "512m",
    "network.min": "128m",
    "network.max": "128m",
    "jvm-metaspace.size": "512m",
    "jvm-overhead.min": "256m",
    "jvm-overhead.max": "256m",
}


class LocalCluster:
    """The user's one cluster. Its settings, logs and process ids are in `folder`."""

    def __init__(self) -> None:
        self.folder = state_home() / "cluster"

    def start(self, port: int | None = None, slots: int | None = None) -> Flink:
        """Start the parts that are not running, and wait until they are ready."""
        jars.check_java()
        classpath = jars.flink_jars()
        jars.runner_jars()
        missing = [part for part in PARTS if self.process(part) is None]
        if len(missing) == len(PARTS):
            self._configure(8081 if port is None else port, slots or 2)
        settings = self._settings()
        if port not in (None, 0, settings["rest.port"]) or slots not in (None, _slots(settings)):
            raise InputError(
                f"a cluster with {_slots(settings)} slots is running on port "
                f"{settings['rest.port']}. Stop it first with `alignstream cluster stop`."
            )
        flink = self.flink()
        pool = settings[WORKER_POOL].rpartition(":")[2]

        def java(main: str, *flags: str) -> list[str]:
            name = f"org.apache.flink.runtime.{main}"
            return [*jars.java(classpath, *flags), name, "--configDir", str(self.folder)]

        commands = {
            "workers": [sys.executable, "-P", "-c", _WORKERS, "cluster", "workers", "--port", pool],
            "taskmanager": java("taskexecutor.TaskManagerRunner", "-Xmx2g", "-XX:+UseSerialGC"),
            "jobmanager": java(
                "entrypoint.StandaloneSessionClusterEntrypoint",
                *("-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
            ),
        }
        try:
            started = {part: self._spawn(part, commands[part]) for part in missing}
            self._await(started, lambda: _listening(int(pool)) and _has_slots(flink))
        except BaseException:
            self._end(missing)
            raise
        return flink

    def stop(self, report: Callable[[str], None]) -> bool:
        """Stop the streams with savepoints, then the cluster. Returns whether it was running."""
        if not any(map(self.process, PARTS)):
            return False
        try:
            if self.process("jobmanager"):
                self._stop_jobs(report)
        except InputError as error:
            report(str(error))
        finally:
            self._end(list(PARTS))
        return True

    def flink(self) -> Flink:
        return Flink(f"127.0.0.1:{self._settings()['rest.port']}")

    def process(self, part: str) -> psutil.Process | None:
        """The part's process, unless it has ended, even if another has its id by now."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((self.folder / f"{part}.pid").read_text()))
            if process.environ().get("ALIGNSTREAM_CLUSTER_PART") == str(self.folder / part):
                return process
        return None

    def _stop_jobs(self, report: Callable[[str], None]) -> None:
        flink = self.flink()
        jobs = flink.running_jobs()
        for job in jobs:
            try:
                report(f"Job {job} {_CONTINUES} {flink.stop(job)}")
            except InputError:
                flink.cancel(job)
                path = flink.last_checkpoint(job)
                hint = f"; it {_CONTINUES} {path}" if path else ""
                report(f"Job {job} could take no savepoint and was cancelled{hint}")
        if jobs:
            # Lets the commands that follow these jobs see how they ended.
            time.sleep(3)

    def _configure(self, port: int, slots: int) -> None:
        if port and _taken(port):
            raise InputError(f"port {port} is in use. Choose another with --port.")
        free, rpc, pool = free_ports(3)
        config = {
            **local_config(),
            **{f"taskmanager.memory.{name}": size for name, size in _MEMORY.items()},
            "rest.port": port or free,
            "jobmanager.rpc.port": rpc,
            WORKER_POOL: f"127.0.0.1:{pool}",
            "taskmanager.numberOfTaskSlots": slots,
            "taskmanager.cpu.cores": slots,
            "io.tmp.dirs": str(self.folder / "tmp"),
            "web.tmpdir": str(self.folder / "tmp"),
            # Otherwise any web page that the user opens could upload a jar.
            "web.submit.enable": False,
            # A dead process is noticed after two refused heartbeats.
            "heartbeat.interval": "2s",
        }
        try:
            shutil.rmtree(self.folder, ignore_errors=True)
            (self.folder / "tmp").mkdir(parents=True)
            write_config(self.folder, config)
        except OSError as error:
            raise InputError(
                f"cannot write to {self.folder}: {error.strerror}. "
                "Set XDG_STATE_HOME to a writable folder."
            ) from error

    def _settings(self) -> dict[str, Any]:
        return yaml.safe_load((self.folder / "config.yaml").read_bytes())

    def _spawn(self, part: str, command: list[str]) -> subprocess.Popen[bytes]:
        with (self.folder / f"{part}.log").open("ab") as log:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env={**os.environ, "ALIGNSTREAM_CLUSTER_PART": str(self.folder / part)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        (self.folder / f"{part}.pid").write_text(str(process.pid))
        return process

    def _await(
        self, started: dict[str, subprocess.Popen[bytes]], ready: Callable[[], bool]
    ) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while not ready():
            for part, process in started.items():
                if process.poll() is not None:
                    log = self.folder / f"{part}.log"
                    cause = root_cause(log.read_text(encoding="utf-8", errors="replace"))
                    raise InputError(f"the {part} did not start: {cause[-400:]}\nSee {log}.")
            if time.monotonic() > deadline:
                raise InputError(f"the cluster is not ready. See the logs in {self.folder}.")
            time.sleep(0.2)

    def _end(self, parts: list[str]) -> None:
        for part in parts:
            if process := self.process(part):
                with suppress(psutil.NoSuchProcess):
                    process.terminate()
                    deadline = time.monotonic() + 20
                    while process.status() != psutil.STATUS_ZOMBIE:
                        if time.monotonic() > deadline:
                            process.kill()
                        time.sleep(0.1)
            (self.folder / f"{part}.pid").unlink(missing_ok=True)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in sockets]


def _slots(settings: dict[str, Any]) -> int:
    return settings["taskmanager.numberOfTaskSlots"]


def _taken(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return True
    return False


def _has_slots(flink: Flink) -> bool:
    try:
        return flink.call("overview")["slots-total"] > 0
    except InputError:
        return False


def _listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
