"""The options of `run` that describe its source, its cases and its output."""

import argparse
from contextlib import suppress
from fractions import Fraction

from ..formats.records.files import DELTA, FORMATS
from ..pipeline.settings import runner_named
from ..transforms.align.cache import DEFAULT_CACHE_MB
from .durations import duration, positive_duration


def add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    add = group.add_argument
    add("--out", metavar="DIR", help="folder to write the records to")
    add(
        "--format",
        choices=(*FORMATS, DELTA),
        default="jsonl",
        help="format of the records in --out (default: jsonl); delta suits a stream that is left "
        "running",
    )
    earlier = group.add_mutually_exclusive_group().add_argument
    earlier("--overwrite", action="store_true", help="replace an earlier run's output in --out")
    earlier(
        "--append", action="store_true", help="add to an earlier run's output in --out or BigQuery"
    )
    add("--quiet", action="store_true", help="print no deviations, progress or summary")


def add_other_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("more output").add_argument
    add(
        "--roll-every",
        type=positive_duration,
        metavar="DURATION",
        help="how often a stream writes a new file to --out (default: 1s locally, otherwise 10s)",
    )
    add(
        "--keep",
        type=positive_duration,
        metavar="DURATION",
        help="have a stream with --format delta drop the closed cases that are older, such as 90d",
    )
    add("--kafka-out", metavar="TOPIC", help="send the records to a Kafka topic")
    add("--bigquery", metavar="PROJECT:DATASET", help="write the records to BigQuery")
    add(
        "--bigquery-endpoint",
        metavar="URL",
        help="address of a BigQuery emulator to use instead of Google's service",
    )
    add(
        "--webhook",
        metavar="URL",
        help="post an alert when a live case first deviates or breaks a rule; it is signed with "
        "ALIGNSTREAM_WEBHOOK_SECRET from the environment",
    )
    add(
        "--fail-above",
        type=_percentage,
        metavar="PERCENT",
        help="exit with 1 if more of a batch's cases than this deviate or break a rule",
    )
    add(
        "--moves",
        choices=("changed", "full"),
        default="changed",
        help="what an event's record holds: the moves that changed since the previous event "
        "(the default), or the full alignment",
    )


def add_source_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("live sources")
    source = group.add_mutually_exclusive_group().add_argument
    source(
        "--follow",
        metavar="DIR",
        help="read the log files in this folder, and each new one that arrives",
    )
    source(
        "--kafka-topic",
        dest="kafka_topics",
        action="append",
        metavar="TOPIC",
        help="read events from this Kafka topic (repeatable)",
    )
    add = group.add_argument
    add(
        "--kafka-servers",
        metavar="HOST:PORT,...",
        help="Kafka brokers for --kafka-topic and --kafka-out",
    )
    add(
        "--kafka-config",
        metavar="FILE",
        help="Kafka client settings, such as SASL and TLS, as name=value lines",
    )
    add(
        "--avro-schema",
        metavar="FILE",
        help="Avro schema (.avsc) of the Kafka messages, if they are not JSON",
    )
    add(
        "--schema-registry",
        metavar="URL",
        help="Confluent schema registry that has the schemas of the Kafka messages (Avro, JSON "
        "Schema or Protobuf); its credentials go in --kafka-config",
    )
    add(
        "--stop-when-idle",
        type=positive_duration,
        metavar="DURATION",
        help="end the input, and so the job, when no event has arrived for this long",
    )


def add_case_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cases").add_argument
    add(
        "--end-activity",
        dest="end_activities",
        action="append",
        default=[],
        metavar="ACTIVITY",
        help="close a case when its last event has this activity (repeatable)",
    )
    add(
        "--timeout",
        type=positive_duration,
        metavar="DURATION",
        help="close a case that has had no event for this long, in event time",
    )
    add(
        "--retention",
        type=duration,
        default="30d",
        metavar="DURATION",
        help="how long an event can reopen a closed case; a later one starts a new case "
        "(default: 30d)",
    )
    add(
        "--wait",
        type=duration,
        default="0",
        metavar="DURATION",
        help="hold live events this long, so that late ones cause fewer revisions (default: 0)",
    )
    add(
        "--keep-open",
        action="store_true",
        help="in a batch, close only the cases that have ended: by --end-activity, by --timeout "
        "before the log's last time or, with neither, where finishing costs nothing more",
    )
    add(
        "--ties",
        choices=("listed", "any"),
        help="the order of a case's events that have the same time: as listed in the input (the "
        "default), or any order that costs least (the default for a BPMN engine's history)",
    )


def add_search_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search").add_argument
    add(
        "--heuristic",
        choices=("lp", "ilp"),
        help="guide the search by Schuster and van Zelst's heuristic; much slower, same costs",
    )
    add(
        "--refresh",
        choices=("lazy", "eager"),
        default="lazy",
        help="when --heuristic is recomputed after an event: lazy, as needed (the default), or "
        "eager, for all open states",
    )
    add(
        "--max-states",
        type=int,
        metavar="N",
        help="states that one case's search may use; past that, its results are marked as "
        "not exact (default: 1000000)",
    )


def add_operating_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("operating a job").add_argument
    add(
        "--runner",
        type=runner_named,
        default="direct",
        help="where the job runs: direct (in this process; the default), flink, or the name of "
        "another Beam runner",
    )
    add(
        "--detach",
        action="store_true",
        help="submit a stream to --flink_master and exit; the same command without it follows "
        "the job",
    )
    add(
        "--shards",
        type=int,
        metavar="N",
        help="on a cluster, keep the state of many cases under each of N keys, which is several "
        "times as fast as a key per case; N cannot change when a savepoint is restored",
    )
    add(
        "--readers",
        type=int,
        metavar="N",
        help="on a cluster, how many readers share Kafka's partitions (default: --parallelism)",
    )
    add(
        "--cache-size",
        type=int,
        metavar="MB",
        help=f"memory in which each worker keeps open cases ready (default: {DEFAULT_CACHE_MB})",
    )
    add(
        "--metrics-port",
        type=int,
        metavar="PORT",
        help="serve a local stream's metrics to Prometheus on this port, or 0 for any free one",
    )
    add(
        "--metrics-host",
        metavar="ADDRESS",
        help="address on which --metrics-port listens (default: 127.0.0.1)",
    )
    add("--verbose", action="store_true", help="also print the logs of Beam and other libraries")


def _percentage(text: str) -> Fraction:
    with suppress(ValueError):
        if "/" not in text and 0 <= (number := Fraction(text.removesuffix("%"))) <= 100:
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is no percentage. Give a number from 0 to 100.")
