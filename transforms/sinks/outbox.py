"""Alerts as messages, and the account of those that wait. See docs/alerts.md."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from hashlib import blake2b
from typing import TypeAlias

import orjson

from ...schemas.news import News
from ...schemas.records import KEYS

PER_MINUTE = 60
"""Single alerts. Slack takes one message a second."""

MAX_WAITING = 10_000
QUIET_SECONDS = 5.0
"""A burst is over after this long without an alert."""

_NAMED = 100
_TYPES = {
    (False, 1): ("case.deviates", "began to deviate"),
    (False, 0): ("case.withdrawn", "deviate no more"),
    (True, 1): ("rule.violated", "broke a rule"),
    (True, 0): ("rule.withdrawn", "kept a rule after all"),
}
_ACTED_ON = re.compile(r"@(?=all|channel|everyone|here)|\](?=\()", re.I)
"""Mentions and links, to the receivers that read Markdown."""

Words: TypeAlias = Callable[[News], str]


@dataclass
class Outbox:
    """Plain data, since it is stored. The messages lie beside it. Times are of the wall clock."""

    added: int = 0
    sent: int = 0
    """The messages from this number on are waiting."""
    delivery: str = ""
    delivery_from: int = 0
    """A name for the delivery that is under way, and the number of its first message."""
    minute: float = 0
    singles: int = 0
    """When the present minute began, and its single alerts so far."""
    burst: dict[str, int] = field(default_factory=dict[str, int])
    """The alerts that wait for a summary, by type."""
    burst_cases: list[str] = field(default_factory=list[str])
    burst_id: str = ""
    burst_until: float = 0

    @property
    def is_full(self) -> bool:
        return self.added - self.sent >= MAX_WAITING

    def add(self, news: News, words: Words, now: float) -> bytes | None:
        """The message to keep, unless the alert is left for a summary."""
        assert news.turn is not None
        if now >= self.minute + 60:
            self.minute, self.singles = now, 0
        record, is_rule = news.record, news.table == "violations"
        key = [record[name] for name in KEYS["violations" if is_rule else "cases"][:-1]]
        name, (kind, _) = _id([*key, news.turn]), _TYPES[is_rule, news.turn % 2]
        if self.singles < PER_MINUTE and not self.is_full:
            self.singles += 1
            return self._message(name, kind, words(news), record, now)
        self.burst[kind] = self.burst.get(kind, 0) + 1
        if len(self.burst_cases) < _NAMED and record["case_id"] not in self.burst_cases:
            self.burst_cases.append(record["case_id"])
        self.burst_id = _id([self.burst_id, name])
        self.burst_until = min(now + QUIET_SECONDS, self.minute + 60)
        return None

    def summary(self, now: float, *, at_once: bool = False) -> bytes | None:
        """The message for a burst that is over."""
        if not (self.burst and (at_once or (now >= self.burst_until and not self.is_full))):
            return None
        parts = [f"{self.burst[k]:,} {what}" for k, what in _TYPES.values() if k in self.burst]
        text = f"{sum(self.burst.values()):,} more alerts about cases: {', '.join(parts)}."
        data = {"counts": self.burst, "case_ids": self.burst_cases}
        message = self._message(self.burst_id, "alerts.summary", text, data, now)
        self.burst, self.burst_cases, self.burst_id = {}, [], ""
        return message

    def erase(self, case_ids: Collection[str], messages: Iterable[bytes]) -> list[bytes]:
        """The waiting messages without these cases, numbered anew. No delivery is under way."""
        self.burst_cases = [each for each in self.burst_cases if each not in case_ids]
        self.added, kept = self.sent, list[bytes]()
        for number, name, encoded in sorted(map(unpacked, messages)):
            body = orjson.loads(encoded)
            data = body["data"]
            if number >= self.sent and data.get("case_id") not in case_ids:
                if "case_ids" in data:
                    data["case_ids"] = [each for each in data["case_ids"] if each not in case_ids]
                kept.append(b"%d %b %b" % (self.added, name.encode(), orjson.dumps(body)))
                self.added += 1
        return kept

    def _message(self, name: str, kind: str, text: str, data: object, now: float) -> bytes:
        time = datetime.fromtimestamp(now, UTC)
        body = {"type": kind, "timestamp": time, "text": escaped(text), "mrkdwn": False}
        encoded = orjson.dumps({**body, "data": data}, dict, orjson.OPT_UTC_Z)
        self.added += 1
        return b"%d %b %b" % (self.added - 1, name.encode(), encoded)


def unpacked(message: bytes) -> tuple[int, str, bytes]:
    """Its number, its id and its body."""
    number, name, body = message.split(b" ", 2)
    return int(number), name.decode(), body


def escaped(text: str) -> str:
    """As Slack asks. For others, an invisible word joiner breaks mentions and links."""
    plain = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _ACTED_ON.sub("\\g<0>\u2060", plain)


def _id(parts: list[object]) -> str:
    return f"msg_{blake2b(orjson.dumps(parts), digest_size=16).hexdigest()}"
