# ruff: noqa: F811
"""Names, schemas, and answers of BigQuery that its emulator (tests/platform) never gives."""

import json
import subprocess

import apache_beam as beam
import pytest

from alignstream.alignment.errors import InputError
from alignstream.runners.local.batch import run_batch
from alignstream.schemas.records import avro_schema, optional_fields
from alignstream.services import outage
from alignstream.services.bigquery.tables import columns
from alignstream.transforms.sinks.bigquery import WriteToBigQuery
from tests.support.bigquery import FakeBigQuery, failure, row_errors
from tests.support.cli import read_jsonl
from tests.support.collect import Collected
from tests.support.live import abc_model, write_log
from tests.support.needs import require
from tests.support.notices import notices  # noqa: F401
from tests.support.released import released_command
from tests.support.warm import alignstream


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
    assert shapes["attributes"] == ("RECORD", "REPEATED")
    assert [entry["name"] for entry in found["attributes"]["fields"]] == ["key", "value"]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(outage, "FIRST_PAUSE", 0.001)
    with FakeBigQuery() as server:
        yield server


def write(server, elements, **options):
    """Write records of cases, and return what comes out as refused."""
    found = []

    def build(pipeline):
        sink = WriteToBigQuery("pr:d", endpoint=server.endpoint, **options)
        cases = pipeline | beam.Create(elements, reshuffle=False)
        found.append(Collected({"cases": cases} | sink, "refused"))

    run_batch(build, [])
    return found[0].take()


def cases(count):
    return [{"case_id": str(n)} for n in range(count)]


def in_turn(*answers):
    waiting = list(answers)
    return lambda table, rows: waiting.pop(0) if waiting else None


@pytest.mark.parametrize("listed", [False, True])
def test_only_bad_rows_are_rejected_and_come_out_as_they_went_in(listed, server):
    def judge(table, rows):
        ids = [row.get("case_id") for row in rows]
        if "4" in ids:
            return failure(400, "malformed")
        return row_errors([ids.index("2")], "invalid", "out of range") if "2" in ids else None

    server.judge = judge
    refused = write(server, [cases(6)] if listed else cases(6))
    refused = [record for (record,) in refused] if listed else refused
    assert sorted(row["case_id"] for row in server.rows["cases"]) == list("0135")
    assert server.rows["rejected"] == refused
    first, second = [(r["source"], json.loads(r["raw"])["case_id"], r["reason"]) for r in refused]
    assert first == ("pr:d.cases", "2", "BigQuery refused the row: out of range")
    assert second[1] == "4" and "malformed" in second[2]


@pytest.mark.timeout(120)
def test_a_passing_row_error_late_in_a_bundle_costs_one_short_pause(server, notices):
    server.judge = in_turn(*[None] * 19, row_errors([3], "backendError"))
    assert write(server, cases(10_000)) == []
    assert sorted(server.rows["cases"], key=lambda row: int(row["case_id"])) == cases(10_000)
    assert (server.inserts, notices) == (21, [])


def test_an_outage_is_waited_out_and_told(server, notices):
    server.judge = in_turn(
        failure(503, "backendError"), failure(403, "quotaExceeded"), failure(404, "notFound")
    )
    assert (write(server, [cases(3)]), server.rows["cases"]) == ([], cases(3))
    away, back = notices
    assert "BigQuery is away" in away and "quotaExceeded" in away and "BigQuery is back" in back


def test_an_outage_that_lasts_is_no_fault_of_the_input(server):
    from alignstream.services.bigquery.inserts import Inserter, to_row
    from alignstream.services.bigquery.tables import Dataset

    server.judge = lambda table, rows: failure(503, "backendError")
    dataset = Dataset.parse("pr:d", server.endpoint)
    dataset.prepare(append=False)
    # Flink restarts a job after this error, and cancels it after an InputError.
    with pytest.raises(outage.DeliveryError, match="backendError"):
        Inserter(dataset, "cases", 0.05).insert([to_row("cases", cases(1)[0])])


