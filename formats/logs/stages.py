"""Lifecycle stages, in whatever words and whichever column a log has them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .columns import Columns, Names, simplify, words_of
from .table import Sample
from .values import is_null

_STAGES = {
    "complete": r"complet\w*|finish\w*|end(ed|e)?|done|succe\w+|abgeschlossen|beendet|erledigt",
    "start": r"start(ed|ing)?|beg[iau]nn?|running|progress|gestartet|begonnen",
}
_OTHER_STAGES = re.compile(
    r"(schedul|assign|reassign|suspend|resum|withdraw|abort|cancel|fail|fault|creat|queue|ready|"
    r"paus|terminat|skip|pending|error)\w*"
)

NO_STAGE = (
    "--lifecycle is given, but its events show no stage, so all count as complete. "
    "If a column holds the stage, give --lifecycle-column."
)


def about_stages(column: str, stages: Sequence[str]) -> str:
    return (
        f"{column!r} has the stages {', '.join(repr(stage[:80]) for stage in stages[:5])}, and "
        "each counts as an event. If the model has one transition per activity, name the last "
        "stage with --lifecycle."
    )


def stage_of(value: object) -> str:
    """`start`, `complete` or the log's own word. An event with no stage is complete, as in XES."""
    return "complete" if is_null(value) else _stage(str(value)[:200])


@lru_cache(maxsize=1024)
def _stage(text: str) -> str:
    # The stage may follow what it is of, as in TASK_COMPLETED.
    *before, last = words_of(text) or [""]
    phrase = len(before) > 1 and " " in text.strip()
    if not phrase and not {"not", "non", "un", "nicht", "partially"} & set(before):
        for stage, pattern in _STAGES.items():
            if re.fullmatch(pattern, last) and last != "completing":
                return stage
    return text.strip().casefold()


def is_wanted(value: object, wanted: Sequence[str]) -> bool:
    return stage_of(value) in wanted or str(value).strip().casefold() in wanted


def is_stage(value: object) -> bool:
    if not isinstance(value, str) or is_null(value):
        return False
    stage = stage_of(value)
    return stage in _STAGES or bool(_OTHER_STAGES.fullmatch((words_of(value) or [""])[-1]))


def named_for_stages(names: Sequence[str]) -> Names:
    """A column with `lifecycle` in its name. XES's lifecycle:model names the set of stages."""
    pattern = r"(event|activity|task)?lifecycle(id|state|stage|status|phase|type|name|event|step)"
    return tuple(name for name in names if re.fullmatch(pattern, simplify(name)))[:1]


def may_hold_stages(name: str) -> bool:
    return bool(re.search("lifecycle|transition|stage|state|status|phase|type", simplify(name)))


def find_stages(sample: Sample, free: Sequence[str], columns: Columns, asked: bool) -> Names:
    """The column in which one activity of one case both starts and completes.

    If a stage is `asked` for, a column with a fitting name and only such words will do.
    """
    owners = [sample.get(name, ()) for name in columns.case + columns.activity]
    fitting: list[str] = []
    for name in free:
        values = [value for value in sample.get(name, ()) if not is_null(value)]
        if not any(map(is_stage, values[:20])) or sum(map(is_stage, values)) < 0.8 * len(values):
            continue
        seen: dict[str, set[str]] = {stage: set() for stage in _STAGES}
        for value, *owner in zip(sample[name], *owners, strict=False):
            if not is_null(value):
                seen.get(stage_of(value), set()).add(str(owner))
        if seen["start"] & seen["complete"]:
            return (name,)
        if asked and may_hold_stages(name):
            fitting.append(name)
    if len(fitting) == 1:
        return (fitting[0],)
    return tuple(name for name in free if _comes_in_sets(name, sample.get(name, ()), owners))[:1]


def _comes_in_sets(name: str, values: Sequence[Any], owners: Sequence[Sequence[Any]]) -> bool:
    """Stages in unknown words: nearly every activity of a case has each of a few values once."""
    words = set(map(str, values))
    if not 2 <= len(words) <= 4 or not all(re.fullmatch(r"\D+", word) for word in words):
        return False
    groups: dict[str, list[str]] = {}
    for value, *owner in zip(values, *owners, strict=False):
        groups.setdefault(str(owner), []).append(str(value))
    whole = sum(len(group) == len(set(group)) == len(words) for group in groups.values())
    return whole >= max(0.7 * len(groups), 2 if may_hold_stages(name) else 10)
