"""Kafka topics as a live source. A reader takes all partitions, or its share of them."""

import logging
import re
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar
from zlib import crc32

from ...alignment.errors import InputError
from ...formats.logs.messages.decoder import Message, MessageDecoder
from ...formats.logs.messages.payloads import Payloads, SchemaUnavailable
from ...formats.logs.options import LogOptions
from ...schemas.event import Event, reject
from ...schemas.trace import LIVE_RANK
from ..kafka.client import KafkaClient, kafka
from ..kafka.probe import Answer, BrokerSurvey, Probe, topic_partition
from ..outage import Outage
from .feed import Delivery
from .kafka_tails import Tails
from .live_feed import POLL_SIZE
from .present import Mark

STALE_SECONDS = 3.0
"""Without an answer from the brokers for this long, nothing is known to be silent."""

_FROM_THE_END = ("latest", "largest", "end")
_UNCONFIRMED = ["no answer"]
_CONNECTION_ERRORS = ("_TRANSPORT", "_ALL_BROKERS_DOWN", "_RESOLVE", "_TIMED_OUT")

# The client gives the offset at which the logs part only in the text of its error.
_TRUNCATED = re.compile(r"truncation detected.*?broker end offset is (\d+)")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KafkaSource:
    kind: ClassVar[str] = "kafka"

    client: KafkaClient
    topics: Sequence[str]
    options: LogOptions
    payloads: Callable[[], Payloads] = Payloads
    probe_every: float = 1.0
    start: Mapping[str, int] = field(default_factory=dict[str, int])
    """Where a job without a checkpoint starts. Other partitions are read from their beginning."""

    def starting_now(self) -> "KafkaSource":
        """With `auto.offset.reset=latest`, fix the start. All that arrives from now on is read."""
        if self.client.settings().get("auto.offset.reset") not in _FROM_THE_END:
            return self
        answer = BrokerSurvey(self.client, self.topics).ask()
        if answer.fault:
            raise InputError(
                f"auto.offset.reset=latest needs the end of every partition, and the brokers did "
                f"not give them ({answer.fault}). Check that each partition has a leader."
            )
        return replace(self, start=answer.ends)

    def open(self, position: Any) -> "_Reader":
        if position is None or "offsets" not in position:
            # Version 1 stored only the offsets.
            position = {"offsets": position or {}, "topics": {}, "share": [0, 1], "payloads": {}}
        return _Reader(self, position)


