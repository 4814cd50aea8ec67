"""Histories that real engines wrote: what deviates, and how each instance stands."""

import json
import random
import re
from collections import Counter
from datetime import datetime, timedelta

import pytest

from alignstream import JobSettings, LogOptions, align, read_log, read_model, run_job
from alignstream.formats.limits import SAMPLE
from tests.support.company import bpmn
from tests.support.driver import Driver
from tests.support.histories import (
    ENGINES,
    Stream,
    deviating,
    in_a_batch,
    model_for,
    rows_of,
    standings,
    write_rows,
)
from tests.support.live import at

LOGS = sorted([*ENGINES.glob("*/actinst.csv.gz"), *ENGINES.glob("*/rest.json.gz")])
DEVIATING = {
    "camunda-modified": 2,
    "camunda-inclusive-early": 1,
    "flowable-compensation-no-wait": 5,
    "flowable-inclusive-merges": 1,
}


def each_of(logs):
    """The search is slow in one of them."""
    marks = {log: [pytest.mark.slow] * ("search-budget" in log.parent.name) for log in logs}
    named = [
        pytest.param(log, marks=own, id=f"{log.parent.name}/{log.name[:4]}")
        for log, own in marks.items()
    ]
    return pytest.mark.parametrize("log", named)


def history(name):
    return ENGINES / name / "model.bpmn", rows_of(ENGINES / name / "actinst.csv.gz")


def by_id(found):
    return {key if isinstance(key, str) else key[1]: verdict for key, verdict in found.items()}


@each_of(LOGS)
def test_only_real_deviations_are_reported_and_instances_stand_as_in_the_engine(log, tmp_path):
    found = by_id(in_a_batch(model_for(log.parent, tmp_path), log))
    truth = standings(rows_of(log.parent / "procinst.csv.gz"))
    assert len(deviating(found)) == DEVIATING.get(log.parent.name, 0)
    assert all(verdict.cost == verdict.proved or verdict.migrated for verdict in found.values())
    # A running instance has no record before its first event.
    assert {case: found[case].closed_by if case in found else None for case in truth} == truth


@each_of(log for log in LOGS if "search-budget" not in log.parent.name)
@pytest.mark.parametrize("order", ["listed", "shuffled"])
def test_a_stream_of_single_rows_ends_as_the_batch(log, order, tmp_path):
    model, rows = model_for(log.parent, tmp_path), rows_of(log)
    if "tie-call" in log.parent.name:
        rows = [row for row in rows[:300] if row["PROC_DEF_ID_"].startswith("main")]
        log = write_rows(tmp_path / "callers.csv", rows)
    if order == "shuffled":
        random.Random(1).shuffle(rows)
    stream = Stream(model, shards=2 if order == "listed" else None).send(rows)
    assert stream.verdicts(tmp_path / "out") == in_a_batch(model, log)


@pytest.mark.parametrize("name", ["camunda-tie-escalation", "flowable-async-leave-retry"])
def test_a_captured_table_causes_no_alarm_on_the_way(name):
    """Each row is inserted when it starts, and updated when it ends."""
    model, rows = history(name)
    ends = [(row["END_TIME_"], 1, row) for row in rows if row["END_TIME_"] > row["START_TIME_"]]
    later = {row["ID_"] for *_, row in ends}
    starts = [
        (row["START_TIME_"], 0, {**row, "END_TIME_": None} if row["ID_"] in later else row)
        for row in rows
    ]
    changes = [row for *_, row in sorted(starts + ends, key=lambda change: change[:2])]
    closings = Stream(model).send(changes).driver.out["cases"]
    assert Counter((case["closed_by"], case["cost"]) for case in closings) == {
        ("end_activity", 0): 15 if "camunda" in name else 21
    }


def test_one_path_that_ends_does_not_end_its_instance():
    model, rows = history("camunda-tie-escalation")
    early = [row for row in rows if row["ACT_ID_"] not in ("U3", "e")]
    assert Stream(model).send(early).driver.out["cases"] == []


