"""The HTML report: what it takes to write, its size, and how soon it shows, also when served."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tests.support.browser import chromium, find_chromium, watch
from tests.support.cli import COMMAND
from tests.support.live import LiveJob, abc_model, write_log
from tests.support.needs import DATA
from tests.support.outputs import content_of, serving

_DIRECT = build_opener(ProxyHandler({}))
_ID = b'{"case_id":"'
# A child's peak starts at its parent's size, so a small process stands between.
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def multiply(out: Path, copies: int) -> None:
    """Add the cases again under other ids, until there are this many copies of each."""
    for path in list(out.glob("*/*.jsonl")):
        records = path.read_bytes()
        for copy in range(1, copies):
            renamed = records.replace(_ID, _ID + b"%d-" % copy)
            path.with_name(f"copy-{copy}-{path.name}").write_bytes(renamed)


def write_report(out: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-c", _PEAK, COMMAND, "report", out]
    peak = int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])
    return time.perf_counter() - started, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def open_report(report: Path, repeats: int) -> float:
    """Median seconds from asking a new browser for the page to a frame with the model drawn."""
    times = []
    for _ in range(repeats):
        with chromium() as browser:
            page = browser.new_page()
            faults = watch(page, report.as_uri())
            started = time.perf_counter()
            page.goto(report.as_uri())
            page.locator(".viewer.ready").wait_for()
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            times.append(time.perf_counter() - started)
        if faults:
            sys.exit(f"the page is faulty: {faults}")
    return statistics.median(times)


def serve_update(out: Path, repeats: int) -> float:
    """Median seconds in which `serve` answers with the case of a new file."""
    record = next(out.glob("alignments/*.jsonl")).read_bytes().partition(b"\n")[0]
    times = []
    with serving(out) as server:

        def changes(known: dict) -> dict:
            with _DIRECT.open(f"{server.url}changes?{urlencode(known)}") as answer:
                return json.load(answer)

        held = changes({})
        for n in range(repeats):
            time.sleep(0.5)
            path = out / "alignments" / f"new-{n}.jsonl"
            path.write_bytes(record.replace(_ID, _ID + b"new-%d-" % n))
            tables = {name: len(held[name]) for name in ("moves", "values")}
            started = time.perf_counter()
            new = changes(held["live"] | tables)
            times.append(time.perf_counter() - started)
            if new["totals"]["cases"] != held["totals"]["cases"] + 1:
                sys.exit("the server missed a case")
            held = new | {name: held[name] + new[name] for name in tables}
    for path in out.glob("alignments/new-*"):
        path.unlink()
    return statistics.median(times)


def follow_latency(repeats: int) -> list[float]:
    """Seconds from dropping a file into a followed folder until the served page shows its event."""
    times = []
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder = Path(name)
        inbox, out = folder / "inbox", folder / "out"
        inbox.mkdir()
        with LiveJob(abc_model(folder), "--follow", inbox, "--out", out), serving(out) as server:
            page = browser.new_page()
            page.goto(server.url)
            for n in range(repeats + 1):
                time.sleep(0.37 * n % 1)  # Out of step with the job's and the page's polling.
                write_log(folder / "new.csv", [(f"c{n}", "x", n)]).rename(inbox / f"{n}.csv")
                started = time.perf_counter()
                shown = f"document.querySelector('table.latest tbody a')?.textContent === 'c{n}'"
                while not page.evaluate(shown):
                    if time.perf_counter() - started > 120:
                        sys.exit("the event never showed")
                    time.sleep(0.05)
                times.append(time.perf_counter() - started)
    return times[1:]  # The first includes the job's start.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log", default="bpic19", help="a folder of the public data")
    parser.add_argument("--copies", type=int, default=10, help="for the far larger output")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    if not find_chromium():
        sys.exit("Chromium is not on PATH")
    inputs = DATA / args.log / "model.pnml", DATA / args.log / "log.xes.gz"
    print(
        "| Output | Events | Cases listed | Written in | Peak memory | Page | Opens in | Update |"
    )
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        subprocess.run([COMMAND, "run", *inputs, "--out", out, "--quiet"], check=True)
        for copies in sorted({1, args.copies}):
            multiply(out, copies)
            seconds, memory = write_report(out)
            report = out / "report.html"
            size, opens = report.stat().st_size / 1e6, open_report(report, args.repeats)
            update = serve_update(out, args.repeats)
            content = content_of(report)
            totals = content["totals"]
            print(
                f"| {args.log}{f', {copies} times' if copies > 1 else ''} | {totals['events']:,} "
                f"| {len(content['cases']):,} of {totals['cases']:,} | {seconds:.1f} s "
                f"| {memory:,.0f} MB | {size:.1f} MB | {opens:.2f} s "
                f"| {update:.2f} s |"
            )
    times = follow_latency(2 * args.repeats)
    print(
        "\nAn event in a followed folder shows on the served page in "
        f"{statistics.median(times):.1f} s (the slowest of {len(times)}: {max(times):.1f} s)."
    )


if __name__ == "__main__":
    main()
