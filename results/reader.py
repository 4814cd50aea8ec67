"""The results in an output folder, with revisions and repeats resolved."""

import gc
import os
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from ..formats.records.sql import literals
from ..schemas.event import from_micros
from ..schemas.records import ALL_TABLES, Record, Table
from ..services.storage import is_local
from . import current
from .case import Case, Key, Model, Verdict
from .database import Database
from .facts import Facts
from .fetching import VIOLATION, Fetcher, verdict_of
from .folder import ResultsFolder
from .loading import Loader
from .outlook import Outlooks
from .period import ALWAYS, Period
from .rule_book import RuleBook


@contextmanager
def no_collection() -> Generator[None]:
    """Pause the garbage collector while making millions of objects, none of which it could free."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Results:
    """An output folder in any format, of a job that has ended or is still running.

    Args:
        path: The folder.
        period: Only the cases of this period.
        only: Only the cases with these ids.
        tables: Only these tables.
        follows: Whether `refresh` will be called. The folder may then be empty or damaged.
        described: The models and rules, in place of those in the folder.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        period: Period = ALWAYS,
        *,
        only: Collection[str] | None = None,
        tables: Sequence[Table] = ALL_TABLES,
        follows: bool = False,
        described: tuple[Sequence[Model], RuleBook] | None = None,
    ) -> None:
        self.folder = folder = ResultsFolder(path, may_be_empty=follows)
        name = os.path.abspath(folder.path) if is_local(folder.path) else folder.path.rstrip("/")
        self.name = os.path.basename(name).encode(errors="replace").decode()
        self.period = period
        models, self.book = described or (
            [Model(name, *model, folder.diagram(name)) for name, model in folder.models().items()],
            folder.rules(),
        )
        self.models = {model.name: model for model in models}
        self.outlooks = Outlooks()
        self.faults: list[str] = []
        """Why files were left out of the last reading. The next one tries them again."""
        self.database = database = Database()
        self._loader = Loader(database, "true" if only is None else has_id(only))
        self._is_whole = only is None and (follows or period == ALWAYS)
        self._fetcher = Fetcher(database, self.models, self.book)
        self._facts: Facts | None = None
        if only is None and not self._is_whole:
            self._loader.keep_to_ids(folder, period.holds("timestamp"))
        self._loader.load(folder, tables, self.faults if follows else None)
        current.prepare(database, period)
        current.settle(database, self.book, folder.dropped_before)
        if follows:
            self.with_facts()

    def refresh(self) -> bool | None:
        """Read the new files, and say if there were any. None if only a new `Results` will do."""
        folder = ResultsFolder(self.folder.path, may_be_empty=True)
        # Another run has replaced the output, or an upgraded job has brought its model.
        if (
            self._loader.lacks_files(folder)
            or folder.files["models"] != self.folder.files["models"]
        ):
            return None
        self.folder, self.faults = folder, []
        self.database.reading += 1
        has_news = self._loader.load(folder, ALL_TABLES, self.faults)
        if not self.faults and self._loader.lacks_rows(folder):
            return None
        if has_news:
            current.settle(self.database, self.book, folder.dropped_before)
            assert self._facts
            self._facts.update()
        return has_news

    def with_facts(self) -> Database:
        """The database, which from now on also has what facts.py adds."""
        if self._facts is None:
            self._facts = Facts(self.database, self._fetcher, self.book, self.outlooks)
            with no_collection():
                self._facts.update()
        return self.database

    def cases(self) -> list[Case]:
        """Every case at once, by id and then by the time it opened."""
        with no_collection():
            return [case for _, case in self.each("SELECT key, number AS rank FROM chosen")]

    def each(self, ranked: str) -> Iterator[tuple[int, Case]]:
        """The cases that a query gives as `key` and `rank`, each with its rank, in that order."""
        return self._fetcher.cases(ranked)

    def latest(self) -> datetime | None:
        """The time of the run's latest event. Times in the future do not count."""
        newest = "SELECT max(epoch_us(timestamp)) FROM {} WHERE timestamp <= now()"
        if self._is_whole:
            times = [self.database.value(newest.format(table)) for table in ("steps", "closings")]
        else:
            times = self.survey("BIGINT", newest.format("records"))
        known = [time for time in times if time is not None]
        return from_micros(max(known)) if known else None

    def survey(self, kind: str, query: str) -> list[Any]:
        """A query's one column, for each part of the folder's events and closings: `records`."""
        self.database.run(f"CREATE OR REPLACE TABLE survey (answer {kind})")
        self._loader.ask(self.folder, f"INSERT INTO survey {query}")
        return [answer for (answer,) in self.database.rows("FROM survey")]

    def verdicts(self) -> Iterator[tuple[Key, Verdict]]:
        """Also those that are withdrawn, and those of cases that have no other record here."""
        query = f"SELECT case_id, epoch_us(opened_at), process, {VIOLATION} FROM verdicts"
        for case_id, opened_at, process, *rest in self.database.stream(query):
            opened = None if opened_at is None else from_micros(opened_at)
            yield (case_id, opened, process), verdict_of(rest)

    def rejected(self, most: int | None = None) -> list[Record]:
        """In the order of the input."""
        return self.database.dicts(f"""
            SELECT source, "offset", raw, reason FROM refusals
            ORDER BY source, coalesce("offset", 0), written, rowid LIMIT {most or "NULL"}""")


def has_id(case_ids: Iterable[str]) -> str:
    """As a condition in SQL."""
    return f"case_id IN {literals(case_ids)}"
