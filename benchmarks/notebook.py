"""`align` on a DataFrame, against `alignstream run` of release 0.1.0 on the same rows."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from alignstream import align, load_results, read_log
from tests.support.needs import DATA
from tests.support.released import released_command

from .common import table, timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log", default="bpic19", help="a folder of the public data")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    model, log = DATA / args.log / "model.pnml", DATA / args.log / "log.xes.gz"
    rows = [event[:3] for event in read_log(log)]
    frame = pd.DataFrame(rows, columns=["case_id", "activity", "timestamp"])
    # As a query gives them: by time, with the cases mixed.
    frame = frame.sort_values("timestamp", kind="stable")
    seconds: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        out, csv = Path(folder, "out"), Path(folder, "log.csv")
        frame.to_csv(csv, index=False)
        run = [released_command(), "run", model, "--out", out, "--overwrite", "--quiet"]
        for _ in range(args.repeats):
            for name, path in ("XES", log), ("CSV", csv):
                taken, _ = timed(subprocess.run, [*run[:3], path, *run[3:]], check=True)
                seconds.setdefault(f"`run` of 0.1.0 on {name}", []).append(taken)
            taken, ours = timed(align, model, frame)
            seconds.setdefault("`align` on a DataFrame", []).append(taken)
        theirs = load_results(out)
    for name in ("alignments", "cases"):
        columns = ["case_id", "cost"]
        if not getattr(ours, name)[columns].equals(getattr(theirs, name)[columns]):
            sys.exit(f"the costs in {name} differ")
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    fastest = medians["`align` on a DataFrame"]
    table(
        f"{args.log}, {len(frame):,} events, with the same costs. `align` includes making its "
        "DataFrames; `run` includes starting Python and writing its files.",
        ["Call", "Seconds", "Relative to `align`"],
        [(name, taken, taken / fastest) for name, taken in medians.items()],
    )


if __name__ == "__main__":
    main()
