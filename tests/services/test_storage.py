# ruff: noqa: F811
import glob
import logging
import os
import random
import stat

import pytest

from alignstream.alignment import InputError
from alignstream.services import outage, storage
from tests.support.notices import notices  # noqa: F401
from tests.support.s3 import KEY_ID, SECRET, s3  # noqa: F401


def write(path, content):
    with storage.create_whole(path) as stream:
        stream.write(content)


def test_a_new_file_and_its_new_folders_are_synced_after_they_get_their_names(
    tmp_path, monkeypatch
):
    synced, fsync = {}, os.fsync

    def note(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            synced[os.fstat(descriptor).st_ino] = os.listdir(descriptor)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note)
    write(f"{tmp_path}/out/cases/part", b"x")
    storage.move(f"{tmp_path}/out/cases/part", f"{tmp_path}/out/done/part")
    folders = [tmp_path / name for name in ("", "out", "out/cases", "out/done")]
    names = [sorted(synced.get(folder.stat().st_ino, ())) for folder in folders]
    assert names == [["out"], ["cases", "done"], ["part"], ["part"]]


def test_keys_are_refused_where_they_would_be_shown():
    with pytest.raises(InputError, match="AWS_SECRET_ACCESS_KEY") as flag:
        storage.configure(["--s3_secret_access_key=hunter2"], local=False)
    with pytest.raises(InputError, match="must not hold keys") as address:
        storage.absolute("s3://me:hunter2/x@bucket/log.csv")
    assert "hunter2" not in f"{flag.value} {address.value}"


@pytest.mark.slow
def test_an_object_is_read_and_sought_like_a_file(s3):
    rng = random.Random(1)
    content = rng.randbytes(9 << 20)  # Uploaded in parts.
    write(s3.url("a"), content)
    storage.move(s3.url("a"), s3.url("b c+[é]"))
    with storage.open_file(s3.url("b c+[é]")) as stream:
        for start in [0, len(content) - 5, *(rng.randrange(len(content)) for _ in range(3))]:
            stream.seek(start)
            assert stream.read(300_000) == content[start : start + 300_000]
        stream.seek(-7, os.SEEK_END)
        assert stream.read() == content[-7:]
        s3.put("b c+[é]", b"other content" * 100)
        stream.seek(10)
        with pytest.raises(OSError, match="replaced while it was read"):
            stream.read()
    with pytest.raises(FileNotFoundError):
        storage.open_file(s3.url("a"))


@pytest.mark.slow
def test_globs_match_as_they_do_on_disk(s3, tmp_path):
    for name in ["a.csv", "b.xes", ".h.csv", "d/a.csv", "d/e/f.csv", "d/.g/a.csv", "x[1].csv"]:
        write(f"{tmp_path}/{name}", b"")
        write(s3.url(name), b"")
    s3.put("d/", b"")  # As consoles mark a folder.
    for pattern in ["*.csv", "**/*.csv", "d/**", "d/*", "[ab].*", "x[1].csv", "?.xes", "no", ".*"]:
        on_disk = storage.match(f"{glob.escape(str(tmp_path))}/{pattern}")
        found = [path.removeprefix(s3.url()) for path in storage.match(s3.url(pattern))]
        assert found == [path.removeprefix(f"{tmp_path}/") for path in on_disk], pattern


@pytest.mark.slow
def test_a_failed_write_leaves_nothing(s3):
    with pytest.raises(KeyError), storage.create_whole(s3.url("a")) as stream:
        stream.write(b"half")
        raise KeyError
    assert s3.names() == []


@pytest.mark.slow
def test_a_write_waits_for_the_store_and_says_so(s3, monkeypatch, notices):
    monkeypatch.setattr(outage, "FIRST_PAUSE", 0.001)
    s3.refuse = lambda method, path: 503
    with pytest.raises(InputError, match="503"):  # It has never answered, so it may not exist.
        write(s3.url("a"), b"first")
    answers = [None, 503, 503, 503]
    s3.refuse = lambda method, path: answers.pop(0) if answers else None
    assert storage.list_files(s3.url()) == []
    write(s3.url("a"), b"whole")
    assert s3.get("a") == b"whole"
    assert [text[:10] for text in notices] == ["S3 is away", "S3 is back"]


@pytest.mark.slow
def test_beams_options_apply_and_their_keys_are_not_logged(s3, monkeypatch, caplog):
    # The environment names a path that the server refuses, so only the options can work.
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{s3.endpoint}/wrong")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    s3.refuse = lambda method, path: 403 if path.startswith("/wrong") else None
    with pytest.raises(InputError, match="no AWS credentials"):
        storage.list_files(s3.url())
    monkeypatch.setattr(logging.getLogger("botocore"), "level", logging.NOTSET)
    caplog.set_level(logging.DEBUG)
    keys = [f"--s3_access_key_id={KEY_ID}", f"--s3_secret_access_key={SECRET}"]
    storage.configure([*keys, "--s3_session_token", "t0ken", f"--s3_endpoint_url={s3.endpoint}"])
    write(s3.url("a"), b"x")
    assert [entry.name for entry in storage.list_files(s3.url())] == ["a"]
    assert caplog.text and not [key for key in (KEY_ID, SECRET, "t0ken") if key in caplog.text]
