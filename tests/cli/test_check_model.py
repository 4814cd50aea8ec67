"""What `check` says about a BPMN model."""

from alignstream.cli.check_model import print_models
from alignstream.formats.models.several import ModelSet
from tests.formats.logs.reading import EXPORTS
from tests.formats.models.bpmn.drawing import document, load, process
from tests.support.warm import alignstream


def said(capsys, body):
    print_models(ModelSet.single(load(document(body)), "model.bpmn"))
    return capsys.readouterr().out


def test_several_pools_are_listed_and_an_approximation_is_named():
    unchosen = alignstream("check", EXPORTS / "pools.bpmn")
    assert unchosen.returncode == 2 and "'author', 'editor'" in unchosen.stderr
    chosen = alignstream("check", EXPORTS / "pools.bpmn", "--process", "editor")
    assert "approximated, so more is allowed: task 'Review'" in chosen.stdout


def test_named_events_are_explained_and_not_counted_as_activities(capsys):
    text = said(capsys, process("s A e", s='<startEvent name="Order in"/>'))
    assert "activities: 1\n" in text and "optional in a log" in text and "'Order in'" in text


def test_the_translations_own_steps_do_not_make_a_model_unsound(capsys):
    terminate = "<endEvent><terminateEventDefinition/></endEvent>"
    assert "It is a sound workflow net." in said(capsys, process("s p A e", "p B", e=terminate))


def test_a_task_that_can_never_run_is_still_reported(capsys):
    terminate = "<endEvent><terminateEventDefinition/></endEvent>"
    body = process("s p e", "p x A p2 C", "x B p2", e=terminate)
    assert "can never fire: C [C]." in said(capsys, body)


def test_a_witness_speaks_only_of_the_diagram(capsys):
    body = process("s p A p2 e", "p B p2", "b C", b='<boundaryEvent attachedToRef="B"/>')
    text = said(capsys, body)
    assert "a case can get stuck" in text and "C [C]" in text and "[#" not in text
    assert "leaves tokens in: A>p2\n" in text
