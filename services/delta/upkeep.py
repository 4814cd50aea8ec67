"""What a running stream does to keep its Delta tables small. See docs/delta.md."""

import os
import tempfile
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from statistics import median_low
from typing import NamedTuple

from ...formats.records import sql
from ...schemas.event import to_micros
from ...schemas.records import REOPENED, Table
from .. import storage
from .erasing import records_of, without
from .table import KEPT, Delta

COMMITS, SECONDS = 100, 600.0
"""Upkeep follows the commit that reaches either of these since the last time."""

FILE_BYTES = 16 << 20
"""Today's newest file is written again at each compaction, until it has this size."""

_VOTES = 5
"""The stream's present is the middle time of so many commits, so no stray time can move it."""
_CASE = ("case_id", "opened_at", "process")


class Keep(NamedTuple):
    duration: timedelta
    held: timedelta
    """How long after its last event the job may still add to a closed case."""


class Upkeep:
    """For tables that nobody else removes files from. It counts the commits of the first."""

    def __init__(self, tables: Mapping[Table, Delta], keep: Keep | None) -> None:
        self._tables, self._keep = tables, keep
        self._times = deque[datetime](maxlen=_VOTES)
        self._version, self._done_at = -COMMITS, time.monotonic()
        self._cutoff: datetime | None = None

    def after_commit(self, event_time: datetime | None) -> None:
        now, counted = datetime.now(UTC), next(iter(self._tables.values()))
        self._times.append(min(event_time or now, now))
        if self._keep and len(self._times) == _VOTES:
            self._expire(self._keep, median_low(self._times))
        if (
            counted.version() >= self._version + COMMITS
            or time.monotonic() > self._done_at + SECONDS
        ):
            for table in self._tables.values():
                table.reload()
                _compact(table)
                vacuum(table)
            self._version, self._done_at = counted.version(), time.monotonic()

    def _expire(self, keep: Keep, present: datetime) -> None:
        """Once for each day by which the stream moves on."""
        if present.year <= 1 + keep.duration.days // 365:
            return
        cutoff = (present - keep.duration).replace(hour=0, minute=0, second=0, microsecond=0)
        if self._cutoff and cutoff <= self._cutoff:
            return
        self._cutoff = cutoff
        for table in self._tables.values():
            table.reload()
        if rejected := self._tables.get("rejected"):
            old = [file for file in rejected.files() if file.day < cutoff.date()]
            if old:
                rejected.commit(rejected.removals(old))
        else:
            drop_cases(self._tables, cutoff, present - keep.held)


def drop_cases(tables: Mapping[Table, Delta], cutoff: datetime, released: datetime) -> None:
    """Those that are closed and ended before `cutoff`, with all their records.

    The job must have let go of them. It has if their records were written when its events were from
    before `released`: a case whose events came very late is old, and can still be reopened.
    """
    events, closings = tables["alignments"], tables["cases"]
    if not any(file.day < cutoff.date() for file in closings.files()):
        return
    key = ", ".join(_CASE)
    is_same = " AND ".join(f"d.{name} IS NOT DISTINCT FROM r.{name}" for name in _CASE)
    with tempfile.TemporaryDirectory(prefix="alignstream-") as scratch:

        def every(table: Delta, day: object = None) -> str:
            files = [file for file in table.files() if day in (None, file.day)]
            parts = (records_of(table, some, scratch, "written_at") for some in sql.in_parts(files))
            none = f"FROM ({sql.no_records(table.table)}), (SELECT now() AS written_at)"
            return f"({' UNION ALL '.join([none, *parts])})"

        days = [file.day for file in events.files() if file.day < released.date()]
        then = every(events, max(days)) if days else every(closings)
        doomed = os.path.join(scratch, "doomed")
        with sql.connect(scratch, stores=False) as database:
            database.execute(
                f"""COPY (
                    WITH old AS (
                        SELECT {key}, arg_max(events, (revision, written_at)) AS events
                        FROM {every(closings)} GROUP BY ALL
                        HAVING epoch_us(max(coalesce(timestamp, written_at))) < {to_micros(cutoff)}
                        AND arg_max(closed_by, (revision, written_at)) != '{REOPENED}'
                        AND max(written_at) <= (SELECT quantile_disc(written_at, 0.5) FROM {then})
                    )
                    SELECT d.* FROM old d ANTI JOIN (
                        SELECT d.* FROM {every(events)} r JOIN old d ON {is_same}
                        WHERE position > d.events
                    ) r ON {is_same}
                ) TO ? (FORMAT parquet)""",
                [doomed],
            )
        condition = f"EXISTS (FROM read_parquet({sql.literal(doomed)}) d WHERE {is_same})"
        changes = {name: without(table, condition, scratch)[1] for name, table in tables.items()}
    # Readers pass over an old closing that has no events. The next round finishes what a crash
    # leaves, since the closings go last.
    if changes["alignments"]:
        events.commit(
            changes["alignments"], KEPT, max(to_micros(cutoff), events.version_of(KEPT) + 1)
        )
    for name in ("violations", "cases"):
        if actions := changes.get(name):
            tables[name].commit(actions)


def vacuum(table: Delta, *, at_once: bool = False) -> None:
    """Delete the files that are out of use: `at_once`, or when readers have had their time."""
    hours, table_decides = (0 if at_once else None), not at_once
    table.use(lambda log: log.vacuum(hours, False, table_decides, full=True))
    remove_empty_folders(table.path)


def remove_empty_folders(path: str) -> None:
    for entry in os.scandir(path) if storage.is_local(path) and os.path.isdir(path) else ():
        with suppress(OSError):
            os.rmdir(entry)


def _compact(table: Delta) -> None:
    table.use(lambda log: log.optimize.compact(target_size=FILE_BYTES, max_concurrent_tasks=1))
