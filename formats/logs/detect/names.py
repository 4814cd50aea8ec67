"""The first phase of detection: all that the names of the columns settle."""

import json
from collections.abc import Sequence
from hashlib import sha256

from ....alignment.errors import InputError
from ....schemas.event import encodable
from ..changes import find_changes
from ..columns import (
    Columns,
    Names,
    case_and_activity,
    current,
    find,
    free_columns,
    leaf,
    listing,
    matches,
    names_roles,
    parent,
)
from ..options import ALL, NONE, LogOptions
from ..plan import Plan
from ..stages import may_hold_stages
from ..times.parsing import looks_like_time
from ..values import simplify
from .engines import find_engine
from .stages import named_for_stages
from .time_names import meaning_of

_PROCESS = "bpmnprocessid procdefkey processdefinitionkey process processkey processid caseprocess"


def is_header(cells: Sequence[str], options: LogOptions) -> bool:
    """Whether a row is a table's header, and not a title above it."""
    return names_roles(cells, options) or bool(find_engine(cells[:500], options, False))


def shape_of(header: Sequence[str], options: LogOptions, open_ended: bool) -> str:
    """The same for files or messages that one plan can read. Checkpoints hold it.

    They may differ in columns whose names suggest no role, such as optional fields.
    """
    telling = [
        name
        for name in current(header)
        if ALL in options.attributes
        or meaning_of(leaf(name)).suggests_time
        or may_hold_stages(name)
    ]
    plan = by_names(header, options, open_ended)
    named = plan.columns, plan.history, plan.changes, plan.conditions, plan.attributes
    return digest([named + (plan.selectors,) * (plan.selectors is not None), sorted(telling)])


def digest(data: object) -> str:
    return sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def by_names(
    header: Sequence[str], options: LogOptions, open_ended: bool, prescribed: Columns | None = None
) -> Plan:
    """Raises InputError, without the file's name."""
    history = None if prescribed else find_engine(header, options, open_ended)
    known = _case_and_activity(header, options, prescribed or (history and history.columns()))
    doubts: dict[str, str] = {}

    def role(name: str, given: str | None, own: Names) -> Names:
        return (
            own if own and given is None else find(header, name, given, parent(known.activity[0]))
        )

    def optional(option: str, wanted: str) -> str:
        """A column that rows may lack, if they are objects."""
        found = list(dict.fromkeys(matches(header, wanted)))
        fault = f"{option} names {wanted!r},"
        if len(found) > 1:
            raise InputError(f"{fault} which could be any of {found}. Give one.")
        if not (found or open_ended):
            raise InputError(f"{fault} but there is no such column. {listing(header)}")
        if not found:
            doubts[fault] = f"{fault} but the first events have no such field. {listing(header)}"
        return found[0] if found else wanted

    stage = options.lifecycle_column
    if stage is None:
        stages = role("lifecycle", None, known.lifecycle) or named_for_stages(header)
    elif stage.lower() == NONE or "+" in stage:
        stages = find(header, "lifecycle", stage)
    else:
        stages = (optional("--lifecycle-column", stage),)
    columns = known._replace(
        time=known.time if options.time_column is None else role("time", options.time_column, ()),
        lifecycle=stages,
        event_id=role("event-id", options.event_id_column, known.event_id),
        order=role("order", options.order_column, known.order),
    )
    conditions: dict[str, list[str]] = {}
    for wanted, allowed in options.conditions().items():
        name = optional("--where", wanted)
        conditions[name] = sorted(allowed.union(conditions.get(name, ())))
    entries = options.choice.entries if options.choice else ()
    asking = {r.attribute: f"the rule {r.name!r}" for e in entries for r in e.rules.four_eyes}
    asked = {name: "--attributes" for name in options.attributes if name != ALL} | asking
    for name in asking:
        # A file may hold only the cases of other entries.
        is_for_all = all(name in (r.attribute for r in e.rules.four_eyes) for e in entries)
        if not (is_for_all or open_ended or matches(header, name)):
            doubts[name] = f"{asked.pop(name)} names {name!r}, but it has no such column."
    attributes = {encodable(name): optional(option, name) for name, option in asked.items()}
    changes = find_changes(header, columns.activity)
    if history and changes:
        changes = changes._replace(before=())  # An engine's row changes when its activity ends.
    selectors = None
    if (choice := options.choice) and choice.name is not None:
        selectors = {name: optional("a model's `where`", name) for name in choice.columns}
        if any(entry.version for entry in choice.entries) and not (
            history and columns.case == history.columns().case
        ):
            fault = (
                "only an engine's history has versions, and only if its instances are the cases. "
                "So no case here fits a model with a `version`. Use `where` or `from` instead."
            )
            if all(entry.version for entry in choice.entries):
                raise InputError(fault)
            doubts["version"] = fault
        if choice.tops is not None and not history:
            selectors |= _process_column(header, columns, choice.tops)
    return Plan(
        columns, history, changes, conditions, attributes, selectors=selectors, doubts=doubts
    )


def _process_column(header: Sequence[str], columns: Columns, tops: int) -> dict[str, str]:
    """For a folder of models, of which so many are called by no other."""
    simple = {simplify(leaf(name)): name for name in free_columns(header, columns)}
    if found := [simple[name] for name in _PROCESS.split() if name in simple]:
        return {"": found[0]}
    if tops != 1:
        raise InputError(
            "the models are a folder, and no column is called `process` to give each row's process "
            f"id. Add one, or choose the rows with `where` in a list of models. {listing(header)}"
        )
    return {}


def _case_and_activity(
    header: Sequence[str], options: LogOptions, known: Columns | None
) -> Columns:
    """`known` are the roles that the format or the engine gives."""
    if known is None:
        known = Columns(*case_and_activity(header, options))
    else:
        if options.case_column is not None:
            names = [*dict.fromkeys([*header, *known.case])]
            known = known._replace(case=find(names, "case", options.case_column))
        if options.activity_column is not None and not find_engine(header, options, True):
            known = known._replace(activity=find(header, "activity", options.activity_column))
    if missing := [role for role in ("case", "activity") if not getattr(known, role)]:
        if any(map(looks_like_time, header[:40])):
            raise InputError(
                "its first row holds a time, so it seems to have no header. Add a first line such "
                "as case_id,activity,timestamp. If that row is the header, give --case-column and "
                f"--activity-column. {listing(header)}"
            )
        raise InputError(
            f"no column has a usual name for the {' or the '.join(missing)}. Name it with "
            f"{' and '.join(f'--{role}-column' for role in missing)}. {listing(header)}"
        )
    return known
