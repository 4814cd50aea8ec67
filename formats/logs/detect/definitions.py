"""Which of Flowable's bare definition ids are of a model's process, told by all of a history."""

from collections import Counter, defaultdict

from ....alignment.net import normalise_label
from ..engines import Engine, History, kind_of
from ..options import LogOptions
from ..table import Table
from ..values import simplify
from .engines import rows_of


def may_be_bare(history: History, options: LogOptions) -> bool:
    """Whether the rows of a job with one model may have ids that name no process."""
    is_single = options.choice is not None and options.choice.name is None
    has_only_ids = "definition" in history.fields and "process" not in history.fields
    return is_single and has_only_ids and bool(Engine(history, options, None).processes)


class Definitions:
    """The instances of one definition are of one process, even those that have no task."""

    def __init__(self, options: LogOptions) -> None:
        assert options.choice
        self._options, self._outline = options, options.choice.entries[0].outline
        self._tasks: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        """The ids and names in each bare definition, and under "" those of the named process."""
        self._definitions: dict[str, str] = {}
        self._callers: dict[str, str] = {}

    def add(self, history: History, table: Table) -> None:
        engine = Engine(history, self._options, None)
        get = engine.get
        for row in rows_of(history, table):
            process, definition = engine.process_of(row), get(row, "definition")
            if process not in ("", self._options.processes[0]) or not definition:
                continue
            instance, key = get(row, "instance"), "" if process else definition
            self._definitions[instance], tasks = key, self._tasks[key]
            if called := get(row, "called"):
                self._callers[called] = instance
            if kind_of(simplify(get(row, "type"))) == "task" and (element := get(row, "element")):
                tasks.add((element, normalise_label(get(row, "name"))))

    def verdicts(self) -> tuple[dict[str, bool], list[str]]:
        """Whether each is the model's, and those that are not though they resemble it.

        Modellers reuse ids such as Task_1, so one id alone proves nothing.
        """
        called = {pair for own in self._outline.called_labels.values() for pair in own.items()}
        labels = {k: v for k, v in self._outline.labels.items() if v and (k, v) not in called}
        names = set(labels.values())
        by_id, by_name, similar = set[str](), set[str](), set[str]()
        for key, tasks in self._tasks.items():
            elements = {element for element, _ in tasks}
            ids = len(elements & labels.keys())
            named = len({element for element, name in tasks if name in names})
            if not tasks.isdisjoint(labels.items()) or 0 < len(elements) <= 2 * ids:
                by_id.add(key)
            if 0 < len(elements) <= 2 * named:  # The model may be drawn apart from the engine.
                by_name.add(key)
            if ids or named:
                similar.add(key)
        ours = by_id or by_name
        called_by_ours = self._called_by(ours)
        ours -= called_by_ours
        verdicts = {key: key in ours for key in self._tasks if key}
        return verdicts, sorted(similar - ours - called_by_ours - {""})

    def _called_by(self, callers: set[str]) -> set[str]:
        """The other definitions of whose instances they have called most."""
        votes = Counter[str]()
        for instance, key in self._definitions.items():
            caller = self._definitions.get(self._callers.get(instance, ""))
            votes[key] += 1 if caller in callers and caller != key else -1
        return {key for key, count in votes.items() if count > 0}
