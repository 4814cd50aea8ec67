"""A list or a folder of models: which case gets which, in a batch and in a stream."""

import json
import re
import sqlite3
from collections import Counter

import pandas as pd
import pytest

from alignstream import InputError, JobSettings, LogOptions, align, load_results, run_job
from alignstream.formats.logs.log_set import LogSet
from alignstream.pipeline.model import options_for
from alignstream.services.log_files import find_logs
from tests.support import company
from tests.support.both_ways import check_both_ways
from tests.support.company import bpmn
from tests.support.histories import (
    ENGINES,
    Stream,
    deviating,
    in_a_batch,
    rows_of,
    verdicts,
    write_rows,
)
from tests.support.inputs import models_of
from tests.support.live import LiveJob, at
from tests.support.needs import ROOT

ROWS = company.events()


@pytest.fixture
def listed(tmp_path):
    return company.write_list(tmp_path, with_version_2=True), write_rows(tmp_path / "all.csv", ROWS)


@pytest.mark.parametrize("format", ["jsonl", "parquet", "csv", "avro"])
def test_a_batch_equals_separate_batches(listed, format, tmp_path):
    model, log = listed
    summary = run_job(JobSettings(model=model, logs=log, out=tmp_path / "out", format=format))
    stored, direct = load_results(tmp_path / "out"), align(model, log)
    expected = company.separate_batches(tmp_path, ROWS)
    assert verdicts(stored) == expected and len({v.model for v in expected.values()}) == 4
    for table in ("alignments", "cases", "moves"):
        pd.testing.assert_frame_equal(getattr(stored, table), getattr(direct, table))
    others = sum(row["kind"] == "other" for row in ROWS)
    assert (summary.filtered, summary.rows) == ({"no entry among the models": others}, len(ROWS))
    wrong = Counter(process for process, _ in deviating(expected))
    assert summary.processes == {name: (40, count) for name, count in wrong.items()}


def test_rows_and_columns_agree(listed):
    model, log = listed
    check_both_ways(LogSet(find_logs([str(log)]), options_for(models_of(model), LogOptions())))


@pytest.mark.parametrize("shards", [None, 2])
def test_a_stream_equals_separate_batches_across_a_restore_that_adds_a_version(shards, tmp_path):
    before, after = company.around_the_change(ROWS)
    stream = Stream(company.write_list(tmp_path, with_version_2=False), shards).send(before)
    stream.restore(company.write_list(tmp_path, with_version_2=True))
    assert stream.send(after).verdicts(tmp_path / "out") == company.separate_batches(tmp_path, ROWS)


@pytest.mark.slow
def test_the_same_with_the_command_and_a_kill(tmp_path):
    before, after = company.around_the_change(ROWS)
    inbox, out = tmp_path / "in", tmp_path / "out"
    inbox.mkdir()
    write_rows(inbox / "1.csv", before)
    model = company.write_list(tmp_path, with_version_2=False)
    with LiveJob(model, "--follow", inbox, "--out", out) as job:
        job.until(lambda: list(out.glob("alignments/*.jsonl")))
    write_rows(inbox / "2.csv", after)
    company.write_list(tmp_path, with_version_2=True)
    with LiveJob(model, "--follow", inbox, "--out", out, "--stop-when-idle", "1s") as job:
        job.until_said("Processes")
    assert verdicts(load_results(out)) == company.separate_batches(tmp_path, ROWS)


def orders(*rows):
    return [
        {"case_id": case, "activity": activity, "timestamp": f"{day}T09:00:00Z", "kind": "order"}
        for case, activity, day in map(str.split, rows)
    ]


@pytest.mark.parametrize("first", ["order-1.bpmn", "models.toml"])
def test_a_running_case_keeps_its_model_though_a_new_entry_would_fit(first, tmp_path):
    company.write_list(tmp_path, with_version_2=False)
    stream = Stream(tmp_path / first).send(orders("old A 2015-01-01"))
    stream.restore(company.write_list(tmp_path, with_version_2=True))
    stream.send(orders("old B 2015-01-02", "old C 2015-01-03", "new A 2015-01-01"))
    stream.send(orders("new C 2015-01-02", "new D 2015-01-03"))
    found = stream.verdicts(tmp_path / "out")
    assert len(found) == 2 and not deviating(found)
    assert not any(record["revision"] for record in stream.driver.out["alignments"])


