"""Deadlines, four eyes and accepted deviations, in a batch and case by case."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import apache_beam as beam
import pandas
import pytest

from alignstream import (
    AlignCases,
    Costs,
    Event,
    InputError,
    LogOptions,
    align,
    read_log,
    read_model,
)
from tests.support.collect import Collected
from tests.support.driver import LAYOUTS, START, Driver, event
from tests.support.histories import ENGINES, Stream, rows_of
from tests.support.live import abc_model, at, write_log
from tests.support.needs import shared
from tests.support.rules import deadline, plain_count, random_rows, standing, write_rules

AB = deadline("ab", "a", "b", "30m")


def judged(folder, rules, rows, **options):
    log = write_log(folder / "log.csv", rows)
    return align(abc_model(folder), log, rules=write_rules(folder, rules), **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_equals_a_plain_count(seed, tmp_path):
    rows = random_rows(seed, 200)
    log, rules = pandas.DataFrame(rows), write_rules(tmp_path)
    found = standing(align(abc_model(tmp_path), log, rules=rules, end_activities=["z"]))
    assert found == plain_count(rows)
    assert {status for _, _, status, _ in found} == {"late", "missing", "broken"}


@pytest.mark.parametrize(
    ("name", "after", "expect", "within", "late", "missing"),
    [
        ("sepsis", "ER Sepsis Triage", "IV Antibiotics", "1h", 411, 114),
        *(
            pytest.param("fines", *figures, marks=pytest.mark.slow)
            for figures in [
                ("Create Fine", "Send Fine", "90d", 49_772, 46_015),
                ("Create Fine", ["Send Fine", "Payment"], "90d", 50_012, 0),
                ("Insert Fine Notification", ["Payment", "Add penalty"], "60d", 0, 0),
                ("Insert Fine Notification", ["Payment", "Add penalty"], "1440h", 16_735, 0),
            ]
        ),
    ],
)
def test_the_public_logs(name, after, expect, within, late, missing, tmp_path):
    rules, zone = write_rules(tmp_path, deadline("r", after, expect, within)), "Europe/Rome"
    inputs = shared(name, "model.pnml"), shared(name, "log.xes.gz")
    found = align(*inputs, rules=rules, log_options=LogOptions(timezone=zone)).violations
    assert Counter(found.status) == Counter(late=late, missing=missing)


@pytest.mark.parametrize(("within", "statuses"), [("1d", []), ("24h", ["late"])])
def test_a_day_is_one_of_the_calendar(within, statuses, tmp_path):
    noons = [
        datetime.fromisoformat(t) for t in ("2025-10-25T12:00+02:00", "2025-10-26T12:00+01:00")
    ]
    rows, options = [("1", "a", noons[0]), ("1", "b", noons[1])], LogOptions(timezone="Europe/Rome")
    found = judged(tmp_path, deadline("r", "a", "b", within), rows, log_options=options)
    assert list(found.violations.status) == statuses


def test_an_activity_may_wait_for_its_own_return(tmp_path):
    rows = [("1", "a", minutes) for minutes in (0, 10, 50)] + [("2", "c", 100)]
    found = judged(tmp_path, deadline("r", "a", "a", "30m"), rows)
    assert standing(found) == {("1", "r", "late", at(40)), ("1", "r", "missing", at(80))}


@pytest.mark.parametrize("year", [1900, 9999])
def test_a_placeholder_date_proves_nothing(year, tmp_path):
    rows = [("1", "a", 0), ("1", "b", datetime(year, 1, 1, tzinfo=UTC)), ("2", "c", 100)]
    assert judged(tmp_path, AB, rows).violations.empty


def test_a_log_without_times_says_so(tmp_path, caplog):
    found = judged(tmp_path, AB, [("1", "a", 0)], log_options=LogOptions(time_column="none"))
    assert found.violations.empty and "no deadline is checked" in caplog.text


def test_open_cases_tell_what_falls_due_soonest_first(tmp_path):
    rows = [("gone", "a", 0), ("later", "a", 40), ("soon", "a", 20), ("met", "a", 30)]
    found = judged(tmp_path, AB, [*rows, ("met", "b", 35)], keep_open=True)
    assert list(zip(found.due.case_id, found.due.due, strict=True)) == [
        ("soon", at(50)),
        ("later", at(70)),
    ]
    assert standing(found) == {("gone", "ab", "missing", at(30))}


def test_an_instance_that_ends_or_is_cancelled_in_time_owes_nothing(tmp_path):
    folder = ENGINES / "camunda-cancelled"
    inputs = folder / "model.bpmn", folder / "actinst.csv.gz"
    plain = align(*inputs)
    labels, cases = sorted(set(plain.alignments.activity)), plain.cases
    assert {"cancelled", "end_activity"} <= set(cases[cases.events > 0].closed_by)
    rows = rows_of(inputs[1])
    rows.append(rows[0] | {"PROC_INST_ID_": "far", "END_TIME_": "2026-12-01 00:00:00"})
    log = pandas.DataFrame(rows)

    def missing(within):
        rules = write_rules(tmp_path, deadline("r", labels, "Never", within))
        return set(align(inputs[0], log, rules=rules).violations.case_id) - {"far"}

    closed = set(cases[cases.closed_by.notna()].case_id)
    assert not missing("1d") & closed
    assert missing("1ms") & set(cases[cases.closed_by == "cancelled"].case_id)


def test_accepted_moves_are_free_in_the_search(tmp_path):
    rows = [("1", a, n) for n, a in enumerate("axc")] + [("2", a, n) for n, a in enumerate("bac")]
    found = judged(tmp_path, '[[accept]]\nunexpected = "x"\n[[accept]]\nskipped = "b"\n', rows)
    costs = Costs(log_by_activity={"x": 0}, model_by_activity={"b": 0})
    priced = align(abc_model(tmp_path), tmp_path / "log.csv", costs=costs)
    assert list(found.cases.cost) == [0, 1] and found.cases.equals(priced.cases)


def test_each_entry_of_a_list_has_its_own_rules(tmp_path):
    model = abc_model(tmp_path).name
    for name, within in (("new", "10m"), ("old", "60m")):
        (tmp_path / f"{name}.toml").write_text(deadline(name, "a", "b", within))
    (tmp_path / "list.toml").write_text(
        f'[[model]]\nfile = "{model}"\nrules = "new.toml"\nfrom = {at(100).isoformat()}\n'
        f'[[model]]\nfile = "{model}"\nrules = "old.toml"\n'
    )
    rows = [("1", "a", 0), ("1", "b", 70), ("2", "a", 100), ("2", "b", 120), ("3", "a", 115)]
    log = write_log(tmp_path / "log.csv", [*rows, ("4", "a", 90)])
    shared_rules = write_rules(tmp_path, deadline("all", "b", "c", "1m"))
    found = align(tmp_path / "list.toml", log, rules=shared_rules, keep_open=True)
    assert {each[:2] for each in standing(found)} == {("1", "old"), ("1", "all"), ("2", "new")}
    due = [("2", "all"), ("3", "new"), ("4", "old")]
    assert list(zip(found.due.case_id, found.due.rule, strict=True)) == due


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            AB.replace("within", "witin"),
            "deadline 1 has the unknown key 'witin'. Did you mean 'wit",
        ),
        (AB.replace("deadline", "deadlines"), "Did you mean 'deadline'"),
        (AB.replace("[[deadline]]", "[deadline]"), r"with \[\[deadline\]\]"),
        (AB.replace('"30m"', "30"), "within = 30. Write text in quotes"),
        (AB.replace("30m", "soon"), "'soon' is no duration"),
        (AB.replace("30m", "1.5d"), "whole days"),
        (AB.replace('"b"', "[]"), r"expect = \[\]"),
        (AB + AB.replace("30m", "1h"), "two rules have the name 'ab'"),
        ('[[four_eyes]]\nname = "n"\nactivities = ["a", "a"]\nattribute = "w"', "two different"),
        ('[[four_eyes]]\nname = "n"\nactivities = ["a", "b"]', "no `attribute`"),
        ("[[accept]]", "accept 1 is empty"),
        ("", "no rule"),
        ("name = a", "not valid TOML"),
    ],
)
def test_a_fault_in_the_file_is_named(text, words, tmp_path):
    with pytest.raises(InputError, match=f"rules.toml: .*{words}"):
        judged(tmp_path, text, [("1", "a", 0)])


def test_a_column_that_a_rule_compares_must_exist(tmp_path):
    with pytest.raises(InputError, match="the rule 'two' names 'who', but there is no such column"):
        judged(tmp_path, None, [("1", "a", 0)])


def test_align_cases_still_unpacks_into_three(tmp_path):
    pipeline = beam.Pipeline("FnApiRunner")
    events = [Event("1", "a", at(0)), Event("1", "b", at(31))]
    rules = write_rules(tmp_path, AB)
    aligned = (
        pipeline | beam.Create(events) | AlignCases(read_model(abc_model(tmp_path)), rules=rules)
    )
    _, _, _ = aligned
    found = Collected(aligned.violations, "violations")
    pipeline.run().wait_until_finish()
    (record,) = found.take()
    assert (record["status"], record["due"], record["second_timestamp"]) == ("late", at(30), at(31))


class Live:
    """`AlignCases` on a stream whose Beam timestamps are the events' times, in seconds."""

    def __init__(self, folder, within="10s", **options):
        rules = write_rules(folder, deadline("r", "a", "b", within))
        self._driver = Driver(read_model(abc_model(folder)), rules=rules, **options)

    def send(self, activity, second, arrives=None):
        self._driver.send([event("1", activity, second)], START.timestamp() + (arrives or second))
        self._driver.restart()

    def advance(self, second):
        self._driver.advance(START.timestamp() + second)
        self._driver.restart()

    def keep_in_memory(self):
        self._driver.token, self._driver.restart = "kept", lambda: None

    def said(self):
        records = (news.record for news in self._driver.news)
        return [(r["status"], (r["due"] - START).seconds, r["revision"]) for r in records]


