"""The search with ties in any order, against the listed order now and in the last release."""

import json
import subprocess
import sys
from collections.abc import Iterator
from itertools import groupby

from alignstream import Costs, Monitor, read_log, read_model
from alignstream.alignment.aligner import Aligner
from alignstream.alignment.search import DEFAULT_MAX_STATES
from alignstream.cases.variants import Task, search
from benchmarks.common import RELEASE, table, timed
from tests.support.needs import DATA
from tests.support.released import released_python

ROUNDS = {"sepsis": 25, "fines": 25, "bpic19": 3}

_MONITOR = """
import gc, json, sys, time
from alignstream import Monitor, read_model
traces, net = json.load(sys.stdin), read_model(sys.argv[1])
gc.freeze()
start = time.perf_counter()
monitor = Monitor(net)
for trace in traces:
    for activity in trace:
        monitor.observe("", activity)
    monitor.close("")
print(time.perf_counter() - start)
"""


def variants(name: str) -> dict[Task, list]:
    """The events of one case for each distinct trace with its ties."""
    events = sorted(read_log(DATA / name / "log.xes.gz"), key=lambda e: (e.case_id, e.timestamp))
    found = {}
    for _, own in groupby(events, lambda event: event.case_id):
        case = list(own)
        tied = bytes(n > 0 and e.timestamp == case[n - 1].timestamp for n, e in enumerate(case))
        found[Task(tuple(event.activity for event in case), tied, True)] = case
    return found


def row(name: str) -> list[object]:
    model, cases = DATA / name / "model.pnml", variants(name)
    net = read_model(model)

    def aligner() -> Aligner:
        return Aligner(net, Costs(), None, "lazy", DEFAULT_MAX_STATES)

    def batch(one: Aligner, tasks: list[Task]) -> Iterator[int]:
        for task in tasks:
            whole = search(one, task).whole
            if not whole.exact:
                raise AssertionError(f"a case of {name} is not exact")
            yield whole.cost

    def observed() -> list[int]:
        monitor, costs = Monitor(net, ties="any"), []
        for case in cases.values():
            for event in case:
                monitor.observe("", event.activity, event.timestamp)
            costs.append(monitor.close("").cost)
        return costs

    def in_release(python: str) -> float:
        traces = json.dumps([task.trace for task in cases]).encode()
        return float(subprocess.check_output([python, "-Pc", _MONITOR, model], input=traces))

    as_listed, rounds = [task._replace(tied=b"") for task in cases], []
    for _ in range(ROUNDS[name]):
        listed, listed_costs = timed(lambda: list(batch(aligner(), as_listed)))
        free, costs = timed(lambda: list(batch(aligner(), list(cases))))
        rounds.append((listed, free, *map(in_release, (sys.executable, released_python(RELEASE)))))
    listed, free, now, old = map(min, zip(*rounds, strict=True))
    live, live_costs = timed(observed)
    if live_costs != costs or any(map(int.__gt__, costs, listed_costs)):
        raise AssertionError(f"the costs of {name} are wrong")
    return [name, len(cases), 1000 * listed, 1000 * free, free / listed, live / listed, now / old]


def main() -> None:
    heads = ["Log", "Variants", "`listed`, ms", "`any`, ms", "Ratio", "Ratio, event by event"]
    heads.append(f"`listed` against {RELEASE}")
    table("Times of the search, and their ratios.", heads, map(row, sys.argv[1:] or ROUNDS))


if __name__ == "__main__":
    main()
