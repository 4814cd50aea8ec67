"""The options that say how a log is read."""

import argparse
from dataclasses import fields

from ..formats.files import File
from ..formats.logs.options import NAMED_TIME_FORMATS, OF_THE_MODEL, LogOptions
from ..formats.logs.renames import read_renames
from ..services import storage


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
        help="time zone of the times that have none, such as Europe/Berlin, and of "
        "the days that a deadline counts (default: UTC)",
    )
    add(
        "--order-column",
        metavar="C",
        help="column of numbers that orders the events of a case that have equal times, or 'none' "
        "(default: a column such as 'sequence', or the start if the time is an end)",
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
    add(
        "--object-type",
        metavar="TYPE",
        help="in an object-centric log (OCEL), the type of the objects that are the cases",
    )
    add(
        "--attributes",
        action="append",
        default=[],
        metavar="A,B",
        help="columns to carry into the results with each event, or 'all' (default: none)",
    )
    add = parser.add_argument_group("fitting a log to the model").add_argument
    add(
        "--rename",
        metavar="FILE",
        help="CSV file with the columns log,model that gives the model's names for the log's "
        "activities",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="PATTERN",
        help="leave out the events whose activity matches, such as 'Mail *'; may be repeated",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="C=V[,V]",
        help="keep only the rows in which column C has one of these values; may be repeated",
    )


def log_options_from(args: argparse.Namespace) -> LogOptions:
    given = {
        f.name: getattr(args, f.name) for f in fields(LogOptions) if f.name not in OF_THE_MODEL
    }
    if args.rename is not None:
        file = File(str(args.rename), storage.open_file)
        given["rename"] = read_renames(file, LogOptions(encoding=args.encoding).encoding)
    return LogOptions(**given)