@pytest.mark.parametrize(
    ("name", "task"),
    [("camunda-running", "U3"), ("flowable-mi-end", "U2"), ("camunda-tie-escalation", "U3")],
)
def test_an_instance_that_ended_without_its_last_task_deviates(name, task, tmp_path):
    model, rows = history(name)
    rows = [row for row in rows if row["ACT_ID_"] != task]
    truth = standings(rows_of(ENGINES / name / "procinst.csv.gz"))
    found = in_a_batch(model, write_rows(tmp_path / "log.csv", rows))
    assert deviating(found) == {case for case, closed_by in truth.items() if closed_by}
    assert Stream(model).send(rows).verdicts(tmp_path / "out") == found


def test_a_cancelled_instance_keeps_the_cost_of_its_prefix(tmp_path):
    model, rows = history("camunda-cancelled")
    log = write_rows(
        tmp_path / "log.csv",
        [row for row in rows if row["ACT_ID_"] != "U1" or row["ACT_INST_STATE_"] == "2"],
    )
    cases = align(model, log).cases.query("closed_by == 'cancelled'")
    assert (cases.cost == cases.prefix_cost).all()
    assert list(cases.cost) == [int(events > 0) for events in cases.events]
    assert 0 < cases.cost.sum() < len(cases) == 4


def test_an_instance_that_goes_on_after_a_cancelled_task_is_open_again(tmp_path):
    model, rows = history("camunda-cancelled")
    cancelled = next(r for r in rows if r["ACT_INST_STATE_"] == "2" and r["ACT_ID_"] != "U1")
    own = [row for row in rows if row["PROC_INST_ID_"] == cancelled["PROC_INST_ID_"]]
    again = {**cancelled, "ID_": "again", "END_TIME_": None, "ACT_INST_STATE_": "0"}
    stream = Stream(model).send([*own, again])
    assert [case["closed_by"] for case in stream.driver.out["cases"]][-2:] == [
        "cancelled",
        "reopened",
    ]
    assert [verdict.closed_by for verdict in stream.verdicts(tmp_path).values()] == [None]


def test_an_export_of_tasks_alone_closes_at_the_end_of_the_input(tmp_path):
    model, rows = history("camunda-modified")
    log = write_rows(tmp_path / "log.csv", [row for row in rows if row["ACT_TYPE_"] == "userTask"])
    assert {verdict.closed_by for verdict in in_a_batch(model, log).values()} == {"end_of_input"}


def test_a_timeout_closes_a_running_instance():
    folder = ENGINES / "camunda-running"
    found = in_a_batch(
        folder / "model.bpmn", folder / "actinst.csv.gz", timeout=timedelta(seconds=1)
    )
    assert Counter(verdict.closed_by for verdict in found.values())["timeout"] >= 3


def shifted(text, minutes):
    return text and (datetime.fromisoformat(text) + timedelta(minutes=minutes)).isoformat(" ")


@pytest.mark.parametrize("columns", [("END_TIME_",), ("START_TIME_", "END_TIME_")])
@pytest.mark.parametrize("lacking", [None, "EXECUTION_ID_"])
def test_the_counter_overrules_a_skewed_clock(columns, lacking, tmp_path):
    model, rows = history("camunda-running")
    for row in rows:
        row.pop(lacking, None)
        row.update({name: shifted(row[name], -60) for name in columns if row["ACT_ID_"] == "U2"})
    found = in_a_batch(model, write_rows(tmp_path / "log.csv", rows))
    assert len(found) == 32 and not deviating(found)
    assert Stream(model).send(rows).verdicts(tmp_path / "out") == found


def test_the_counter_still_shows_a_wrong_order_within_one_millisecond(tmp_path):
    model, rows = history("camunda-tie-rest")
    for row in rows:
        row["START_TIME_"] = row["END_TIME_"] = "2026-01-01 09:00:00"
        row["ACT_ID_"] = {"S1": "S2", "S2": "S1"}.get(row["ACT_ID_"], row["ACT_ID_"])
    assert len(deviating(in_a_batch(model, write_rows(tmp_path / "log.csv", rows)))) == 100


def test_listed_ties_can_still_be_asked_for():
    folder = ENGINES / "camunda-tie-rest"
    cases = align(folder / "model.bpmn", folder / "rest.json.gz", ties="listed").cases
    assert (cases.fits_if_reordered == (cases.cost > 0)).all() and cases.cost.any()