@pytest.mark.parametrize("shards", LAYOUTS)
def test_a_deadline_is_missing_then_late_then_withdrawn(shards, tmp_path):
    live = Live(tmp_path, shards=shards)
    live.send("a", 0)
    live.advance(10)
    assert not live.said()
    live.advance(10.01)
    live.send("c", 1, arrives=11)
    assert live.said() == [("missing", 10, 0)]
    live.send("b", 15)
    live.send("b", 10, arrives=16)
    assert live.said()[1:] == [("late", 10, 1), ("withdrawn", 10, 2)]


def test_a_late_start_moves_the_deadline(tmp_path):
    live = Live(tmp_path)
    live.send("a", 5)
    live.advance(16)
    live.send("a", 0, arrives=17)
    assert sorted(live.said()) == [("missing", 10, 0), ("missing", 15, 0), ("withdrawn", 15, 1)]


def test_a_deadline_outlasts_the_time_out_and_the_retention(tmp_path):
    live = Live(tmp_path, timeout=timedelta(seconds=1), retention=timedelta(seconds=1))
    live.send("a", 0)
    live.advance(9)
    assert not live.said()
    live.advance(11)
    assert live.said() == [("missing", 10, 0)]


def test_a_deadline_waits_as_events_do(tmp_path):
    live = Live(tmp_path, wait=timedelta(seconds=5))
    live.send("a", 0)
    live.advance(14)
    assert not live.said()
    live.advance(15.01)
    assert live.said() == [("missing", 10, 0)]


