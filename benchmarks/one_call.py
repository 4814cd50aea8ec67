"""`python -m benchmarks.one_call TOOL MODEL LOG` times one call, from two paths to the result.

The process has one core. It first makes the same call on a tiny log, so imports are not timed.
It prints the seconds, the total cost of all cases, and the cases that have no exact result.
"""

import gc
import gzip
import json
import logging
import os
import resource
import sys
import time
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from pathlib import Path

INPUTS = Path(__file__).parents[1] / "tests" / "formats" / "inputs"
MAX_BYTES = 12 << 30

Outcome = Callable[[], tuple[int, int]]
"""It is worked out after the clock has stopped."""


def alignstream(model: str, log: str) -> Outcome:
    from alignstream import align

    found = align(model, log)
    return lambda: (int(found.cases.cost.sum()), int((~found.cases.exact).sum()))


def r4pm(model: str, log: str, *, whole_log: bool) -> Outcome:
    """It can read a log whole or only its activities, and either may be the faster."""
    from r4pm import bindings, import_item

    net = _r4pm_net(model)
    if whole_log:
        traces = bindings.log_to_activity_projection(import_item("EventLog", log))
    else:
        traces = import_item("EventLogActivityProjection", log)
    found = bindings.align_variants(net, traces)
    return lambda: (
        sum(v["frequency"] * v["result"]["Ok"]["cost"] for v in found if "Ok" in v["result"]),
        sum(v["frequency"] for v in found if "Ok" not in v["result"]),
    )


@cache
def _r4pm_net(model: str) -> object:
    """It is not timed: r4pm's own reader misses the final marking or silent steps of some files."""
    from alignstream import read_model
    from benchmarks.peers import r4pm_net

    return r4pm_net(read_model(model))


def ebi(model: str, log: str) -> Outcome:
    """Its Python package takes the text of files."""
    from ebi import conformance_non_stochastic_alignments

    data = Path(log).read_bytes()
    text = (gzip.decompress(data) if log.endswith(".gz") else data).decode()
    found = conformance_non_stochastic_alignments(text, Path(model).read_text(encoding="utf-8"))

    def outcome() -> tuple[int, int]:
        mean = Fraction()
        for alignment in found.split("# probability\n")[1:]:
            share, *lines = alignment.splitlines()
            mean += Fraction(share) * (lines.count("log move") + lines.count("model move"))
        return round(mean * text.count("<trace")), 0

    return outcome


TOOLS: dict[str, Callable[[str, str], Outcome]] = {
    "alignstream": alignstream,
    "r4pm, whole log": partial(r4pm, whole_log=True),
    "r4pm, activities": partial(r4pm, whole_log=False),
    "ebi": ebi,
}


def main() -> None:
    name, model, log = sys.argv[1:]
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    os.environ["RAYON_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    logging.disable(logging.WARNING)
    tiny = "clean.csv" if log.endswith(".csv") else "far-future.xes"
    TOOLS[name](str(INPUTS / "order.pnml"), str(INPUTS / tiny))
    if name.startswith("r4pm"):
        _r4pm_net(model)
    gc.collect()
    start = time.perf_counter()
    outcome = TOOLS[name](model, log)
    print(json.dumps([time.perf_counter() - start, *outcome()]))


if __name__ == "__main__":
    main()