def test_a_deviation_before_a_migration_counts(tmp_path):
    folder = ENGINES / "camunda-migrated"
    model, rows = model_for(folder, tmp_path), rows_of(folder / "actinst.csv.gz")
    late = {r["PROC_INST_ID_"] for r in rows if r["ACT_ID_"] == "U2" and ":1:" in r["PROC_DEF_ID_"]}
    rows = [row for row in rows if row["ACT_ID_"] != "U1"]
    found = by_id(in_a_batch(model, write_rows(tmp_path / "log.csv", rows)))
    migrated = {case for case, verdict in found.items() if verdict.migrated}
    assert migrated and migrated - late and deviating(found) & migrated == late & migrated
    assert by_id(Stream(model).send(rows).verdicts(tmp_path / "out")) == found


def test_a_single_model_warns_of_versions_and_blames_no_migrated_instance(caplog):
    folder = ENGINES / "camunda-migrated"
    found = in_a_batch(folder / "model2.bpmn", folder / "actinst.csv.gz")
    assert "has versions 1, 2 of the process 'main'" in caplog.text
    assert {verdict.proved for verdict in found.values() if verdict.migrated} == {0}


def test_a_source_that_cannot_tell_what_was_cancelled_is_warned_of(caplog):
    folder = ENGINES / "flowable-rest-cancelled"
    align(folder / "model.bpmn", folder / "actinst.csv.gz")
    assert not caplog.text
    align(folder / "model.bpmn", folder / "rest.json.gz")
    assert "does not say which activities were cancelled" in caplog.text


def test_one_page_of_a_reply_is_warned_of_unless_all_are_given(tmp_path, caplog):
    folder = ENGINES / "flowable-rest-cancelled"
    rows = rows_of(folder / "rest.json.gz")
    for start in (0, 40, 80):
        page = {"data": rows[start : start + 40], "total": 92, "start": start, "size": 40}
        (tmp_path / f"{start}.json").write_text(json.dumps(page))
    assert len(
        in_a_batch(folder / "model.bpmn", tmp_path)
    ) == 11 and "page" not in caplog.text.replace(str(tmp_path), "")
    align(folder / "model.bpmn", tmp_path / "0.json")
    assert "one page of a reply, with 40 of 92 rows" in caplog.text


@pytest.mark.parametrize("written", ["PRC-main:1:{}", "{}", "PRC-{}"])
def test_flowables_other_definition_ids(written, tmp_path):
    model, rows = history("flowable-mi-end")
    expected = in_a_batch(model, ENGINES / "flowable-mi-end" / "actinst.csv.gz")
    _, others = history("flowable-async-leave-retry")
    for row in rows:
        row["PROC_DEF_ID_"] = written.format("8179fc7b")
    for row in others:
        row["PROC_DEF_ID_"] = written.format("a89ce824").replace("main", "other")
        row["ACT_ID_"], row["ACT_NAME_"] = f"x{row['ACT_ID_']}", row["ACT_NAME_"] and "Refund"
    assert in_a_batch(model, write_rows(tmp_path / "log.csv", others + rows)) == expected
    assert Stream(model).send(others + rows).verdicts(tmp_path / "out") == expected


def test_deleted_rows_are_no_events(tmp_path):
    model, rows = history("camunda-running")
    expected = in_a_batch(model, ENGINES / "camunda-running" / "actinst.csv.gz")
    gone = [{**row, "ID_": f"old{n}", "__deleted": "true"} for n, row in enumerate(rows)]
    rows = [{**row, "__deleted": "false"} for row in rows] + gone
    assert in_a_batch(model, write_rows(tmp_path / "log.csv", rows)) == expected
    assert Stream(model).send(rows).verdicts(tmp_path / "out") == expected


def test_a_model_without_names_is_matched_by_its_ids(tmp_path):
    model, rows = history("camunda-modified")
    (tmp_path / "bare.bpmn").write_text(model.read_text().replace(" name=", " other="))
    log = write_rows(tmp_path / "log.csv", [{**row, "ACT_NAME_": ""} for row in rows])
    assert in_a_batch(tmp_path / "bare.bpmn", log) == in_a_batch(model, log)