def test_the_end_of_the_input_is_not_the_future(tmp_path):
    live = Live(tmp_path, "30000d")
    live.send("a", 0)
    live.advance(float("inf"))
    assert not live.said()


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_event_by_event_equals_a_plain_count(seed, in_order, tmp_path):
    rows = random_rows(seed, 150)
    rows = sorted(rows, key=lambda row: row["timestamp"]) if in_order else rows
    net, rules = read_model(abc_model(tmp_path)), write_rules(tmp_path)
    driver = Driver(net, rules=rules, end_activities=["z"], shards=2)
    driver.token = "kept"  # The cases then stay in memory.
    for event_ in read_log(pandas.DataFrame(rows), LogOptions(attributes=["who"])):
        driver.send([event_], event_.timestamp.timestamp())
    driver.advance(at(270).timestamp() + 0.0005)
    current = {(r["case_id"], r["rule"], r["due"]): r["status"] for _, r, *_ in driver.news}
    found = {(c, rule, s, due) for (c, rule, due), s in current.items() if s != "withdrawn"}
    assert found == plain_count(rows)


@pytest.mark.parametrize("value", ["NA", "None", "-", "EMPTY", "x" * 300])
def test_a_value_that_names_nobody_breaks_no_rule(value, tmp_path):
    rows = [{"case_id": "1", "activity": a, "timestamp": at(0), "who": value} for a in "abc"]
    found = align(abc_model(tmp_path), pandas.DataFrame(rows), rules=write_rules(tmp_path))
    assert found.violations.empty


