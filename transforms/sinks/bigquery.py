"""Writes the tables with streaming inserts, at least once, in batch and stream alike.

Beam's `WriteToBigQuery` is not used, because it treats an outage as a fault of the rows, and its
back-off grows with every request of a bundle, successful or not.
"""

import json
import logging
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import Any, TypeAlias, cast

import apache_beam as beam
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import PCollection
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints.decorators import no_annotations
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ...alignment.errors import InputError
from ...schemas.event import reject
from ...schemas.records import ALL_TABLES, Record, Table
from ...services.bigquery.inserts import MAX_REQUEST_BYTES, MAX_REQUEST_ROWS, Inserter, Row, to_row
from ...services.bigquery.tables import Dataset
from ...services.outage import PATIENCE
from ..coders import AnyTables

NEW_COLUMNS_PATIENCE = 1800.0
"""Seconds. Streaming inserts see a change of a table's schema only after some minutes."""

_log = logging.getLogger(__name__)

_Refusal: TypeAlias = tuple[bool, Record, str]
"""Whether the record came in a list, the refused row, and the reason."""


class WriteToBigQuery(beam.PTransform[AnyTables, PCollection[Any]]):
    """Takes `{table: PCollection}` of records, or of lists of them. Returns the rows that BigQuery
    refused as rejected records, in lists if they came in lists.

    Those are written to its `rejected` table too. Missing tables and optional columns are made
    when this is applied. Without `append`, tables that already hold rows are refused. An outage is
    waited out for `patience` seconds, and then fails the bundle.
    """

    def __init__(
        self,
        dataset: str,
        *,
        endpoint: str | None = None,
        append: bool = True,
        patience: float = PATIENCE,
    ) -> None:
        super().__init__()
        self._dataset = Dataset.parse(dataset, endpoint)
        self._append = append
        self._patience = patience
        if not (find_spec("google.cloud") and find_spec("google.cloud.bigquery")):
            raise InputError(
                "--bigquery needs Google's client. Install alignstream with its gcp extra: "
                "pip install '.[gcp]' in the checkout."
            )

    @no_annotations
    def expand(self, tables: AnyTables) -> PCollection[Any]:
        if self._dataset.prepare(append=self._append, with_violations="violations" in tables):
            self._patience = max(self._patience, NEW_COLUMNS_PATIENCE)
        refused = [
            self._write(tables[table], table, table)
            | f"Explain/{table}" >> beam.Map(_to_rejected, f"{self._dataset}.{table}")
            for table in ALL_TABLES
            if table in tables
        ] | "Refused" >> beam.Flatten()
        # A row that the rejected table also refuses still reaches the other sinks.
        self._write(refused, "rejected", "refused")
        return refused

    def _write(
        self, records: PCollection[Record | list[Record]], table: Table, label: str
    ) -> PCollection[_Refusal]:
        return (
            records
            | f"Rows/{label}" >> beam.Map(_to_rows, table)
            | f"Insert/{label}" >> beam.ParDo(_Insert(self._dataset, table, self._patience))
        )


# Beam would choose other coders if these functions, or `process`, had exact annotations.
def _to_rows(element: Any, table: Table) -> Any:
    listed = not isinstance(element, dict)
    records = cast(Iterable[Record], element if listed else [element])
    return listed, [to_row(table, record) for record in records]


def _to_rejected(refusal: Any, destination: str) -> Any:
    listed, row, reason = refusal
    # The moves go last, so that a row that is cut short keeps its key and its cost.
    raw = json.dumps(dict(sorted(row.items(), key=lambda item: item[0] == "moves")))
    Metrics.counter("alignstream", "rejected").inc()
    rejected = reject(destination, None, raw, f"BigQuery refused the row: {reason[:1000]}")
    return [rejected] if listed else rejected


class _Insert(beam.DoFn):
    """Gathers rows into requests. A bundle ends when BigQuery has answered for all of them."""

    def __init__(self, dataset: Dataset, table: Table, patience: float) -> None:
        self._dataset = dataset
        self._table: Table = table
        self._patience = patience
        self._inserter: Inserter | None = None
        self._warned = False

    def start_bundle(self) -> None:
        self._rows: list[Row] = []
        self._bytes = 0

    def process(
        self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam
    ) -> Iterator[Any]:
        self._listed, rows = element
        self._timestamp = timestamp
        for row in rows:
            if row.size > MAX_REQUEST_BYTES:
                reason = f"it has {row.size:,} bytes, and the limit is {MAX_REQUEST_BYTES:,}"
                yield self._refusal(row, reason)
                continue
            if len(self._rows) >= MAX_REQUEST_ROWS or self._bytes + row.size > MAX_REQUEST_BYTES:
                yield from self._flush()
            self._rows.append(row)
            self._bytes += row.size

    def finish_bundle(self) -> Iterator[WindowedValue]:
        for refusal in self._flush() if self._rows else ():
            yield GlobalWindows.windowed_value(refusal, self._timestamp)

    def teardown(self) -> None:
        inserter, self._inserter = self._inserter, None
        if inserter is not None:
            inserter.close()

    def _flush(self) -> list[_Refusal]:
        if self._inserter is None:
            self._inserter = Inserter(self._dataset, self._table, self._patience)
        rows, self._rows, self._bytes = self._rows, [], 0
        return [self._refusal(row, reason) for row, reason in self._inserter.insert(rows)]

    def _refusal(self, row: Row, reason: str) -> _Refusal:
        if not self._warned:
            self._warned = True
            _log.warning(
                f"BigQuery refused a row for {self._dataset}.{self._table} ({reason[:200]}). "
                "Each refused row becomes a rejected record."
            )
        return self._listed, row.values, reason
