"""Erasing cases from an output folder. Each step is whole or not at all, and may be repeated."""

import json
import re
import shutil
import tempfile
import uuid
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from xml.sax.saxutils import escape

import duckdb
import orjson

from ..alignment.errors import InputError
from ..formats.records import sql
from ..formats.records.files import write_records
from ..results import publishing
from ..results.folder import ResultsFolder
from ..results.reader import Results, has_id
from ..runners.flink.earlier import refuse_running
from ..runners.flink.notes import Notebook
from ..runners.folder_lock import lock
from ..runners.local.erasing import erase_from_checkpoint
from ..schemas.records import ALL_TABLES, Record, Table
from ..services import storage
from ..services.delta import erasing, upkeep
from ..services.delta.table import DATA_FILE, Delta

_STAGING = ".forgetting"


@dataclass
class Forgotten:
    erased: Counter[str] = field(default_factory=Counter[str])
    """Records by their table, and the cases that the checkpoint held."""
    unknown: Sequence[str] = ()
    were_open: int = 0
    removed_report: bool = False
    unpublished: Sequence[str] = ()


class _Wanted:
    """A rejected row has no case id. It goes if one of its fields is one of the ids."""

    def __init__(self, case_ids: Collection[str]) -> None:
        self.case_ids = frozenset(case_ids)
        spelt = "|".join(re.escape(text) for each in case_ids for text in _spellings(each))
        own = f" *({spelt}) *"
        ways = (
            rf"""(^|[,;\t|\[]|["'] *:){own}($|[,;\t|}}\]\r\n])""",
            rf"""["'] *:{own}["]""",
            f'"{own}"',
            rf"(^|\W)'{own}'",
            # A quote that does not end, or ends inside a field, may be why it was rejected.
            rf'"{own}($|[,;\t|][^"]*($|"\w))',
        )
        self._field = re.compile("|".join(ways))

    def __call__(self, record: Record) -> bool:
        if "case_id" in record:
            return record["case_id"] in self.case_ids
        return self._field.search(record["raw"]) is not None

    def in_sql(self, table: Table) -> str:
        if table == "rejected":
            return f"regexp_matches(raw, {sql.literal(self._field.pattern)})"
        return has_id(self.case_ids)


def _spellings(text: str) -> set[str]:
    """As a row of CSV, JSON or XML may have it, and as Python shows one of another format."""
    in_json = [json.dumps(text, ensure_ascii=plain)[1:-1] for plain in (True, False)]
    others = text.replace('"', '""'), repr(text)[1:-1], escape(text, {'"': "&quot;"})
    return {text, *others, *in_json, *(each.replace("/", "\\/") for each in in_json)}


def forget(name: str, case_ids: Sequence[str]) -> Forgotten:
    if not all(case_ids):
        raise InputError("a CASE is empty. Give each case's id.")
    ResultsFolder(name)
    path, wanted, done = storage.absolute(name), _Wanted(case_ids), Forgotten()
    try:
        refuse_running(Notebook(path, None).in_out(), name)
        with (
            lock(path, name, alone=True),
            tempfile.TemporaryDirectory(prefix="alignstream-") as scratch,
        ):
            publishing.sweep(path, alone=True)
            cases = Results(path, only=case_ids).cases()
            done.were_open = sum(not case.closing for case in cases)
            held = erase_from_checkpoint(path, wanted.case_ids, wanted)
            known = {case.case_id for case in cases} | set(held)
            done.unknown = [each for each in dict.fromkeys(case_ids) if each not in known]
            done.removed_report = _remove_report(path, case_ids)
            folder = ResultsFolder(path)
            done.erased += _from_files(folder, wanted, scratch)
            done.erased += _from_delta(folder, wanted, scratch)
            done.erased += Counter({"the checkpoint": len(held)})
            done.unpublished = _tidy(folder)
    except InputError as error:
        raise InputError(
            str(error).replace("Stop it, or change --out.", "Stop it first.")
        ) from None
    except OSError as error:
        raise InputError(f"cannot change {error.filename or name}: {error.strerror}.") from None
    return done


