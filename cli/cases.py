"""List the cases of a run's output as a table, CSV or JSON. A case must pass every filter."""

import argparse
import logging
import sys

from ..alignment.errors import InputError
from ..results.deviations import KINDS
from ..results.outlook import Outlooks
from ..results.reader import Results
from ..results.selection import ORDERS, STATUSES, Filters, select
from .durations import duration
from .results_options import add_results_options, period_from, stdout_for_data

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_results_options(parser)
    add = parser.add_argument_group("filters").add_argument
    add(
        "--status",
        action="append",
        default=[],
        choices=list(STATUSES),
        help="only cases in this state; may be repeated, as in --status open --status deviating",
    )
    add(
        "--process", metavar="NAME", help="only cases of this process, in a run with several models"
    )
    add("--activity", metavar="NAME", help="only cases with a deviation of this activity")
    add(
        "--kind",
        choices=[kind.replace(" ", "-") for kind in KINDS],
        help="only cases with a deviation of this kind",
    )
    add("--rule", metavar="NAME", help="only cases that break this rule")
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="only cases with such an attribute: NAME=A or NAME=A,B (on any event), NAME!=A (on "
        "none), or its last value compared with a number, as in 'amount>=1000'; may be "
        "repeated",
    )
    add(
        "--min-cost",
        type=int,
        default=0,
        metavar="N",
        help="only cases that are proved to cost at least N",
    )
    add(
        "--idle",
        type=duration,
        metavar="DURATION",
        help="only open cases that had been idle this long, such as 2d, at the run's latest event",
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "--sort",
        choices=list(ORDERS),
        help="put first the highest cost (the default), lowest fitness, latest event, longest "
        "idle time, soonest deadline (the default with --status due) or lowest id",
    )
    add("--limit", type=int, metavar="N", help="list only the first N cases")
    add(
        "--next",
        action="store_true",
        help="also work out what each open case can do next, and how it can finish",
    )
    add(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="how to print the list (default: table)",
    )


def execute(args: argparse.Namespace) -> int:
    from ..report.case_list import CaseList
    from ..report.terminal import Terminal

    if args.limit is not None and args.limit < 1:
        raise InputError(f"--limit is {args.limit}. Give a number from 1.")
    filters = Filters(
        status=args.status,
        activity=args.activity,
        kind=args.kind and args.kind.replace("-", " "),
        where=args.where,
        min_cost=args.min_cost,
        idle=args.idle,
        process=args.process,
        rule=args.rule,
    )
    results = Results(args.folder, period_from(args))
    order = args.sort or ("due" if "due" in args.status else "cost")
    database, passing = results.database, select(results, filters, order)
    found = database.value(f"CREATE TABLE passing AS {passing}")
    first = f"(FROM passing WHERE rank <= {args.limit or found})"
    listed = CaseList(results, first, Outlooks() if args.next else None)
    if args.format == "table":
        for line in listed.table(Terminal(sys.stdout, 0).harmless):
            print(line)
        sys.stdout.flush()
        _log.info(
            f"Cases that match: {found:,} of {database.value('SELECT count(*) FROM chosen'):,}."
        )
    else:
        (listed.write_csv if args.format == "csv" else listed.write_json)(stdout_for_data())
    return 0
