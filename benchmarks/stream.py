"""The live job from Kafka to files, locally and on Flink, beside the last release.

The stream is copies of sepsis with thousands of cases open at once, one event of each in turn. So
a bundle rarely holds a case twice, as in real streams. Every cost that a job writes is checked.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count, islice
from pathlib import Path
from statistics import median
from typing import Any

import confluent_kafka
import orjson
import psutil

from alignstream.formats.models.pm4py_nets import pm4py_module
from benchmarks.common import RELEASE, load, table, timed
from tests.platform import jobs, services
from tests.support.cli import COMMAND
from tests.support.live import START, message
from tests.support.needs import DATA
from tests.support.released import released_command

MODEL = DATA / "sepsis" / "model.pnml"
OPEN_CASES = 8 * 846
FLINK = ["--runner", "flink"]
SHARDS = [*FLINK, "--shards", 32]
JOBS = {
    "Flink, keyed by case": (FLINK, 80_000),
    "Flink, `--shards 32`": (SHARDS, 250_000),
    "Local": ([], 250_000),
}
"""The flags of each, and the events with which its rate is measured."""
PARTS = ("rates", "many", "delay")

SEPSIS = load("sepsis")
VARIANTS = [(trace, SEPSIS.expected[case][1]) for case, trace in SEPSIS.traces.items()]


def interleaved(open_cases: int) -> Iterator[tuple[str, int, str]]:
    """Case, position and activity, without end. When a case has no more, a new one takes over."""

    def slot(first: int) -> Iterator[tuple[str, int, str]]:
        for number in count(first, open_cases):
            for position, activity in enumerate(VARIANTS[number % len(VARIANTS)][0], 1):
                yield str(number), position, activity

    for events in zip(*map(slot, range(open_cases)), strict=True):
        yield from events


def check(records: Iterator[dict[str, Any]], events: int) -> None:
    seen = set()
    for record in records:
        case, position = int(record["case_id"]), record["position"]
        if record["cost"] != VARIANTS[case % len(VARIANTS)][1][position - 1]:
            raise RuntimeError(f"a wrong cost: {record}")
        seen.add(case << 8 | position)
    if len(seen) != events:
        raise RuntimeError(f"{len(seen)} records for {events} events")


class Backlog:
    """A topic that holds the start of the stream."""

    def __init__(self, kafka: services.Kafka, open_cases: int, events: int) -> None:
        self.kafka, self.name, self.events = kafka, kafka.topic(), 0
        self.flags = ["--kafka-servers", kafka.servers, "--kafka-topic", self.name]
        self._stream = interleaved(open_cases)
        self.add(events)

    def add(self, events: int) -> None:
        times = (START + timedelta(milliseconds=n) for n in count(self.events))
        rows = zip(islice(self._stream, events), times, strict=False)
        self.kafka.send(self.name, ((c, message(c, a, time)) for (c, _, a), time in rows))
        self.events += events


class Output:
    """The alignments in a folder, counted as their files appear."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.files = folder, {}

    def count(self) -> int:
        for path in set(self.folder.glob("alignments/*.jsonl")) - self.files.keys():
            self.files[path] = path.stat().st_mtime, path.read_bytes().count(b"\n")
        return sum(lines for _, lines in self.files.values())

    def rate(self) -> float:
        """From the first file to the last, which leaves out the start of the job."""
        (first, _), *rest = sorted(self.files.values())
        return sum(lines for _, lines in rest) / (rest[-1][0] - first)

    def records(self) -> Iterator[dict[str, Any]]:
        return (
            orjson.loads(line) for path in self.files for line in path.read_bytes().splitlines()
        )


@contextmanager
def started(folder: Path, flags: list[Any], command: str = COMMAND) -> Iterator[jobs.Job]:
    folder.mkdir(exist_ok=True)
    arguments = [MODEL, *flags, "--timeout", "30d", "--quiet"]
    job = jobs.Job(folder, *arguments, env={"XDG_STATE_HOME": str(folder)}, command=command)
    try:
        yield job
    finally:
        job.process.kill()  # An embedded Flink and its workers end with it.
        job.process.wait()
        time.sleep(2)


def to_files(folder: Path) -> list[Any]:
    return ["--out", folder / "out", "--roll-every", "1s"]


def rate(folder: Path, backlog: Backlog, flags: list[Any], command: str = COMMAND) -> float:
    output = Output(folder / "out")
    with started(folder, [*backlog.flags, *to_files(folder), *flags], command) as job:
        job.until(lambda: output.count() >= backlog.events, "every record")
    check(output.records(), backlog.events)
    return output.rate()


def pm4py_rate(events: int) -> float:
    """In this process, with events already parsed, and writing nothing."""
    os.environ["PM4PY_SHOW_PROGRESS_BAR"] = "false"
    pm4py = pm4py_module("read")
    algorithm = pm4py_module("streaming.algo.conformance.alignments.algorithm")
    checker = algorithm.apply(*pm4py.read_pnml(str(MODEL)))
    stream = islice(interleaved(OPEN_CASES), events)
    rows = [{"case:concept:name": case, "concept:name": activity} for case, _, activity in stream]
    return events / timed(lambda: [checker.receive(row) for row in rows])[0]