@pytest.mark.parametrize(
    ("time", "options", "words"),
    [
        ("2025-01-01T10:00:00+01:00", {}, "counts days in UTC"),
        ("2025-01-01T10:00:00+00:00", {}, None),
        ("2025-01-01T10:00:00+01:00", {"timezone": "Europe/Rome"}, None),
        ("2025-01-01T10:00:00Z", {"ignore": ["b*"]}, "the rule 'r' never sees 'b'"),
    ],
)
def test_a_likely_cause_of_false_violations_is_named(time, options, words, tmp_path, caplog):
    rows = [("1", activity, datetime.fromisoformat(time)) for activity in "abc"]
    judged(tmp_path, deadline("r", "a", "b", "1d"), rows, log_options=LogOptions(**options))
    assert words in caplog.text if words else not caplog.text


def test_an_attribute_of_the_whole_case_is_named(tmp_path, caplog):
    rows = [row | {"who": row["case_id"]} for row in random_rows(0)]
    align(abc_model(tmp_path), pandas.DataFrame(rows), rules=write_rules(tmp_path))
    assert "'who' differs within none of the first cases" in caplog.text


def test_another_entry_does_not_need_the_attribute(tmp_path, caplog):
    model = abc_model(tmp_path).name
    (tmp_path / "list.toml").write_text(
        f'[[model]]\nfile = "{model}"\nrules = "{write_rules(tmp_path).name}"\nfrom = 2020-01-01\n'
        f'[[model]]\nfile = "{model}"\n'
    )
    log = write_log(tmp_path / "log.csv", [("1", "a", 0)])
    assert len(align(tmp_path / "list.toml", log).cases) == 1 and "no such column" in caplog.text


def test_a_case_that_moves_to_another_entry_leaves_its_violations(tmp_path):
    model, rules = abc_model(tmp_path).name, write_rules(tmp_path, deadline("r", "b", "c", "10m"))
    (tmp_path / "list.toml").write_text(
        f'[[model]]\nfile = "{model}"\nrules = "{rules.name}"\nfrom = {at(100).isoformat()}\n'
        f'[[model]]\nfile = "{model}"\n'
    )
    stream = Stream(tmp_path / "list.toml")
    for activity, minutes in (("b", 110), ("c", 130), ("a", 90)):
        stream.send([{"case_id": "1", "activity": activity, "timestamp": at(minutes).isoformat()}])
    assert [record["status"] for _, record, *_ in stream.driver.news] == ["late", "withdrawn"]


def test_a_busy_case_misses_its_deadline_while_events_wait(tmp_path):
    live = Live(tmp_path, wait=timedelta(seconds=5))
    live.keep_in_memory()
    live.send("a", 0)
    for second in range(1, 20):
        live.send("x", second)
        live.advance(second)
    assert live.said() == [("missing", 10, 0)]
