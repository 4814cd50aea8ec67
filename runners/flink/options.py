"""The settings of a job on Flink: our defaults, under the user's Beam options and Flink config."""

import argparse
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

import yaml
from apache_beam.options.pipeline_options import PipelineOptions

from ...alignment.errors import InputError
from . import jars

_SAVEPOINTS = "execution.checkpointing.savepoint-dir"
_CHECKPOINTS = "execution.checkpointing.dir"

# The job has a cache of its own. Beam's would weigh every entry, which costs more than it saves.
_DEFAULTS = {"job_name": "alignstream", "max_cache_memory_usage_mb": 0}

_STREAM_DEFAULTS = {
    "checkpointing_interval": 10_000,
    "min_pause_between_checkpoints": 1000,
    # Keeps elements in flight, and their coders, out of checkpoints.
    "finish_bundle_before_checkpointing": True,
    # A feed is polled once a bundle, so this bounds both the delay and the rate.
    "max_bundle_time_mills": 200,
    # Beam runs a feed whose impulse has ended in a loop that takes no checkpoints or savepoints.
    "shutdown_sources_after_idle_ms": 2**63 - 1,
}

_STREAM_CONFIG = {
    "restart-strategy.type": "exponential-delay",
    "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
}

_NO_JOB_SERVER = "the job goes straight to Flink, with jars that are fetched on first use"
_NO_STAGING = "install what workers need where they run (see deploy/Dockerfile)"
_UNUSED = {
    "flink_job_server_jar": _NO_JOB_SERVER,
    "flink_submit_uber_jar": _NO_JOB_SERVER,
    "job_endpoint": _NO_JOB_SERVER,
    "output_executable_path": _NO_JOB_SERVER,
    "extra_packages": _NO_STAGING,
    "requirements_file": _NO_STAGING,
    "setup_file": _NO_STAGING,
}


def read_options(beam_args: list[str], *, streaming: bool) -> dict[str, Any]:
    """Every option that differs from Beam's default, for Python and for Java."""
    java = jars.runner_options()

    def add_java_options(parser: argparse.ArgumentParser) -> None:
        for name, kind in java.items():
            # Python's side has some of them too.
            with suppress(argparse.ArgumentError):
                parser.add_argument(f"--{name}", **_ARGUMENTS.get(kind, {}))
        parser.error = _refuse
        known, unknown = parser.parse_known_args(beam_args)
        if unknown:
            near = get_close_matches(unknown[0].lstrip("-").partition("=")[0], vars(known), 1)
            _refuse(
                f"unknown option {unknown[0]}" + (f"; did you mean --{near[0]}?" if near else "")
            )
        # Beam drops a value that equals its own default, such as a cache of 0, and ours would win.
        parser.set_defaults(max_cache_memory_usage_mb=None, sdk_worker_parallelism=None)

    given = PipelineOptions(beam_args).get_all_options(
        drop_default=True, add_extra_args_fn=add_java_options
    )
    given.pop("runner", None)
    for name in given.keys() & _UNUSED.keys():
        raise InputError(f"--{name} has no effect here: {_UNUSED[name]}.")
    if not jars.FLINK_VERSION.startswith(given.pop("flink_version", "")):
        raise InputError(f"--flink_version: this version runs on Flink {jars.FLINK_VERSION} only.")
    for name in ("parallelism", "max_parallelism", "max_bundle_size", "max_bundle_time_mills"):
        if given.get(name, 1) < 1:
            raise InputError(f"--{name} must be at least 1, not {given[name]}.")
    options: dict[str, Any] = {**_DEFAULTS, **(_STREAM_DEFAULTS if streaming else {}), **given}
    options["streaming"] = streaming
    if "savepoint_path" in options:
        if not streaming:
            raise InputError("--savepoint_path continues a stream, and this job is a batch.")
        options["savepoint_path"] = _as_uri(options["savepoint_path"])
    if "state_backend_storage_path" in options:
        options["state_backend_storage_path"] = _as_uri(options["state_backend_storage_path"])
    return options


