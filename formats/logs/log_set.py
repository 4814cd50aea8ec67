"""The one way to the events of files and DataFrames: for `run`, `check`, `discover` and `align`."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ...alignment.errors import InputError
from ...schemas.event import Event
from ...schemas.records import RejectedRecord
from ...schemas.trace import StoredEvent
from ..files import EmptyFile, File, Opener
from ..limits import SAMPLE, T
from .advice.files import about_files, about_restarted_ids, columns_used, reused_id
from .advice.labels import about_labels, about_unknown
from .advice.reading import about_definitions, about_versions, doubts_about
from .detect.definitions import Definitions, may_be_bare
from .detect.engines import find_engine
from .detect.names import shape_of
from .detect.phases import detect_roles, detect_values
from .detect.stream import StreamPlans
from .event_ids import IdWatch
from .log import Log, NothingLeft
from .options import LogOptions
from .plan import Plan
from .readers.any_format import open_table
from .table import Part, Table, joined

if TYPE_CHECKING:
    import pyarrow
    from pandas import DataFrame

SURVEYED = 20
"""So many files have their first rows read before a job is launched."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Source:
    """One file or DataFrame of a log."""

    name: str
    """As the user gave it, for messages and rejected rows."""
    rank: int = 0
    opener: Opener | None = None
    location: str = ""
    """Of a file, as any machine can find it."""
    frame: "DataFrame | None" = None

    def table(self, options: LogOptions) -> Table:
        return open_table(File(self.name, self.opener), options, self.frame)


