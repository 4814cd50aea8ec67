# pyright: reportUnknownMemberType=false, reportMissingTypeStubs=false
# pyright: reportIncompatibleMethodOverride=false
"""The Kafka sink: every record as JSON, keyed by its case, with its table in a header."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.metrics.metric import Metrics

from ...alignment.errors import InputError
from ...formats.records.files import encode_record
from ...schemas.event import reject
from ...schemas.records import Record, Table
from ..kafka_client import KafkaClient, kafka


class DeliveryError(RuntimeError):
    """A failure that may pass, so that a runner with checkpoints should try again."""


class WriteToKafka(beam.PTransform[Any, Any]):
    """Writes `{table: PCollection}` of records, or of lists of them, to one topic.

    A bundle ends when the brokers have it all.
    """

    def __init__(self, client: KafkaClient, topic: str) -> None:
        super().__init__()
        self._client = client
        self._topic = topic

    def expand(self, tables: Mapping[Table, Any]) -> dict[Table, Any]:
        return {
            table: records | f"Send {table}" >> beam.ParDo(_Send(self._client, self._topic, table))
            for table, records in tables.items()
        }


class _Send(beam.DoFn):
    def __init__(self, client: KafkaClient, topic: str, table: Table) -> None:
        self._client = client
        self._topic = topic
        self._table: Table = table
        self._producer: Any = None
        self._failures: list[tuple[Any, Table, Record]] = []

    def process(self, element: Any) -> None:
        records: Any = [element] if isinstance(element, dict) else element
        for record in records:
            self._send(self._table, record)

    def finish_bundle(self) -> None:
        while self._producer is not None:
            # This returns at the latest after the client's message.timeout.ms.
            self._producer.flush()
            failures, self._failures = self._failures, []
            if not failures:
                return
            for error, table, record in failures:
                self._send("rejected", self._stand_in(error, table, record))

    def _send(self, table: Table, record: Record) -> None:
        if self._producer is None:
            self._producer = self._client.producer()
        key = record["source" if table == "rejected" else "case_id"]
        value, report = encode_record(table, record), partial(self._note, table, record)
        while True:
            try:
                self._producer.produce(
                    self._topic, value, key, headers={"table": table}, on_delivery=report
                )
                return
            except BufferError:
                self._producer.poll(0.1)
            except kafka.KafkaException as failure:
                report(failure.args[0], None)
                return

    def _note(self, table: Table, record: Record, error: Any, _message: Any) -> None:
        if error is not None:
            self._failures.append((error, table, record))

    def _stand_in(self, error: Any, table: Table, record: Record) -> Record:
        """What is sent in place of a record that is too large, since no retry would help it."""
        if error.code() != kafka.KafkaError.MSG_SIZE_TOO_LARGE or table == "rejected":
            passing = error.code() == kafka.KafkaError._MSG_TIMED_OUT or error.fatal()
            raise (DeliveryError if passing else InputError)(
                f"the Kafka topic {self._topic!r} did not take a record ({error.str()}). "
                "Check the brokers, and that this Kafka user may write to the topic."
            )
        Metrics.counter("alignstream", "rejected").inc()
        value = encode_record(table, record)
        reason = f"this {table} record has {len(value):,} bytes. Raise message.max.bytes."
        return reject(self._topic, None, value[:200].decode(errors="ignore"), reason)
