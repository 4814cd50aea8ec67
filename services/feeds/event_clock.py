"""The event clock of a live source: the time by which cases wait, time out and are forgotten.

It never decides the order of events. All times are microseconds since 1970.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from ...schemas.event import from_micros, is_placeholder

STEP = 24 * 3600 * 10**6
"""How far one event can move the clock on its own word, at most."""

VOTERS = 15
"""A longer jump needs a majority of this many most recent cases."""

QUORUM = 3
"""The fewest cases that make such a majority, in a stream that has not yet had `VOTERS`."""

_QUARTER_HOUR = 900 * 10**6


class Arrival(NamedTuple):
    partition: str
    """The partition or folder. Partitions are read side by side, each roughly in order of time."""
    case_id: str
    time: int | None

    def believable_time(self, now: int) -> int | None:
        """None for a time that moves no clock, however many events have it."""
        time = self.time
        if time is None or STEP <= time <= now:
            return time
        # Made-up logs count from 1970 too, but only a placeholder is a time zone's midnight.
        midnight = time <= 0 or not time % _QUARTER_HOUR
        return None if time > now or (midnight and is_placeholder(from_micros(time))) else time


@dataclass
class EventClock:
    """Plain data, so that a checkpoint can hold it."""

    front: int | None = None
    """The latest time that is believed."""
    watermark: int | None = None
    shift: int = 0
    """What is added to event times. The clock cannot go back, so if the first events turn out to
    have been absurd, it goes on from where they put it."""
    votes: dict[str, int] = field(default_factory=dict[str, int])
    recent: dict[str, list[int]] = field(default_factory=dict[str, list[int]])
    step: int = STEP
    """How far one event can move it. It is a setting of the job, and is not stored."""

    def stamp(self, seen: Sequence[Arrival], now: int, *, waits: bool) -> list[int]:
        """Take in one poll's events, and give their Beam timestamps."""
        if not seen:
            return []
        placed: list[tuple[str, int | None]] = []
        for arrival in seen:
            if (time := arrival.believable_time(now)) is not None:
                self._vote(arrival.case_id, time)
                times = self.recent.setdefault(arrival.partition, [])
                times.append(time)
                if self.front is not None and len(times) > 1 and time < times[-2] - self.step:
                    # Its case is active now. A watermark would see to that, if there were one yet.
                    time = max(time, min(median_low(times[:-1]), self.front - self.shift))
                del times[:-VOTERS]
            placed.append((arrival.partition, time))
        if self.front is None:
            self.front = now
        stamps: list[int] = []
        gone_on: set[str] = set()
        for partition, time in reversed(placed):
            stamp = self.front
            if time is None:
                self.recent.setdefault(partition, [])
            elif time + self.shift <= self.front:
                stamp = time + self.shift
                gone_on.add(partition)
            elif partition not in gone_on and not waits:
                # Perhaps the first event after a real gap, whose case must not time out when the
                # gap is confirmed. If it is absurd instead, it delays only its own case's time-out.
                # Where events wait for the watermark, it would never be released.
                stamp = time + self.shift
            stamps.append(stamp if self.watermark is None else max(stamp, self.watermark))
        return stamps[::-1]

    def start(self, seen: Sequence[Arrival], now: int) -> None:
        """Before anything has been stamped the clock can still go back, and so needs no shift.

        The readers of one source should agree on the time, which they do only without shifts.
        """
        if self.front is None:
            self.hear_of(seen, now)
            if self.votes and self.front is not None:
                self.front, self.shift = self.front - self.shift, 0

    def hear_of(self, seen: Sequence[Arrival], now: int) -> None:
        """Move on with events that other readers deliver, as if they had been read here."""
        for arrival in seen:
            if (time := arrival.believable_time(now)) is None:
                continue
            if self.watermark is None or time + self.shift > self.watermark:
                self._vote(arrival.case_id, time)
        if seen and self.front is None:
            self.front = now

    def advance(self, lagging: Collection[str], elapsed: int) -> None:
        """Move the watermark, given the partitions with unread events and the wall time gone by."""
        if self.front is None or any(partition not in self.recent for partition in lagging):
            return
        if not lagging:
            self.front += elapsed
        behind = [
            median_low(self.recent[partition]) for partition in lagging if self.recent[partition]
        ]
        reached = min([self.front, *(time + self.shift for time in behind)])
        self.watermark = reached if self.watermark is None else max(self.watermark, reached)

    def catch_up(self, present: int, lagging: Collection[str]) -> None:
        """Move on to a time of the wall clock, up to which the source has been read."""
        if self.front is not None:
            self.front = max(self.front, present)
            self.advance(lagging, 0)

    def _vote(self, case_id: str, time: int) -> None:
        votes = self.votes
        first, young = not votes, len(votes) < VOTERS
        if votes.pop(case_id, None) is None and not young:
            del votes[next(iter(votes))]
        votes[case_id] = time
        if self.front is None:
            self.front = time
        believed = self.front - self.shift
        if not young and time <= believed + self.step:
            if time > believed:
                self.front = time + self.shift
            return
        if young:
            agreed = median_low(self.votes.values())
            if first or self._was_absurd(believed, agreed):
                self.shift, believed = self.front - agreed, agreed
        if time > believed + self.step:
            ranked = sorted(self.votes.values(), reverse=True)
            needed = max(QUORUM, len(ranked) // 2 + 1)
            if len(ranked) < needed or ranked[needed - 1] <= believed + self.step:
                return
            jump = ranked[needed - 1] - believed
            if young:
                # The step back was the mistake, so no time has passed in undoing it.
                self.shift -= min(jump, max(self.shift, 0))
            believed += jump
        if time <= believed + self.step:
            believed = max(believed, time)
        self.front = max(self.front, believed + self.shift)

    def _was_absurd(self, believed: int, agreed: int) -> bool:
        """Whether the first events had wrong times, given the time that most cases agree on.

        In a backlog, one partition may be read far ahead of the others, and be right.
        """
        step = self.step if len(self.recent) < 2 else STEP
        lately = (times[-QUORUM:] for times in self.recent.values() if len(times) >= QUORUM)
        return agreed < believed - step and not any(min(times) > agreed + step for times in lately)
