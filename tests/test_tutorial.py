"""The tutorial's commands run as written, and print what the tutorial shows."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from alignstream.alignment import Monitor
from alignstream.formats import read_log, read_model
from tests.support.cli import COMMAND
from tests.support.needs import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
STEPS = re.findall(r"^```sh\n([^`]*)```\n\n```text\n([^`]*)```", TUTORIAL, re.M)


@pytest.mark.slow
def test_the_commands_print_the_excerpts(tmp_path):
    assert len(STEPS) == TUTORIAL.count("```sh") > 0
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([str(Path(COMMAND).parent), os.environ["PATH"]])
    for commands, excerpt in STEPS:
        done = subprocess.run(
            ["bash", "-ec", commands],
            cwd=tmp_path,
            env={**os.environ, "PATH": path, "COLUMNS": "100"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stdout
        # Spacing is ignored, since a new line in a summary may widen its columns.
        printed = [line.split() for line in done.stdout.splitlines()]
        missing = [line for line in excerpt.splitlines() if line.split() not in printed]
        assert not missing, done.stdout
    assert (tmp_path / "out" / "tutorial" / "report.html").stat().st_size > 0


def test_the_bpmn_and_pnml_examples_give_the_same_costs():
    events = list(read_log(str(ROOT / "examples" / "orders.csv")))

    def costs(name):
        monitor = Monitor(read_model(str(ROOT / "examples" / name)))
        prefixes = [monitor.observe(event.case_id, event.activity).cost for event in events]
        cases = sorted({event.case_id for event in events})
        return prefixes, [monitor.close(case).cost for case in cases]

    assert costs("order.bpmn") == costs("order.pnml")
