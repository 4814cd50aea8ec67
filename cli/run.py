"""Align every event of log files, a live stream, or both, with a process model."""

import argparse
import logging
import os
import signal
import sys
import warnings
from contextlib import nullcontext
from dataclasses import fields
from fractions import Fraction
from functools import partial

from ..alignment.errors import InputError
from ..pipeline.settings import JobSettings
from ..report.alerts import Alerts
from ..report.summary import summary_text
from ..results.summary import Summary
from ..runners.memory import collect_garbage_less_often
from ..schemas.records import Record, Table
from ..schemas.violations import MISSING
from .beam_flags import refuse_flag, split_beam_flags
from .console import say
from .log_options import add_log_options, log_options_from
from .model_options import MODEL_HELP, add_model_options, costs_from
from .progress import progress
from .run_options import (
    add_case_options,
    add_operating_options,
    add_other_output_options,
    add_output_options,
    add_search_options,
    add_source_options,
)

_EXAMPLES = """
examples:
  a log, with its running cases left open:
    alignstream run order.bpmn orders.csv --out results --keep-open
  a log whose columns have unusual names:
    alignstream run order.bpmn export.csv --out results \\
        --case-column Ticket --activity-column Step
  each file that arrives in a folder:
    alignstream run order.bpmn --follow inbox --out live
  a Kafka topic:
    alignstream run order.bpmn --kafka-topic orders \\
        --kafka-servers broker:9092 --out live --end-activity Archive

Then `alignstream report DIR` writes a report of the output."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [LOG ...] --out DIR [options] [Beam's options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.description = f"{__doc__}\n{_EXAMPLES}"
    parser.epilog = "A DURATION is a number and a unit: 500ms, 90s, 15m, 2h, 30d."
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="*",
        help="log files, folders or globs, or - for standard input; beside a live source, "
        "they are read first as its history",
    )
    add_output_options(parser)
    add_case_options(parser)
    add_source_options(parser)
    add_log_options(parser)
    add_model_options(parser)
    add_other_output_options(parser)
    add_operating_options(parser)
    add_search_options(parser)


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    (_show_library_logs if "--verbose" in arguments else _silence_libraries)()
    ours, beams, others = split_beam_flags(parser, arguments)
    # Without a default, argparse names LOG among the arguments that are required.
    parser.set_defaults(logs=[])
    with warnings.catch_warnings(action="ignore"):  # And with one, it warns.
        args = parser.parse_intermixed_args(ours)
    # Flink has options that only its Java side knows, and checks them itself.
    if others and args.runner != "flink":
        refuse_flag(parser, others[0])
    args.beam_args = beams + others
    return args


def execute(args: argparse.Namespace) -> int:
    settings = _settings(args)
    if args.fail_above is not None and settings.streaming:
        raise InputError("--fail-above is for a batch. A stream tells you with --webhook.")
    collect_garbage_less_often()  # First, since it also makes Beam's import faster.
    from ..pipeline.launch import Launch

    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    alerts = Alerts()
    launch = Launch(settings, None if args.quiet else partial(_print_alerts, alerts))
    alerts.costs = launch.costs_by_model
    # A job that is told to end cleans up after itself, as it does on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if settings.streaming and not (args.quiet or settings.detach):
        source = settings.follow or ", ".join(settings.kafka_topics)
        say(f"Watching {source}. Press Ctrl-C to stop.", sys.stderr)
        if settings.ties == "any" and not settings.wait:
            say("Without --wait, an event of the same time may yet undo a deviation.", sys.stderr)
    with nullcontext() if settings.streaming or args.quiet else progress():
        summary = launch.run(with_summary=not args.quiet or args.fail_above is not None)
    if not (args.quiet or settings.detach):
        kafka = args.kafka_out and f"the Kafka topic {args.kafka_out}"
        bigquery = args.bigquery and f"the BigQuery dataset {args.bigquery}"
        destinations = [place for place in (args.out, kafka, bigquery) if place]
        if summary:
            _print_summary(summary, destinations, settings)
        else:
            print(f"The runner reported no figures. The output is in {', '.join(destinations)}.")
    return 0 if args.fail_above is None else _verdict(summary, args.fail_above)


def _verdict(summary: Summary | None, limit: Fraction) -> int:
    if summary is None or not (cases := summary.opened_cases):
        raise InputError("--fail-above has no cases to count: the runner reported none.")
    if 100 * (failing := summary.failing_cases or 0) <= limit * cases:
        return 0
    say(
        f"alignstream: {failing:,} of {cases:,} cases ({failing / cases:.2%}) deviate or break a "
        f"rule, which is above {float(limit):g}%.",
        sys.stderr,
    )
    return 1


def _settings(args: argparse.Namespace) -> JobSettings:
    given = vars(args).copy()
    given.update(costs=costs_from(args), log_options=log_options_from(args))
    names = (field.name for field in fields(JobSettings))
    return JobSettings(**{name: given[name] for name in names if given[name] is not None})


def _print_summary(summary: Summary, destinations: list[str], settings: JobSettings) -> None:
    if (summary.fit_if_reordered or summary.fit_so_far_if_reordered) and settings.ties != "any":
        logging.getLogger(__name__).warning(
            "some deviations rest only on the order of events with equal times. If the order of "
            "those rows is chance, give --ties any, or name what orders them with --order-column."
        )
    if not settings.end_activities and any(status == MISSING for _, status in summary.violations):
        logging.getLogger(__name__).info(
            "A case owes no event once it has ended. If some end early, as by a refusal, name that "
            "with --end-activity."
        )
    text = summary_text(
        summary,
        destinations,
        open_ended=settings.streaming or settings.keep_open,
        any_order=settings.ties == "any",
    )
    print(text)
    if settings.out and not summary.in_folder:
        print(
            f"These are the job's counters. `alignstream report {settings.out}` counts the folder."
        )


def _print_alerts(alerts: Alerts, table: Table, records: list[Record]) -> None:
    lines = (alerts.line(table, record) for record in records)
    try:
        sys.stdout.write("".join([f"{line}\n" for line in lines if line]))
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Stop as on Ctrl-C, so that the files are whole.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        signal.raise_signal(signal.SIGTERM)


def _silence_libraries() -> None:
    """Beam logs a traceback for a user's fault too, and whatever matters is raised as well."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # With a handler in place, Beam does not add its own.
    logging.getLogger().addHandler(logging.NullHandler())


def _show_library_logs() -> None:
    # Not DEBUG, at which HTTP clients log their headers, and so their keys.
    logging.basicConfig(
        level=logging.INFO, format="%(asctime)s %(levelname)s %(name)s: %(message)s"
    )
    logging.getLogger("alignstream").setLevel(logging.DEBUG)
