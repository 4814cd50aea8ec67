# ruff: noqa: F811
"""Inputs and output in S3, and on a file system that only Beam knows."""

import io

import pytest
from apache_beam.io.filesystem import FileMetadata, FileSystem

from alignstream.cli.main import main
from alignstream.formats.records.files import read_records
from tests.support.cli import alignstream
from tests.support.live import abc_model, write_log
from tests.support.s3 import KEY_ID, SECRET, s3  # noqa: F401

OBJECTS = {}


class Upload(io.BytesIO):
    def close(self):
        if not self.closed:
            OBJECTS[self.path] = self.getvalue()
        super().close()


class Bucket(FileSystem):
    @classmethod
    def scheme(cls):
        return "bucket"

    def has_dirs(self):
        return False

    def exists(self, path):
        return path in OBJECTS

    def metadata(self, path):
        return FileMetadata(path, len(OBJECTS[path]), 1.0)

    def _list(self, prefix):
        return [self.metadata(path) for path in list(OBJECTS) if path.startswith(prefix)]

    def open(self, path, mime_type, compression_type):
        return io.BytesIO(OBJECTS[path])

    def create(self, path, mime_type, compression_type):
        upload = Upload()
        upload.path = path
        return upload

    def rename(self, sources, targets):
        for source, target in zip(sources, targets, strict=True):
            OBJECTS[target] = OBJECTS.pop(source)

    def delete(self, paths):
        for path in paths:
            del OBJECTS[path]

    join = split = mkdirs = copy = size = last_updated = checksum = None


@pytest.mark.parametrize(
    "source", [["bucket://b/in/*.csv"], ["--follow", "bucket://b/in", "--stop-when-idle", "200ms"]]
)
def test_a_run_reads_writes_and_replaces(source, tmp_path, capsys):
    OBJECTS.clear()
    OBJECTS["bucket://b/m.pnml"] = abc_model(tmp_path).read_bytes()
    for n, activity in enumerate("ac"):
        log = write_log(tmp_path / "log.csv", [("1", activity, n)])
        OBJECTS[f"bucket://b/in/{n}.csv"] = log.read_bytes()
    run = ["run", "bucket://b/m.pnml", *source, "--out", "bucket://b/out"]
    assert [main(run), main(run), main([*run, "--overwrite", "--format", "parquet"])] == [0, 2, 0]
    (cases,) = (data for path, data in OBJECTS.items() if "/cases/" in path)
    assert [case["cost"] for case in read_records(io.BytesIO(cases), "cases", "parquet")] == [1]
    assert not [path for path in OBJECTS if "/." in path]
    assert "skipped 'b' in 1 case" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(("live", "format"), [(False, "parquet"), (False, "avro"), (True, "jsonl")])
def test_a_run_in_s3_is_read_back(live, format, s3, tmp_path, capsys):
    model, out = s3.put("m.pnml", abc_model(tmp_path).read_bytes()), s3.url("out")
    for n, activity in enumerate("ac"):
        s3.put(f"in/{n}.csv", write_log(tmp_path / "log.csv", [("7", activity, n)]).read_bytes())
    source = ["--follow", s3.url("in"), "--stop-when-idle", "200ms"] if live else [s3.url("in/*")]
    run = ["run", model, *source, "--out", out, "--format", format]
    assert [main(run), main([*run, "--overwrite"])] == [0, 0]
    (name,) = s3.names("out/cases/")
    assert [case["cost"] for case in read_records(io.BytesIO(s3.get(name)), "cases", format)] == [1]
    assert not [key for key in s3.names() if ".staging" in key or key.endswith(".tmp")]
    assert "skipped 'b' in 1 case" in capsys.readouterr().out
    assert main(["show", out, "7"]) == 0
    assert "skipped" in capsys.readouterr().out
    assert main(["report", out, "--out", s3.url("report.html")]) == 0
    assert b"skipped" in s3.get("report.html")


@pytest.mark.slow
@pytest.mark.parametrize("status", [None, 403, 503])
@pytest.mark.parametrize("place", ["model", "log", "out", "show"])
def test_a_store_that_cannot_be_used_is_named(place, status, s3, tmp_path, capsys):
    s3.refuse = lambda method, path: status
    log = write_log(tmp_path / "log.csv", [("1", "a", 0)])
    paths = {"model": abc_model(tmp_path), "log": log, "out": tmp_path / "out"}
    model, log, out, *_ = map(str, (paths | {place: "s3://absent/x*"}).values())
    run = ["run", model, log, "--out", out]
    assert main(["show", "s3://absent/x", "1"] if place == "show" else run) == 2
    said = capsys.readouterr().err
    assert "s3://absent/x" in said and str(status or "no such bucket") in said
    assert SECRET not in said


@pytest.mark.slow
def test_keys_given_as_options_reach_neither_the_log_nor_the_output(s3, tmp_path):
    s3.put("in/a.csv", write_log(tmp_path / "log.csv", [("1", "a", 0)]).read_bytes())
    done = alignstream(
        *("run", abc_model(tmp_path), "--follow", s3.url("in"), "--stop-when-idle", "200ms"),
        *("--out", s3.url("out"), "--verbose", "--s3_endpoint_url", s3.endpoint),
        *("--s3_access_key_id", KEY_ID, "--s3_secret_access_key", SECRET),
        env={"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""},
    )
    assert done.returncode == 0 and s3.names("out/cases/"), done.stderr
    written = [done.stdout.encode(), done.stderr.encode(), *map(s3.get, s3.names("out/"))]
    assert not [text for text in written for key in (KEY_ID, SECRET) if key.encode() in text]
