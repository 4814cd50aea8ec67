"""One output table in Delta Lake. `deltalake` keeps its log."""

import json
import os
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from datetime import date
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar
from urllib.parse import quote

from ...alignment.errors import InputError
from ...formats.records import sql
from ...formats.records.files import part_name, time_in_name
from ...schemas.records import Table
from .. import storage
from ..outage import Outage
from .schema import delta_schema

if TYPE_CHECKING:
    from deltalake import DeltaTable
    from deltalake.transaction import AddAction, RemoveAction

T = TypeVar("T")

Actions: TypeAlias = "list[AddAction | RemoveAction]"

LOG = "_delta_log"
DATA_FILE = r"day=[\d-]+/part-[^/]+\.parquet"
OWN_FILE = rf"({LOG}/.+|{DATA_FILE})"
"""Below the table's folder."""

KEPT = "alignstream-keep"
"""An application whose version, in `alignments`, is the time before which cases were dropped."""

PROPERTIES = {
    # A stream commits every second, so Delta's own weeks would come to millions of files.
    "delta.logRetentionDuration": "interval 15 minutes",
    "delta.deletedFileRetentionDuration": "interval 15 minutes",
    # The log must hold no user's text, since `forget` cannot change it.
    "delta.dataSkippingStatsColumns": "written_at",
}

_DAY_OF: dict[Table, str] = {
    "alignments": "timestamp",
    "cases": "timestamp",
    "violations": "first_timestamp",
    "rejected": "written_at",
}
_RENEW_SECONDS = 300
"""A role's credentials are renewed at least 10 minutes before they expire."""
_AWAY = re.compile(r"error sending request|status code:? (5\d\d|408|429)|timed out", re.I)


class DataFile(NamedTuple):
    name: str
    size: int
    rows: int
    day: date


def check_usable(folder: str) -> None:
    if not (storage.is_local(folder) or folder.startswith("s3://")):
        raise InputError(
            f"{folder}: Delta tables must be on this machine or in s3://. Change --out."
        )
    if not find_spec("deltalake"):
        raise InputError(
            f"{folder}: Delta tables need deltalake. Install alignstream with its delta extra: "
            "pip install '.[delta]' in the checkout."
        )


