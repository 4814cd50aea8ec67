"""What `check` says about logs."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from ..alignment.errors import InputError
from ..cases.choice import Choice
from ..formats.files import EmptyFile
from ..formats.logs.advice.labels import about_labels, likely_meant, near_matches, quoted
from ..formats.logs.advice.reading import doubts_about
from ..formats.logs.columns import Names, find
from ..formats.logs.log import Log
from ..formats.logs.log_set import LogSet, Source
from ..formats.logs.options import LogOptions
from ..formats.logs.renames import write_renames
from ..schemas.event import Event, Sign, details_of
from ..schemas.history import row_of
from ..schemas.trace import StoredEvent, order
from ..services import storage
from .console import say
from .log_options import add_log_options

_LISTED = 50
_DRAFTED = 500


def add_check_log_options(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    parser.add_argument(
        "--draft-rename",
        metavar="FILE",
        help="write a new CSV file for --rename, with each activity that the model lacks and "
        "the nearest name in the model",
    )


def print_logs(args: argparse.Namespace, files: Sequence[Source], options: LogOptions) -> set[str]:
    """Returns the activities of the logs."""
    activities = Counter[str]()
    if args.draft_rename is not None and not files:
        raise InputError("--draft-rename needs a log. Give one after the model.")
    logs = LogSet(files, options)
    for file in files:
        say(f"\nLog {file.name}")
        try:
            for line in _reading(logs.open(file), activities):
                say(f"  {line}")
        except EmptyFile as error:
            say(f"  {str(error).removeprefix(f'{file.name}: ')}")
    for warning in logs.between_files:
        say(f"\nwarning: {warning}")
    if files:
        say("\nActivities")
        for line in _comparison(options, activities):
            say(f"  {line}")
    if args.draft_rename is not None:
        _draft_renames(args.draft_rename, activities, options)
    return set(activities)


def _draft_renames(path: str, activities: Counter[str], options: LogOptions) -> None:
    if storage.match(path):
        raise InputError(f"{path} exists. Give --draft-rename the name of a new file.")
    labels = set(options.activities)
    unknown = [name for name, _ in activities.most_common() if name not in labels]
    # Several names in the log may stand for one in the model.
    near = near_matches(unknown, labels, _DRAFTED)
    near |= likely_meant(unknown, labels, activities, _DRAFTED)
    renames = dict(options.renames()) | {name: near.get(name, "") for name in unknown}
    try:
        with storage.create_whole(path) as stream:
            stream.write(write_renames(renames).encode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Name another.") from None
    say(
        f"\nWrote {path}, with a near match for {len(near):,} of {len(unknown):,} activities. "
        "Check it, fill in the others, and give it as --rename."
    )


class _Cases:
    """Counts a log's cases, and keeps of each what is needed to choose among several models."""

    def __init__(self, choice: Choice | None) -> None:
        self._choice = choice if choice and choice.name is not None else None
        self.found = set[tuple[str | None, str]]()
        self._firsts: dict[tuple[str | None, str], dict[object, StoredEvent]] = defaultdict(dict)

    def add(self, event: Event) -> None:
        _, _, origin, row = details_of(event)
        key = self._choice.route(origin).process if self._choice and origin else None, event.case_id
        if not isinstance(event, Sign) or (row and row_of(row).may_close):
            self.found.add(key)
        if self._choice:
            kind, stored = row and (row_of(row).element, row_of(row).version), StoredEvent.of(event)
            self._firsts[key][kind] = min(self._firsts[key].get(kind, stored), stored, key=order)

    def by_entry(self) -> Iterator[str]:
        if choice := self._choice:
            entries = Counter(choice.choose([*self._firsts[key].values()]) for key in self.found)
            for n in sorted(entry for entry in entries if entry is not None):
                yield f"cases for model {n + 1}: {entries[n]:,}"
            if entries[None]:
                yield f"cases that fit no entry: {entries[None]:,}"


