"""Which columns hold the case, the activity and the time."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time
from operator import itemgetter
from typing import Any, NamedTuple

from ...alignment.errors import InputError
from .options import NONE, LogOptions
from .times import looks_like_time
from .values import is_blank, to_text

# Best first, compared by letters and digits alone. XES keys lead, as pm4py's exports keep the
# original columns beside them. Of a start and an end, the end is the time of the event.
_USUAL = {
    "case": "caseconceptname caseid casekey case caseidentifier casenumber caseno casenr casename "
    "traceid trace processinstanceid processinstancekey procinstid processinstance "
    "fallid fall fallnummer fallnr",
    "activity": "conceptname activity activityname activityen activityde activitylabel "
    "eventconceptname eventname event taskname task actname activityid action eventtype "
    "aktivität aktivitaet activité actividad activiteit",
    "time": "timetimestamp timestamp completetimestamp endtimestamp eventtimestamp "
    "eventtimetimestamp eventtime timestamputc datetime completetime completiontime endtime "
    "completedat occurredat zeitstempel ts time eventdate date enddate completedate datum "
    "starttimestamp starttime startedat startdate",
    "lifecycle": "lifecycletransition lifecycle eventlifecycletransition",
    "event-id": "identityid eventid eventuuid",
}
_DATE_AND_CLOCK = (
    *((f"{p}date", f"{p}time") for p in ("", "event", "complete", "end", "start")),
    ("date", "timestamp"),
    ("datum", "uhrzeit"),
    ("datum", "zeit"),
)
_VAGUE = ("ts", "time", "eventdate", "date", "enddate", "completedate", "datum", "startdate")
_HOUR = re.compile(r"\d\d?:\d\d(?::\d\d)?")
_SMALL_NUMBER = re.compile(r"\d{1,4}(?:[.,]\d+)?")
_CLOCK = re.compile(r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:[ A-Za-z+-].*)?|\d{6}")
_TIMELY = re.compile(r"time|date|zeit|datum|epoch|when|(?:^|[\W_])(?:at|ts|on)$", re.IGNORECASE)

Names = tuple[str, ...]


class Columns(NamedTuple):
    """For each role, the columns that are joined to fill it; none if the log lacks it."""

    case: Names
    activity: Names
    time: Names
    lifecycle: Names
    event_id: Names

    def describe(self, untimed: str = "none (file order)") -> str:
        case, activity, time = (" + ".join(map(repr, names)) for names in self[:3])
        return f"case {case}, activity {activity}, time {time or untimed}"


def simplify(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def choose(header: Sequence[str], options: LogOptions) -> Columns:
    """Raises InputError, without the file's name, if a role cannot be filled."""
    if options.classifier is not None:
        raise InputError("only XES logs have classifiers. Use --activity-column 'A+B' instead.")
    given = (options.case_column, options.activity_column)
    case, activity = (find(header, *pair) for pair in zip(("case", "activity"), given, strict=True))
    if missing := [role for role, found in (("case", case), ("activity", activity)) if not found]:
        raise InputError(
            f"no column has a usual name for the {' or the '.join(missing)}. Name it with "
            f"{' and '.join(f'--{role}-column' for role in missing)}. {listing(header)}"
        )
    return Columns(
        case,
        activity,
        find(header, "time", options.time_column),
        find(header, "lifecycle", options.lifecycle_column),
        find(header, "event-id", options.event_id_column),
    )


def choose_typed(
    header: Sequence[str], options: LogOptions, sample: Callable[[str], Sequence[Any]]
) -> Columns:
    """As `choose`, for a table that can show the first values of a column."""
    columns = choose(header, options)
    refuse_doubtful_time(columns, options, ((name, sample(name)) for name in header))
    return columns


def is_header(cells: Sequence[str], options: LogOptions) -> bool:
    """Whether a row names the case and the activity, and so is not a title above the header."""
    simple = set(map(simplify, cells))
    for role, given in (("case", options.case_column), ("activity", options.activity_column)):
        names = _USUAL[role].split() if given is None else [given, *given.split("+")]
        if simple.isdisjoint(map(simplify, names)):
            return False
    return sum(bool(cell.strip()) for cell in cells) > 1


def find(header: Sequence[str], role: str, given: str | None) -> Names:
    if given is not None:
        return _find_given(header, role, given)
    by_simple: dict[str, list[str]] = {}
    for name in header:
        by_simple.setdefault(simplify(name), []).append(name)
    for usual in _USUAL[role].split():
        if names := by_simple.get(usual):
            if len(names) > 1 and role == "event-id":
                return ()
            for pair in _DATE_AND_CLOCK if role == "time" else ():
                if usual in pair and all(part in by_simple for part in pair):
                    return tuple(_only(by_simple[part], role) for part in pair)
            return (_only(names, role),)
    return ()


