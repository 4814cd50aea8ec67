"""Reading the start of the logs before a job is launched, to find their faults early."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..formats.files import EmptyFile
from ..formats.logs.advice.order import advise_order, count_ties
from ..formats.logs.advice.reading import RESTARTED_IDS, about_labels, doubts_about
from ..formats.logs.columns import spelled
from ..formats.logs.detect.time_choice import choose_together
from ..formats.logs.log import HEAD, Log, NothingLeft
from ..formats.logs.options import LogOptions
from ..formats.models.reader import Model
from ..services.log_files import PEEKED_FILES, LogFile


def options_for(model: Model, options: LogOptions, files: Sequence[LogFile] = ()) -> LogOptions:
    """The options with what the model tells about its logs, and what the files tell together."""
    options = replace(
        options,
        activities=(*options.activities, *model.net.labels),
        optional_activities=tuple(sorted(model.optional)),
        elements=tuple(model.elements.items()),
        processes=model.processes,
    )
    return agree_on(files, options)


def agree_on(files: Sequence[LogFile], options: LogOptions) -> LogOptions:
    """Options under which files with the same columns are read alike, and keep their events apart.

    On its own, a small file may not show which time varies within a case, and no file shows that
    its event ids are used again in the next.
    """
    logs = _starts(files, options)
    if len(logs) < 2:
        return options
    surest = max(logs, key=lambda log: log.layout.evidence).layout
    columns = surest.columns
    agreed = options
    alike = len({tuple(log.table.header) for log in logs}) == 1
    if alike and _rival_times(logs) and surest.evidence and columns.time and not columns.start:
        agreed = replace(agreed, time_column="+".join(columns.time))
    elif alike and options.time_column is None and not (surest.engine or logs[0].table.prescribed):
        # Each file may hold only one event of a case, as a day's partition does.
        choice = choose_together([log.table for log in logs], columns, options)
        sure = choice.evidence > surest.evidence and choice.names and not choice.start
        differs = choice.names != columns.time
        doubted = any("time" in log.layout.warnings for log in logs)
        if sure and differs and choice.warning:
            surest.warnings["time"] = (
                f"the time is taken from {spelled(columns.time)}. {choice.advice}"
            )
        elif sure and not choice.warning and (differs or doubted):
            agreed = replace(agreed, time_column="+".join(choice.names))
    parts = columns.event_id + columns.activity + columns.time
    shared = all(set(parts) <= set(log.table.header) for log in logs)
    if shared and columns.event_id and _reused_id(logs):
        timed = all(event.timestamp for log in logs for event in log.head)
        agreed = replace(agreed, event_id_column="+".join(parts) if timed else "none")
    return agreed


def early_warnings(net: PetriNet, files: Sequence[LogFile], options: LogOptions) -> list[str]:
    """Read the start of the logs, so that their faults are raised before a job is launched."""
    logs = _starts(files, options)
    everywhere = Counter[str]()
    by_topic: dict[str, str] = {}
    for log in logs:
        activities = Counter(event.activity for event in log.head)
        everywhere += activities
        by_topic = by_topic | doubts_about(log, net.labels, activities) | by_topic
    optional = options.optional_activities
    whole = len(files) <= PEEKED_FILES and all(len(log.head) < HEAD for log in logs)
    # Spark writes a part for a partition that has no rows.
    named = (f for f in files[:PEEKED_FILES] if not os.path.basename(f.name).startswith("part-"))
    starts = (file.start(options) for file in named)
    empty = [e for e in starts if isinstance(e, EmptyFile) and not isinstance(e, NothingLeft)]
    return [
        *(about_labels(net.labels, everywhere, optional, whole) if everywhere else ()),
        *about_all_files(files, options),
        *by_topic.values(),
        *map(str, empty[:3]),
    ]


def about_all_files(files: Sequence[LogFile], options: LogOptions) -> list[str]:
    """Warnings from comparing the starts of the logs."""
    logs = _starts(files, options)
    warnings: list[str] = []
    timed = {event.timestamp is not None: log.name for log in logs for event in log.head}
    if len(timed) == 2:
        warnings.append(
            f"{timed[False]} has events without a time, and {timed[True]} has times. In a case "
            "with both, the former come first; --time-column none takes all in file order."
        )
    if rivals := _rival_times(logs):
        each = " and ".join(f"{spelled(log.layout.columns.time)} in {log.name}" for log in rivals)
        warnings.append(f"the time is taken from {each}. Choose one with --time-column.")
    if reused := _reused_id(logs):
        warnings.append(f"{reused}, so {RESTARTED_IDS}")
    ties = count_ties(event for log in logs for event in log.head)
    between = ties - sum(count_ties(log.head) for log in logs)
    if between > 0 and between * 100 >= sum(len(log.head) for log in logs):
        warnings.append(
            "events of one case have equal times and are in different files. They are taken in "
            f"the order of the files, which may be wrong. {advise_order()}"
        )
    return warnings


def columns_used(files: Sequence[LogFile], options: LogOptions) -> list[str]:
    """Which columns the logs are read by, as lines for the summary."""
    lines: dict[str, list[str]] = {}
    for log in _starts(files, options):
        lines.setdefault(log.columns_used(), []).append(log.name)
    if len(lines) == 1:
        return list(lines)
    return [
        f"{line} (in {names[0]}{f' and {len(names) - 1} more' if names[1:] else ''})"
        for line, names in lines.items()
    ]


def _starts(files: Sequence[LogFile], options: LogOptions) -> list[Log]:
    """The first files that have events. Raises InputError if no file has any."""
    starts = [file.start(options) for file in files[:PEEKED_FILES]]
    logs = [start for start in starts if isinstance(start, Log)]
    if files and not logs:
        # The first files may all be in partitions that --where leaves out.
        later = (file.start(options) for file in files[PEEKED_FILES:])
        if log := next((start for start in later if isinstance(start, Log)), None):
            return [log]
        faults = [start for start in starts if isinstance(start, InputError)]
        raise max(faults, key=lambda fault: isinstance(fault, NothingLeft))
    return logs


def _rival_times(logs: Sequence[Log]) -> list[Log]:
    """Two logs with the same columns, but not the same column as their time."""
    first: dict[tuple[str, ...], Log] = {}
    for log in logs:
        other = first.setdefault(tuple(log.table.header), log)
        own, others = log.layout.columns, other.layout.columns
        if own.time != others.time and (own.start or own.time) != (others.start or others.time):
            return [other, log]
    return []


def _reused_id(logs: Sequence[Log]) -> str | None:
    """Says which detected event id stands for different events in two files, if one does."""
    owners: dict[str, tuple[str, set[object]]] = {}
    for log in logs:
        if log.options.event_id_column is not None or log.layout.engine or log.table.prescribed:
            continue
        for event in log.head:
            if event.event_id is not None:
                name, contents = owners.setdefault(event.event_id, (log.name, set()))
                if name == log.name:
                    contents.add(event[:3])
                elif event[:3] not in contents:
                    return (
                        f"{name} and {log.name} give the id {event.event_id!r} to different events"
                    )
    return None
