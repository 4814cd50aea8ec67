"""Events per second on a local Flink cluster, beside a trivial stateful job on the same cluster.

Both jobs have the same source. The trivial one counts each case's events in state, one element per
event, and writes nothing. A time is Flink's own for the job, less that of a run on one event.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from alignstream.formats import read_log
from alignstream.formats.logs.options import LogOptions
from alignstream.runners.flink import run_on_flink
from alignstream.schemas import Event
from alignstream.transforms.kafka_client import KafkaClient
from alignstream.transforms.sources.kafka import KafkaSource
from alignstream.transforms.sources.live_feed import LiveFeed
from alignstream.transforms.sources.log_files import find_logs
from alignstream.transforms.sources.read_feed import ReadFeed
from alignstream.transforms.sources.read_logs import ReadLogs
from tests.platform import jobs, services
from tests.support.cli import alignstream, read_jsonl
from tests.support.needs import DATA

MODEL = DATA / "sepsis" / "model.pnml"


class Count(beam.DoFn):
    SEEN = beam.DoFn.StateParam(ReadModifyWriteStateSpec("seen", beam.coders.VarIntCoder()))

    def process(self, element: tuple[str, str], seen: Any = SEEN) -> Iterator[int]:
        count = (seen.read() or 0) + 1
        seen.write(count)
        beam.metrics.Metrics.counter("benchmark", "counted").inc()
        yield count


def one_by_one(events: list[Event]) -> Iterator[tuple[str, str]]:
    return ((event.case_id, event.activity) for event in events)


@dataclass
class Input:
    size: int
    flags: list[Any]
    source: Any
    streaming: bool


def copies_of_sepsis(size: int) -> list[Event]:
    """The log under new case ids as often as needed, by time, so that cases interleave."""
    log = list(read_log(DATA / "sepsis" / "log.xes.gz"))
    copies = range(size // len(log) + 1)
    events = [event._replace(case_id=f"{n}-{event.case_id}") for n in copies for event in log]
    return sorted(events[:size], key=lambda event: event.timestamp)


def as_file(folder: Path, events: list[Event]) -> Input:
    path = jobs.write_events(folder / f"{len(events)}.csv", events)
    return Input(len(events), [path], ReadLogs(find_logs([str(path)]), LogOptions()), False)


def as_topic(kafka: services.Kafka, events: list[Event]) -> Input:
    topic = kafka.topic()
    kafka.send(topic, jobs.messages(events))
    source = KafkaSource(KafkaClient(kafka.servers), [topic], LogOptions())
    feed = LiveFeed(source, idle_limit=timedelta(seconds=1))
    flags = ["--kafka-servers", kafka.servers, "--kafka-topic", topic, "--stop-when-idle", "1s"]
    return Input(len(events), flags, ReadFeed(feed), True)


def align(cluster: services.Cluster, given: Input, parallelism: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        flags = ["--out", out, "--roll-every", "1s", *cluster.flags, "--parallelism", parallelism]
        done = alignstream("run", MODEL, *given.flags, *flags, env=cluster.env)
        if done.returncode or jobs.positions(read_jsonl(out, "alignments")) != given.size:
            raise RuntimeError(f"the job did not align every event: {done.stderr}")
    return last_duration(cluster)


def count(cluster: services.Cluster, given: Input, parallelism: int) -> float:
    def build(pipeline: beam.Pipeline) -> None:
        # A root transform remembers its pipeline.
        _ = pipeline | copy(given.source) | beam.FlatMap(one_by_one) | beam.ParDo(Count())

    flags = ["--flink_master", cluster.flink.address, "--parallelism", str(parallelism)]
    counters = run_on_flink(build, flags, streaming=given.streaming).metrics().query()["counters"]
    if sum(c.result for c in counters if c.key.metric.name == "counted") != given.size:
        raise RuntimeError("the trivial job did not count every event")
    return last_duration(cluster)


def last_duration(cluster: services.Cluster) -> float:
    listed = cluster.flink.call("jobs/overview")["jobs"]
    return max(listed, key=lambda job: job["start-time"])["duration"] / 1000


def rates(cluster: services.Cluster, name: str, tiny: Input, full: Input) -> None:
    for parallelism in (1, 2):
        cells, rate = [], {}
        for job in (align, count):
            fixed = job(cluster, tiny, parallelism)
            working = job(cluster, full, parallelism) - fixed
            rate[job] = full.size / working if working > 0 else float("nan")
            cells.append(f"{rate[job]:,.0f} ({working:.1f} s + {fixed:.1f} s)")
        ratio = rate[align] / rate[count]
        print(f"| {name} | {full.size:,} | {parallelism} | {' | '.join(cells)} | {ratio:.2f} |")


def state_size(cluster: services.Cluster, given: Input, events: list[Event], folder: Path) -> None:
    out, cases = folder / "open", len({event.case_id for event in events})
    source = given.flags[: given.flags.index("--stop-when-idle")]
    flags = ["--out", out, "--roll-every", "1s", *cluster.flags]
    with ExitStack() as stack:
        job = jobs.Job(folder, MODEL, *source, *flags, env=cluster.env)
        stack.callback(job.process.kill)
        files = (out / "alignments").glob
        job.until(
            lambda: sum(path.read_bytes().count(b"\n") for path in files("*.jsonl")) >= given.size,
            "every event",
        )
        savepoint = Path(job.interrupt()[1].removeprefix("file:"))
    size = sum(path.stat().st_size for path in savepoint.iterdir())
    print("\n| Open cases | Events per case | Savepoint | Bytes per case |\n|---|---|---|---|")
    print(f"| {cases:,} | {given.size / cases:.1f} | {size / 1e6:.1f} MB | {size / cases:,.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=100_000, help="events in the file")
    parser.add_argument("--stream", type=int, default=15_000, help="events in the topic")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = services.Cluster(folder)
        os.environ.update(cluster.env)
        stack.callback(cluster.stop)
        cluster.start()
        one = copies_of_sepsis(1)
        align(cluster, as_file(folder, copies_of_sepsis(2000)), 1)  # Warms the JVMs.

        print(f"Sepsis on Flink with RocksDB, all on {os.cpu_count()} cores. There is no target.")
        print("Events per second, and in brackets the time for the events + the fixed time.\n")
        print("| Source | Events | Parallelism | alignstream | Trivial stateful job | Ratio |")
        print("|---|---|---|---|---|---|")
        full = as_file(folder, copies_of_sepsis(args.batch))
        rates(cluster, "File", as_file(folder, one), full)
        kafka = stack.enter_context(services.kafka_broker(folder))
        events = copies_of_sepsis(args.stream)
        backlog = as_topic(kafka, events)
        rates(cluster, "Kafka", as_topic(kafka, one), backlog)
        state_size(cluster, backlog, events, folder)


if __name__ == "__main__":
    main()
