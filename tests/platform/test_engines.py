"""Camunda 7 and Flowable run random models. All that they do is legal, so nothing may deviate."""

import random
from collections import Counter

import pytest

from alignstream import InputError
from tests.platform.engines import histories
from tests.support.histories import Stream, deviating, in_a_batch, rows_of, write_rows

pytestmark = [pytest.mark.platform, pytest.mark.timeout(1500)]

DEPARTURES = {
    "camunda-inclusive-early",
    "flowable-compensation-no-wait",
    "flowable-inclusive-merges",
}
"""Those that docs/engines.md lists, but for the one of `lost_a_call`."""

BUDGET = 20_000
CLOSED_BY = {"ended": "end_activity", "deleted": "cancelled"}


def run(engine, seeds, folder, clock):
    """Each history whose model has an end by the standard."""
    found = histories.run(engine, seeds, folder, clock=clock)
    usable = []
    for history in found.histories.values():
        try:
            usable.append((history, judged(history, history.folder / "actinst.csv")))
        except InputError as error:
            assert "final marking" in str(error) and history.used & DEPARTURES
    assert len(usable) >= 0.95 * len(seeds)
    return usable


def judged(history, log):
    return in_a_batch(history.folder / "model.bpmn", log, max_states=BUDGET)


def lost_a_call(history):
    called = {row["CALL_PROC_INST_ID_"] for row in rows_of(history.folder / "actinst.csv")}
    instances = rows_of(history.folder / "procinst.csv")
    return {row["SUPER_PROCESS_INSTANCE_ID_"] for row in instances if row["ID_"] not in called}


def check(history, found, counts, *, is_skewed=False):
    alarms = deviating(found) - lost_a_call(history)
    assert not alarms or history.used & DEPARTURES, history.folder
    counts.update(instances=len(history.instances), departures=len(deviating(found)))
    counts["undecided"] += sum(verdict.cost > verdict.proved == 0 for verdict in found.values())
    for case, state in history.instances.items():
        closed_by = found[case].closed_by if case in found else None
        if closed_by != CLOSED_BY.get(state):
            # The rows do not show a job that waits.
            has_jobs = any(name.startswith("async") for name in history.used)
            assert (has_jobs or is_skewed) and state != "ended", (
                history.folder,
                case,
                state,
                closed_by,
            )
            counts.update(["stand otherwise", f"{state}, closed by {closed_by}"])


def without_a_task(history, rng):
    """The rows less one completed task of each instance that ended, and those instances."""
    rows = rows_of(history.folder / "actinst.csv")
    tasks = {case: [] for case, state in history.instances.items() if state == "ended"}
    for row in rows:
        is_done = (
            row["END_TIME_"] and not row.get("DELETE_REASON_") and row.get("ACT_INST_STATE_") != "2"
        )
        if is_done and row["ACT_TYPE_"].endswith("Task"):
            tasks.get(row["PROC_INST_ID_"], []).append(row["ID_"])
    gone = {rng.choice(own): case for case, own in tasks.items() if own}
    return [row for row in rows if row["ID_"] not in gone], set(gone.values())


@pytest.mark.parametrize("engine", histories.ENGINES)
@pytest.mark.parametrize(("clock", "seeds"), [("steps", range(60)), ("real", range(60, 90))])
def test_no_false_alarm(java, engine, clock, seeds, tmp_path, record_property):
    counts, rng = Counter(), random.Random(0)
    for history, found in run(engine, seeds, tmp_path, clock):
        check(history, found, counts)
        if engine == "camunda":
            check(history, judged(history, history.folder / "rest.json"), Counter())
        if clock == "steps":
            rows, cases = without_a_task(history, rng)
            damaged = judged(history, write_rows(history.folder / "damaged.csv", rows))
            counts["without a task"] += len(cases := cases - deviating(found))
            counts["caught"] += len(cases & deviating(damaged))
    record_property(f"{engine}, {clock} clock", dict(+counts))
    assert counts["departures"] <= 0.05 * counts["instances"]
    assert counts["stand otherwise"] <= 0.05 * counts["instances"]
    assert counts["undecided"] <= 0.02 * counts["instances"]
    # Without some of their tasks, many instances are still legal.
    assert counts["caught"] >= 0.6 * counts["without a task"]


def test_camundas_counter_overrules_two_clocks(java, tmp_path):
    for history, found in run("camunda", range(30), tmp_path, "skewed"):
        check(history, found, Counter(), is_skewed=True)


@pytest.mark.parametrize("engine", histories.ENGINES)
def test_rows_in_the_order_of_their_ends_give_the_batchs_results(java, engine, tmp_path):
    compared = 0
    for history, found in run(engine, range(90, 110), tmp_path, "steps"):
        if "callActivity" in history.used or any(v.cost > v.proved for v in found.values()):
            continue  # A stream does not join a called instance to its caller.
        rows = rows_of(history.folder / "actinst.csv")
        rows.sort(key=lambda row: row["END_TIME_"] or row["START_TIME_"])
        stream = Stream(history.folder / "model.bpmn", max_states=BUDGET).send(rows)
        assert stream.verdicts(history.folder / "out") == found, history.folder
        compared += 1
    assert compared >= 5
