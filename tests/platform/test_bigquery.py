"""The BigQuery sink against the emulator."""

import subprocess
from datetime import UTC, datetime

import apache_beam as beam
import pytest

from alignstream.runners.local.batch import run_batch
from alignstream.schemas.records import TABLES, avro_schema
from alignstream.services.bigquery.tables import Dataset
from alignstream.transforms.sinks.bigquery import WriteToBigQuery
from tests.platform import jobs
from tests.support.cli import alignstream, read_jsonl
from tests.support.live import abc_model, at, write_log
from tests.support.needs import shared
from tests.support.released import released_command

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]


def test_batch_gives_the_expected_costs(bigquery):
    dataset = bigquery.dataset()
    log = shared("sepsis", "log.xes.gz")
    done = alignstream("run", jobs.model(), log, *bigquery.flags(dataset))
    assert (done.returncode, done.stderr) == (0, "")
    jobs.check_costs_by_sql(bigquery, dataset, jobs.sepsis())
    (charged,) = bigquery.query(
        "SELECT COUNT(*) AS moves "
        f"FROM {dataset}.latest_cases, UNNEST(moves) AS move WHERE move.kind IN ('log', 'model')"
    )
    assert charged["moves"] == sum(cost for cost, _ in jobs.expected("sepsis").values())
    for name in TABLES:
        table = bigquery.client.get_table(f"{dataset}.{name}")
        assert [c.name for c in table.schema] == [f["name"] for f in avro_schema(name)["fields"]]
        assert (table.time_partitioning.type_, table.time_partitioning.field) == ("DAY", None)
        assert table.clustering_fields[0] == ("source" if name == "rejected" else "case_id")


@pytest.mark.parametrize("runner", ["direct", "flink"])
def test_stream_gives_the_expected_costs(request, bigquery, kafka, tmp_path, runner):
    cluster = request.getfixturevalue("cluster") if runner == "flink" else None
    dataset, topic, events = bigquery.dataset(), kafka.topic(), jobs.sepsis(100)
    kafka.send(topic, [*jobs.messages(jobs.with_late_events(events)), ("broken", b"{not JSON")])
    with jobs.Job(
        tmp_path,
        *(jobs.model(), "--kafka-servers", kafka.servers, "--kafka-topic", topic),
        *("--stop-when-idle", "2s", *bigquery.flags(dataset)),
        *([*cluster.flags, "--parallelism", 2] if cluster else []),
        env=cluster.env if cluster else {},
    ) as job:
        job.wait()
    jobs.check_costs_by_sql(bigquery, dataset, events)
    assert bigquery.query(f"SELECT 1 FROM {dataset}.alignments WHERE revision > 0")
    assert bigquery.query(f"SELECT raw FROM {dataset}.distinct_rejected") == [{"raw": "{not JSON"}]


def test_views_drop_repeats_and_old_revisions_but_not_an_id_that_returned(bigquery, tmp_path):
    dataset = bigquery.dataset()
    log = write_log(tmp_path / "log.csv", [("1", "a", 0), ("1", "c", 1)])
    assert alignstream("run", abc_model(tmp_path), log, *bigquery.flags(dataset)).returncode == 0
    later = datetime(2020, 1, 1, tzinfo=UTC)
    for table, last in (("alignments", "position = 2"), ("cases", "TRUE")):
        for change in (
            "cost AS cost",
            "1 AS revision, 7 AS cost",
            "1 AS revision, 7 AS cost",
            "TIMESTAMP '2020-01-01 00:00:00+00' AS opened_at, 9 AS cost",
        ):
            bigquery.query(
                f"INSERT INTO {dataset}.{table} SELECT * REPLACE ({change}) "
                f"FROM {dataset}.{table} WHERE {last} AND cost = 1"
            )
    jobs.create_views(bigquery, dataset)

    def costs(view):
        rows = bigquery.query(f"SELECT opened_at, cost FROM {dataset}.{view} ORDER BY cost")
        return [(row["opened_at"], row["cost"]) for row in rows]

    assert costs("latest_alignments") == [(at(0), 0), (at(0), 7), (later, 9)]
    assert costs("latest_cases") == [(at(0), 7), (later, 9)]


