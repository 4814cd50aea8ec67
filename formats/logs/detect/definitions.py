"""Which of Flowable's bare definition ids are of a model's process, told by all of a history."""

from collections import defaultdict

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
        self._unfamiliar: set[str] = set()
        """The definitions that have an element which the model lacks."""
        self._definitions: dict[str, str] = {}
        self._callers: dict[str, str] = {}

    def add(self, history: History, table: Table) -> None:
        engine, renamed = Engine(history, self._options, None), dict(self._options.renames())
        get, labels = engine.get, self._outline.labels
        for row in rows_of(history, table):
            process, definition = engine.process_of(row), get(row, "definition")
            if process not in ("", self._options.processes[0]) or not definition:
                continue
            instance, key = get(row, "instance"), "" if process else definition
            self._definitions[instance], tasks = key, self._tasks[key]
            if called := get(row, "called"):
                self._callers[called] = instance
            element, kind = get(row, "element"), kind_of(simplify(get(row, "type")))
            if kind != "flow" and element not in labels:
                self._unfamiliar.add(key)
            # An event in mid-process that the model names is as good as a task.
            if element and (kind == "task" or (kind == "other" and labels.get(element))):
                name = normalise_label(get(row, "name"))
                tasks.add((element, renamed.get(name, name)))

    def verdicts(self) -> tuple[dict[str, bool], list[str]]:
        """Whether each is the model's, and those that are not though they resemble it.

        Modellers reuse ids such as Task_1, so one id alone proves nothing.
        """
        called = {pair for own in self._outline.called_labels.values() for pair in own.items()}
        labels = {k: v for k, v in self._outline.labels.items() if v and (k, v) not in called}
        names = set(labels.values())
        by_id, by_name = dict[str, float](), dict[str, float]()
        similar = self._tasks.keys() - self._unfamiliar - {k for k, t in self._tasks.items() if t}
        for key, tasks in self._tasks.items():
            elements = {element for element, _ in tasks}
            size = len(elements) or 1
            ids = len(elements & labels.keys()) / size
            named = len({element for element, name in tasks if name in names}) / size
            if ids >= 0.5 or not tasks.isdisjoint(labels.items()):
                by_id[key] = ids + named
            if named >= 0.5:  # The model may be drawn apart from the engine.
                by_name[key] = named
            if ids or named:
                similar.add(key)
        shares = by_id or by_name
        ours = shares.keys() - self._outmatched(shares)
        return {key: key in ours for key in self._tasks if key}, sorted(similar - ours - {""})

    def _outmatched(self, shares: dict[str, float]) -> set[str]:
        """Where one definition calls another, they are two processes. These match less well."""
        calls = {
            (self._definitions.get(instance), self._definitions[caller])
            for instance, caller in self._callers.items()
        }
        return {
            callee if shares[callee] <= shares[caller] else caller
            for callee, caller in calls
            if callee in shares and caller in shares and callee != caller
        }
