# ruff: noqa: F811
"""An output folder in S3, when a request is refused, a run is interrupted or a job stands still."""

import json
import signal
import time

import pytest

from alignstream import InputError, load_results
from alignstream.cli.main import main
from alignstream.services import storage
from tests.support.live import LiveJob, abc_model, write_log
from tests.support.s3 import s3  # noqa: F401

pytestmark = pytest.mark.slow

WRITES = ("PUT", "DELETE")
OLD, NEW = (["old"] * 3, ["old"], 0), (["new"] * 2, ["new"], 1)


def contents(out):
    found = load_results(out)
    return list(found.alignments.case_id), list(found.cases.case_id), len(found.rejected)


@pytest.mark.parametrize("fault", ["one 403", "403 from then on", "Ctrl-C"])
def test_an_overwrite_that_fails_at_any_write_leaves_one_whole_output(
    fault, s3, tmp_path, monkeypatch, capsys
):
    old = write_log(tmp_path / "old.csv", [("old", a, n) for n, a in enumerate("abc")])
    new = write_log(tmp_path / "new.csv", [("new", "a", 0), ("new", "c", 1), ("", "a", 2)])
    out, writes, outcomes = s3.url("out"), [], []

    def run(log, *flags):
        return main(["run", str(abc_model(tmp_path)), str(log), "--out", out, "--quiet", *flags])

    def fails():
        writes.append(None)
        return len(writes) == place or (len(writes) > place and fault == "403 from then on")

    def interrupted(function):
        def call(*arguments):
            result = function(*arguments)
            if fails():
                raise KeyboardInterrupt
            return result

        return call

    for place in range(1, 100):
        assert run(old, "--overwrite") == 0
        assert len(s3.names()) == 3, "what a failed run has left must go with the next"
        writes.clear()
        with monkeypatch.context() as patch:
            if fault == "Ctrl-C":
                for name in ("move", "delete"):
                    patch.setattr(storage, name, interrupted(getattr(storage, name)))
            else:
                patch.setattr(
                    s3, "refuse", lambda how, _: 403 if how in WRITES and fails() else None
                )
            outcomes.append(run(new, "--overwrite", "--log-cost", "2"))
        assert contents(out) == (OLD if outcomes[-1] else NEW), capsys.readouterr().err
        if len(writes) < place:
            break
    assert outcomes[0] and not outcomes[-1]


def stream(s3, tmp_path):
    (tmp_path / "in").mkdir(exist_ok=True)
    return LiveJob(abc_model(tmp_path), "--follow", tmp_path / "in", "--out", s3.url("out"))


def records(s3):
    lines = (line for name in s3.names("out/alignments/") for line in s3.get(name).splitlines())
    return [json.loads(line)["activity"] for line in lines]


def test_a_job_that_has_lost_its_lease_stops_and_writes_nothing(s3, tmp_path):
    lease, checkpoints = "out/.checkpoint/owner.json", []
    s3.refuse = lambda how, path: checkpoints.append(how) if path.endswith("sqlite") else None
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    with stream(s3, tmp_path) as first:
        # The second checkpoint knows that the record is in a file.
        first.until(lambda: checkpoints.count("PUT") == 2)
        first.process.send_signal(signal.SIGSTOP)
        s3.put(lease, json.dumps(json.loads(s3.get(lease)) | {"at": time.time() - 62}).encode())
        with stream(s3, tmp_path) as second:
            write_log(tmp_path / "in" / "2.csv", [("1", "b", 1)])
            second.until(lambda: len(records(s3)) == 2)
            first.process.send_signal(signal.SIGCONT)
            first.until(lambda: "has taken" in first.said or len(records(s3)) > 2)
            assert (records(s3), first.process.wait(60)) == (["a", "b"], 2)
            assert json.loads(s3.get(lease))["pid"] == second.process.pid
            second.stop()


def test_an_idle_job_uploads_nothing_but_its_lease(s3, tmp_path):
    uploads = []
    s3.refuse = lambda how, path: uploads.append(path) if how == "PUT" else None
    write_log(tmp_path / "in" / "1.csv", [("1", "a", 0)])
    with stream(s3, tmp_path) as job:
        job.until(lambda: sum(path.endswith("sqlite") for path in uploads) == 2)
        uploads.clear()
        time.sleep(13)
        assert not [path for path in uploads if not path.endswith("owner.json")]


def test_of_two_writers_of_one_file_only_the_first_succeeds(s3, tmp_path):
    (tmp_path / "content").write_text("mine")
    one, other = storage.OwnFile(s3.url("file")), storage.OwnFile(s3.url("file"))

    def overtake(how, _):
        if how == "PUT":  # After the writer has looked, so that only its condition can stop it.
            s3.refuse = lambda *_: None
            s3.put("file", b"theirs")

    with (tmp_path / "content").open("rb") as content:
        one.write(content)
        with pytest.raises(InputError):
            other.write(content)
        s3.refuse = overtake
        with pytest.raises(InputError):
            one.write(content)
    one.delete()
    assert s3.get("file") == b"theirs"