def test_a_case_from_before_every_entry_is_left_out_whole(tmp_path):
    model = company.write_list(tmp_path, with_version_2=True)
    model.write_text(company.NEW_ENTRY)
    rows = orders("old A 2010-01-01", "old B 2015-01-02", "new A 2015-01-01")
    assert list(Stream(model).send(rows).verdicts(tmp_path / "out")) == [("order", "new")]
    log = write_rows(tmp_path / "log.csv", rows)
    summary = run_job(JobSettings(model=model, logs=log, out=tmp_path / "batch"))
    assert (summary.events, summary.filtered) == (1, {"no entry among the models": 2})


def test_a_date_is_in_the_zone_of_the_log(tmp_path):
    model = company.write_list(tmp_path, with_version_2=False)
    model.write_text('[[model]]\nfile = "order-2.bpmn"\nfrom = 2015-01-02\n' + model.read_text())
    rows = pd.DataFrame(
        {"case": "1", "activity": [*"ACD"], "time": "2015-01-02 00:30", "kind": "order"}
    )
    assert not deviating(in_a_batch(model, rows, log_options=LogOptions(timezone="Asia/Tokyo")))


@pytest.fixture
def split(tmp_path):
    """The caller and the called process of a real history, in two files."""
    head, caller, called = re.split(
        "(?=<process )", (ENGINES / "camunda-tie-call/model.bpmn").read_text()
    )
    (tmp_path / "models" / "parts").mkdir(parents=True)
    (tmp_path / "models" / "main.bpmn").write_text(f"{head}{caller}</definitions>")
    (tmp_path / "models" / "parts" / "child.bpmn20.xml").write_text(head + called)
    (tmp_path / "models" / "notes.xml").write_text("<notes/>")
    return tmp_path / "models", rows_of(ENGINES / "camunda-tie-call/actinst.csv.gz")


def test_a_call_finds_its_process_in_the_folder(split, tmp_path):
    folder, rows = split
    rows.remove(gone := next(row for row in rows if row["ACT_ID_"] == "S3"))
    log = write_rows(tmp_path / "log.csv", rows)
    found = in_a_batch(folder, log)
    assert len(found) == 100 and deviating(found) == {("main", gone["ROOT_PROC_INST_ID_"])}
    assert deviating(in_a_batch(folder, log, process="main")) == {gone["ROOT_PROC_INST_ID_"]}
    live = Stream(folder).send(rows).verdicts(tmp_path / "out")
    assert len(live) == 200 and deviating(live) == {("child", gone["PROC_INST_ID_"])}


def test_files_may_use_the_same_element_ids(split, tmp_path):
    folder, rows = split
    child = folder / "parts" / "child.bpmn20.xml"
    child.write_text(re.sub('(id|Ref)="S2"', r'\1="S1"', child.read_text()))
    rows = [{**row, "ACT_ID_": row["ACT_ID_"].replace("S2", "S1")} for row in rows]
    assert not deviating(in_a_batch(folder, write_rows(tmp_path / "log.csv", rows)))


def test_bare_definition_ids_are_told_by_their_tasks(split, tmp_path):
    folder, _ = split
    rows = rows_of(ENGINES / "flowable-tie-call/actinst.csv.gz")[:180]
    rows = [{**row, "PROC_DEF_ID_": row["PROC_DEF_ID_"].rpartition(":")[2]} for row in rows]
    found = in_a_batch(folder, write_rows(tmp_path / "log.csv", rows))
    assert Counter(process for process, _ in found) == {"main": 10, "child": 10}
    assert not deviating(found) and Stream(folder).send(rows).verdicts(tmp_path / "out") == found


