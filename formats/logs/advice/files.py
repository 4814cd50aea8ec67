"""What comparing the first rows of several files shows."""

from collections.abc import Sequence

from ..columns import spelled
from ..log import Log


def about_files(logs: Sequence[Log]) -> list[str]:
    warnings: list[str] = []
    timed = {event.timestamp is not None: log.name for log in logs for event in log.head}
    if len(timed) == 2:
        warnings.append(
            f"{timed[False]} has events without a time, and {timed[True]} has times. In a case "
            "with both, the former come first; --time-column none takes all in file order."
        )
    if rivals := _rival_times(logs):
        each = " and ".join(f"{spelled(log.plan.columns.time)} in {log.name}" for log in rivals)
        warnings.append(f"the time is taken from {each}. Choose one with --time-column.")
    return warnings


def about_restarted_ids() -> str:
    return (
        "the event ids start again in each file. After a restart, events of a case that share an "
        "id may count once: give --event-id-column none."
    )


def columns_used(logs: Sequence[Log]) -> list[str]:
    """Which columns the logs are read by, as lines for the summary."""
    lines: dict[str, list[str]] = {}
    for log in logs:
        lines.setdefault(log.describe(), []).append(log.name)
    if len(lines) == 1:
        return list(lines)
    return [
        f"{line} (in {names[0]}{f' and {len(names) - 1} more' if names[1:] else ''})"
        for line, names in lines.items()
    ]


def reused_id(logs: Sequence[Log]) -> bool:
    """Whether a detected event id stands for different events in two files."""
    owners: dict[str, tuple[str, set[object]]] = {}
    for log in logs:
        if log.options.event_id_column is not None or log.plan.history or log.table.prescribed:
            continue
        for event in log.head:
            if event.event_id is not None:
                name, contents = owners.setdefault(event.event_id, (log.name, set()))
                if name == log.name:
                    contents.add(event[:3])
                elif event[:3] not in contents:
                    return True
    return False


def _rival_times(logs: Sequence[Log]) -> list[Log]:
    """Two logs with the same columns, but not the same column as their time."""
    first: dict[tuple[str, ...], Log] = {}
    for log in (log for log in logs if log.plan.columns.time):
        other = first.setdefault(tuple(log.table.header), log)
        if log.plan.columns.time != other.plan.columns.time:
            return [other, log]
    return []
