"""Sending one table's records to a topic, until the brokers have each or it is known why not."""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import KafkaError, KafkaException

from ...alignment.errors import InputError
from ...formats.records.files import encode_record
from ...schemas.event import reject
from ...schemas.records import Record, Table
from ..outage import DeliveryError, Outage
from .client import KafkaClient

SILENCE = 5.0
"""Seconds without an acknowledgement that count as an outage."""

_TOO_LARGE = ("MSG_SIZE_TOO_LARGE", "RECORD_LIST_TOO_LARGE")
_TIMED_OUT = ("_MSG_TIMED_OUT", "_TIMED_OUT", "_TIMED_OUT_QUEUE", "REQUEST_TIMED_OUT")
_ALONE = {"batch.num.messages": 1, "max.in.flight": 1, "linger.ms": 0}
_SMALLEST_BATCH = 1024

_log = logging.getLogger(__name__)

_Headers: TypeAlias = list[tuple[str, str | bytes | None]]


class _Message(NamedTuple):
    key: str | bytes | None
    value: bytes


class Sender:
    def __init__(self, client: KafkaClient, topic: str, table: Table, wait: bool) -> None:
        self._client, self._topic, self._wait = client, topic, wait
        self._table: Table = table
        self._outage = Outage(f"The Kafka topic {topic!r}")
        self._batch_bytes = int(client.settings().get("batch.size", 1_000_000))
        self._main = _Producer(client, topic, self._outage, {})
        self._lone: _Producer | None = None
        self._warned = False

    def send(self, records: Iterable[Record]) -> None:
        table: Table = self._table
        key, headers = "source" if table == "rejected" else "case_id", _headers(table)
        produce = self._main.produce
        for record in records:
            produce(record[key], encode_record(table, record), headers)

    def flush(self) -> int:
        """Wait until all that was sent is stored. Returns how many records had to be replaced."""
        suspects = self._settle(self._main, self._table)
        if not suspects:
            return 0
        # A broker's limit applies to a whole batch, so its refusal says nothing about one record.
        too_large = self._send_alone(suspects, self._table)
        if not too_large:
            self._batch_bytes = max(_SMALLEST_BATCH, self._batch_bytes // 2)
            smaller = {"batch.size": self._batch_bytes}
            self._main = _Producer(self._client, self._topic, self._outage, smaller)
        elif self._send_alone([self._stand_in(message) for message in too_large], "rejected"):
            raise InputError(
                f"the Kafka topic {self._topic!r} refuses even small records as too large. "
                "Raise its max.message.bytes."
            )
        return len(too_large)

    def _send_alone(self, messages: list[_Message], table: Table) -> list[_Message]:
        if self._lone is None:
            self._lone = _Producer(self._client, self._topic, self._outage, _ALONE)
        for message in messages:
            self._lone.produce(*message, _headers(table))
        return self._settle(self._lone, table)

    def _settle(self, producer: "_Producer", table: Table) -> list[_Message]:
        """Returns the messages that were refused for their size."""
        too_large: list[_Message] = []
        while failures := producer.flush():
            for error, message in failures:
                if error.name() in _TOO_LARGE:
                    too_large.append(message)
                elif error.name() in _TIMED_OUT and self._wait:
                    self._outage.away(producer.cause())
                    producer.produce(*message, _headers(table))
                else:
                    raise self._failure(error, producer)
        self._outage.back()
        return too_large

    def _failure(self, error: KafkaError, producer: "_Producer") -> Exception:
        reason, passing = self._client.describe(error), error.name() in _TIMED_OUT
        if passing or producer.broken:
            reason = f"{reason}; {producer.cause()}"
        return (DeliveryError if passing or producer.broken else InputError)(
            f"the Kafka topic {self._topic!r} did not take a record ({reason}). "
            "Check the brokers, and that this Kafka user may write to the topic."
        )

    def _stand_in(self, message: _Message) -> _Message:
        """What is sent in place of a record that is too large, since no retry would help it."""
        reason = (
            f"this {self._table} record has {len(message.value):,} bytes. Raise the topic's "
            "max.message.bytes, and message.max.bytes in --kafka-config."
        )
        if not self._warned:
            self._warned = True
            _log.warning(f"the Kafka topic {self._topic!r} gets a rejected record, since {reason}")
        rejected = reject(self._topic, None, message.value[:200].decode(errors="ignore"), reason)
        return _Message(self._topic, encode_record("rejected", rejected))


class _Producer:
    """A client that notes what goes wrong. A record that arrives costs no call into Python."""

    def __init__(
        self, client: KafkaClient, topic: str, outage: Outage, settings: Mapping[str, object]
    ) -> None:
        self._client, self._topic, self._outage = client, topic, outage
        # The callbacks hold these lists and not `self`, so that dropping it closes the client.
        failures: list[tuple[KafkaError, _Message]] = []
        errors: list[KafkaError] = []

        def on_delivery(error: KafkaError | None, message: Any) -> None:
            if error is not None:
                failures.append((error, _Message(message.key(), message.value())))

        def on_error(error: KafkaError) -> None:
            if error.name() != "_ALL_BROKERS_DOWN" and not (errors and errors[0].fatal()):
                errors[:] = [error]

        self._failures, self._errors = failures, errors
        callbacks = {"on_delivery": on_delivery, "error_cb": on_error}
        self._producer = client.producer(
            **settings, **callbacks, **{"delivery.report.only.error": True}
        )

    @property
    def broken(self) -> bool:
        """Whether only a new client can go on."""
        return any(error.fatal() for error in self._errors)

    def produce(self, key: str | bytes | None, value: bytes, headers: _Headers) -> None:
        while True:
            try:
                self._producer.produce(self._topic, value, key, headers=headers)
                return
            except BufferError:
                self._drain(len(self._producer) // 2)
            except KafkaException as failure:
                self._failures.append((failure.args[0], _Message(key, value)))
                return

    def flush(self) -> list[tuple[KafkaError, _Message]]:
        """The messages that have failed, once none is on its way."""
        self._drain(0)
        failures = self._failures.copy()
        self._failures.clear()
        if not failures:
            self._errors.clear()
        return failures

    def cause(self) -> str:
        errors = map(self._client.describe, self._errors)
        return next(errors, "the brokers do not acknowledge the records")

    def _drain(self, to: int) -> None:
        fewest, since = len(self._producer), time.monotonic()
        while (left := self._producer.flush(0.1)) > to:
            if left < fewest:
                fewest, since = left, time.monotonic()
            elif time.monotonic() - since > SILENCE:
                self._outage.away(self.cause())


def _headers(table: Table) -> _Headers:
    return [("table", table.encode())]
