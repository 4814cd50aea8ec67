"""Beam's private names: where they are used, and that Beam still has them as we use them."""

import ast
import inspect
import re
from importlib import import_module

import pytest

from tests.support.needs import ROOT

DIRECT = "runners.direct."
# Per module of ours: what it uses of Beam, with the parameters or the source text it relies on.
USES = {
    "runners/beam_options.py": {
        "options.pipeline_options:_BeamArgumentParser": "(argparse.ArgumentParser)",
        "options.pipeline_options:PipelineOptions._add_argparse_args": "(cls, parser",
    },
    "runners/local/live.py": {
        DIRECT + "direct_runner:_get_transform_overrides": "(pipeline_options)",
        DIRECT + "transform_evaluator:_TransformEvaluator": "self._outputs =",
        DIRECT + "transform_evaluator:_ParDoEvaluator": "perform_dofn_pickle_test",
    },
    "runners/local/state.py": {
        DIRECT + "evaluation_context:EvaluationContext": "self._transform_keyed_states =",
        DIRECT + "watermark_manager:_TransformWatermarks": "self._fired_timers = set()",
    },
}


def private_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("apache_beam"):
            yield from (alias.name for alias in node.names)


def test_only_the_listed_modules_use_private_names_and_the_docs_list_them():
    found = {
        path.relative_to(ROOT).as_posix()
        for folder in ("transforms", "runners", "pipeline", "cli")
        for path in (ROOT / folder).rglob("*.py")
        if "apache_beam" in path.read_text(encoding="utf-8")
        for name in private_names(path)
        if re.match(r"_(?!_|replace$|make$|asdict$|fields$)", name)
    }
    assert found == USES.keys()
    manual = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    assert [name for name in USES if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("ours", USES)
def test_beam_still_has_what_we_use(ours):
    for name, relied_on in USES[ours].items():
        module, _, attributes = name.partition(":")
        found = import_module(f"apache_beam.{module}")
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
        assert relied_on in inspect.getsource(found), f"{name} has changed: check {ours}"
