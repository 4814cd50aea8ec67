"""A job's model and costs, read from wherever they are."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace

from ..alignment.costs import Costs
from ..alignment.net import PetriNet
from ..formats.files import File
from ..formats.logs.advice.labels import near_matches, quoted
from ..formats.logs.options import LogOptions
from ..formats.models.costs_file import read_costs
from ..formats.models.reader import Model, load_model
from ..services import storage
from .settings import FilePath

_log = logging.getLogger(__name__)


def open_model(source: FilePath | PetriNet, silent: Sequence[str], process: str | None) -> Model:
    remote = not isinstance(source, PetriNet) and not storage.is_local(os.fspath(source))
    opener = storage.open_file if remote else None
    return load_model(source, silent=silent, opener=opener, process=process)


def options_for(model: Model, options: LogOptions) -> LogOptions:
    """The options with what the model tells about its logs."""
    return replace(
        options,
        activities=(*options.activities, *model.net.labels),
        optional_activities=tuple(sorted(model.optional)),
        elements=tuple(model.elements.items()),
        processes=model.processes,
    )


def with_costs_file(costs: Costs, path: FilePath | None, net: PetriNet) -> Costs:
    if path is None:
        return costs
    name = os.fspath(path)
    file = File(name, None if storage.is_local(name) else storage.open_file)
    log, model = read_costs(file, net.labels)
    if strange := sorted({*log, *model} - net.labels):
        near = near_matches(strange, net.labels)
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
