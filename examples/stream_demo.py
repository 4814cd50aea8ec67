"""Replays orders.csv into `alignstream run --follow`, and shows it with `alignstream serve`."""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

HERE = Path(__file__).parent
COMMAND = Path(sys.executable).with_name("alignstream")
FILES = 20
END_ACTIVITIES = ["Archive order", "Decline order"]


def drop(folder: Path, name: str, rows: list[dict[str, str]]) -> None:
    """Write under a hidden name and rename, so that the job cannot see half a file."""
    hidden = folder / f".{name}"
    with hidden.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    hidden.rename(folder / name)


def replay(out: str, pause: float) -> int:
    with (HERE / "orders.csv").open(encoding="utf-8", newline="") as file:
        rows = sorted(csv.DictReader(file), key=lambda r: datetime.fromisoformat(r["timestamp"]))

    with tempfile.TemporaryDirectory() as inbox:
        command = [COMMAND, "run", HERE / "order.pnml", "--follow", inbox, "--out", out]
        command += ["--overwrite", "--stop-when-idle", f"{pause + 3:.1f}s"]
        command += ["--rules", HERE / "rules.toml"]
        command += [f"--end-activity={activity}" for activity in END_ACTIVITIES]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
            try:
                print(job.stderr.readline(), end="", file=sys.stderr)  # The job says that it is up.
                size = -(-len(rows) // FILES)
                for start in range(0, len(rows), size):
                    if job.poll() is None:
                        drop(Path(inbox), f"{start:06}.csv", rows[start : start + size])
                        time.sleep(pause)
                job.wait()
            except KeyboardInterrupt:
                job.terminate()
            sys.stderr.write(job.stderr.read())
    return job.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="out/demo-stream", help="replaced on each run")
    parser.add_argument("--pause", type=float, default=1.0, help="seconds between files")
    parser.add_argument("--port", default="0", help="the page's port (default: any free one)")
    args = parser.parse_args()
    Path(args.out).mkdir(parents=True, exist_ok=True)
    command = [COMMAND, "serve", args.out, "--port", args.port]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            if not url:
                return server.wait()
            print(f"Watch the cases at {url}", flush=True)
            status = replay(args.out, args.pause)
            if sys.stdin.isatty() and not status and server.poll() is None:
                print(f"The replay has ended. The page is still at {url}")
                with suppress(KeyboardInterrupt, EOFError):
                    input("Press Enter to stop. ")
            return status
        finally:
            server.terminate()


if __name__ == "__main__":
    sys.exit(main())