class LogSet:
    """The sources of one log, and a plan for each shape of table among them. It can be pickled.

    Making it reads the first rows, so that faults are raised before a job is launched. A small
    file may not show which time varies within a case, so those of one shape are looked at together.
    For a caller that `holds_all` of the log anyway, it reads on to the end, and so only once.
    """

    def __init__(
        self, sources: Sequence[Source], options: LogOptions, *, holds_all: bool = False
    ) -> None:
        if len(sources) != 1:
            # A called instance may lie partly in another file, so its call activity stands for it.
            options = replace(options, processes=options.processes[:1])
        self.sources = sources
        self.options = options
        self._plans: dict[str, Plan] = {}
        self._ids = IdWatch()
        self._holds_all = holds_all
        self._definitions: tuple[dict[str, bool], list[str]] | None = None
        self._versions: defaultdict[str, set[str]] = defaultdict(set)
        self._held: dict[Source, tuple[Log, list[pyarrow.Table | RejectedRecord]]] = {}
        self._surveyed: dict[Source, tuple[Table, Plan]] = {}
        """They need not be opened again in this process. That takes most of a small log's time."""
        logs, empty = self._survey()
        self._page_size = max((log.table.page.rows for log in logs if log.table.page), default=0)
        doubts: dict[str, str] = {}
        for log in reversed(logs):
            doubts |= {topic: f"{log.name}: {text}" for topic, text in self._about(log).items()}
        seen = Counter(event.activity for log in logs for event in log.head)
        whole = len(sources) <= SURVEYED and all(log.head_is_all for log in logs)
        labels = about_labels(options, seen, whole) if options.activities and seen else []
        self.seen, self.saw_all = set(seen), bool(logs) and whole
        """The activities of the first rows, and whether there are no other rows."""
        self.between_files = about_files(logs)
        """Warnings from comparing the first rows of the sources."""
        self.warnings = [*labels, *self.between_files, *doubts.values(), *map(str, empty[:3])]
        """All that the first rows give cause for. `rows` logs any further ones."""
        self.columns_used = columns_used(logs)
        self._warned = {*doubts, *(["labels"] if labels else [])}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_surveyed": dict[Source, object](), "_held": dict[Source, object]()}

    def open(self, source: Source) -> Log:
        """Raises InputError, which is an EmptyFile if the source has no rows."""
        if known := self._surveyed.pop(source, None):
            return Log(source.name, *known, self.options, _if_watched(*known, self._ids))
        return self._log_of(source.name, source.table(self.options), self._ids)

    def rows(
        self, source: Source, filtered: Counter[str] | None = None
    ) -> Iterator[Event | RejectedRecord]:
        """The events and rejected rows. At the end, `filtered` gains the rows left out."""
        return self._read(source, filtered, lambda log: log.events(source.rank))

    def columns(
        self, source: Source, filtered: Counter[str] | None = None, part: Part | None = None
    ) -> "Iterator[pyarrow.Table | RejectedRecord]":
        """As `rows`, but much faster, with the events in tables: see `schemas/event_columns.py`."""
        from .blocks.reading import read_columns

        if source not in self._held:
            yield from self._read(
                source, filtered, lambda log: read_columns(log, source.rank, part)
            )
            return
        log, found = self._held.pop(source)
        yield from found
        if filtered is not None:
            filtered.update(log.left_out)
        self._warn_of(log, self._about_labels(log))

    def parts(self, source: Source, size: int) -> list[Part]:
        """Parts of about so many bytes, whose `columns` add up to the source's. Maybe none.

        Each part gives its own warnings.
        """
        from .blocks.reading import parts_of

        with suppress(EmptyFile):
            return parts_of(self._log_of(source.name, source.table(self.options), None), size)
        return []

    def _read(
        self, source: Source, filtered: Counter[str] | None, read: Callable[[Log], Iterator[T]]
    ) -> Iterator[T]:
        with suppress(EmptyFile):  # Not all sources are empty, or there would be no set.
            log = self.open(source)
            try:
                yield from read(log)
            finally:
                if filtered is not None:
                    filtered.update(log.left_out)
            self._warn_of(log, self._doubts(log))

    def by_case(self) -> tuple[dict[str, list[StoredEvent]], list[RejectedRecord]]:
        """All of the log in memory: each case's events in any order, and the rejected rows."""
        for warning in self.warnings:
            _log.warning(warning)
        cases: dict[str, list[StoredEvent]] = defaultdict(list)
        rejected: list[RejectedRecord] = []
        for source in self.sources:
            for row in self.rows(source):
                if isinstance(row, Event):
                    cases[row.case_id].append(StoredEvent.of(row))
                else:
                    rejected.append(row)
        return cases, rejected

    def _survey(self) -> tuple[list[Log], list[EmptyFile]]:
        """The first sources that have events, with their first rows read, and the empty ones."""
        faults: list[EmptyFile] = []
        for start in range(0, len(self.sources), SURVEYED):
            tables: dict[Source, Table] = {}
            for source in self.sources[start : start + SURVEYED]:
                with _noting(source, faults):
                    tables[source] = source.table(self.options)
            self._plan_together(tables)
            logs = self._heads(tables, faults)
            if reused_id(logs):
                self._plans = {s: _with_whole_ids(p, logs) for s, p in self._plans.items()}
                logs = self._heads(tables, [])
            # The first files may all be in partitions that --where leaves out.
            if logs:
                return logs, [f for f in faults if not isinstance(f, NothingLeft | _EmptyPart)]
        if faults:
            raise max(faults, key=lambda fault: isinstance(fault, NothingLeft))
        return [], []

    def _plan_together(self, tables: dict[Source, Table]) -> None:
        alike: dict[str, list[Source]] = defaultdict(list)
        for source, table in tables.items():
            if not table.prescribed:
                with _naming(source.name, table):
                    alike[shape_of(table.header, self.options, table.open_ended)].append(source)
        for shape, sources in alike.items():
            with _naming(sources[0].name, tables[sources[0]]):
                self._plans[shape] = detect_roles(
                    joined([*map(tables.__getitem__, sources)]), self.options
                )

    def _heads(self, tables: dict[Source, Table], faults: list[EmptyFile]) -> list[Log]:
        logs: list[Log] = []
        self._held.clear()  # They were read by the plans of an earlier pass.
        for source, table in tables.items():
            with _noting(source, faults):
                log = self._log_of(source.name, table, None)
                # Whether ids start again in another file is settled before any file is read on.
                if self._holds_all and not (log.watches_ids and self.sources[1:]):
                    from .blocks.reading import read_columns

                    self._held[source] = log, list(read_columns(log, source.rank, None))
                else:
                    log.read_head()
                logs.append(log)
                self._surveyed[source] = table, log.plan
        return logs

    def _log_of(self, name: str, table: Table, ids: IdWatch | None) -> Log:
        options = self.options
        with _naming(name, table):
            plan = None if table.prescribed else self._shared_plan(name, table)
            if plan is None or not _suits(plan, table):
                plan = detect_roles(table, options)
        plan = self._with_definitions(plan)
        return _fitted(name, table, plan, options, _if_watched(table, plan, ids))

    def _with_definitions(self, plan: Plan) -> Plan:
        """Bare ids may first come in any row of any file, so all are read for them, once."""
        if not ((history := plan.history) and self.sources and may_be_bare(history, self.options)):
            return plan
        if self._definitions is None:
            found = Definitions(self.options)
            for source in self.sources:
                with suppress(EmptyFile):
                    table = source.table(self.options)
                    if own := find_engine(table.header, self.options, table.open_ended):
                        found.add(own, table)
            self._definitions = found.verdicts()
        verdicts, similar = self._definitions
        doubts = plan.doubts | about_definitions(similar, history.fields["definition"])
        return replace(plan, history=history._replace(definitions=verdicts), doubts=doubts)

    def _shared_plan(self, name: str, table: Table) -> Plan | None:
        return self._plans.get(shape_of(table.header, self.options, table.open_ended))

    def _doubts(self, log: Log) -> dict[str, str]:
        return self._about(log) | self._about_labels(log)

    def _about(self, log: Log) -> dict[str, str]:
        """Each file may hold another version of a process, or another page of one reply."""
        engine = log.maker.values.engine
        for process, found in engine.versions.items() if engine else ():
            self._versions[process] |= found
        doubts = doubts_about(log) | about_versions(self._versions)
        if (page := log.table.page) and self._page_size * len(self.sources) >= page.total:
            doubts.pop("page", None)
        return doubts

    def _about_labels(self, log: Log) -> dict[str, str]:
        labels = about_unknown(self.options, log.maker.activities)
        return {"labels": labels[0]} if labels else {}

    def _warn_of(self, log: Log, doubts: dict[str, str]) -> None:
        for topic, warning in doubts.items():
            self._warn(topic, f"{log.name}: {warning}")

    def _warn(self, topic: str, warning: str) -> None:
        """Once for each topic, since the files of one log tend to share their faults."""
        if topic not in self._warned:
            self._warned.add(topic)
            _log.warning(warning)


