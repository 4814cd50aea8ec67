"""AlignCases on real runners: any stream gives what the batch gives."""

import random
from datetime import datetime, timedelta

import apache_beam as beam
import pytest
from apache_beam.metrics.metric import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream

from alignstream.alignment import InputError
from alignstream.schemas import Event
from alignstream.transforms import AlignCases
from tests.support.collect import Collected
from tests.support.driver import LAYOUTS, START, event
from tests.support.plain import Plain
from tests.support.random_nets import LABELS, for_seeds, net_of, random_problem
from tests.support.replay import latest, replay

NET = net_of(("a", "i", "p"), ("b", "p", "o"))
HISTORY = ("revision", "opened_at", "closed_by", "offset")
TABLES = ("alignments", "cases", "rejected")


def run(source, align, *, streaming=False, runner=None):
    runner = runner or ("BundleBasedDirectRunner" if streaming else "FnApiRunner")
    pipeline = beam.Pipeline(runner, PipelineOptions([], streaming=streaming))
    aligned = pipeline | source | align
    out = {table: Collected(getattr(aligned, table), table) for table in TABLES}
    result = pipeline.run()
    result.wait_until_finish()
    return {table: found.take() for table, found in out.items()} | {"result": result}


def any_stream(rng, events):
    """Shuffled and repeated, cut into any bundles, under any watermark."""
    arrivals = events + rng.choices(events, k=len(events) // 2)
    rng.shuffle(arrivals)
    stream, watermark = test_stream.TestStream(), 0
    while arrivals:
        size = rng.randint(1, 4)
        bundle, arrivals = arrivals[:size], arrivals[size:]
        elements = [bundle] if rng.random() < 0.3 else bundle
        stream.add_elements(
            [beam.window.TimestampedValue(e, watermark + rng.uniform(-9, 9)) for e in elements]
        )
        if rng.random() < 0.5:
            watermark += rng.randint(1, 12)
            stream.advance_watermark_to(watermark)
    return stream.advance_watermark_to_infinity()


def final(out):
    """What holds once revisions are resolved, less the fields that tell how it came about."""

    def core(record):
        return {k: v for k, v in record.items() if k not in HISTORY}

    cases = sorted(out["cases"], key=lambda record: record["revision"])
    return (
        {case: [*map(core, records)] for case, records in latest(out["alignments"]).items()},
        {record["case_id"]: core(record) for record in cases},
    )


@pytest.mark.slow
@pytest.mark.parametrize("shards", LAYOUTS)
@for_seeds(25)
def test_any_stream_equals_the_batch(shards, seed):
    net, costs, traces = random_problem(seed)
    rng = random.Random(seed)
    events = [
        event(str(case), activity, n // 2, offset=n, event_id=f"e{n}" if case % 2 else None)
        for case, trace in enumerate(traces)
        for n, activity in enumerate(trace)
    ]
    events += [e._replace(offset=e.offset + 50) for e in events if e.event_id and e.offset % 3]
    options = {
        "shards": shards,
        "moves": rng.choice(["changed", "full"]),
        "wait": timedelta(seconds=rng.choice([0, 0, 3, 20])),
        "timeout": rng.choice([None, timedelta(seconds=5)]),
        "end_activities": rng.sample(LABELS, rng.randint(0, 2)),
    }
    batch = run(beam.Create(events), AlignCases(net, costs, **options))
    stream = run(any_stream(rng, events), AlignCases(net, costs, **options), streaming=True)

    assert final(stream) == final(batch)
    assert {record["revision"] for record in batch["alignments"] + batch["cases"]} == {0}
    keys = [(r["case_id"], r["position"], r["revision"]) for r in stream["alignments"]]
    assert len(keys) == len(set(keys))
    plain, (alignments, cases) = Plain(net, costs), final(stream)
    for case, trace in enumerate(traces):
        assert [record["cost"] for record in alignments[str(case)]] == plain.prefix_costs(trace)
        assert cases[str(case)]["cost"] == plain.complete_cost(trace)
        moves = []
        for n, record in enumerate(alignments[str(case)], 1):
            moves[record["kept"] :] = record["moves"]
            replay(net, moves, trace[:n], costs)


def test_a_case_outlives_the_windows_of_its_input():
    stamped = beam.Map(lambda e: beam.window.TimestampedValue(e, e.offset))
    source = beam.Create([event("A", "a", 1), event("A", "b", 100)]) | stamped
    out = run(source | beam.WindowInto(beam.window.FixedWindows(10)), AlignCases(NET))
    assert [(record["events"], record["cost"]) for record in out["cases"]] == [(2, 0)]


def test_the_runner_that_fires_timers_early_takes_a_finite_stream_whole_and_no_other():
    source, on = beam.Create([event("A", "b", 2), event("A", "a", 1)]), {"runner": "FnApiRunner"}
    out = run(source, AlignCases(NET), streaming=True, **on)
    assert [(record["events"], record["cost"]) for record in out["cases"]] == [(2, 0)]
    endless = test_stream.TestStream().add_elements([event("A", "a", 1)])
    with pytest.raises(InputError, match="FnApiRunner cannot run a stream"):
        run(endless, AlignCases(NET), streaming=True, **on)


def test_the_tables_of_a_stream_are_unbounded():
    pipeline = beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([]))
    aligned = pipeline | test_stream.TestStream() | AlignCases(NET)
    assert [table.is_bounded for table in aligned] == [False] * 3


def test_metrics():
    events = [event("A", "a", 1), event("A", "a", 1), event("A", "x", 2), event("B", "b", 1)]
    result = run(beam.Create([*events, Event("", "a")]), AlignCases(NET))["result"]
    counters = result.metrics().query(MetricsFilter().with_namespace("alignstream"))["counters"]
    counts = {counter.key.metric.name: counter.result for counter in counters}
    assert counts.pop("states_visited") >= 3
    assert counts == {
        "failing_cases": 2,
        "events": 3,
        "repeats": 1,
        "deviations": 2,
        "rejected": 1,
        "opened": 2,
        "closed": 2,
        "deviating_cases": 2,
    }


def test_events_that_cannot_be_stored_are_rejected_with_their_reason():
    bad = {
        "time zone": Event("A", "a", datetime(2026, 1, 1)),
        "must be text": Event(7, "a", START),
        "empty": Event("A", " "),
        "surrogates": Event("A", "\ud800"),
        "whole numbers": Event("A", "a", offset=2**70),
    }
    source = beam.Create([None]) | beam.Map(lambda _: [*bad.values(), Event("A", "a")])
    out = run(source, AlignCases(NET))
    assert len(out["alignments"]) == 1
    assert all(words in r["reason"] for words, r in zip(bad, out["rejected"], strict=True))


@pytest.mark.parametrize(
    "options",
    [{"moves": "all"}, {"wait": 5}, {"timeout": timedelta(0)}, {"heuristic": "x"}, {"shards": 0}],
)
def test_arguments_are_checked_at_once(options):
    with pytest.raises(InputError, match=next(iter(options))):
        AlignCases(NET, **options)


def test_the_records_of_a_batch_share_no_moves():
    found = run(beam.Create([event(case, "a", 0) for case in "AB"]), AlignCases(NET))
    for table in ("alignments", "cases"):
        first, second = (record["moves"] for record in found[table])
        assert first == second and first is not second and first[0] is not second[0]
