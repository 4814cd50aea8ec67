"""The public logs, timing, and Markdown tables."""

import gc
import os
import random
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from alignstream.alignment import Monitor, PetriNet
from alignstream.formats import read_log, read_model
from tests.support.needs import DATA, expected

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
    """Seconds and peak megabytes of a command. A child's peak starts from its parent's size."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def table(caption: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{caption}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.{1 if value >= 2 else 2}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)
