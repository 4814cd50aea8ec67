"""`report` and `show` on large outputs, beside the released version."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import RELEASE, count_events, load, run_measured, table, write_csv
from tests.support.cli import COMMAND
from tests.support.needs import DATA
from tests.support.outputs import content_of
from tests.support.released import released_command

LOG = "bpic19"
OUTPUTS = ((10, "parquet"), (10, "jsonl"), (100, "delta"))


def rows(folder: Path, most_copies: int) -> Iterator[list[object]]:
    traces, log, out = load(LOG).traces, folder / "log.csv", folder / "out"
    for copies, format in (each for each in OUTPUTS if each[0] <= most_copies):
        write_csv(LOG, log, copies)
        run = ["run", DATA / LOG / "model.pnml", log, "--out", out, "--format", format]
        name = f"{copies} copies, {format}"
        yield [name, "run", *run_measured([COMMAND, *run, "--overwrite"]), "", "", ""]
        for words in ["report", out], ["show", out, f"3-{next(iter(traces))}"]:
            seconds, megabytes = run_measured([COMMAND, *words])
            if content_of(out / "report.html")["totals"]["events"] != copies * count_events(traces):
                raise RuntimeError("the report has missed events")
            beside: list[object] = ["", "", ""]
            if format != "delta":
                old = run_measured([released_command(RELEASE), *words])
                beside = [*old, old[0] / seconds]
            yield [name, words[0], seconds, megabytes, *beside]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the 100 copies")
    most_copies = 10 if parser.parse_args().quick else 100
    heads = [
        "Output",
        "Command",
        "Seconds",
        "Peak MB",
        f"{RELEASE}, seconds",
        "MB",
        "Times as fast",
    ]
    with tempfile.TemporaryDirectory() as folder:
        table(f"Copies of {LOG}.", heads, rows(Path(folder), most_copies))


if __name__ == "__main__":
    main()
