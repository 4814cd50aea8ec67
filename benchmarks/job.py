"""The whole local job from CSV, beside the last release, on logs of up to 34 million events."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import orjson
import pyarrow.dataset

from benchmarks.common import RELEASE, run_measured, table, write_csv
from tests.support.cli import COMMAND
from tests.support.needs import DATA, expected
from tests.support.released import released_command


class Work(NamedTuple):
    log: str
    copies: int
    format: str
    rounds: int
    """The median counts."""
    compared: bool = True


WORK = (
    Work("fines", 1, "parquet", 5),
    Work("fines", 1, "jsonl", 3),
    Work("a42", 1, "parquet", 3),
    Work("bpic19", 10, "parquet", 1),
    Work("bpic19", 100, "parquet", 1, compared=False),
)


def prefix_costs(out: Path, format: str) -> tuple[int, int]:
    """How many there are, and their sum."""
    if format == "parquet":
        batches = pyarrow.dataset.dataset(out / "alignments").to_batches(columns=["cost"])
        sums = [(len(batch), int(batch["cost"].to_numpy().sum())) for batch in batches]
        return sum(count for count, _ in sums), sum(total for _, total in sums)
    lines = (line for path in out.glob("alignments/*") for line in path.read_bytes().splitlines())
    costs = [orjson.loads(line)["cost"] for line in lines]
    return len(costs), sum(costs)


def rows(folder: Path, most_copies: int) -> Iterator[list[object]]:
    log, out = folder / "log.csv", folder / "out"
    for work in (work for work in WORK if work.copies <= most_copies):
        write_csv(work.log, log, work.copies)
        costs = [cost for _, prefixes in expected(work.log).values() for cost in prefixes]
        events = work.copies * len(costs)
        arguments = ["run", DATA / work.log / "model.pnml", log, "--out", out]
        commands = [COMMAND, released_command(RELEASE)][: 1 + work.compared]
        runs: dict[str, list[tuple[float, float]]] = {command: [] for command in commands}
        for command in commands * work.rounds:
            runs[command].append(run_measured([command, *arguments, "--format", work.format]))
            if prefix_costs(out, work.format) != (events, work.copies * sum(costs)):
                raise AssertionError(f"{command} is wrong on {work.log}")
            shutil.rmtree(out)
        now, *old = (sorted(found)[work.rounds // 2] for found in runs.values())
        beside = [*old[0], old[0][0] / now[0]] if old else [""] * 3
        yield [work.log, work.copies, events, work.format, *now, *beside]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the largest logs")
    most_copies = 1 if parser.parse_args().quick else 100
    heads = ["Log", "Copies", "Events", "Format", "Seconds", "Peak MB"]
    heads += [f"Seconds, {RELEASE}", f"Peak MB, {RELEASE}", "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        caption = "Whole processes, with their start and their summary."
        table(caption, heads, rows(Path(folder), most_copies))


if __name__ == "__main__":
    main()
