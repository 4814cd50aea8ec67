"""Nothing that passes between steps is pickled."""

from datetime import timedelta
from decimal import Decimal

import apache_beam as beam
import pytest
from apache_beam.coders import coders, registry
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pipeline import PipelineVisitor

from alignstream import AlignCases, Event, LogOptions
from alignstream.formats.logs.log_set import LogSet
from alignstream.pipeline.job import Job
from alignstream.schemas.event import reject, with_details
from alignstream.transforms.align.align_cases import AlignBatches
from alignstream.transforms.coders import Batch, Records, RecordType
from alignstream.transforms.sinks.files import WriteFiles
from alignstream.transforms.sources.read_feed import ReadFeed
from alignstream.transforms.sources.read_logs import ReadLogs
from tests.support.driver import Driver, event
from tests.support.random_nets import net_of

NET = net_of(("a", "i", "o"))


def round_trip(kind, value):
    coder = registry.get_coder(kind)
    data = coder.encode(value)
    assert b"datetime" not in data, "it was pickled"
    return coder.decode(data)


def test_a_batch_comes_back_whole():
    detailed = with_details(event("A\n", "a", 1, event_id="e"), 2.5, {"team": "é"})
    batch = Batch([(-5, [detailed, Event("B", "b")])], [reject("s", None, "", "why")], {"n": 1})
    found = round_trip(Batch, batch)
    assert (found.steps, found.rejected, found.counts) == (batch.steps, batch.rejected, {"n": 1})
    assert [(e.sequence, e.attributes) for e in found.steps[0][1]] == [
        (2.5, {"team": "é"}),
        (0, None),
    ]


def test_records_come_back_whole_with_what_a_user_has_added():
    driver = Driver(NET)
    driver.send([event("A\r\x0b", "a", 1), Event("B", "x")])
    driver.advance()
    for table, records in driver.out.items():
        found = round_trip(Records, Records(table, records))
        assert (found.table, found) == (table, records)
        for record in records:
            record["mine"] = Decimal(1), {2}
            assert round_trip(RecordType(), record) == record


def coders_after(pipeline, label):
    found = {}

    class Visitor(PipelineVisitor):
        def visit_transform(self, step):
            # These two steps of a batch have an element per file, or per part of one.
            is_small = "/Files/" in step.full_label or "Read/Spread/" in step.full_label
            if step.full_label.startswith(label) and not is_small:
                for output in step.outputs.values():
                    found[step.full_label, output.tag] = registry.get_coder(output.element_type)

    pipeline.visit(Visitor())
    return found


def pickles(coder):
    parts = coder._get_component_coders()
    generic = isinstance(coder, coders.FastPrimitivesCoder | coders.PickleCoder)
    return generic or any(map(pickles, parts))


@pytest.mark.parametrize("streaming", [False, True])
def test_every_step_of_the_job_has_a_real_coder(streaming):
    source = ReadFeed(None) if streaming else ReadLogs(LogSet([], LogOptions()))
    sink = WriteFiles("out", "jsonl", timedelta(seconds=1) if streaming else None)
    pipeline = beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=streaming))
    Job(source, AlignBatches(AlignCases(NET)._models, cache_mb=1), {"Files": sink}).build(pipeline)
    found = coders_after(pipeline, ("Read/P", "Read/J", "Read/S", "Align", "Files/Pack"))
    assert len(found) >= 6
    assert [step for step, coder in found.items() if pickles(coder)] == []


def test_a_users_pipeline_gets_records_with_a_coder_and_no_warning(caplog):
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([]))
    aligned = pipeline | beam.Create([Event("A", "a")]) | AlignCases(NET)
    assert not any(pickles(registry.get_coder(table.element_type)) for table in aligned)
    assert "type hint" not in caplog.text
