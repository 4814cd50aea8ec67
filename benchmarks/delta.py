"""What Delta tables cost a live job, and whether a year of a stream with --keep levels off."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any
from urllib.request import ProxyHandler, build_opener

import psutil

from alignstream.schemas.records import TABLES
from alignstream.services.delta import table as delta
from benchmarks.common import table
from benchmarks.stream import (
    JOBS,
    MODEL,
    OPEN_CASES,
    Backlog,
    check,
    interleaved,
    rate,
    started,
    to_files,
)
from tests.platform import services
from tests.support.cli import COMMAND
from tests.support.delta import rows_of
from tests.support.live import START, LiveJob, message

ROUNDS = 3
STEPS_A_DAY, EVENTS_A_STEP = 2, 500
GRACE = "interval 10 seconds"
"""In place of the tables' 15 minutes, which the whole replay does not take."""

_DIRECT = build_opener(ProxyHandler({}))


class Commits:
    """The alignments in a Delta table, counted from its log as commits appear."""

    def __init__(self, out: Path) -> None:
        self._log, self._next = out / "alignments" / delta.LOG, 0
        self.added: list[tuple[float, int]] = []

    def count(self) -> int:
        while (path := self._log / f"{self._next:020}.json").exists():
            adds = (json.loads(line).get("add") for line in path.read_text().splitlines())
            rows = sum(json.loads(a["stats"])["numRecords"] for a in adds if a and a["dataChange"])
            # A commit that removes files is a compaction, or drops cases.
            if rows and '"remove"' not in path.read_text():
                self.added.append((path.stat().st_mtime, rows))
            self._next += 1
        return sum(rows for _, rows in self.added)


def delta_rate(folder: Path, backlog: Backlog, flags: list[Any]) -> float:
    commits = Commits(folder / "out")
    with started(folder, [*backlog.flags, *to_files(folder), "--format", "delta", *flags]) as job:
        job.until(lambda: commits.count() >= backlog.events, "every record")
    check(iter(rows_of(folder / "out", "alignments")), backlog.events)
    (first, _), *rest = commits.added
    return sum(rows for _, rows in rest) / (rest[-1][0] - first)


def rates(folder: Path, kafka: services.Kafka) -> Iterator[list[object]]:
    for name, (flags, events) in JOBS.items():
        backlog = Backlog(kafka, OPEN_CASES, events)
        taken = [
            measure(Path(tempfile.mkdtemp(dir=folder)), backlog, flags)
            for measure in (rate, delta_rate) * ROUNDS
        ]
        plain, ours = median(taken[::2]), median(taken[1::2])
        yield [name, events, plain, ours, ours / plain]


def year(folder: Path, kafka: services.Kafka) -> Iterator[list[object]]:
    out, topic, stream = folder / "year", kafka.topic(), interleaved(100)
    delta.PROPERTIES |= {name: GRACE for name in delta.PROPERTIES if "Retention" in name}
    for name in TABLES:
        delta.Delta(str(out), name).create()
    flags = ["--kafka-servers", kafka.servers, "--kafka-topic", topic, "--out", out, "--quiet"]
    flags += ["--format", "delta", "--keep", "90d", "--timeout", "2d", "--roll-every", "100ms"]
    commits, sent, waits, pages = Commits(out), 0, [], []
    gap = timedelta(days=1) / STEPS_A_DAY / EVENTS_A_STEP
    serve = [COMMAND, "serve", out, "--port", "0"]
    with LiveJob(MODEL, *flags) as job, subprocess.Popen(serve, stdout=subprocess.PIPE) as server:
        url = server.stdout.readline().decode().strip()
        try:
            for step in range(1, 365 * STEPS_A_DAY + 1):
                rows = enumerate(islice(stream, EVENTS_A_STEP), sent)
                kafka.send(topic, [(c, message(c, a, START + n * gap)) for n, (c, _, a) in rows])
                sent, began = sent + EVENTS_A_STEP, time.monotonic()
                while commits.count() < sent:
                    if job.process.poll() is not None:
                        raise RuntimeError(job.said)
                    time.sleep(0.005)
                waits.append(time.monotonic() - began)
                if step % 15 == 0:
                    pages.append(check_page(url, int((START + (sent - 1) * gap).timestamp())))
                if step % (60 * STEPS_A_DAY) == 0:
                    sizes = [
                        path.stat().st_size for path in out.glob("[acr]*/*/*") if path.exists()
                    ]
                    memory = [
                        psutil.Process(p.pid).memory_info().rss / 1e6 for p in (job.process, server)
                    ]
                    times = median(waits), max(waits), median(pages)
                    yield [step // STEPS_A_DAY, len(sizes), sum(sizes) / 1e6, *memory, *times]
                    waits, pages = [], []
        finally:
            server.terminate()


def check_page(url: str, latest: int) -> float:
    """Seconds in which `serve` answers. It must have the latest event, and only whole cases."""
    began = time.monotonic()
    with _DIRECT.open(f"{url}changes") as answer:
        page = json.load(answer)
    if page["latest"] != latest or page["totals"]["partial"] or page["live"]["fault"]:
        raise RuntimeError(f"the page is not current: {page['totals']}, {page['live']}")
    return time.monotonic() - began


def main() -> None:
    parts = sys.argv[1:] or ["rates", "year"]
    with tempfile.TemporaryDirectory() as name, services.kafka_broker(Path(name)) as kafka:
        if "rates" in parts:
            heads = ["Job", "Events", "JSON Lines, events/s", "Delta, events/s", "Ratio"]
            table(
                f"The median of {ROUNDS} rounds, taken in turns.", heads, rates(Path(name), kafka)
            )
        if "year" in parts:
            heads = ["Day", "Files", "MB", "Job, MB", "`serve`, MB", "Seconds to a commit"]
            heads += ["Longest", "Seconds for a page"]
            table("A year with --keep 90d.", heads, year(Path(name), kafka))


if __name__ == "__main__":
    main()
