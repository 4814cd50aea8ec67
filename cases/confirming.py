"""Holds a stream's verdicts on deadlines back until its source has confirmed them.

The watermark cannot: it passes a deadline whose event is still in a backlog, and at the end of the
input it passes them all. So it only makes a case suspect its deadline, and the source's readers
say what has been read and what time it is.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..schemas.event import to_micros
from ..schemas.news import INPUT_ENDED, News, Present
from ..schemas.records import KEYS
from ..schemas.trace import NO_TIME
from ..schemas.violations import MISSING, WITHDRAWN

_PROMPT = 3 * 10**6
"""A verdict that comes within so many microseconds of its due time rests on no backlog."""


class Held(NamedTuple):
    news: News
    since: int
    """It waits until all that the source held at this time of the wall clock has been read."""


@dataclass
class Confirmation:
    """Plain data, since it is stored. Times are microseconds since 1970."""

    read_by: dict[str, int] = field(default_factory=dict[str, int])
    times: dict[str, int] = field(default_factory=dict[str, int])
    """`Present.read_until` and `Present.time`, as each reader last gave them."""
    readers: int = 1
    history_until: int = NO_TIME
    next_since: int | None = None
    next_due: int | None = None
    """Nothing that is held can be released before the source has passed one of these two."""

    @property
    def read_until(self) -> int:
        return min(self.read_by.get(str(reader), NO_TIME) for reader in range(self.readers))

    @property
    def present(self) -> int:
        return min(max(self.times.values(), default=NO_TIME), self.read_until)

    @property
    def may_release(self) -> bool:
        since, due = (math.inf if t is None else t for t in (self.next_since, self.next_due))
        return since < self.read_until or due < self.present

    def hear(self, present: Present) -> None:
        reader, self.readers = str(present.reader), present.readers
        if present.read_until >= self.read_by.get(reader, NO_TIME):
            self.read_by[reader], self.times[reader] = present.read_until, present.time
        self.history_until = max(self.history_until, present.history_until)

    def hold(self, news: News, now: int, wait: int) -> Held:
        due, is_missing = to_micros(news.record["due"]), news.record["status"] == MISSING
        since = due if is_missing and 0 <= now - wait - due < _PROMPT else now
        self.next_since = _least(self.next_since, since)
        return Held(news, since)

    def release(self, held: Iterable[Held]) -> tuple[list[News], list[Held]]:
        """What is confirmed, and what is still held. Of one violation, only the latest counts."""
        latest: dict[tuple[object, ...], Held] = {}
        for new in sorted(held, key=lambda each: each.news.record["revision"]):
            key = tuple(new.news.record[name] for name in KEYS["violations"][:-1])
            if merged := _merged(latest.pop(key, None), new):
                latest[key] = merged
        released: list[News] = []
        kept: list[Held] = []
        self.next_since = self.next_due = None
        read_until, present = self.read_until, self.present
        for each in latest.values():
            news, due = each.news, to_micros(each.news.record["due"])
            if each.since >= read_until:
                self.next_since = _least(self.next_since, each.since)
                kept.append(each)
            elif news.record["status"] == MISSING and due >= present:
                if read_until < INPUT_ENDED:  # Else that time never comes.
                    self.next_due = _least(self.next_due, due)
                    kept.append(each)
            else:
                is_history = news.began_in_history and due < self.history_until
                released.append(news._replace(turn=None) if is_history else news)
        return released, kept


def _merged(old: Held | None, new: Held) -> Held | None:
    """None if a violation is withdrawn of which nothing has been released."""
    if old is None:
        return new
    if new.news.record["status"] == WITHDRAWN:
        is_unheard = old.news.record["revision"] == 0 or old.news.turn is not None
        return None if is_unheard else new
    if old.news.record["status"] == WITHDRAWN:  # It stood before, and stands again.
        return new._replace(news=new.news._replace(turn=None))
    return new._replace(news=new.news._replace(turn=old.news.turn))


def _least(known: int | None, time: int) -> int:
    return time if known is None else min(known, time)
