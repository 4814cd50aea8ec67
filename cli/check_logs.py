"""What `check` says about logs."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..formats.files import EmptyFile
from ..formats.logs.advice.reading import about_labels, about_reading, near_matches, quoted
from ..formats.logs.log import Log
from ..formats.logs.options import LogOptions
from ..formats.logs.renames import write_renames
from ..formats.models.reader import Model
from ..pipeline.log_checks import about_all_files, agree_on
from ..schemas.event import Event
from ..services import storage
from ..services.log_files import LogFile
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


def print_logs(
    args: argparse.Namespace, files: Sequence[LogFile], options: LogOptions, model: Model
) -> None:
    net = model.net
    activities = Counter[str]()
    if args.draft_rename is not None and not files:
        raise InputError("--draft-rename needs a log. Give one after the model.")
    options = agree_on(files, options)
    for file in files:
        say(f"\nLog {file.name}")
        try:
            for line in _reading(file.open(options), net, activities):
                say(f"  {line}")
        except EmptyFile as error:
            say(f"  {str(error).removeprefix(f'{file.name}: ')}")
    if len(files) > 1:
        for warning in about_all_files(files, options):
            say(f"\nwarning: {warning}")
    if files:
        say("\nActivities")
        for line in _comparison(net, activities, options.optional_activities):
            say(f"  {line}")
    if args.draft_rename is not None:
        _draft_renames(args.draft_rename, net, activities, options)


def _draft_renames(path: str, net: PetriNet, activities: Counter[str], options: LogOptions) -> None:
    if storage.match(path):
        raise InputError(f"{path} exists. Give --draft-rename the name of a new file.")
    unknown = [name for name, _ in activities.most_common() if name not in net.labels]
    near = near_matches(unknown, sorted(net.labels - activities.keys()), _DRAFTED)
    # Several names in the log may stand for one in the model.
    near = near_matches(unknown, net.labels, _DRAFTED) | near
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


def _reading(log: Log, net: PetriNet, everywhere: Counter[str]) -> Iterator[str]:
    activities = Counter[str]()
    cases: set[str] = set()
    first: Event | None = None
    span: tuple[datetime, datetime] | None = None
    rejected = 0
    reasons: list[str] = []
    for row in log.events():
        if isinstance(row, Event):
            first = first or row
            activities[row.activity] += 1
            cases.add(row.case_id)
            if time := row.timestamp:
                span = (min(span[0], time), max(span[1], time)) if span else (time, time)
        else:
            rejected += 1
            if rejected <= 5:
                reasons.append(f"  {log.table.unit} {row['offset']}: {row['reason']}")
    everywhere += activities
    table, times = log.table, log.maker.times
    columns = [" + ".join(map(repr, names)) for names in log.layout.columns]
    yield f"format: {table.kind}" + (f", {table.text.encoding or 'ascii'}" if table.text else "")
    if engine := log.layout.engine:
        yield f"history of {engine.name}"
    yield f"case id: {columns[0]}"
    yield f"activity: {columns[1]}"
    if times and span:
        zone = f", in {times.zone} unless a zone is named" if times.zoneless else ""
        yield f"time: {columns[2]}, read as {times.name}{zone}"
        yield f"  from {span[0].isoformat()} to {span[1].isoformat()}"
    else:
        yield "time: none, so events are taken in file order"
    if columns[5]:
        yield f"order of equal times: {columns[5]}"
    if any(row[3] for row in log.sample):
        yield f"stage: {columns[3]}"
    if log.layout.attributes:
        yield f"attributes: {quoted(log.layout.attributes, _LISTED)}"
    if log.maker.use_ids:
        yield f"event id: {columns[4]}; an event that repeats one counts once"
    elif columns[4]:
        yield f"event id: none ({columns[4]} does not tell events apart)"
    if first:
        yield f"first event: {first.activity!r} in case {first.case_id!r}"
    yield f"events: {activities.total():,}; cases: {len(cases):,}; rejected rows: {rejected:,}"
    yield from reasons
    for reason, count in log.left_out.items():
        yield f"left out {'by' if reason.startswith('--') else 'as'} {reason}: {count:,}"
    for warning in about_reading(log, net.labels, activities):
        yield f"warning: {warning}"


def _comparison(net: PetriNet, activities: Counter[str], optional: Sequence[str]) -> Iterator[str]:
    unknown = [name for name, _ in activities.most_common() if name not in net.labels]
    unused = sorted(net.labels - activities.keys())
    near = near_matches(unknown, unused, _LISTED)
    unused = [name for name in unused if name not in optional]
    yield f"in both: {len(activities) - len(unknown):,}"
    yield f"only in the log: {len(unknown):,}"
    for name in unknown[:_LISTED]:
        hint = f", perhaps the model's {near[name]!r}" if name in near else ""
        yield f"  {name!r} ({activities[name]:,}){hint}"
    if len(unknown) > _LISTED:
        yield f"  and {len(unknown) - _LISTED:,} rarer ones"
    yield f"only in the model: {len(unused):,}"
    yield from (f"  {name!r}" for name in unused)
    for warning in about_labels(net.labels, activities, optional):
        yield f"warning: {warning}"
