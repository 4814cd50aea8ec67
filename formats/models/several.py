"""A job's models: one, a folder of BPMN files, or a list in TOML. See docs/several-models.md."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, tzinfo
from typing import TYPE_CHECKING, NamedTuple, cast

from ...alignment.costs import Costs
from ...alignment.errors import InputError
from ...alignment.net import PetriNet
from ...cases.choice import Choice, Entry
from ...cases.models import Nets
from ...cases.rules import Rules
from ...schemas.event import to_micros
from ..files import File, Opener
from ..kinds import kind_of
from ..logs.engines import names_a_process
from ..logs.values import to_attribute
from ..toml_file import read_toml, unknown_key
from .reader import Model, finished, read_file
from .rules_file import joined, read_rules

if TYPE_CHECKING:
    from .bpmn.document import Document

_KEYS = ("file", "where", "from", "version", "process", "rules")
_BPMN = re.compile(r"\.bpmn(2|20\.xml|\.xml)?$", re.I)
_EXAMPLE = 'Start each entry with [[model]], and then write file = "order.bpmn".'


class ModelSet(NamedTuple):
    choice: Choice
    models: Sequence[Model]
    """One for each entry of the choice, as are the `files`."""
    files: Sequence[str]

    @classmethod
    def single(cls, model: Model, file: str) -> "ModelSet":
        return cls(Choice([Entry(model.outline)]), [model], [file])

    @property
    def labels(self) -> frozenset[str]:
        return frozenset[str]().union(*(model.net.labels for model in self.models))

    def nets(self) -> list[Nets]:
        return [Nets(model.net, model.for_histories or model.net) for model in self.models]

    def drawn(self, costs: Costs) -> Iterator[tuple[PetriNet, Costs, bytes | None]]:
        """Every net that a record may name, with its costs under its rules, and its diagram."""
        for entry, model in zip(self.choice.entries, self.models, strict=True):
            for net in filter(None, (model.net, model.for_histories)):
                yield net, entry.rules.priced(costs), model.diagram

    def with_rules(self, rules: Rules) -> "ModelSet":
        """Every entry gets them, beside its own. Raises InputError."""
        choice = self.choice
        entries = [replace(entry, rules=joined(rules, entry.rules)) for entry in choice.entries]
        return self._replace(choice=Choice(entries, choice.name, tops=choice.tops))


def read_folder(
    name: str, paths: Sequence[str], opener: Opener | None, silent: Sequence[str], only: str | None
) -> ModelSet:
    """Every process in the folder's BPMN files or, as a single model, `only` that one."""
    from .bpmn.document import is_activity, within

    shown = (path for path in paths if "/." not in f"/{path.removeprefix(name)}")
    files = {path: File(path, opener) for path in shown if _is_bpmn(File(path, opener))}
    documents = _linked(files)
    homes = _homes(documents)
    for process, own in homes.items():
        if own[1:]:
            raise InputError(
                f"{own[0]} and {own[1]} both hold the process {process!r}. Give the processes ids "
                "of their own or, if they are versions, list them in a TOML file: see "
                "docs/several-models.md."
            )
    processes = {
        process.get("id"): path
        for path, document in documents.items()
        for process in document.processes
        if process.get("id") and any(map(is_activity, within(process)))
    }
    if not processes:
        raise InputError(f"{name} is a folder with no .bpmn file that has a task. Name a model.")
    if only is not None and only not in processes:
        raise InputError(f"--process {only!r} is no id in {name}. It has {sorted(processes)[:30]}.")
    named = [
        (path, _read(files[path], process, documents[path]))
        for process, path in processes.items()
        if only in (None, process)
    ]
    called = {process for _, model in named for process in model.outline.called_labels}
    named.sort(key=lambda pair: pair[1].outline.processes[0] in called)
    models = finished(named, silent)
    if only is not None:
        return ModelSet.single(models[0], named[0][0])
    entries, tops = [Entry(model.outline) for model in models], len(processes.keys() - called)
    return ModelSet(Choice(entries, _stem(name), tops=tops), models, [path for path, _ in named])


def read_list(file: File, silent: Sequence[str], zone: tzinfo) -> ModelSet:
    items = [_Item(file, n, table, zone) for n, table in enumerate(_tables(file), 1)]
    files = {item.path: File(item.path, file.opener) for item in items}
    documents = _linked({path: own for path, own in files.items() if kind_of(own) == "BPMN"})
    read: dict[tuple[str, str | None], Model] = {}
    for item in items:
        if item.process is not None and item.path not in documents:
            raise item.fault("has a `process`, which is only for a BPMN file. Remove it.")
        if (key := (item.path, item.process)) not in read:
            read[key] = _read(files[item.path], item.process, documents.get(item.path))
    models = finished([(item.path, read[item.path, item.process]) for item in items], silent)
    entries = [replace(i.entry, outline=m.outline) for i, m in zip(items, models, strict=True)]
    for n, entry in enumerate(entries):
        if hiding := [k for k, earlier in enumerate(entries[:n], 1) if _hides(earlier, entry)]:
            raise items[n].fault(
                f"would never be used, since model {hiding[0]} fits all its cases and comes first. "
                "Put it before that one, or tell them apart with `where`, `from` or `version`."
            )
    return ModelSet(Choice(entries, _stem(file.name)), models, [item.path for item in items])


