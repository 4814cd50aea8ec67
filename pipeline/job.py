# pyright: reportUnknownMemberType=false, reportUnknownVariableType=false
# pyright: reportMissingTypeStubs=false
"""The job: read, align, write. It is the same for files and streams, on every runner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from ..transforms.coders import Records


@dataclass(frozen=True)
class Job:
    source: Any
    """A root transform that gives a PCollection of `Batch`."""
    align: Any
    sinks: Mapping[str, Any]
    """By label, transforms of `{table: PCollection of Records}`."""
    bigquery: Any = None
    """A sink that also gives the rows that it refused, for the others to keep."""

    def build(self, pipeline: beam.Pipeline) -> None:
        # A savepoint finds its state by these labels, so they must never change.
        tables = (pipeline | "Read" >> self.source | "Align" >> self.align)._asdict()
        if self.bigquery is not None:
            refused = tables | "BigQuery" >> self.bigquery | "As records" >> beam.Map(_rejected)
            tables["rejected"] = (tables["rejected"], refused) | "Refused" >> beam.Flatten()
        for label, sink in self.sinks.items():
            _ = tables | label >> sink


def _rejected(rows: Any) -> Records:
    return Records("rejected", rows)
