"""An output folder that a job is still writing to, of which each file is read once."""

from collections import defaultdict

from ..alignment.errors import InputError
from ..schemas.records import ALL_TABLES, Record
from .case import AlignedEvent, Case, Closing, Key, Verdict
from .folder import ResultsFolder
from .reader import Results, Snapshot, case_order, distinct_rows, no_collection
from .revisions import supersedes


class Following:
    """A `Case` is replaced when it gets new records, and is otherwise the same object."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.fault: str | None = None
        """Why a file was left out of the last reading. The next reading tries it again."""
        self._start()

    def _start(self) -> None:
        self.results = Results(self._path, may_be_empty=True)
        self.cases: dict[Key, Case] = {}
        self._steps: defaultdict[Key, dict[int, AlignedEvent]] = defaultdict(dict)
        self._closings: dict[Key, Closing] = {}
        self._verdicts: dict[Key, dict[tuple[str, int], Verdict]] = {}
        self._rejected: list[Record] = []
        self._read: dict[str, set[str]] = {table: set() for table in ALL_TABLES}
        self._changed: set[Key] = set()
        self._is_stale = True

    def refresh(self) -> Snapshot | None:
        """Read the new files. None if there were none."""
        folder = ResultsFolder(self._path, may_be_empty=True)
        lost_files = any(self._read[table].difference(folder.files[table]) for table in ALL_TABLES)
        if lost_files or folder.files["models"] != self.results.folder.files["models"]:
            # Another run has replaced the output, or an upgraded job has brought its model.
            self._start()
        else:
            self.results.folder = folder
        self.fault = None
        with no_collection():
            for table, read in self._read.items():
                for name in (name for name in self.results.folder.files[table] if name not in read):
                    try:
                        self._take(table, name)
                    except InputError as error:
                        self.fault = self.fault or str(error)
                    else:
                        read.add(name)
                        self._is_stale = True
            return self._snapshot() if self._is_stale else None

    def _take(self, table: str, name: str) -> None:
        """A file is read to its end before any of it counts."""
        results = self.results
        if table == "alignments":
            for key, step in list(results.steps(files=[name])):
                if supersedes(step, self._steps[key].get(step.position)):
                    self._steps[key][step.position] = step
                    self._changed.add(key)
        elif table == "cases":
            for key, closing in list(results.closings(files=[name])):
                if supersedes(closing, self._closings.get(key)):
                    self._closings[key] = closing
                    self._changed.add(key)
        elif table == "violations":
            for (key, rule, due), verdict in list(results.verdicts([name])):
                if supersedes(verdict, self._verdicts.setdefault(key, {}).get((rule, due))):
                    self._verdicts[key][rule, due] = verdict
                    self._changed.add(key)
        else:
            self._rejected += list(results.folder.read("rejected", lambda row: row, [name]))

    def _snapshot(self) -> Snapshot:
        for key in self._changed:
            steps, closing = self._steps.get(key, {}), self._closings.get(key)
            if Case.exists(steps, closing):
                verdicts = self._verdicts.get(key, {}).values()
                self.cases[key] = Case(key, steps, closing, verdicts, self.results.book)
            else:
                self.cases.pop(key, None)
        self._changed.clear()
        self._is_stale = False
        cases = [self.cases[key] for key in sorted(self.cases, key=case_order)]
        models, rejected = list(self.results.models.values()), distinct_rows(self._rejected)
        results = self.results
        return Snapshot(results.name, cases, models, rejected, results.latest, results.book)