def job_config(options: dict[str, Any], cluster: Mapping[str, str]) -> dict[str, Any]:
    """Flink's settings for the job. `--flink_conf_dir` wins, then the cluster's, then ours."""
    defaults = _STREAM_CONFIG if options["streaming"] else {}
    config: dict[str, Any] = {key: value for key, value in defaults.items() if key not in cluster}
    if folder := options.pop("flink_conf_dir", None):
        path = Path(folder, "config.yaml")
        try:
            config.update(_flatten(yaml.safe_load(path.read_bytes()) or {}))
        except (OSError, yaml.YAMLError, AttributeError) as error:
            raise InputError(
                f"--flink_conf_dir: {path} is not Flink's settings: {error}"
            ) from error
    return config


def users_options(options: Mapping[str, object]) -> dict[str, object]:
    """Those that shape a running job, and are not our defaults."""
    ours = _DEFAULTS | _STREAM_DEFAULTS
    others = options.keys() - {"flink_master", "job_name", "streaming", "allow_non_restored_state"}
    return {name: options[name] for name in others if options[name] != ours.get(name)}


def checkpoint_folder(options: Mapping[str, Any], config: Mapping[str, Any]) -> str | None:
    # Beam uses the path only together with --state_backend.
    given = options.get("state_backend") and options.get("state_backend_storage_path")
    folder = given or config.get(_CHECKPOINTS) or config.get("state.checkpoints.dir")
    return folder.rstrip("/") if folder else None


def savepoint_folder(options: Mapping[str, Any], config: Mapping[str, Any]) -> str:
    """Where a stream's savepoints go. Refuses a cluster that would keep checkpoints in memory."""
    checkpoints = checkpoint_folder(options, config)
    if not checkpoints:
        raise InputError(
            f"a stream needs a place for its checkpoints. Set {_CHECKPOINTS} on the cluster, or "
            "give --state_backend rocksdb --state_backend_storage_path URL."
        )
    named = config.get(_SAVEPOINTS) or config.get("state.savepoints.dir")
    return named or f"{checkpoints}/savepoints"


def embedded_config(
    options: Mapping[str, Any], config: Mapping[str, Any], home: Path | None = None
) -> dict[str, Any]:
    """Where the user has named a folder for checkpoints, savepoints go there too."""
    local = local_config(home)
    if checkpoint_folder(options, config):
        del local[_SAVEPOINTS]
    return local


def write_config(folder: Path, config: Mapping[str, object]) -> None:
    (folder / "config.yaml").write_text(yaml.safe_dump(dict(config)), encoding="utf-8")


def state_home() -> Path:
    """Where Flink on this machine keeps logs, and the state that no output folder holds."""
    base = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(base, "alignstream").absolute()


def local_config(home: Path | None = None) -> dict[str, Any]:
    """What an embedded Flink and the local cluster have in common."""
    home = home or state_home()
    hosts = "jobmanager.bind-host jobmanager.rpc.address rest.address rest.bind-address "
    hosts += "taskmanager.bind-host taskmanager.host"
    return {
        **dict.fromkeys(hosts.split(), "127.0.0.1"),
        _CHECKPOINTS: f"file://{home / 'checkpoints'}",
        _SAVEPOINTS: f"file://{home / 'savepoints'}",
        # Open cases, and a batch's events, need not fit in the heap.
        "state.backend.type": "rocksdb",
        "execution.checkpointing.incremental": True,
        "taskmanager.memory.managed.size": "256m",
        "web.refresh-interval": "500ms",
        "metrics.fetcher.update-interval": "1s",
        # A busy laptop is slow, not dead.
        "pekko.ask.timeout": "120s",
        "heartbeat.timeout": "180s",
    }


def _as_uri(path: str) -> str:
    # Flink takes the text after the scheme as it stands, so it must not be percent-encoded.
    return path if re.match(r"[a-z][\w+.-]+:/", path) else f"file://{Path(path).absolute()}"


def _flatten(settings: Any, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _refuse(message: str) -> NoReturn:
    raise InputError(f"--runner flink: {message}")


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


_ARGUMENTS: dict[str, dict[str, Any]] = {
    "BOOLEAN": {"nargs": "?", "const": True, "type": _boolean},
    "INTEGER": {"type": int},
    "ARRAY": {"action": "append"},
}
