"""Streaming inserts into one table. A row is given up only if the fault is known to be its own."""

import hashlib
import json
from collections.abc import Mapping
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

from ...alignment.errors import InputError
from ...schemas.records import Record, Table, avro_schema, optional_fields, plain_type
from ..outage import DeliveryError, Outage
from .tables import Dataset

MAX_REQUEST_BYTES = 9_000_000
"""BigQuery takes 10 MB in a request."""

MAX_REQUEST_ROWS = 500
"""As Google recommends."""

_MAX_REFUSALS = 24
"""After this many refused requests and no accepted one, the table is at fault and not a row.

Halving a full request down to one row takes ten requests.
"""

_LIMITS = {"quotaExceeded", "rateLimitExceeded"}
_ROW_FAULTS = {"invalid", "invalidQuery", "notImplemented"}


class Row(NamedTuple):
    values: Record
    insert_id: str
    """A hash of the values, so that BigQuery can drop a repeat."""
    size: int
    """The bytes that it adds to a request."""


Refusal = tuple[Row, str]


def to_row(table: Table, record: Record) -> Row:
    values = {k: v.isoformat() if isinstance(v, datetime) else v for k, v in record.items()}
    for name in optional_fields(table):
        # A null that is left out does not have to wait for its new column.
        if values.get(name) is None:
            values.pop(name, None)
    for name in _maps(table):
        if name in values:
            entries: Mapping[str, str] = record[name]
            values[name] = [{"key": key, "value": value} for key, value in entries.items()]
    text = json.dumps(values).encode()
    return Row(values, hashlib.blake2b(text, digest_size=16).hexdigest(), len(text) + 64)


@cache
def _maps(table: Table) -> list[str]:
    return [f["name"] for f in avro_schema(table)["fields"] if plain_type(f["type"])[0] == "map"]


class _NotYet(Exception):
    """BigQuery answered that some rows are to be sent again."""


class _BadRequest(Exception):
    """A request was refused as a whole, which may be because of one row or of none."""


class Inserter:
    def __init__(self, dataset: Dataset, table: Table, patience: float) -> None:
        self._client = dataset.client()
        self._id = f"{dataset.project}.{dataset.name}.{table}"
        self._name = f"{dataset}.{table}"
        self._patience = patience
        self._outage = Outage("BigQuery")

    def insert(self, rows: list[Row]) -> list[Refusal]:
        """Store the rows, and return those that BigQuery will never take."""
        refused: list[Refusal] = []
        suspects: list[Refusal] = []
        requests, failures, accepted = [rows], 0, False
        while requests:
            part = requests.pop()
            try:
                self._store(part, refused)
                accepted = True
            except _BadRequest as error:
                failures += 1
                if len(part) > 1:
                    requests += [part[len(part) // 2 :], part[: len(part) // 2]]
                else:
                    suspects.append((part[0], str(error)))
                if not accepted and (failures >= _MAX_REFUSALS or not requests):
                    raise self._unusable(str(error)) from None
        return refused + suspects

    def close(self) -> None:
        self._client.close()

    def _store(self, rows: list[Row], refused: list[Refusal]) -> None:
        from google.api_core.exceptions import GoogleAPIError
        from google.auth.exceptions import GoogleAuthError

        try:
            self._outage.wait_out(partial(self._send, rows, refused), _passing, self._patience)
        except (_NotYet, GoogleAPIError, GoogleAuthError, OSError) as error:
            if reason := _passing(error):
                raise DeliveryError(
                    f"BigQuery has taken no rows for {self._name} for {self._patience:.0f} s "
                    f"({reason}). Check its status and quotas."
                ) from None
            if getattr(error, "code", None) in (400, 413):
                raise _BadRequest(_reason(error)) from None
            raise self._unusable(_reason(error)) from None

    def _send(self, rows: list[Row], refused: list[Refusal]) -> None:
        """One request. Only the rows that are to be sent again stay in `rows`."""
        answers = self._client.insert_rows_json(
            self._id,
            [row.values for row in rows],
            [row.insert_id for row in rows],
            skip_invalid_rows=True,
            retry=None,
            timeout=120,
        )
        again: list[Refusal] = []
        for answer in answers:
            row = rows[int(answer["index"])]
            errors = answer["errors"]
            reason = "; ".join(error.get("message") or error.get("reason", "") for error in errors)
            at_fault = any(error.get("reason") in _ROW_FAULTS for error in errors)
            # The launch has checked the columns, so one that is unknown has only just been added.
            if "no such field" in reason.lower():
                at_fault, reason = False, f"a new column takes some minutes to appear: {reason}"
            (refused if at_fault else again).append((row, reason))
        rows[:] = [row for row, _ in again]
        if again:
            raise _NotYet(again[0][1] or "it gave no reason")

    def _unusable(self, reason: str) -> InputError:
        return InputError(
            f"BigQuery takes no rows for {self._name}: {reason.rstrip('.')}. Check the table, the "
            "permissions, and that billing is enabled for the project."
        )


def _passing(error: Exception) -> str | None:
    from google.auth.exceptions import TransportError

    code = getattr(error, "code", None)
    if code is None:
        passes = isinstance(error, _NotYet | OSError | TransportError)
        return _reason(error) if passes or getattr(error, "retryable", False) else None
    reasons = {detail.get("reason") for detail in getattr(error, "errors", ())}
    # A table that was just made is "not found" for a while.
    return _reason(error) if code in (404, 408, 429) or code >= 500 or reasons & _LIMITS else None


def _reason(error: Exception) -> str:
    return str(getattr(error, "message", None) or error)[:1000] or type(error).__name__
