"""Print one case's alignment, where it left the model and, if it is open, what can come next."""

import argparse
import difflib
import shutil
import sys

from ..alignment.errors import InputError
from ..formats.records.sql import literal
from ..results.outlook import Outlooks
from ..results.reader import Results
from ..results.selection import check_process
from .results_options import add_results_options, period_from


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Put -- before a CASE that starts with a dash."
    add_results_options(parser)
    parser.add_argument("case", metavar="CASE", help="the case id")
    parser.add_argument("--at", type=int, metavar="N", help="show it as it stood after event N")
    parser.add_argument("--process", metavar="NAME", help="its process, if several have that id")


def parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    # Intermixed parsing loses the -- that protects an id such as -A1.
    return parser.parse_args(arguments)


def execute(args: argparse.Namespace) -> int:
    from ..report.terminal import Terminal

    results = Results(args.folder, period_from(args), only=[args.case])
    cases = results.cases()
    terminal = Terminal(sys.stdout, shutil.get_terminal_size((100, 24)).columns)
    name = terminal.harmless(args.case)
    if not cases:
        if results.database.rows("FROM known"):
            raise InputError(f"the last event of case '{name}' is not {results.period}.")
        case_ids = _candidates(results, args.case)
        near = [f"'{terminal.harmless(other)}'" for other in _near(args.case, case_ids)]
        some = [f"'{terminal.harmless(other)}'" for other in sorted(case_ids)[:3]]
        advice = f"Its ids are like {', '.join(some)}." if some else "It holds no cases yet."
        advice = f"Did you mean {' or '.join(near)}?" if near else advice
        raise InputError(f"{args.folder} has no case '{name}'. {advice}")
    if args.process is not None:
        check_process(args.process, {case.process for case in cases if case.process})
        cases = [case for case in cases if case.process == args.process]
    if args.at is not None:
        longest = max(case.events for case in cases)
        if not 1 <= args.at <= longest:
            events = f"events 1 to {longest}" if longest else "no events"
            raise InputError(f"--at is {args.at}, and case '{name}' has {events}.")
        cases = [case for case in cases if case.events >= args.at]
    if len({case.process for case in cases}) > 1:
        terminal.say(f"Several processes have a case '{name}'. --process chooses one.")
    elif len(cases) > 1:
        terminal.say(f"{len(cases)} cases have had the id '{name}', one after the other.")
    outlooks = Outlooks()
    latest = None if all(case.closing for case in cases) else results.latest()
    for number, case in enumerate(cases):
        if number or len(cases) > 1:
            terminal.say("")
        terminal.show(case, args.at, outlooks)
        if args.at is None and not case.closing:
            terminal.show_outlook(case, outlooks.of(case), latest)
    return 0


def _candidates(results: Results, typed: str) -> set[str]:
    """The first ids, and those that are most like the typed one."""
    wanted, folded = f"lower({literal(typed.strip())})", "lower(trim(case_id))"
    likeness = f"jaro_similarity({folded}, {wanted}) + contains({folded}, {wanted})::INTEGER"
    some = f"min(case_id, 3) || arg_max(case_id, {likeness}, 100)"
    query = f"SELECT unnest({some}) FROM (SELECT DISTINCT case_id FROM records)"
    return set(results.survey("VARCHAR", query)) - {typed}


def _near(typed: str, case_ids: set[str]) -> list[str]:
    wanted = typed.strip().casefold()
    folded = {case_id.strip().casefold(): case_id for case_id in sorted(case_ids, reverse=True)}
    if wanted in folded:
        return [folded[wanted]]
    holding = sorted((key for key in folded if wanted in key), key=lambda key: (len(key), key))
    found = holding[:3] or difflib.get_close_matches(wanted, list(folded), 3)
    return [folded[key] for key in found]
