"""alignstream show."""

import shutil
from datetime import timedelta

import pytest

from alignstream.alignment import Costs
from alignstream.cli.main import main
from tests.support.cli import alignstream
from tests.support.driver import Driver
from tests.support.outputs import ABC, chain, output_of, send, write_folder


@pytest.fixture
def show(capsys, monkeypatch):
    def run(*arguments, width=100, status=0):
        monkeypatch.setenv("COLUMNS", str(width))
        assert main(["show", *map(str, arguments)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_log_over_model_and_plain_words(tmp_path, show):
    net = chain("Order", None, "Pack", "Ship", "Bill")
    folder = output_of(tmp_path, {"A1": ["Order", "Haggle", "Haggle", "Ship", "Ship"]}, net)
    assert show(folder, "A1", "--at", 2) == (
        "Case A1 after event 2 of 5: cost 1\n"
        "From 2026-01-01 00:00:00 to 2026-01-01 00:00:01 UTC\n"
        "\n"
        "event  1      2\n"
        "log    Order  Haggle\n"
        "model  Order  >>\n"
        "              unexpected\n"
        "\n"
        "- Event 2, 'Haggle', was unexpected: the model has no such activity.\n"
    )
    whole = show(folder, "A1")
    assert whole.startswith("Case A1: 5 events, cost 5, fitness 0.444, closed at the end of")
    assert "- Events 2 to 3, 'Haggle', were unexpected: the model has no such activity." in whole
    assert "- 'Pack' was skipped before event " in whole
    assert "'Ship', was repeated: the case also has it as event 4." in whole
    assert "- 'Bill' was skipped at the end." in whole


def test_wide_and_combining_characters_keep_their_columns(tmp_path, show):
    labels = ["受注", "q\u0323q", "📦", "end"]
    lines = show(output_of(tmp_path, {"1": labels}, chain(*labels)), "1").splitlines()
    assert lines[3:5] == ["event  1     2   3   4", "log    受注  q\u0323q  📦  end"]


@pytest.mark.parametrize("width", [24, 40, 80])
def test_no_line_is_wider_than_the_terminal_and_nothing_is_cut(tmp_path, show, width):
    trace = ["a", "長" * 60, *"b" * 30, "c"]
    lines = show(output_of(tmp_path, {"1": trace}), "1", width=width).splitlines()
    assert max(len(line) + line.count("長") for line in lines) <= width
    assert "".join(lines).count("長") == 2 * 60
    numbers = [n for line in lines if line.startswith("event ") for n in line.split()[1:]]
    assert numbers[: len(trace)] == [str(n + 1) for n in range(len(trace))]


def test_control_characters_are_shown_and_not_sent(tmp_path, show):
    folder = output_of(tmp_path, {"x\x1b[2J": ["a", "b\x1b]0;hi\x07\n\u202e\x9bc"]})
    printed = show(folder, "x\x1b[2J") + show(folder, "x\x1b", status=2)
    assert r"b\x1b]0;hi\x07 \u202e\x9bc" in printed
    assert all(line.isprintable() for line in printed.split("\n"))


def test_a_terminal_that_cannot_print_a_name_gets_escapes(tmp_path):
    folder = output_of(tmp_path, {"-1": ["a", "受注"]})
    done = alignstream("show", folder, "--", "-1", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "")
    assert r"'\u53d7\u6ce8', was unexpected" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["order-17"], "Did you mean 'Order-17'?"),
        (["Ordre-17"], "Did you mean 'Order-17'"),
        (["204"], "Did you mean 'Order-204'?"),
        (["zzz"], "Its ids are like 'Order-17', 'Order-204'."),
        (["Order-17", "--at", 0], "has events 1 to 3"),
        (["Order-17", "--at", 4], "has events 1 to 3"),
    ],
)
def test_a_wrong_case_or_event(tmp_path, show, arguments, said):
    folder = output_of(tmp_path, {"Order-17": "abc", "Order-204": "abc"})
    assert said in show(folder, *arguments, status=2)


def test_a_job_that_has_written_nothing_yet(tmp_path, show):
    assert "no cases yet" in show(write_folder(tmp_path, {}), "1", status=2)


def test_a_free_start_is_no_deviation(tmp_path, show):
    printed = show(output_of(tmp_path, {"1": "c"}, costs=Costs(free_start=True)), "1")
    assert "before the log began, at no cost: 'a', 'b'." in printed
    assert "follows the model." in printed and "skipped" not in printed


def test_costs_of_the_users_own(tmp_path, show):
    costs = Costs(silent=2, log_by_activity={"note": 0})
    printed = show(
        output_of(tmp_path, {"1": ["a", "note", "c"]}, chain("a", None, "c"), costs), "1"
    )
    assert "took a silent step before event" in printed and "(cost 2)" in printed
    assert "free" in printed and "unexpected" not in printed


def test_an_open_inexact_case_with_a_missing_record(tmp_path, show):
    driver = Driver(ABC)
    send(driver, "1", "abc")
    del driver.out["alignments"][1]
    driver.out["alignments"][-1]["exact"] = False
    folder = write_folder(tmp_path, driver.out)
    printed = show(folder, "1")
    for said in ("still open", "Not exact", "covers 1 of the 3 events"):
        assert said in printed
    assert "not all in the folder" in show(folder, "1", "--at", 3, status=2)


def test_every_case_that_had_the_id_is_shown_even_without_the_model(tmp_path, show):
    driver = Driver(ABC, end_activities=["c"], retention=timedelta(seconds=1))
    send(driver, "1", "ac")
    driver.advance(50)
    send(driver, "1", "a", start=100)
    shutil.rmtree(write_folder(tmp_path, driver.out) / "models")
    printed = show(tmp_path, "1")
    assert printed.startswith("2 cases have had the id '1'")
    assert "'b' was skipped before event 2" in printed and "follows the model so far" in printed


def test_a_step_in_the_wrong_place_is_one_finding(tmp_path, show):
    folder = output_of(tmp_path, {"1": "acdebb"}, chain(*"abcde"))
    assert show(folder, "1").split("\n\n", 1)[1] == (
        "event  1            2  3  4  5         6\n"
        "log    a  >>        c  d  e  b         b\n"
        "model  a  b         c  d  e  >>        >>\n"
        "          due here           too late  repeated\n"
        "\n"
        "- Event 5, 'b', came too late: the model expects it before event 2 (cost 2).\n"
        "- Event 6, 'b', was repeated: the case also has it as event 5.\n"
    )
