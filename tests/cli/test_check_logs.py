import re

import pytest

from tests.formats.logs.reading import logs_of
from tests.support.cli import alignstream
from tests.support.inputs import INPUTS, write
from tests.support.needs import shared

ORDER, CLEAN = INPUTS / "order.pnml", INPUTS / "clean.csv"


def check(*arguments, **options):
    result = alignstream("check", *arguments, **options)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_check_says_how_a_log_is_read():
    said = check(INPUTS / "no-markings.pnml", INPUTS / "excel-*.csv", INPUTS / "bad-rows.csv")
    for line in (
        "It is a sound workflow net.",
        "note: no final marking is given, so it is one token in 'end'",
        "format: CSV separated by ';', header on line 1, cp1252",
        "time: 'Timestamp', read as day-first, in UTC",
        "events: 11; cases: 3; rejected rows: 2",
        "line 13: the case id is missing",
        "in both: 5",
    ):
        assert line in said
    assert "warning" not in said


def test_check_lists_what_only_one_side_knows_in_any_locale(tmp_path):
    log = write(tmp_path, "case,activity\nA,Register\nA,check_stock\n")
    said = check(ORDER, log, env={"PYTHONIOENCODING": "ascii"})
    assert "only in the log: 1\n    'check_stock' (1), perhaps the model's 'Check stock'" in said
    assert "only in the model: 4\n    'Check stock'\n    'Pr\\xfcfe Bonit\\xe4t'" in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("case,activity\nA,REGISTER\nA,SHIP\n", "share few labels.*'SHIP' in the log, 'Ship' in"),
        ("case,activity\nA,Register\nA,Ship\nA,reject\n", "only nearly do: 'reject'"),
        ("case,activity\nA,Ship\nB,Ship\nC,ship\n", "only nearly do: 'ship' in the log, 'Ship' in"),
        ("case,activity,lifecycle\nA,Ship,start\nA,Ship,complete\n", "--lifecycle complete"),
        ("case,activity,time\nA,Ship,2026-03-11\nA,Ship,2026-03-11T09:00Z\n", "--timezone"),
        ("case,activity\nA,Ship\nA,Verify\n", "model lacks the log's 'Verify'.*--rename"),
    ],
)
def test_early_warnings(tmp_path, content, words):
    (warning,) = logs_of(write(tmp_path, content), model=ORDER).warnings
    assert re.search(words, warning)


def test_a_guessed_code_page_is_pointed_out(tmp_path):
    log = write(tmp_path, b"case,activity\nA,Register\nA,Z\xe1pis\n")
    assert re.search("Windows-1252.*--encoding", check(ORDER, log))


def test_a_lifecycle_filter_without_a_lifecycle_is_pointed_out():
    assert "--lifecycle-column" in check(ORDER, CLEAN, "--lifecycle", "complete")


def test_an_unmarked_silent_transition_is_pointed_out(tmp_path):
    model = write(tmp_path, ORDER.read_bytes().replace(b"$invisible$", b""))
    assert logs_of(CLEAN, model=ORDER).warnings == []
    (warning,) = logs_of(CLEAN, model=model).warnings
    assert "'t3'" in warning and "--silent" in warning


def test_ccc19_is_said_to_have_start_and_complete_events():
    files = shared("ccc19", "model.pnml"), shared("ccc19", "log.xes.gz")
    assert "give --lifecycle complete" in check(*files)
    assert "warning" not in check(*files, "--lifecycle", "complete")


def test_check_drafts_a_file_for_rename(tmp_path):
    log = write(tmp_path, "case,activity\nA,Register\nA,check_stock\nA,Archive\n")
    draft = tmp_path / "names.csv"
    assert "near match for 1 of 2" in check(ORDER, log, "--draft-rename", draft)
    assert draft.read_text("utf-8-sig") == "log,model\ncheck_stock,Check stock\nArchive,\n"
    said = check(ORDER, log, "--rename", draft, "--ignore", "Arch*")
    assert "only in the log: 0" in said and "left out by --ignore: 1" in said
    again = alignstream("check", ORDER, log, "--draft-rename", draft)
    assert again.returncode == 2 and "exists" in again.stderr
