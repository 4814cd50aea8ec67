"""How the settings say that Kafka messages are to be decoded."""

import json
import os
from collections.abc import Callable
from functools import partial

from ..alignment.errors import InputError
from ..formats.logs.payloads import Payloads
from ..transforms import storage
from .settings import JobSettings


def payloads_of(settings: JobSettings) -> Callable[[], Payloads]:
    """A function that travels to the workers, and makes their decoder there."""
    schema = None
    if settings.avro_schema:
        try:
            with storage.open_file(os.fspath(settings.avro_schema)) as stream:
                schema = json.load(stream)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{settings.avro_schema} cannot be read as an Avro schema ({error}). "
                "Give --avro-schema an .avsc file."
            ) from None
    Payloads(schema)  # Refuses a bad schema here, and not on a worker.
    return partial(Payloads, schema)
