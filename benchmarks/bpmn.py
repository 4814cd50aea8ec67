"""Public BPMN models: the time per event on each one's own random runs, with noise."""

import logging
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from alignstream.alignment import Monitor, PetriNet
from alignstream.formats import read_model
from alignstream.formats.files import File
from alignstream.formats.markup import read_tree
from tests.support.needs import DATA

CASES = 200
NOISE = 0.1
MAX_STEPS = 300


class Result(NamedTuple):
    name: str
    transitions: int
    events: int
    milliseconds: float
    inexact: int


def processes(folder: Path) -> Iterator[tuple[str, PetriNet]]:
    for path in sorted(folder.rglob("*.bpmn")):
        for process in read_tree(File(str(path))).all("process"):
            yield f"{path.name} {process.get('id')}", read_model(path, process=process.get("id"))


def random_run(net: PetriNet, rng: random.Random) -> list[str]:
    """The labels of a random walk, until it ends or has gone on for long."""
    tokens, labels = Counter(net.initial), list[str]()
    for _ in range(MAX_STEPS):
        enabled = [t for t in net.transitions if all(tokens[p] >= n for p, n in t.consumes.items())]
        if not enabled:
            break
        # Left to chance, silent steps would cancel most cases before their first tasks.
        (fired,) = rng.choices(enabled, [3 if t.label else 1 for t in enabled])
        tokens.subtract(fired.consumes)
        tokens.update(fired.produces)
        labels += filter(None, [fired.label])
    return labels


def with_noise(trace: list[str], labels: list[str], rng: random.Random) -> list[str]:
    """Each event may be dropped, swapped with the one before, or followed by another."""
    noisy: list[str] = []
    for label in trace:
        fault = rng.choice(["drop", "swap", "add"]) if rng.random() < NOISE else None
        if fault != "drop":
            noisy.insert(len(noisy) - (fault == "swap"), label)
        if fault == "add":
            noisy.append(rng.choice(labels))
    return noisy


def measure(name: str, net: PetriNet, cases: int = CASES) -> Result:
    """CPU time of a new monitor, with closing the cases."""
    rng, labels = random.Random(name), sorted(net.labels)
    traces = [with_noise(random_run(net, rng), labels, rng) for _ in range(cases)]
    started, inexact = time.process_time(), 0
    monitor = Monitor(net)
    for trace in filter(None, traces):
        for label in trace:
            monitor.observe("case", label)
        inexact += not monitor.close("case").exact
    spent, events = time.process_time() - started, sum(map(len, traces))
    return Result(name, len(net.transitions), events, 1000 * spent / max(events, 1), inexact)


def main(folder: Path = DATA / "bpmn") -> None:
    logging.getLogger("alignstream").setLevel(logging.ERROR)
    results = [measure(name, net) for name, net in processes(folder) if net.labels]
    results.sort(key=lambda result: -result.milliseconds)
    print(f"{len(results)} processes; inexact cases: {sum(r.inexact for r in results)}\n")
    print("| Slowest processes | Transitions | Events | ms per event |\n|---|---|---|---|")
    for r in results[:8]:
        print(f"| {r.name} | {r.transitions} | {r.events:,} | {r.milliseconds:.3f} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
