"""The package as users get it, away from the checkout, and the README as they copy it."""

import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

from tests.support.cli import COMMAND, read_jsonl
from tests.support.needs import ROOT, require_git


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_example(source, tmp_path):
    require_git()
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("git", "clone", "-q", ROOT, "clone", cwd=tmp_path)
        run(sys.executable, "-m", "build", "-o", "dist", "clone", cwd=tmp_path)
        shutil.rmtree(tmp_path / "clone")
        [requirement] = tmp_path.glob("dist/*.whl")
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run("env/bin/pip", "install", "--no-deps", requirement, cwd=tmp_path)
    # The dependencies are borrowed as a plain folder, so its link to the checkout is not followed.
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    command = ["run", "examples/order.pnml", "examples/orders.csv", "--out", "out"]
    run("env/bin/alignstream", *command, cwd=tmp_path)
    run("env/bin/alignstream", "report", "out", cwd=tmp_path)
    assert len(read_jsonl(tmp_path / "out", "cases")) == 120
    assert not (packages / "schemas").exists()
    tracked = run("git", "ls-tree", "-r", "--name-only", "HEAD", cwd=ROOT).splitlines()
    folders = {path.name for path in (packages / "alignstream").iterdir()} - {"__pycache__"}
    wanted = [name for name in tracked if Path(name).parts[0] in folders]
    assert len(folders) == 13, "eleven folders, __init__.py and py.typed"
    assert [name for name in wanted if not (packages / "alignstream" / name).exists()] == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = [path.parent for path in ROOT.glob("*/__init__.py")]
    found = [path.parent.relative_to(ROOT) for top in tops for path in top.rglob("__init__.py")]
    assert found and {".".join(["alignstream", *path.parts]) for path in found} <= set(listed)


@pytest.mark.slow
def test_the_readmes_examples_run_as_written(tmp_path):
    """All but `make` and `pip`, and the commands that need a broker or a cluster."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    lines = re.findall(r"^alignstream (.* (?:examples|out)/.*)$", readme, re.M)
    assert len(lines) >= 4
    for line in lines:
        run("bash", "-c", f"'{COMMAND}' {line}", cwd=tmp_path)
    [code] = re.findall(r"^```python\n(.*?)^```", readme, re.M | re.S)
    printed = run(sys.executable, "-c", code, cwd=tmp_path)
    assert printed.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.M)


def test_the_example_pipeline():
    command = [sys.executable, "examples/own_pipeline.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "type hint" not in done.stderr
    assert done.stdout == "A1 deviates at event 3, Pack goods: cost 1\n"
