"""The histories of Camunda 7, Flowable and Zeebe, as files and as messages."""

import csv
import json

import pytest

from alignstream.alignment import InputError
from alignstream.formats import LogOptions, read_log
from alignstream.formats.logs.messages.decoder import MessageDecoder
from tests.formats.logs.reading import EXPORTS, as_job, as_messages, decode
from tests.formats.logs.test_time_columns import as_csv, as_lines
from tests.support.inputs import write

MODEL = EXPORTS / "engine.bpmn"
TASKS = ["Register", "Check stock", "Ship"]


def tasks(found):
    """Without the named start and end, which a model may or may not take as events."""
    assert found.rejected == []
    named = ("Order in", "Done")
    return {case: [a for a in trace if a not in named] for case, trace in found.traces.items()}


def at(second):
    return None if second is None else f"2026-03-13T09:15:{second:02}.000+0100"


def rest(element, kind, start, end, case="1", process="order", **more):
    return {
        "id": f"{element}:{case}:{start}",
        "activityId": element,
        "activityName": "as it was once called",
        "activityType": kind,
        "processDefinitionId": f"{process}:3:77" if process else "5f0e-77",
        "processInstanceId": case,
        "startTime": at(start),
        "endTime": at(end),
        **more,
    }


@pytest.mark.parametrize("name", ["camunda7.csv", "zeebe.jsonl"])
def test_the_samples(name):
    lines = (EXPORTS / name).read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(lines) if name.endswith("csv") else map(json.loads, lines))
    for found in (as_job(EXPORTS / name, model=MODEL), as_messages(rows, model=MODEL)):
        assert tasks(found) == {"legal-1": TASKS, "illegal-1": ["Register", "Ship"]}
        assert len(found.events) + found.filtered.total() == len(rows)
        assert found.filtered["gateways and flows"] and not found.warnings


def test_a_rest_reply(tmp_path):
    rows = [
        rest("Task_3", "userTask", 5, 5),
        rest("Task_2", "serviceTask", 2, 5, canceled=False),
        rest("Task_2#multiInstanceBody", "multiInstanceBody", 2, 5),
        rest("Task_1", "userTask", 0, 2),
        rest("Task_4", "userTask", 6, 7, canceled=True),
        rest("Task_4", "userTask", 7, 8, deleteReason="boundary event (timer)"),
        rest("Task_4", "userTask", 9, None),
        rest("flow9", "sequenceFlow", 2, 2),
        rest("Task_1", "userTask", 0, 2, case="2", process="returns"),
    ]
    flowable = json.dumps({"data": rows, "total": 9, "start": 0, "sort": "startTime"})
    files = (as_job(write(tmp_path, text), model=MODEL) for text in (json.dumps(rows), flowable))
    for found in (*files, as_messages(rows, model=MODEL)):
        assert tasks(found) == {"1": TASKS}
        assert found.filtered == {
            "BPMN events and scopes": 1,
            "cancelled": 2,
            "not completed": 1,
            "gateways and flows": 1,
            "other processes": 1,
        }


def test_flowable_counts_anew_in_each_transaction(tmp_path):
    text = (
        "proc_inst_id_,act_id_,act_type_,start_time_,end_time_,transaction_order_,delete_reason_\n"
        f"1,Task_3,serviceTask,{at(5)},{at(5)},4,NULL\n"
        f"1,Task_2,serviceTask,{at(5)},{at(5)},2,NULL\n"
        f"1,Task_1,userTask,{at(0)},{at(5)},3,NULL\n"
        f"1,Task_4,userTask,{at(5)},NULL,6,NULL\n"
    )
    assert tasks(as_job(write(tmp_path, text), model=MODEL)) == {"1": TASKS}


def test_a_table_through_change_capture():
    row = {"PROC_INST_ID_": "1", "ACT_ID_": "Task_1", "ACT_TYPE_": "userTask", "ID_": "x"}
    running = {**row, "START_TIME_": 1773393300000, "END_TIME_": None, "ACT_INST_STATE_": 0}
    done = {**running, "END_TIME_": 1773393400000, "ACT_INST_STATE_": 4}
    cancelled = {**done, "ACT_ID_": "Task_2", "ACT_INST_STATE_": 2}
    changes = [(None, running), (running, done), (done, done), (None, cancelled)]
    found = as_messages([{"before": a, "after": b} for a, b in changes], model=MODEL)
    assert tasks(found) == {"1": ["Register"]}


