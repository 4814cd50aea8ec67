"""The totals of a run that has ended, from its metrics and its output folder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..schemas.metrics import COLUMNS, FILTERED, INFERRED, NOT_COMPLETED, named, violations_in
from ..schemas.records import ALL_TABLES, CANCELLED, Record
from ..services import storage
from .database import Database
from .folder import ResultsFolder
from .reader import Results

_MOST_FILES, _MOST_RECORDS = 5000, 500_000
_RECORD_BYTES = {"jsonl": 600, "csv": 300}


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a run did.

    With an output folder, events, cases and rejected rows are those in it, earlier runs' included.
    `repeats`, `filtered` and `rows` come from the job's counters, and so may cover less.
    """

    events: int
    """Events that were aligned."""
    closed_cases: int
    open_cases: int
    deviating_cases: int
    """Closed cases whose cost is proved to be above 0."""
    inexact: int
    """Results for which the search ran out of its budget, or a tie was too large."""
    repeats: int
    """Events that were left out because their case already had them."""
    rejected: int
    """Rows that could not be used."""
    filtered: dict[str, int] = field(default_factory=dict[str, int])
    """Rows that were left out on purpose, by the reason."""
    rows: int = 0
    """Rows that this job read: its events, repeats, filtered rows and rejected rows."""
    columns: tuple[str, ...] = ()
    """Which columns the logs or messages were read by."""
    stopped_early: int = 0
    """Deviating cases that follow the model up to the end of the input, and may be running."""
    ids_used_again: int = 0
    """Cases whose id is that of an earlier case, which had closed more than the retention before.
    A stream counts only those of which it still held the earlier one."""
    first_rejected: Record | None = None
    deviations: dict[tuple[str, str], int] = field(default_factory=dict[tuple[str, str], int])
    """For each (kind, activity), the closed cases that have it. Needs an output folder."""
    continued: bool = False
    """Whether the job went on from a savepoint or added to a folder. Its counters then cover only
    this run, and without a folder so do all the figures, and `open_cases` is not known."""
    undecided_cases: int = 0
    """Closed cases whose search ran out of budget before it could tell whether they deviate."""
    fit_if_reordered: int = 0
    """Deviating cases that would fit with their events of equal time in another order."""
    fit_so_far_if_reordered: int = 0
    """Other cases that deviate, and would fit so far in such an order: those that this job closed
    at the end of its input, and those that a batch left open."""
    cancelled_cases: int = 0
    """Closed cases whose instance was cancelled in its engine."""
    migrated_cases: int = 0
    """Closed cases whose instance was moved to another version. They count as undecided, unless
    they fit all the same or deviated before the move."""
    processes: dict[str, tuple[int, int]] = field(default_factory=dict[str, tuple[int, int]])
    """With several models, each process's closed and deviating cases. Needs an output folder."""
    violations: dict[tuple[str, str], int] = field(default_factory=dict[tuple[str, str], int])
    """For each (rule, status), those that stand. A stream without a folder counts its records."""
    violating_cases: int | None = None
    """Cases that break a rule. None for a job that has no such rules, or does not know."""
    failing_cases: int | None = None
    """In a batch, those of its own cases that deviate or break a rule, open ones included."""
    opened_cases: int = 0
    """The cases that this job has opened."""
    in_folder: bool = False
    """Whether the figures are those of an output folder. A stream leaves a large one unread."""