class _Reader:
    def __init__(self, source: KafkaSource, position: dict[str, Any]) -> None:
        self._source = source
        self._share: list[int] = position["share"]
        """This reader's number, and how many there are."""
        self._topic_ids: dict[str, list[str]] = dict(position["topics"])
        known = {*self._topic_ids, *map(_topic, position["offsets"])}
        start = {name: at for name, at in source.start.items() if _topic(name) not in known}
        self._offsets = {n: at for n, at in (start | position["offsets"]).items() if self._owns(n)}
        """The next offset of each partition, which is named `topic/number`."""
        self._epochs: dict[str, tuple[int, int | None]] = dict(position.get("epochs", ()))
        """The offset after each partition's last message, and that message's leader epoch. Given
        both, the client notices a truncated log. `_offsets` may be further, past commit markers."""
        self._payloads = source.payloads()
        self._payloads.memory = position["payloads"]
        self._decoder = MessageDecoder(
            source.options, self._payloads, LIVE_RANK, position.get("plans")
        )
        self.filtered = self._decoder.filtered
        self.columns_used = self._decoder.columns_used
        self._assigned: set[str] = set()
        self._lagging: set[str] = set()
        self._fetched: deque[Any] = deque()
        self._answer: Answer | None = None
        self._troubled_at = 0.0
        """When a connection last failed."""
        self._reported: dict[str, float] = {}
        self._brokers = Outage(f"Kafka, for {', '.join(source.topics)},")
        self._registry = Outage("the schema registry")
        self._transaction = Outage(f"A producer of {', '.join(source.topics)}")
        self._tails: tuple[Tails, MessageDecoder] | None = None
        required: dict[str, Any] = {
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "error_cb": self._on_error,
        }
        self._consumer = source.client.consumer(**required)
        self._probe = Probe(source.client, source.topics, source.probe_every)

    def read(self, timeout: float) -> list[tuple[str, Delivery]]:
        arrivals = self._follow_probe()
        if not self._fetched:
            self._fetched += self._consumer.consume(POLL_SIZE, timeout)
        parsed = self._parse_fetched(timeout)
        rows = iter(self._decoder.decode([message for message in parsed if message]))
        for content in parsed:
            message = self._fetched.popleft()
            if content is None:
                arrivals += self._handle(_partition(message), message)
                continue
            name, after = content.source, message.offset() + 1
            if (row := next(rows)) is not None:
                arrivals.append((name, [row] if isinstance(row, Event) else row))
            self._offsets[name], self._epochs[name] = after, (after, message.leader_epoch())
            self._lagging.add(name)
        return arrivals

    def _parse_fetched(self, timeout: float) -> list[Message | None]:
        """Up to the first message whose schema cannot be had. None stands for an error."""
        parsed: list[Message | None] = []
        parse = self._decoder.parse
        try:
            for each in self._fetched:
                if each.error() is not None:
                    parsed.append(None)
                else:
                    parsed.append(
                        parse(each.value(), _partition(each), each.offset(), _sent_at(each))
                    )
        except SchemaUnavailable as error:
            self._registry.away(str(error))
            time.sleep(timeout)
        else:
            self._registry.back()
        return parsed

    def lagging(self) -> Collection[str]:
        # An outage is no silence: no case may time out over events that could not be fetched.
        answer = self._answer
        stale = time.monotonic() - STALE_SECONDS
        if self._fetched or not answer or answer.fault:
            return _UNCONFIRMED
        if answer.asked_at < max(stale, self._troubled_at):
            return _UNCONFIRMED
        return self._lagging | {name for name, lag in self.lag().items() if lag}

    def lag(self) -> Mapping[str, int]:
        if (answer := self._answer) is None:
            return {}
        return {
            name: max(end + answer.held_back.get(name, 0) - self._offsets.get(name, 0), 0)
            for name, end in answer.ends.items()
            if name in self._assigned
        }

    def mark(self) -> Mark:
        """The next answer of the brokers has the ends that there are now, or later ones."""
        made, ends = time.monotonic(), list[dict[str, int]]()

        def is_passed() -> bool:
            if (
                not ends
                and (answer := self._answer)
                and answer.asked_at > made
                and not answer.fault
            ):
                ends.append(
                    {name: self._offsets.get(name, 0) + n for name, n in self.lag().items()}
                )
            return bool(ends) and all(self._offsets.get(n, 0) >= at for n, at in ends[0].items())

        return is_passed

    def share(self) -> tuple[int, int]:
        return self._share[0], self._share[1]

    def silence(self) -> float:
        return self._probe.silence

    def split(self, readers: int) -> list[Any] | None:
        if (answer := self._probe.answer) is None or not answer.partitions:
            self._report(answer)
            return None
        readers = min(readers, len(answer.partitions))
        return [self.position() | {"share": [number, readers]} for number in range(readers)]

    def elsewhere(self) -> list[tuple[str, Delivery]]:
        source = self._source
        if self._tails is None:
            # It only tells the time. The readers of those partitions give the warnings.
            decoder = MessageDecoder(source.options, self._payloads, warn=lambda _: None)
            self._tails = Tails(source.client), decoder
        (tails, decoder), ends = self._tails, self._answer.ends if self._answer else {}
        sample = tails.sample({name: end for name, end in ends.items() if not self._owns(name)})
        try:
            rows = decoder.decode([decoder.parse(m.value(), n, 0, _sent_at(m)) for n, m in sample])
        except SchemaUnavailable:
            return []
        return [(row.source, [row]) for row in rows if isinstance(row, Event)]

    def position(self) -> dict[str, Any]:
        return {
            "offsets": self._offsets,
            "epochs": self._epochs,
            "topics": self._topic_ids,
            "share": self._share,
            "payloads": self._payloads.memory,
            "plans": self._decoder.plans.to_json(),
        }

    def close(self) -> None:
        self._probe.close()
        self._consumer.close()
        if self._tails:
            self._tails[0].close()

    def _owns(self, name: str) -> bool:
        """Checkpoints rely on this, so it must never change."""
        topic, _, number = name.rpartition("/")
        return (crc32(topic.encode()) + int(number)) % self._share[1] == self._share[0]

    def _follow_probe(self) -> list[tuple[str, Delivery]]:
        """Take on new partitions, and start again on a topic that has been made anew."""
        if (answer := self._probe.answer) is None or answer is self._answer:
            return []
        self._answer = answer
        self._report(answer)
        notes: list[tuple[str, Delivery]] = []
        for topic, ids in answer.topic_ids.items():
            pairs = list(zip(self._topic_ids.get(topic, ids), ids, strict=True))
            if any(old and new and old != new for old, new in pairs):
                notes.append((topic, self._start_again(topic)))
                self._topic_ids[topic] = ids
            else:
                self._topic_ids[topic] = [new or old for old, new in pairs]
        for name in answer.partitions:
            if name not in self._assigned and self._owns(name):
                self._assign(name)
        return notes

    def _report(self, answer: Answer | None) -> None:
        if answer and answer.fault:
            self._brokers.away(answer.fault)
        elif answer:
            self._brokers.back()
            if blocked := list(filter(self._owns, self._probe.blocked)):
                self._transaction.away(f"its open transaction holds back {', '.join(blocked[:3])}")
            else:
                self._transaction.back()

    def _start_again(self, topic: str) -> Delivery:
        for name in [name for name in {*self._assigned, *self._offsets} if _topic(name) == topic]:
            self._offsets.pop(name, None)
            self._epochs.pop(name, None)
            self._unassign(name)
        self._fetched = deque(message for message in self._fetched if message.topic() != topic)
        reason = (
            "the topic was deleted and made again, or is on another cluster. Unread messages of "
            "the old one are lost, and the new one is read from its beginning."
        )
        _log.warning(f"{topic}: {reason}")
        return reject(topic, None, "", reason)

    def _assign(self, name: str) -> None:
        start = self._epochs.get(name) or (self._offsets.get(name, kafka.OFFSET_BEGINNING), None)
        self._consumer.incremental_assign([topic_partition(name, *start)])
        self._assigned.add(name)
        self._lagging.add(name)

    def _unassign(self, name: str) -> None:
        if name in self._assigned:
            self._consumer.incremental_unassign([topic_partition(name)])
            self._assigned.remove(name)
            self._lagging.discard(name)

    def _handle(self, name: str, message: Any) -> list[tuple[str, Delivery]]:
        error, codes = message.error(), kafka.KafkaError
        if error.code() == codes._PARTITION_EOF:
            self._lagging.discard(name)
            self._offsets[name] = message.offset()
        elif error.code() in (codes._AUTO_OFFSET_RESET, codes._LOG_TRUNCATION):
            return self._go_back(name, error.str())
        elif error.code() == codes.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"{name}: {error.str()}. Let this Kafka user read the topic.")
        elif error.fatal() or error.code() in (codes._BAD_COMPRESSION, codes._NOT_IMPLEMENTED):
            raise kafka.KafkaException(error)
        else:
            self._on_error(error)
        return []

    def _go_back(self, name: str, error: str) -> list[tuple[str, Delivery]]:
        """Read on where the partition's log still agrees with what was read, or at its start."""
        self._unassign(name)
        offset, truncated = self._offsets.get(name), _TRUNCATED.search(error)
        if self._epochs.pop(name, (offset, None))[0] != offset and not truncated:
            self._assign(name)  # What has expired may be no more than commit markers.
            return []
        if truncated:
            offset = self._offsets[name] = int(truncated[1])
            reason = (
                f"the partition's log was truncated to offset {offset}, after the job had read "
                "further. Those events stay in their cases, and reading goes on at that offset."
            )
        else:
            self._offsets.pop(name, None)
            reason = (
                "the partition no longer has this offset, so messages may be missing. "
                "Reading goes on at its oldest message."
            )
        self._assign(name)
        _log.warning(f"{name}: {reason}")
        return [(name, reject(name, offset, "", reason))]

    def _on_error(self, error: Any) -> None:
        """The client recovers by itself. Each kind of error is reported once a minute."""
        now, kind = time.monotonic(), error.name()
        if lost := kind in _CONNECTION_ERRORS:
            self._troubled_at = now
        if now > self._reported.get(kind, now - 61) + 60:
            self._reported[kind] = now
            # A lost connection is reported as an outage if it turns out to be one.
            level = logging.DEBUG if lost else logging.WARNING
            _log.log(level, f"Kafka: {self._source.client.describe(error)}")


def _partition(message: Any) -> str:
    return f"{message.topic()}/{message.partition()}"


def _topic(partition: str) -> str:
    return partition.rpartition("/")[0]


def _sent_at(message: Any) -> int | None:
    kind, millis = message.timestamp()
    return None if kind == kafka.TIMESTAMP_NOT_AVAILABLE else millis