@pytest.mark.parametrize("definitions", [{"1": "77", "2": "88"}, {}])
def test_another_process_is_told_by_its_elements_where_no_column_names_it(definitions, tmp_path):
    rows = [
        rest("Start_1", "startEvent", 0, 0, case="2", process=None),
        rest("Refund", "userTask", 0, 1, case="2", process=None),
        rest("Task_1", "userTask", 0, 1, process=None),
        rest("Extra", "userTask", 1, 2, process=None, activityName="Extra step"),
    ]
    rows = [r | {"processDefinitionId": definitions.get(r["processInstanceId"])} for r in rows]
    found = as_job(write(tmp_path, as_csv(rows)), model=MODEL)
    assert tasks(found) == {"1": ["Register", "Extra step"]}
    assert found.filtered == {"other processes": 2}


def test_a_model_with_other_element_ids_is_matched_by_name(tmp_path):
    rows = [rest("T9", "userTask", 0, 1, process=None, activityName="Register")]
    assert tasks(as_job(write(tmp_path, as_csv(rows)), model=MODEL)) == {"1": ["Register"]}


def test_a_model_with_another_process_id_says_what_to_give(tmp_path):
    path = write(tmp_path, as_lines([rest("Task_1", "userTask", 0, 1, process="p")]))
    with pytest.raises(InputError, match=r"other processes: 1.*--where processDefinitionId="):
        as_job(path, model=MODEL)
    found = as_job(path, "--where", "processDefinitionId=p:3:77", model=MODEL)
    assert tasks(found) == {"1": ["Register"]}


def test_a_called_instance_belongs_to_its_caller(tmp_path):
    rows = [
        rest("Task_2", "userTask", 1, 2, case="child", process="stock"),
        rest("Task_2", "userTask", 1, 2, case="stray", process="stock"),
        rest("Call", "callActivity", 1, 2, calledProcessInstanceId="child"),
    ]
    elements = (("Task_2", "Check stock"), ("Call", "Stock"))
    options = LogOptions(elements=elements, processes=("order", "stock"))
    (event,) = read_log(write(tmp_path, as_lines(rows)), options)
    assert event[:2] == ("1", "Check stock")
    events = decode(MessageDecoder(options), [json.dumps(row).encode() for row in rows])
    assert [event and event[:2] for event in events] == [None, None, ("1", "Stock")]


def test_zeebes_other_records_and_a_redelivery(tmp_path):
    def record(position, intent, kind="SERVICE_TASK", **more):
        value = {"processInstanceKey": 2251799813685249, "elementId": "Task_1"}
        return {
            "valueType": "PROCESS_INSTANCE",
            "recordType": "EVENT",
            "intent": intent,
            "position": position,
            "timestamp": 1773393302000,
            "value": {**value, "bpmnElementType": kind, "bpmnProcessId": "order"},
            **more,
        }

    rows = [
        record(1, "CREATED", valueType="DEPLOYMENT", value={"resources": []}),
        record(2, "COMPLETED", valueType="JOB"),
        record(3, "COMPLETE_ELEMENT", recordType="COMMAND"),
        *[record(4, "ELEMENT_COMPLETED")] * 2,
        record(5, "ELEMENT_COMPLETED", "MULTI_INSTANCE_BODY"),
        record(6, "ELEMENT_TERMINATED"),
    ]
    search = json.dumps({"hits": {"hits": [{"_id": "x", "_source": row} for row in rows]}})
    files = (as_job(write(tmp_path, text), model=MODEL) for text in (as_lines(rows), search))
    for found in (*files, as_messages(rows, model=MODEL)):
        assert tasks(found) == {"2251799813685249": ["Register"]}
        assert found.filtered["other engine records"] == 3


def test_against_a_petri_net_rows_are_matched_by_name():
    found = as_job(EXPORTS / "camunda7.csv")
    assert found.traces == {"legal-1": TASKS, "illegal-1": ["Register", "Ship"]}


@pytest.mark.parametrize("kind", ["cancelBoundaryCatch", "compensationBoundaryCatch"])
def test_no_boundary_event_is_a_task(kind, tmp_path):
    rows = [rest("T", "userTask", 0, 1, activityName="Register"), rest("B", kind, 1, 1)]
    assert as_job(write(tmp_path, as_lines(rows))).traces == {"1": ["Register"]}
