"""With ties in any order, results depend neither on the order of arrival nor on that of rows."""

import random
import signal
from contextlib import closing
from datetime import timedelta
from unittest.mock import patch

import pandas as pd
import pytest

from alignstream import align, read_log
from tests.alignment.test_ties import problem
from tests.platform import jobs
from tests.support import warm
from tests.support.cli import read_jsonl
from tests.support.driver import LAYOUTS, Driver, event
from tests.support.live import Broker, message
from tests.support.needs import shared
from tests.support.outputs import ABC, chain
from tests.support.random_nets import for_seeds
from tests.support.replay import latest
from tests.transforms.align.test_state import by_case, empty_the_cache, fail_a_bundle, run


def tied_events(case, ties):
    names = [(second, activity) for second, tie in enumerate(ties) for activity in tie]
    return [event(case, a, second, offset=n) for n, (second, a) in enumerate(names)]


def current(out):
    """Each case's last records, less what depends on the order of arrival."""
    cases = {record["case_id"]: record for record in out["cases"]}
    return {
        case: [{**r, "revision": 0, "opened_at": None} for r in (*records, cases[case])]
        for case, records in latest(out["alignments"]).items()
    }


@pytest.mark.parametrize("mishap", [empty_the_cache, fail_a_bundle])
@for_seeds(80)
def test_a_stream_in_any_order_of_arrival_ends_with_the_records_of_whole_cases(mishap, seed):
    net, costs, cases = problem(seed)
    whole = [tied_events(str(n), ties) for n, ties in enumerate(cases)]
    events = [each for case in whole for each in case]
    if seed % 2:
        random.Random(seed).shuffle(events)
    options = {"ties": "any", "moves": "full" if seed % 11 == 0 else "changed"}
    options |= {"max_states": 15} if seed % 5 == 0 else {}
    options |= {"wait": timedelta(seconds=2)} if seed % 7 == 0 else {}
    options |= {"end_activities": ["a"]} if seed % 4 == 0 else {}
    with patch("alignstream.alignment.ties.MAX_SUBSETS", 5 if seed % 3 == 0 else 4096):
        at_once = run(Driver(net, costs, **options), whole, lambda *_: None)
        calm = run(Driver(net, costs, **options), events)
        shaken = run(Driver(net, costs, shards=LAYOUTS[seed % 2], **options), events, mishap)
    assert by_case(shaken) == by_case(calm)
    assert current(calm) == current(at_once)


def test_a_further_event_revises_its_tie_and_nothing_before_it():
    def emitted(ties, **options):
        driver = Driver(chain(*"abcd"), ties="any", **options)
        records = run(driver, tied_events("1", ties))["alignments"]
        return [(r["position"], r["revision"], r["activity"], r["cost"]) for r in records]

    assert emitted(["a", "cb"]) == [(1, 0, "a", 0), (2, 0, "c", 1), (2, 1, "b", 0), (3, 0, "c", 0)]
    assert [r[1] for r in emitted(["a", "cb"], wait=timedelta(seconds=1))] == [0, 0, 0]
    assert [r[1] for r in emitted(["aaa"])] == [0, 0, 0]


def test_a_stored_case_is_realigned_when_the_option_changes():
    driver, (*first, last) = Driver(ABC), tied_events("1", ["ba", "c"])
    driver.send(first)
    driver.upgrade(ABC, ties="any")
    records = latest(run(driver, [last])["alignments"])["1"]
    assert [(r["activity"], r["listed_position"], r["cost"]) for r in records] == [
        ("a", 2, 0),
        ("b", 1, 0),
        ("c", 3, 0),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "figures"), [("fines", (3866, 3594)), ("sepsis", (3203, 830))])
def test_the_public_logs_cost_the_same_in_any_order_of_rows(name, figures):
    events = [each[:3] for each in read_log(shared(name, "log.xes.gz"))]
    rows, model = (
        pd.DataFrame(events, columns=["case", "activity", "time"]),
        shared(name, "model.pnml"),
    )
    orders = [rows, rows[::-1], rows.sample(frac=1, random_state=1)]
    first, *others = (align(model, each, ties="any") for each in orders)
    assert (first.cases.cost.sum(), (first.cases.cost > 0).sum()) == figures
    assert first.cases.exact.all()
    for other in others:
        assert other.alignments.cost.equals(first.alignments.cost)
        assert other.moves.equals(first.moves)
    listed = align(model, orders[2]).cases
    assert (listed.cost > 0).sum() - listed.fits_if_reordered.sum() == figures[1]


@pytest.mark.slow
def test_a_shuffled_local_stream_equals_the_batch_across_kills(tmp_path):
    events, out = jobs.shuffled_sepsis(), tmp_path / "out"
    size = len(events) // 3 + 1
    with closing(Broker()) as broker:
        broker.create("t")
        command = ["run", jobs.model(), "--kafka-topic", "t", "--kafka-servers", broker.servers]
        command += ["--ties", "any", "--out", out, "--roll-every", "100ms", "--quiet"]
        for start in range(0, len(events), size):
            broker.send("t", [message(*each[:3]) for each in events[start : start + size]])
            with warm.Job(*command) as job:
                job.until(lambda n=start: jobs.positions(read_jsonl(out, "alignments")) > n)
                job.stop(signal.SIGKILL, check=False)
        done = warm.alignstream(*command, "--stop-when-idle", "1s")
    assert "Continuing from the checkpoint" in done.stderr and done.returncode == 0, done.stderr
    jobs.check_equals_batch(out, events)
