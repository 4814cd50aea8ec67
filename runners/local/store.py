"""The state and timers of a local stream, in SQLite. A commit is a checkpoint."""

import sqlite3
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

from ...alignment.errors import InputError

VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE cells (step TEXT, key BLOB, name TEXT, value BLOB);
CREATE INDEX cells_by_key ON cells (step, key, name);
CREATE TABLE timers (
    step TEXT, key BLOB, name TEXT, tag BLOB, wall_clock INTEGER, time INTEGER,
    PRIMARY KEY (step, key, name, tag)
) WITHOUT ROWID;
CREATE INDEX timers_by_time ON timers (wall_clock, time);
CREATE TABLE job (name TEXT PRIMARY KEY, value);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Cell(NamedTuple):
    step: str
    key: bytes
    name: str

    def beside(self, name: str) -> "Cell":
        return self._replace(name=name)


class Timer(NamedTuple):
    step: str
    key: bytes
    name: str
    tag: bytes
    wall_clock: bool
    time: int
    """In microseconds since 1970."""


class Store:
    """Without a path, the state is temporary. `name` is what messages call the checkpoint."""

    def __init__(self, path: str = "", name: str = "") -> None:
        # The engine's one worker thread uses it while the main thread waits.
        self._db = sqlite3.connect(path, timeout=0, check_same_thread=False)
        self._gone: list[str] = []
        try:
            # An exclusive connection needs no shared memory, so it works on network disks too.
            for setting in ("auto_vacuum=FULL", "locking_mode=EXCLUSIVE", "journal_mode=WAL"):
                self._db.execute(f"PRAGMA {setting}")
            self._db.execute(f"PRAGMA synchronous={'FULL' if path else 'OFF'}")
            self._db.execute("PRAGMA journal_size_limit=33554432")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if not version:
                self._db.executescript(_SCHEMA)
            elif version != VERSION:
                raise InputError(
                    f"the checkpoint {name} has format version {version}, and this release reads "
                    f"version {VERSION}. Continue with the release that wrote it, or a later one."
                )
        except BaseException:
            self._db.close()
            raise

    def read(self, cell: Cell) -> list[bytes]:
        query = "SELECT value FROM cells WHERE step = ? AND key = ? AND name = ? ORDER BY rowid"
        return [value for (value,) in self._db.execute(query, cell)]

    def write(self, cell: Cell, cleared: bool, values: Iterable[bytes]) -> None:
        if cleared:
            self._db.execute("DELETE FROM cells WHERE step = ? AND key = ? AND name = ?", cell)
        self._db.executemany("INSERT INTO cells VALUES (?, ?, ?, ?)", ((*cell, v) for v in values))

    def cells(self, name: str) -> list[Cell]:
        query = "SELECT DISTINCT step, key, name FROM cells WHERE name = ?"
        return list(map(Cell._make, self._db.execute(query, (name,))))

    def clear_tagged(self, cell: Cell, tag: bytes) -> None:
        """The timers of the cell's key that have this tag."""
        query = "DELETE FROM timers WHERE step = ? AND key = ? AND tag = ?"
        self._db.execute(query, (cell.step, cell.key, tag))

    def scrub(self) -> None:
        """Commit, and leave in the files no trace of what was deleted."""
        self._db.commit()
        self._db.execute("VACUUM")
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def set_timers(self, timers: Iterable[Timer]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO timers VALUES (?, ?, ?, ?, ?, ?)", timers)

    def clear_timers(self, timers: Iterable[Timer]) -> None:
        query = "DELETE FROM timers WHERE step = ? AND key = ? AND name = ? AND tag = ?"
        self._db.executemany(query, (timer[:4] for timer in timers))

    def due(self, until: int, *, wall_clock: bool, most: int = -1) -> list[Timer]:
        """The earliest timers of one clock."""
        gone = f"step NOT IN ({', '.join('?' * len(self._gone))})"
        query = f"SELECT * FROM timers WHERE wall_clock = ? AND time <= ? AND {gone} ORDER BY time"
        found = self._db.execute(f"{query} LIMIT ?", (wall_clock, until, *self._gone, most))
        return list(map(Timer._make, found))

    def heed_only(self, steps: Container[str]) -> None:
        """The timers of any other step wait for a job that has that step again."""
        known = self._db.execute("SELECT DISTINCT step FROM timers")
        self._gone = [step for (step,) in known if step not in steps]

    def get(self, name: str) -> Any:
        found = self._db.execute("SELECT value FROM job WHERE name = ?", (name,)).fetchone()
        return found and found[0]

    def commit(self, **job: object) -> None:
        self._db.executemany("INSERT OR REPLACE INTO job VALUES (?, ?)", job.items())
        self._db.commit()

    def wake_all(self, name: str) -> None:
        """Make every timer of this name due."""
        self._db.execute("UPDATE timers SET time = min(time, 0) WHERE name = ?", (name,))

    def copy_to(self, path: str) -> None:
        self._db.execute("VACUUM INTO ?", (path,))

    def close(self) -> None:
        """What has not been committed is dropped."""
        self._db.close()
