# ruff: noqa: F811
"""A followed folder whose files change across a restore, or cannot be read for a while."""

import errno
import gzip
import json
import os
import random
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from alignstream.alignment import InputError
from alignstream.formats.logs.options import LogOptions
from alignstream.services import storage
from alignstream.services.feeds import follow
from alignstream.services.feeds.follow import FolderSource
from tests.support.live import at, until
from tests.support.notices import notices  # noqa: F401
from tests.support.released import released_python
from tests.support.s3 import s3  # noqa: F401

HEADER = "case_id,activity,timestamp\n"


@pytest.fixture
def folder(monkeypatch):
    """Unlike pytest's own folders, another user can reach it."""
    monkeypatch.setattr(follow, "SETTLE", 0)
    monkeypatch.setattr(follow, "REMOTE_PAUSE", 0.05, raising=False)
    monkeypatch.setattr("alignstream.services.feeds.live_feed.POLL_SIZE", 4)
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        Path(name, "in").mkdir()
        yield Path(name, "in").resolve()


@contextmanager
def ordinary_user():
    """Root may read everything."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


def rows(numbers):
    return "".join(f"{n},a,{at(n).isoformat()}\n" for n in numbers)


def append(path, numbers):
    path.parent.mkdir(exist_ok=True)
    with path.open("a") as file:
        file.write(HEADER * (not file.tell()) + rows(numbers))
    return path


class Follower:
    def __init__(self, folder, position=None, **options):
        self.source = FolderSource(str(folder), LogOptions(**options))
        self.reader = self.source.open(position)
        self.cases, self.reasons = [], []

    def poll(self, timeout=0.01):
        steps = [step for _, step in self.reader.read(timeout)]
        self.cases += [int(e.case_id) for step in steps if isinstance(step, list) for e in step]
        self.reasons += [step["reason"] for step in steps if isinstance(step, dict)]
        return steps

    def settle(self):
        """Poll until a few listings have brought nothing."""
        quiet = 0
        while quiet < 25:
            quiet = 0 if self.poll() else quiet + 1
        return sorted(self.cases)

    def until(self, condition):
        until(lambda: (self.poll(), condition())[1], 20)

    def restart(self):
        self.reader = self.source.open(json.loads(json.dumps(self.reader.position())))


@pytest.mark.parametrize("change", ["grows", "moves and grows", "rotates", "is overtaken"])
def test_a_file_that_changes_after_a_checkpoint_in_its_middle_gives_each_row_once(change, folder):
    path, follower = append(folder / "m.csv", range(10)), Follower(folder)
    follower.until(lambda: follower.cases)
    if change in ("moves and grows", "rotates"):
        path = append(path, [10]).rename(folder / "z.csv")
    else:
        append(path, [10])
    append(
        folder / {"rotates": "m.csv", "is overtaken": "a.csv"}.get(change, path.name), range(11, 20)
    )
    for _ in range(3):
        follower.restart()
        follower.poll()
    assert (follower.settle(), follower.reasons) == (list(range(20)), [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_changes_and_restores_gives_each_row_once(seed, folder):
    rng, follower, count = random.Random(seed), Follower(folder), 0
    for turn in range(60):
        paths = sorted(folder.rglob("*.csv"))
        action = rng.choice(["grow", "grow", "move", "poll", "poll", "poll"])
        if action == "grow":
            more = rng.randint(1, 12)
            append(rng.choice([*paths, folder / f"{rng.random()}.csv"]), range(count, count + more))
            count += more
        elif action == "move" and paths:
            rng.choice(paths).rename(folder / f"{rng.random()}-{turn}.csv")
        else:
            follower.restart()
            follower.poll()
    assert (follower.settle(), follower.reasons) == (list(range(count)), [])


def test_a_file_that_is_removed_half_read_is_reported(folder):
    path, follower = append(folder / "a.csv", range(10)), Follower(folder)
    follower.until(lambda: follower.cases)
    path.unlink()
    follower.restart()
    follower.settle()
    assert ["removed or rewritten before" in reason for reason in follower.reasons] == [True]


def test_other_log_options_after_a_restore_lose_no_row(folder):
    lines = "".join(f"{n},a,{'start' if n < 4 else 'complete'}\n" for n in range(10))
    (folder / "a.csv").write_text(f"case_id,activity,lifecycle\n{lines}")
    first = Follower(folder, lifecycle=("start", "complete"))
    first.until(lambda: first.cases)
    second = Follower(folder, first.reader.position(), lifecycle=("complete",))
    assert second.settle() == list(range(4, 10))


def test_rows_that_are_left_out_are_counted_once_as_a_file_grows(folder):
    path, follower = folder / "a.csv", Follower(folder, lifecycle=("complete",))
    for count in (1, 2):
        path.write_text("case_id,activity,lifecycle\n" + "1,a,start\n1,a,complete\n" * count)
        assert (len(follower.settle()), follower.reader.filtered.total()) == (count, count)


OLD_READER = """
import json, os, sys
from alignstream.formats import LogOptions
from alignstream.transforms import follow, storage