class Delta:
    """Its log is read on first use. One that `waits` does so for a store that is away."""

    def __init__(self, folder: str, table: Table, *, waits: bool = True) -> None:
        check_usable(folder)
        self.path = storage.join(storage.absolute(folder or "."), table)
        # deltalake takes it as a URL, in which `#`, `?` and `%` mean something.
        self._address = self.path if storage.is_local(self.path) else quote(self.path, safe=":/")
        self.table: Table = table
        self._patience, self._outage = storage.patience() if waits else 0, Outage("S3")
        self._log: DeltaTable | None = None
        self._opened_at = 0.0

    def create(self) -> None:
        """Unless it exists."""
        from deltalake import DeltaTable, Schema

        schema = Schema.from_json(json.dumps(delta_schema(self.table)))
        given: Any = {"partition_by": ["day"], "configuration": PROPERTIES, "mode": "ignore"}
        self._attempt(lambda: DeltaTable.create(self._address, schema, **given, **self._options()))
        self.reload()

    def use(self, action: "Callable[[DeltaTable], T]") -> T:
        """After a failure the action may be repeated, on the log as it is then."""
        from deltalake.exceptions import DeltaError

        def attempt() -> T:
            if self._log is None or time.monotonic() > self._opened_at + _RENEW_SECONDS:
                self._log, self._opened_at = self._open(), time.monotonic()
                return action(self._log)
            try:
                return action(self._log)
            except DeltaError:  # Another writer may have cleaned up the commits that it lacks.
                self.reload()
                return attempt()

        return self._attempt(attempt)

    def reload(self) -> None:
        self._log = None

    def files(self) -> list[DataFile]:
        def listed(log: "DeltaTable") -> list[DataFile]:
            found: Any = log.get_add_actions(flatten=True)
            names = ("path", "size_bytes", "num_records", "partition.day")
            columns = [found[name].to_pylist() for name in names if found.num_rows]
            return sorted(map(DataFile._make, zip(*columns, strict=True)))

        return self.use(listed)

    def version(self) -> int:
        return self.use(lambda log: log.version())

    def version_of(self, application: str) -> int:
        """What that application last noted with a commit, or 0."""
        return self.use(lambda log: log.transaction_version(application)) or 0

    def write_parts(self, format: str, paths: Sequence[str]) -> Actions:
        """As `write`, from files that a run has written and named."""
        times = [time_in_name(os.path.basename(path)) for path in paths]
        written = f"make_timestamptz(({times})[file_index::BIGINT + 1]) AS written_at"
        with tempfile.TemporaryDirectory(prefix="alignstream-") as scratch:
            local = [storage.as_local(path, scratch) for path in paths]
            records = sql.records_in(self.table, format, local, "file_index")
            return self.write(f"SELECT * EXCLUDE (file_index), {written} FROM ({records})")

    def write(self, records: str) -> Actions:
        """Put a query's records into new files, which nobody reads until they are committed."""
        from .days import by_day  # Readers need no pyarrow.

        query = (
            f"SELECT *, coalesce({_DAY_OF[self.table]}, written_at)::DATE AS day FROM ({records})"
        )
        with tempfile.TemporaryDirectory(prefix="alignstream-") as scratch:
            with sql.connect(scratch, stores=False) as database:
                batches: Any = database.sql(query).to_arrow_reader(8192)
                days = by_day(batches, scratch)
            return [self._data_file(day, path) for day, path in days.items()]

    def removals(self, files: Sequence[DataFile]) -> Actions:
        from deltalake.transaction import RemoveAction

        now = time.time_ns() // 10**6
        return [RemoveAction(f.name, True, now, f.size, {"day": str(f.day)}) for f in files]

    def commit(self, actions: Actions, application: str | None = None, version: int = 1) -> None:
        """In one step with the application's new version. If it has that, nothing is done."""
        from deltalake.transaction import CommitProperties, RemoveAction, Transaction

        noted = [Transaction(application, version)] if application else None
        properties = CommitProperties(max_commit_retries=100, app_transactions=noted)

        def attempt(log: "DeltaTable") -> None:
            # A removal must conflict with what has happened to its file since it was read.
            if not any(isinstance(action, RemoveAction) for action in actions):
                log.update_incremental()
            if not (application and log.transaction_version(application) == version):
                log.create_write_transaction(
                    actions, "append", log.schema(), ["day"], commit_properties=properties
                )
                log.update_incremental()

        self.use(attempt)
        if storage.is_local(self.path):
            # deltalake does not wait for the disk, and a checkpoint that follows relies on this.
            storage.sync(storage.join(self.path, LOG, f"{self.version():020}.json"))

    def _data_file(self, day: date, path: str) -> "AddAction":
        from deltalake.transaction import AddAction

        from .days import write_day

        name = f"day={day}/{part_name('parquet')}"
        with storage.create_whole(storage.join(self.path, name)) as stream:
            rows, *times = write_day(path, stream)
            size = stream.tell()
        low, high = ({"written_at": t.isoformat(timespec="milliseconds")} for t in times)
        stats = {"minValues": low, "maxValues": high, "nullCount": {"written_at": 0}}
        now, text = time.time_ns() // 10**6, json.dumps({"numRecords": rows, **stats})
        return AddAction(name, size, {"day": str(day)}, now, True, text)

    def _open(self) -> "DeltaTable":
        from deltalake import DeltaTable

        log = DeltaTable(self._address, **self._options())
        if log.protocol().min_reader_version > 1 or log.metadata().partition_columns != ["day"]:
            raise InputError(
                f"another program has made {self.path}, or has switched on a feature such as "
                "deletion vectors. alignstream cannot use the table until that feature is dropped."
            )
        return log

    def _options(self) -> dict[str, Any]:
        return {"storage_options": storage.object_store_options(self.path)}

    def _attempt(self, action: Callable[[], T]) -> T:
        from deltalake.exceptions import DeltaError

        def attempt() -> T:
            try:
                return action()
            except InputError:
                raise
            except (DeltaError, OSError) as error:
                self.reload()
                reason = " ".join(re.sub(r"\x1b\[[\d;]*m|↳", "", str(error)).split())
                if _AWAY.search(reason):
                    raise storage.Away.at(self.path, reason[:300], "Check the network.") from None
                advice = f"Check that {LOG} there is whole, and may be read and written."
                raise storage.StorageError.at(self.path, reason[:300], advice) from None

        def passing(error: Exception) -> str | None:
            return error.strerror if isinstance(error, storage.Away) else None

        return self._outage.wait_out(attempt, passing, self._patience)
