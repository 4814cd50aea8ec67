"""Everything that describes a job."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal, TypeAlias

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..alignment.search import DEFAULT_MAX_STATES
from ..cases.ending import DEFAULT_RETENTION
from ..formats.logs.options import LogOptions
from ..formats.records.files import DELTA, FORMATS
from ..transforms.align.cache import DEFAULT_CACHE_MB
from ..transforms.align.keys import MAX_SHARDS

FilePath: TypeAlias = str | os.PathLike[str]

_RUNNERS = {
    **dict.fromkeys(("direct", "switchingdirect", "bundlebaseddirect", "fnapi"), "direct"),
    "flink": "flink",
}
_LISTS = ("silent", "logs", "kafka_topics", "end_activities", "beam_args")


def runner_named(name: str) -> str:
    """`direct` or `flink` for any of Beam's names for those runners. Other names stay."""
    return _RUNNERS.get(name.lower().removesuffix("runner"), name)


@dataclass(frozen=True, kw_only=True)
class JobSettings:
    """What `alignstream run` takes from its command line. Raises InputError for a bad mix.

    A field without a note is the option of the same name; see `alignstream run --help`.
    """

    model: FilePath | PetriNet
    """A PNML, BPMN or PTML file, a folder of BPMN files, a list of models in TOML, or a net."""
    process: str | None = None
    silent: Sequence[str] = ()
    costs: Costs = field(default_factory=Costs)
    """`--log-cost`, `--model-cost`, `--silent-cost` and `--free-start`."""
    costs_file: FilePath | None = None
    """`--costs`."""
    rules: FilePath | None = None

    logs: Sequence[FilePath] = ()
    """Log files or globs. Beside a live source, they are its history."""
    log_options: LogOptions = field(default_factory=LogOptions)
    """How logs and messages are read: `--case-column` and the like."""
    follow: FilePath | None = None
    kafka_topics: Sequence[str] = ()
    kafka_servers: str | None = None
    kafka_config: FilePath | None = None
    avro_schema: FilePath | None = None
    schema_registry: str | None = None
    stop_when_idle: timedelta | None = None

    end_activities: Sequence[str] = ()
    timeout: timedelta | None = None
    retention: timedelta = DEFAULT_RETENTION
    wait: timedelta = timedelta(0)
    keep_open: bool = False
    ties: Literal["listed", "any"] | None = None
    heuristic: Literal["lp", "ilp"] | None = None
    refresh: Literal["lazy", "eager"] = "lazy"
    max_states: int = DEFAULT_MAX_STATES

    out: FilePath | None = None
    format: str = "jsonl"
    moves: Literal["changed", "full"] = "changed"
    overwrite: bool = False
    append: bool = False
    roll_every: timedelta | None = None
    keep: timedelta | None = None
    kafka_out: str | None = None
    bigquery: str | None = None
    bigquery_endpoint: str | None = None
    webhook: str | None = field(default=None, repr=False)

    runner: str = "direct"
    detach: bool = False
    shards: int | None = None
    readers: int | None = None
    cache_size: int = DEFAULT_CACHE_MB
    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    beam_args: Sequence[str] = ()
    """Beam's own options, such as `["--parallelism=4"]`."""

    def __post_init__(self) -> None:
        for name in _LISTS:
            given: Any = getattr(self, name)
            items: Any = [given] if isinstance(given, str | os.PathLike) else given
            object.__setattr__(self, name, tuple(items))
        object.__setattr__(self, "runner", runner_named(self.runner))
        for message, found in self._faults().items():
            if found:
                raise InputError(message)

    @property
    def streaming(self) -> bool:
        return bool(self.follow or self.kafka_topics)

    @property
    def is_local_stream(self) -> bool:
        return self.streaming and self.runner == "direct"

    @property
    def appends(self) -> bool:
        """Whether the job adds to earlier output, as one restored from a savepoint does."""
        flags = (argument.partition("=")[0] for argument in self.beam_args)
        return self.append or "--savepoint_path" in flags

    @property
    def held(self) -> timedelta:
        """How long after a case's last event a stream may hold it, if the case closes."""
        parts: tuple[object, ...] = self.retention, self.timeout, self.wait
        return sum((part for part in parts if isinstance(part, timedelta)), timedelta(0))

    @property
    def file_format(self) -> str:
        """What the job's sink writes. The launcher commits a batch's Parquet to Delta tables."""
        return "parquet" if self.format == DELTA and not self.streaming else self.format

    def idle_options(self) -> list[str]:
        """A warning for each option that is given, and that this job has no use for."""
        batch, local, read = not self.streaming, self.runner == "direct", self.log_options
        ends = self.end_activities or self.timeout
        untimed = read.time_column == "none"
        idle: list[tuple[str, object, str]] = [
            ("--wait", self.wait and batch, "a batch has all its events at once"),
            ("--webhook", self.webhook and batch, "files are history, which sends no alerts"),
            ("--roll-every", self.roll_every and batch, "a batch writes its files once"),
            ("--roll-every", self.roll_every and not (batch or self.out), "there is no --out"),
            ("--format", self.format != "jsonl" and not self.out, "there is no --out"),
            ("--shards", self.shards and (batch or local), "it is for a stream on a cluster"),
            ("--readers", self.readers and local, "it is for a stream on a cluster"),
            (
                "--cache-size",
                self.cache_size != DEFAULT_CACHE_MB and batch,
                "a batch keeps no case",
            ),
            (
                "--ties",
                self.ties == "any" and batch and untimed,
                "events without a time keep their order",
            ),
            ("--refresh", self.refresh != "lazy" and not self.heuristic, "there is no --heuristic"),
            (
                "--retention",
                self.retention != DEFAULT_RETENTION and not ends,
                "without --end-activity or --timeout, no case closes before the input ends",
            ),
        ]
        for name in ("separator", "sheet", "encoding", "classifier", "object_type"):
            unused = getattr(read, name) and self.kafka_topics and not self.logs
            idle.append((f"--{name.replace('_', '-')}", unused, "it is for files, not messages"))
        return [f"{option} has no effect: {reason}." for option, found, reason in idle if found]

    def _faults(self) -> dict[str, object]:
        durations = (self.stop_when_idle, self.roll_every)
        return {
            "name a log, or a live source with --follow or --kafka-topic.": (
                not self.logs and not self.streaming
            ),
            "a job has one live source. Give --follow or --kafka-topic, not both.": (
                self.follow and self.kafka_topics
            ),
            "say where the records go, with --out, --kafka-out or --bigquery.": (
                not (self.out or self.kafka_out or self.bigquery)
            ),
            f"--format is {self.format!r}. Use one of {', '.join(FORMATS)}, {DELTA}.": (
                self.format not in (*FORMATS, DELTA)
            ),
            "--keep is for a stream with --out and --format delta.": (
                self.keep is not None and not (self.streaming and self.out and self.format == DELTA)
            ),
            "--keep must be longer than --retention, --timeout and --wait together, since a case "
            f"can get more records until then. That is {self.held / timedelta(days=1):g}d.": (
                self.keep is not None and not (_is_positive(self.keep) and self.keep > self.held)
            ),
            "--overwrite replaces only files, so it needs --out.": self.overwrite and not self.out,
            "--overwrite and --append exclude each other. Give one.": (
                self.overwrite and self.append
            ),
            "--overwrite would remove records that a restored job does not write again. Drop it.": (
                self.overwrite and self.appends
            ),
            "--kafka-servers and --kafka-config need --kafka-topic or --kafka-out.": (
                (self.kafka_servers or self.kafka_config)
                and not (self.kafka_topics or self.kafka_out)
            ),
            "--kafka-out names a topic that the job reads. Choose another.": (
                self.kafka_out in self.kafka_topics
            ),
            "--avro-schema needs --kafka-topic.": self.avro_schema and not self.kafka_topics,
            "--schema-registry needs --kafka-topic.": (
                self.schema_registry and not self.kafka_topics
            ),
            "--bigquery-endpoint needs --bigquery.": self.bigquery_endpoint and not self.bigquery,
            "--stop-when-idle needs --follow or --kafka-topic.": (
                self.stop_when_idle and not self.streaming
            ),
            "--keep-open is for a batch. A stream keeps its cases open until its input ends.": (
                self.keep_open and self.streaming
            ),
            f"--shards is {self.shards!r}. Use a whole number from 1 to {MAX_SHARDS:,}.": (
                not _is_count(self.shards, MAX_SHARDS)
            ),
            f"--readers is {self.readers!r}. Use a whole number from 1 to 1,024.": (
                not _is_count(self.readers, 1024)
            ),
            "--detach is for a stream with --runner flink. Any other job needs its command to "
            "the end.": self.detach and not (self.streaming and self.runner == "flink"),
            "--readers needs --kafka-topic.": self.readers and not self.kafka_topics,
            f"--cache-size is {self.cache_size!r}. Give a whole number of megabytes, from 1.": (
                not _is_count(self.cache_size, 2**31)
            ),
            "--metrics-port is for a stream on the local runner. Flink serves the same metrics "
            "through its own reporters; see docs/operating.md.": (
                self.metrics_port is not None and not self.is_local_stream
            ),
            "--stop-when-idle and --roll-every take a timedelta above 0.": any(
                not _is_positive(duration) for duration in durations if duration is not None
            ),
        }


def _is_count(number: object, most: int) -> bool:
    return number is None or (type(number) is int and 1 <= number <= most)


def _is_positive(duration: object) -> bool:
    return isinstance(duration, timedelta) and duration > timedelta(0)
