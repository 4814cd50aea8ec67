from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alignstream.alignment import PetriNet, Transition
from alignstream.alignment.analysis.fusion import without_needless_silence
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats import read_model
from tests.support.inputs import language
from tests.support.needs import shared


def net_of(*steps, silent=()):
    """Each step is "inputs>outputs", a letter for each token. Runs go from i to o."""
    transitions = [
        Transition(f"t{n}", None if n in silent else chr(65 + n), *map(Counter, step.split(">")))
        for n, step in enumerate(steps)
    ]
    return PetriNet(set("io".join(("", *steps))) - {">"}, transitions, {"i": 1}, [{"o": 1}])


def fire(net, run):
    tokens, by_id = Counter(net.initial), {t.id: t for t in net.transitions}
    for name in run:
        assert tokens >= Counter(by_id[name].consumes)
        tokens = tokens - Counter(by_id[name].consumes) + Counter(by_id[name].produces)
    return tokens


@pytest.mark.parametrize(
    ("steps", "kind", "run"),
    [
        ("i>a i>b ab>o", "deadlock", ("t0",)),
        ("i>ab a>o b>o", "leftover", ("t0", "t1")),
        ("i>a a>ab a>c bc>c c>o", "unbounded", ("t0", "t1")),
        ("i>a a>o a>b b>c c>b bc>o", "livelock", ("t0", "t2")),
        ("i>a a>o aa>o", "dead", ()),
    ],
)
def test_each_flaw_has_its_witness(steps, kind, run):
    found = check_soundness(net_of(*steps.split()))
    assert (found.structure, found.flaw.kind, found.flaw.run) == ((), kind, run)


@pytest.mark.parametrize(
    ("steps", "words"),
    [("i>a a>i a>o", "0 places lack incoming"), ("i>o i>a a>a", "place 'a'"), ("i>o >o", "'t1'")],
)
def test_what_is_no_workflow_net(steps, words):
    found = check_soundness(net_of(*steps.split()))
    assert words in found.structure[0] and not found.sound


def test_too_large_is_not_a_verdict():
    net = net_of(
        "i>ab", "a>cd", "bd>e", "ce>o", "c>f", "fe>o", "b>g", "gd>e", "d>h", "hb>e", "hg>e"
    )
    assert check_soundness(net).sound
    found = check_soundness(net, max_markings=3)
    assert (found.too_large, found.flaw, found.sound) == (True, None, False)


@pytest.mark.parametrize("name", ["a42", "permit-im", "ccc19", "m5"])
def test_the_public_models_are_sound_however_wide(name):
    assert check_soundness(read_model(shared(name, "model.pnml"))).sound


@st.composite
def nets(draw):
    """A net grown by steps that keep it sound, then often damaged."""
    rng = draw(st.randoms(use_true_random=True))
    steps, fresh = [["i", "o"]], iter("abcdefghjklmnpqrstuvwxyz")
    for _ in range(rng.randint(1, 6)):
        step, p, q = rng.choice(steps), next(fresh), next(fresh)
        before, after = step
        match rng.randrange(4):
            case 0:
                steps.append([before, after])
            case 1:
                step[1] = p
                steps.append([p, after])
            case 2:
                step[1] = p
                steps += [[p, q], [q, p], [q, after]]
            case _:
                step[1] = p + q
                steps += [[p, p.upper()], [p.upper() + q, after]]
    inner = sorted({place for step in steps for place in "".join(step)} - {"i", "o"})
    for _ in range(rng.randrange(3) if inner else 0):
        step, side = rng.choice(steps), rng.randrange(2)
        step[side] = step[side][rng.randrange(2) :] + rng.choice(inner)
    return net_of(*map(">".join, steps), silent={n for n in range(30) if rng.random() < 0.5})


def sound_by_definition(net):
    """Plain enumeration. These nets are small, so one with many markings is unbounded."""
    graph, stack, fired = {}, [Counter(net.initial)], set()
    while stack:
        tokens = stack.pop()
        key = frozenset(tokens.items())
        if key not in graph:
            if len(graph) > 500:
                return False
            enabled = [t for t in net.transitions if tokens >= Counter(t.consumes)]
            after = [tokens - Counter(t.consumes) + Counter(t.produces) for t in enabled]
            graph[key] = {frozenset(m.items()) for m in after}
            fired |= {t.id for t in enabled}
            stack += after
    finishing = {frozenset({("o", 1)})} & graph.keys()
    while more := {m for m in graph.keys() - finishing if graph[m] & finishing}:
        finishing |= more
    return len(finishing) == len(graph) and len(fired) == len(net.transitions)


@settings(max_examples=400)
@given(nets())
def test_verdicts_agree_with_the_definition_and_witnesses_replay(net):
    found = check_soundness(net, max_markings=2000)
    if not found.structure:
        assert found.sound == sound_by_definition(net)
    if found.flaw and found.flaw.kind != "dead":
        assert fire(net, found.flaw.run) == Counter(found.flaw.marking)
    if found.flaw and found.flaw.kind == "unbounded":
        assert fire(net, found.flaw.run + found.flaw.transitions) > Counter(found.flaw.marking)


@settings(max_examples=200)
@given(nets())
def test_removing_silent_steps_keeps_the_runs_and_the_verdict(net):
    smaller = without_needless_silence(net)
    if not check_soundness(net, max_markings=2000).structure:
        sound = sound_by_definition(net)
        assert sound_by_definition(smaller) == sound
        assert not sound or language(smaller, 4) == language(net, 4)
