"""The rules of a job as its output folder keeps them, so that readers know what falls due next."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from ..alignment.costs import Costs
from ..alignment.fingerprint import fingerprint
from ..alignment.net import normalise_label
from ..cases.rules import Rules
from ..formats.logs.options import zone_named
from ..formats.models.rules_file import document_of, rules_from
from ..formats.models.several import ModelSet
from ..schemas.event import to_micros

VERSION = 1
FILE_NAME = r"rules-\d{8}T\d{12}Z\.json"
"""In `models/`. The last by name has the rules of the job that was started last."""


class Page(NamedTuple):
    """The rules of one entry among a job's models."""

    rules: Rules
    models: Sequence[str]
    processes: Collection[str | None]
    since: int | None


class RuleBook(NamedTuple):
    pages: Sequence[Page] = ()
    ends: frozenset[str] = frozenset()
    """The end activities."""

    @classmethod
    def of(cls, models: ModelSet, costs: Costs, end_activities: Iterable[str]) -> "RuleBook":
        choice, pages = models.choice, list[Page]()
        if not any(entry.rules for entry in choice.entries):
            return cls()
        for entry, nets in zip(choice.entries, models.nets(), strict=True):
            names = sorted({fingerprint(net, entry.rules.priced(costs)) for net in nets})
            processes = sorted(choice.names_of(entry), key=str)
            pages.append(Page(entry.rules, names, processes, entry.since))
        return cls(pages, frozenset(map(normalise_label, end_activities)))

    @classmethod
    def from_json(cls, document: Any) -> "RuleBook":
        def rules(page: Any) -> Rules:
            zone = zone_named(page["timezone"])
            return rules_from(page["rules"], zone) if page["rules"] else Rules()

        pages = [
            Page(rules(p), p["models"], p["processes"], p["from"]) for p in document["entries"]
        ]
        return cls(pages, frozenset(document["end_activities"]))

    def to_json(self) -> dict[str, object]:
        entries = [
            {
                "models": models,
                "processes": processes,
                "from": since,
                "timezone": str(rules.zone),
                "rules": document_of(rules) if rules else None,
            }
            for rules, models, processes, since in self.pages
        ]
        return {"version": VERSION, "end_activities": sorted(self.ends), "entries": entries}

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for page in self.pages for name in page.rules.names))

    def rules_for(
        self, model: str, process: str | None, opened_at: datetime | None
    ) -> Rules | None:
        """A case whose records are of an earlier model gets the present one's, if there is one."""
        own = [page for page in self.pages if model in page.models]
        own = [page for page in own or self.pages if process in page.processes] or own
        opened = to_micros(opened_at) if opened_at and own[1:] else None
        fitting = (p for p in own if opened is None or p.since is None or p.since <= opened)
        return next((page.rules for page in fitting), None)
