"""Say whether a model is a sound workflow net, how a log would be read, and how their activities
compare. Exits with 0 whatever the verdict, and with 2 if an input cannot be read."""

import argparse
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from ..alignment.net import PetriNet
from ..alignment.soundness import Flaw, check_soundness
from ..formats.logs.advice import about_labels, about_reading, near_matches
from ..formats.logs.rows import Log
from ..pipeline.log_checks import options_for
from ..pipeline.model import open_model, with_costs_file
from ..schemas.event import Event
from ..transforms.sources.log_files import find_logs
from .console import say
from .log_options import add_log_options, log_options_from
from .model_options import add_model_options, costs_from

_LISTED = 50


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a PNML, BPMN or PTML file")
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="*",
        default=[],
        help="log files or globs to compare with the model",
    )
    add_model_options(parser)
    add_log_options(parser)


def execute(args: argparse.Namespace) -> int:
    model = open_model(args.model, args.silent)
    net, kind, notes = model.net, model.kind, model.notes
    costs = with_costs_file(costs_from(args), args.costs_file, net)
    options = options_for(model, log_options_from(args))
    files = find_logs(args.logs)
    silent = sum(t.label is None for t in net.transitions)
    say(f"Model {args.model} ({kind})")
    say(
        f"  places: {len(net.places):,}; transitions: {len(net.transitions):,}, {silent:,} of them "
        f"silent; activities: {len(net.labels):,}"
    )
    say(f"  initial marking: {_tokens(net.initial)}")
    say(f"  final marking: {' or '.join(map(_tokens, net.finals))}")
    for line in [*(f"note: {note}" for note in notes), *_verdict(net)]:
        say(f"  {line}")
    activities = Counter[str]()
    for file in files:
        say(f"\nLog {file.name}")
        for line in _reading(file.open(options), net, activities):
            say(f"  {line}")
    if files:
        say("\nActivities")
        for line in _comparison(net, activities):
            say(f"  {line}")
    for name, given in (("log", costs.log_by_activity), ("model", costs.model_by_activity)):
        if given:
            say(f"\nCosts of {name} moves: {', '.join(f'{a!r} {n}' for a, n in given.items())}")
    return 0


def _verdict(net: PetriNet) -> Iterator[str]:
    found = check_soundness(net)
    if found.sound:
        yield "It is a sound workflow net."
        return
    if found.structure:
        yield f"It is not a workflow net: {'; '.join(found.structure)}."
    if found.flaw:
        yield from _witness(net, found.flaw)
    elif found.too_large:
        yield "It is too large to tell whether it is sound. No flaw showed in the part explored."
    else:
        yield "Even so, every case can finish and every transition can fire."
    yield "Alignments need only that the final marking can be reached in some way."


def _witness(net: PetriNet, flaw: Flaw) -> Iterator[str]:
    labels = {t.id: t.label for t in net.transitions}

    def steps(ids: Sequence[str]) -> str:
        return ", ".join(f"{labels[name] or '(silent)'} [{name}]" for name in ids)

    reasons = {
        "deadlock": "a case can get stuck before the final marking",
        "livelock": "a case can come to where the final marking is out of reach",
        "leftover": "a case can reach the end with tokens left over",
        "unbounded": f"tokens pile up without bound by repeating {steps(flaw.transitions)}",
        "dead": f"these transitions can never fire: {steps(flaw.transitions)}",
    }
    yield f"It is not sound: {reasons[flaw.kind]}."
    if flaw.kind != "dead":
        yield f"  witness: {steps(flaw.run) or 'the initial marking itself'}"
        yield f"  leaves tokens in: {_tokens(flaw.marking)}"


def _tokens(marking: Mapping[str, int]) -> str:
    return ", ".join(p if n == 1 else f"{p} ({n})" for p, n in marking.items()) or "no place"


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
    columns = [" + ".join(map(repr, names)) for names in table.columns]
    yield f"format: {table.kind}" + (f", {table.text.encoding or 'ascii'}" if table.text else "")
    yield f"case id: {columns[0]}"
    yield f"activity: {columns[1]}"
    if times and span:
        zone = f", in {times.zone} unless a zone is named" if times.zoneless else ""
        yield f"time: {columns[2]}, read as {times.name}{zone}"
        yield f"  from {span[0].isoformat()} to {span[1].isoformat()}"
    else:
        yield "time: none, so events are taken in file order"
    if log.maker.use_ids:
        yield f"event id: {columns[4]}; an event that repeats one counts once"
    elif columns[4]:
        yield f"event id: none ({columns[4]} does not tell events apart)"
    if first:
        yield f"first event: {first.activity!r} in case {first.case_id!r}"
    yield f"events: {activities.total():,}; cases: {len(cases):,}; rejected rows: {rejected:,}"
    yield from reasons
    if log.options.lifecycle:
        yield f"left out by --lifecycle: {log.left_out:,}"
    for warning in about_reading(log, net.labels, activities):
        yield f"warning: {warning}"


def _comparison(net: PetriNet, activities: Counter[str]) -> Iterator[str]:
    unknown = [name for name, _ in activities.most_common() if name not in net.labels]
    unused = sorted(net.labels - activities.keys())
    near = near_matches(unknown, unused, _LISTED)
    yield f"in both: {len(activities) - len(unknown):,}"
    yield f"only in the log: {len(unknown):,}"
    for name in unknown[:_LISTED]:
        hint = f", perhaps the model's {near[name]!r}" if name in near else ""
        yield f"  {name!r} ({activities[name]:,}){hint}"
    if len(unknown) > _LISTED:
        yield f"  and {len(unknown) - _LISTED:,} rarer ones"
    yield f"only in the model: {len(unused):,}"
    yield from (f"  {name!r}" for name in unused)
    for warning in about_labels(net.labels, activities):
        yield f"warning: {warning}"
