# pyright: reportUnknownMemberType=false, reportMissingTypeStubs=false
# pyright: reportIncompatibleMethodOverride=false
"""A sink that hands records to a function, such as one that prints alerts."""

from collections.abc import Callable
from typing import Any, TypeAlias

import apache_beam as beam

from ...schemas.records import Record, Table

OnRecords: TypeAlias = Callable[[Table, list[Record]], None]


class CallBack(beam.PTransform[Any, Any]):
    def __init__(self, on_records: OnRecords) -> None:
        super().__init__()
        self._on_records = on_records

    def expand(self, tables: Any) -> Any:
        return {
            table: records | f"Print {table}" >> beam.ParDo(_Call(self._on_records, table))
            for table, records in tables.items()
        }


class _Call(beam.DoFn):
    def __init__(self, on_records: OnRecords, table: Table) -> None:
        self._on_records = on_records
        self._table: Table = table

    def process(self, records: Any) -> None:
        self._on_records(self._table, records)
