"""BPMN files as tools write them: pools, calls, layouts, untidiness, and the public models."""

import json
import random
import re
import subprocess

import pm4py
import pytest

from alignstream.alignment import InputError, Monitor, PetriNet, Transition
from alignstream.alignment.analysis.soundness import check_soundness
from alignstream.formats import read_model
from alignstream.formats.models.reader import load_model
from benchmarks.bpmn import measure, processes, random_run, with_noise
from tests.formats.models.bpmn.drawing import document, load, process
from tests.support.inputs import INPUTS, costs_of, language, write
from tests.support.needs import shared
from tests.support.released import released_python

OTHER = '<process id="Q" {}>{}</process>'
POOLS = document(
    process("s A e"),
    OTHER.format('name="Review"', process("s2 B e2"))
    + '<collaboration><participant id="pool" name="Chief&#10;editor" processRef="tns:Q"/>'
    "</collaboration>",
)


def layout(*shapes):
    drawn = "".join(f'<BPMNShape bpmnElement="{name}" {rest}/>' for name, rest in shapes)
    return f"<BPMNDiagram><BPMNPlane>{drawn}</BPMNPlane></BPMNDiagram>"


@pytest.mark.parametrize("name", ["Q", "Review", "pool", "Chief editor"])
def test_a_process_is_chosen_by_its_own_or_its_pools_id_or_name(tmp_path, name):
    assert read_model(write(tmp_path, POOLS), process=name).labels == {"B"}


@pytest.mark.parametrize("name", [None, "Nobody"])
def test_the_message_lists_the_processes(name):
    with pytest.raises(InputError, match=r"^model.bpmn: .*'P', 'Q' \('Chief editor'\)") as caught:
        load(POOLS, process=name)
    assert "--process" in str(caught.value)


def test_the_only_process_with_tasks_or_the_only_executable_one_needs_no_option():
    assert load(
        document(process("s A e"), OTHER.format("", process("s2 e2")))
    ).outline.processes == ("P",)
    assert load(POOLS.replace('name="Review"', 'isExecutable="true"')).outline.processes == ("Q",)


def test_only_bpmn_has_processes():
    with pytest.raises(InputError, match=r"order\.pnml: --process"):
        read_model(INPUTS / "order.pnml", process="P")


@pytest.mark.parametrize(
    "call",
    [
        '<callActivity name="U" calledElement="tns:Q"/>',
        '<callActivity name="U"><extensionElements><zeebe:calledElement processId="Q"/>'
        "</extensionElements></callActivity>",
    ],
)
def test_a_call_is_expanded_and_may_still_be_one_row(call):
    model = load(document(process("s u C e", u=call), OTHER.format("", process("s2 A B e2"))))
    assert language(model.net) == {"ABC", "UC", "ABUC"}
    assert (model.outline.processes, model.outline.labels["u"], model.outline.labels["A"]) == (
        ("P", "Q"),
        "U",
        "A",
    )
    assert language(load(document(process("s u C e", u=call))).net) == {"UC"}


def test_a_process_may_call_itself():
    model = load(document(process("s A x u B e", "x e", u='<callActivity calledElement="P"/>')))
    assert language(model.net, 5) >= {"A", "AAB", "AAABB"}


@pytest.mark.parametrize(
    ("shapes", "collapsed"),
    [
        ([("u", 'isExpanded="false"')], True),
        ([("u", "")], True),
        ([], True),
        ([("u", 'isExpanded="true"'), ("A", "")], False),
        ([("u", ""), ("A", "")], False),
    ],
)
def test_a_collapsed_subprocess_fits_either_kind_of_log(shapes, collapsed):
    body = process("s u C e", u=f'<subProcess name="U">{process("A B")}</subProcess>')
    model = load(document(body, layout(*shapes)))
    assert language(model.net) == ({"ABC", "UC", "ABUC"} if collapsed else {"ABC"})
    assert model.optional == ({"U"} if collapsed else set())


def test_the_rows_of_an_engines_history():
    body = process(
        "s A x u e",
        "b n e",
        s='<startEvent name="In"/>',
        A='<task name="Pay  now"><multiInstanceLoopCharacteristics/></task>',
        x='<exclusiveGateway name="Paid?"/>',
        u=f'<subProcess name="U">{process("B")}</subProcess>',
        b='<boundaryEvent name="Late" attachedToRef="A"/>',
        n="<task/>",
    )
    model = load(document(body))
    assert {name: label for name, label in model.outline.labels.items() if label} == {
        "s": "In",
        "A": "Pay now",
        "B": "B",
    }
    assert model.outline.labels.keys() == {*re.findall(r' id="(.*?)"', body), "A#multiInstanceBody"}
    assert model.optional == {"In", "Late", "U"}
    assert load(document(body), silent=["Pay*"]).outline.labels["A"] is None


def test_silencing_a_task_silences_its_copies():
    task = '<task name="Pay"><standardLoopCharacteristics loopMaximum="3"/></task>'
    assert language(load(document(process("s A B e", A=task)), silent=["A"]).net) == {"B"}


