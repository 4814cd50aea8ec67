"""Erase cases from a run's output folder, and from the checkpoint of a stream that is stopped."""

import argparse
import logging

from ..report.text import printable

_log = logging.getLogger(__name__)

_ELSEWHERE = (
    "the input, Kafka topics, BigQuery, Flink's checkpoints and savepoints, alerts that were sent, "
    "reports and exports in other places, backups, and old versions of objects in a bucket"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Put -- before a CASE that starts with a dash. There is no undoing it."
    parser.add_argument("folder", metavar="DIR", help="the --out folder of a run")
    parser.add_argument("cases", metavar="CASE", nargs="+", help="a case id, in whatever process")


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    # Intermixed parsing loses the -- that protects an id such as -A1.
    return parser.parse_args(arguments)


def execute(args: argparse.Namespace) -> int:
    from ..pipeline.forgetting import forget

    done = forget(args.folder, args.cases)
    for place, count in done.erased.items():
        print(f"Erased from {place}: {count:,}")
    if done.removed_report:
        print(
            "Deleted report.html, which may name such a case. `alignstream report` writes it anew."
        )
    if done.unknown:
        names = ", ".join(f"'{printable(case_id)}'" for case_id in done.unknown)
        _log.warning(f"{args.folder} had no case {names}. `alignstream show` suggests near ids.")
    if done.were_open:
        _log.warning(
            f"erased cases that were open: {done.were_open:,}. A further event of one starts a new "
            "case, which lacks its beginning and so may deviate."
        )
    for name in done.unpublished:
        _log.warning(f"{name} holds the output of a batch that was interrupted. Delete it.")
    print(f"Not reached: {_ELSEWHERE}. docs/erasing.md says how to erase there.")
    return 0
