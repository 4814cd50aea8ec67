"""What the report says, as the JSON that its scripts draw. Every total counts every case."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from ..alignment.costs import Costs
from ..alignment.moves import Move
from ..results.case import Case, Model
from ..results.deviations import Deviation
from ..results.reader import Results
from ..transforms.storage import is_local
from .listing import listing
from .trend import seconds, shares, trend

MAX_DEVIATIONS = 1000
"""Kinds of deviation that are named. There are more only if the log is not the model's."""

_REJECTED_SHOWN = 20


def content(results: Results) -> dict[str, Any]:
    cases = results.cases()
    affected: defaultdict[Deviation, list[Case]] = defaultdict(list)
    times: Counter[Deviation] = Counter()
    by_model: defaultdict[Model, list[set[Move]]] = defaultdict(list)
    for case in cases:
        _, moves, model = case.alignment
        costly = [move for move, cost in model.priced(moves) if cost] if case.cost else []
        by_model[model].append(set(costly))
        found = Counter(map(Deviation.of, costly))
        times.update(found)
        for deviation in found:
            affected[deviation].append(case)
    ranked = sorted(affected, key=lambda d: (-len(affected[d]), -times[d], d))[:MAX_DEVIATIONS]
    models = _newest_first(cases) or list(results.models.values())
    rejected = results.rejected()
    return {
        "name": _name(results.folder.path),
        "written": seconds(datetime.now(UTC)),
        "totals": {
            **_totals(cases),
            "deviations": times.total(),
            "kinds": len(affected),
            "rejected": len(rejected),
        },
        "trend": trend(cases),
        "deviations": [
            {"kind": d.kind, "activity": d.activity, "cases": len(affected[d]), "times": times[d]}
            for d in ranked
        ],
        "models": [_model(model, by_model[model], set(ranked)) for model in models],
        "rejected": [
            # Not the row's text: it may hold columns that the report's readers should not see.
            {"source": row["source"], "offset": row["offset"], "reason": row["reason"][:500]}
            for row in rejected[:_REJECTED_SHOWN]
        ],
        **listing(cases, [affected[deviation] for deviation in ranked], models),
    }


def _name(path: str) -> str:
    name = os.path.basename(os.path.abspath(path) if is_local(path) else path.rstrip("/"))
    return name.encode(errors="replace").decode()


def _totals(cases: Sequence[Case]) -> dict[str, Any]:
    closed = [case for case in cases if case.closing]
    times = [seconds(time) for case in cases for time in (case.first_at, case.last_at) if time]
    return {
        **shares(cases),
        "closed": len(closed),
        "closedConforming": sum(not case.cost for case in closed),
        "events": sum(case.events for case in cases),
        "cost": sum(case.cost for case in cases),
        "inexact": sum(not case.exact for case in cases),
        "partial": sum(min(len(c.steps), c.alignment.events) < c.events for c in cases),
        "first": min(times, default=None),
        "last": max(times, default=None),
    }


def _newest_first(cases: Sequence[Case]) -> list[Model]:
    """The models in use, by their cases' middle time, which no stray date can move."""
    times: defaultdict[Model, list[int]] = defaultdict(list)
    for case in cases:
        times[case.alignment.model].append(seconds(case.last_at) if case.last_at else 0)
    return sorted(times, key=lambda m: (-sorted(times[m])[len(times[m]) // 2], m.name))


def _model(model: Model, costly: list[set[Move]], named: set[Deviation]) -> dict[str, Any]:
    """The net, and in how many cases each transition was skipped or each activity unexpected."""
    heat = Counter(move for moves in costly for move in moves)
    return {
        "name": model.name,
        "net": asdict(model.net) if model.net else None,
        "standardCosts": model.costs == Costs(free_start=model.costs.free_start),
        "freeStart": model.costs.free_start,
        "cases": len(costly),
        "skipped": sorted((m.transition, n) for m, n in heat.items() if m.kind != "log"),
        "unexpected": sorted(
            (m.activity, n) for m, n in heat.items() if m.kind == "log" and Deviation.of(m) in named
        ),
    }
