"""The span of time that `--since` and `--until` choose."""

from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple, TypeAlias

from ..alignment.errors import InputError
from ..formats.durations import days_and_rest
from ..schemas.event import to_micros

Bound: TypeAlias = datetime | date | timedelta | str | None


class Period(NamedTuple):
    """It holds the cases whose last event is at or after `since`, and before `until`."""

    since: datetime | None = None
    until: datetime | None = None

    @classmethod
    def of(cls, since: Bound, until: Bound, prefix: str = "") -> "Period":
        """`prefix` is what the user writes before those two names."""
        start, end = _time(since, f"{prefix}since"), _time(until, f"{prefix}until")
        if start and end and start >= end:
            raise InputError(f"{prefix}since must be earlier than {prefix}until.")
        return cls(start, end)

    def holds(self, column: str) -> str:
        """As a condition in SQL."""
        bounds = zip((">=", "<"), self, strict=True)
        tests = [f"{column} {s} make_timestamptz({to_micros(t)})" for s, t in bounds if t]
        return " AND ".join(tests) or "true"

    def __str__(self) -> str:
        bounds = zip(("at or after", "before"), self, strict=True)
        return " and ".join(f"{words} {t:%Y-%m-%d %H:%M:%S} UTC" for words, t in bounds if t)


ALWAYS = Period()


def _time(given: object, name: str) -> datetime | None:
    if given is None:
        return None
    try:
        bound = _parsed(given) if isinstance(given, str) else given
        if isinstance(bound, timedelta):
            return datetime.now(UTC) - bound
        if isinstance(bound, date):
            time = datetime.fromisoformat(bound.isoformat())
            return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{name} is {given!r}. Give a date such as 2026-03-01, a time such as "
        "2026-03-01T09:00+01:00, or how long ago, such as 7d."
    )


def _parsed(text: str) -> datetime | timedelta:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return sum(days_and_rest(text), timedelta(0))
