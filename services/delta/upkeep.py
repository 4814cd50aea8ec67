"""What a running stream does to keep its Delta tables small. See docs/delta.md."""

import logging
import os
import re
import tempfile
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import NamedTuple

from ...alignment.errors import InputError
from ...formats.records import sql
from ...schemas.event import to_micros
from ...schemas.records import REOPENED, Record, Table
from .. import storage
from ..feeds.event_clock import VOTERS
from .erasing import records_of, without
from .table import DATA_FILE, KEPT, Delta

COMMITS, SECONDS = 100, 600.0
"""Upkeep follows the commit that reaches either of these since the last time."""

FILE_BYTES = 16 << 20
"""Today's newest file is written again at each compaction, until it has this size."""

_MAJORITY = VOTERS // 2 + 1
_CASE = ("case_id", "opened_at", "process")


class Keep(NamedTuple):
    duration: timedelta
    held: timedelta
    """How long after its last event the job may still add to a closed case."""


class Upkeep:
    """It counts the commits of the first table. A fault in it does not stop the job."""

    def __init__(self, tables: Mapping[Table, Delta], keep: Keep | None) -> None:
        self._tables, self._keep = tables, keep
        self._counted = next(iter(tables.values()))
        self._votes: dict[str, datetime] = {}
        self._version, self._done_at = -COMMITS, time.monotonic()
        self._cutoff: datetime | None = None

    def after_commit(self, newest_first: Iterable[Record]) -> None:
        if self._keep:
            self._vote(islice(newest_first, 100 * VOTERS))
            self.expire()
        is_due = self._counted.version() >= self._version + COMMITS
        if is_due or time.monotonic() > self._done_at + SECONDS:
            for table in self._tables.values():
                with _or_later(f"compact {table.path}"):
                    table.reload()
                    _compact(table)
                    vacuum(table)
            self._version, self._done_at = self._counted.version(), time.monotonic()

    def expire(self, *, again: bool = False) -> None:
        """Once for each day by which the stream moves on, and `again` when it ends."""
        if not self._keep or len(self._votes) < _MAJORITY:
            return
        present, (duration, held) = sorted(self._votes.values())[-_MAJORITY], self._keep
        if present.year <= 2 + duration.days // 365:
            return
        cutoff = (present - duration).replace(hour=0, minute=0, second=0, microsecond=0)
        # A step far back shows that the last present was wrong.
        if self._cutoff and timedelta(0) <= self._cutoff - cutoff <= duration and not again:
            return
        self._cutoff = cutoff
        for table in self._tables.values():
            table.reload()
        with _or_later(f"drop old cases from {os.path.dirname(self._counted.path)}"):
            rejected, first_day = self._tables["rejected"], (datetime.now(UTC) - duration).date()
            if old := [file for file in rejected.files() if file.day < first_day]:
                rejected.commit(rejected.removals(old))
            of_cases = dict(self._tables)
            del of_cases["rejected"]
            drop_cases(of_cases, cutoff, present - held)

    def _vote(self, newest_first: Iterable[Record]) -> None:
        """The present is a time that most of the latest cases have reached, as in event_clock.py.

        A sink cannot ask that clock: Beam does not show a DoFn its watermark.
        """
        now, votes = datetime.now(UTC), dict[str, datetime]()
        new = ((record["case_id"], min(record["timestamp"] or now, now)) for record in newest_first)
        for case_id, stated in chain(new, self._votes.items()):
            votes.setdefault(case_id, stated)
            if len(votes) == VOTERS:
                break
        self._votes = votes


@contextmanager
def _or_later(what: str) -> Generator[None]:
    import duckdb

    try:
        yield
    except (duckdb.Error, InputError, OSError) as error:
        reason = str(error).partition("\n")[0][:400].rstrip(".")
        logging.getLogger(__name__).warning(f"cannot {what}: {reason}. The job tries again later.")


def drop_cases(tables: Mapping[Table, Delta], cutoff: datetime, released: datetime) -> None:
    """Those that are closed and ended before `cutoff`, with all their records.

    The job must have let go of them. It has if their events were written while its present was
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

        # The days on both sides tell when that was. The earlier alone may have only late events.
        days = {file.day for file in events.files()}
        before = max((day for day in days if day < released.date()), default=None)
        after = min((day for day in days if day >= released.date()), default=None)
        middles = [
            f"(SELECT quantile_disc(written_at, 0.5) FROM {every(events, day)})"
            for day in filter(None, (before, after))
        ]
        doomed = os.path.join(scratch, "doomed")
        with sql.connect(scratch, stores=False) as database:
            database.execute(
                f"""COPY (
                    WITH old AS (
                        SELECT {key}, arg_max(events, (revision, written_at)) AS events
                        FROM {every(closings)} GROUP BY ALL
                        HAVING epoch_us(max(coalesce(timestamp, written_at))) < {to_micros(cutoff)}
                        AND arg_max(closed_by, (revision, written_at)) != '{REOPENED}'
                    )
                    SELECT d.* FROM old d ANTI JOIN (
                        SELECT d.* FROM {every(events)} r JOIN old d ON {is_same}
                        WHERE position > d.events
                        OR written_at > least({", ".join(middles) or "now()"})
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
    # It would also delete what is no part of the table, such as plain files of records.
    for name in table.use(lambda log: log.vacuum(hours, True, table_decides, full=True)):
        if re.fullmatch(DATA_FILE, name):
            storage.delete(storage.join(table.path, name))
    remove_empty_folders(table.path)


def remove_empty_folders(path: str) -> None:
    for entry in os.scandir(path) if storage.is_local(path) and os.path.isdir(path) else ():
        with suppress(OSError):
            os.rmdir(entry)


def _compact(table: Delta) -> None:
    table.use(lambda log: log.optimize.compact(target_size=FILE_BYTES, max_concurrent_tasks=1))
