"""What tests need from outside the checkout. A user's run skips without it; CI fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("ALIGNSTREAM_REQUIRE_ALL") else pytest.skip)(reason)


def require_git():
    require((ROOT / ".git").exists(), "this is not a git checkout, so it has no history")
    require(shutil.which("git"), "git is not on PATH")


def shared(*parts):
    path = DATA.joinpath(*parts)
    require(path.exists(), "the public logs are not in ../shared/data")
    return path


def expected(name):
    """Per case of a public log: its complete cost (None if unknown) and its prefix costs."""
    rows = shared(name, "expected.tsv").read_text(encoding="utf-8").splitlines()[1:]
    return {
        case: (int(complete) if complete else None, [int(cost) for cost in prefixes.split()])
        for case, complete, prefixes in (row.split("\t") for row in rows)
    }
