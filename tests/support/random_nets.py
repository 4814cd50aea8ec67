"""Random bounded nets with costs and traces, each from a seed."""

import random
from itertools import count
from math import factorial

from hypothesis import Phase, given, settings, strategies

from alignstream.alignment import Costs, PetriNet, Transition
from tests.support.plain import TooLarge, key, reachability_graph

LABELS = "abcde"


def for_seeds(examples):
    """Run a test on that many seeds. A smaller seed is no simpler a case, so none is shrunk."""
    limits = settings(max_examples=examples, phases=[Phase.generate])
    # Drawn from a wider range, they would depend on which modules a worker has loaded.
    return lambda test: limits(given(seed=strategies.sampled_from(range(examples)))(test))


def net_of(*transitions, initial="i", finals=("o",)):
    """A net from (label, inputs, outputs), with one letter a place and one letter a token."""

    def tokens(letters):
        return {place: letters.count(place) for place in letters}

    places = {p for _, *sides in transitions for side in sides for p in side}
    return PetriNet(
        places.union(initial, *finals),
        [
            Transition(f"t{n}", label, tokens(take), tokens(give))
            for n, (label, take, give) in enumerate(transitions)
        ],
        tokens(initial),
        map(tokens, finals),
    )


def _label(rng):
    return None if rng.random() < 0.3 else rng.choice(LABELS)


def _blocks(rng):
    """Sequences, choices, loops, concurrency and weighted batches, nested."""
    arcs, names = [], (f"p{n}" for n in count(2))

    def block(start, end, depth):
        kind = (
            rng.choice(["task", "then", "then", "or", "and", "loop", "twice"]) if depth else "task"
        )
        a, b, c, d = (next(names) for _ in range(4))
        parts = {
            "task": [],
            "then": [(start, a), (a, end)],
            "or": [(start, end), (start, end)],
            "and": [(a, b), (c, d)],
            "loop": [(a, b), (b, a)],
            "twice": [(a, b)],
        }[kind]
        if kind == "task":
            arcs.append((_label(rng), {start: 1}, {end: 1}))
        elif kind in ("and", "loop", "twice"):
            first, last = {"and": ({a: 1, c: 1}, {b: 1, d: 1}), "twice": ({a: 2}, {b: 2})}.get(
                kind, ({a: 1}, {b: 1})
            )
            arcs.append((rng.choice([None, _label(rng)]), {start: 1}, first))
            arcs.append((rng.choice([None, _label(rng)]), last, {end: 1}))
        for part in parts:
            block(*part, depth - 1)

    block("p0", "p1", rng.randint(1, 4))
    return arcs


def _tangle(rng, places, size):
    """Any arcs at all: dead ends, self-loops, transitions without input or output."""

    def side():
        chosen = rng.sample(places, min(len(places), rng.choice([0, 1, 1, 1, 1, 1, 2, 2, 3])))
        return {place: rng.choice([1, 1, 1, 1, 2]) for place in chosen}

    return [(_label(rng), side(), side()) for _ in range(size)]


def random_net(rng):
    while True:
        if rng.random() < 0.6:
            arcs, initial, finals = _blocks(rng), {"p0": 1}, [{"p1": 1}]
            places = sorted({p for _, take, give in arcs for p in take | give})
            arcs += _tangle(rng, places, rng.choice([0, 0, 1, 2]))
        else:
            places = [f"p{n}" for n in range(rng.randint(2, 6))]
            arcs, finals = _tangle(rng, places, rng.randint(3, 9)), []
            initial = {place: rng.randint(1, 3) for place in rng.sample(places, 2)}
        rng.shuffle(arcs)
        transitions = [Transition(f"t{n}", *arc) for n, arc in enumerate(arcs)]
        try:
            graph = reachability_graph(transitions, initial, 100)
        except TooLarge:
            continue
        if not finals or rng.random() < 0.2:
            finals += [dict(rng.choice(list(graph))) for _ in range(rng.randint(1, 2))]
        if len(graph) > 2:
            return PetriNet(places, transitions, initial, finals), graph


def random_costs(rng):
    if rng.random() < 0.4:
        return Costs()

    def some():
        return {label: rng.randint(0, 5) for label in rng.sample(LABELS + "x", rng.randint(0, 3))}

    return Costs(
        log=rng.randint(1, 4),
        model=rng.randint(0, 4),
        silent=rng.choice([0, 0, 1, 2]),
        log_by_activity=some(),
        model_by_activity=some(),
        free_start=rng.random() < 0.2,
    )


def random_trace(rng, net, graph):
    """A walk through the net, with events dropped, added and swapped."""
    trace, marking, noise = [], key(net.initial), rng.choice([0, 0.15, 0.3, 0.8])
    for _ in range(rng.randint(1, 14)):
        if rng.random() < noise:
            trace.insert(rng.randint(0, len(trace)), rng.choice(LABELS + "x"))
        if graph[marking]:
            label, marking = rng.choice(graph[marking])
            if label and rng.random() >= noise / 2:
                trace.append(label)
    return trace[:10] or [rng.choice(LABELS)]


def random_problem(seed, traces=4):
    rng = random.Random(seed)
    net, graph = random_net(rng)
    return net, random_costs(rng), [random_trace(rng, net, graph) for _ in range(traces)]


def random_ties(rng, trace, orders=72):
    """A trace cut into ties, each shuffled. Together they have at most so many orders."""
    ties, rest = [], list(trace)
    while rest:
        size = rng.choice([n for n in (1, 1, 2, 2, 3, 4) if factorial(n) <= orders])
        tie, rest = rest[:size], rest[size:]
        ties.append(rng.sample(tie, len(tie)))
        orders //= factorial(len(tie))
    return ties
