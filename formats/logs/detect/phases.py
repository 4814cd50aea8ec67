"""Detection: named phases that each fill in one part of a plan, from a table's first rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from ....alignment.errors import InputError
from ....schemas.event import encodable
from ...limits import MAX_ATTRIBUTES, SAMPLE
from ..columns import free_columns, leaf, spelled
from ..options import ALL, LogOptions
from ..plan import Plan
from ..row_values import RowValues, Values
from ..stages import is_wanted, may_hold_stages
from ..table import UNTIMED, Table
from ..times.joining import clock_width, plain_text
from ..times.parsing import settle
from ..values import is_null
from .engines import Survey
from .names import by_names
from .order import named_counter, start_of
from .stages import find_stages
from .time_choice import choose_time
from .time_names import Rank, meaning_of


def detect_roles(table: Table, options: LogOptions) -> Plan:
    """What the columns mean. The files of one shape share this. Raises InputError."""
    plan = by_names(table.header, options, table.open_ended, table.prescribed)
    for phase in (_time, _all_attributes, _stage, _order, _awaited):
        plan = phase(plan, table, options)
    return plan


def detect_values(plan: Plan, table: Table, options: LogOptions) -> Plan:
    """How the values are written, which may differ from file to file. Raises InputError."""
    for phase in (_instances, _short_clocks, _time_format, _event_id):
        plan = phase(plan, table, options)
    return plan


def _doubting(plan: Plan, topic: str, doubt: str) -> Plan:
    return replace(plan, doubts={**plan.doubts, topic: doubt}) if doubt else plan


def _time(plan: Plan, table: Table, options: LogOptions) -> Plan:
    columns = plan.columns
    if not columns.time and options.time_column is None:
        choice = choose_time(table, columns, options)
        # Messages cannot wait for the user's answer, so they take the best guess and say so.
        if choice.unclear and not table.live:
            raise InputError(choice.doubt)
        columns = columns._replace(time=choice.names or table.late_time, start=choice.start)
        plan = _doubting(plan, "time", choice.doubt)
    clocks = [cell for name in columns.time[1:2] + columns.start[1:] for cell in table.filled(name)]
    return replace(plan, columns=columns, clock_width=clock_width(clocks))


def _all_attributes(plan: Plan, table: Table, options: LogOptions) -> Plan:
    if ALL not in options.attributes:
        return plan
    named = set(plan.attributes.values())
    free = [name for name in free_columns(table.header, plan.columns) if name and name not in named]
    room = MAX_ATTRIBUTES - len(named)
    if free[room:]:
        doubt = (
            f"only {MAX_ATTRIBUTES} attributes are carried, and not those from {free[room]!r} on. "
            "Name the ones that you need with --attributes."
        )
        plan = _doubting(plan, "attributes", doubt)
    return replace(
        plan, attributes=plan.attributes | {encodable(name): name for name in free[:room]}
    )


def _stage(plan: Plan, table: Table, options: LogOptions) -> Plan:
    if plan.columns.lifecycle or plan.history or options.lifecycle_column is not None:
        return plan
    found = find_stages(table, plan.columns, options.lifecycle) or table.late_stage
    return replace(plan, columns=plan.columns._replace(lifecycle=found))


def _order(plan: Plan, table: Table, options: LogOptions) -> Plan:
    columns = plan.columns
    if columns.order or plan.history or table.prescribed or options.order_column is not None:
        return plan
    if counter := named_counter(table, columns, options):
        return replace(plan, columns=columns._replace(order=counter))
    start = start_of(table, columns)
    return replace(plan, columns=columns._replace(order=start), orders_by_start=bool(start))


def _awaited(plan: Plan, table: Table, options: LogOptions) -> Plan:
    columns = plan.columns
    rank = meaning_of(leaf(columns.time[0])).rank if columns.time else Rank.OTHER
    seeks_time = options.time_column is None
    seeks_stage = not columns.lifecycle and options.lifecycle_column is None

    def may_matter(name: str) -> bool:
        meaning = meaning_of(leaf(name))
        is_better_time = meaning.suggests_time and meaning.rank > rank
        return (seeks_time and is_better_time) or (seeks_stage and may_hold_stages(name))

    free = () if plan.history else free_columns(table.header, columns)
    return replace(plan, awaited=tuple(n for n in free if may_matter(n) and not table.filled(n)))


def _short_clocks(plan: Plan, table: Table, options: LogOptions) -> Plan:
    """0930 is 09:30 in any file, but 1530 may be 00:15:30 without its zeros."""
    for name in plan.columns.time[1:2]:
        texts = list(map(plain_text, table.filled(name)))
        if clock_width(texts) < plan.clock_width:
            if any(len(text) == 4 and text[0] == "0" for text in texts):
                return replace(plan, clock_width=4)
            doubt = (
                f"{name!r} has seconds in other files. So a value such as 1530 is read as "
                "00:15:30 here too. If that is wrong, export it with six digits."
            )
            return _doubting(plan, "clock", doubt)
    return plan


def _instances(plan: Plan, table: Table, options: LogOptions) -> Plan:
    if (history := plan.history) is None:
        return plan
    survey = Survey(history, table, options)
    found, ours = survey.processes(), options.processes[:1]
    is_single = plan.selectors is None
    if (
        is_single
        and not plan.conditions
        and (found and ours[0] not in found if ours else found[1:])
    ):
        model = f", and the model is of {ours[0]!r}" if ours else ""
        column = history.fields.get("process") or history.fields.get("definition")
        doubt = (
            f"its first rows are of the processes {found[:10]}{model}. "
            f"To choose rows yourself, give --where {column}=VALUE."
        )
        plan = _doubting(plan, "processes", doubt)
    history = survey.history()
    if survey.may_hide_cancelled():
        has_flows = survey.has_flows() and not plan.conditions
        how = "unless no flow leaves it" if has_flows else "and may seem to deviate"
        doubt = (
            "it does not say which activities were cancelled. So one that has ended counts as "
            f"completed, {how}. Export ACT_HI_ACTINST with ACT_INST_STATE_ or DELETE_REASON_."
        )
        plan = _doubting(plan, "cancelled", doubt)
    return replace(plan, history=history)


def _time_format(plan: Plan, table: Table, options: LogOptions) -> Plan:
    if options.time_format is not None or not plan.columns.time:
        return replace(plan, time_format=options.time_format)

    def times(rows: Iterator[Sequence[object] | str]) -> Iterator[object]:
        found = (values.time for values in RowValues(plan, options).of_all(rows))
        return (time for time in found if time is not UNTIMED and not is_null(time))

    def everything() -> Iterator[object]:
        return times(cells for _, cells, _ in table.rows(plan.names, plan.columns))

    sample = list(times(table.sampled(plan.names))) or list(islice(everything(), SAMPLE))
    read_all = everything
    if not sample and plan.history:  # Rows that are no events have times too.
        names = *plan.columns.time, plan.history.fields.get("start")
        sample = [cell for name in names if name for cell in table.filled(name)]
        read_all = sample.copy
    if not sample:
        return plan if table.live else replace(plan, columns=plan.columns._replace(time=()))
    try:
        return replace(plan, time_format=settle(sample, read_all, whole=not table.live))
    except InputError as error:
        if table.live:
            return _doubting(plan, "format", str(error))
        raise


def _event_id(plan: Plan, table: Table, options: LogOptions) -> Plan:
    """A column that is only called an event id may number activities, or their instances."""
    columns = plan.columns
    if not columns.event_id or options.event_id_column is not None:
        return plan
    rows = [
        row
        for row in RowValues(plan, options).of_all(table.sampled(plan.names))
        if not is_null(row.event_id)
        if not options.lifecycle or is_wanted(row.stage, options.lifecycle)
    ]
    staged = [row._replace(event_id=(row.event_id, row.stage)) for row in rows]
    if table.live:
        return _id_of_messages(plan, staged)
    if rows and _identify_events(rows):
        return plan
    joined = columns.event_id + columns.lifecycle if rows and _identify_events(staged) else ()
    return replace(plan, columns=columns._replace(event_id=joined))


def _id_of_messages(plan: Plan, rows: list[Values]) -> Plan:
    """Messages are often sent twice, so their id is never given up. The maker adds their stage."""
    columns = plan.columns
    if plan.history:
        more = columns.time + columns.order[:1]
    else:
        ids = {(str(row.case), str(row.event_id)) for row in rows}
        events = {(str(row.case), str(row.event_id), str(row.time)) for row in rows}
        if len(ids) == len(events) or _identify_events(rows):
            return plan
        more = columns.activity + columns.time
        doubt = (
            f"{spelled(columns.event_id)} is the same for different events of one case. So a "
            "message is a repeat only if its activity and time are the same too. If the id alone "
            "tells that, name it with --event-id-column."
        )
        plan = _doubting(plan, "whole ids", doubt)
    return replace(plan, columns=columns._replace(event_id=columns.event_id + more))


def _identify_events(values: list[Values]) -> bool:
    rows = {(str(v.case), str(v.activity), str(v.stage), str(v.event_id)) for v in values}
    ids = {event_id for *_, event_id in rows}
    if len(ids) == len(rows):
        return True
    # Numbers that start again in each case, unless each kind of event simply has its own.
    codes = len({row[1:] for row in rows}) == len(ids) == len({row[1:3] for row in rows})
    return not codes and len({(case, event_id) for case, *_, event_id in rows}) == len(rows)
