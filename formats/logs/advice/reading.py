"""Signs that a log and a model are not being read as their owner means them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise

from ..columns import leaf, simplify
from ..detect.time_candidates import filled_values, free_columns
from ..log import HEAD, Log
from ..stages import NO_STAGE, about_stages, is_stage, is_wanted, stage_of
from ..values import is_null
from .order import about_order, about_ties

_ROUTING = re.compile(r"(tau|\u03c4|skip|silent|invisible|init_loop|loop)([\W_\d].*)?|t\d+", re.I)
_ZONE = re.compile(r"(event)?(timezone|tz|tzone|zeitzone|(utc|tz|timezone)offset)")
RESTARTED_IDS = (
    "the event ids start again in each file. On a cluster or after a restart, events of a case "
    "that share an id may count once: give --event-id-column none."
)
_RENAME = "If they mean the same, give --rename; `alignstream check --draft-rename` writes a draft."


def near_matches(unknown: Iterable[str], known: Collection[str], limit: int = 10) -> dict[str, str]:
    """For the first few unknown labels that resemble a known one, that one."""
    simple = {simplify(label)[:100]: label for label in sorted(known)[:2000]}
    found: dict[str, str] = {}
    for label in list(unknown)[: 5 * limit]:
        for close in get_close_matches(simplify(label)[:100], simple, n=1, cutoff=0.8):
            found[label] = simple[close]
    return dict(list(found.items())[:limit])


def quoted(labels: Iterable[str], limit: int = 5) -> str:
    names = list(labels)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(repr(name[:80]) for name in names[:limit]) + more


def about_labels(
    labels: frozenset[str],
    activities: Mapping[str, int],
    optional: Collection[str] = (),
    whole: bool = True,
) -> list[str]:
    """Warnings from comparing the model's labels with the counts of a log, or of its start."""
    warnings: list[str] = []
    unknown = [name for name, _ in Counter(activities).most_common() if name not in labels]
    unused = sorted(labels - activities.keys())
    strangers, total = sum(activities[name] for name in unknown), sum(activities.values())
    near = near_matches(unknown, unused)
    unused = [label for label in unused if label not in optional]
    pairs = "; ".join(f"{a!r} in the log, {b!r} in the model" for a, b in near.items())
    if strangers * 2 > total:
        message = (
            f"the model and the log share few labels: {strangers / total:.0%} of the events seen "
            f"have an activity that the model lacks, and each will count as a deviation. "
            f"The log has {quoted(unknown)}; the model has {quoted(unused or sorted(labels))}."
        )
        if any(label.rpartition("+")[0] in activities for label in unused):
            message += " Try --activity-column 'concept:name+lifecycle:transition'."
        elif not near:
            message += " Check that they belong together, and see --activity-column."
        warnings.append(f"{message} Near matches: {pairs}. {_RENAME}" if near else message)
    elif alike := {a: b for a, b in near.items() if re.findall(r"\d+", a) == re.findall(r"\d+", b)}:
        pairs = "; ".join(f"{a!r} in the log, {b!r} in the model" for a, b in alike.items())
        warnings.append(f"labels must match exactly, and these only nearly do: {pairs}. {_RENAME}")
        if others := [name for name in unknown if name not in alike]:
            warnings += about_strangers(others, sorted(set(unused) - set(alike.values())), whole)
    else:
        warnings += about_strangers(unknown, unused, whole)
    routing = [label for label in unused if _ROUTING.fullmatch(label)]
    if routing and not any(_ROUTING.fullmatch(name) for name in activities):
        warnings.append(
            f"the model's {quoted(routing)} may be meant as silent, but the file does not mark "
            "that. If so, give --silent PATTERN."
        )
    return warnings


def about_strangers(unknown: Sequence[str], unused: Sequence[str], whole: bool = True) -> list[str]:
    """An activity that only the log has may be another name for one that only the model has."""
    if not (unknown and unused):
        return []
    return [
        f"the model lacks the log's {quoted(unknown)}, and "
        f"{'the log lacks' if whole else 'the first rows lack'} the model's {quoted(unused)}. "
        f"{_RENAME} To leave activities out, give --ignore."
    ]


def about_reading(log: Log, labels: frozenset[str], activities: Collection[str]) -> list[str]:
    """Warnings about a log whose first events have been read."""
    return list(doubts_about(log, labels, activities).values())


