"""The tables in BigQuery: their names, their schemas, and making them before a job starts."""

import logging
import re
from dataclasses import dataclass
from typing import Any, cast
from urllib.parse import urlsplit

from ...alignment.errors import InputError
from ...schemas.records import ALL_TABLES, TABLES, Table, avro_schema, optional_fields

_NAME = re.compile(r"((?:[a-z][a-z0-9.-]*:)?[a-z][a-z0-9-]*[a-z0-9]):(\w{1,1024})", re.ASCII)

_TYPES = {
    "string": "STRING",
    "long": "INTEGER",
    "double": "FLOAT",
    "boolean": "BOOLEAN",
    "timestamp-micros": "TIMESTAMP",
    "record": "RECORD",
}
_SYNONYMS = {"INT64": "INTEGER", "FLOAT64": "FLOAT", "BOOL": "BOOLEAN", "STRUCT": "RECORD"}

_CLUSTERING: dict[Table, list[str]] = {
    "alignments": ["case_id", "position"],
    "cases": ["case_id"],
    "rejected": ["source"],
    "violations": ["case_id", "rule"],
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dataset:
    project: str
    name: str
    endpoint: str | None

    @classmethod
    def parse(cls, text: str, endpoint: str | None) -> "Dataset":
        found = _NAME.fullmatch(text)
        if found is None:
            raise InputError(
                f"--bigquery {text!r} is not PROJECT:DATASET, such as my-project:conformance. A "
                "project has lower-case letters, digits and hyphens, a dataset has letters, digits "
                "and underscores, and the tables' names are fixed."
            )
        if endpoint is not None and not _is_url(endpoint):
            raise InputError(
                f"--bigquery-endpoint {endpoint!r} is not a URL such as http://localhost:9050."
            )
        return cls(found[1], found[2], endpoint and endpoint.rstrip("/"))

    def __str__(self) -> str:
        return f"{self.project}:{self.name}"

    def client(self) -> Any:
        """With an endpoint, no credentials are looked for, and none are sent."""
        from google.auth.credentials import AnonymousCredentials
        from google.auth.exceptions import DefaultCredentialsError
        from google.cloud.bigquery import Client

        if self.endpoint:
            options = {"api_endpoint": self.endpoint}
            return Client(self.project, AnonymousCredentials(), client_options=options)
        try:
            return Client(self.project)
        except DefaultCredentialsError as error:
            raise InputError(
                "--bigquery found no Google credentials. Run `gcloud auth application-default "
                "login`, or set GOOGLE_APPLICATION_CREDENTIALS, here and on the workers."
            ) from error

    def prepare(self, *, append: bool, with_violations: bool = False) -> bool:
        """Make the tables that are missing, and check that the others can take our rows.

        Returns whether columns were added, as the tables of an earlier release need.
        """
        from google.api_core.exceptions import GoogleAPIError, NotFound
        from google.auth.exceptions import GoogleAuthError
        from google.cloud.bigquery import DEFAULT_RETRY
        from google.cloud.bigquery import Table as Resource

        patience = {"retry": DEFAULT_RETRY.with_timeout(10), "timeout": 60}
        try:
            with self.client() as client:
                client.get_dataset(f"{self.project}.{self.name}", **patience)
                changes: list[tuple[Any, list[dict[str, Any]]]] = []
                for table in ALL_TABLES if with_violations else TABLES:
                    wanted = Resource.from_api_repr(self._definition(table))  # pyright: ignore[reportUnknownMemberType]
                    found = client.create_table(wanted, exists_ok=True, **patience)
                    if new := self._columns_to_add(table, found, append):
                        changes.append((found, new))
                for found, new in changes:
                    found.schema = [*found.schema, *new]
                    client.update_table(found, ["schema"], **patience)
                    names = ", ".join(column["name"] for column in new)
                    _log.info(f"Added to the BigQuery table {self}.{found.table_id}: {names}.")
                return bool(changes)
        except NotFound as error:
            raise InputError(
                f"BigQuery has no dataset {self}. Make it in the region where the data may be "
                f"kept: bq mk --location=REGION --dataset {self}"
            ) from error
        except (GoogleAPIError, GoogleAuthError, OSError) as error:
            where = f" at {self.endpoint}" if self.endpoint else ""
            raise InputError(f"cannot use the BigQuery dataset {self}{where}: {error}") from error

    def _definition(self, table: Table) -> dict[str, Any]:
        schema = avro_schema(table)
        return {
            "tableReference": {"projectId": self.project, "datasetId": self.name, "tableId": table},
            "description": schema["doc"],
            "schema": {"fields": columns(schema)},
            # By arrival, since BigQuery refuses a streamed row whose partitioning column lies more
            # than ten years back or one ahead, and logs have such times.
            "timePartitioning": {"type": "DAY"},
            "clustering": {"fields": _CLUSTERING[table]},
        }

    def _columns_to_add(self, table: Table, found: Any, append: bool) -> list[dict[str, Any]]:
        present = [field.to_api_repr() for field in found.schema]
        wanted = columns(avro_schema(table))
        absent = set(optional_fields(table)) - {column["name"].lower() for column in present}
        new = [column for column in wanted if column["name"] in absent]
        if missing := sorted(_shape(wanted) - _shape(present + new)):
            raise InputError(
                f"the BigQuery table {self}.{table} exists, but lacks {', '.join(missing)}. "
                "Choose another dataset."
            )
        ours = {column["name"] for column in wanted}
        for column in present:
            required = column.get("mode") == "REQUIRED" and not column.get("defaultValueExpression")
            if required and column["name"] not in ours:
                raise InputError(
                    f"the BigQuery table {self}.{table} requires the column {column['name']}, "
                    "which the records do not have. Make it nullable, or choose another dataset."
                )
        if not append and (found.num_rows or found.streaming_buffer):
            # Not "drop the tables": rows streamed just after a table is made again can be lost.
            raise InputError(
                f"the BigQuery table {self}.{table} holds an earlier run's rows, whose keys would "
                "clash with this run's. Choose another dataset, or give --append to add to them."
            )
        return new


def columns(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The BigQuery schema of an Avro record."""
    result: list[dict[str, Any]] = []
    for field in record["fields"]:
        kind: Any = field["type"]
        mode = "REQUIRED"
        if isinstance(field["type"], list):
            (kind,), mode = [option for option in kind if option != "null"], "NULLABLE"
        if not isinstance(kind, str) and kind["type"] == "array":
            kind, mode = kind["items"], "REPEATED"
        if not isinstance(kind, str) and kind["type"] == "map":
            kind, mode = _entry(kind["values"]), "REPEATED"
        name = kind if isinstance(kind, str) else kind.get("logicalType", kind["type"])
        column = {"name": field["name"], "type": _TYPES[name], "mode": mode}
        column["description"] = field["doc"]
        if name == "record":
            column["fields"] = columns(cast(Any, kind))
        result.append(column)
    return result


def _entry(values: object) -> Any:
    """BigQuery has no maps. This is the record that it makes of an Avro map's entries itself."""
    key = {"name": "key", "type": "string", "doc": "The name."}
    value = {"name": "value", "type": values, "doc": "Its value."}
    return {"type": "record", "fields": [key, value]}


def _shape(fields: list[dict[str, Any]], prefix: str = "") -> set[str]:
    shape: set[str] = set()
    for field in fields:
        repeated = "REPEATED " if field.get("mode") == "REPEATED" else ""
        name = prefix + field["name"]
        shape.add(f"{name} ({repeated}{_SYNONYMS.get(field['type'], field['type'])})")
        shape |= _shape(field.get("fields", []), f"{name}.")
    return shape


def _is_url(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