class FollowedLogs(LogSet):
    """Files that arrive one by one. `plans` are those of a checkpoint."""

    def __init__(self, folder: str, options: LogOptions, plans: dict[str, Any] | None) -> None:
        super().__init__((), options)
        self.plans = StreamPlans(
            options, detect_roles, lambda topic, text: self._warn(topic, f"{folder}: {text}"), plans
        )
        self._first_event: Event | None = None

    def _shared_plan(self, name: str, table: Table) -> Plan:
        shape = shape_of(table.header, self.options, table.open_ended)
        self.plans.learn(shape, name, table)
        return self.plans.plan(shape)

    def _doubts(self, log: Log) -> dict[str, str]:
        doubts, first = super()._doubts(log), next(iter(log.head), None)
        if first and first.event_id == "1" and self.options.event_id_column is None:
            self._first_event = self._first_event or first
            if self._first_event[:3] != first[:3]:
                doubts["ids"] = about_restarted_ids()
        return doubts


def read_log(
    source: "str | os.PathLike[str] | DataFrame",
    options: LogOptions | None = None,
    *,
    opener: Opener | None = None,
    rank: int = 0,
) -> Iterator[Event | RejectedRecord]:
    """Yield the events of a file or a pandas DataFrame, in the order of its rows.

    Args:
        source: The path of a log in any supported format, or a DataFrame.
        options: How to read it. What they leave out is detected.
        opener: Opens a path as a seekable stream of bytes, for files that are not local. It may be
            called several times.
        rank: The log's place among several logs. It orders events with equal times.

    Yields:
        An `Event` per row, or a rejected record (a dict) for a row that cannot be used.

    Raises:
        InputError: The log as a whole cannot be read.
    """
    options = options or LogOptions()
    if isinstance(source, str | os.PathLike):
        one = Source(os.fspath(source), opener=opener)
    else:
        one = frame_source(source, 0)
    table = one.table(options)
    with _naming(one.name, table):
        plan = detect_roles(table, options)
    log = _fitted(one.name, table, plan, options, None)
    yield from log.events(rank)
    for warning in doubts_about(log).values():
        _log.warning(f"{log.name}: {warning}")


def frame_source(frame: object, rank: int) -> Source:
    """Each has a name of its own, since rows at the same place of one source are repeats."""
    from pandas import DataFrame

    if not isinstance(frame, DataFrame):
        raise InputError(f"the log is a {type(frame).__name__}. Give a path or a pandas DataFrame.")
    return Source(f"DataFrame {rank + 1}" if rank else "DataFrame", rank, frame=frame)


def _fitted(name: str, table: Table, plan: Plan, options: LogOptions, ids: IdWatch | None) -> Log:
    with _naming(name, replace(table, place="", text=None)):
        return Log(name, table, detect_values(plan, table, options), options, ids)


def _if_watched(table: Table, plan: Plan, ids: IdWatch | None) -> IdWatch | None:
    """An engine's ids, and those of XES and OCEL, are not numbered anew by an export."""
    return None if plan.history or table.prescribed else ids


def _suits(plan: Plan, table: Table) -> bool:
    """Files of one shape may still have, or fill, different columns."""
    roles = plan.columns
    times = roles.time[:1] + roles.start[:1]
    if times and table.size and not any(map(table.filled, times)):
        return False
    if plan.awaited and (table.size >= SAMPLE or any(map(table.filled, plan.awaited))):
        return False
    return table.open_ended or set(roles.lifecycle + roles.order) <= set(table.header)


def _with_whole_ids(plan: Plan, logs: Sequence[Log]) -> Plan:
    """Ids that start again in each file tell events apart only with the activity and the time."""
    roles = plan.columns
    if plan.history or not roles.event_id:
        return plan
    timed = all(event.timestamp for log in logs for event in log.head)
    whole = roles.event_id + roles.activity + roles.time if timed else ()
    return replace(plan, columns=roles._replace(event_id=whole))


class _EmptyPart(EmptyFile):
    """Spark writes a part for a partition that has no rows, which needs no warning."""


@contextmanager
def _noting(source: Source, faults: list[EmptyFile]) -> Generator[None]:
    try:
        yield
    except EmptyFile as fault:
        is_part = type(fault) is EmptyFile and os.path.basename(source.name).startswith("part-")
        faults.append(_EmptyPart(str(fault)) if is_part else fault)


@contextmanager
def _naming(name: str, table: Table) -> Generator[None]:
    """Puts the file and the place of its header before an error of detection."""
    try:
        yield
    except InputError as error:
        if table.text:
            table.text.check("".join(table.header))
        if str(error).startswith(name):
            raise
        raise InputError(f"{name}{table.place}: {error}") from None
