"""Signs that a log is not being read as its owner means it. All give warnings by topic."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import pairwise

from ....schemas.event import details_of
from ..columns import leaf, spelled
from ..log import Log
from ..maker import EventMaker
from ..row_values import RowValues
from ..stages import is_stage, is_wanted
from ..table import NO_EVENTS
from ..values import is_null, simplify
from .labels import quoted
from .order import about_order, about_placeholder, about_repeated_hour
from .rules import about_rules

_ZONE = re.compile(r"(event)?(timezone|tz|tzone|zeitzone|(utc|tz|timezone)offset)")


def doubts_about(log: Log) -> dict[str, str]:
    """About all that has been read of a log so far."""
    checks = _about_stages, _about_ids, _about_twins, _about_updates, _about_unused, about_order
    doubts = log.plan.doubts | log.table.doubts | about_values(log.maker) | about_rules(log)
    for check in checks:
        doubts = check(log) | doubts
    return doubts


def about_values(maker: EventMaker) -> dict[str, str]:
    """Those that any row can give cause for, however late it comes. They are quick to tell."""
    times, warnings = maker.times, maker.values.doubts | _about_several_stages(maker)
    if times.repeated[0 if maker.live else 1 :]:
        warnings["hour"] = about_repeated_hour(times.repeated[0])
    if times.placeholder and maker.live:
        warnings["placeholder"] = about_placeholder(times.placeholder)
    if times.zoned and times.zoneless and maker.options.timezone is None:
        warnings["zones"] = (
            "some times have a zone and some have none. Those are read as UTC; if that is wrong, "
            "give --timezone."
        )
    if engine := maker.values.engine:
        warnings |= about_versions(engine.versions)
        if engine.has_bare_ids:
            warnings["bare ids"] = (
                "some rows name no process, so each instance is told by its tasks. One that has "
                "no task with an id and a name of the model is left out. To choose rows yourself, "
                f"give --where {engine.fields['definition']}=VALUE."
            )
        if engine.has_bad_clock:
            warnings["clock"] = (
                "some activities end before they start, so the engine's nodes have different "
                "clocks. It has no counter to go by, and such cases may seem to deviate."
            )
    if reused := maker.ids.reused:
        outcome = (
            "only one of them counts. If each should, give --event-id-column none"
            if maker.live
            else "each of them counts. If they are one, name the column with --event-id-column"
        )
        warnings["ids"] = (
            f"the event id {reused!r} stands for different events of one case, and {outcome}."
        )
    return warnings


def about_definitions(similar: Collection[str], column: str) -> dict[str, str]:
    doubt = (
        f"the definitions {quoted(similar)} name no process, and share little with the model. "
        f"They are left out. If they are of its process, give --where {column}=VALUE."
    )
    return {"definitions": doubt} if similar else {}


def about_versions(versions: Mapping[str, Collection[str]]) -> dict[str, str]:
    for process, found in versions.items():
        if len(found) > 1:
            listed = ", ".join(sorted(found, key=lambda version: (len(version), version))[:10])
            return {
                "versions": f"the history has versions {listed} of the process {process!r}, and "
                "all are checked against one model. Where they differ, cases will seem to deviate. "
                "Give a list of models, with a `version` for each: see docs/several-models.md."
            }
    return {}


def _about_several_stages(maker: EventMaker) -> dict[str, str]:
    stages, columns = maker.stages, maker.plan.columns
    others = [stage for stage in stages if stage != "complete"]
    if maker.options.lifecycle or set(columns.lifecycle) & set(columns.activity):
        return {}
    if others[1:] and not stages["complete"]:
        return {
            "stages": f"{columns.lifecycle[0]!r} has the stages {quoted(others)}, and each counts "
            "as an event. If the model has one transition per activity, name the last stage with "
            "--lifecycle."
        }
    if (stages.total() - stages["complete"]) * 10 > stages["complete"] > 0:
        shown = "start" if "start" in others else quoted(others)
        return {
            "stages": f"it has both {shown} and complete events, and each counts as an event. If "
            "the model has one transition per activity, give --lifecycle complete."
        }
    return {}


def _about_stages(log: Log) -> dict[str, str]:
    """Where --lifecycle may not do what it is meant to."""
    wanted, plan = log.options.lifecycle, log.plan
    if not wanted or plan.history:
        return {}
    if not log.shows_stages:
        return {
            "stages": "--lifecycle is given, but its events show no stage, so all count as "
            "complete. If a column holds the stage, give --lifecycle-column."
        }
    rows = list(RowValues(plan, log.options).of_all(log.table.sampled(plan.names)))
    kept = {str(row.activity) for row in rows if is_wanted(row.stage, wanted)}
    lost = [row for row in rows if str(row.activity) not in kept and not is_stage(row.stage)]
    if lost and "complete" in wanted:
        activity, stage = str(lost[0].activity)[:80], str(lost[0].stage)[:40]
        return {
            "stages": f"--lifecycle leaves out all the first events of {activity!r}. "
            f"If the stage {stage!r} is a completion, add it to --lifecycle."
        }
    return {}


def _about_ids(log: Log) -> dict[str, str]:
    warnings: dict[str, str] = {}
    cases = {event.case_id for event in log.head}
    numbers = (case.removesuffix(".0") for case in cases)
    long = [case for case in numbers if len(case) > 15 and case.isdigit()]
    if long and all(not case[15:].strip("0") for case in long):
        warnings["rounded"] = (
            f"case ids such as {min(long)} have only zeros after the 15th digit. If a spreadsheet "
            "has rounded them, several cases count as one: export that column as text."
        )
    if nulls := sorted(cases & {"NULL", "\\N", "(null)"}):
        warnings["null"] = (
            f"the rows with the case id {nulls[0]} count as one case. If they have no case, "
            "remove them or leave that cell empty."
        )
    return warnings


def _about_twins(log: Log) -> dict[str, str]:
    """A join with a table that has several rows per event repeats that event."""
    columns = log.plan.columns
    if columns.event_id or not columns.time or log.table.prescribed or len(log.maker.stages) > 1:
        return {}
    for events in (log.head, log.spread.events):
        timed = (event for event in events if event.timestamp)
        counts = Counter((*event[:3], event.sequence, details_of(event).origin) for event in timed)
        if twins := counts.total() - len(counts):
            ((case, activity, *_), _), *_ = counts.most_common(1)
            return {
                "twins": f"{twins:,} of {len(events):,} rows that were checked are identical to "
                f"another in case, activity and time, such as {activity[:80]!r} in case {case!r}. "
                "Each counts as an event. If a join has repeated them, give --event-id-column "
                f"{spelled(columns.activity + columns.time)} to count each once."
            }
    return {}


def _about_unused(log: Log) -> dict[str, str]:
    """What is not used, or not read as it may be meant."""
    options, text, times, used = log.options, log.table.text, log.maker.times, log.plan.columns.time
    warnings: dict[str, str] = {}
    hours = [name for name in log.table.header if simplify(name) in ("hour", "hr", "stunde")]
    hours = [name for name in hours if name not in used]
    if hours and (times.bare_dates or not (used or log.table.live)) and options.time_column is None:
        warnings["hour column"] = (
            f"{hours[0]!r} is not used, so the events of one day are taken in file order. Export "
            "the time in one column, or give --order-column."
        )
    if times.zoneless and options.timezone is None and (column := _zone_column(log)):
        warnings["zone column"] = (
            f"{column!r} differs within a case, but it is not used: all times are read as UTC. "
            "If they are local times, export them with their offset."
        )
    if count := log.left_out[NO_EVENTS]:
        warnings["empty"] = f"{NO_EVENTS} are left out, and count as no case: {count:,}."
    if text and text.guessed:
        odd = [n for n in log.maker.activities if not (n.isascii() or n in options.activities)]
        if odd:
            warnings["encoding"] = (
                f"it is not Unicode and is read as Windows-1252, which gives {quoted(odd)}. "
                "If that is garbled, give --encoding."
            )
    return warnings


def _about_updates(log: Log) -> dict[str, str]:
    changes = log.plan.changes
    if not (changes and changes.before) or log.table.filled(changes.before[0]):
        return {}
    events = sorted(
        log.head, key=lambda e: (e.case_id, e.timestamp.timestamp() if e.timestamp else 0)
    )
    for a, b in pairwise(events):
        if a[:2] == b[:2] and (a.event_id is None or a.event_id != b.event_id):
            return {
                "updates": f"case {a.case_id!r} has {a.activity[:80]!r} twice in a row. The "
                f"records have no {changes.before[0]!r}, so an update of another field counts as "
                "an event too. Capture whole rows, as with PostgreSQL's REPLICA IDENTITY FULL."
            }
    return {}


def _zone_column(log: Log) -> str | None:
    sample = log.table.sample
    cases = list(map(str, sample.get(log.plan.columns.case[0], ())))
    for name, values in sample.items():
        if _ZONE.fullmatch(simplify(leaf(name))):
            pairs = {(c, str(v)) for c, v in zip(cases, values, strict=False) if not is_null(v)}
            if len(pairs) > len({case for case, _ in pairs}):
                return name
    return None