def test_another_log_names_its_process_in_a_column(tmp_path):
    for name, path in {"one": "A B", "two": "B A"}.items():
        (tmp_path / f"{name}.bpmn").write_text(bpmn(name, path))
    rows = pd.DataFrame(
        {"case": "1", "activity": [*"ABAB"], "process": ["one", "one", "two", "two"]}
    )
    assert deviating(in_a_batch(tmp_path, rows)) == {("two", "1")}
    with pytest.raises(InputError, match="no column is called `process`"):
        align(tmp_path, rows.drop(columns="process"))


def test_an_attribute_called_process_keeps_its_column(listed, tmp_path):
    rows = pd.DataFrame({"case": "1", "activity": [*"RA"], "process": "mine"})
    assert list(align(tmp_path / "return.bpmn", rows, attributes="all").cases.process) == ["mine"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "lists no models"),
        ("[[model]\n", "not valid TOML.*line 1"),
        ('[[models]]\nfile = "claim.bpmn"', "'models' at the top"),
        ("[[model]]\nversion = 1", "model 1 names no file"),
        ('[[model]]\nfile = "gone.bpmn"', "gone.bpmn, which is no file"),
        ('[[model]]\nfile = "claim.bpmn"\nform = 2026-07-01', "unknown key 'form'.*'from'"),
        ('[[model]]\nfile = "claim.bpmn"\nfrom = "July"', "Write a date"),
        ('[[model]]\nfile = "claim.bpmn"\nwhere = "kind=a"', "where = {kind"),
        ('[[model]]\nfile = "claim.bpmn"\nversion = 1.5', "such as 2"),
        ('[[model]]\nfile = "claim.bpmn"\nversion = 1', "only an engine's history has versions"),
        ('[[model]]\nfile = "claim.bpmn"\nwhere = {sort = "a"}', "'sort', but there is no such"),
        ('[[model]]\nfile = "claim.bpmn"\nwhere = {kind = "a"}', "no entry.*'kind' has values"),
        (f'[[model]]\nfile = "order-1.bpmn"\n{company.NEW_ENTRY}', "model 2 would never be used"),
    ],
)
def test_a_fault_in_the_list_is_named(listed, text, words):
    model, log = listed
    model.write_text(text)
    with pytest.raises(InputError, match=words):
        align(model, log)


def test_versions_in_a_folder_need_a_list():
    with pytest.raises(InputError, match=r"both hold the process 'main'.*TOML"):
        align(ENGINES / "camunda-versions", ENGINES / "camunda-versions/actinst.csv.gz")


def test_the_manuals_query_exports_whole_instances(tmp_path):
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/engines.md").read_text(), re.S)
    folder, database = ENGINES / "camunda-running", sqlite3.connect(":memory:")
    for table in ("actinst", "procinst"):
        pd.read_csv(folder / f"{table}.csv.gz").to_sql(f"ACT_HI_{table}", database, index=False)
    rows = pd.read_sql(query.replace("2026-01-01", "2026-01-01 09:30"), database)
    database.close()
    found = in_a_batch(folder / "model.bpmn", rows)
    assert len(found) == 30 and not deviating(found)


def test_nested_fields_choose_the_model(listed, tmp_path):
    model, _ = listed
    model.write_text(model.read_text().replace("{kind", "{meta.kind"))
    rows = [{**row, "meta": {"kind": row["kind"]}} for row in ROWS]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    expected = company.separate_batches(tmp_path, ROWS)
    assert in_a_batch(model, tmp_path / "log.jsonl") == expected
    assert Stream(model).send(rows).verdicts(tmp_path / "out") == expected


def write(path, *entries):
    path.write_text(f"model = [{', '.join(entries)}]")
    return path


def test_a_row_is_labelled_by_the_model_of_its_case(tmp_path):
    folder = ENGINES / "camunda-running"
    old = (folder / "model.bpmn").read_text()
    (tmp_path / "new.bpmn").write_text(old.replace(' name="U3"', "").replace('"U2">', '"Two">'))
    entries = '{file = "new.bpmn", from = 2030-01-01}', f'{{file = "{folder}/model.bpmn"}}'
    model, log = write(tmp_path / "list.toml", *entries), folder / "actinst.csv.gz"
    assert [*in_a_batch(model, log).values()] == [*in_a_batch(folder / "model.bpmn", log).values()]
    renamed = in_a_batch(model, log, log_options=LogOptions(rename={"U1": "U3"}))
    assert len(deviating(renamed)) == len(renamed)


