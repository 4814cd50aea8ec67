"""The public logs, timing, and Markdown tables."""

import csv
import gc
import io
import random
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from alignstream.alignment import Monitor, PetriNet
from alignstream.formats import read_log, read_model
from alignstream.schemas import Event
from tests.support.needs import DATA, expected

RELEASE = "0.2.0"
PAPER_LOGS = ("ccc19", "receipt", "sepsis", "billing", "bpic19")
ALL_LOGS = (*PAPER_LOGS, "m1", "m2", "m5", "a42", "permit-im")
LARGE_LOGS = ("prdm6", "prgm6", "bpic15-1", "bpic12-heuristics")

T = TypeVar("T")
Traces = dict[str, list[str]]


class Log(NamedTuple):
    net: PetriNet
    traces: Traces
    expected: dict[str, tuple[int | None, list[int]]]
    """Per case, the complete cost or None, and the prefix costs or none."""


def load(name: str) -> Log:
    traces: Traces = {}
    events = read_log(DATA / name / "log.xes.gz")
    for event in sorted(events, key=lambda event: (event.timestamp or 0, event.offset)):
        traces.setdefault(event.case_id, []).append(event.activity)
    if name in LARGE_LOGS:
        rows = (DATA / name / "complete.tsv").read_text(encoding="utf-8").splitlines()[1:]
        known = {case: int(cost) for case, cost in (row.split("\t") for row in rows) if cost}
        costs = {case: (known.get(case), []) for case in traces}
    else:
        costs = expected(name)
    return Log(read_model(DATA / name / "model.pnml"), traces, costs)


def sampled(log: Log, size: int | None) -> Log:
    """A seeded sample of the cases, or all of them."""
    if size is None or size >= len(log.traces):
        return log
    cases = random.Random(0).sample(sorted(log.traces), size)
    return log._replace(traces={case: log.traces[case] for case in cases})


def describe_sample(part: Log, whole: Log) -> str:
    return "all" if part is whole else f"{len(part.traces):,} of {len(whole.traces):,}, seeded"


def count_events(traces: Traces) -> int:
    return sum(map(len, traces.values()))


def monitor_all(net: PetriNet, traces: Traces, *, close: bool, **options: str) -> None:
    """A new monitor, so a cold memo. Without `close`, every case stays open to the end."""
    monitor = Monitor(net, **options)
    for case, trace in traces.items():
        for activity in trace:
            monitor.observe(case, activity)
        if close:
            monitor.close(case)


def timed(work: Callable[..., T], *args: object, **options: object) -> tuple[float, T]:
    """Seconds, and the result. The collector runs as usual, but not over what was there before."""
    gc.collect()
    gc.freeze()
    start = time.perf_counter()
    result = work(*args, **options)
    taken = time.perf_counter() - start
    gc.unfreeze()
    return taken, result


def run_measured(command: Sequence[object]) -> tuple[float, float]:
    """Seconds of a command, and the peak megabytes of all its processes together."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        process = psutil.Popen([str(word) for word in command], stdout=said, stderr=said)
        while process.poll() is None:
            with suppress(psutil.Error):
                tree = (process, *process.children(recursive=True))
                peak = max(peak, sum(each.memory_info().rss for each in tree))
            time.sleep(0.02)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(f"{command} ended with {process.returncode}: {said.read()!r}")
    return time.perf_counter() - start, peak / 2**20


def write_csv(name: str, path: Path, copies: int = 1) -> None:
    """A public log's cases, activities and times. Each copy has case ids of its own."""
    events, text = list(read_log(DATA / name / "log.xes.gz")), io.StringIO()
    width = 3 if events[0].timestamp else 2
    csv.writer(text, lineterminator="\n").writerows((f"\0{e[0]}", *e[1:width]) for e in events)
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(Event._fields[:width]) + "\n")
        for copy in range(copies):
            file.write(text.getvalue().replace("\0", f"{copy}-" if copies > 1 else ""))


def table(caption: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{caption}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 2 else 2}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
