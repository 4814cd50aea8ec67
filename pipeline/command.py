"""A job's settings in the form in which a later launcher compares them with its own."""

import os
from collections.abc import Mapping, Sequence, Set
from dataclasses import fields
from typing import Any, cast

from ..alignment.costs import Costs
from ..alignment.fingerprint import fingerprint
from ..formats.models.several import ModelSet
from ..results.rule_book import RuleBook
from ..runners.flink.notes import Command, digest
from ..services import storage
from .settings import FilePath, JobSettings
from .sources import kafka_of

# The model, costs and rules are compared by what they hold, and Beam's options when parsed.
_NOT_COMPARED = {
    *("model", "process", "silent", "costs", "costs_file", "rules", "log_options", "beam_args"),
    *("overwrite", "append", "detach"),
}
_PATHS = ("follow", "out", "kafka_config", "avro_schema")
_FLAGS = {"logs": "LOG", "kafka_topics": "--kafka-topic", "end_activities": "--end-activity"}


def command_of(settings: JobSettings, models: ModelSet, costs: Costs) -> Command:
    out = _place(settings.out) if settings.out else None
    if settings.follow:
        sources = [_place(settings.follow)]
    else:
        sources = [f"kafka:{t}" for t in settings.kafka_topics] or [*map(_place, settings.logs)]
    sinks = [out] if out else []
    if settings.kafka_out:
        sinks += (f"kafka:{name}/{settings.kafka_out}" for name in kafka_of(settings).names())
    if settings.bigquery:
        sinks.append(f"bigquery:{settings.bigquery}")
    given = _given(settings, _NOT_COMPARED)
    given |= {name: _place(given[name]) for name in _PATHS if name in given}
    # A stream's history may be gone.
    states = [] if settings.streaming else [_state_of(os.fspath(log)) for log in settings.logs]
    given |= {"logs": [*map(_place, settings.logs), *states]}
    given |= _given(settings.log_options, set())
    digests = {_flag(name): digest(_plain(value)) for name, value in given.items()}
    digests["the model or its costs"] = _digest_of(models, costs)
    if (book := RuleBook.of(models, costs, ())).pages:
        digests["the rules"] = digest(book.to_json())
    flags = {"overwrite": settings.overwrite, "append": settings.appends}
    return Command(settings.streaming, sources, sinks, digests, out, **flags)


def _digest_of(models: ModelSet, costs: Costs) -> str:
    names = [fingerprint(model.net, costs) for model in models.models]
    if models.choice.name is None:
        return names[0]
    entries = [(e.process, e.where, e.since, e.version) for e in models.choice.entries]
    return digest(_plain([names, entries, models.choice.name]))


def _given(options: Any, but: Set[str]) -> dict[str, Any]:
    """Defaults are left out, so that an option of a later release is no difference."""
    values = {field: getattr(options, field.name) for field in fields(options)}
    return {
        f.name: value for f, value in values.items() if value != f.default and f.name not in but
    }


def _flag(name: str) -> str:
    return _FLAGS.get(name) or f"--{name.replace('_', '-')}"


def _place(path: FilePath) -> str:
    return storage.absolute(os.fspath(path)).rstrip("/")


def _state_of(log: str) -> object:
    """A batch of files that have changed is another batch."""
    if log == "-":
        return os.urandom(8).hex()
    names = [] if os.path.isdir(log) else storage.match(log)
    if not names:
        return [entry for entry in storage.list_files(log) if not entry.name.startswith(".")]
    if storage.is_local(log):
        return [(os.path.getsize(name), os.path.getmtime(name)) for name in names]
    folders = sorted({name.rpartition("/")[0] for name in names})
    listed = {storage.join(f, e.name): e for f in folders for e in storage.list_files(f)}
    return [listed.get(name) for name in names]


def _plain(value: object) -> object:
    """JSON data that is the same in every process."""
    if isinstance(value, Mapping):
        return sorted(map(_plain, cast(Mapping[object, object], value).items()), key=repr)
    if isinstance(value, Set):
        return sorted(map(_plain, cast(Set[object], value)), key=repr)
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in cast(Sequence[object], value)]
    return str(value)