def _reading(log: Log, everywhere: Counter[str]) -> Iterator[str]:
    cases = _Cases(log.options.choice)
    span: tuple[datetime, datetime] | None = None
    events = rejected = 0
    reasons: list[str] = []
    for row in log.events():
        if isinstance(row, Event):
            cases.add(row)
            if isinstance(row, Sign):
                continue
            events += 1
            everywhere[row.activity] += 1
            if time := row.timestamp:
                span = (min(span[0], time), max(span[1], time)) if span else (time, time)
        else:
            rejected += 1
            if rejected <= 5:
                reasons.append(f"  {log.table.unit} {row['offset']}: {row['reason']}")
    yield from _plan(log, span)
    if log.head:
        yield f"first event: {log.head[0].activity!r} in case {log.head[0].case_id!r}"
    yield f"events: {events:,}; cases: {len(cases.found):,}; rejected rows: {rejected:,}"
    yield from reasons
    yield from cases.by_entry()
    for reason, count in log.left_out.items():
        yield f"left out {'by' if reason.startswith('--') else 'as'} {reason}: {count:,}"
    for warning in doubts_about(log).values():
        yield f"warning: {log.name}: {warning}"


def _plan(log: Log, span: tuple[datetime, datetime] | None) -> Iterator[str]:
    table, plan, columns, times = log.table, log.plan, log.plan.columns, log.maker.times
    yield f"format: {table.kind}" + (f", {table.text.encoding or 'ascii'}" if table.text else "")
    if plan.history:
        yield f"history of {plan.history.engine}"
    yield f"case id: {_joined(columns.case)}"
    yield f"activity: {_joined(columns.activity)}"
    if span:
        zone = f", in {times.zone} unless a zone is named" if times.zoneless else ""
        yield f"time: {_joined(columns.time)}, read as {plan.time_format}{zone}"
        yield f"  from {span[0].isoformat()} to {span[1].isoformat()}"
    elif columns.time and not log.head:
        yield f"time: {_joined(columns.time)}"
    else:
        yield "time: none, so events are taken in file order"
    if columns.order:
        yield f"order of equal times: {_joined(columns.order)}"
    moments = {(e.case_id, e.timestamp, e.sequence, e.activity) for e in log.head if e.timestamp}
    if plan.history:
        yield "equal times: in any order where the rows do not settle it, unless `run` gets --ties"
    elif len(moments) > len({moment[:3] for moment in moments}):
        yield "equal times: taken in file order, unless `run` gets --ties any"
    if log.shows_stages:
        yield f"stage: {_joined(columns.lifecycle)}"
    if plan.attributes:
        yield f"attributes: {quoted(plan.attributes, _LISTED)}"
    if columns.event_id:
        yield f"event id: {_joined(columns.event_id)}; an event that repeats one counts once"
    elif named := find(table.header, "event-id", log.options.event_id_column):
        yield f"event id: none ({_joined(named)} does not tell events apart)"


def _joined(names: Names) -> str:
    return " + ".join(map(repr, names))


def _comparison(options: LogOptions, activities: Counter[str]) -> Iterator[str]:
    labels = set(options.activities)
    unknown = [name for name, _ in activities.most_common() if name not in labels]
    unused = sorted(labels - activities.keys() - set(options.optional_activities))
    near = likely_meant(unknown, labels, activities, _LISTED)
    yield f"in both: {len(activities) - len(unknown):,}"
    yield f"only in the log: {len(unknown):,}"
    for name in unknown[:_LISTED]:
        hint = f", perhaps the model's {near[name]!r}" if name in near else ""
        yield f"  {name!r} ({activities[name]:,}){hint}"
    if len(unknown) > _LISTED:
        yield f"  and {len(unknown) - _LISTED:,} rarer ones"
    yield f"only in the model: {len(unused):,}"
    yield from (f"  {name!r}" for name in unused)
    for warning in about_labels(options, activities):
        yield f"warning: {warning}"
