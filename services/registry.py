"""Schemas by their ids, from a registry that speaks Confluent's API."""

import json
import logging
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

from ..alignment.errors import InputError
from ..formats.logs.messages.payloads import (
    PLAUSIBLE_IDS,
    Reader,
    SchemaNotFound,
    SchemaUnavailable,
    avro_reader,
)
from ..formats.logs.readers.objects import parse_object

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema

TIMEOUT = 3.0
"""Seconds for one request. The source does nothing else meanwhile."""

PAUSE = 1.0
"""Seconds for which a failure is repeated without asking the registry again."""

DOUBT = 10.0
"""Seconds for which "no such schema" is retried: a registry's node can briefly lack a schema."""

_MOST_FAILURES = 1000
_NO_SUCH_SCHEMA = (40401, 40402, 40403)
"""The registry's codes for an unknown subject, version and id. Any other 404 may be a proxy's."""

_log = logging.getLogger(__name__)


class _Unknown(Exception):
    """The registry has answered, and lacks what was asked for."""


class _Failure(NamedTuple):
    error: Exception
    at: float
    since: float
    """When the registry first said that it lacks the schema."""
    believed: bool


class Registry:
    """`url` may list several, with commas. `settings` are those of Confluent's Python client, and
    `redact` takes their secrets out of a message."""

    def __init__(self, url: str, settings: Mapping[str, str], redact: Callable[[str], str]) -> None:
        _check_urls(url)
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise InputError(
                "--schema-registry needs Confluent's client. Install alignstream with its registry "
                "extra: pip install '.[registry]' in the checkout."
            ) from None
        self._url, self._redact = url, redact
        try:
            ours = {
                "url": url,
                "max.retries": 0,
                "timeout": float(settings.get("timeout", TIMEOUT)),
            }
            self._client = SchemaRegistryClient({**settings, **ours})
        except (ValueError, TypeError, OSError) as error:
            raise InputError(
                f"--kafka-config: the schema registry's settings cannot be used "
                f"({redact(str(error))}). Use those of Confluent's Python client, such as "
                "schema.registry.basic.auth.user.info and schema.registry.ssl.ca.location."
            ) from None
        # Each context of a registry counts its ids by itself, so an id needs its topic.
        self._readers: dict[tuple[int, str], Reader | str] = {}
        self._failures: dict[tuple[int, str], _Failure] = {}

    def check(self) -> None:
        """Raise InputError for a permanent fault. For an outage, only warn."""
        try:
            # No schema has this id, but asking needs no right that the job does not need.
            self._client.get_schema(0)
        except Exception as error:
            status, reason = getattr(error, "http_status_code", 0), self._reason(error)
            if status == 403 or getattr(error, "error_code", None) in _NO_SUCH_SCHEMA:
                return
            if status == 401 or "CERTIFICATE_VERIFY_FAILED" in reason:
                raise InputError(
                    f"cannot log in to the schema registry at {self._url} ({reason}). Set "
                    "schema.registry.basic.auth.user.info=USER:PASSWORD, or "
                    "schema.registry.ssl.ca.location, in --kafka-config."
                ) from None
            _log.warning(
                f"no schema registry answers at {self._url} ({reason}). The job waits for it. "
                "Check --schema-registry."
            )

    def reader(self, schema_id: int, topic: str) -> Reader | str:
        key = schema_id, topic
        if key in self._readers:
            return self._readers[key]
        if schema_id >= 2**31:  # A registry answers as if the address were wrong.
            return f"its header names the schema id {schema_id}, which is too large to be one"
        failure, now = self._failures.get(key), time.monotonic()
        if failure is None or now >= failure.at + PAUSE:
            since = failure.since if failure and isinstance(failure.error, _Unknown) else now
            believed = schema_id >= PLAUSIBLE_IDS or now >= since + DOUBT
            try:
                self._readers[key] = self._fetch(schema_id, topic, believed)
                return self._readers[key]
            except (_Unknown, SchemaUnavailable) as error:
                if len(self._failures) > _MOST_FAILURES:
                    self._failures.clear()
                failure = self._failures[key] = _Failure(error, time.monotonic(), since, believed)
        about = f"schema id {schema_id} from {self._url}: {failure.error}"
        if not isinstance(failure.error, _Unknown):
            raise SchemaUnavailable(about)
        if not failure.believed:
            raise SchemaNotFound(about)
        return f"the schema registry cannot give its schema, id {schema_id}: {failure.error}"

    def _schema(
        self, schema_id: int, topic: str, believed: bool, form: str | None = None
    ) -> "Schema":
        """Only with a subject does a registry look beyond its default context."""
        self._client.clear_caches()  # The caches ignore `form`.
        try:
            return self._client.get_schema(schema_id, f"{topic}-value", form)
        except Exception as error:
            # The subject may be named after the record instead. But after a 404 that will pass,
            # the default context could give another schema under the same id.
            status = getattr(error, "http_status_code", 0)
            if status != 403 and not (status == 404 and believed):
                raise
        return self._client.get_schema(schema_id, fmt=form)

    def _fetch(self, schema_id: int, topic: str, believed: bool) -> Reader | str:
        with self._asking():
            schema = self._schema(schema_id, topic, believed)
            kind = schema.schema_type or "AVRO"
            form = "serialized" if kind == "PROTOBUF" else None
            if form:
                # Older registries refuse this form for other kinds.
                schema = self._schema(schema_id, topic, believed, form)
            references = {} if kind == "JSON" else self._references(schema, form, {}, set())
        try:
            reader = _reader_of(kind, schema.schema_str or "", references)
        except Exception as error:  # Each library has errors of its own.
            reason = f"its {kind} schema, id {schema_id}, cannot be used ({str(error)[:200]})"
            _log.warning(f"a message is rejected, as will be all with its schema: {reason}.")
            return reason
        rules = schema.rule_set
        if rules and any("ENCRYPT" in (rule.type or "") for rule in rules.domain_rules or ()):
            _log.warning(
                f"schema id {schema_id} has encrypted fields, which are not decrypted. "
                "The case, the activity and the time must not be among them."
            )
        return reader

    def _references(
        self, schema: Any, form: str | None, found: dict[str, str], seen: set[str]
    ) -> dict[str, str]:
        """The texts of all the schemas that it needs, by name, each after those that it needs."""
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                # A version that was deleted later is still what the message was written with.
                inner = self._client.get_version(reference.subject, reference.version, True, form)
                self._references(inner.schema, form, found, seen)
                found[reference.name] = inner.schema.schema_str or ""
        return found

    @contextmanager
    def _asking(self) -> Generator[None]:
        try:
            yield
        except Exception as error:  # From the client, httpx, OAuth, or an answer that is not JSON.
            unknown = getattr(error, "error_code", None) in _NO_SUCH_SCHEMA
            raise (_Unknown if unknown else SchemaUnavailable)(self._reason(error)) from None

    def _reason(self, error: Exception) -> str:
        return " ".join(self._redact(str(error) or type(error).__name__).split())[:300]


def _reader_of(kind: str, text: str, references: Mapping[str, str]) -> Reader:
    if kind == "AVRO":
        # One schema may be referred to under the name of each type in it.
        distinct = dict.fromkeys(references.values())
        return avro_reader(json.loads(text), map(json.loads, distinct))
    if kind == "PROTOBUF":
        from ..formats.logs.messages.protobuf import protobuf_reader

        return protobuf_reader(text, references)
    if kind == "JSON":
        return parse_object  # The value names its own fields.
    raise ValueError("only Avro, JSON Schema and Protobuf are read")


def _check_urls(urls: str) -> None:
    if "@" in urls:
        raise InputError(
            "--schema-registry must not hold a password, since it is stored with the job. Put "
            "schema.registry.basic.auth.user.info=USER:PASSWORD in --kafka-config."
        )
    for url in urls.split(","):
        try:
            parts = urlsplit(url.strip())
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(
                f"--schema-registry {url!r} is not a URL such as http://localhost:8081."
            )
