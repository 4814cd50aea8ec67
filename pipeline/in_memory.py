"""The batch job without Beam: from a log straight to the results that its records would give."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, cast

import numpy as np
import pyarrow as pa

from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..cases.batch import AlignedCases
from ..cases.choice import NO_ENTRY
from ..cases.grouping import Cases, latest_time
from ..cases.models import JobModel, JobModels
from ..cases.sorting import by_model
from ..cases.variants import Variants, search
from ..formats.logs.log_set import LogSet, Source, frame_source
from ..formats.logs.options import LogOptions
from ..formats.models.pm4py_nets import pm4py_module
from ..formats.models.reader import load_model
from ..formats.models.several import ModelSet
from ..results.case import Model
from ..results.columns import ResultColumns
from ..results.rule_book import RuleBook
from ..schemas.event_columns import concatenated
from ..schemas.metrics import FILTERED
from ..schemas.record_columns import joined
from ..schemas.records import KEYS, Record, RejectedRecord
from ..services.log_files import find_logs
from .model import open_models

_log = logging.getLogger(__name__)


def models_of(
    source: Any, silent: Sequence[str], process: str | None, options: LogOptions
) -> ModelSet:
    if isinstance(source, str | os.PathLike | PetriNet):
        path: Any = source  # pyright: ignore[reportUnknownVariableType]
        return open_models(path, silent, process, options)
    if _is_pm4py(source, "ProcessTree", "BPMN"):
        source = pm4py_module("convert").convert_to_petri_net(source)
    return ModelSet.single(load_model(source, silent=silent, process=process), "the model")


def logs_of(source: object, options: LogOptions) -> LogSet:
    given = cast(Sequence[object], source) if type(source) in (list, tuple) else [source]
    if not given:
        raise InputError("log is an empty list. Give a DataFrame, an EventLog or a path.")
    paths = [os.fsdecode(cast(str, one)) for one in given if isinstance(one, str | os.PathLike)]
    if len(paths) == len(given):
        sources = find_logs(paths)
    else:
        sources = [source for rank, one in enumerate(given) for source in _sources(one, rank)]
    return LogSet(sources, options, holds_all=True)


def _sources(one: object, rank: int) -> list[Source]:
    if isinstance(one, str | os.PathLike):
        return [replace(file, rank=rank) for file in find_logs([os.fsdecode(cast(str, one))])]
    if _is_pm4py(one, "EventLog", "EventStream"):
        one = pm4py_module("convert").convert_to_dataframe(one)
    return [frame_source(one, rank)]


def _is_pm4py(value: object, *names: str) -> bool:
    """By name, since importing pm4py takes seconds."""
    kinds = type(value).__mro__
    return any(kind.__module__.startswith("pm4py.") and kind.__name__ in names for kind in kinds)


def aligned(
    logs: LogSet, models: JobModels, named: Mapping[str, Model], book: RuleBook
) -> ResultColumns:
    """`named` has the models by their fingerprints."""
    for warning in logs.warnings:
        _log.warning(warning)
    tables: list[pa.Table] = []
    rejected: list[RejectedRecord] = []
    filtered = Counter[str]()
    for found in chain.from_iterable(logs.columns(source, filtered) for source in logs.sources):
        if isinstance(found, dict):
            rejected.append(found)
        else:
            tables.append(found)
    events, counts = concatenated(tables), Counter[str]()
    del tables
    latest = latest_time(events)
    groups = by_model(events, models, rejected, counts)
    del events
    if again := counts["ids_used_again"]:
        _log.warning(f"case ids used again: {again:,}, each as a new case. See `retention`.")
    if rejected:
        first = rejected[0]
        _log.warning(
            f"rejected rows: {len(rejected):,}, such as {first['source']}:{first['offset']}: "
            f"{first['reason']}. The result's `rejected` has them all."
        )
    if left_out := filtered[NO_ENTRY] + counts[FILTERED + NO_ENTRY]:
        _log.warning(f"rows that fit no entry among the models, and are left out: {left_out:,}.")
    parts = [_results(models, model, cases, latest) for model, cases in groups]
    for kind, fitting in {
        "deviating cases that would fit": [part.fit_if_reordered for part in parts],
        "open or unfinished cases that would fit so far": [
            p.fit_so_far_if_reordered for p in parts
        ],
    }.items():
        if count := sum(int(each.sum()) for each in fitting):
            _log.warning(
                f"{kind} with their events of equal time in another order: {count:,}. "
                "If the order of those rows is chance, give ties='any'."
            )
    if not parts:
        raise InputError("no case of the log has an event and a model. See `alignstream check`.")
    used = {named[model.terms.model]: None for model, _ in groups}
    places = [list(used).index(named[model.terms.model]) for model, _ in groups]
    results = ResultColumns(
        alignments=joined([part.alignments() for part in parts]),
        cases=joined([part.cases(with_open=True) for part in parts]),
        rejected=_distinct(rejected),
        models=list(used),
        priced_by=np.repeat(places, [len(cases) for _, cases in groups]),
        violations=[record for part in parts for record in part.violations()],
        book=book,
    )
    return results.sorted() if parts[1:] else results


def _results(models: JobModels, model: JobModel, cases: Cases, latest: int) -> AlignedCases:
    aligner = models.checked.get(model) or model.aligner()
    variants = Variants(lambda tasks: (search(aligner, task) for task in tasks), aligner)
    return AlignedCases(cases, variants, model.terms, latest)


def _distinct(rejected: Sequence[Record]) -> list[Record]:
    """Each rejected row once, in the order of the input."""
    rows = {tuple(row[name] for name in KEYS["rejected"]): row for row in rejected}
    return sorted(rows.values(), key=lambda row: (row["source"], row["offset"] or 0))
