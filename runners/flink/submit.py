"""Builds a pipeline and hands it to Flink."""

import logging
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from pathlib import Path
from typing import IO, Any

import apache_beam as beam
from apache_beam.options.pipeline_options import FlinkRunnerOptions, PipelineOptions
from apache_beam.runners.portability.portable_runner import JobServiceHandle
from apache_beam.runners.runner import PipelineRunner
from apache_beam.transforms.environments import (
    Environment,
    ExternalEnvironment,
    python_sdk_capabilities,
)

from ...alignment.errors import InputError
from . import jars
from .notes import Note, digest
from .options import (
    checkpoint_folder,
    embedded_config,
    job_config,
    read_options,
    savepoint_folder,
    state_home,
    users_options,
    write_config,
)
from .rest import NOTE_SETTING, Flink, root_cause
from .workers import DEFAULT_PORT, worker_pool

WORKER_POOL = "alignstream.worker-pool"
"""A cluster may name its worker pool's address in its own settings, under this key."""


Build = Callable[[beam.Pipeline], None]


class AlreadySubmitted(Exception):
    def __init__(self, flink: Flink) -> None:
        self.flink = flink


class Submission:
    """A job for `--flink_master`, or else for an embedded Flink. Its options are checked."""

    def __init__(self, beam_args: list[str], *, streaming: bool) -> None:
        self.flink = _master(beam_args)
        self._cluster = _inspect(self.flink) if self.flink else {}
        jars.check_java()
        self._options = options = read_options(beam_args, streaming=streaming)
        self.job_name: str = options["job_name"]
        self.savepoint_path: str | None = options.pop("savepoint_path", None)
        self.settings = {f"--{name}": digest(v) for name, v in users_options(options).items()}
        self._config = job_config(options, self._cluster)
        self._local = {} if self.flink else embedded_config(options, self._config)
        self._log_path = (
            state_home() / "logs" / f"run-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
        )
        self.logs = f"the web interface at {self.flink.url}" if self.flink else str(self._log_path)
        self.checkpoints = checkpoint_folder(options, self._all_config())
        self.savepoints = savepoint_folder(options, self._all_config()) if streaming else None

    def keep_state_in(self, home: str) -> None:
        """For an embedded Flink, unless the user has named folders."""
        self._local = embedded_config(self._options, self._config, Path(home))
        self.checkpoints = checkpoint_folder(self._options, self._all_config())
        self.savepoints = savepoint_folder(self._options, self._all_config())

    @contextmanager
    def prepared(self, build: Build) -> Generator[None]:
        """Build the pipeline. An embedded Flink's workers are served for as long as this lasts."""
        options = self._options
        with ExitStack() as stack:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="alignstream-"))
            self._folder = folder = Path(scratch)
            self._log = stack.enter_context(_log(self._log_path))
            if self.flink:
                _fit_to_cluster(options, self.flink, self._cluster, self._config)
                pool = self._cluster.get(WORKER_POOL, f"localhost:{DEFAULT_PORT}")
            else:
                options["flink_master"] = "[local]"
                options.setdefault("sdk_worker_parallelism", options.setdefault("parallelism", 1))
                self._local |= _scratch_config(folder)
                pool = stack.enter_context(worker_pool(log=self._log))
            environment = _environment(options, pool)
            (folder / "pipeline.pb").write_bytes(_graph(build, options, environment))
            yield

    @contextmanager
    def submitted(self, note: Note) -> Generator[Flink]:
        """Hand the prepared job over. An embedded Flink lives for as long as this lasts."""
        restore = {"savepoint_path": note.point} if note.point else {}
        encoded = JobServiceHandle.encode_pipeline_options(self._options | restore)
        (self._folder / "options.pb").write_bytes(encoded.SerializeToString())
        ours = {"$internal.pipeline.job-id": note.job, NOTE_SETTING: note.encode()}
        write_config(self._folder, self._local | self._config | ours)
        with _submit(self._folder, self._log, embedded=self.flink is None) as address:
            if address:
                yield self.flink or Flink(address)
                return
        said = self._log_path.read_text(encoding="utf-8", errors="replace")
        if self.flink and "DuplicateJobSubmission" in said and note.job in self.flink.jobs():
            raise AlreadySubmitted(self.flink)
        raise InputError(f"Flink did not accept the job: {root_cause(said)}\nSee {self._log_path}.")

    def _all_config(self) -> dict[str, Any]:
        return self._cluster | self._local | self._config


def _master(beam_args: list[str]) -> Flink | None:
    given = PipelineOptions(beam_args).view_as(FlinkRunnerOptions)
    return None if given.flink_master in ("[auto]", "[local]") else Flink(given.flink_master)