def _find_given(header: Sequence[str], role: str, given: str) -> Names:
    def matches(wanted: str) -> list[str]:
        exact = [name for name in header if name.strip() == wanted.strip()]
        return exact or [name for name in header if simplify(name) == simplify(wanted) != ""]

    if given.lower() == NONE and role not in ("case", "activity") and given not in header:
        return ()
    for parts in ([given], given.split("+")):
        if all(map(matches, parts)) and (role != "time" or len(parts) <= 2):
            return tuple(_only(matches(part), role) for part in parts)
    raise InputError(
        f"--{role}-column is {given!r}, but there is no such column. {listing(header)}"
    )


def _only(names: list[str], role: str) -> str:
    if len(names) > 1:
        fix = "Rename one" if len(set(names)) == 1 else f"Choose with --{role}-column"
        raise InputError(f"the {role} could be in {' or '.join(map(repr, names[:5]))}. {fix}.")
    return names[0]


def listing(header: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in header[:40])
    return f"The columns are {shown or 'none'}{', ...' if len(header) > 40 else ''}."


def refuse_doubtful_time(
    columns: Columns, options: LogOptions, sample: Iterable[tuple[str, Sequence[Any]]]
) -> None:
    """Unless told, neither file order nor a vaguely named column passes over a better time."""
    if options.time_column is not None:
        return
    if columns.time:
        if len(columns.time) == 1 and simplify(columns.time[0]) in _VAGUE:
            _refuse_rival_time(columns, dict(sample))
        return
    if options.time_format is not None:
        raise InputError("--time-format is given, but no time column is found. Give --time-column.")
    for name, values in sample:
        filled = [value for value in values if not is_blank(value)]
        if name in columns.case + columns.activity or not filled:
            continue
        if sum(map(looks_like_time, filled)) * 2 > len(filled) or (
            _TIMELY.search(name) and str(filled[0]).strip()[:1].isdigit()
        ):
            raise InputError(
                f"no column has a usual name for the time, but {name!r} seems to hold one. Give "
                f"--time-column {name!r}, or --time-column none to take events in file order."
            )


def _refuse_rival_time(columns: Columns, sample: dict[str, Sequence[Any]]) -> None:
    """The chosen column may be a duration, a day without its hour, or a date of the whole case."""
    chosen = columns.time[0]
    cases = sample.get(columns.case[0], ()) if columns.case else ()

    def mostly(test: Callable[[Any], object], name: str) -> bool:
        filled = [value for value in sample.get(name, ()) if not is_blank(value)]
        return sum(bool(test(value)) for value in filled) * 2 > len(filled)

    def varies_in_a_case(name: str) -> bool:
        pairs = {(str(c), str(v)) for c, v in zip(cases, sample.get(name, ()), strict=False)}
        return len(pairs) > len(set(map(str, cases)))

    small = mostly(lambda value: _SMALL_NUMBER.fullmatch(str(value).strip()), chosen)
    days = mostly(looks_like_time, chosen) and not mostly(_has_hour, chosen)
    for name in sample:
        if name in (chosen, *columns.case, *columns.activity):
            continue
        dated = mostly(looks_like_time, name)
        clock = mostly(lambda v: isinstance(v, time) or _HOUR.match(str(v).strip()), name)
        if days and clock and not dated:
            option = f"{chosen}+{name}"
        elif dated and (
            small
            or (days and mostly(_has_hour, name) and varies_in_a_case(name))
            or (varies_in_a_case(name) and not varies_in_a_case(chosen))
        ):
            option = name
        else:
            continue
        raise InputError(
            f"{chosen!r} has a usual name for the time, but {name!r} seems to tell more. Give "
            f"--time-column {option!r}, or --time-column {chosen!r}."
        )


def _has_hour(value: object) -> bool:
    found = _HOUR.search(str(value))
    return bool(found) and not re.fullmatch("[0:]+", found[0])


def picker(columns: Columns, position: Callable[[str], int]) -> Callable[[Any], tuple[Any, ...]]:
    """A function from a row's cells to its five roles. The row must end in an extra None."""
    places = [[position(name) for name in names] or [-1] for names in columns]
    if all(len(place) == 1 for place in places):
        return itemgetter(*(place[0] for place in places))
    return lambda cells: tuple(
        join([cells[i] for i in place], is_time=role == 2) for role, place in enumerate(places)
    )


def join(values: Sequence[Any], *, is_time: bool = False) -> Any:
    """One role's value from its columns: a date and a time of day, or parts with + between."""
    if len(values) < 2:
        return values[0] if values else None
    if not is_time:
        if any(map(is_blank, values)):
            return None
        try:
            return "+".join(map(to_text, values))
        except ValueError:
            return values
    day, clock = values
    if is_blank(day) or is_blank(clock):
        return clock
    if not isinstance(clock, time) and not _CLOCK.fullmatch(str(clock).strip()):
        # Either the second column is a whole timestamp, or it is nothing that can be read.
        whole = looks_like_time(clock) or re.fullmatch(r"\d{9,}(\.\d+)?", str(clock))
        return clock if whole else f"{day} {clock}"
    if isinstance(day, date):
        day = (day.date() if isinstance(day, datetime) else day).isoformat()
    return f"{re.sub('[ T]00:00(:00)?$', '', str(day).strip())} {str(clock).strip()}"
