"""Start or stop a local Flink cluster, or run the worker pool of a real one."""

import argparse
import signal
import threading
from contextlib import suppress


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    summary = "fetch Flink, and start a JobManager, a TaskManager and a worker pool on loopback"
    start = actions.add_parser("start", help=summary, description=summary)
    start.add_argument(
        "--port", type=_port, help="Flink's REST port, or 0 for any free one (default: 8081)"
    )
    start.add_argument(
        "--slots",
        type=_slots,
        help="task slots of the cluster, which is the highest parallelism (default: 2)",
    )
    summary = "stop the cluster's streams with savepoints, then the cluster"
    actions.add_parser("stop", help=summary, description=summary)
    summary = "serve Python workers to the TaskManager on this machine, until interrupted"
    workers = actions.add_parser("workers", help=summary, description=summary)
    workers.add_argument(
        "--port",
        type=_port,
        default=50000,
        help="port on which the worker pool listens (default: %(default)s)",
    )


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    return parser.parse_args(arguments)


def execute(args: argparse.Namespace) -> int:
    from ..runners.flink.cluster import LocalCluster
    from ..runners.flink.workers import worker_pool

    cluster = LocalCluster()
    if args.action == "start":
        flink = cluster.start(args.port, args.slots)
        print(f"Flink is running at {flink.url}, with its logs in {cluster.folder}.")
        print(f"Run a job on it with: --runner flink --flink_master {flink.address}")
    elif args.action == "stop":
        print("The cluster has stopped." if cluster.stop(print) else "No cluster is running.")
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt), worker_pool(args.port) as address:
            print(f"Serving workers at {address}.", flush=True)
            threading.Event().wait()
    return 0


def _port(text: str) -> int:
    return _whole_number(text, 0, 65535)


def _slots(text: str) -> int:
    return _whole_number(text, 1, 128)


def _whole_number(text: str, low: int, high: int) -> int:
    if not (text.isdecimal() and low <= int(text) <= high):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
    return int(text)
