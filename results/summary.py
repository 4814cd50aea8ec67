"""The totals of a run that has ended, from its metrics and its output folder."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

from ..alignment.moves import Move
from ..schemas.metrics import (
    CLOSED_IN,
    COLUMNS,
    FILTERED,
    INFERRED,
    NOT_COMPLETED,
    named,
    violations_in,
)
from ..schemas.records import (
    CANCELLED,
    KEYS,
    REOPENED,
    Record,
    is_undecided,
    merely_stops,
    proved_cost,
)
from ..schemas.violations import WITHDRAWN
from .case import AlignedEvent, Case, Key, Model, Standing, key_of
from .deviations import Deviation, findings
from .reader import Results
from .revisions import latest, supersedes

_MOVE: Callable[[Record], Any] = itemgetter("kind", "activity", "transition")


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


class _Closed(NamedTuple):
    revision: int
    events: int
    cost: int
    cost_at_least: int | None
    exact: bool
    stops_early: bool
    fits_if_reordered: bool
    deviations: frozenset[Deviation]
    closed_by: str
    migrated: bool
    process: str | None


def summarise(
    counts: Counter[str],
    folder: str | None,
    columns: Sequence[str] = (),
    *,
    continued: bool = False,
    recount: bool = False,
    is_one_batch: bool = False,
    is_batch: bool = False,
    has_rules: bool = False,
) -> Summary:
    """`counts` are the job's metrics. With `recount`, they may not cover all of the folder.

    A folder that `is_one_batch` has each case once, so none need be held in memory.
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
    results = Results(folder)
    if not is_one_batch and (has_rules or results.folder.files["violations"]):
        summary = _with_violations(summary, results)
    if is_one_batch and summary.events:
        cases = results.folder.read("cases", _closed_of(results), may_omit_conforming=True)
        found = _with_cases(summary, (case for _, case in cases))
        processes = {
            name: (closed, found.processes.get(name, (0, 0))[1])
            for name, closed in sorted(named(counts, CLOSED_IN).items())
        }
        found = replace(found, processes=processes, cancelled_cases=summary.cancelled_cases)
        return _with_rejected(found, results)
    closed = _closed_cases(results)
    events, still_open = summary.events, summary.open_cases
    # A local stream's counters go on from its checkpoint, but know nothing of what it was added to.
    recount = recount or sum(case.events for case in closed.values()) > events
    if recount or (counts["reopened"] and still_open):
        lengths = {key: case.events for key, case in closed.items()}
        for key, position in results.folder.read("alignments", _position):
            if position > lengths.get(key, 0):
                # A case that has gone on since it closed is open, whatever its case record says.
                lengths[key] = position
                closed.pop(key, None)
        # A savepoint may hold records that the counters know of and the folder does not.
        if continued or sum(lengths.values()) >= events:
            events, still_open = sum(lengths.values()), len(lengths) - len(closed)
    summary = replace(
        summary,
        events=events,
        open_cases=still_open,
        continued=continued or events > summary.events,
        closed_cases=len(closed),
    )
    return _with_rejected(_with_cases(summary, closed.values()), results)


def _with_cases(summary: Summary, cases: Iterable[_Closed]) -> Summary:
    """The cases must include all that are inexact or cost something."""
    counts, deviations = Counter[str](), Counter[tuple[str, str]]()
    processes: dict[str, tuple[int, int]] = {}
    for case in cases:
        counts["undecided"] += is_undecided(case.cost, case.cost_at_least)
        counts["inexact"] += not (case.exact or case.migrated)
        counts["cancelled"] += case.closed_by == CANCELLED
        counts["migrated"] += case.migrated
        proved = proved_cost(case.cost, case.cost_at_least)
        if case.process is not None:
            closed, deviating = processes.get(case.process, (0, 0))
            processes[case.process] = closed + 1, deviating + (proved > 0)
        if proved:
            counts["deviating"] += 1
            counts["early"] += case.stops_early
            counts["reordered"] += case.fits_if_reordered
            deviations.update(case.deviations if proved == case.cost else ())
    return replace(
        summary,
        deviating_cases=counts["deviating"],
        undecided_cases=counts["undecided"],
        inexact=counts["inexact"],
        stopped_early=counts["early"],
        fit_if_reordered=counts["reordered"],
        deviations=dict(deviations),
        cancelled_cases=counts["cancelled"],
        migrated_cases=counts["migrated"],
        processes=dict(sorted(processes.items())),
    )


def _with_violations(summary: Summary, results: Results) -> Summary:
    current = latest(results.verdicts()).items()
    standing = [(key, found) for (key, _, _), (found, _) in current if found.status != WITHDRAWN]
    counts = Counter((found.rule, found.status) for _, found in standing)
    cases = len({key for key, _ in standing})
    return replace(summary, violations=dict(sorted(counts.items())), violating_cases=cases)


def _with_rejected(summary: Summary, results: Results) -> Summary:
    rejected = results.folder.read("rejected", lambda row: row)
    first = next(rejected, None)
    rows = chain([first] if first else [], rejected)
    # A replay writes a row again.
    places = {hash(tuple(row[name] for name in KEYS["rejected"])) for row in rows}
    return replace(summary, rejected=len(places), first_rejected=first)


def _position(record: Record) -> tuple[Any, int]:
    return key_of(record), record["position"]


def _closed_of(results: Results) -> Callable[[Record], tuple[Any, _Closed]]:
    as_move = cache(Move._make)

    @lru_cache(maxsize=20_000)
    def found(model: Model, events: int, moves: tuple[Any, ...]) -> frozenset[Deviation]:
        standing = Standing(events, tuple(map(as_move, moves)), model)
        return frozenset(finding.deviation for finding in findings(standing))

    def closed(case: Record) -> tuple[Any, _Closed]:
        model = results.model(case["model"])
        moves = (m for m in case["moves"] if m["activity"] is not None or model.costs.silent)
        deviations = found(model, case["events"], tuple(map(_MOVE, moves)) if case["cost"] else ())
        early = merely_stops(case["closed_by"], case["prefix_cost"], case["cost"])
        figures = case["revision"], case["events"], case["cost"], case["cost_at_least"]
        fits = bool(case["fits_if_reordered"])
        more = case["closed_by"], bool(case["migrated"]), case["process"]
        return key_of(case), _Closed(*figures, case["exact"], early, fits, deviations, *more)

    return closed


def _closed_cases(results: Results) -> dict[Any, _Closed]:
    """Only a few numbers are held per case, since the folder may have millions."""
    cases = latest(results.folder.read("cases", _closed_of(results)))
    cases = {key: case for key, case in cases.items() if case.closed_by != REOPENED}
    if old := {key for key, case in cases.items() if not case.exact and case.cost_at_least is None}:
        for case in _with_steps(results, old):
            cases[case.key] = cases[case.key]._replace(cost_at_least=case.proved_cost)
    return cases


def _with_steps(results: Results, keys: set[Key]) -> list[Case]:
    """These closed cases in full. Those of a release up to 0.2.0 get their bound from the steps."""
    steps: defaultdict[Key, dict[int, AlignedEvent]] = defaultdict(dict)
    closings = latest(pair for pair in results.closings() if pair[0] in keys)
    for key, step in results.steps():
        is_wanted = key in closings and step.position <= closings[key].events
        if is_wanted and supersedes(step, steps[key].get(step.position)):
            steps[key][step.position] = step
    return [Case(key, steps[key], closing) for key, closing in closings.items()]
