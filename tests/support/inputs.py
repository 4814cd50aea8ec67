"""Small models and logs, and short ways to read them."""

from collections import defaultdict
from pathlib import Path

from alignstream import LogOptions, read_log
from alignstream.alignment import Monitor
from alignstream.pipeline.model import open_models
from alignstream.schemas.event import Event

INPUTS = Path(__file__).parents[1] / "formats" / "inputs"


def write(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(source, **options):
    """The events and the rejected rows of a log."""
    rows = list(read_log(source, LogOptions(**options)))
    return [r for r in rows if isinstance(r, Event)], [r for r in rows if isinstance(r, dict)]


def contents(source, **options):
    """Case, activity and time of each event of a log that must have no rejected row."""
    events, rejected = read(source, **options)
    assert rejected == []
    return [event[:3] for event in events]


def traces(source, **options):
    cases = defaultdict(list)
    for case, activity, _ in sorted(contents(source, **options), key=lambda e: e[2] or 0):
        cases[case].append(activity)
    return dict(cases)


def costs_of(net, trace):
    """The cost of each prefix, then that of the complete alignment."""
    monitor = Monitor(net)
    return [monitor.observe("case", a).cost for a in trace] + [monitor.close("case").cost]


def language(net, longest=6):
    """The net's complete runs of up to so many activities, each joined into one word."""
    start = ("", 0, frozenset(net.initial.items()))
    seen, stack, words = {start}, [start], set()
    while stack:
        word, length, marking = stack.pop()
        tokens = dict(marking)
        if tokens in net.finals:
            words.add(word)
        for t in net.transitions:
            if all(tokens.get(p, 0) >= n for p, n in t.consumes.items()):
                after = {
                    p: tokens.get(p, 0) - t.consumes.get(p, 0) + t.produces.get(p, 0)
                    for p in net.places
                }
                marked = frozenset((p, n) for p, n in after.items() if n)
                state = (word + (t.label or ""), length + bool(t.label), marked)
                if state[1] <= longest and state not in seen:
                    seen.add(state)
                    stack.append(state)
    return words


def models_of(path):
    return open_models(path, (), None, LogOptions())
