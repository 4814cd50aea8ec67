import pytest

from alignstream.formats import read_model
from tests.support.cli import alignstream
from tests.support.inputs import INPUTS, costs_of, traces, write

ORDER, CLEAN = INPUTS / "order.pnml", INPUTS / "clean.csv"


def check(*arguments, **options):
    result = alignstream("check", *arguments, **options)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_check_gives_a_witness():
    said = check(INPUTS / "cannot-finish.pnml")
    assert "not sound" in said and "witness: Register [t0]\n    leaves tokens in: a\n" in said


def test_a_misspelt_activity_in_the_costs_is_pointed_out(tmp_path):
    result = alignstream("check", ORDER, "--costs", write(tmp_path, "activity,log\nShipp,4\n"))
    assert "Is 'Shipp' meant to be 'Ship'?" in result.stderr


@pytest.mark.slow
def test_discover_writes_a_model_that_the_log_fits(tmp_path):
    out = tmp_path / "model.pnml"
    result = alignstream("discover", INPUTS / "unsorted.csv", "--noise", 0, "--out", out)
    assert (result.returncode, result.stdout, "warning" in result.stderr) == (0, "", False)
    net = read_model(out)
    assert all(costs_of(net, trace)[-1] == 0 for trace in traces(CLEAN).values())
    assert costs_of(net, ["Ship", "Register"])[-1] > 0
    printed = alignstream("discover", INPUTS / "nested.xes", "--noise", 0, encoding="utf-8")
    assert printed.stdout == out.read_text(encoding="utf-8")
    again = alignstream("discover", CLEAN, "--out", out)
    assert again.returncode == 2 and "--overwrite" in again.stderr
