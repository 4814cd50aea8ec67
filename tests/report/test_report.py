"""The report's file and content. What a browser makes of them is in test_report_browser.py."""

from datetime import UTC, datetime, timedelta

import pytest

from alignstream.cli.main import main
from alignstream.formats.records.files import FORMATS
from alignstream.report import listing
from alignstream.schemas import Event
from alignstream.schemas.event import reject
from tests.support.driver import Driver
from tests.support.outputs import ABC, content_of, output_of, write_folder


def report(folder):
    assert main(["report", str(folder)]) == 0
    return content_of(folder / "report.html")


def report_of_times(folder, times):
    driver = Driver(ABC)
    driver.send([Event(str(n), "a", time) for n, time in enumerate(times)])
    return report(write_folder(folder, driver.out))


def test_every_format_and_full_moves_give_the_same_report(tmp_path):
    traces = {"1": "abc", "2": "ac", "3": "axxbc", "4": "cba"}
    folders = [output_of(tmp_path / f, traces, format=f) for f in FORMATS]
    folders.append(output_of(tmp_path / "full", traces, moves="full"))
    first, *others = ({**report(folder), "name": "", "written": 0} for folder in folders)
    assert all(other == first for other in others)
    wanted = {"kind": "unexpected", "activity": "x", "cases": 1, "times": 2}
    assert wanted | {"duration": 4, "otherDuration": 2} in first["deviations"]


def test_where_the_page_goes(tmp_path, capsys):
    folder = output_of(tmp_path / "out", {"1": "abc"})
    for out, written in ("new/a.html", "new/a.html"), ("new", "new/report.html"):
        assert main(["report", str(folder), "--out", str(tmp_path / out)]) == 0
        assert capsys.readouterr().out == f"{tmp_path / written}\n"
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["a.html", "report.html"]

    log = tmp_path / "log.csv"
    log.write_text("precious")
    for out, said in (log, "ends in .html"), (log / "a.html", "cannot write"):
        assert main(["report", str(folder), "--out", str(out)]) == 2
        assert said in capsys.readouterr().err
    assert log.read_text() == "precious"


def test_a_rejected_rows_text_stays_out_of_the_page(tmp_path):
    rows = [reject("log.csv", line, "a patient's name", "no case id") for line in range(30)]
    content = report(write_folder(tmp_path, {"rejected": rows}))
    assert (content["totals"]["rejected"], len(content["rejected"])) == (30, 20)
    assert "patient" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_page_without_room_for_every_case_still_counts_them_all(tmp_path, monkeypatch):
    traces = {f"fine {n}": "abc" for n in range(200)} | {"z1": "ac", "z2": "abxc", "z3": "yyyy"}
    whole = report(output_of(tmp_path, traces))
    monkeypatch.setattr(listing, "MAX_BYTES", 3000)
    cut = report(tmp_path)
    assert 3 < len(cut["cases"]) < 30 < len(whole["cases"])
    assert {"z1", "z2", "z3"} <= {case["id"] for case in cut["cases"]}
    for part in ("totals", "deviations", "heat", "trend"):
        assert cut[part] == whole[part]


@pytest.mark.parametrize(
    ("step", "unit", "first"),
    [
        (timedelta(0), "second", datetime(2026, 1, 1, 12)),
        (timedelta(minutes=30), "hour", datetime(2026, 1, 1, 12)),
        (timedelta(days=2), "week", datetime(2025, 12, 29)),
        (timedelta(days=15), "month", datetime(2026, 1, 1)),
        (timedelta(days=100_000), "1000 years", datetime(2000, 1, 1)),
    ],
)
def test_periods_follow_the_calendar(tmp_path, step, unit, first):
    start = datetime(2026, 1, 1, 12, tzinfo=UTC)
    trend = report_of_times(tmp_path, [start + n * step for n in range(20)])["trend"]
    assert trend["unit"] == unit
    assert trend["periods"][0]["start"] == first.replace(tzinfo=UTC).timestamp()
    assert sum(period["cases"] for period in trend["periods"]) == 20


def test_stray_dates_do_not_flatten_the_trend(tmp_path):
    days = [datetime(2026, 1, day, tzinfo=UTC) for day in range(1, 13)]
    strays = [datetime(year, 1, 1, tzinfo=UTC) for year in (1, 9999)]
    trend = report_of_times(tmp_path, [*days, *strays, None])["trend"]
    assert (trend["unit"], len(trend["periods"]), trend["leftOut"]) == ("day", 12, 3)