def rates(folder: Path, kafka: services.Kafka, rounds: int) -> dict[str, float]:
    """Each job gets a part of the same stream that takes it some 20 to 40 seconds."""
    found: dict[str, float] = {}

    def rows() -> Iterator[list[object]]:
        for name, (flags, events) in JOBS.items():
            backlog, commands = (
                Backlog(kafka, OPEN_CASES, events),
                (COMMAND, released_command(RELEASE)),
            )
            taken = [
                rate(Path(tempfile.mkdtemp(dir=folder)), backlog, flags, command)
                for command in commands * rounds
            ]
            found[name], old = median(taken[::2]), median(taken[1::2])
            yield [name, events, found[name], old, found[name] / old]
        yield ["pm4py's IWS, in process", 40_000, pm4py_rate(40_000), "", ""]

    caption = f"From Kafka to files, with at least {OPEN_CASES:,} cases open, at parallelism 1."
    table(caption, ["Job", "Events", "Events/s", RELEASE, "Ratio"], rows())
    return found


def worker_megabytes(job: jobs.Job) -> float:
    children = psutil.Process(job.process.pid).children()
    return max(c.memory_info().rss for c in children if "java" not in c.name()) / 1e6


def many_cases(folder: Path, kafka: services.Kafka, usual: float, cases: int, events: int) -> None:
    backlog, output = Backlog(kafka, cases, events), Output(folder / "out")
    flags = [*backlog.flags, *to_files(folder), *SHARDS]
    with started(folder, flags) as job:
        job.until(lambda: output.count() >= events, "every record")
        speed, memory = output.rate(), worker_megabytes(job)
        resume = job.interrupt()
    size = sum(p.stat().st_size for p in Path(resume[1].removeprefix("file:")).iterdir()) / 1e6
    backlog.add(1000)  # Enough to reach every shard.
    launched = time.monotonic()
    with started(folder, [*flags, *resume]) as job:
        job.until(lambda: output.count() >= backlog.events, "the records after the restore")
        recovery = time.monotonic() - launched
    check(output.records(), backlog.events)
    heads = ["Open cases", "Events", "Events/s", f"Share of the rate with {OPEN_CASES:,}"]
    heads += ["Worker MB", "Savepoint MB", "Seconds to recover"]
    row = [len({r["case_id"] for r in output.records()}), events, speed, speed / usual]
    caption = (
        "Flink with `--shards 32`. Recovery is from the command until every shard has emitted."
    )
    table(caption, heads, [[*row, memory, size, recovery]])


def delays(folder: Path, kafka: services.Kafka, flags: list[Any], speed: float) -> list[float]:
    """Seconds from when each event was due to be sent until its record is read from Kafka."""
    source, sink, warm_up = kafka.topic(), kafka.topic(), int(20 * speed)
    events = list(islice(interleaved(OPEN_CASES), warm_up + int(20 * speed)))
    values: list[tuple[float, bytes]] = []
    flags = [*flags, "--kafka-servers", kafka.servers, "--kafka-topic", source, "--kafka-out", sink]
    producer = confluent_kafka.Producer({"bootstrap.servers": kafka.servers, "log_level": 0})
    with started(folder, flags) as job, closing(kafka.consumer(sink)) as consumer:

        def receive(timeout: float) -> int:
            batch = consumer.consume(10_000, timeout)
            now = time.monotonic()
            values.extend((now, found.value()) for found in batch if not found.error())
            return len(values)

        def send(first: int, last: int) -> None:
            now = datetime.now(UTC)
            for case, _, activity in events[first:last]:
                producer.produce(source, message(case, activity, now), case)
                producer.poll(0)

        # A new JVM is several times as slow, so the job first works off a backlog.
        for first in range(0, warm_up, 10_000):
            send(first, min(first + 10_000, warm_up))
            producer.flush()
        while receive(0.1) < warm_up:
            job.until(lambda: True, "")
        start, sent = time.monotonic() - warm_up / speed, warm_up
        while sent < len(events):
            due = int((time.monotonic() - start) * speed) + 1
            send(sent, due)
            sent = due
            receive(0.02)
        while receive(0.02) < len(events):
            job.until(lambda: True, "")
    records = [(at, orjson.loads(value)) for at, value in values]
    check((record for _, record in records), len(events))
    seen = {(record["case_id"], record["position"]): at for at, record in reversed(records)}
    taken = [
        seen[case, position] - start - n / speed for n, (case, position, _) in enumerate(events)
    ]
    return sorted(taken[warm_up:])


def delay_rows(folder: Path, kafka: services.Kafka, top: dict[str, float]) -> Iterator[list[Any]]:
    for number, (name, (flags, _)) in enumerate(JOBS.items()):
        taken = delays(folder / str(number), kafka, flags, top[name] / 2)
        yield [
            name,
            top[name] / 2,
            taken[len(taken) // 2],
            taken[len(taken) * 99 // 100],
            taken[-1],
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200_000, help="open at once in the large run")
    parser.add_argument("--events", type=int, default=800_000, help="of the large run")
    parser.add_argument("--rounds", type=int, default=3, help="for each rate; the median counts")
    parser.add_argument("--quick", action="store_true", help="measure only the rates")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka = stack.enter_context(services.kafka_broker(folder))
        for part in PARTS:
            (folder / part).mkdir()
        top = rates(folder / "rates", kafka, args.rounds)
        if args.quick:
            return
        many_cases(folder / "many", kafka, top["Flink, `--shards 32`"], args.cases, args.events)
        caption = "Seconds from Kafka to Kafka at half the top rate, for 20 s, on a warm job."
        heads = ["Job", "Events/s", "Median", "99%", "Worst"]
        table(caption, heads, delay_rows(folder / "delay", kafka, top))


if __name__ == "__main__":
    main()
