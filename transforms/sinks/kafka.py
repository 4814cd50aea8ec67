"""The Kafka sink: every record as JSON, keyed by its case, with its table in a header."""

from collections.abc import Mapping

import apache_beam as beam
from apache_beam.metrics.metric import Metrics
from apache_beam.typehints.decorators import no_annotations

from ...schemas.records import Record, Table
from ...services.kafka.client import KafkaClient
from ...services.kafka.sender import Sender
from ..coders import AnyTables


class WriteToKafka(beam.PTransform[AnyTables, object]):
    """Writes `{table: PCollection}` of records, or of lists of them, to one topic.

    A bundle ends when the brokers have it all. It fails when the client gives a record up, after
    its message.timeout.ms. With `wait`, such a record is sent again for as long as it takes.
    """

    def __init__(self, client: KafkaClient, topic: str, *, wait: bool = False) -> None:
        super().__init__()
        self._client = client
        self._topic = topic
        self._wait = wait

    @no_annotations
    def expand(self, tables: AnyTables) -> object:
        return {
            table: records
            | f"Send {table}" >> beam.ParDo(_Send(self._client, self._topic, table, self._wait))
            for table, records in tables.items()
        }


class _Send(beam.DoFn):
    def __init__(self, client: KafkaClient, topic: str, table: Table, wait: bool) -> None:
        self._arguments: tuple[KafkaClient, str, Table, bool] = client, topic, table, wait
        self._sender: Sender | None = None

    @no_annotations
    def process(self, element: Record | list[Record]) -> None:
        if self._sender is None:
            self._sender = Sender(*self._arguments)
        self._sender.send([element] if isinstance(element, Mapping) else element)

    def finish_bundle(self) -> None:
        if self._sender is not None and (replaced := self._sender.flush()):
            Metrics.counter("alignstream", "rejected").inc(replaced)

    def teardown(self) -> None:
        self._sender = None
