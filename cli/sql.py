"""Query a run's output with DuckDB's SQL, through views that have the current truth."""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from ..alignment.errors import InputError
from ..results.reader import Results
from ..results.views import VIEWS
from .console import say
from .results_options import add_results_options, period_from, stdout_for_data


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"The views are {', '.join(VIEWS)}. `DESCRIBE cases` lists the columns of one."
    add_results_options(parser)
    parser.add_argument(
        "query",
        metavar="QUERY",
        nargs="?",
        help="such as 'FROM cases WHERE deviates'; without it, queries come from standard input",
    )
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="how to print the rows (default: table)",
    )


def execute(args: argparse.Namespace) -> int:
    from ..report.answers import answer
    from ..report.terminal import Terminal

    database = Results(args.folder, period_from(args)).with_facts()
    database.run("CREATE SCHEMA output", "USE output")
    database.run(*(f"CREATE VIEW {name} AS {query}" for name, query in VIEWS.items()))

    def run(text: str) -> None:
        stream = sys.stdout if args.format == "table" else stdout_for_data()
        harmless = Terminal(sys.stdout, 0).harmless
        # DuckDB often misses a Ctrl-C, so this thread stays free to pass it on.
        with ThreadPoolExecutor(1) as thread:
            done = thread.submit(answer, database, text, args.format, stream, harmless)
            try:
                done.result()
            finally:
                while not done.done():
                    database.connection.interrupt()
                    wait([done], 0.1)

    asks = args.query is None and sys.stdin.isatty()
    if text := "" if asks else (sys.stdin.read() if args.query is None else args.query).strip():
        run(text)
        return 0
    for name in VIEWS:
        print(f"{name}: {', '.join(row[0] for row in database.rows(f'DESCRIBE {name}'))}")
    for text in _typed() if asks else ():
        try:
            run(text)
        except InputError as error:
            say(str(error), sys.stderr)
        except KeyboardInterrupt:
            say("Interrupted.", sys.stderr)
    return 0


def _typed() -> Iterator[str]:
    from ..report.answers import is_ended

    with suppress(ImportError):
        import readline  # noqa: F401  # pyright: ignore[reportUnusedImport]

    print("End a query with a semicolon. Ctrl-D leaves.")
    text = ""
    with suppress(EOFError):
        while True:
            text += input("...> " if text.strip() else "sql> ") + "\n"
            if is_ended(text):
                yield text
                text = ""
