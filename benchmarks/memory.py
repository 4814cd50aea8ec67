"""The local live job, through the real command: memory as cases pass."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.common import table
from tests.support.cli import COMMAND
from tests.support.live import abc_model, write_log


def peak_memory(folder: Path, cases: int) -> tuple[float, float]:
    """Megabytes and seconds for a job in which a case starts every minute of event time."""
    for first in range(0, cases, 500):
        numbers = range(first, min(cases, first + 500))
        rows = [(n, activity, n + step) for n in numbers for step, activity in enumerate("abc")]
        write_log(folder / "in" / f"{first:09}.csv", rows)
    command = [
        COMMAND,
        "run",
        abc_model(folder),
        "--follow",
        folder / "in",
        "--out",
        folder / "out",
    ]
    flags = ["--end-activity", "c", "--retention", "1d", "--stop-when-idle", "100ms", "--quiet"]
    start = time.monotonic()
    process = subprocess.Popen([*command, *flags])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    taken = time.monotonic() - start
    closed = sum(path.read_bytes().count(b"\n") for path in folder.glob("out/cases/*.jsonl"))
    if process.returncode or closed != cases:
        raise RuntimeError(f"the job closed {closed} of {cases} cases")
    return usage.ru_maxrss / 1024, taken


def memory(folder: Path, cases: int) -> None:
    runs = {n: peak_memory(folder / str(n), n) for n in (cases, 10 * cases)}
    rows = [[n, *figures, figures[0] / runs[cases][0]] for n, figures in runs.items()]
    caption = "Memory as closed cases pass their retention, which holds 1,440 of them."
    table(caption, ["Closed cases", "Peak MB", "Seconds", "Ratio of memory"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000, help="in the smaller memory run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        memory(Path(folder), args.cases)


if __name__ == "__main__":
    main()
