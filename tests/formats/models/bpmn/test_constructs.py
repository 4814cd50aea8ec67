"""What each BPMN construct allows, with the runs listed by hand."""

import pytest

from alignstream.alignment import Monitor
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats.models.reader import element_of
from tests.formats.models.bpmn.drawing import document, load, process
from tests.support.inputs import costs_of, language


def event(tag, trigger, attributes="", inside="", refers=""):
    definition = f"{trigger}EventDefinition"
    return f"<{tag} {attributes}><{definition} {refers}>{inside}</{definition}></{tag}>"


def boundary(host, trigger="timer", *, interrupting=True, name="", **definition):
    attributes = f'attachedToRef="{host}" cancelActivity="{interrupting}" name="{name}"'
    return event("boundaryEvent", trigger, attributes, **definition)


def sub(*paths, attributes="", marker="", tag="subProcess", **elements):
    return f"<{tag} {attributes}>{marker}{process(*paths, **elements)}</{tag}>"


def instances(count="", *, sequential=False, until=""):
    return (
        f'<multiInstanceLoopCharacteristics isSequential="{sequential}"><loopCardinality>{count}'
        f"</loopCardinality><completionCondition>{until}</completionCondition>"
        "</multiInstanceLoopCharacteristics>"
    )


def task(marker="", attributes=""):
    return f'<task name="A" {attributes}>{marker}</task>'


def loop(attributes=""):
    return task(f"<standardLoopCharacteristics {attributes}/>")


def handler(trigger, *, interrupting):
    start = event("startEvent", trigger, f'isInterrupting="{interrupting}"', ONCE)
    return sub("s9 H e9", attributes='triggeredByEvent="true"', s9=start)


ONCE = "<timeDuration>P1D</timeDuration>"
TERMINATE = event("endEvent", "terminate")
ERROR = event("endEvent", "error")
ESCALATE = event("intermediateThrowEvent", "escalation")
LINK = 'name="L"'

