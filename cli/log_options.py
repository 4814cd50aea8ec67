"""The options that say how a log is read."""

import argparse
from dataclasses import fields

from ..formats.logs.options import NAMED_TIME_FORMATS, LogOptions


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading logs", "Columns and formats are detected unless given. 'A+B' joins two columns."
    ).add_argument
    add("--case-column", metavar="C", help="column that holds the case id")
    add("--activity-column", metavar="C", help="column that holds the activity")
    add(
        "--time-column",
        metavar="C",
        help="column that holds the event's time, or 'none' to take events in file order",
    )
    add(
        "--time-format",
        metavar="F",
        help="how times are written: a pattern such as '%%d/%%m/%%Y %%H:%%M', or one of "
        f"{', '.join(NAMED_TIME_FORMATS)}",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="time zone of the times that have none, such as Europe/Berlin (default: UTC)",
    )
    add(
        "--event-id-column",
        metavar="C",
        help="column that holds the event's id, or 'none'; events of a case with the same id "
        "count once",
    )
    add(
        "--lifecycle",
        action="append",
        default=[],
        metavar="STAGE",
        help="keep only the events of this lifecycle stage, such as 'complete' (default: all)",
    )
    add("--lifecycle-column", metavar="C", help="column that holds the lifecycle stage")
    add("--classifier", metavar="NAME", help="take the activity from this classifier of an XES log")
    add("--encoding", metavar="NAME", help="character encoding of a text log, such as cp1250")
    add("--separator", metavar="CHAR", help="character between the fields of a CSV log, or 'tab'")
    add("--sheet", metavar="NAME", help="sheet of an Excel workbook that holds the log")


def log_options_from(args: argparse.Namespace) -> LogOptions:
    given = {f.name: getattr(args, f.name) for f in fields(LogOptions) if f.name != "activities"}
    return LogOptions(**given)
