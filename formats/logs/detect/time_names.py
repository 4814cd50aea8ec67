"""What a column's name says about the time in it."""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from ..columns import words_of
from ..values import simplify

_TIME = (
    "timestamp|datetime|zeitstempel|zeitpunkt|uhrzeit|time|date|stamp|datum|zeit|tijd|fecha|hora|"
    "heure|epoch|tstamp|dttm|day|when"
)
_FILLER = "ts|tm|dt|at|on|of|utc|gmt|local|ms|us|ns|s|millis|micros|nanos|seconds|unix|iso|sys"
_EVENT = r"event|evt|activity|action|task|step|occurr?ed|happened|performed|executed|source|actual"
_END = r"end(?:ed|e|ing)?|finish(?:ed)?|complet(?:ed?|ion)|done|stop(?:ped)?|fin|eind|abschluss"
_START = r"start(?:ed|ing)?|beg[iau]nn?|inicio|d[ée]but"
_CREATED = r"creat(?:ed?|ion)|open(?:ed)?|erstellt|angelegt"
_UPDATED = r"updated?|modified|changed?|geändert"
# When something should happen, or when the row was copied.
_OTHER = (
    r"due|deadline|plan(?:ned)?|expected|estimated|scheduled|target|promised|sla|eta|next|valid|"
    r"expir\w+|birth|born|dob|since|removal|load(?:ed)?|ingest\w*|export\w*|extract\w*|etl|"
    r"import\w*|sync\w*|snapshot|batch|partition|refresh\w*|kafka|broker"
)
_AMOUNT = (
    r"id|key|no|nr|num|number|code|amount|price|cost|value|count|qty|quantity|total|phone|"
    r"offset|position|lsn|size"
)
_DURATION = r"duration|dauer|elapsed|spent|wait(?:ing)?|lead|cycle|processing|throughput|zone|taken"


class Rank(IntEnum):
    OTHER = 0
    """The time of something other than the event."""
    NUMBER = 1
    """Numbers in the range of times, under a name that does not suggest one."""
    UNKNOWN = 2
    END = 3
    PLAIN = 4
    EVENT = 5
    OWN_END = 6
    """A plain name for an end, which is seen to differ between the events of a case."""
    STANDARD = 7


class Meaning(NamedTuple):
    rank: Rank
    suggests_time: bool
    plain: bool
    """Whether it has no words but those for times, events and ends."""
    ends: bool
    starts: bool
    created: bool
    updated: bool
    is_amount: bool
    """Whether a number under this name is an id or an amount."""
    is_duration: bool

    @property
    def names_a_time(self) -> bool:
        return self.suggests_time and not (self.is_amount or self.is_duration)


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> Meaning:
    words = words_of(name)
    if (
        words[1:]
        and words[-1] == "value"
        and (inner := meaning_of(" ".join(words[:-1]))).suggests_time
    ):
        return inner

    def has(pattern: str) -> bool:
        # Words may be written together, as in ENDTIME.
        glued = rf"(?:{_TIME}|{_EVENT}|last)?(?:{pattern})(?:{_TIME}|at|on|ts|dt|tm)?"
        return any(re.fullmatch(glued, word) for word in words)

    ends, starts, created, updated = map(has, (_END, _START, _CREATED, _UPDATED))
    known = re.compile(rf"(?:{_TIME}|{_FILLER}|{_EVENT}|{_END}){{1,4}}")
    plain = bool(words) and all(map(known.fullmatch, words))
    last = words[-1] if words else ""
    suggests_time = (
        ends
        or starts
        or created
        or updated
        or any(re.search(rf"^(?:{_TIME})|(?:{_TIME}|dat|zet|tim|dt|tm)$", w) for w in words)
        or bool({"ts", "at", "occurred", "happened"} & set(words))
        or last == "on"
    )
    if simplify(name) == "timetimestamp":
        rank = Rank.STANDARD
    elif has(_OTHER):
        rank = Rank.OTHER
    elif ends:
        rank = Rank.END
    elif plain and suggests_time:
        rank = Rank.EVENT if has(_EVENT) else Rank.PLAIN
    else:
        rank = Rank.UNKNOWN
    return Meaning(
        rank=rank,
        suggests_time=suggests_time,
        plain=plain,
        ends=ends,
        starts=starts,
        created=created,
        updated=updated,
        is_amount=bool(re.fullmatch(_AMOUNT, last)) or last == "by" or last.endswith("number"),
        is_duration=has(_DURATION),
    )