EXACT = {
    "choice": (process("s x A x2 e", "x B x2", "x x2"), "A B -"),
    "parallel": (process("s p A p2 C e", "p B p2"), "ABC BAC"),
    "cycle": (process("s A x e", "x B A"), "A ABA"),
    "split without a gateway": (process("s A B p e", "A C p"), "ABC ACB"),
    "branches that end apart": (process("s p A e", "p B e2"), "AB BA"),
    "merge without a join": (process("s p A C e", "p B C"), "ABCC ACBC BACC BCAC"),
    "two starts": (process("s A C e", "s2 B C"), "AC BC"),
    "no start or end": (process("A p C", "B p"), "ABC BAC"),
    "waiting": (
        process(
            "s g t A e",
            "g B e",
            g="<eventBasedGateway/>",
            t=event("intermediateCatchEvent", "timer"),
        ),
        "A B",
    ),
    "link": (
        process(
            "s A go",
            "to B e",
            go=event("intermediateThrowEvent", "link", refers=LINK),
            to=event("intermediateCatchEvent", "link", refers=LINK),
        ),
        "AB",
    ),
    "named events": (
        process("s A e", s='<startEvent name="S"/>', e='<endEvent name="E"/>'),
        "A SA AE SAE",
    ),
    "subprocess": (process("s u C e", u=sub("s2 p A p2 e2", "p B p2")), "ABC BAC"),
    "subprocess whose branches end apart": (
        process("s u C e", u=sub("s2 p A e2", "p B e2")),
        "ABC BAC",
    ),
    "two subprocesses with the same ids inside": (
        process("s u v e", u=sub("A B"), v=sub("A C")),
        "ABAC",
    ),
    "subprocess without contents": (process("s u e", u='<subProcess name="U"/>'), "U"),
    "subprocess in a cycle": (
        process("s u x e", "x u", u=sub("A", "B")),
        "AB BA ABAB ABBA BAAB BABA",
    ),
    "loop marker": (process("s A e", A=loop()), "A AA AAA AAAA"),
    "loop tested first": (process("s A e", A=loop('testBefore="true"')), "- A AA AAA AAAA"),
    "loop with a maximum": (process("s A e", A=loop('loopMaximum="2"')), "A AA"),
    "three instances": (process("s A B e", A=task(instances("${3}"))), "AAAB"),
    "instances that stop early": (process("s A e", A=task(instances(2, until="x"))), "A AA"),
    "a subprocess twice in turn": (
        process("s u e", u=sub("A B", marker=instances(2, sequential=True))),
        "ABAB",
    ),
    "a subprocess twice at once": (
        process("s u e", u=sub("A B", marker=instances(2))),
        "ABAB AABB",
    ),
    "quantities of 0": (
        process("s A e", A=task("", 'startQuantity="0" completionQuantity="0"')),
        "A",
    ),
    "inclusive": (process("s o A o2 C e", "o B o2"), "AC BC ABC BAC"),
    "inclusive with a default": (
        process("s o ?A o2 e", "o ?B o2", "o /C o2", o='<inclusiveGateway default="default"/>'),
        "A B AB BA C",
    ),
    "inclusive join of a branch that may leave": (
        process("s p A o C e", "p x o", "x B e2"),
        "AC ABC BAC ACB",
    ),
    "conditional flows": (process("s A ?B e", "A C e"), "AC ABC ACB"),
    "conditional and default flows": (
        process("s A ?B e", "A /C e", A=task("", 'default="default"')),
        "AB AC",
    ),
    "boundary event on a task": (process("s A B e", "b C e", b=boundary("A")), "AB C"),
    "named boundary event": (process("s A e", "b C e", b=boundary("A", name="T")), "A C TC"),
    "boundary event on instances": (
        process("s A e", "b C e", A=task(instances(2)), b=boundary("A")),
        "AA C AC",
    ),
    "boundary event on a subprocess": (
        process("s u e", "b C e", u=sub("A", "B"), b=boundary("u")),
        "AB BA C AC BC ABC BAC",
    ),
    "timer that fires once": (
        process("s D A e", "b B e", b=boundary("A", interrupting=False, inside=ONCE)),
        "DA DAB DBA",
    ),
    "timer that fires twice": (
        process(
            "s A e",
            "b B",
            b=boundary("A", interrupting=False, inside="<timeCycle>R2/P1D</timeCycle>"),
        ),
        "A AB BA ABB BAB BBA",
    ),
    "message that may come again": (
        process("s D A e", "b B e", b=boundary("A", "message", interrupting=False)),
        "DA DAB DBA DABB DBAB DBBA",
    ),
    "terminate after a join": (process("s p A p2 e", "p B p2", e=TERMINATE), "AB BA"),
    "terminate beside a branch": (process("s p A e", "p B e2", e=TERMINATE), "A AB BA"),
    "terminate in a subprocess": (
        process("s u C e", u=sub("s2 p A e2", "p B e3", e2=TERMINATE)),
        "AC ABC BAC",
    ),
    "terminate the whole case from a subprocess": (
        process(
            "s p u C e",
            "p B",
            u=sub("A e2", e2=event("endEvent", "terminate", refers='flowable:terminateAll="true"')),
        ),
        "A AB BA",
    ),
    "error beside a branch": (
        process("s u D e", "b C e", u=sub("s2 p A e2", "p B", e2=ERROR), b=boundary("u", "error")),
        "AC ABC BAC",
    ),
    "errors with codes": (
        process(
            "s u e",
            "b C e",
            "c D e",
            u=sub(
                "s2 x A e2",
                "x B e3",
                e2=event("endEvent", "error", refers='errorRef="1"'),
                e3=event("endEvent", "error", refers='errorRef="2"'),
            ),
            b=boundary("u", "error", refers='errorRef="1"'),
            c=boundary("u", "error"),
        ),
        "AC BD",
    ),
    "escalation that interrupts": (
        process("s u e", "b C e", u=sub("A t B", t=ESCALATE), b=boundary("u", "escalation")),
        "AC",
    ),
    "interrupting event subprocess": (
        process("s A B e", h=handler("timer", interrupting=True)),
        "AB H AH ABH",
    ),
    "event subprocess beside the rest": (
        process("s A e", h=handler("timer", interrupting=False)),
        "A AH HA",
    ),
    "event subprocess for an error": (
        process("s A x B e", "x e2", e2=ERROR, h=handler("error", interrupting=True)),
        "AB AH",
    ),
    "event with two definitions": (
        process(
            "s p A e",
            "p B",
            e="<endEvent><signalEventDefinition/><terminateEventDefinition/></endEvent>",
        ),
        "A AB BA",
    ),
    "transaction": (
        process(
            "s u e",
            "b C e",
            u=sub("A x B", "x e2", tag="transaction", e2=event("endEvent", "cancel")),
            b=boundary("u", "cancel"),
        ),
        "AB AC",
    ),
}

COMPENSATED = process(
    "s A x B t D e",
    "x t",
    t=event("intermediateThrowEvent", "compensate"),
    a=boundary("A", "compensate"),
    b=boundary("B", "compensate"),
    X='<task name="X" isForCompensation="true"/>',
    Y='<task name="Y"/>',
) + ('<association sourceRef="a" targetRef="X"/><association sourceRef="Y" targetRef="b"/>')

