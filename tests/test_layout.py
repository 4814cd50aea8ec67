"""The public names, and heavy libraries that load only when needed. `make lint` checks layers."""

import doctest
import inspect
import re
import subprocess
import sys
from importlib import import_module

import pytest

import alignstream
from tests.support.needs import ROOT

HEAVY = "apache_beam pandas pm4py pulp pyarrow"
PUBLIC = {
    "alignment": (
        "Alignment Costs Expectation InputError Monitor Move PetriNet PrefixAlignment Transition"
    ),
    "schemas": "AlignmentRecord CaseRecord Event RejectedRecord ViolationRecord",
    "formats": "LogOptions read_log read_model",
    "transforms": "AlignCases",
    "pipeline": "JobSettings Summary align load_results run_job to_pm4py",
}


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("from alignstream import Monitor, read_log, run_job, load_results", HEAVY),
        ("import alignstream.cli.run, alignstream.cli.check, alignstream.cli.report", HEAVY),
        ("from alignstream import AlignCases; import alignstream.pipeline.launch", "pm4py pulp"),
    ],
)
def test_libraries_load_only_when_asked_for(statement, absent):
    code = f"import sys; {statement}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(absent.split()) & set(loaded)


@pytest.mark.parametrize("folder", PUBLIC)
def test_the_public_names_change_only_on_purpose(folder):
    assert sorted(import_module(f"alignstream.{folder}").__all__) == PUBLIC[folder].split()


def test_the_example_in_the_docstring_of_monitor():
    failed, tried = doctest.testmod(import_module("alignstream.cases.monitor"))
    assert (failed, bool(tried)) == (0, True)


def test_one_import_gives_every_public_name():
    assert sorted(alignstream.__all__) == sorted(" ".join(PUBLIC.values()).split())
    for folder, names in PUBLIC.items():
        for name in names.split():
            assert getattr(alignstream, name) is getattr(
                import_module(f"alignstream.{folder}"), name
            )
    assert re.fullmatch(r"\d+\.\d+\.\d+", alignstream.__version__)
    assert not hasattr(alignstream, "Search")


def test_public_functions_document_their_arguments():
    public = [getattr(alignstream, name) for name in alignstream.__all__]
    monitor = alignstream.Monitor
    methods = [value for name, value in vars(monitor).items() if not name.startswith("_")]
    for function in [
        *filter(inspect.isfunction, public + methods),
        monitor,
        alignstream.AlignCases,
    ]:
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert re.search(rf"^ +{name}: ", function.__doc__, re.M), (function, name)


def test_the_job_neither_parses_flags_nor_prints():
    for path in (ROOT / "pipeline").glob("*.py"):
        assert not re.search(
            r"import argparse|\bprint\(|sys\.std", path.read_text(encoding="utf-8")
        ), path.name