@pytest.mark.parametrize(("status", "count"), [(400, 1), (400, 500), (403, 2)])
def test_a_refused_request_is_not_blamed_on_its_rows(status, count, server):
    server.judge = lambda table, rows: failure(status, "not for this table")
    with pytest.raises(InputError, match=r"takes no rows for pr:d\.cases.*not for this table"):
        write(server, cases(count))
    assert server.inserts < 30


def test_tables_that_do_not_fit_are_refused_without_advice_to_drop_them(server):
    write(server, cases(1))
    with pytest.raises(InputError, match="earlier run's rows") as caught:
        write(server, cases(1), append=False)
    assert "drop" not in str(caught.value)
    column = {"name": "owner", "type": "STRING", "mode": "REQUIRED"}
    server.tables["cases"]["schema"]["fields"].append(column)
    with pytest.raises(InputError, match="requires the column owner"):
        write(server, cases(1))


@pytest.mark.slow
def test_the_tables_of_the_first_release_get_the_new_columns(server, tmp_path, notices):
    log = write_log(tmp_path / "log.csv", [("1", "a", 0)])
    command = [released_command(), "run", abc_model(tmp_path), log, *server.flags]
    subprocess.run(command, check=True, capture_output=True)
    before = {table: server.columns(table) for table in server.tables}
    with pytest.raises(InputError, match="earlier run's rows"):
        write(server, cases(1), append=False)
    assert server.columns("alignments") == before["alignments"]

    server.judge = in_turn(*[row_errors([0], "invalid", "no such field: attributes.")] * 3)
    records = [{"case_id": "2", "attributes": {"a": "b"}}, {"case_id": "3", "attributes": None}]
    assert write(server, [records], patience=0) == []
    entries = [{"key": "a", "value": "b"}]
    assert server.rows["cases"][1:] == [{"case_id": "3"}, {"case_id": "2", "attributes": entries}]
    for table, names in before.items():
        assert server.columns(table) == [*names, *optional_fields(table)]
    assert any("a new column" in notice for notice in notices)


@pytest.mark.slow
def test_the_tables_of_the_second_release_get_the_bound(server, tmp_path):
    log = write_log(tmp_path / "log.csv", [("1", "a", 0)])
    command = [released_command("0.2.0"), "run", abc_model(tmp_path), log, *server.flags]
    subprocess.run(command, check=True, capture_output=True)
    before = {table: server.columns(table) for table in ("alignments", "cases")}
    assert write(server, [[{"case_id": "2", "cost_at_least": 0}]]) == []
    assert server.rows["cases"][-1] == {"case_id": "2", "cost_at_least": 0}
    for table, names in before.items():
        assert server.columns(table) == [
            *names,
            *(n for n in optional_fields(table) if n not in names),
        ]


@pytest.mark.slow
def test_the_command_keeps_refused_rows_and_fails_on_a_refused_request(server, tmp_path):
    log = write_log(tmp_path / "log.csv", [(case, "a", 0) for case in "12345"])
    run = ["run", abc_model(tmp_path), log, *server.flags, "--append", "--out"]
    server.judge = lambda table, rows: table == "cases" and row_errors([0], "invalid", "too odd")
    done = alignstream(*run, tmp_path / "out")
    assert done.returncode == 0 and "too odd" in done.stderr, done.stderr
    assert read_jsonl(tmp_path / "out", "rejected") == server.rows["rejected"] != []
    assert len(server.rows["cases"]) + len(server.rows["rejected"]) == 5

    server.judge = lambda table, rows: failure(400, "not for this table")
    done = alignstream(*run, tmp_path / "second")
    assert done.returncode == 2 and "not for this table" in done.stderr
    assert "Traceback" not in done.stderr and not read_jsonl(tmp_path / "second", "rejected")