def _inspect(flink: Flink) -> dict[str, str]:
    """The cluster's settings, if it can run the job."""
    match flink.call("overview"):
        case {"flink-version": str(version)}:
            pass
        case _:
            version = ""
    series = jars.FLINK_VERSION.rpartition(".")[0]
    if not version.startswith(f"{series}."):
        found = f"Flink {version}" if version else "not Flink"
        raise InputError(f"the server at {flink.url} is {found}, and the job needs Flink {series}.")
    return flink.settings()


def _fit_to_cluster(
    options: dict[str, Any], flink: Flink, cluster: dict[str, str], config: dict[str, Any]
) -> None:
    options["flink_master"] = flink.address
    parallelism = options.setdefault("parallelism", int(cluster.get("parallelism.default", 1)))
    slots = int(cluster.get("taskmanager.numberOfTaskSlots", 1))
    # One Python process for each slot, since a process uses one core.
    options.setdefault("sdk_worker_parallelism", min(slots, parallelism))
    if flink.url.startswith("https:"):
        config.setdefault("security.ssl.rest.enabled", True)
    free = flink.call("overview")["slots-available"]
    if free < parallelism:
        # Not an error: on Kubernetes or YARN, Flink starts TaskManagers on demand.
        logging.getLogger(__name__).warning(
            f"the job needs {parallelism} slots and {free} are free; it waits for the rest."
        )


def _scratch_config(folder: Path) -> dict[str, str]:
    return {"rest.bind-port": "0", "io.tmp.dirs": str(folder), "web.tmpdir": str(folder)}


def _environment(options: dict[str, Any], pool: str) -> Environment:
    kind = options.get("environment_type", "EXTERNAL")
    if kind == "LOOPBACK" and options["flink_master"] == "[local]":
        kind = "EXTERNAL"
    if kind != "EXTERNAL":
        raise InputError(
            f"--environment_type {kind} is not supported. Run `alignstream cluster workers` beside "
            "each TaskManager, and give its address as --environment_config if it is not "
            f"localhost:{DEFAULT_PORT}."
        )
    options["environment_type"] = kind
    address = options.setdefault("environment_config", pool)
    # Unlike Beam's default, this has no artifacts: the model is part of the graph.
    external: Any = ExternalEnvironment  # Beam's decorator hides the constructor's signature.
    return external(address, capabilities=python_sdk_capabilities())


def _graph(build: Build, options: dict[str, Any], environment: Environment) -> bytes:
    class Serialise(PipelineRunner):
        def default_environment(self, options: PipelineOptions) -> Environment:
            return environment

        def run_portable_pipeline(self, pipeline: Any, options: PipelineOptions) -> Any:
            _name_by_label(pipeline)
            return pipeline.SerializeToString()

    known = PipelineOptions([]).get_all_options()
    python = {name: value for name, value in options.items() if name in known}
    # This one is Java's, but the state cache must know of it.
    flags = ["--load_balance_bundles"] if options.get("load_balance_bundles") else []
    pipeline: Any = beam.Pipeline(Serialise(), PipelineOptions(flags, **python))
    build(pipeline)
    return pipeline.run()


def _name_by_label(pipeline: Any) -> None:
    """Make each transform's label its id, which Flink stores with every timer.

    Beam's ids count the transforms before it, so that after any change to the graph, such as
    another sink, a restored timer would find no receiver.
    """
    transforms = pipeline.components.transforms
    new = {old: transform.unique_name or old for old, transform in transforms.items()}
    copies = {new[old]: deepcopy(transform) for old, transform in transforms.items()}
    transforms.clear()
    for name, transform in copies.items():
        transform.subtransforms[:] = [new[old] for old in transform.subtransforms]
        transforms[name].CopyFrom(transform)
    pipeline.root_transform_ids[:] = [new[old] for old in pipeline.root_transform_ids]


@contextmanager
def _submit(folder: Path, log: IO[bytes], *, embedded: bool) -> Generator[str | None]:
    """Yield the cluster's address, or None if it has refused the job."""
    runner = jars.runner_jars()
    flags = [f"-Djava.io.tmpdir={folder}"]
    if not embedded:
        flags += ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    command = [*jars.java([*jars.flink_jars(), *runner], *flags), "alignstream.Submit", str(folder)]
    with subprocess.Popen(
        command if embedded else [*command, *map(str, runner)],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        start_new_session=True,
    ) as java:
        try:
            submitted = folder / "submitted"
            while java.poll() is None and not submitted.exists():
                time.sleep(0.1)
            yield submitted.read_text(encoding="utf-8").split()[0] if submitted.exists() else None
        finally:
            java.kill()


@contextmanager
def _log(path: Path) -> Generator[IO[bytes]]:
    """A file for all that Java and the workers say, kept only if the run fails."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = path.open("ab")
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Set XDG_STATE_HOME to a writable folder."
        ) from error
    with stream:
        yield stream
    path.unlink(missing_ok=True)
