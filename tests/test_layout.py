"""Each folder imports only from those before it, and the heavy libraries stay where they belong."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name

import pytest

import alignstream
from tests.support.needs import ROOT

ORDER = "alignment schemas formats transforms runners results report pipeline cli".split()  # noqa: SIM905
INSIDE = {
    "formats": {"logs", "models", "records"},
    "transforms": {"align", "sinks", "sources"},
    "runners": {"flink", "local"},
}
FIRST_USER = {"fastavro": "schemas", "pm4py": "formats", "apache_beam": "transforms"}
# Monitor.save and load use the stored format, and import it only when they are called.
EXCEPTION = ("monitor.py", "alignstream.schemas.saved_monitor")
HEAVY = "apache_beam pandas pm4py pulp pyarrow"
PUBLIC = {
    "alignment": (
        "Alignment Costs Expectation InputError Monitor Move PetriNet PrefixAlignment Transition"
    ),
    "schemas": "AlignmentRecord CaseRecord Event RejectedRecord",
    "formats": "LogOptions read_log read_model",
    "transforms": "AlignCases",
    "pipeline": "JobSettings Summary align load_results run_job to_pm4py",
}


def imports(path):
    package = ".".join(["alignstream", *path.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = (arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant))
            yield from (resolve_name(name, package) for name in names)


@pytest.mark.parametrize("folder", ORDER)
def test_import_order(folder):
    found = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    for path, name in found:
        top, *rest = name.split(".")
        if name == "alignstream.__version__":
            continue
        if (path.name, name.rpartition(".")[0]) == EXCEPTION:
            continue
        home = rest[0] if top == "alignstream" else FIRST_USER.get(top, folder)
        assert ORDER.index(home) <= ORDER.index(folder), f"{path.name} imports {name}"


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
    failed, tried = doctest.testmod(import_module("alignstream.alignment.monitor"))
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


@pytest.mark.parametrize("folder", INSIDE)
def test_the_folders_inside(folder):
    assert {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")} == INSIDE[folder]


def test_the_job_neither_parses_flags_nor_prints():
    for path in (ROOT / "pipeline").glob("*.py"):
        assert "argparse" not in set(imports(path)), path.name
        assert not re.search(r"\bprint\(|sys\.std", path.read_text(encoding="utf-8")), path.name
