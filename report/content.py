"""What the report says, as the JSON that its scripts draw. Every total counts every case."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime

from ..alignment.costs import Costs
from ..results.case import Case, Key, Model
from ..results.causes import rank_causes
from ..results.deviations import RULE, SENTENCES, Deviation
from ..results.outlook import Outlooks
from ..results.reader import Snapshot, no_collection
from .diagram import diagrams
from .digest import Digest
from .listing import Listing, in_trouble
from .rule_counts import accepted_rows, rule_rows
from .shapes import (
    CaseRow,
    Causes,
    DeviationCount,
    Heat,
    ModelData,
    OutlookData,
    PageData,
    ProcessRow,
    Totals,
)
from .trend import seconds, shares, trend

MAX_DEVIATIONS = 1000
"""Kinds of deviation that are named. There are more only if the log is not the model's."""

OUTLOOK_SECONDS = 5.0
"""How long a page that is written as a file may spend on what its open cases can do next."""

_EXPLAINED = 50
_REJECTED_SHOWN = 20


def content(snapshot: Snapshot) -> PageData:
    """All that a page holds, if it has no server to ask."""
    made = Content()
    made.update(snapshot)
    outlooks, deadline = Outlooks(), time.monotonic() + OUTLOOK_SECONDS
    distinct: dict[str, tuple[int, OutlookData | None]] = {}
    for digest in in_trouble(list(made.rows)):
        if time.monotonic() > deadline:
            break
        found = outlook(outlooks, digest.case)
        made.rows[digest]["outlook"] = distinct.setdefault(repr(found), (len(distinct), found))[0]
    return {
        **made.summary,
        **made.fixed(),
        "causes": made.causes(),
        "outlooks": [found for _, found in distinct.values()],
        "moves": list(made.listing.moves),
        "values": list(made.listing.values),
        "cases": list(made.rows.values()),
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
    """The content of one snapshot after another. Only cases that changed are worked out again."""

    def __init__(self) -> None:
        self.summary: PageData = {}
        self.rows: dict[Digest, CaseRow] = {}
        self.listing = Listing([])
        """It is replaced when the models change, and with it all rows."""
        self._digests: dict[Key, Digest] = {}
        self._explained: list[Deviation] = []
        self._outlooks = Outlooks()
        self._updates = self._numbers = 0

    def update(self, snapshot: Snapshot) -> None:
        with no_collection():
            self._update(snapshot)

    def _update(self, snapshot: Snapshot) -> None:
        self._updates += 1
        self._digests = {case.key: self._digest(case) for case in snapshot.cases}
        digests = list(self._digests.values())
        affected: defaultdict[Deviation, list[Digest]] = defaultdict(list)
        times: Counter[Deviation] = Counter()
        by_model: defaultdict[Model, list[Digest]] = defaultdict(list)
        for digest in digests:
            by_model[digest.case.alignment.model].append(digest)
            for deviation, n in digest.times.items():
                times[deviation] += n
                affected[deviation].append(digest)
        ranked = sorted(affected, key=lambda d: (-len(affected[d]), -times[d], d))[:MAX_DEVIATIONS]
        models = _newest_first(by_model) or snapshot.models
        if models != self.listing.models:
            self.listing = Listing(models)
        rules = rule_rows(digests, snapshot.book)
        broken = [Deviation(RULE, rule["name"]) for rule in rules if rule["cases"]]
        self._explained = ranked[:_EXPLAINED] + broken
        breaking = [[d for d in digests if rule in d.profile.deviations] for rule in broken]
        self.rows = self.listing.choose(digests, [*map(affected.__getitem__, ranked), *breaking])
        self.summary = {
            "name": snapshot.name,
            "written": seconds(datetime.now(UTC)),
            "latest": seconds(snapshot.latest) if snapshot.latest else None,
            "latestMicros": snapshot.latest.microsecond if snapshot.latest else 0,
            "totals": _totals(digests, times, len(snapshot.rejected)),
            "processes": _processes(digests, models),
            "rules": rules,
            "accepted": accepted_rows(digests, snapshot.book),
            "trend": trend(snapshot.cases),
            "deviations": [
                {
                    "kind": d.kind,
                    "activity": d.activity,
                    "cases": len(affected[d]),
                    "times": times[d],
                }
                for d in ranked
            ],
            "heat": [_heat(model, by_model[model], set(ranked)) for model in models],
            "rejected": [
                # Not the row's text: it may hold columns that the report's readers should not see.
                {"source": row["source"], "offset": row["offset"], "reason": row["reason"][:500]}
                for row in snapshot.rejected[:_REJECTED_SHOWN]
            ],
        }

    def fixed(self) -> PageData:
        """What stays the same for as long as the listing does."""
        models = [_model(model) for model in self.listing.models]
        return {"sentences": list(SENTENCES.values()), "models": models}

    def causes(self) -> list[Causes]:
        profiles = [d.profile for d in self._digests.values() if not d.case.undecided]
        with no_collection():
            ranked = rank_causes(profiles, self._explained)
        found: list[Causes] = []
        for deviation, causes in ranked.items():
            found.append({"causes": [cause._asdict() for cause in causes]})
            if deviation:
                found[-1].update(kind=deviation.kind, activity=deviation.activity)
        return found

    def _digest(self, case: Case) -> Digest:
        known = self._digests.get(case.key)
        if known and known.case is case:
            return known
        self._numbers += not known
        return Digest(
            case, known.number if known else self._numbers, known, self._updates, self._outlooks
        )


def _totals(digests: Sequence[Digest], deviations: Counter[Deviation], rejected: int) -> Totals:
    cases = [digest.case for digest in digests]
    closed = [case for case in cases if case.closing]
    times = [time for d in digests for time in (d.first, d.last) if time is not None]
    return {
        **shares(cases),
        "closed": len(closed),
        "closedConforming": sum(not case.cost for case in closed),
        "closedUndecided": sum(case.undecided for case in closed),
        "stopsEarly": sum(case.stops_early for case in closed),
        "fitIfReordered": sum(digest.fits_if_reordered for digest in digests),
        "stopEarlyIfReordered": sum(digest.stops_early_if_reordered for digest in digests),
        "largeTies": sum(digest.large_tie is not None for digest in digests),
        "variants": len({digest.variant for digest in digests}),
        "events": sum(case.events for case in cases),
        "cost": sum(case.cost for case in cases if case.deviates),
        "provedCost": sum(case.proved_cost for case in cases),
        "inexact": sum(not (case.exact or case.migrated) for case in cases),
        "cancelled": sum(case.cancelled for case in closed),
        "violating": sum(bool(case.verdicts) for case in cases),
        "migrated": sum(case.migrated for case in cases),
        "migratedUndecided": sum(case.migrated and case.undecided for case in cases),
        "partial": sum(min(len(c.steps), c.alignment.events) < c.events for c in cases),
        "first": min(times, default=None),
        "last": max(times, default=None),
        "deviations": deviations.total(),
        "kinds": len(deviations),
        "rejected": rejected,
    }


def _processes(digests: Sequence[Digest], models: list[Model]) -> list[ProcessRow]:
    """Those with the most deviating cases come first."""
    by_name: defaultdict[str, list[Digest]] = defaultdict(list)
    for digest in digests:
        if digest.case.process is not None:
            by_name[digest.case.process].append(digest)
    rows: list[ProcessRow] = []
    for name, own in sorted(by_name.items()):
        cases = [digest.case for digest in own]
        row: ProcessRow = {
            **shares(cases),
            "name": name,
            "open": sum(not case.closing for case in cases),
            "models": sorted(map(models.index, {case.alignment.model for case in cases})),
            "commonest": None,
        }
        counts = Counter(deviation for digest in own for deviation in digest.times)
        if counts:
            top = min(counts, key=lambda deviation: (-counts[deviation], deviation))
            times = sum(digest.times[top] for digest in own)
            row["commonest"] = DeviationCount(
                kind=top.kind, activity=top.activity, cases=counts[top], times=times
            )
        rows.append(row)
    return sorted(rows, key=lambda row: row["conforming"] + row["undecided"] - row["cases"])


def _newest_first(by_model: dict[Model, list[Digest]]) -> list[Model]:
    """The models in use, by their cases' middle time, which no stray date can move."""
    times = {model: sorted(d.last or 0 for d in digests) for model, digests in by_model.items()}
    return sorted(times, key=lambda model: (-times[model][len(times[model]) // 2], model.name))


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


def _heat(model: Model, digests: Sequence[Digest], named: set[Deviation]) -> Heat:
    """For each step of the model, and each activity that it lacks, the cases that deviate there."""
    steps: defaultdict[str | None, set[str]] = defaultdict(set)
    for transition in model.net.transitions if model.net else ():
        steps[transition.label].add(model.element(transition.id))
    deviating: defaultdict[str, defaultdict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    foreign: Counter[str] = Counter()
    groups: defaultdict[tuple[Deviation, str | None], set[int]] = defaultdict(set)
    for digest in digests:
        for finding in digest.findings:
            groups[finding.deviation, finding.transition].add(digest.number)
    for (deviation, transition), cases in groups.items():
        # An unexpected event has no step of its own, so it counts on each that has its label.
        elements = [model.element(transition)] if transition else steps[deviation.activity]
        for element in elements:
            deviating[element][deviation.kind] |= cases
        if not elements and deviation in named:
            foreign[deviation.activity] += len(cases)
    return {
        "cases": len(digests),
        "steps": [
            {
                "id": element,
                "cases": len(set[int]().union(*kinds.values())),
                "kinds": sorted(
                    ((kind, len(cases)) for kind, cases in kinds.items()),
                    key=lambda pair: (-pair[1], pair[0]),
                ),
            }
            for element, kinds in sorted(deviating.items())
        ],
        "foreign": sorted(foreign.items(), key=lambda pair: (-pair[1], pair[0])),
    }
