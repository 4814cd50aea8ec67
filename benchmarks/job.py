"""The whole job on bpic19, beside release 0.1.0 and on a log ten times the size."""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

from alignstream.formats import read_log
from benchmarks.common import run_measured, table
from tests.support.cli import COMMAND
from tests.support.needs import DATA
from tests.support.released import released_command

MODEL, LOG = DATA / "bpic19" / "model.pnml", DATA / "bpic19" / "log.xes.gz"
TRACE = b'<trace>\n\t\t<string key="concept:name" value="'


def write_tenfold(path: Path) -> None:
    with gzip.open(path, "wb", compresslevel=1) as out:
        text = gzip.decompress(LOG.read_bytes())
        start, end = text.index(TRACE), text.rindex(b"</log>")
        out.write(text[:start])
        for copy in range(10):
            out.write(text[start:end].replace(TRACE, TRACE + b"%d-" % copy))
        out.write(text[end:])


def run_job(log: Path, out: Path, events: int, command: object = COMMAND) -> tuple[float, float]:
    figures = run_measured([command, "run", MODEL, log, "--out", out, "--quiet"])
    written = 0
    for path in out.glob("alignments/*.jsonl"):
        with path.open("rb") as lines:
            written += sum(1 for _ in lines)
    if written != events:
        raise RuntimeError(f"the job wrote {written} records for {events} events")
    shutil.rmtree(out)
    return figures


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out, events = folder / "out", sum(1 for _ in read_log(LOG))
        commands = (released_command(), COMMAND)
        runs = [[run_job(LOG, out, events, command) for command in commands] for _ in range(3)]
        old, new = (sorted(figures)[1] for figures in zip(*runs, strict=True))
        rows = [["Release 0.1.0", events, *old, 1.0], ["Now", events, *new, old[0] / new[0]]]
        if "--quick" not in sys.argv:
            write_tenfold(folder / "tenfold.xes.gz")
            tenfold = run_job(folder / "tenfold.xes.gz", out, 10 * events)
            rows.append(["Now, ten times the log", 10 * events, *tenfold, 10 * old[0] / tenfold[0]])
    table(
        "Whole processes on the local runner, start-up included.",
        ["Run", "Events", "Seconds", "Peak MB", "Rate, times release 0.1.0"],
        rows,
    )


if __name__ == "__main__":
    main()