def test_equal_values_in_other_columns_are_other_processes(listed, tmp_path):
    entries = '{file = "return.bpmn", where = {a = 1}}', '{file = "claim.bpmn", where = {b = 1}}'
    rows = pd.DataFrame({"case": "1", "activity": [*"RAKLM"], "a": [*"11000"], "b": [*"00111"]})
    found = in_a_batch(write(tmp_path / "list.toml", *entries), rows)
    assert [*found] == [("a=1", "1"), ("b=1", "1")] and not deviating(found)


def test_a_narrower_entry_leaves_running_cases_alone(tmp_path):
    model = company.write_list(tmp_path, with_version_2=False)
    rows = [
        row | {"region": "EU"}
        for row in orders("1 A 2015-01-01", "1 B 2015-01-02", "1 C 2015-01-03")
    ]
    stream = Stream(model).send(rows[:1])
    narrower = '[[model]]\nfile = "order-2.bpmn"\nwhere = {kind = "order", region = "EU"}\n'
    model.write_text(narrower + model.read_text())
    stream.restore(model)
    found = stream.send(rows[1:]).verdicts(tmp_path / "out")
    assert [*found] == [("order", "1")] and not deviating(found)


def bare(*tasks):
    return [
        {"PROC_INST_ID_": "1", "PROC_DEF_ID_": "77", "ACT_ID_": task, "ACT_TYPE_": "userTask"}
        | {"START_TIME_": at(n).isoformat(), "END_TIME_": at(n).isoformat(), "DELETE_REASON_": ""}
        for n, task in enumerate(tasks)
    ]


def test_a_stream_waits_until_an_instance_fits_one_process(tmp_path):
    for name, path in {"order": "A B", "refund": "A C"}.items():
        (tmp_path / f"{name}.bpmn").write_text(bpmn(name, path))
    found = Stream(tmp_path).send(bare("A", "C")).verdicts(tmp_path / "out")
    assert [*found] == [("refund", "1")] and not deviating(found)


def test_a_case_whose_entry_is_gone_gets_no_more_records(listed, tmp_path):
    model = write(tmp_path / "list.toml", '{file = "return.bpmn"}')
    stream = Stream(model).send(bare("R"))
    stream.restore(write(model, '{file = "claim.bpmn", where = {kind = "claim"}}'))
    assert [verdict.closed_by for verdict in stream.verdicts(tmp_path / "out").values()] == [None]


def test_versions_of_a_called_process_are_warned_of(split, tmp_path, caplog):
    folder, rows = split
    last = next(row["PROC_INST_ID_"] for row in rows[::-1] if row["PROC_DEF_KEY_"] == "child")
    rows = [
        row | {"PROC_DEF_ID_": "child:2:x"} if row["PROC_INST_ID_"] == last else row for row in rows
    ]
    align(folder, write_rows(tmp_path / "log.csv", rows))
    assert "versions 1, 2 of the process 'child'" in caplog.text


def test_versions_are_warned_of_though_a_later_entry_fits_too(tmp_path, caplog):
    folder = ENGINES / "camunda-versions"
    first = f'{{file = "{folder}/model.bpmn", where = {{PROC_DEF_KEY_ = "main"}}}}'
    model = write(tmp_path / "list.toml", first, f'{{file = "{folder}/model2.bpmn"}}')
    align(model, folder / "actinst.csv.gz")
    assert "versions 1, 2 of the process 'main'" in caplog.text


def test_a_bare_id_as_the_version_chooses_among_processes_with_the_same_tasks(tmp_path):
    for name in ("order", "refund"):
        (tmp_path / f"{name}.bpmn").write_text(bpmn(name, "A B"))
    entries = '{file = "order.bpmn", version = "77"}', '{file = "refund.bpmn", version = "88"}'
    rows = [row | {"PROC_DEF_ID_": "88"} for row in bare("A", "B")]
    found = in_a_batch(
        write(tmp_path / "list.toml", *entries), write_rows(tmp_path / "l.csv", rows)
    )
    assert [*found] == [("refund", "1")]
