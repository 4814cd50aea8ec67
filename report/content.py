"""What the report says, as the JSON that its scripts draw. Every total counts every case."""

import time
from dataclasses import asdict
from datetime import UTC, datetime

from ..alignment.costs import Costs
from ..results.case import Case, Model
from ..results.causes import rank_causes
from ..results.deviations import RULE, SENTENCES, Deviation
from ..results.outlook import Outlooks
from ..results.reader import Results, no_collection
from . import counts
from .diagram import diagrams
from .examples import by_priority
from .listing import Listing
from .rule_counts import accepted_rows, rule_rows
from .shapes import Causes, ModelData, OutlookData, PageData
from .trend import seconds, trend

MAX_DEVIATIONS = 1000
"""Kinds of deviation that are named. There are more only if the log is not the model's."""

OUTLOOK_SECONDS = 5.0
"""How long a page that is written as a file may spend on what its open cases can do next."""

_EXPLAINED = 50
_REJECTED_SHOWN = 20


def content(results: Results) -> PageData:
    """All that a page holds, if it has no server to ask."""
    made = Content(results)
    made.update()
    outlooks, deadline = Outlooks(), time.monotonic() + OUTLOOK_SECONDS
    distinct: dict[str, tuple[int, OutlookData | None]] = {}
    still_open = [(each.open_case, each.row) for each in made.listing.listed() if each.open_case]
    still_open.sort(key=lambda pair: (-pair[0].proved_cost, pair[1].get("last", 0)))
    for case, row in still_open:
        if time.monotonic() > deadline:
            break
        found = outlook(outlooks, case)
        row["outlook"] = distinct.setdefault(repr(found), (len(distinct), found))[0]
    return {
        **made.summary,
        **made.fixed(),
        "causes": made.causes(),
        "outlooks": [found for _, found in distinct.values()],
        "moves": list(made.listing.moves),
        "values": list(made.listing.values),
        "cases": [each.row for each in made.listing.listed()],
    }


def outlook(outlooks: Outlooks, case: Case) -> OutlookData | None:
    if (found := outlooks.of(case)) is None:
        return None
    places = {label: n for n, label in enumerate(sorted(case.alignment.model.labels or ()))}
    return {
        "next": [places[label] for label in found.activities],
        "remaining": [places[label] for label in found.remaining],
        "finishedCost": found.finished_cost,
        "closingCost": found.closing_cost,
        "exact": found.exact,
    }


class Content:
    """The content of results as they grow. Only cases that changed are packed again."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.summary: PageData = {}
        self.listing = Listing([])
        """It is replaced when the models change, and with it all rows."""
        self._explained: list[Deviation] = []

    def update(self) -> None:
        with no_collection():
            self._update(self.results)

    def _update(self, results: Results) -> None:
        database, latest = results.with_facts(), results.latest()
        deviations = counts.deviations(database, MAX_DEVIATIONS)
        ranked = [Deviation(row["kind"], row["activity"]) for row in deviations]
        models = [results.models[name] for name in counts.model_names(database) or results.models]
        if models != self.listing.models:
            self.listing = Listing(models)
        rules = rule_rows(database, results.book)
        broken = [Deviation(RULE, rule["name"]) for rule in rules if rule["cases"]]
        self._explained = ranked[:_EXPLAINED] + broken
        self.listing.choose(results, by_priority(database, ranked + broken, self.listing.most))
        self.summary = {
            "name": results.name,
            "written": seconds(datetime.now(UTC)),
            "period": str(results.period),
            "latest": seconds(latest) if latest else None,
            "latestMicros": latest.microsecond if latest else 0,
            "totals": counts.totals(database),
            "processes": counts.processes(database, models),
            "rules": rules,
            "accepted": accepted_rows(database, results.book),
            "trend": trend(database),
            "deviations": deviations,
            "heat": [counts.heat(database, model, set(ranked)) for model in models],
            "rejected": [
                # Not the row's text: it may hold columns that the report's readers should not see.
                {"source": row["source"], "offset": row["offset"], "reason": row["reason"][:500]}
                for row in results.rejected(_REJECTED_SHOWN)
            ],
        }

    def fixed(self) -> PageData:
        """What stays the same for as long as the listing does."""
        models = [_model(model) for model in self.listing.models]
        return {"sentences": list(SENTENCES.values()), "models": models}

    def causes(self) -> list[Causes]:
        ranked = rank_causes(self.results.database, self._explained)
        found: list[Causes] = []
        for deviation, causes in ranked.items():
            found.append({"causes": [cause._asdict() for cause in causes]})
            if deviation:
                found[-1].update(kind=deviation.kind, activity=deviation.activity)
        return found


def _model(model: Model) -> ModelData:
    return {
        "name": model.name,
        "net": asdict(model.net) if model.net else None,
        "labels": sorted(model.labels or ()),
        "isBpmn": bool(model.diagram),
        "diagrams": diagrams(model),
        "standardCosts": model.costs == Costs(free_start=model.costs.free_start),
        "freeStart": model.costs.free_start,
    }