def summarise(
    counts: Counter[str],
    folder: str | None,
    columns: Sequence[str] = (),
    *,
    continued: bool = False,
    may_lag: bool = False,
    is_one_batch: bool = False,
    is_batch: bool = False,
    has_rules: bool = False,
) -> Summary:
    """`counts` are the job's metrics.

    A folder that `is_one_batch` has each case once, so its events need not be read. One that
    `may_lag` lacks the records that wait in a savepoint, which the counters know of.
    """
    filtered = dict(Counter(named(counts, FILTERED)) - Counter({NOT_COMPLETED: counts[INFERRED]}))
    summary = Summary(
        events=counts["events"],
        closed_cases=counts["closed"],
        open_cases=max(counts["opened"] + counts["reopened"] - counts["closed"], 0),
        deviating_cases=counts["deviating_cases"],
        inexact=counts["inexact"],
        repeats=counts["repeats"],
        rejected=counts["rejected"],
        filtered=filtered,
        rows=counts["events"] + counts["repeats"] + counts["rejected"] + sum(filtered.values()),
        columns=tuple(dict.fromkeys([*columns, *named(counts, COLUMNS)])),
        stopped_early=counts["stopped_early"],
        ids_used_again=counts["ids_used_again"],
        continued=continued,
        undecided_cases=counts["undecided"],
        fit_if_reordered=counts["fit_if_reordered"],
        fit_so_far_if_reordered=counts["fit_so_far_if_reordered"],
        cancelled_cases=counts["cancelled"],
        migrated_cases=counts["migrated"],
        violations=dict(sorted(violations_in(counts).items())),
        violating_cases=counts["violating_cases"] if is_batch and has_rules else None,
        failing_cases=counts["failing_cases"] if is_batch else None,
        opened_cases=counts["opened"],
    )
    if folder is None:
        return summary
    results = Results(folder, tables=("cases", "rejected") if is_one_batch else ALL_TABLES)
    database, first = results.with_facts(), next(iter(results.rejected(1)), None)
    rejected = database.value("SELECT count(*) FROM refusals")
    summary = replace(summary, in_folder=True, rejected=rejected, first_rejected=first)
    summary = _with_closed_cases(summary, database)
    if is_one_batch:
        return summary
    if has_rules or database.rows("FROM verdicts LIMIT 1"):
        summary = _with_violations(summary, database)
    ((events, still_open),) = database.rows(
        "SELECT coalesce(sum(events), 0), count(*) FILTER (NOT closed) FROM facts"
    )
    if continued or not may_lag or events >= summary.events:
        # A local stream's counters go on from its checkpoint, and lack what it was added to.
        continued = continued or events > summary.events
        summary = replace(summary, events=events, open_cases=still_open, continued=continued)
    return summary


def is_large(path: str) -> bool:
    """Whether reading the folder would hold up a stream's stop for more than a few seconds."""
    folder = ResultsFolder(path, may_be_empty=True)
    if sum(map(len, folder.files.values())) > _MOST_FILES:
        return True
    records = sum(file.rows for file in folder.delta.get("alignments", ()))
    for name, size, _ in storage.list_files(folder.join("alignments")):
        if "/" not in name:
            records += size // _RECORD_BYTES.get(name.rpartition(".")[2], 12)
    return records > _MOST_RECORDS


def _with_closed_cases(summary: Summary, database: Database) -> Summary:
    closed = "(FROM facts WHERE closed)"
    (counts,) = database.dicts(f"""
        SELECT count(*) AS closed_cases,
            count(*) FILTER (proved > 0) AS deviating_cases,
            count(*) FILTER (undecided) AS undecided_cases,
            count(*) FILTER (NOT exact AND NOT migrated) AS inexact,
            count(*) FILTER (stops_early) AS stopped_early,
            count(*) FILTER (proved > 0 AND fits_if_reordered) AS fit_if_reordered,
            count(*) FILTER (closed_by = '{CANCELLED}') AS cancelled_cases,
            count(*) FILTER (migrated) AS migrated_cases
        FROM {closed}""")
    deviations = database.rows(f"""
        SELECT kind, activity, count(*) FROM {closed}
        JOIN (SELECT DISTINCT shape, kind, activity FROM findings) USING (shape) GROUP BY ALL""")
    processes = database.rows(f"""
        SELECT process, count(*), count(*) FILTER (proved > 0) FROM {closed}
        WHERE process IS NOT NULL GROUP BY ALL ORDER BY ALL""")
    return replace(
        summary,
        **counts,
        deviations={(kind, activity): cases for kind, activity, cases in sorted(deviations)},
        processes={name: (cases, deviating) for name, cases, deviating in processes},
    )


def _with_violations(summary: Summary, database: Database) -> Summary:
    counts = database.rows("SELECT rule, status, count(*) FROM broken GROUP BY ALL ORDER BY ALL")
    return replace(
        summary,
        violations={(rule, status): count for rule, status, count in counts},
        violating_cases=database.value("SELECT count(DISTINCT key) FROM broken"),
    )