# Each with runs that must fit, and runs that must not.
APPROXIMATED = {
    "instances by data": (process("s A B e", A=task(instances())), "B AB AAAAB", "BA"),
    "more instances than are copied": (process("s A e", A=task(instances(500))), "A" * 500, "-"),
    "a subprocess any number of times at once": (
        process("s u C e", u=sub("A B", marker=instances())),
        "C ABC AABBC AAAABABBBBC",
        "AC BC ABBC ACB",
    ),
    "a longer path that may start again": (
        process("s A e", "b B C e", b=boundary("A", "message", interrupting=False)),
        "A BAC BBBACCC",
        "AB CA ABCC",
    ),
    "a path that rejoins the main one": (
        process(
            "s A " + " ".join("BCDEFGHIJKL"), "b B", b=boundary("A", "signal", interrupting=False)
        ),
        "ABCDEFGHIJKL BCABCDDEEFFGGHHIIJJKKLL",
        "BCDEFGHIJKL",
    ),
    "escalation that does not interrupt": (
        process(
            "s u D e",
            "b C e",
            u=sub("A t B", t=ESCALATE),
            b=boundary("u", "escalation", interrupting=False),
        ),
        "ACBD ABCD ABDC",
        "ABD CABD ABCCD",
    ),
    "a service task's own error": (
        process(
            "s u e",
            "b C e",
            u=sub("A x e2", "x e3", A='<serviceTask name="A"/>', e2=ERROR),
            b=boundary("u", "error"),
        ),
        "A AC C",
        "CA",
    ),
    "an error that nothing catches": (process("s u B e", u=sub("A e2", e2=ERROR)), "A AB", "B"),
    "compensation": (COMPENSATED, "AXD ABYXD ABXYD", "AD AXYD ABXD AXXD XAD ADX"),
    "compensation beside a task that it would undo": (
        COMPENSATED.replace('<exclusiveGateway id="x"/>', '<parallelGateway id="x"/>').replace(
            'sourceRef="B" targetRef="t"', 'sourceRef="B" targetRef="C"'
        )
        + process("C"),
        "ABCXD ABCXYD",
        "ABCD",
    ),
    "ad hoc": (process("s u C e", u=sub("A", "B", tag="adHocSubProcess")), "C BABC", "CA"),
    "complex gateway": (process("s p A g C", "p B g", g="<complexGateway/>"), "ACB ABC", "CAB"),
    "a loop without an end": (process("s A B C B"), "AB ABCB", "AC"),
}


def runs(text):
    return {run.strip("-") for run in text.split()}


def approximations(model):
    return [note for note in model.notes if note.startswith("approximated")]


@pytest.mark.parametrize("name", EXACT)
def test_exact_constructs(name):
    body, words = EXACT[name]
    model = load(document(body))
    assert language(model.net, 4) == runs(words)
    assert not approximations(model)
    flaw = check_soundness(model.net).flaw
    assert flaw is None or flaw.kind == "dead"


@pytest.mark.parametrize("name", EXACT)
def test_a_task_keeps_its_id_and_each_copy_leads_back_to_it(name):
    net = load(document(EXACT[name][0])).net
    for label in net.labels & set("ABCDH"):
        ids = [t.id for t in net.transitions if t.label == label]
        assert label in ids and set(map(element_of, ids)) == {label}


@pytest.mark.parametrize("name", APPROXIMATED)
def test_approximated_constructs(name):
    body, legal, illegal = APPROXIMATED[name]
    model = load(document(body))
    assert approximations(model) and not model.warnings
    assert {run for run in runs(legal) if run and any(costs_of(model.net, run))} == set()
    assert {run for run in runs(illegal) if run and not costs_of(model.net, run)[-1]} == set()
    assert ("" in language(model.net, 0)) == ("" in runs(legal))
    assert not check_soundness(model.net).too_large


def test_a_deadlock_survives_translation():
    assert check_soundness(load(document(process("s x p e", "x A p"))).net).flaw.kind == "deadlock"


def test_a_parallel_join_of_paths_that_exclude_each_other_is_read_as_inclusive():
    model = load(document(process("s A p C e", "b B p", b=boundary("A"))))
    assert language(model.net) == {"AC", "BC"}
    assert "parallelGateway 'p'" in model.warnings[0]


def test_a_wide_inclusive_block_stays_small():
    names = [f"T{n}" for n in range(20)]
    net = load(document(process("s o", "o2 Z e", *(f"o {name} o2" for name in names)))).net
    assert len(net.transitions) < 150
    assert costs_of(net, ["T7", "T19", "T0", "Z"])[-1] == 0
    assert costs_of(net, ["T7", "Z", "T0"])[-1] == costs_of(net, ["Z"])[-1] == 1


def test_many_branches_beside_a_terminate_event_are_aligned_exactly():
    branches = (f"p T{n} U{n} e2" for n in range(16))
    monitor = Monitor(load(document(process("s p A e", *branches, e=TERMINATE))).net)
    prefixes = [monitor.observe("case", activity) for activity in ("T0", "U0", "U3", "T5")]
    assert [(p.cost, p.exact) for p in prefixes] == [(0, True), (0, True), (1, True), (1, True)]
    assert monitor.close("case").cost == 2
