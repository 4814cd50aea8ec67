# pyright: reportMissingTypeStubs=false, reportUnknownMemberType=false
# pyright: reportUnknownVariableType=false, reportUnknownArgumentType=false
"""Writes the three tables with Beam's streaming inserts, at least once, in batch and stream alike.

This applies the DoFn of Beam's `WriteToBigQuery` without the shuffle before it, which is there to
fix random insert ids. Ours are a hash of the row, so a replay has the same ones.
"""

import hashlib
import json
from collections.abc import Iterator
from datetime import datetime
from importlib.util import find_spec
from typing import Any

import apache_beam as beam
from apache_beam.io.gcp.bigquery import BigQueryWriteFn
from apache_beam.io.gcp.bigquery_tools import BigQueryWrapper, RetryStrategy
from apache_beam.metrics.metric import Metrics
from apache_beam.utils.retry import PermanentException

from ...alignment.errors import InputError
from ...schemas.event import reject
from ...schemas.records import TABLES
from .bigquery_tables import Dataset

MAX_ROW_BYTES = 9_000_000
"""BigQuery takes 10 MB in a request."""

_PATIENCE = 300
"""Seconds for which a failing request is tried again, before the bundle fails."""

_LIMITS = {"quotaExceeded", "rateLimitExceeded"}
_FAILED = BigQueryWriteFn.FAILED_ROWS_WITH_ERRORS


class WriteToBigQuery(beam.PTransform):  # pyright: ignore[reportMissingTypeArgument]
    """Takes `{table: PCollection}`, and returns the rows that BigQuery refused as rejected records.

    Those are written to its `rejected` table too. Missing tables are made when this is applied.
    Without `append`, tables that already hold rows are refused.
    """

    def __init__(self, dataset: str, *, endpoint: str | None = None, append: bool = True) -> None:
        super().__init__()
        self._dataset = Dataset.parse(dataset, endpoint)
        self._append = append
        if not (find_spec("google.cloud") and find_spec("google.cloud.bigquery")):
            raise InputError(
                "--bigquery needs Google's client. Install alignstream with its gcp extra: "
                "pip install '.[gcp]' in the checkout."
            )

    def expand(self, input_or_inputs: Any) -> Any:
        self._dataset.prepare(append=self._append)
        refused = [
            self._write(input_or_inputs[table], table, table)
            | f"Explain/{table}" >> beam.Map(_to_rejected)
            for table in TABLES
            if table in input_or_inputs
        ] | "Refused" >> beam.Flatten()
        # What even this table refuses still reaches the other sinks.
        self._write(refused, "rejected", "refused")
        return refused

    def _write(self, records: Any, table: str, label: str) -> Any:
        insert = beam.ParDo(_Insert(self._dataset))
        outputs = (
            records
            | f"Rows/{label}" >> beam.FlatMap(_to_rows, f"{self._dataset}.{table}")
            | f"Insert/{label}" >> insert.with_outputs(_Insert.FAILED_ROWS, _FAILED, main="main")
        )
        return outputs[_FAILED]


class _Listed(dict[str, Any]):
    """A row that came in a list."""


def _to_rows(element: Any, destination: str) -> Iterator[tuple[str, Any]]:
    single = isinstance(element, dict)
    for record in [element] if single else element:
        row = {k: v.isoformat() if isinstance(v, datetime) else v for k, v in record.items()}
        insert_id = hashlib.blake2b(json.dumps(row).encode(), digest_size=16).hexdigest()
        yield destination, (row if single else _Listed(row), insert_id)


def _to_rejected(failure: Any) -> Any:
    destination, row, errors = failure
    if not isinstance(errors, str):
        errors = "; ".join(error.get("message") or error["reason"] for error in errors)
    # The moves go last, so that a row that is cut short keeps its key and its cost.
    raw = json.dumps(dict(sorted(row.items(), key=lambda item: item[0] == "moves")))
    Metrics.counter("alignstream", "rejected").inc()
    rejected = reject(destination, None, raw, f"BigQuery refused the row: {errors[:1000]}")
    return [rejected] if isinstance(row, _Listed) else rejected


class _Insert(BigQueryWriteFn):
    def __init__(self, dataset: Dataset) -> None:
        super().__init__(
            batch_size=None,
            create_disposition="CREATE_NEVER",
            # Beam's default would try an invalid row for ever.
            retry_strategy=RetryStrategy.RETRY_ON_TRANSIENT_ERROR,
            max_insert_payload_size=MAX_ROW_BYTES,
        )
        self._dataset = dataset

    def setup(self) -> None:
        self.bigquery_wrapper = BigQueryWrapper(client=_Client(self._dataset))

    def _flush_batch(self, destination: str) -> Any:
        try:
            return super()._flush_batch(destination)
        except _Unavailable as error:
            raise InputError(f"{error}. Check its status, quotas and permissions.") from None

    def _check_row_size(self, row_and_insert_id: Any) -> tuple[int, str | None]:
        # Beam measures the objects in memory: slowly, and at several times what is sent.
        size = len(json.dumps(row_and_insert_id)) + 30
        too_large = f"it has {size:,} bytes, and the limit is {MAX_ROW_BYTES:,}"
        return size, too_large if size > MAX_ROW_BYTES else None


class _Client:
    """Tells a row that BigQuery refuses from an outage of the service.

    Beam counts any refused request against all its rows, so an exhausted quota or a withdrawn
    permission would reject good rows, with no table to record that in. Here the bundle fails
    instead, and the runner replays it.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._client = dataset.client()

    def insert_rows_json(
        self, table: str, json_rows: list[Any], row_ids: list[str], **options: Any
    ) -> list[Any]:
        from google.api_core import exceptions
        from google.api_core.retry import Retry

        retry = Retry(_may_pass, maximum=30, timeout=_PATIENCE)
        try:
            return self._client.insert_rows_json(table, json_rows, row_ids, retry=retry, **options)
        except exceptions.RetryError as error:
            raise _Unavailable(f"BigQuery takes no rows for {table}: {error.cause}") from None
        except exceptions.GoogleAPICallError as error:
            if error.code not in (400, 413):
                raise _Unavailable(f"BigQuery takes no rows for {table}: {error.message}") from None
            if len(json_rows) == 1:
                return [{"index": 0, "errors": [{"reason": "invalid", "message": error.message}]}]
        half = len(json_rows) // 2
        first = self.insert_rows_json(table, json_rows[:half], row_ids[:half], **options)
        second = self.insert_rows_json(table, json_rows[half:], row_ids[half:], **options)
        return [*first, *({**error, "index": error["index"] + half} for error in second)]


def _may_pass(error: Exception) -> bool:
    from google.auth.exceptions import TransportError

    code = getattr(error, "code", None)
    if code is None:
        return isinstance(error, OSError | TransportError)
    reasons = {detail.get("reason") for detail in getattr(error, "errors", ())}
    # A table that was just made is "not found" for a while.
    return code in (404, 408, 429) or code >= 500 or bool(reasons & _LIMITS)


class _Unavailable(PermanentException):
    """Passes through Beam's client without its own tries on top of ours."""