def test_the_diagram_is_utf8_and_only_there_with_a_layout(tmp_path):
    xml = document(process("s A e", A='<task name="Prüfen"/>'), layout(("A", "")))
    saved = f'<?xml version="1.0" encoding="ISO-8859-1"?>{xml}'.encode("latin-1")
    diagram = load_model(write(tmp_path, saved)).diagram
    assert diagram == f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}'.encode()
    assert load(document(process("s A e"))).diagram is None


UNTIDY = {
    "a shared definition": document(
        process(
            "s p A e", "p B", e="<endEvent><eventDefinitionRef>d</eventDefinitionRef></endEvent>"
        ),
        '<terminateEventDefinition id="d"/>',
    ),
    "flows listed only at their nodes": document(
        process(
            "s p A",
            "p B",
            A='<task name="A"><outgoing>f</outgoing></task>',
            e="<endEvent><incoming>f</incoming><terminateEventDefinition/></endEvent>",
        )
        + '<sequenceFlow id="f"/>'
    ),
    "elements written twice": document(
        process("s p A e", "p B", e="<endEvent><terminateEventDefinition/></endEvent>") * 2
    ),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_untidy_files(name):
    model = load(UNTIDY[name])
    assert language(model.net) == {"A", "AB", "BA"} and not model.warnings


@pytest.mark.parametrize(
    ("body", "words", "warning"),
    [
        (process("s A p e", "B p"), {"A"}, "no flow leads from the start to userTask 'B'"),
        (
            process("s A e") + '<sequenceFlow id="f" sourceRef="A" targetRef="gone"/>',
            {"A"},
            "sequenceFlow 'f' (line 1) does not join",
        ),
        (process("s x e"), {""}, "no activity"),
        (process("s A B e", "A C e"), {"ABC", "ACB"}, "directly-follows map"),
    ],
    ids=lambda value: value if " " in value and "<" not in value else "",
)
def test_likely_mistakes_are_warnings(caplog, body, words, warning):
    assert language(load(document(body)).net) == words
    (message,) = caplog.messages
    assert message.startswith("model.bpmn: ") and warning in message


@pytest.mark.parametrize(
    ("xml", "words"),
    [
        ("<definitions><choreography/></definitions>", "no process"),
        (document(process("s A e") + '<task id="A" name="Other"/>'), "'A'.*the same id"),
        (
            document("".join(f'<subProcess id="u{n}">' for n in range(99)) + "</subProcess>" * 99),
            "nest deeper",
        ),
    ],
    ids=["no process", "ids", "depth"],
)
def test_what_is_refused(xml, words):
    with pytest.raises(InputError, match=f"^model.bpmn: .*{words}"):
        load(xml)


def test_the_order_of_a_file_changes_nothing():
    elements = re.findall(r"<\w+ [^>]*/>|<seq.*?</sequenceFlow>", process("s o A o2 e", "o B o2"))
    assert load(document("".join(elements))).net == load(document("".join(elements[::-1]))).net


def test_the_files_that_pm4py_comes_with():
    path = shared("formats", "SimpleParallel.bpmn")
    theirs = read_model(pm4py.convert_to_petri_net(pm4py.read_bpmn(str(path))))
    model = load_model(path)
    assert language(read_model(path, silent=model.optional), 8) == language(theirs, 8) != set()
    annotated = load_model(shared("formats", "ch7_CreditAppSimulation.bpmn"))
    assert len(annotated.net.labels - annotated.optional) == 6
    assert check_soundness(annotated.net).sound


@pytest.mark.parametrize(("folder", "least"), [("camunda", 51), ("miwg", 21)])
def test_every_public_process_can_align_a_case(folder, least):
    nets = dict(processes(shared("bpmn", folder)))
    assert len({name.split()[0] for name in nets}) >= least
    for name, net in nets.items():
        run = [move.activity for move in cheapest_run(net) if move.kind == "model"]
        assert not run or not any(costs_of(net, run)), name


RELEASED_NETS = """
import dataclasses, json, sys
from alignstream.formats import read_model
for path in sys.argv[1:]:
    try:
        print(json.dumps([path, dataclasses.asdict(read_model(path))]))
    except ValueError:
        pass
"""


@pytest.mark.slow
def test_what_the_release_could_read_keeps_its_costs_and_ids():
    paths = sorted(shared().rglob("*.bpmn"))
    lines = subprocess.check_output([released_python(), "-P", "-c", RELEASED_NETS, *paths])
    assert lines.count(b"\n") > 45
    for path, fields in map(json.loads, lines.splitlines()):
        fields["transitions"] = [Transition(**t) for t in fields["transitions"]]
        old, new, rng = PetriNet(**fields), load_model(path), random.Random(1)
        visible = {(t.id, t.label) for t in old.transitions if t.label}
        assert visible <= {(t.id, t.label) for t in new.net.transitions}, path
        for _ in range(10 * bool(visible)):
            trace = [*with_noise(random_run(old, rng), sorted(old.labels), rng), "another"]
            assert costs_of(new.net, trace) == costs_of(old, trace), (path, trace)


def cheapest_run(net):
    monitor = Monitor(net)
    monitor.observe("case", "something else")
    return monitor.close("case").moves


@pytest.mark.slow
def test_noisy_runs_of_the_public_models_are_aligned_exactly():
    results = [measure(name, net, 30) for name, net in processes(shared("bpmn")) if net.labels]
    assert len(results) > 70 and [r.name for r in results if r.inexact] == []
