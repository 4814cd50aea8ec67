"""The search on large nets, and on every public log beside the released version.

Each run is a new process, so its memos are cold, and it includes preparing the model. It gives
every prefix-alignment and the complete alignment. A wrong cost ends the benchmark.
"""

import argparse
import pickle
import subprocess
import sys
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import Any, NamedTuple

from alignstream.alignment import Costs, Move
from alignstream.formats import read_model
from benchmarks.common import (
    ALL_LOGS,
    LARGE_LOGS,
    RELEASE,
    Log,
    count_events,
    describe_sample,
    load,
    sampled,
    table,
)
from tests.support.needs import DATA, ROOT
from tests.support.released import released_python
from tests.support.replay import replay

SPLIT_MINER = "split-miner"
SPLIT_MINER_EVENTS = 40
SPLIT_MINER_CASES = 1000
RELEASED_CASES = {SPLIT_MINER: 100}
"""How many cases to compare where the release is slow."""
QUICK_CASES = {"prdm6": 8, "prgm6": 15, "a42": 200, "permit-im": 300, SPLIT_MINER: 20}
FREE_START_CASES = 20
CHAINED_CASES = 5
REPEATS = 15
REPEAT_SECONDS = 6
"""Both versions run in turn, and the best time counts, until either limit is reached."""


class Run(NamedTuple):
    seconds: float
    worst: float
    megabytes: float
    results: dict[str, Any]

    @property
    def exact(self) -> int:
        return sum(whole.exact for _, whole in self.results.values())


def run(python: str, log: Log, *, free_start: bool = False, detailed: bool = False) -> Run:
    job = pickle.dumps((astuple(log.net), log.traces, free_start, detailed))
    command = [python, "-m", "benchmarks.monitor_run"]
    found = Run(*pickle.loads(subprocess.check_output(command, input=job, cwd=ROOT)))
    for case, (prefixes, whole) in found.results.items():
        complete, wanted = log.expected.get(case, (None, []))
        costs = [result.cost for result in prefixes] if detailed else prefixes
        if whole.exact and (complete not in (None, whole.cost) or wanted not in ([], costs)):
            raise AssertionError(f"{python} is wrong on case {case}")
    return found


def check_moves(log: Log, found: Run, costs: Costs) -> None:
    """Replay each complete alignment, and each prefix-alignment that the next one revises."""

    def paid(moves: Iterable[Move]) -> int:
        return sum(move.kind in ("log", "model") for move in moves)

    for case, (prefixes, whole) in found.results.items():
        trace, moves = log.traces[case], []
        for n, result in enumerate(prefixes, 1):
            moves[result.kept :] = result.moves
            if n == len(prefixes) or prefixes[n].kept < len(moves):
                replay(log.net, moves, trace[:n], costs)
                assert paid(moves) == result.cost
        assert replay(log.net, whole.moves, trace, costs)[1] in log.net.finals
        assert paid(whole.moves) == whole.cost


def split_miner(bpic19: Log) -> Log:
    """The short cases of bpic19, on its Split Miner model. Their costs are not known."""
    short = {c: trace for c, trace in bpic19.traces.items() if len(trace) <= SPLIT_MINER_EVENTS}
    return Log(read_model(DATA / SPLIT_MINER / "bpic19.bpmn.gz"), short, {})


def large_nets(logs: dict[str, Log]) -> Iterator[list[object]]:
    prgm6 = sampled(logs["prgm6"], FREE_START_CASES)
    halves = {case: trace[len(trace) // 2 :] for case, trace in prgm6.traces.items()}
    chain = [a for trace in sampled(logs["prdm6"], CHAINED_CASES).traces.values() for a in trace]
    short = sampled(logs[SPLIT_MINER], SPLIT_MINER_CASES)
    for name, log, free_start in (
        *((name, logs[name], False) for name in LARGE_LOGS),
        ("prgm6, second halves with a free start", Log(prgm6.net, halves, {}), True),
        (f"prdm6, {CHAINED_CASES} cases as one", Log(logs["prdm6"].net, {"": chain}, {}), False),
        (f"{SPLIT_MINER}, seeded cases of up to {SPLIT_MINER_EVENTS} events", short, False),
    ):
        found = run(sys.executable, log, free_start=free_start, detailed=True)
        check_moves(log, found, Costs(free_start=free_start))
        known = sum(
            log.expected.get(case, [None])[0] == whole.cost
            for case, (_, whole) in found.results.items()
        )
        events = count_events(log.traces)
        micros = found.seconds / events * 1e6
        cases = len(log.traces)
        yield [name, events, cases, found.exact, known, micros, found.worst * 1e3, found.megabytes]


def beside_released(logs: dict[str, Log], quick: bool) -> Iterator[list[object]]:
    for name, whole in logs.items():
        log = sampled(whole, (QUICK_CASES if quick else RELEASED_CASES).get(name))
        old, new = [], []
        while len(old) < REPEATS and sum(found.seconds for found in old) < REPEAT_SECONDS:
            old.append(run(released_python(RELEASE), log))
            new.append(run(sys.executable, log))
        before, now = (min(found.seconds for found in runs) for runs in (old, new))
        micros = [seconds / count_events(log.traces) * 1e6 for seconds in (now, before)]
        inexact = [len(log.traces) - runs[0].exact for runs in (new, old)]
        yield [name, describe_sample(log, whole), *micros, before / now, *inexact]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="sample where the release is slow")
    quick = parser.parse_args().quick
    logs = {name: load(name) for name in (*LARGE_LOGS, *ALL_LOGS)}
    logs[SPLIT_MINER] = split_miner(logs["bpic19"])
    heads = ["Log", "Events", "Cases", "Exact", "Equal to a known cost", "µs/event"]
    heads += ["Worst event or closing, ms", "Peak MB"]
    table("Large nets. The alignments are replayed.", heads, large_nets(logs))
    heads = ["Log", "Cases", "µs/event", RELEASE, "Ratio", "Inexact cases", f"in {RELEASE}"]
    table(f"Beside release {RELEASE}, on the same cases.", heads, beside_released(logs, quick))


if __name__ == "__main__":
    main()
