"""Rules as a user writes them in TOML, and in the same shape as JSON. See docs/rules.md."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta, tzinfo
from typing import cast

from ...alignment.errors import InputError
from ...alignment.net import normalise_label, normalise_text
from ...cases.rules import Deadline, FourEyes, Rules
from ..durations import days_and_rest
from ..files import File
from ..toml_file import read_toml, unknown_key

_KEYS = {
    "deadline": ("name", "after", "expect", "within"),
    "four_eyes": ("name", "activities", "attribute"),
    "accept": ("unexpected", "skipped"),
}


def read_rules(file: File, zone: tzinfo) -> Rules:
    """`zone` is that of the calendar days."""
    try:
        return rules_from(read_toml(file), zone)
    except InputError as error:
        raise file.named(error) from None


def rules_from(document: Mapping[str, object], zone: tzinfo) -> Rules:
    if fault := unknown_key(document, [*_KEYS]):
        raise InputError(f"it {fault}")
    deadlines = [each.deadline() for each in _items(document, "deadline")]
    four_eyes = [each.four_eyes() for each in _items(document, "four_eyes")]
    accepted = [pair for each in _items(document, "accept") for pair in each.accepted()]
    moves = (frozenset(a for key, a in accepted if key == kind) for kind in _KEYS["accept"])
    rules = Rules(tuple(deadlines), tuple(four_eyes), *moves, zone=zone)
    if not rules:
        raise InputError("it has no rule. Add a [[deadline]], [[four_eyes]] or [[accept]].")
    return _checked(rules)


def document_of(rules: Rules) -> dict[str, object]:
    """What `rules_from` reads."""
    accepted = {"unexpected": rules.unexpected, "skipped": rules.skipped}
    return {
        "deadline": [
            {"name": name, "after": sorted(after), "expect": sorted(expect), "within": within}
            for name, after, expect, within, _, _ in rules.deadlines
        ],
        "four_eyes": [r._asdict() | {"activities": sorted(r.activities)} for r in rules.four_eyes],
        "accept": [
            {kind: sorted(activities)} for kind, activities in accepted.items() if activities
        ],
    }


def joined(shared: Rules, own: Rules) -> Rules:
    """The rules for every model, and those of one. Raises InputError."""
    both = replace(
        shared,
        deadlines=tuple(dict.fromkeys(shared.deadlines + own.deadlines)),
        four_eyes=tuple(dict.fromkeys(shared.four_eyes + own.four_eyes)),
        unexpected=shared.unexpected | own.unexpected,
        skipped=shared.skipped | own.skipped,
    )
    return _checked(both)


def about_activities(
    rules: Rules, labels: Collection[str], seen: Collection[str], *, saw_all: bool
) -> Iterator[str]:
    """Warnings about activities that are neither among the model's `labels` nor `seen` in a log."""
    uses = [(f"the rule {rule.name!r}", rule.after | rule.expect) for rule in rules.deadlines]
    uses += [(f"the rule {rule.name!r}", rule.activities) for rule in rules.four_eyes]
    where = "neither the model nor the log has" if saw_all else "the model lacks"
    known = sorted({*labels, *seen})
    for user, activities in uses:
        for activity in sorted(activities.difference(known)):
            yield f"{user} names {activity!r}, which {where}.{_near(activity, known)}"
    for activity in sorted(rules.unexpected.difference(known)):
        # It is usual that the model lacks an activity that is accepted as unexpected.
        if (near := _near(activity, known)) or saw_all:
            yield f"an accepted deviation names {activity!r}, which {where}.{near}"
    for activity in sorted(rules.skipped.difference(labels)):
        near = _near(activity, sorted(labels))
        yield f"{activity!r} is accepted as skipped, but the model lacks it.{near}"


def _near(activity: str, known: Collection[str]) -> str:
    numbers = re.findall(r"\d+", activity)
    folded = {label.casefold(): label for label in known if re.findall(r"\d+", label) == numbers}
    near = difflib.get_close_matches(activity.casefold(), folded, 1, 0.75)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def _checked(rules: Rules) -> Rules:
    for name in (name for n, name in enumerate(rules.names) if name in rules.names[:n]):
        raise InputError(f"two rules have the name {name!r}. Give each a name of its own.")
    return rules


def _items(document: Mapping[str, object], kind: str) -> Iterator["_Item"]:
    tables = document.get(kind, [])
    given = cast(list[object], tables) if isinstance(tables, list) else [None]
    for number, table in enumerate(given, 1):
        if not isinstance(table, dict):
            raise InputError(f"start each {kind} with [[{kind}]], in two pairs of brackets.")
        yield _Item(kind, number, cast(dict[str, object], table))


class _Item:
    """One rule in a file."""

    def __init__(self, kind: str, number: int, keys: Mapping[str, object]) -> None:
        self._keys, self._place = keys, f"{kind} {number}"
        if fault := unknown_key(keys, _KEYS[kind]):
            raise self._fault(fault)

    def deadline(self) -> Deadline:
        name, within = self._text("name", "Pay in time"), self._text("within", "30d")
        try:
            days, rest = days_and_rest(within)
        except ValueError as error:
            raise self._fault(f"has a wrong `within`: {error}") from None
        if days % timedelta(days=1):
            raise self._fault(f"has within = {within!r}. Count whole days, as in '1d12h'.")
        if not days + rest:
            raise self._fault(f"has within = {within!r}. Give more than 0.")
        activities = self._activities("after"), self._activities("expect")
        return Deadline(name, *activities, within, days.days, rest // timedelta(microseconds=1))

    def four_eyes(self) -> FourEyes:
        name, activities = self._text("name", "Two people"), self._activities("activities")
        if len(activities) < 2:
            raise self._fault('needs two different activities, as in ["Approve", "Pay"].')
        return FourEyes(name, activities, self._text("attribute", "org:resource"))

    def accepted(self) -> list[tuple[str, str]]:
        if not self._keys:
            raise self._fault('is empty. Add unexpected = "ACTIVITY" or skipped = "ACTIVITY".')
        return [(key, activity) for key in self._keys for activity in self._activities(key)]

    def _text(self, key: str, example: str) -> str:
        given = self._keys.get(key)
        if not (isinstance(given, str) and (text := normalise_text(given))):
            has = f"no `{key}`" if given is None else f"{key} = {given!r}"
            raise self._fault(f'has {has}. Write text in quotes, as in {key} = "{example}".')
        return text

    def _activities(self, key: str) -> frozenset[str]:
        given = self._keys.get(key)
        has = f"no `{key}`" if given is None else f"{key} = {given!r}"
        listed = cast(list[object], given) if isinstance(given, list) else [given]
        labels = [normalise_label(each) if isinstance(each, str) else "" for each in listed]
        if not (labels and all(labels)):
            raise self._fault(f"has {has}. Give an activity in quotes, or a list of them.")
        return frozenset(labels)

    def _fault(self, what: str) -> InputError:
        return InputError(f"{self._place} {what}")
