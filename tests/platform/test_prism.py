"""`AlignCases` on Prism, which is Beam's default runner."""

import json
import os
import shutil
import subprocess
import sys

import apache_beam
import pytest

from alignstream.runners.flink import jars
from tests.platform import jobs
from tests.platform.prism_job import CASES
from tests.support.needs import ROOT, require

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]

# Prism listens on every interface, so it gets a network that has only loopback.
ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && "$@"', "-"]


@pytest.fixture(scope="module")
def prism():
    """Built from Go's module proxy, since Beam would download it from GitHub."""
    require(all(map(shutil.which, ["go", "unshare", "ip"])), "go, unshare or ip is not installed")
    version = apache_beam.__version__

    def build(folder):
        package = f"github.com/apache/beam/sdks/v2/go/cmd/prism@v{version}"
        subprocess.run(["go", "install", package], env={**os.environ, "GOBIN": folder}, check=True)

    return jars.cached(f"prism-{version}", build) / "prism"


@pytest.mark.parametrize("attempt", range(2))
def test_a_stream_with_slow_bundles_has_the_right_costs(prism, tmp_path, attempt):
    path = tmp_path / "records"
    command = [*ISOLATED, sys.executable, "-m", "tests.platform.prism_job", prism, path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    alignments, cases = ([r for t, r in rows if t == table] for table in ("alignments", "cases"))
    jobs.check_costs(alignments, cases, jobs.sepsis(CASES))
