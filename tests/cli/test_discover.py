"""Mining logs with many activities."""

import logging
import random
import re

import pytest

from alignstream import InputError, LogOptions
from alignstream.alignment import Monitor
from alignstream.cli import discover as command
from alignstream.cli.discover import traces_of
from alignstream.cli.main import main
from alignstream.formats.logs.log_set import LogSet
from alignstream.formats.models import discovery
from alignstream.services.log_files import find_logs
from tests.support.cli import alignstream
from tests.support.inputs import INPUTS
from tests.support.s3 import s3  # noqa: F401


def test_without_the_slowest_step_every_case_still_fits(monkeypatch):
    rng, said, steps = random.Random(0), [], []
    log = [rng.choices("abcdefgh", k=rng.randint(1, 5)) for _ in range(12)]
    usual = discovery.discover(log, 0)
    monkeypatch.setattr(discovery, "MAX_TRIAL_WORK", 0)
    monkeypatch.setattr(discovery._log, "warning", lambda text, *values: said.append(text % values))
    net = discovery.discover(log, 0, lambda *counts: steps.append(counts))
    assert net != usual
    monitor = Monitor(net)
    for trace in log:
        for activity in trace:
            monitor.observe("1", activity)
        assert monitor.close("1").cost == 0
    early, loose = said
    assert "8 different activities, so mining may take" in early
    assert "raise --noise" in loose
    assert steps == sorted(steps)
    assert steps[0] == (0, 8) != steps[-1]


def test_a_long_run_shows_its_progress(monkeypatch, tmp_path):
    said = []

    def mine_until_shown(traces, noise, progress):
        net = discovery.discover(traces, noise, progress)
        said.clear()
        while len(said) < 2:
            command.time.sleep(0.01)
        return net

    log = logging.getLogger("alignstream")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    monkeypatch.setattr(command, "STATUS_SECONDS", 0.01)
    monkeypatch.setattr(command, "say", lambda text, stream: said.append(text))
    monkeypatch.setattr(command, "discover", mine_until_shown)
    assert main(["discover", str(INPUTS / "clean.csv"), "--out", str(tmp_path / "net.pnml")]) == 0
    assert re.fullmatch(r"mining: (\d+) of \1 activities placed, \d+ s", said[1])
    assert said[-1].startswith("Mined")


def test_an_empty_part_is_passed_over_unless_all_are(tmp_path):
    (tmp_path / "1.csv").write_text("case,activity\n")
    (tmp_path / "2.csv").write_text("case,activity\nA,a\n")
    files = find_logs([str(tmp_path / "*.csv")])
    assert list(traces_of(LogSet(files, LogOptions()))) == [["a"]]
    with pytest.raises(InputError, match=r"1\.csv"):
        LogSet(files[:1], LogOptions())


def test_event_ids_that_start_again_in_each_file_drop_no_event():
    logs = LogSet(find_logs([str(INPUTS / "exports" / "monthly")]), LogOptions())
    assert sum(map(len, traces_of(logs))) == 5


@pytest.mark.slow
def test_a_remote_file_is_not_replaced_unasked(s3):  # noqa: F811
    command = "discover", INPUTS / "clean.csv", "--out", s3.url("net.pnml")
    assert [alignstream(*command).returncode for _ in range(2)] == [0, 2]
