"""Names, schemas, and answers of BigQuery that its emulator (tests/platform) never gives."""

import json
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from alignstream.alignment.errors import InputError
from alignstream.schemas.records import avro_schema
from alignstream.transforms.sinks.bigquery import WriteToBigQuery
from alignstream.transforms.sinks.bigquery_tables import columns
from tests.support.cli import alignstream, read_jsonl
from tests.support.live import abc_model, write_log
from tests.support.needs import require


@pytest.fixture(autouse=True)
def client_installed():
    from importlib.util import find_spec

    found = find_spec("google.cloud") and find_spec("google.cloud.bigquery")
    require(found, "the gcp extra is not installed")


@pytest.mark.parametrize(
    "name",
    [
        "data",
        "p:d",
        "pr:",
        ":d",
        "pr:d.table",
        "p.d",
        "My Project:d",
        "pr:my-data",
        "pr:d\n",
        "pr:d`",
    ],
)
def test_a_bad_name_is_refused_at_once(name):
    with pytest.raises(InputError, match="is not PROJECT:DATASET"):
        WriteToBigQuery(name)


@pytest.mark.parametrize("endpoint", ["", "localhost:9050", "http://", "http://localhost:port"])
def test_a_bad_endpoint_is_refused_at_once(endpoint):
    with pytest.raises(InputError, match="is not a URL"):
        WriteToBigQuery("example.com:my-project:Data_1", endpoint=endpoint)


def test_the_schema_follows_the_avro_one():
    found = {column["name"]: column for column in columns(avro_schema("cases"))}
    shapes = {name: (column["type"], column["mode"]) for name, column in found.items()}
    assert shapes["cost"] == ("INTEGER", "REQUIRED")
    assert shapes["fitness"] == ("FLOAT", "REQUIRED")
    assert shapes["opened_at"] == ("TIMESTAMP", "NULLABLE")
    assert shapes["moves"] == ("RECORD", "REPEATED")
    assert [move["mode"] for move in found["moves"]["fields"]] == ["REQUIRED", *["NULLABLE"] * 2]


@pytest.fixture
def run_against(tmp_path):
    """Run a job against a server that lets `judge(table, rows)` answer each insert."""

    def run(judge):
        kept = defaultdict(list)

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.answer(200, {"datasetReference": {"projectId": "pr", "datasetId": "d"}})

            def do_POST(self):
                assert "Authorization" not in self.headers
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if "rows" not in body:
                    return self.answer(200, body)
                table, rows = self.path.split("/")[-2], [row["json"] for row in body["rows"]]
                status, answer = judge(table, rows) or (200, {})
                refused = {error["index"] for error in answer.get("insertErrors", ())}
                if status == 200:
                    kept[table] += (row for n, row in enumerate(rows) if n not in refused)
                return self.answer(status, answer)

            def answer(self, status, body):
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

        log = write_log(tmp_path / "log.csv", [(case, "a", 0) for case in "12345"])
        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            flags = ["--bigquery", "pr:d", "--bigquery-endpoint"]
            flags += [f"http://127.0.0.1:{server.server_port}", "--out", tmp_path / "out"]
            done = alignstream("run", abc_model(tmp_path), log, *flags)
            server.shutdown()
        return done, kept

    return run


def failure(status, reason):
    return status, {"error": {"code": status, "message": reason, "errors": [{"reason": reason}]}}


def test_only_bad_rows_are_rejected(run_against, tmp_path):
    passing = [failure(403, "quotaExceeded"), failure(404, "notFound")]

    def judge(table, rows):
        ids = [row.get("case_id") for row in rows]
        if passing:
            return passing.pop()
        if table == "alignments" and "2" in ids:
            errors = [{"reason": "invalid", "message": "out of range"}]
            return 200, {"insertErrors": [{"index": ids.index("2"), "errors": errors}]}
        return failure(400, "malformed") if table == "cases" and "4" in ids else None

    done, kept = run_against(judge)
    assert (done.returncode, done.stderr) == (0, "")
    assert sorted(row["case_id"] for row in kept["alignments"]) == list("1345")
    assert sorted(row["case_id"] for row in kept["cases"]) == list("1235")
    for rejected in (kept["rejected"], read_jsonl(tmp_path / "out", "rejected")):
        found = [(r["source"], json.loads(r["raw"])["case_id"], r["reason"]) for r in rejected]
        first, second = sorted(found)
        assert first == ("pr:d.alignments", "2", "BigQuery refused the row: out of range")
        assert second[:2] == ("pr:d.cases", "4") and "malformed" in second[2]


def test_a_lack_of_permission_fails_the_job_and_rejects_nothing(run_against, tmp_path):
    done, _ = run_against(lambda table, rows: failure(403, "accessDenied"))
    assert done.returncode == 2 and "accessDenied" in done.stderr
    assert "Traceback" not in done.stderr
    assert not read_jsonl(tmp_path / "out", "rejected")
