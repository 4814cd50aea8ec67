"""From settings to a job that has ended. All that can be checked is checked before it starts."""

import difflib
import logging
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from ..alignment.net import PetriNet, normalise_label
from ..results.summary import Summary, summarise
from ..runners.local.batch import run_batch, run_on
from ..transforms import AlignCases
from ..transforms.sinks.callback import CallBack, OnRecords
from ..transforms.sources.log_files import find_logs
from .job import Job
from .log_checks import early_warnings, options_for
from .model import open_model, with_costs_file
from .output_folder import OutputFolder
from .settings import JobSettings
from .sinks import bigquery_of, sinks_of
from .sources import source_of

_log = logging.getLogger(__name__)


class Launch:
    """A job that is checked and ready. `on_records` sees the records of a local stream."""

    def __init__(self, settings: JobSettings, on_records: OnRecords | None = None) -> None:
        self._settings = settings
        model = open_model(settings.model, settings.silent, settings.process)
        self._net = model.net
        self._costs = with_costs_file(settings.costs, settings.costs_file, model.net)
        options = options_for(model, settings.log_options)
        files = find_logs([os.fspath(log) for log in settings.logs])
        self._folder = _folder(settings)
        source, align = source_of(settings, files, options), self._align()
        sinks = sinks_of(settings, self._folder)
        if on_records and settings.streaming and settings.runner == "direct":
            sinks["Terminal"] = CallBack(on_records)
        self._job = Job(source, align, sinks, bigquery_of(settings))
        for warning in early_warnings(model.net, files, options):
            _log.warning(warning)
        _warn_of_unknown_ends(settings.end_activities, model.net)
        self.has_figures = False
        """Whether the run left anything to count: some runners report no metrics."""

    def run(self) -> Summary:
        folder = self._folder
        with folder.writing(self._net, self._costs) if folder else nullcontext():
            counts = _counters(_run(self._settings, self._job))
        self.has_figures = bool(counts or folder)
        return summarise(counts, folder.path if folder else None)

    def _align(self) -> AlignCases:
        settings = self._settings
        return AlignCases(
            self._net,
            self._costs,
            moves=settings.moves,
            end_activities=settings.end_activities,
            timeout=settings.timeout,
            retention=settings.retention,
            wait=settings.wait,
            heuristic=settings.heuristic,
            refresh=settings.refresh,
            max_states=settings.max_states,
        )


def _folder(settings: JobSettings) -> OutputFolder | None:
    if not settings.out:
        return None
    existing = "overwrite" if settings.overwrite else "append" if settings.appends else "refuse"
    return OutputFolder(os.fspath(settings.out), existing, streaming=settings.streaming)


def _run(settings: JobSettings, job: Job) -> Any:
    if settings.runner == "flink":
        from ..runners.flink import run_on_flink

        return run_on_flink(job.build, [*settings.beam_args], streaming=settings.streaming)
    if settings.runner != "direct":
        mode = ["--streaming"] if settings.streaming else []
        return run_on(settings.runner, job.build, [*settings.beam_args, *mode])
    if settings.streaming:
        from ..runners.local.live import run_live

        return run_live(job.build, [*settings.beam_args])
    return run_batch(job.build, [*settings.beam_args])


def _counters(result: Any) -> Counter[str]:
    counts: Counter[str] = Counter()
    try:
        counters = result.metrics().query()["counters"]
    except NotImplementedError:
        return counts
    for counter in counters:
        if counter.key.metric.namespace == "alignstream":
            counts[counter.key.metric.name] += counter.result or 0
    return counts


def _warn_of_unknown_ends(activities: Sequence[str], net: PetriNet) -> None:
    """A log may well end its cases with an activity of its own, so this is no error."""
    for activity in activities:
        if normalise_label(activity) not in net.labels:
            near = difflib.get_close_matches(activity, sorted(net.labels), n=1)
            advice = f" Did you mean {near[0]!r}?" if near else ""
            _log.warning(f"the model has no end activity {activity!r}.{advice}")
