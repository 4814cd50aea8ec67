"""Lifecycle stages, in whatever words a log has them."""

import re
from collections.abc import Sequence
from functools import lru_cache

from .columns import words_of
from .values import is_null, simplify

_STAGES = {
    "complete": r"complet\w*|finish\w*|end(ed|e)?|done|succe\w+|abgeschlossen|beendet|erledigt",
    "start": r"start(ed|ing)?|beg[iau]nn?|running|progress|gestartet|begonnen",
}
_OTHER_STAGES = re.compile(
    r"(schedul|assign|reassign|suspend|resum|withdraw|abort|cancel|fail|fault|creat|queue|ready|"
    r"paus|terminat|skip|pending|error)\w*"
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


def may_hold_stages(name: str) -> bool:
    return bool(re.search("lifecycle|transition|stage|state|status|phase|type", simplify(name)))
