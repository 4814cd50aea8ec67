"""The batch job without Beam: from a log straight to the results that its records would give."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, cast

import numpy as np
import pyarrow as pa

from ..alignment.aligner import Aligner
from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..cases.batch import AlignedCases
from ..cases.ending import Ending
from ..cases.grouping import grouped, latest_time
from ..cases.records import Rules
from ..cases.variants import Variants, search
from ..formats.logs.log_set import LogSet, Source, frame_source
from ..formats.logs.options import LogOptions
from ..formats.models import reader as models
from ..formats.models.pm4py_nets import pm4py_module
from ..results.case import Model
from ..results.columns import ResultColumns
from ..results.reader import distinct_rows
from ..schemas.event import from_micros
from ..schemas.event_columns import concatenated
from ..schemas.records import RejectedRecord
from ..schemas.trace import NO_TIME
from ..services.log_files import find_logs
from .model import open_model

_log = logging.getLogger(__name__)


def model_of(source: Any, silent: Sequence[str], process: str | None) -> models.Model:
    if isinstance(source, str | os.PathLike | PetriNet):
        path: Any = source  # pyright: ignore[reportUnknownVariableType]
        return open_model(path, silent, process)
    if _is_pm4py(source, "ProcessTree", "BPMN"):
        source = pm4py_module("convert").convert_to_petri_net(source)
    return models.load_model(source, silent=silent, process=process)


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


def aligned(logs: LogSet, aligner: Aligner, model: Model, ending: Ending) -> ResultColumns:
    for warning in logs.warnings:
        _log.warning(warning)
    tables: list[pa.Table] = []
    rejected: list[RejectedRecord] = []
    for found in chain.from_iterable(map(logs.columns, logs.sources)):
        if isinstance(found, dict):
            rejected.append(found)
        else:
            tables.append(found)
    events, counts = concatenated(tables), Counter[str]()
    del tables
    latest = latest_time(events)
    cases = grouped(events, ending, rejected, counts)
    del events
    if again := counts["ids_used_again"]:
        _log.warning(f"case ids used again: {again:,}, each as a new case. See `retention`.")
    if rejected:
        first = rejected[0]
        _log.warning(
            f"rejected rows: {len(rejected):,}, such as {first['source']}:{first['offset']}: "
            f"{first['reason']}. The result's `rejected` has them all."
        )
    variants = Variants(lambda tasks: (search(aligner, task) for task in tasks), aligner)
    rules = Rules(model.name, aligner.method, full_moves=False, ending=ending)
    results = AlignedCases(cases, variants, rules, latest)
    for kind, fitting in {
        "deviating cases that would fit": results.fit_if_reordered,
        "open or unfinished cases that would fit so far": results.fit_so_far_if_reordered,
    }.items():
        if fitting.any():
            _log.warning(
                f"{kind} with their events of equal time in another order: {fitting.sum():,}. "
                "If the order of those rows is chance, give ties='any'."
            )
    return ResultColumns(
        alignments=results.alignments(),
        cases=results.cases(with_open=True),
        rejected=distinct_rows(rejected),
        models=[model],
        priced_by=np.zeros(len(cases), np.int64),
        latest=None if latest == NO_TIME else from_micros(latest),
    )
