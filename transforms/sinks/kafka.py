# pyright: reportUnknownMemberType=false, reportMissingTypeStubs=false
# pyright: reportIncompatibleMethodOverride=false
"""The Kafka sink: every record as JSON, keyed by its case, with its table in a header."""

from collections.abc import Mapping
from typing import Any

import apache_beam as beam
from apache_beam.metrics.metric import Metrics

from ...schemas.records import Table
from ...services.kafka.client import KafkaClient
from ...services.kafka.sender import Sender


class WriteToKafka(beam.PTransform[Any, Any]):
    """Writes `{table: PCollection}` of records, or of lists of them, to one topic.

    A bundle ends when the brokers have it all. It fails when the client gives a record up, after
    its message.timeout.ms. With `wait`, such a record is sent again for as long as it takes.
    """

    def __init__(self, client: KafkaClient, topic: str, *, wait: bool = False) -> None:
        super().__init__()
        self._client = client
        self._topic = topic
        self._wait = wait

    def expand(self, tables: Mapping[Table, Any]) -> dict[Table, Any]:
        return {
            table: records
            | f"Send {table}" >> beam.ParDo(_Send(self._client, self._topic, table, self._wait))
            for table, records in tables.items()
        }


class _Send(beam.DoFn):
    def __init__(self, client: KafkaClient, topic: str, table: Table, wait: bool) -> None:
        self._arguments: tuple[KafkaClient, str, Table, bool] = client, topic, table, wait
        self._sender: Sender | None = None

    def process(self, element: Any) -> None:
        if self._sender is None:
            self._sender = Sender(*self._arguments)
        records: Any = [element] if isinstance(element, dict) else element
        self._sender.send(records)

    def finish_bundle(self) -> None:
        if self._sender is not None and (replaced := self._sender.flush()):
            Metrics.counter("alignstream", "rejected").inc(replaced)

    def teardown(self) -> None:
        self._sender = None
