"""One timed run of `Monitor` in a new process, of this version or of the released one.

The job and the results are pickled plain data, on standard input and output.
"""

import gc
import pickle
import re
import sys
from pathlib import Path
from time import perf_counter

from alignstream.alignment import Costs, Monitor, PetriNet, Transition


def main() -> None:
    (places, transitions, *markings), traces, free_start, detailed = pickle.load(sys.stdin.buffer)
    net = PetriNet(places, [Transition(*fields) for fields in transitions], *markings)
    gc.collect()
    gc.freeze()
    results, worst = {}, 0.0
    begun = perf_counter()
    monitor = Monitor(net, Costs(free_start=free_start))
    for case, trace in traces.items():
        prefixes = []
        for activity in trace:
            start = perf_counter()
            result = monitor.observe(case, activity)
            worst = max(worst, perf_counter() - start)
            prefixes.append(result if detailed else result.cost)
        start = perf_counter()
        whole = monitor.close(case)
        worst = max(worst, perf_counter() - start)
        results[case] = prefixes, whole if detailed else whole._replace(moves=())
    seconds = perf_counter() - begun
    # Unlike getrusage, this peak does not start from the size of the parent.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    pickle.dump((seconds, worst, peak, results), sys.stdout.buffer)


if __name__ == "__main__":
    main()
