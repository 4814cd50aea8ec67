# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false
"""The job: read, align, write. It is the same for files and streams, on every runner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from ..transforms.sources.read_logs import SplitDeliveries


@dataclass(frozen=True)
class Job:
    source: Any
    """A root transform that gives a PCollection of `Delivery`."""
    align: Any
    sinks: Mapping[str, Any]
    """By label, transforms of `{table: PCollection}`."""
    bigquery: Any = None
    """A sink that also gives the rows that it refused, for the others to keep."""

    def build(self, pipeline: beam.Pipeline) -> None:
        # A savepoint finds its state by these labels, so they must never change.
        events, unreadable = pipeline | "Read" >> self.source | "Sort out" >> SplitDeliveries()
        aligned = events | "Align" >> self.align
        rejected = (unreadable, aligned.rejected) | "Rejected" >> beam.Flatten()
        tables = {"alignments": aligned.alignments, "cases": aligned.cases, "rejected": rejected}
        if self.bigquery is not None:
            refused = tables | "BigQuery" >> self.bigquery
            tables = {**tables, "rejected": (rejected, refused) | "Refused" >> beam.Flatten()}
        for label, sink in self.sinks.items():
            _ = tables | label >> sink
