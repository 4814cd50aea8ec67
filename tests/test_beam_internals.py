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
    "runners/local/engine.py": {
        DIRECT + "transform_evaluator:_TransformEvaluator": "self._outputs =",
        DIRECT + "executor:TransformExecutor": "evaluator.process_timer_wrapper(timer_firing)",
        # The checkpoint rests on this: the root is asked for more only when all else is done.
        DIRECT + "executor:_ExecutorServiceParallelExecutor._MonitorTask._add_work_if_necessary": (
            "if self._is_executing():"
        ),
    },
    "transforms/align/runner_state.py": {
        "runners.worker.sdk_worker:GlobalCachingStateHandler.process_instruction_id": (
            "self._context.user_state_cache_token = user_state_cache_token"
        ),
        "runners.worker.bundle_processor:SynchronousBagRuntimeState.commit": (
            "self._state_key, self._value_coder.get_impl(), self._added_elements"
        ),
        "runners.worker.bundle_processor:SynchronousBagRuntimeState.clear": "self._cleared = True",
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
        for folder in ("transforms", "runners", "pipeline")
        for path in (ROOT / folder).rglob("*.py")
        if "Beam" in path.read_text(encoding="utf-8")
        for name in private_names(path)
        if re.match(r"_(?!_|[A-Z_]+$|(replace|make|asdict|fields)$)", name)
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
