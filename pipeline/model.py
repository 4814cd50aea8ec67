"""A job's models and costs, read from wherever they are."""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.net import PetriNet
from ..cases.ending import Ending
from ..cases.models import JobModels
from ..formats.files import File
from ..formats.logs.advice.labels import near_matches, quoted
from ..formats.logs.options import LogOptions, zone_named
from ..formats.models.costs_file import read_costs
from ..formats.models.reader import load_model
from ..formats.models.rules_file import about_activities, read_rules
from ..formats.models.several import ModelSet, read_folder, read_list
from ..services import storage
from ..services.log_files import file_at
from .settings import FilePath, JobSettings

_log = logging.getLogger(__name__)


def open_models(
    source: FilePath | PetriNet, silent: Sequence[str], process: str | None, options: LogOptions
) -> ModelSet:
    """A model, a folder of BPMN files, or a list. `options` have the zone of the list's dates."""
    if isinstance(source, PetriNet):
        return ModelSet.single(load_model(source, silent=silent, process=process), "the model")
    name = os.fspath(source)
    opener = None if storage.is_local(name) else storage.open_file
    if name.lower().endswith(".toml"):
        if process is not None:
            raise InputError(f"{name}: --process is not for a list. Give an entry its `process`.")
        return read_list(File(name, opener), silent, zone_named(options.timezone))
    if os.path.isdir(name) or (opener and not storage.match(name) and storage.list_files(name)):
        paths = [storage.join(name, entry.name) for entry in storage.list_files(name)]
        return read_folder(name, paths, opener, silent, process)
    return ModelSet.single(load_model(name, silent=silent, opener=opener, process=process), name)


def with_rules_file(models: ModelSet, path: FilePath | None, options: LogOptions) -> ModelSet:
    if path is None:
        return models
    rules = read_rules(file := file_at(path), zone_named(options.timezone))
    try:
        return models.with_rules(rules)
    except InputError as error:
        raise file.named(error) from None


def about_rule_activities(models: ModelSet, seen: Collection[str], *, saw_all: bool) -> list[str]:
    """Warnings. `seen` are the activities of the log or, unless it `saw_all`, of its start."""
    found = (
        warning
        for entry in models.choice.entries
        for warning in about_activities(entry.rules, models.labels, seen, saw_all=saw_all)
    )
    return list(dict.fromkeys(found))


def options_for(models: ModelSet, options: LogOptions) -> LogOptions:
    """The options with what the models tell about their logs."""
    outlines = [model.outline for model in models.models]
    needed = {label for model in models.models for label in model.net.labels - model.optional}
    compared = [rule.attribute for entry in models.choice.entries for rule in entry.rules.four_eyes]
    return replace(
        options,
        attributes=(*options.attributes, *compared),
        activities=(*options.activities, *models.labels),
        optional_activities=tuple(sorted(models.labels - needed)),
        elements=tuple(pair for outline in reversed(outlines) for pair in outline.labels.items()),
        processes=tuple(dict.fromkeys(name for outline in outlines for name in outline.processes)),
        choice=models.choice,
    )


def job_models(settings: JobSettings, models: ModelSet, costs: Costs) -> JobModels:
    return JobModels(
        models.choice,
        models.nets(),
        costs,
        Ending.of(
            settings.end_activities, settings.timeout, settings.retention, settings.keep_open
        ),
        moves=settings.moves,
        heuristic=settings.heuristic,
        refresh=settings.refresh,
        max_states=settings.max_states,
        ties=settings.ties,
        names=models.files,
    )


def with_costs_file(costs: Costs, path: FilePath | None, labels: frozenset[str]) -> Costs:
    if path is None:
        return costs
    name = os.fspath(path)
    log, model = read_costs(file_at(path), labels)
    if strange := sorted({*log, *model} - labels):
        near = near_matches(strange, labels)
        hints = "".join(f" Is {a!r} meant to be {b!r}?" for a, b in near.items())
        _log.warning(
            f"{name} names {quoted(strange)}, which the model lacks. Such a row prices only log "
            f"moves on exactly that label.{hints}"
        )
    return replace(
        costs,
        log_by_activity={**costs.log_by_activity, **log},
        model_by_activity={**costs.model_by_activity, **model},
    )
