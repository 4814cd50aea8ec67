"""Which columns hold the case, the activity and the other roles, by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...alignment.errors import InputError
from .options import NONE, LogOptions
from .values import simplify

# Best first, compared by letters and digits alone. XES keys lead, as pm4py's exports keep the
# original columns beside them.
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
    "order": "sorting sequencecounter activityorder",
}
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*")

Names = tuple[str, ...]


class Columns(NamedTuple):
    """For each role, the columns that are joined to fill it; none if the log lacks it."""

    case: Names
    activity: Names
    time: Names = ()
    lifecycle: Names = ()
    event_id: Names = ()
    order: Names = ()
    start: Names = ()
    """Where the time marks an end: the start, for the rows that have no end."""


def words_of(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name[:200])]


def parent(name: str) -> str:
    """The object that holds a nested field."""
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def is_usual(name: str, role: str) -> bool:
    return simplify(name) in _USUAL[role].split()


def current(header: Sequence[str]) -> list[str]:
    """The names, less those of a change record's image of the row before the change."""
    paths = [f".{name}" for name in header]
    if not any(".after." in path for path in paths):
        return list(header)
    return [name for name, path in zip(header, paths, strict=True) if ".before." not in path]


def case_and_activity(header: Sequence[str], options: LogOptions) -> tuple[Names, Names]:
    """Either is empty if no column has a usual name for it."""
    case = find(header, "case", options.case_column)
    # Beside a nested case id, a trace id is that of a tracing system.
    if options.case_column is None and (not case or simplify(case[0]).startswith("trace")):
        case = _find_nested(header, "case") or case
    if options.activity_column is not None:
        return case, find(header, "activity", options.activity_column)
    home = parent(case[0]) if case and not is_usual(case[0], "case") else ""
    beside = _find_nested([name for name in header if parent(name) == home], "activity")
    return case, beside or find(header, "activity", None) or _find_nested(header, "activity")


def names_roles(cells: Sequence[str], options: LogOptions) -> bool:
    """Whether a row names the case and the activity."""
    simple = {simplify(name[:200]) for cell in cells for name in (cell, leaf(cell))}
    for role, given in (("case", options.case_column), ("activity", options.activity_column)):
        names = _USUAL[role].split() if given is None else [given, leaf(given), *given.split("+")]
        if simple.isdisjoint(map(simplify, names)):
            return False
    return sum(bool(cell.strip()) for cell in cells) > 1


def find(header: Sequence[str], role: str, given: str | None, home: str = "") -> Names:
    """The given column, or else that with the best usual name, at the top or in `home`."""
    if given is not None:
        return _find_given(header, role, given)
    found = _find_usual({name: name for name in header}, role, header)
    return found or _find_nested([name for name in header if parent(name) == home], role)


def _find_nested(header: Sequence[str], role: str) -> Names:
    nested = [name for name in current(header) if "." in name]
    return _find_usual({name: leaf(name) for name in nested}, role, nested)


def _find_usual(spelling: dict[str, str], role: str, header: Sequence[str]) -> Names:
    by_simple: dict[str, list[str]] = {}
    for name in header:
        by_simple.setdefault(simplify(spelling[name]), []).append(name)
    for usual in _USUAL[role].split():
        if names := by_simple.get(usual):
            if len(names) > 1 and role in ("event-id", "order"):
                return ()
            return (only(names, role),)
    return ()


def matches(header: Sequence[str], wanted: str) -> list[str]:
    """The columns that a user may mean. A case's attribute or a nested field has a short name."""
    if exact := [name for name in header if name.strip() == wanted.strip()]:
        return exact
    if not (simple := simplify(wanted)):
        return []
    if alike := [name for name in header if simplify(name) == simple]:
        return alike
    parts = wanted.count(".") + 1
    ends = {name: name.removeprefix("case:").split(".")[-parts:] for name in current(header)}
    return [name for name, end in ends.items() if simplify("".join(end)) == simple]


def _find_given(header: Sequence[str], role: str, given: str) -> Names:
    if given.lower() == NONE and role not in ("case", "activity") and given not in header:
        return ()
    most = {"time": 6, "order": 1}.get(role, len(header))
    for parts in ([given], given.split("+")):
        if len(parts) <= most and all(matches(header, part) for part in parts):
            return tuple(only(matches(header, part), role) for part in parts)
    raise InputError(
        f"--{role}-column is {given!r}, but there is no such column. {listing(header)}"
    )


def only(names: list[str], role: str) -> str:
    if len(names) > 1:
        fix = "Rename one" if len(set(names)) == 1 else f"Choose with --{role}-column"
        raise InputError(f"the {role} could be in {' or '.join(map(repr, names[:5]))}. {fix}.")
    return names[0]


def free_columns(header: Sequence[str], columns: Columns) -> list[str]:
    """The columns without a role. One that is only part of an id may still be the time."""
    taken = {*columns.time, *columns.activity, *(role[0] for role in columns if len(role) == 1)}
    return [name for name in current(header) if name not in taken]


def listing(header: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in header[:40])
    return f"The columns are {shown or 'none'}{', ...' if len(header) > 40 else ''}."


def spelled(names: Names) -> str:
    """Columns as an option takes them."""
    return repr("+".join(names))
