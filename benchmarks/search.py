"""The default search on every public log: exactness, time per event, state and memory."""

import argparse
import multiprocessing
import resource
from array import array
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import perf_counter

from alignstream.alignment import Monitor
from benchmarks.common import ALL_LOGS, Log, count_events, load, table

STATE_SAMPLE = 500
QUICK_STATE_SAMPLE = 50


def state_bytes(log: Log, cases: int) -> list[int]:
    """What Beam holds for a case that is still open after its last event, sent one by one."""
    from tests.support.driver import CELLS, Driver, event

    driver, sizes = Driver(log.net), []
    for case in list(log.traces)[:: -(-len(log.traces) // cases)]:
        for n, activity in enumerate(log.traces[case]):
            driver.send(event(case, activity, n, source="events/0"))
        cells = driver.state.pop(case)
        sizes.append(sum(len(chunk) for cell in CELLS for chunk in cells[cell]))
    return sorted(sizes)


def measure(name: str, state_sample: int) -> list[object]:
    log, times, closings, wrong = load(name), array("d"), [], 0
    monitor = Monitor(log.net)
    for case, trace in log.traces.items():
        results = []
        for activity in trace:
            start = perf_counter()
            result = monitor.observe(case, activity)
            times.append(perf_counter() - start)
            results.append(result)
        start = perf_counter()
        whole = monitor.close(case)
        closings.append(perf_counter() - start)
        complete, prefixes = log.expected[case]
        right = [result.cost for result in results] == prefixes and complete in (None, whole.cost)
        wrong += not (right and all(result.exact for result in (*results, whole)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ranked, sizes = sorted(times), state_bytes(log, state_sample)
    return [
        *(name, count_events(log.traces), wrong),
        *(ranked[len(ranked) * share // 100] * 1e6 for share in (50, 99)),
        *(ranked[-1] * 1e3, max(closings) * 1e3, sum(sizes) // len(sizes), sizes[-1], peak),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="measure the state of fewer cases")
    cases = QUICK_STATE_SAMPLE if parser.parse_args().quick else STATE_SAMPLE
    heads = ["Log", "Events", "Cases wrong or inexact", "Median µs", "99% µs", "Worst ms"]
    heads += ["Worst close ms", "State bytes, mean", "largest", "Peak MB"]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        rows = pool.map(partial(measure, state_sample=cases), ALL_LOGS)
        table(f"Time per event, and state per case on up to {cases} cases.", heads, rows)


if __name__ == "__main__":
    main()