folder, opener = sys.argv[1], storage.open_file
follow.SETTLE = 0
reader = follow.FolderSource(folder, LogOptions()).open(None)

def read():
    while not (steps := reader.read(0.02)):
        pass
    return [int(step[0].case_id) for _, step in steps if isinstance(step, list)]

def fail(path):
    raise OSError(5, "Input/output error")

cases = read() + read()
with open(f"{folder}/b.csv", "a") as file:
    file.write(sys.argv[2])
storage.open_file = fail
open(f"{folder}/c.csv", "w").write(sys.argv[3])
read(), read()
storage.open_file = opener
os.rename(f"{folder}/.d.csv", f"{folder}/d.csv")
cases += read()
print(json.dumps([cases, reader.position()]))
"""


@pytest.mark.slow
def test_a_position_of_the_first_release_restores(folder, monkeypatch):
    """It has a finished file, one with a failed read, one never opened, and one half read."""
    monkeypatch.setattr("alignstream.services.feeds.live_feed.POLL_SIZE", 1000)
    for name, numbers in {"a.csv": [0], "b.csv": [1], ".d.csv": range(4, 2505)}.items():
        append(folder / name, numbers)
    command = [released_python(), "-P", "-c", OLD_READER, folder, rows([2]), HEADER + rows([3])]
    cases, position = json.loads(subprocess.check_output(command, timeout=300))
    assert len(cases) == 1002
    for n, name in enumerate(("a.csv", "b.csv", "d.csv")):
        append(folder / name, [2505 + n])
    follower = Follower(folder, position)
    follower.restart()
    follower.poll()
    follower.restart()
    assert (sorted(cases + follower.settle()), follower.reasons) == (list(range(2508)), [])
    with pytest.raises(InputError, match="version 3"):
        follower.source.open(position | {"version": 3})


def failing(monkeypatch, name, times):
    left, opener = [times], storage.open_file

    def open_file(path):
        if path.endswith(name) and left[0]:
            left[0] -= 1
            raise OSError(errno.EIO, "Input/output error")
        return opener(path)

    monkeypatch.setattr(storage, "open_file", open_file)
    return left


@pytest.mark.parametrize(("times", "said"), [(1, 0), (3, 2)])
def test_a_failed_read_of_a_growing_file_is_tried_again(times, said, folder, monkeypatch, notices):
    path, follower = append(folder / "a.csv", [0]), Follower(folder)
    follower.until(lambda: follower.cases)
    left = failing(monkeypatch, "a.csv", times)
    append(path, [1])
    follower.until(lambda: not left[0])
    assert follower.reader.lagging()
    follower.until(lambda: len(follower.cases) == 2)
    append(path, [2])
    assert (follower.settle(), follower.reasons, len(notices)) == ([0, 1, 2], [], said)


def test_a_file_that_keeps_failing_does_not_stop_the_clock_for_ever(folder, monkeypatch):
    monkeypatch.setattr(follow, "GRACE", 0.2, raising=False)
    left, follower = failing(monkeypatch, "a.csv", 10**6), Follower(folder)
    append(folder / "a.csv", [0])
    append(folder / "b.csv", [1])
    # Polls so long that each one starts with a new listing.
    until(lambda: follower.poll(0.15) and follower.cases, 20)
    assert (follower.cases, len(follower.reasons), follower.reader.lagging()) == ([1], 1, [])
    left[0] = 0
    assert (follower.settle(), len(follower.reasons)) == ([0, 1], 1)


def test_a_file_that_was_damaged_for_a_moment_goes_on(folder):
    path, follower = folder / "a.csv.gz", Follower(folder)
    first, second = gzip.compress((HEADER + rows([0])).encode()), gzip.compress(rows([1]).encode())
    for content in (first, first + second[:-9], first + second):
        path.write_bytes(content)
        follower.settle()
    assert (follower.cases, len(follower.reasons)) == ([0, 1], 1)


@pytest.mark.parametrize("locked", ["sub/b.csv", "sub"])
def test_what_may_not_be_read_is_reported_once_and_read_after_chmod(locked, folder, notices):
    append(folder / "sub" / "a.csv", [0])
    follower = Follower(folder)
    follower.until(lambda: follower.cases)
    append(folder / "sub" / "b.csv", [1])
    (folder / locked).chmod(0)
    with ordinary_user():
        follower.settle()
        follower.restart()
        assert (follower.settle(), follower.reader.lagging()) == ([0], [])
    (folder / locked).chmod(0o755)
    assert follower.settle() == [0, 1]
    (reason,) = follower.reasons
    assert f"{folder / locked} cannot be read (Permission denied)" in reason and notices == [reason]


def test_links_are_followed_and_no_file_is_read_twice(folder):
    append(folder / "day" / "a.csv", [0])
    outside = append(folder.parent / "outside" / "b.csv", [1]).parent
    links = {"current": "day", "again.csv": "day/a.csv", "x": outside, "y": outside, "loop": "."}
    for name, target in (links | {"up": ".."}).items():
        (folder / name).symlink_to(target)
    follower = Follower(folder)
    assert follower.settle() == [0, 1]
    shutil.move(outside, folder.parent / "unmounted")
    follower.settle()
    shutil.move(folder.parent / "unmounted", outside)
    append(outside / "b.csv", [2])
    assert follower.settle() == [0, 1, 2]
    up, x, y = follower.reasons
    assert "a link to a folder above" in up and "leads nowhere" in x and "leads nowhere" in y


def test_a_folder_says_when_it_is_away_and_back(folder, notices):
    follower = Follower(folder)
    follower.settle()
    folder.rename(folder.with_name("away"))
    follower.until(lambda: notices)
    assert follower.reader.lagging()
    folder.with_name("away").rename(folder)
    follower.until(lambda: not follower.reader.lagging())
    away, back = notices
    assert f"{folder} is away (No such file" in away and f"{folder} is back" in back


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["refuses", "hangs"])
def test_a_remote_folder_that_cannot_be_listed_says_so(fault, folder, s3, notices, monkeypatch):
    s3.put("in/a.csv", (HEADER + rows([0])).encode())
    FolderSource(s3.url("in"), LogOptions()).check()
    with pytest.raises(InputError, match="no such bucket"):
        FolderSource("s3://absent/in", LogOptions()).check()
    monkeypatch.setattr("alignstream.services.feeds.folder_listing.ANSWER_SECONDS", 0.3)
    mended = threading.Event()
    if fault == "hangs":
        s3.refuse = lambda method, path: None if mended.wait(60) else 503
    else:
        s3.refuse = lambda method, path: None if mended.is_set() else 403
    follower = Follower(s3.url("in"))
    follower.until(lambda: notices)
    assert f"{s3.url('in')} is away" in notices[0] and follower.reader.lagging()
    mended.set()
    follower.until(lambda: follower.cases)
    assert "is back" in notices[1] and follower.reasons == []
