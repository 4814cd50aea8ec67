"""The released versions, installed beside the current one, for comparing with them."""

import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.support.needs import ROOT, require, require_git

COMMITS = {"0.1.0": "cb02344", "0.2.0": "2b54541"}
LOADING_READERS = "0.2.1"
"""No release, but the last commit whose readers loaded every record, and so have no SQL."""
_SOURCES = COMMITS | {LOADING_READERS: "e4e1245"}

# What each release installs below `alignstream`, and the module of its command.
_FIRST = ("alignment", "schemas", "formats", "transforms", "runners", "pipeline")
_CONTENTS = {"0.1.0": _FIRST, "0.2.0": (*_FIRST, "results", "report", "cli", "__init__.py")}
_MAIN = {"0.1.0": "pipeline.cli", "0.2.0": "cli.main"}
_CONTENTS[LOADING_READERS] = (*_CONTENTS["0.2.0"], "cases", "services")
_MAIN[LOADING_READERS] = "cli.main"

# Runs at each start of the interpreter, so in the workers too. A namespace package loses to any
# regular package on sys.path, and `python -m` puts the current folder first.
_PIN = """\
import os, sys
from importlib.machinery import PathFinder

class Released:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "alignstream":
            return PathFinder.find_spec(name, [os.path.dirname(__file__)])
        return None

sys.meta_path.insert(0, Released)
"""


def released_command(version="0.1.0"):
    return str(_environment(version) / "bin" / "alignstream")


def released_python(version="0.1.0"):
    return str(_environment(version) / "bin" / "python")


@cache
def _environment(version):
    commit = _SOURCES[version]
    borrowed = [p for p in sys.path if Path(p).name in ("site-packages", "dist-packages")]
    recipe = repr((sys.executable, sys.version, borrowed, str(ROOT), Path(__file__).read_bytes()))
    home = ROOT / ".cache" / f"released-{commit}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"
    if not home.exists():
        require_git()
        require(_has_commit(commit), f"commit {commit} is not in this checkout's git history")
        home.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent, prefix=".released-") as folder:
            fresh = Path(folder, "venv")
            _build(version, fresh, home, borrowed)
            try:
                fresh.rename(home)
            except OSError:
                if not home.exists():  # Otherwise another process was first.
                    raise
    return home


def _has_commit(commit):
    command = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    return subprocess.run(command, cwd=ROOT, capture_output=True, check=False).returncode == 0


def _build(version, fresh, home, borrowed):
    """Without pip, which would fetch a build backend and write the temporary path into scripts."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", fresh], check=True)
    [packages] = fresh.glob("lib/*/site-packages")
    archive = ["git", "archive", "--prefix=alignstream/", _SOURCES[version], *_CONTENTS[version]]
    tar = subprocess.run(archive, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-xf", "-", "-C", packages], input=tar, check=True)
    (packages / "alignstream" / "__init__.py").touch()
    info = packages / f"alignstream-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: alignstream\nVersion: {version}\n"
    )
    (packages / "_released.py").write_text(_PIN)
    # As plain folders, so that their own .pth files, which lead to the checkout, are not followed.
    (packages / "borrowed.pth").write_text("\n".join([*borrowed, "import _released", ""]))

    command = fresh / "bin" / "alignstream"
    python = shlex.quote(os.fspath(home / "bin" / "python"))
    main = f"import sys; from alignstream.{_MAIN[version]} import main; sys.exit(main())"
    command.write_text(f'#!/bin/sh\nexec {python} -P -c {shlex.quote(main)} "$@"\n')
    command.chmod(0o755)
