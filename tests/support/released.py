"""The released version, installed beside the current one, for comparing the two."""

import contextlib
import hashlib
import os
import shlex
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.support.needs import ROOT, require

COMMIT = "cb02344"

# That commit's folders, each of which installs as `alignstream.<folder>`.
_FOLDERS = ("alignment", "schemas", "formats", "transforms", "runners", "pipeline")
_METADATA = "Metadata-Version: 2.1\nName: alignstream\nVersion: 0.1.0\n"
_MAIN = "import sys; from alignstream.pipeline.cli import main; sys.exit(main())"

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


def released_command():
    return str(_environment() / "bin" / "alignstream")


def released_python():
    return str(_environment() / "bin" / "python")


@cache
def _environment():
    borrowed = [p for p in sys.path if Path(p).name in ("site-packages", "dist-packages")]
    recipe = repr((sys.executable, sys.version, borrowed, str(ROOT), Path(__file__).read_bytes()))
    home = ROOT / ".cache" / f"released-{COMMIT}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"
    if not home.exists():
        require(_has_commit(), f"commit {COMMIT} is not in this checkout's git history")
        home.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent, prefix=".released-") as folder:
            fresh = Path(folder, "venv")
            _build(fresh, home, borrowed)
            try:
                fresh.rename(home)
            except OSError:
                if not home.exists():  # Otherwise another process was first.
                    raise
    return home


def _has_commit():
    with contextlib.suppress(FileNotFoundError):
        command = ["git", "cat-file", "-e", f"{COMMIT}^{{commit}}"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, check=False).returncode == 0
    return False


def _build(fresh, home, borrowed):
    """Without pip, which would fetch a build backend and write the temporary path into scripts."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", fresh], check=True)
    [packages] = fresh.glob("lib/*/site-packages")
    archive = ["git", "archive", "--prefix=alignstream/", COMMIT, *_FOLDERS]
    tar = subprocess.run(archive, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-xf", "-", "-C", packages], input=tar, check=True)
    (packages / "alignstream" / "__init__.py").touch()
    (packages / "alignstream-0.1.0.dist-info").mkdir()
    (packages / "alignstream-0.1.0.dist-info" / "METADATA").write_text(_METADATA)
    (packages / "_released.py").write_text(_PIN)
    # As plain folders, so that their own .pth files, which lead to the checkout, are not followed.
    (packages / "borrowed.pth").write_text("\n".join([*borrowed, "import _released", ""]))

    command = fresh / "bin" / "alignstream"
    python = shlex.quote(os.fspath(home / "bin" / "python"))
    command.write_text(f'#!/bin/sh\nexec {python} -P -c {shlex.quote(_MAIN)} "$@"\n')
    command.chmod(0o755)
