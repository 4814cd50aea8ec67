"""Results in a program or a notebook: from a log in memory, or from a run's output folder."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import fingerprint
from ..alignment.search import DEFAULT_MAX_STATES
from ..alignment.ties import Ties
from ..cases.ending import DEFAULT_RETENTION, Ending
from ..cases.models import JobModels
from ..formats.logs.options import LogOptions
from ..results.case import Model
from ..results.period import Bound, Period
from ..results.reader import Results, no_collection
from ..results.rule_book import RuleBook

if TYPE_CHECKING:
    from pandas import DataFrame  # pyright: ignore[reportMissingTypeStubs]

    from ..results.columns import ResultColumns

_log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Report:
    """The page that `alignstream report` writes. A notebook shows it as a cell's result."""

    html: str

    def _repr_html_(self) -> str:
        # In a frame of its own, so that the page and the notebook cannot restyle each other.
        return (
            '<iframe title="Conformance report" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 760px; border: 0" srcdoc="{escape(self.html)}"></iframe>'
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Frames:
    """What `align` and `load_results` give. Attributes are columns of `alignments` and `cases`."""

    alignments: "DataFrame"
    """A row per event: its alignment record with the highest revision."""
    cases: "DataFrame"
    """A row per case. An open one has its prefix-alignment, and no `closed_by` or `fitness`."""
    moves: "DataFrame"
    """A row per move in `cases.moves`, with its cost, and the position of its event if any."""
    rejected: "DataFrame"
    """A row per rejected row."""
    violations: "DataFrame"
    """A row per violation of a rule. Those that were withdrawn are left out."""
    _columns: "ResultColumns" = field(repr=False)

    @cached_property
    def due(self) -> "DataFrame":
        """A row per deadline that an open case has yet to meet, soonest first."""
        from ..results.frames import waits_frame

        if not self._columns.book.pages:
            return waits_frame([])
        still_open = "SELECT key, number AS rank FROM known WHERE NOT holds"
        return waits_frame([case for _, case in self._columns.as_results().each(still_open)])

    def report(self, path: str | os.PathLike[str] | None = None) -> Report:
        """The report of these results. Changes to the DataFrames do not alter it.

        Args:
            path: An .html file to write it to as well.
        """
        from ..report.content import content
        from ..report.html import page, write_page

        html = page(content(self._columns.as_results()))
        if path is not None:
            write_page(html, os.fspath(path), "path")
        return Report(html.decode())


def load_results(
    folder: str | os.PathLike[str], *, since: Bound = None, until: Bound = None
) -> Frames:
    """Load the output of a run, in any format, with revisions and repeats resolved.

    Args:
        folder: The `--out` folder of a run. The job may still be running.
        since: Only the cases whose last event is at or after this: a date, a time (in UTC, unless
            it has a zone), or how long ago. Each may be text, such as "2026-03-01" or "7d".
        until: Only the cases whose last event is before this.

    Returns:
        The DataFrames `alignments`, `cases`, `moves`, `rejected`, `violations` and `due`, as
        attributes.

    Raises:
        InputError: It is no output folder, or a file in it is damaged.
    """
    from ..results.columns import ResultColumns

    with no_collection():
        return _frames(ResultColumns.of(Results(folder, Period.of(since, until))))


def align(
    model: Any,
    log: Any,
    *,
    attributes: Sequence[str] = (),
    costs: Costs | None = None,
    log_options: LogOptions | None = None,
    end_activities: Sequence[str] = (),
    keep_open: bool | Literal["running"] = False,
    timeout: timedelta | None = None,
    retention: timedelta = DEFAULT_RETENTION,
    silent: Sequence[str] = (),
    process: str | None = None,
    max_states: int = DEFAULT_MAX_STATES,
    ties: Ties | None = None,
    rules: str | os.PathLike[str] | None = None,
) -> Frames:
    """Align a log with a model in this process, with the results of `alignstream run`.

    Warnings about the log go to the logger `alignstream`.

    Args:
        model: The path of a PNML, BPMN or PTML file, of a folder of BPMN files or of a list of
            models in TOML; a `PetriNet`; or from pm4py a `(net, initial, final)`, a process tree
            or a BPMN graph.
        log: A DataFrame with its rows in any order, a pm4py `EventLog`, a path or glob, or a list
            of those.
        attributes: The columns to carry into the results, or "all".
        costs: The costs of moves. The default is the standard costs.
        log_options: How to read the log, such as which column has the case id. What they leave
            out is detected.
        end_activities: The activities that end a case.
        keep_open: True leaves a case open unless `end_activities` or `timeout` ends it. "running"
            is `run --keep-open`: with neither of those, it also closes a case if finishing is free.
        timeout: A case ends after this much time without an event.
        retention: An event that comes later than this after its case has ended starts a new case.
        silent: Transitions to make silent: ids, or shell-style patterns for whole labels.
        process: Which process to take from a BPMN file that has several.
        max_states: The budget of one case's search. Past it, results are marked as not exact.
        ties: How to order the events of a case that have the same time and no order column to
            separate them: as "listed" in the rows, or in "any" order that costs least. The
            default is "any" for a BPMN engine's history, and otherwise "listed".
        rules: The path of a TOML file of deadlines, four-eyes rules and accepted deviations.

    Returns:
        What `load_results` does. Its `report()` shows the report.

    Raises:
        InputError: The model or the log cannot be read.
    """
    from . import in_memory
    from .model import about_rule_activities, options_for, with_rules_file

    costs = Costs() if costs is None else costs
    options = LogOptions() if log_options is None else log_options
    if not isinstance(options, LogOptions):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f"log_options is {options!r}. Write, say, LogOptions(case_column='id').")
    if wanted := _names(attributes):
        options = replace(options, attributes=wanted)
    opened = in_memory.models_of(model, _names(silent), process, options)
    opened = with_rules_file(opened, rules, options)
    if isinstance(keep_open, str) and keep_open != "running":
        raise InputError(f"keep_open is {keep_open!r}. Use False, True or 'running'.")
    keeping = bool(keep_open), keep_open == "running"
    ending = Ending.of(end_activities, timeout, retention, *keeping)
    models = JobModels(
        opened.choice,
        opened.nets(),
        costs,
        ending,
        max_states=max_states,
        ties=ties,
        names=opened.files,
    )
    named = (
        Model(fingerprint(net, own), net, own, drawn) for net, own, drawn in opened.drawn(costs)
    )
    if retention != DEFAULT_RETENTION and not (end_activities or timeout):
        _log.warning("retention has no effect without end_activities or a timeout.")
    with no_collection():
        logs = in_memory.logs_of(log, options_for(opened, options))
        for warning in about_rule_activities(opened, logs.seen, saw_all=logs.saw_all):
            _log.warning(warning)
        book = RuleBook.of(opened, costs, ending.end_activities)
        return _frames(in_memory.aligned(logs, models, {each.name: each for each in named}, book))


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _frames(columns: "ResultColumns") -> Frames:
    from ..results.frames import frames_of

    return Frames(**frames_of(columns), _columns=columns)