def test_a_row_that_is_too_large_is_rejected_in_every_sink(bigquery, tmp_path):
    dataset, out = bigquery.dataset(), tmp_path / "out"
    rows = [("small", "a", 0), *(("large", "é" * 900, minute) for minute in range(1800))]
    log = write_log(tmp_path / "log.csv", rows)
    done = alignstream("run", abc_model(tmp_path), log, "--out", out, *bigquery.flags(dataset))
    assert done.returncode == 0 and "refused a row" in done.stderr, done.stderr
    (row,) = read_jsonl(out, "rejected")
    assert row["source"].endswith(f"{dataset}.cases")
    assert '"case_id": "large"' in row["raw"] and '"cost": 1803' in row["raw"]
    assert "the limit is 9,000,000" in row["reason"]
    assert bigquery.query(f"SELECT * FROM {dataset}.rejected") == [row]
    assert bigquery.query(f"SELECT case_id FROM {dataset}.cases") == [{"case_id": "small"}]
    assert bigquery.query(f"SELECT COUNT(*) AS n FROM {dataset}.alignments") == [{"n": len(rows)}]


def test_unfit_datasets_fail_before_any_work(bigquery, tmp_path):
    model, log = abc_model(tmp_path), write_log(tmp_path / "log.csv", [("1", "a", 0)])
    foreign, used = bigquery.dataset(), bigquery.dataset()
    bigquery.query(f"CREATE TABLE {foreign}.cases (case_id INT64)")
    assert alignstream("run", model, log, *bigquery.flags(used)).returncode == 0
    for dataset, words in (("absent", "bq mk"), (foreign, "case_id (STRING)"), (used, "earlier")):
        out = tmp_path / dataset
        done = alignstream("run", model, log, "--out", out, *bigquery.flags(dataset))
        assert done.returncode == 2 and words in done.stderr, done.stderr
        assert "Traceback" not in done.stderr
        assert not read_jsonl(out, "alignments")
    assert alignstream("run", model, log, "--append", *bigquery.flags(used)).returncode == 0


def test_attributes_can_be_queried_as_the_manual_says(bigquery, tmp_path):
    dataset, log = bigquery.dataset(), write_log(tmp_path / "log.csv", [("plain", "a", 0)])
    assert alignstream("run", abc_model(tmp_path), log, *bigquery.flags(dataset)).returncode == 0
    (plain,) = bigquery.query(f"SELECT * FROM {dataset}.cases")
    record = plain | {"case_id": "rich", "attributes": {"region": "north", "it's": "odd"}}
    sink = WriteToBigQuery(f"{bigquery.PROJECT}:{dataset}", endpoint=bigquery.endpoint, patience=5)
    run_batch(lambda p: {"cases": p | beam.Create([[record]])} | sink, [])
    found = bigquery.query(
        f"SELECT case_id, attribute.value FROM {dataset}.cases, UNNEST(attributes) AS attribute "
        "WHERE attribute.key = 'region'"
    )
    assert found == [{"case_id": "rich", "value": "north"}]


def test_the_tables_of_the_first_release_get_the_new_columns(bigquery, tmp_path):
    """The emulator changes a table's schema but not its storage, so no row can follow here."""
    name, log = bigquery.dataset(), write_log(tmp_path / "log.csv", [("1", "a", 0)])
    command = [released_command(), "run", abc_model(tmp_path), log, *bigquery.flags(name)]
    subprocess.run(command, check=True)
    dataset = Dataset(bigquery.PROJECT, name, bigquery.endpoint)
    assert [dataset.prepare(append=True), dataset.prepare(append=True)] == [True, False]
    for table in TABLES:
        found = [column.name for column in bigquery.client.get_table(f"{name}.{table}").schema]
        assert found == [field["name"] for field in avro_schema(table)["fields"]]