def zeebe(case, *steps):
    kinds = {"main": "PROCESS", "inner": "AD_HOC_SUB_PROCESS_INNER_INSTANCE"}
    for position, (element, intent) in enumerate(map(str.split, steps)):
        value = {"processInstanceKey": case, "elementId": element, "bpmnProcessId": "main"}
        yield {
            "valueType": "PROCESS_INSTANCE",
            "recordType": "EVENT",
            "intent": f"ELEMENT_{intent}",
            "position": 100 * case + position,
            "timestamp": 1773393302000 - 1000 * position,  # The clock goes backwards.
            "value": {**value, "bpmnElementType": kinds.get(element, "USER_TASK"), "version": 1},
        }


def test_zeebe_says_how_its_instances_stand(tmp_path):
    model = ENGINES / "camunda-running" / "model.bpmn"
    begun = "main ACTIVATED", "U1 COMPLETED", "inner COMPLETED", "U2 COMPLETED", "U3 ACTIVATED"
    rows = [
        *zeebe(1, *begun),
        *zeebe(2, *begun, "U3 TERMINATED", "main TERMINATED"),
        *zeebe(3, *begun, "U3 COMPLETED", "main COMPLETED"),
        *zeebe(4, *begun, "main COMPLETED"),
    ]
    early = zeebe(5, "main ACTIVATED", "U1 TERMINATED", "main TERMINATED")
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, early)))
    assert in_a_batch(model, tmp_path / "log.jsonl")["5"][:3] == ("cancelled", 0, 0)
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    found = in_a_batch(model, tmp_path / "log.jsonl")
    assert {case: (verdict.closed_by, verdict.cost) for case, verdict in found.items()} == {
        "1": (None, 0),
        "2": ("cancelled", 0),
        "3": ("end_activity", 0),
        "4": ("end_activity", 1),
    }
    assert Stream(model).send(rows).verdicts(tmp_path / "out") == found


def test_a_case_that_was_stored_without_its_rows_goes_on(tmp_path):
    """Release 0.2.0 stored only the events."""
    model, rows = history("camunda-running")
    rows.sort(key=lambda row: row["START_TIME_"])
    stream, old = Stream(model), Driver(read_model(model))
    for event in read_log(write_rows(tmp_path / "first.csv", rows[:33])):
        old.send([event])
    stream.driver = old
    stream.restore(model)
    whole = in_a_batch(model, ENGINES / "camunda-running" / "actinst.csv.gz")
    found = stream.send(rows[33:]).verdicts(tmp_path / "out")
    assert {case: found[case][1:] for case in whole} == {case: v[1:] for case, v in whole.items()}
    assert found[rows[33]["PROC_INST_ID_"]].closed_by == "end_activity"
    assert rows[33]["PROC_INST_ID_"] == rows[32]["PROC_INST_ID_"]


def test_a_row_that_a_retried_loop_used_twice_stands_for_both_runs(tmp_path):
    model = tmp_path / "loop.bpmn"
    model.write_text(bpmn("main", "x A B x2 x x2"))
    flow = re.search(r'id="(\w+)" sourceRef="A"', model.read_text())[1]
    steps = [("A", 0, 3), (flow, 1, 1), ("B", 1, 2), (flow, 3, 3), ("B", 3, 4)]
    rows = [
        {"PROC_INST_ID_": "1", "EXECUTION_ID_": "1", "ACT_ID_": element, "DELETE_REASON_": ""}
        | {"ACT_TYPE_": "sequenceFlow" if element == flow else "userTask"}
        | {"START_TIME_": at(start), "END_TIME_": at(end)}
        for element, start, end in steps
    ]
    found = align(model, write_rows(tmp_path / "log.csv", rows))
    assert list(found.alignments.activity) == [*"ABAB"]


def test_a_history_may_have_only_instances_that_were_cancelled_at_once(tmp_path):
    model, rows = history("camunda-cancelled")
    early = {
        r["PROC_INST_ID_"] for r in rows if (r["ACT_ID_"], r["ACT_INST_STATE_"]) == ("U1", "2")
    }
    log = write_rows(tmp_path / "log.csv", [row for row in rows if row["PROC_INST_ID_"] in early])
    summary = run_job(JobSettings(model=model, logs=log, out=tmp_path / "out"))
    assert (summary.events, summary.cancelled_cases) == (0, len(early))
    assert {verdict[:3] for verdict in in_a_batch(model, log).values()} == {("cancelled", 0, 0)}


