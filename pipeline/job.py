"""The job: read, align, write. It is the same for files and streams, on every runner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import apache_beam as beam
from apache_beam.pvalue import PBegin, PCollection

from ..schemas.records import TABLES, Record, Table
from ..transforms.align.align_cases import Aligned
from ..transforms.coders import Records, Tables

Sink: TypeAlias = beam.PTransform[Tables, object]


@dataclass(frozen=True)
class Job:
    source: beam.PTransform[PBegin, PCollection[Any]]
    """Its elements are `EventColumns` of files, or a `Batch` of a stream."""
    align: beam.PTransform[PCollection[Any], Aligned]
    sinks: Mapping[str, Sink]
    """By label."""
    bigquery: beam.PTransform[Tables, PCollection[list[Record]]] | None = None
    """A sink that also gives the rows that it refused, for the others to keep."""
    alerts: beam.PTransform[PCollection[bytes], object] | None = None

    def build(self, pipeline: beam.Pipeline) -> None:
        # A savepoint finds its state by these labels, so they must never change.
        aligned = pipeline | "Read" >> self.source | "Align" >> self.align
        tables: dict[Table, PCollection[Records]] = dict(zip(TABLES, aligned, strict=True))
        if aligned.violations is not None:
            tables["violations"] = aligned.violations
        if self.alerts is not None:
            _ = aligned.news | "Alerts" >> self.alerts
        if self.bigquery is not None:
            refused = tables | "BigQuery" >> self.bigquery | "As records" >> beam.Map(_rejected)
            tables["rejected"] = (tables["rejected"], refused) | "Refused" >> beam.Flatten()
        for label, sink in self.sinks.items():
            _ = tables | label >> sink


def _rejected(rows: Any) -> Records:
    return Records("rejected", rows)
