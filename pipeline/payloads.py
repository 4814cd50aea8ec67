"""How the settings say that Kafka messages are to be decoded."""

import json
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from ..alignment.errors import InputError
from ..formats.logs.messages.payloads import Payloads
from ..services import storage
from ..services.kafka.settings import for_registry, read_properties, redact
from ..services.registry import Registry
from .settings import FilePath, JobSettings


def payloads_of(settings: JobSettings) -> Callable[[], Payloads]:
    """A function that travels to the workers, and makes their decoder there."""
    schema, schema_id = _read_schema(settings.avro_schema) if settings.avro_schema else (None, None)
    Payloads(schema)  # Refuses a bad schema here, and not on a worker.
    config = storage.absolute(os.fspath(settings.kafka_config)) if settings.kafka_config else None
    if settings.schema_registry:
        _registry(settings.schema_registry, config).check()
    return partial(_payloads, schema, schema_id, settings.schema_registry, config)


def _payloads(schema: Any, schema_id: int | None, url: str | None, config: str | None) -> Payloads:
    return Payloads(schema, _registry(url, config) if url else None, schema_id)


def _registry(url: str, config: str | None) -> Registry:
    """Each worker reads the file itself, so that no credentials travel with the job."""
    properties = read_properties(config)
    return Registry(url, for_registry(properties), partial(redact, properties=properties))


def _read_schema(path: FilePath) -> tuple[Any, int | None]:
    """An .avsc file, or a registry's answer for one version, which also has the schema's id."""
    try:
        with storage.open_file(os.fspath(path)) as stream:
            document = json.load(stream)
        match document:
            case {"schema": str(text), "id": int(schema_id)} if "type" not in document:
                return json.loads(text), schema_id
            case _:
                return document, None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as an Avro schema ({error}). Give --avro-schema an .avsc file."
        ) from None
