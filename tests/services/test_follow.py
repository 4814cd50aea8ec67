import json
import os
import sys
import time

import pytest

from alignstream.alignment import InputError
from alignstream.formats.logs.log_set import LogSet
from alignstream.formats.logs.options import LogOptions
from alignstream.schemas.event import to_micros
from alignstream.services.feeds import follow
from alignstream.services.feeds.follow import FolderSource
from alignstream.services.feeds.live_feed import LiveFeed
from alignstream.services.log_files import find_logs
from tests.support.live import at, write_log


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "SETTLE", 0.02)
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def feed(folder, **options):
    return LiveFeed(FolderSource(str(folder), LogOptions()), **options)


def drain(reader):
    """The events and rejected rows that come before a silence."""
    steps, quiet = [], 0
    while quiet < 8:
        polled = reader.poll(0.03)
        steps += [step for _, step in polled]
        quiet = 0 if polled else quiet + 1
    events = [event for step in steps if isinstance(step, list) for event in step]
    return events, [step for step in steps if isinstance(step, dict)]


def activities(reader):
    events, rejected = drain(reader)
    assert rejected == []
    return "".join(event.activity for event in events)


def test_hidden_and_temporary_names_wait_for_their_rename(folder):
    reader = feed(folder).open(None)
    for name in (".a.csv", "a.csv.part", "_temporary/a.csv"):
        write_log(folder / name, [("1", "a", 0)])
    assert activities(reader) == ""
    (folder / "day=1").mkdir()
    (folder / "a.csv.part").rename(folder / "day=1" / "a.csv")
    assert activities(reader) == "a"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")
def test_a_file_is_not_read_while_its_writer_pauses(folder):
    reader = feed(folder).open(None)
    with (folder / "a.csv").open("w") as file:
        print("case_id,activity\n1,a", file=file, flush=True)
        assert activities(reader) == ""
        print("1,b", file=file)
    assert activities(reader) == "ab"


def test_half_a_line_is_waited_for_and_a_grown_file_gives_only_its_new_rows(folder):
    reader, path = feed(folder).open(None), folder / "a.csv"
    path.write_text("case_id,activity\n1,a\n1,b")
    assert activities(reader) == ""
    for more, expected in [("c\n", "abc"), ("1,d\n", "d"), ("", "")]:
        with path.open("a") as file:
            file.write(more)
        os.utime(path)
        assert activities(reader) == expected


def test_a_row_that_was_read_too_soon_is_reported(folder, monkeypatch):
    monkeypatch.setattr(follow, "SETTLE_MID_LINE", 0)
    reader, path = feed(folder).open(None), folder / "a.csv"
    path.write_text("case_id,activity\n1,Sh")
    assert activities(reader) == "Sh"
    path.write_text("case_id,activity\n1,Ship\n1,b\n")
    (event,), (row,) = drain(reader)
    assert (event.activity, row["offset"]) == ("b", 2)


def test_bad_and_rewritten_files_are_rejected_and_a_mended_one_is_read(folder):
    reader = feed(folder).open(None)
    (folder / "bad.xes").write_text("<log><trace>")
    write_log(folder / "good.csv", [("1", "a", 0)])
    (event,), (row,) = drain(reader)
    assert (event.activity, row["source"]) == ("a", str(folder / "bad.xes"))
    write_log(folder / "good.csv", [("1", "b", 0), ("1", "c", 1)])
    events, (row,) = drain(reader)
    assert events == []
    assert "rewritten" in row["reason"]
    (folder / "odd.csv").write_text("x,y\n1,2\n")
    assert len(drain(reader)[1]) == 1
    write_log(folder / "odd.csv", [("2", "d", 0)])
    assert activities(reader) == "d"


def test_a_file_that_moves_is_not_read_again(folder):
    reader = feed(folder).open(None)
    paths = [write_log(folder / f"{n:02}.csv", [(n, "a", n)]) for n in range(12)]
    assert activities(reader) == "a" * 12
    (folder / "done").mkdir()
    for path in paths:
        path.rename(folder / "done" / path.name)
    reader.poll(0.2)
    assert activities(feed(folder).open(reader.checkpoint())) == ""


@pytest.mark.parametrize("old_name", ["log.csv.1", "0.csv", "../away.csv"])
def test_a_rotated_log_gives_each_event_once(folder, old_name):
    reader, rows = feed(folder).open(None), [("1", "a", 0), ("1", "b", 1)]
    write_log(folder / "log.csv", rows[:1])
    assert activities(reader) == "a"
    write_log(folder / "log.csv", rows).rename(folder / old_name)
    write_log(folder / "log.csv", [("1", "c", 1 if "away" in old_name else 0)])
    assert sorted(activities(reader)) == (["c"] if "away" in old_name else ["b", "c"])


def test_a_log_in_the_folder_is_followed_even_if_it_is_named_as_history(folder):
    source = FolderSource(str(folder), LogOptions())
    names = ("in/a.csv", "in/_a.csv", "inner/a.csv")
    assert [source.covers(str(folder.parent / name)) for name in names] == [True, False, False]


def test_removed_files_are_forgotten_and_their_names_can_be_used_again(folder):
    reader = feed(folder).open(None)
    path = write_log(folder / os.fsdecode(b"caf\xe9.csv"), [("1", "a", 0)])
    (first,), _ = drain(reader)
    assert len(json.loads(reader.checkpoint())["position"]["files"]) == 1
    folder.rename(folder.with_name("away"))
    drain(reader)
    folder.with_name("away").rename(folder)
    assert activities(reader) == ""
    path.unlink()
    drain(reader)
    assert json.loads(reader.checkpoint())["position"]["files"] == {}
    write_log(path, [("1", "b", 0)])
    (second,), _ = drain(reader)
    assert (first.source, first.offset) != (second.source, second.offset)


def test_every_checkpoint_resumes_exactly(folder, monkeypatch):
    monkeypatch.setattr("alignstream.services.feeds.live_feed.POLL_SIZE", 2)
    history = write_log(folder.parent / "old.csv", [(f"h{n}", "a", n) for n in range(3)])
    write_log(folder / "a.csv", [(f"c{n}", "a", 10 + n) for n in range(3)])
    live = feed(folder, history=LogSet(find_logs([str(history)]), LogOptions()))
    cases, checkpoint, deadline = [], None, time.monotonic() + 30
    while len(cases) < 6 and time.monotonic() < deadline:
        reader = live.open(checkpoint)
        while not (polled := reader.poll(0.03)) and time.monotonic() < deadline:
            pass
        cases += [step[0].case_id for _, step in polled]
        checkpoint = reader.checkpoint()
    assert cases == ["h0", "h1", "h2", "c0", "c1", "c2"]
    assert activities(live.open(checkpoint)) == ""
    with pytest.raises(InputError, match="version 7"):
        live.open(json.dumps(json.loads(checkpoint) | {"version": 7}).encode())


def test_history_comes_by_case_and_bears_the_time_of_its_end(folder):
    files = [
        write_log(folder.parent / "1.csv", [("A", "b", 5), ("B", "a", 900)]),
        write_log(folder.parent / "2.csv", [("A", "a", 0)]),
    ]
    reader = feed(folder, history=LogSet(find_logs(list(map(str, files))), LogOptions())).open(None)
    polled = [(stamp, len(step)) for stamp, step in reader.poll(0)]
    assert polled == [(to_micros(at(900)), 2), (to_micros(at(900)), 1)]
    assert reader.watermark() is None
