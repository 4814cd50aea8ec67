"""An output folder's alignments in the shape that pm4py gives its own."""

import logging
import os
from collections.abc import Iterable
from functools import cache
from typing import Any

from ..alignment.errors import InputError
from ..alignment.moves import Move
from ..alignment.space import StateSpace
from .case import Case, Model
from .reader import Results

_log = logging.getLogger(__name__)

_SKIP = ">>"
_CASE_COLUMN = "case:concept:name"


def to_pm4py(
    folder: str | os.PathLike[str], log: Any = None, *, ret_tuple_as_trans_desc: bool = False
) -> list[dict[str, Any]]:
    """A run's alignments as pm4py's visualisers and evaluators take them, one per case.

    Costs are the run's own, not pm4py's 10,000 per deviation. An open case has its
    prefix-alignment, and `closed` is False. Where `cost_at_least` is not None, `cost` is an upper
    bound. An item whose `undecided` is True may fit the model, whatever its alignment says.

    Args:
        folder: The `--out` folder of a run.
        log: The log that sets the order of the result, since pm4py pairs alignments with traces by
            order: an EventLog, a DataFrame with pm4py's column names, or the case ids. Without it,
            every case is returned, sorted by id.
        ret_tuple_as_trans_desc: Name the transitions too, as pm4py's option of this name does.
    """
    cases = Results(folder).cases()
    if log is not None:
        latest = {case.case_id: case for case in cases}
        if twin := next((c for c in cases if c.process != latest[c.case_id].process), None):
            raise InputError(
                f"several processes have a case {twin.case_id!r}, so the log cannot set the order. "
                "Leave it out, and choose the items by their `process`."
            )
        try:
            cases = [latest[case_id] for case_id in _case_ids(log)]
        except KeyError as error:
            raise InputError(
                f"the log has a case {error}, and {os.fspath(folder)} has none. "
                "Give the log that was run, or a part of it."
            ) from None
    if undecided := sum(case.undecided for case in cases):
        _log.warning(
            f"undecided cases: {undecided:,}. They may fit the model, but pm4py takes them as "
            "deviating. Leave out the items whose `undecided` is True, or raise --max-states."
        )
    cheapest_run = cache(_cheapest_run)
    return [_aligned(case, cheapest_run(case.model), ret_tuple_as_trans_desc) for case in cases]


def _case_ids(log: Any) -> list[str]:
    if hasattr(log, "columns"):
        if _CASE_COLUMN not in log.columns:
            raise InputError(
                f"the log has no column {_CASE_COLUMN!r}. Pass it through pm4py.format_dataframe."
            )
        return list(dict.fromkeys(map(str, log[_CASE_COLUMN])))
    if isinstance(log, str | bytes) or not isinstance(log, Iterable):
        raise InputError(f"log is {log!r}. Give an EventLog, a DataFrame or a list of case ids.")
    traces: Any = log  # pyright: ignore[reportUnknownVariableType]
    return [str(t.attributes["concept:name"] if hasattr(t, "attributes") else t) for t in traces]


def _cheapest_run(model: Model) -> int:
    if model.net is None:
        raise InputError(f"the folder lacks models/{model.name}.json. Copy it from the run.")
    return StateSpace(model.net, model.costs).cheapest_run


def _aligned(case: Case, cheapest_run: int, named: bool) -> dict[str, Any]:
    moves = case.alignment.moves
    trace = [move.activity or "" for move in moves if move.kind in ("sync", "log")]
    worst = max(cheapest_run + sum(map(case.model.costs.of_log_move, trace)), case.cost)
    pairs: list[object] = []
    events, listed = 0, case.listed_positions(case.alignment)
    for move in moves:
        labels = _labels(move)
        is_event = move.kind in ("sync", "log")
        event = f"t_{move.activity}_{listed[events] - 1}" if is_event else _SKIP
        names = (event, move.transition or _SKIP)
        pairs.append((names, labels) if named else labels)
        events += is_event
    return {
        "alignment": pairs,
        "cost": case.cost,
        "fitness": case.closing.fitness if case.closing else 1 - case.cost / (worst or 1),
        "bwc": worst,
        "case_id": case.case_id,
        "closed": case.closing is not None,
        "cost_at_least": case.cost_at_least,
        "undecided": case.undecided,
        "process": case.process,
    }


def _labels(move: Move) -> tuple[str | None, str | None]:
    match move.kind:
        case "sync":
            return move.activity, move.activity
        case "log":
            return move.activity, _SKIP
        case "model":
            return _SKIP, move.activity
        case "silent":
            return _SKIP, None
