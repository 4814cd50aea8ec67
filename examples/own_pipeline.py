"""AlignCases in a pipeline of your own: `python examples/own_pipeline.py` prints deviations."""

from datetime import datetime
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from alignstream import AlignCases, AlignmentRecord, Event, read_model

# These could as well come from Pub/Sub or a database, in any order and more than once.
MESSAGES = [
    {"id": "m2", "order": "A1", "step": "Check stock", "at": "2026-03-11T10:00:00Z"},
    {"id": "m1", "order": "A1", "step": "Receive order", "at": "2026-03-11T09:00:00Z"},
    {"id": "m3", "order": "A1", "step": "Pack goods", "at": "2026-03-11T11:00:00Z"},
    {"id": "m1", "order": "A1", "step": "Receive order", "at": "2026-03-11T09:00:00Z"},
]


def to_event(message: dict[str, str]) -> Event:
    time = datetime.fromisoformat(message["at"])
    return Event(message["order"], message["step"], time, event_id=message["id"])


def describe(record: AlignmentRecord) -> str:
    return "{case_id} deviates at event {position}, {activity}: cost {cost}".format_map(record)


if __name__ == "__main__":
    model = read_model(Path(__file__).with_name("order.pnml"))
    # Beam's default runner would first try to download Prism; this one needs nothing.
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        aligned = pipeline | beam.Create(MESSAGES) | beam.Map(to_event) | AlignCases(model)
        deviations = aligned.alignments | beam.Filter(lambda record: record["deviates"])
        _ = deviations | beam.Map(describe) | beam.Map(print)
