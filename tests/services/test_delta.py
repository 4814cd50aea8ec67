"""What a stream does with its Delta tables: replays, compaction and --keep."""

from datetime import timedelta

import pytest

from alignstream import load_results
from alignstream.formats.records.files import encode_record
from alignstream.report import live
from alignstream.schemas.event import reject
from alignstream.schemas.records import TABLES
from alignstream.services.delta import table as delta
from alignstream.services.delta import upkeep
from alignstream.transforms.sinks.targets import DeltaTarget
from tests.support.delta import repeated, rows_of
from tests.support.driver import Driver, event
from tests.support.outputs import ABC, write_folder

DAY = 86_400
KEEP = upkeep.Keep(timedelta(days=10), timedelta(days=3))


class Stream:
    """The real DoFn and the real sink's target, with a commit for each call of `send`."""

    def __init__(self, folder, keep=None):
        self.folder, self.driver = write_folder(folder, {}), Driver(ABC, end_activities=["c"])
        for table in TABLES:
            delta.Delta(str(folder), table).create()
        self.start(keep)

    def start(self, keep):
        self.targets = {t: DeltaTarget(str(self.folder), t, "k", TABLES, keep) for t in TABLES}

    def send(self, *events):
        for case, activity, day in events:
            self.driver.send([event(case, activity, int(day * DAY))])
        for table in ("cases", "alignments"):
            if records := self.driver.out[table]:
                self.targets[table].write("k", [chunk(table, records)])
                records.clear()

    def live_through(self, days):
        for day in days:
            self.send(*((f"day {day}.{n}", "c", day + n / 20) for n in range(15)))


def chunk(table, records):
    return b"".join(encode_record(table, record) + b"\n" for record in records)


def test_a_replay_leaves_out_what_it_has_committed_and_nothing_else(tmp_path):
    a, b, c, d = (chunk("rejected", [reject("log", n, "", "why")]) for n in range(4))
    stream, counts = Stream(tmp_path), []
    for chunks in ([a], [a], [a, b], [a, b, c], [d], [d, a]):
        stream.start(None)
        stream.targets["rejected"].write("k", chunks)
        counts.append(len(rows_of(tmp_path, "rejected")))
    assert counts == [1, 1, 2, 3, 4, 5]


@pytest.mark.slow
def test_tables_level_off_and_a_served_page_stays_current(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_FRESH_SECONDS", -1)
    monkeypatch.setattr(upkeep, "COMMITS", 7)
    for name in ("delta.logRetentionDuration", "delta.deletedFileRetentionDuration"):
        monkeypatch.setitem(delta.PROPERTIES, name, "interval 0 seconds")
    monkeypatch.setitem(delta.PROPERTIES, "delta.checkpointInterval", "10")
    stream, page, files, epochs = Stream(tmp_path, KEEP), live.LiveContent(str(tmp_path)), [], set()
    for day in range(40):
        for n, activity in enumerate("abc"):
            stream.send((f"day {day}", activity, day + n / 9))
        shown = page.changes()
        kept = [f"day {d}" for d in range(max(day - 10, 0), day + 1)]
        # With one case a day, the middle of the latest 15 is a week old.
        assert set(kept) <= {row["id"] for row in shown["cases"]} and len(shown["cases"]) <= 18
        assert shown["totals"]["events"] == 3 * shown["totals"]["conforming"]
        assert not shown["totals"]["partial"] and not shown["live"]["fault"]
        files.append(len(list(tmp_path.rglob("*"))))
        epochs |= {shown["live"]["epoch"]} if day < 10 else set()
    assert max(files[32:]) <= max(files[20:28]) + 5 < 150
    assert len(epochs) == 1, "a compaction made the server read everything again"
    assert not repeated(tmp_path, "alignments")


def ids(folder):
    loaded = load_results(folder)
    events = loaded.alignments.groupby("case_id").size().to_dict()
    assert events == loaded.cases.set_index("case_id").events.to_dict(), "a part of a case is gone"
    return {case for case in events if not case.startswith("day")}


@pytest.mark.slow
def test_keep_drops_only_cases_that_can_get_no_more_records(tmp_path):
    stream = Stream(tmp_path, KEEP)
    stream.send(("open", "a", 0), ("reopened", "c", 0), ("slow", "a", 0), ("old", "c", 0))
    stream.send(("reopened", "x", 1), ("stray", "a", 300))
    stream.live_through(range(2, 15))
    stream.start(KEEP)
    for n in range(7):
        stream.send((f"day wrong {n}", "a", 300), ("day wrong 0", "x", 300))
    stream.send(("slow", "c", 15), ("came late", "c", 0))
    stream.live_through(range(15, 18))
    assert ids(tmp_path) == {"open", "reopened", "slow", "came late", "stray"}
    stream.live_through(range(18, 30))
    assert ids(tmp_path) == {"open", "reopened", "stray"}


@pytest.mark.slow
def test_a_crash_while_cases_are_dropped_leaves_no_part_of_one(tmp_path, monkeypatch):
    stream, commit = Stream(tmp_path), delta.Delta.commit
    stream.send(("old", "a", 0), ("old", "c", 0))
    stream.live_through(range(12, 20))
    stream.start(KEEP)

    def crash(table, actions, application=None, version=1):
        if application is None:
            raise KeyboardInterrupt
        commit(table, actions, application, version)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(delta.Delta, "commit", crash)
        stream.live_through(range(20, 30))
    assert "old" in {row["case_id"] for row in rows_of(tmp_path, "cases")} and not ids(tmp_path)
    stream.start(KEEP)
    stream.live_through(range(30, 35))
    assert "old" not in {row["case_id"] for row in rows_of(tmp_path, "cases")}


def test_a_late_case_that_is_alone_on_its_day_stays_while_it_can_reopen(tmp_path):
    stream = Stream(tmp_path, KEEP)
    stream.live_through([100])
    stream.send(("late", "c", 0))
    stream.live_through([101])
    assert ids(tmp_path) == {"late"}
    stream.live_through([104, 108])
    assert not ids(tmp_path)


def test_a_fault_in_the_upkeep_is_told_and_the_stream_goes_on(tmp_path, caplog):
    stream = Stream(tmp_path, KEEP)
    stream.live_through([0])
    (old,) = tmp_path.glob("cases/day=*/*")
    old.write_bytes(b"PAR1")
    stream.live_through([20])
    assert "cannot drop old cases" in caplog.text and old.name in caplog.text
    assert len(rows_of(tmp_path, "alignments")) == 30