def a_file_for_each(rows, folder):
    folder.mkdir()
    for n, row in enumerate(rows):
        (folder / f"{n:03}.jsonl").write_text(json.dumps(row))
    return folder


def test_an_instance_is_not_claimed_by_the_ids_in_one_of_its_files(tmp_path):
    model, rows = history("flowable-mi-end")
    ours, foreign = [*dict.fromkeys(row["PROC_INST_ID_"] for row in rows)][:2]
    rows = [row | {"PROC_DEF_ID_": "77"} for row in rows if row["PROC_INST_ID_"] in (ours, foreign)]
    for row in (row for row in rows if row["PROC_INST_ID_"] == foreign):
        row["PROC_DEF_ID_"] = "88"
        if row["ACT_TYPE_"] == "userTask":
            row["ACT_ID_"] = row["ACT_NAME_"] = "Refund"
    found = in_a_batch(model, a_file_for_each(rows, tmp_path / "rows"))
    assert [*found] == [ours] and found[ours].closed_by and not deviating(found)


@pytest.mark.parametrize("name", ["flowable-rest-event-gateway", "flowable-async-leave-retry"])
def test_a_history_in_many_files_is_the_same(name, tmp_path):
    folder = ENGINES / name
    rows = rows_of(folder / ("rest.json.gz" if "rest" in name else "actinst.csv.gz"))
    key = "processInstanceId" if "rest" in name else "PROC_INST_ID_"
    some = [*dict.fromkeys(row[key] for row in rows)][:4]
    rows = [row for row in rows if row[key] in some]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    whole = align(folder / "model.bpmn", tmp_path / "log.jsonl")
    parts = align(folder / "model.bpmn", a_file_for_each(rows, tmp_path / "rows"))
    assert len(whole.cases) and not whole.cases.cost.any()
    assert parts.cases.equals(whole.cases)
    assert parts.alignments.timestamp.equals(whole.alignments.timestamp)


def with_bare_ids(count):
    """So many instances of a history, each as a list of rows."""
    model, rows = history("flowable-mi-end")
    instances = [*dict.fromkeys(row["PROC_INST_ID_"] for row in rows)][:count]
    rows = [row | {"PROC_DEF_ID_": "77"} for row in rows]
    return model, [[row for row in rows if row["PROC_INST_ID_"] == each] for each in instances]


def in_one_file(rows, folder):
    return write_rows(folder.with_suffix(".csv"), rows)


either_way = pytest.mark.parametrize("write", [in_one_file, a_file_for_each])


@either_way
def test_two_bare_definition_ids_are_two_versions(write, tmp_path, caplog):
    model, (first, second) = with_bare_ids(2)
    align(model, write(first + [row | {"PROC_DEF_ID_": "88"} for row in second], tmp_path / "log"))
    assert "versions 77, 88 of the process 'main'" in caplog.text


@either_way
@pytest.mark.parametrize("column", ["ACT_NAME_", "ACT_ID_"])
def test_a_bare_id_is_told_by_the_ids_or_the_names_of_its_tasks(write, column, tmp_path, caplog):
    model, (rows,) = with_bare_ids(1)
    log = write([row | {column: f"x{row[column]}"} for row in rows], tmp_path / "log")
    assert [verdict.cost for verdict in in_a_batch(model, log).values()] == [0]
    assert not caplog.text


@either_way
def test_an_instance_without_tasks_goes_with_its_definition(write, tmp_path):
    model, (whole, idle, foreign, foreign_idle) = with_bare_ids(4)
    unknown = {"ACT_ID_": "Refund", "ACT_NAME_": "Refund"}
    others = [row | unknown if row["ACT_TYPE_"] == "userTask" else row for row in foreign]
    others += [row for row in foreign_idle if row["ACT_TYPE_"] == "startEvent"]
    rows = whole + [row for row in idle if row["ACT_TYPE_"] != "userTask"]
    rows += [row | {"PROC_DEF_ID_": "88", "ACT_ID_": f"x{row['ACT_ID_']}"} for row in others[:-1]]
    rows.append(others[-1] | {"PROC_DEF_ID_": "88"})
    found = in_a_batch(model, write(rows, tmp_path / "log"))
    costs = {case: verdict.cost > 0 for case, verdict in found.items()}
    assert costs == {whole[0]["PROC_INST_ID_"]: False, idle[0]["PROC_INST_ID_"]: True}