def doubts_about(
    log: Log, labels: frozenset[str] = frozenset(), activities: Collection[str] = ()
) -> dict[str, str]:
    """Warnings about what has been read of a log so far, by topic."""
    options, text, times = log.options, log.table.text, log.maker.times
    warnings = log.layout.warnings | _about_stages(log) | _about_ids(log) | _about_updates(log)
    if times:
        warnings |= about_order(log.head, times, len(log.head) < HEAD, _counters(log))
        if len(log.head) == HEAD and (ties := about_ties(log.spread.events, _counters(log))):
            warnings.setdefault("ties", ties)
    hours = [name for name in log.table.header if simplify(name) in ("hour", "hr", "stunde")]
    hours = [name for name in hours if name not in log.layout.columns.time]
    if hours and (times is None or times.bare_dates) and options.time_column is None:
        warnings["hour column"] = (
            f"{hours[0]!r} is not used, so the events of one day are taken in file order. Export "
            "the time in one column, or give --order-column."
        )
    if times and times.zoned and times.zoneless and options.timezone is None:
        warnings["zones"] = (
            "some times have a zone and some have none. Those are read as UTC; if that is wrong, "
            "give --timezone."
        )
    if times and times.zoneless and options.timezone is None and (column := _zone_column(log)):
        warnings["zone column"] = (
            f"{column!r} differs within a case, but it is not used: all times are read as UTC. "
            "If they are local times, export them with their offset."
        )
    if text and text.guessed:
        odd = sorted(name for name in activities if not name.isascii() and name not in labels)
        if odd:
            warnings["encoding"] = (
                f"it is not Unicode and is read as Windows-1252, which gives {quoted(odd)}. "
                "If that is garbled, give --encoding."
            )
    return {topic: f"{log.name}: {warning}" for topic, warning in warnings.items()}


def _about_stages(log: Log) -> dict[str, str]:
    wanted, columns = log.options.lifecycle, log.layout.columns
    stages = Counter(stage_of(row[3]) for row in log.sample)
    if not wanted:
        in_label = set(columns.lifecycle) & set(columns.activity)
        others = [stage for stage in stages if stage != "complete"]
        if not in_label and others[1:] and not stages["complete"]:
            return {"stages": about_stages(columns.lifecycle[0], others)}
        if in_label or not sum(stages[stage] for stage in others) * 10 > stages["complete"] > 0:
            return {}
        shown = "start" if "start" in others else quoted(others)
        return {
            "stages": f"it has both {shown} and complete events, and each counts as an event. If "
            "the model has one transition per activity, give --lifecycle complete."
        }
    if log.sample and all(is_null(row[3]) for row in log.sample) and not log.layout.engine:
        return {"stages": NO_STAGE}
    kept = {str(row[1]) for row in log.sample if is_wanted(row[3], wanted)}
    lost = [row for row in log.sample if str(row[1]) not in kept and not is_stage(row[3])]
    if lost and "complete" in wanted:
        return {
            "stages": f"--lifecycle leaves out all the first events of {str(lost[0][1])[:80]!r}. "
            f"If the stage {str(lost[0][3])[:40]!r} is a completion, add it to --lifecycle."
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
    if log.ids.reused:
        warnings["ids"] = (
            f"the event id {log.ids.reused!r} stands for different events of one case, and each "
            "of them counts. If they are one event, name the column with --event-id-column."
        )
    return warnings


def _about_updates(log: Log) -> dict[str, str]:
    changes = log.layout.changes
    if not (changes and changes.before) or filled_values(log.table.sample, changes.before[0]):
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
    cases = list(map(str, sample.get(log.layout.columns.case[0], ())))
    for name, values in sample.items():
        if _ZONE.fullmatch(simplify(leaf(name))):
            pairs = {(c, str(v)) for c, v in zip(cases, values, strict=False) if not is_null(v)}
            if len(pairs) > len({case for case, _ in pairs}):
                return name
    return None


def _counters(log: Log) -> list[str]:
    """Columns of whole numbers that differ between the rows of a case."""
    sample, columns = log.table.sample, log.layout.columns
    cases = list(map(str, sample.get(columns.case[0], ())))
    return [
        name
        for name in free_columns(log.table.header, columns._replace(event_id=()))
        if name
        and (values := list(map(str, sample.get(name, ()))))
        and all(map(str.isdigit, values))
        and len(set(zip(cases, values, strict=False))) == len(values)
    ]