def _hides(earlier: Entry, later: Entry) -> bool:
    return (
        earlier.process in ("", later.process)
        and earlier.version in (None, later.version)
        and (earlier.since is None or (later.since is not None and earlier.since <= later.since))
        and all(k in later.where and {*later.where[k]} <= {*v} for k, v in earlier.where.items())
    )


def _stem(name: str) -> str:
    return os.path.basename(os.path.abspath(name)).removesuffix(".toml") or "models"


def _is_bpmn(file: File) -> bool:
    with suppress(InputError):
        return bool(_BPMN.search(file.name)) or (
            file.name.lower().endswith(".xml") and kind_of(file) == "BPMN"
        )
    return False


def _linked(files: Mapping[str, File]) -> dict[str, "Document"]:
    """A call finds its process in another file if just one has it."""
    from .bpmn.reader import open_bpmn

    documents = {path: open_bpmn(file) for path, file in files.items()}
    others = {name: documents[own[0]] for name, own in _homes(documents).items() if not own[1:]}
    for document in documents.values():
        document.others = others
    return documents


def _homes(documents: Mapping[str, "Document"]) -> dict[str, list[str]]:
    """For each process id, the files in which that process has contents."""
    from .bpmn.document import flow_nodes

    homes: defaultdict[str, list[str]] = defaultdict(list)
    for path, document in documents.items():
        for name in {p.get("id") for p in document.processes if flow_nodes(p)} - {""}:
            homes[name].append(path)
    return homes


def _read(file: File, process: str | None, document: "Document | None") -> Model:
    if document is None:
        return read_file(file, process)
    from .bpmn.reader import read_bpmn

    return Model(kind="BPMN", **read_bpmn(file, process, document)._asdict())


def _tables(file: File) -> list[object]:
    document = read_toml(file)
    if stranger := next((key for key in document if key != "model"), None):
        raise file.fault(f"it has {stranger!r} at the top. {_EXAMPLE}")
    if not isinstance(tables := document.get("model"), list) or not tables:
        raise file.fault(f"it lists no models. {_EXAMPLE}")
    return cast(list[object], tables)


class _Item:
    """One [[model]] of a list."""

    def __init__(self, file: File, number: int, table: object, zone: tzinfo) -> None:
        self._file, self._number = file, number
        if not isinstance(table, dict):
            raise self.fault(f"is no table. {_EXAMPLE}")
        keys = cast(dict[str, object], table)
        if fault := unknown_key(keys, _KEYS):
            raise self.fault(fault)
        self.path, process = self._path(keys, "file", "order.bpmn"), keys.get("process")
        if not isinstance(process, str | None):
            raise self.fault(f"has process = {process}. Write the id or name in quotes.")
        self.process, rules = process, Rules()
        if "rules" in keys:
            rules = read_rules(File(self._path(keys, "rules", "rules.toml"), file.opener), zone)
        where = self._where(keys.get("where", {}))
        self.entry = Entry(
            where=where,
            since=self._since(keys.get("from"), zone),
            version=self._version(keys.get("version")),
            takes_any_process=any(map(names_a_process, where)),
            rules=rules,
        )

    def fault(self, what: str) -> InputError:
        return self._file.fault(f"model {self._number} {what}")

    def _path(self, keys: Mapping[str, object], key: str, example: str) -> str:
        given = keys.get(key)
        if not isinstance(given, str) or not given or "\0" in given:
            raise self.fault(f'names no {key}. Add a line such as {key} = "{example}".')
        path = posixpath.join(posixpath.dirname(self._file.name), given)
        if self._file.opener is None and not os.path.isfile(path):
            raise self.fault(f"names {path}, which is no file. Paths are relative to the list.")
        return path

    def _where(self, given: object, prefix: str = "") -> dict[str, list[str]]:
        if not isinstance(given, dict):
            raise self.fault(f'has where = {given!r}. Write, say, where = {{kind = "order"}}.')
        found: dict[str, list[str]] = {}
        for column, value in cast(dict[str, object], given).items():
            if isinstance(value, dict):  # TOML reads a dotted key as tables within tables.
                found |= self._where(cast(object, value), f"{prefix}{column}.")
                continue
            values = cast(list[object], value) if isinstance(value, list) else [value]
            if not (column and values and all(isinstance(v, str | int | float) for v in values)):
                raise self.fault(f"has no usable value for {column!r}. Give text, or a list of it.")
            found[prefix + column] = [to_attribute(each, cut=False) for each in values]
        return found

    def _since(self, given: object, zone: tzinfo) -> int | None:
        with suppress(ValueError):
            given = datetime.fromisoformat(given) if isinstance(given, str) else given
        if isinstance(given, date):
            moment = given if isinstance(given, datetime) else datetime.combine(given, time())
            return to_micros(moment if moment.tzinfo else moment.replace(tzinfo=zone))
        if given is not None:
            raise self.fault(f"has from = {given}. Write a date, as in from = 2026-07-01.")
        return None

    def _version(self, given: object) -> str | None:
        if given is not None and (type(given) not in (int, str) or not str(given).strip()):
            raise self.fault(f"has version = {given!r}. Write the engine's number, such as 2.")
        return None if given is None else str(given).strip()
