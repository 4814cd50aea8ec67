"""A batch in columns gives the records and counts of aligning each case by itself."""

import io
import random
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import timedelta
from functools import partial

import pytest

from alignstream.alignment.aligner import Aligner
from alignstream.alignment.any_order import fits_reordered
from alignstream.cases import variants
from alignstream.cases.batch import AlignedCases
from alignstream.cases.ending import Ending
from alignstream.cases.grouping import grouped, latest_time
from alignstream.cases.records import Output, Recorder, Terms
from alignstream.cases.rules import Rules
from alignstream.cases.ties import with_ties
from alignstream.cases.trace import Trace
from alignstream.formats.records.files import FORMATS, open_writer, read_records, write_records
from alignstream.schemas.event_columns import columns_of, concatenated
from alignstream.schemas.records import proved_cost
from alignstream.schemas.state import Header
from alignstream.schemas.trace import NO_OFFSET, NO_TIME, StoredEvent
from alignstream.transforms.coders import RecordColumnsCoder
from tests.support.random_nets import LABELS, for_seeds, random_problem

SECOND = 10**6
START = 1_767_225_600 * SECOND


def problem(seed):
    rng = random.Random(seed)
    net, costs, traces = random_problem(seed)
    events = []
    for number in range(rng.randint(1, 12)):
        case = rng.choice(["", "é", "\U0001f600", "\uffff", '="']) + str(number % 9)
        for n, activity in enumerate(rng.choice(traces) or "z"):
            time = START + (number * 40 + n // 2 * rng.choice([1, 30]) + rng.randrange(2)) * SECOND
            attributes = {key: rng.choice('x"\n') for key in rng.sample("pqr", rng.randrange(3))}
            stored = StoredEvent(
                time=rng.choice([time] * 18 + [NO_TIME, 0]),
                rank=rng.randrange(2),
                source=rng.choice(["", "b.csv", "a.csv"]),
                offset=rng.choice([len(events), NO_OFFSET, 3]),
                activity=activity,
                event_id=rng.choice([None, None, f"e{len(events)}", "same"]),
                sequence=rng.choice([0, 0, 0.5, 2**62, 2**62 + 1]) * (seed % 2),
                attributes=(attributes or None) if seed % 3 else None,
            )
            events += [(case, stored._replace()) for _ in range(rng.choice([1, 1, 1, 2]))]
    rng.shuffle(events)
    ending = Ending.of(
        rng.sample(LABELS, rng.randrange(2)),
        rng.choice([None, timedelta(seconds=20)]),
        timedelta(seconds=rng.choice([0, 50])),
        keep_open=rng.random() < 0.5,
        ends_if_finished=rng.random() < 0.7,
        any_order=seed % 5 < 2,
    )
    aligner = partial(Aligner, net, costs, None, "lazy", rng.choice([4, 10_000]))
    return events, aligner, Terms("model", "method", rng.random() < 0.3, ending, Rules())


def why_closed(ending, events, is_last, latest):
    last = events[-1]
    tie = [e for e in events if (e.time, e.sequence) == (last.time, last.sequence)]
    may_be_last = tie if ending.any_order and last.time != NO_TIME else [last]
    if any(event.activity in ending.end_activities for event in may_be_last):
        return "end_activity"
    if not is_last:
        return "timeout"
    if not ending.keep_open:
        return "end_of_input"
    if ending.timeout:
        return "timeout" if NO_TIME < last.time <= latest - ending.timeout else None
    return "end_of_input" if ending.ends_if_finished and not ending.end_activities else None


def one_by_one(events, aligner, terms):
    out, ending, by_id = Output(), terms.ending, defaultdict(list)
    recorder = Recorder(aligner(), terms, out)
    for case_id, event in events:
        by_id[case_id].append(event)
    latest = max(event.time for _, event in events)
    for case_id in sorted(by_id):
        parts = ending.split(by_id[case_id])
        out.counts["ids_used_again"] += len(parts) - 1
        for part in parts:
            trace, search = Trace(), recorder.aligner.search()
            out.note(case_id, trace.take(part))
            header = Header(last_seen=0, opened_at=trace.events[0].time)
            recorder.emit(case_id, header, search, trace.events, 0)
            is_open, last = True, out.alignments[-1]
            if why := why_closed(ending, trace.events, part is parts[-1], latest):
                closed = Output()
                Recorder(recorder.aligner, terms, closed).close(
                    case_id, header, trace.events, search, why
                )
                (whole,) = closed.cases
                has_steps_left = whole["cost"] > whole["prefix_cost"]
                if is_open := ending.keep_open and why == "end_of_input" and has_steps_left:
                    out.counts["states_visited"] += closed.counts["states_visited"]
                else:
                    out.cases += closed.cases
                    out.counts.update(closed.counts)
            if (
                is_open
                and proved_cost(last["cost"], last["cost_at_least"])
                and not ending.any_order
            ):
                space, tied = recorder.aligner.space, with_ties(trace.events)
                fits = fits_reordered(space, *tied, complete=False)
                out.counts["fit_so_far_if_reordered"] += fits
    return out


def in_columns(events, aligner, terms, size):
    halves = events[:7], events[7:]
    table = concatenated(columns_of([c for c, _ in h], [e for _, e in h]) for h in halves)
    rejected, counts, one = [], Counter(), aligner()
    known = variants.Variants(lambda tasks: [variants.search(one, task) for task in tasks], one)
    cases, tables = grouped(table, terms.ending, rejected, counts), defaultdict(list)
    for part in cases.parts(cases.lengths, size):
        aligned = AlignedCases(part, known, terms, latest_time(table))
        tables["alignments"].append(aligned.alignments())
        tables["cases"].append(aligned.cases())
        counts.update(aligned.counts())
    return tables, rejected, counts


@for_seeds(250)
def test_the_records_are_those_of_single_cases(seed):
    with pytest.MonkeyPatch.context() as patch:
        for module in ("trace", "grouping"):
            patch.setattr(f"alignstream.cases.{module}.MAX_EVENTS", 9)
        given = problem(seed)
        plain, (tables, rejected, counts) = one_by_one(*given), in_columns(*given, 5 + seed % 40)
    for name, parts in tables.items():
        found = [record for part in parts for record in part]
        assert list(map(repr, found)) == list(map(repr, getattr(plain, name)))
    assert rejected == plain.rejected
    assert counts.pop("states_visited") <= plain.counts.pop("states_visited")
    assert counts.pop("failing_cases", 0) >= plain.counts["deviating_cases"]
    assert +counts == +plain.counts


@pytest.mark.parametrize("format", FORMATS)
@for_seeds(12)
def test_columns_are_written_as_their_records_are(format, seed):
    for name, parts in in_columns(*problem(seed), 20)[0].items():
        records, whole, single = [r for part in parts for r in part], io.BytesIO(), io.BytesIO()
        writer, coder = open_writer(whole, name, format), RecordColumnsCoder()
        for part in parts:
            writer.write_columns(coder.decode(coder.encode(part)))
        writer.finish()
        write_records(single, name, format, records)
        assert format in ("avro", "parquet") or whole.getvalue() == single.getvalue()
        assert list(read_records(io.BytesIO(whole.getvalue()), name, format)) == records


def test_a_variant_is_searched_once_however_many_batches_have_it():
    _, aligner, terms = problem(0)
    terms, searched, one = replace(terms, ending=Ending.of((), None, timedelta(0))), [], aligner()
    known = variants.Variants(
        lambda ts: [searched.append(t) or variants.search(one, t) for t in ts], one
    )
    for ids in ("AABB", "CCDD"):
        events = [StoredEvent(START + n, 0, "log", n, "ab"[n % 2], None) for n in range(4)]
        cases = grouped(columns_of(list(ids), events), terms.ending, [], Counter())
        assert len(AlignedCases(cases, known, terms, START).cases()) == 2
    assert searched == [variants.Task(("a", "b"), b"", True)]