def _from_files(folder: ResultsFolder, wanted: _Wanted, scratch: str) -> Counter[str]:
    """A file gives way to one with the same time in its name, so it keeps its place among them."""
    erased, old, new = Counter[str](), list[str](), dict[str, str]()
    for table in ALL_TABLES:
        for name in _candidates(folder, table, wanted, scratch):
            found = Counter(map(wanted, folder.read(table, [name])))
            if not found[True]:
                continue
            erased[table] += found[True]
            old.append(f"{table}/{name}")
            if found[False]:
                stem, _, format = name.rpartition(".")
                renamed = f"{re.sub('-[0-9a-f]{8}$', '', stem)}-{uuid.uuid4().hex[:8]}.{format}"
                place = new[f"{table}/{renamed}"] = folder.join(_STAGING, table, renamed)
                with storage.create_whole(place) as stream:
                    kept = (r for r in folder.read(table, [name]) if not wanted(r))
                    write_records(stream, table, format, kept)
    if old:
        publishing.Publication(folder.path, uuid.uuid4().hex).replace(old, new)
        publishing.sweep(folder.path, alone=True)  # Here, it is an error if an old file stays.
    return erased


def _candidates(
    folder: ResultsFolder, table: Table, wanted: _Wanted, scratch: str
) -> Iterator[str]:
    """The files, but for those of which DuckDB can tell that they have no such record."""
    with sql.connect(scratch, stores=False) as database:
        for format, run in groupby(folder.files[table], lambda name: name.rpartition(".")[2]):
            for names in sql.in_parts(list(run)):
                places: Sequence[int] = range(len(names))
                if format in sql.QUERIED:
                    paths = [storage.as_local(folder.join(table, n), scratch) for n in names]
                    records = sql.records_in(table, format, paths, "file_index")
                    query = (
                        f"SELECT DISTINCT file_index FROM ({records}) WHERE {wanted.in_sql(table)}"
                    )
                    with suppress(duckdb.Error):
                        places = [place for (place,) in database.execute(query).fetchall()]
                yield from (names[place] for place in places)


def _from_delta(folder: ResultsFolder, wanted: _Wanted, scratch: str) -> Counter[str]:
    tables = [Delta(folder.path, table) for table in ALL_TABLES if table in folder.delta]
    changes = [erasing.without(table, wanted.in_sql(table.table), scratch) for table in tables]
    for table, (_, actions) in zip(tables, changes, strict=True):
        if actions:
            table.commit(actions)
    for table in tables:
        upkeep.vacuum(table, at_once=True)
    return Counter({table.table: n for table, (n, _) in zip(tables, changes, strict=True)})


def _remove_report(path: str, case_ids: Sequence[str]) -> bool:
    report = storage.join(path, "report.html")
    try:
        with storage.open_file(report) as stream:
            page = stream.read().replace(b"\\u003c", b"<")
    except FileNotFoundError:
        return False
    # It may also name one in the reason for a rejected row, or as an attribute's value.
    texts = (orjson.dumps(each.encode(errors="replace").decode())[1:-1] for each in case_ids)
    if is_named := any(text in page for text in texts):
        storage.delete(report)
    return is_named


def _tidy(folder: ResultsFolder) -> list[str]:
    """Delete the files that killed writers have left half done. Returns the unpublished folders."""
    path, staged = folder.path, set[str]()
    for name, _, _ in storage.list_files(path):
        top, _, below = name.partition("/")
        is_uncommitted = top not in folder.delta and re.fullmatch(DATA_FILE, below)
        is_left = is_uncommitted or re.search(r"/\.[0-9a-f]{32}\.tmp$", name)
        if top == _STAGING or (top in ALL_TABLES and is_left):
            storage.delete(storage.join(path, name))
        elif top.startswith(".staging-"):
            staged.add(storage.join(path, top))
    if storage.is_local(path):
        shutil.rmtree(storage.join(path, _STAGING), ignore_errors=True)
    return sorted(staged)
