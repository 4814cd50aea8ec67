"""The default search against pm4py's IWS, r4pm and the paper's IAS."""

import argparse
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from uuid import UUID
from xml.sax.saxutils import quoteattr

from alignstream.alignment import Monitor, PetriNet
from benchmarks.common import (
    ALL_LOGS,
    LARGE_LOGS,
    PAPER_LOGS,
    Log,
    count_events,
    describe_sample,
    load,
    monitor_all,
    sampled,
    table,
    timed,
)
from benchmarks.paper import sample
from tests.support.needs import DATA

PM4PY_LOGS = PAPER_LOGS[1:]
R4PM_LOGS = (*ALL_LOGS, *LARGE_LOGS)
FIRST_CASES = 1500
QUICK_CASES = {"bpic19": 1000, "m5": 100, "a42": 50, "permit-im": 50} | dict.fromkeys(
    LARGE_LOGS, 10
)
QUICK_IAS_CASES = 3
Series = dict[str, float]


def our_micros(log: Log, *, close: bool) -> float:
    """The median of three runs, each from a cold memo, the model's preparation included."""
    runs = sorted(timed(monitor_all, log.net, log.traces, close=close)[0] for _ in range(3))
    return runs[1] / count_events(log.traces) * 1e6


def run_pm4py(name: str, log: Log) -> tuple[float, float]:
    """µs per event, without its set-up or its moves; the % of cases whose last cost is wrong."""
    os.environ["PM4PY_SHOW_PROGRESS_BAR"] = "false"
    import pm4py
    from pm4py.streaming.algo.conformance.alignments import algorithm

    checker = algorithm.apply(*pm4py.read_pnml(str(DATA / name / "model.pnml")))
    events = [
        {"case:concept:name": case, "concept:name": activity}
        for case, trace in log.traces.items()
        for activity in trace
    ]
    seconds, _ = timed(lambda: [checker.receive(event) for event in events])
    # It charges 10,000 for a deviation and 1 for a silent move.
    found = {case: result["cost"] // 10_000 for case, result in checker.get().items()}
    wrong = sum(found[case] != log.expected[case][1][-1] for case in log.traces)
    return seconds / len(events) * 1e6, 100 * wrong / len(found)


def r4pm_net(net: PetriNet) -> dict[str, Any]:
    place = {name: str(UUID(int=n)) for n, name in enumerate(net.places)}
    transition = {t.id: str(UUID(int=n)) for n, t in enumerate(net.transitions, len(place))}

    def arc(kind: str, source: str, target: str, weight: int) -> dict[str, Any]:
        return {"from_to": {"type": kind, "nodes": [source, target]}, "weight": weight}

    def marking(tokens: Mapping[str, int]) -> dict[str, int]:
        return {place[name]: count for name, count in tokens.items()}

    arcs = []
    for t in net.transitions:
        key = transition[t.id]
        arcs += [arc("PlaceTransition", p, key, n) for p, n in marking(t.consumes).items()]
        arcs += [arc("TransitionPlace", key, p, n) for p, n in marking(t.produces).items()]
    return {
        "places": {key: {"id": key} for key in place.values()},
        "transitions": {
            transition[t.id]: {"id": transition[t.id], "label": t.label} for t in net.transitions
        },
        "arcs": arcs,
        "initial_marking": marking(net.initial),
        "final_markings": [marking(final) for final in net.finals],
    }


def run_r4pm(log: Log) -> tuple[float, int, int]:
    """µs per event, the cases that it gives up on, and those where its cost is not ours."""
    os.environ["RAYON_NUM_THREADS"] = "1"
    from r4pm import bindings, import_item

    event = '<event><string key="concept:name" value={}/></event>'
    traces = ("".join(event.format(quoteattr(a)) for a in trace) for trace in log.traces.values())
    with tempfile.NamedTemporaryFile("w", suffix=".xes", encoding="utf-8") as file:
        file.write(f"<log>{''.join(f'<trace>{trace}</trace>' for trace in traces)}</log>")
        file.flush()
        variants = import_item("EventLogActivityProjection", file.name)
    seconds, found = timed(bindings.align_variants, r4pm_net(log.net), variants)
    by_trace = {tuple(v["activities"]): v["result"].get("Ok", {}).get("cost") for v in found}
    costs = {case: by_trace[tuple(trace)] for case, trace in log.traces.items()}
    monitor, differ = Monitor(log.net), 0
    for case, trace in log.traces.items():
        for activity in trace:
            monitor.observe(case, activity)
        whole = monitor.close(case)
        if not whole.exact or log.expected[case][0] not in (None, whole.cost):
            raise AssertionError(f"case {case} is wrong or inexact")
        differ += costs[case] not in (None, whole.cost)
    return seconds / count_events(log.traces) * 1e6, [*costs.values()].count(None), differ


def against_pm4py(logs: dict[str, Log], series: Series, quick: bool) -> Iterator[list[object]]:
    first = logs["bpic19"]._replace(traces=dict([*logs["bpic19"].traces.items()][:FIRST_CASES]))
    parts = [(name, logs[name], "all") for name in PM4PY_LOGS if not quick or name != "bpic19"]
    for name, log, cases in (*parts, ("bpic19", first, f"first {FIRST_CASES:,}")):
        ours = our_micros(log, close=False)
        theirs, wrong = run_pm4py(name, log)
        series.setdefault(name, theirs)
        yield [name, cases, ours, theirs, theirs / ours, f"{wrong:.1f}%"]


def against_r4pm(
    logs: dict[str, Log], ours: Series, series: Series, quick: bool
) -> Iterator[list[object]]:
    for name, every_case in logs.items():
        variants = {tuple(trace): case for case, trace in every_case.traces.items()}
        whole = every_case._replace(traces={case: [*trace] for trace, case in variants.items()})
        log = sampled(whole, QUICK_CASES.get(name) if quick else None)
        ours[name] = our_micros(log, close=True)
        series[name], failed, differ = run_r4pm(log)
        ratio = series[name] / ours[name]
        yield [name, describe_sample(log, whole), ours[name], series[name], ratio, failed, differ]


def against_ias(
    logs: dict[str, Log], ours: Series, series: Series, quick: bool
) -> Iterator[list[object]]:
    for name in PAPER_LOGS:
        net, traces = logs[name].net, sample(name, logs[name].traces)
        traces = dict([*traces.items()][: QUICK_IAS_CASES if quick else None])
        seconds, _ = timed(monitor_all, net, traces, close=False, heuristic="lp")
        series[name] = seconds / count_events(traces) * 1e6
        alike = seconds / timed(monitor_all, net, traces, close=False)[0]
        yield [name, ours[name], series[name], series[name] / ours[name], len(traces), alike]


def plot(path: Path, all_series: dict[str, Series]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.2), layout="constrained")
    axes = figure.subplots()
    looks = zip(("#0072b2", "#e69f00", "#009e73", "#777777"), "osD^", strict=True)
    for (label, series), (colour, marker) in zip(all_series.items(), looks, strict=True):
        rows = [R4PM_LOGS.index(name) for name in series]
        axes.scatter(series.values(), rows, c=colour, marker=marker, label=label, zorder=3)
    axes.set(xscale="log", xlabel="µs per event (less is better)")
    axes.set_yticks(range(len(R4PM_LOGS)), R4PM_LOGS)
    axes.invert_yaxis()
    axes.grid(color="#e5e5e5")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/speed.png"))
    parser.add_argument("--quick", action="store_true", help="sample the logs that peers find slow")
    args = parser.parse_args()
    logs = {name: load(name) for name in R4PM_LOGS}
    ours, pm4py, r4pm, ias = ({} for _ in range(4))
    table(
        "Every prefix, against pm4py's approximate IWS. All cases stay open.",
        ["Log", "Cases", "Ours µs/event", "IWS", "Ratio", "Cases that IWS gets wrong"],
        against_pm4py(logs, pm4py, args.quick),
    )
    table(
        "Every prefix and the complete alignment, against r4pm's complete alignment alone.",
        ["Log", "Variants", "Ours µs/event", "r4pm", "Ratio", "r4pm gives up on", "Costs differ"],
        against_r4pm(logs, ours, r4pm, args.quick),
    )
    table(
        "The default as in the last table, against our IAS with the LP on a sample, not closing.",
        ["Log", "Ours µs/event", "IAS", "Ratio", "Sample", "Ratio on the sample"],
        against_ias(logs, ours, ias, args.quick),
    )
    plot(
        args.plot,
        {
            "alignstream: exact, every prefix and complete": ours,
            "pm4py's IWS: approximate prefixes": pm4py,
            "r4pm (Rust): complete only": r4pm,
            "The paper's IAS with the LP: prefixes, sampled": ias,
        },
    )


if __name__ == "__main__":
    main()