@either_way
def test_a_few_shared_ids_or_names_do_not_claim_a_definition(write, tmp_path, caplog):
    model, (ours, *others) = with_bare_ids(3)
    rows = [row | {"PROC_DEF_ID_": "main:1:5"} for row in ours]
    for number, (own, shared) in enumerate(zip(others, ("ACT_ID_", "ACT_NAME_"), strict=True)):
        tasks = [row for row in own if row["ACT_TYPE_"] == "userTask"]
        for n, row in enumerate(tasks):
            row |= {c: f"x{n}" for c in ("ACT_ID_", "ACT_NAME_") if n or c != shared}
        rows += [row | {"PROC_DEF_ID_": f"8{number}"} for row in own]
    assert [*in_a_batch(model, write(rows, tmp_path / "log"))] == [ours[0]["PROC_INST_ID_"]]
    assert "definitions '80', '81' name no process" in caplog.text and "versions" not in caplog.text


@either_way
def test_an_instance_that_another_process_calls_is_a_case(write, tmp_path):
    model, (rows,) = with_bare_ids(1)
    instance = rows[0]["PROC_INST_ID_"]
    call = {"PROC_INST_ID_": "9", "PROC_DEF_ID_": "88", "CALL_PROC_INST_ID_": instance, "ID_": "9"}
    call |= {"ACT_ID_": "Call", "ACT_NAME_": "Call", "ACT_TYPE_": "callActivity"}
    assert [*in_a_batch(model, write([rows[0] | call, *rows], tmp_path / "log"))] == [instance]


def test_bare_ids_may_come_after_the_first_rows(tmp_path):
    model, (whole, idle) = with_bare_ids(2)
    others = [whole[0] | {"PROC_DEF_ID_": "other:1:5", "PROC_INST_ID_": "9"}] * (SAMPLE + 1)
    rows = others + whole + [row for row in idle if row["ACT_TYPE_"] != "userTask"]
    assert len(in_a_batch(model, in_one_file(rows, tmp_path / "log"))) == 2


def test_a_stream_says_how_it_tells_bare_ids(caplog):
    model, (rows,) = with_bare_ids(1)
    Stream(model).send(rows)
    assert "give --where PROC_DEF_ID_=VALUE" in caplog.text


def test_of_a_caller_and_its_callee_the_closer_match_is_taken(tmp_path, caplog):
    model, (rows,) = with_bare_ids(1)
    task = next(row for row in rows if row["ACT_TYPE_"] == "userTask")
    task = task | {"PROC_INST_ID_": "9", "PROC_DEF_ID_": "88"}
    call = task | {"ACT_ID_": "Call", "CALL_PROC_INST_ID_": rows[0]["PROC_INST_ID_"], "ID_": "9"}
    found = in_a_batch(model, in_one_file([task, call, *rows], tmp_path / "log"))
    assert [*found] == [rows[0]["PROC_INST_ID_"]] and "definitions '88'" in caplog.text


def test_a_definition_with_no_task_yet_is_named(tmp_path, caplog):
    model, (whole, idle) = with_bare_ids(2)
    begun = [row | {"PROC_DEF_ID_": "78"} for row in idle if row["ACT_TYPE_"] == "startEvent"]
    assert len(in_a_batch(model, in_one_file(whole + begun, tmp_path / "log"))) == 1
    assert "definitions '78'" in caplog.text


def test_a_definition_is_told_by_renamed_tasks(tmp_path):
    model, (rows,) = with_bare_ids(1)
    rename = {f"x{row['ACT_NAME_']}": row["ACT_NAME_"] for row in rows if row["ACT_NAME_"]}
    rows = [row | {c: f"x{row[c]}" for c in ("ACT_ID_", "ACT_NAME_")} for row in rows]
    log, options = in_one_file(rows, tmp_path / "log"), LogOptions(rename=rename)
    assert len(in_a_batch(model, log, log_options=options)) == 1
