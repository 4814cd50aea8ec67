"""Inputs and output on a file system that only Beam knows, as an object store is."""

import io

import pytest
from apache_beam.io.filesystem import FileMetadata, FileSystem

from alignstream.cli.main import main
from alignstream.formats.records.files import read_records
from tests.support.live import abc_model, write_log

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
