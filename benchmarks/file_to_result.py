"""`align` from a file to its result, against r4pm, Ebi and the last release, each on one core."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import ALL_LOGS, LARGE_LOGS, RELEASE, count_events, load, table, write_csv
from tests.support.needs import DATA, ROOT
from tests.support.released import released_python

LOGS = ("fines", *ALL_LOGS, *LARGE_LOGS)
R4PM = ("r4pm, whole log", "r4pm, activities")
ROUNDS = 10
REPEAT_SECONDS = 5
"""A peer's call that takes longer is made once."""
RELEASE_ROUNDS = 3


class Call(NamedTuple):
    seconds: float
    cost: int | None = None
    unsolved: int = 0
    failure: str = ""

    def __str__(self) -> str:
        return self.failure or f"{self.seconds:.3g}"


def call(python: str, tool: str, model: Path, log: Path, limit: float) -> Call:
    command = [python, "-m", "benchmarks.one_call", tool, model, log]
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        return Call(limit, failure=f"over {limit:.0f}")
    if done.returncode and tool == "alignstream":
        raise RuntimeError(done.stderr.decode())
    if done.returncode:
        return Call(limit, failure="out of memory" if b"memory" in done.stderr else "fails")
    return Call(*json.loads(done.stdout.splitlines()[-1]))


def in_turn(
    tools: Mapping[str, tuple[str, str]], model: Path, log: Path, limit: float
) -> dict[str, Call]:
    """The best of some rounds for each name, which stands for an interpreter and a tool."""
    best: dict[str, Call] = {}
    for _ in range(ROUNDS):
        for name, (python, tool) in tools.items():
            slow = name in best and best[name].seconds > REPEAT_SECONDS
            # r4pm's two ways differ only in reading.
            if not (slow or (name == R4PM[1] and best[R4PM[0]].seconds > REPEAT_SECONDS)):
                found = call(python, tool, model, log, limit)
                best[name] = min(found, best.get(name, found), key=lambda each: each.seconds)
    return best


def against_peers(names: Sequence[str], limit: float) -> Iterator[list[object]]:
    tools = {name: (sys.executable, name) for name in ("alignstream", *R4PM, "ebi")}
    for name in names:
        found = in_turn(tools, DATA / name / "model.pnml", DATA / name / "log.xes.gz", limit)
        ours, log = found["alignstream"], load(name)
        known = [cost for cost, _ in log.expected.values()]
        if ours.unsolved or (None not in known and sum(known) != ours.cost):
            raise AssertionError(f"{name} is wrong or inexact")
        r4pm = min((found[way] for way in R4PM if way in found), key=lambda each: each.seconds)
        row: list[object] = [name, count_events(log.traces), str(ours)]
        for theirs in (r4pm, found["ebi"]):
            note = f", gives up on {theirs.unsolved:,} cases" if theirs.unsolved else ""
            note = note or (", other costs" if theirs.cost not in (None, ours.cost) else "")
            row += f"{theirs}{note}", "" if theirs.failure else theirs.seconds / ours.seconds
        yield row


def against_release(limit: float) -> Iterator[list[object]]:
    tools = [(python, "alignstream") for python in (sys.executable, released_python(RELEASE))]
    with tempfile.TemporaryDirectory() as folder:
        for name in ("fines", "bpic19"):
            write_csv(name, log := Path(folder, "log.csv"))
            model = DATA / name / "model.pnml"
            calls = [call(*tool, model, log, limit) for tool in tools * RELEASE_ROUNDS]
            now, old = (min(calls[n::2], key=lambda each: each.seconds) for n in (0, 1))
            if now.cost != old.cost:
                raise AssertionError(f"the costs of {name} differ")
            yield [name, str(now), str(old), old.seconds / now.seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", default=LOGS, help="folders of the public data")
    parser.add_argument("--limit", type=float, default=30, help="seconds for one call")
    args = parser.parse_args()
    heads = ["Log", "Events", "`align`", "r4pm", "Ratio", "Ebi", "Ratio"]
    table("Seconds from gzipped XES and PNML.", heads, against_peers(args.logs, args.limit))
    table("Seconds from CSV.", ["Log", "`align`", RELEASE, "Ratio"], against_release(args.limit))


if __name__ == "__main__":
    main()
