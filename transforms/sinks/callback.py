"""A sink that hands records to a function, such as one that prints alerts."""

from collections.abc import Callable
from typing import TypeAlias

import apache_beam as beam
from apache_beam.typehints.decorators import no_annotations

from ...schemas.records import Record, Table
from ..coders import Records, Tables

OnRecords: TypeAlias = Callable[[Table, list[Record]], None]


class CallBack(beam.PTransform[Tables, object]):
    def __init__(self, on_records: OnRecords) -> None:
        super().__init__()
        self._on_records = on_records

    @no_annotations
    def expand(self, tables: Tables) -> object:
        return {
            table: records | f"Print {table}" >> beam.ParDo(_Call(self._on_records, table))
            for table, records in tables.items()
        }


class _Call(beam.DoFn):
    def __init__(self, on_records: OnRecords, table: Table) -> None:
        self._on_records = on_records
        self._table: Table = table

    def process(self, records: Records) -> None:
        self._on_records(self._table, records)
