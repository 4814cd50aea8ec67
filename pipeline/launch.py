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
from ..runners.local import live
from ..runners.local.batch import run_batch, run_on
from ..runners.local.metrics import Status, serving
from ..runners.others import check_runner
from ..schemas.metrics import FILE, NAMESPACE, named
from ..transforms import storage
from ..transforms.align.align_cases import AlignBatches
from ..transforms.sinks.callback import CallBack, OnRecords
from ..transforms.sources.log_files import find_logs
from .job import Job
from .log_checks import columns_used, early_warnings, options_for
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
        storage.configure(
            settings.beam_args, local=settings.runner == "direct", live=settings.streaming
        )
        paths = (*settings.logs, settings.follow, settings.out, settings.kafka_config)
        check_runner(settings.runner, settings.beam_args, [os.fspath(p) for p in paths if p])
        model = open_model(settings.model, settings.silent, settings.process)
        self._model = model
        self._costs = with_costs_file(settings.costs, settings.costs_file, model.net)
        self._folder = _folder(settings)
        resumed = bool(self._folder and self._folder.is_resumed)
        # History that a job has read may be removed before it continues.
        logs = [os.fspath(log) for log in settings.logs]
        files = find_logs([log for log in logs if not resumed or storage.match(log)])
        options = options_for(model, settings.log_options, files)
        source, align = source_of(settings, files, options), self._align()
        sinks = sinks_of(settings, self._folder)
        if on_records and settings.is_local_stream:
            sinks["Terminal"] = CallBack(on_records)
        self._job = Job(source, align, sinks, bigquery_of(settings, resumed=resumed))
        for warning in early_warnings(model.net, files, options):
            _log.warning(warning)
        _warn_of_unknown_ends(settings.end_activities, model.net)
        self._columns = columns_used(files, options)
        self._counts = Counter[str]()

    @property
    def has_figures(self) -> bool:
        """Whether the run left anything to count: some runners report no metrics."""
        return bool(self._counts or self._folder)

    def run(self) -> None:
        folder, status, port = self._folder, Status(), self._settings.metrics_port
        with (
            # First, so that a port in use is found before --overwrite removes anything.
            nullcontext() if port is None else serving(status, self._settings.metrics_host, port),
            folder.writing(self._model, self._costs) if folder else nullcontext(),
        ):
            self._counts = counts = _run(self._settings, self._job, folder, status)
            if folder and not self._settings.streaming:
                folder.expect(named(counts, FILE), counts["events"])

    def summary(self) -> Summary:
        return summarise(self._counts, self._folder.path if self._folder else None, self._columns)

    def _align(self) -> AlignBatches:
        settings = self._settings
        return AlignBatches(
            self._model.net,
            self._costs,
            moves=settings.moves,
            end_activities=settings.end_activities,
            timeout=settings.timeout,
            retention=settings.retention,
            wait=settings.wait,
            heuristic=settings.heuristic,
            refresh=settings.refresh,
            max_states=settings.max_states,
            shards=live.SHARDS if settings.is_local_stream else settings.shards,
            keep_open=settings.keep_open,
            cache_mb=settings.cache_size,
        )


def _folder(settings: JobSettings) -> OutputFolder | None:
    if not settings.out:
        return None
    existing = "overwrite" if settings.overwrite else "append" if settings.appends else "refuse"
    return OutputFolder(
        os.fspath(settings.out),
        existing,
        streaming=settings.streaming,
        resumes=settings.is_local_stream,
    )


def _run(
    settings: JobSettings, job: Job, folder: OutputFolder | None, status: Status
) -> Counter[str]:
    flags = [*settings.beam_args]
    if settings.is_local_stream:
        return live.run_live(job.build, flags, folder.path if folder else None, status)
    if settings.runner == "direct":
        return _counters(run_batch(job.build, flags))
    if settings.runner == "flink":
        from ..runners.flink import run_on_flink

        return _counters(run_on_flink(job.build, flags, streaming=settings.streaming))
    mode = ["--streaming"] if settings.streaming else []
    return _counters(run_on(settings.runner, job.build, [*flags, *mode]))


def _counters(result: Any) -> Counter[str]:
    counts: Counter[str] = Counter()
    try:
        counters = result.metrics().query()["counters"]
    except NotImplementedError:
        return counts
    for counter in counters:
        if counter.key.metric.namespace == NAMESPACE:
            counts[counter.key.metric.name] += counter.result or 0
    return counts


def _warn_of_unknown_ends(activities: Sequence[str], net: PetriNet) -> None:
    """A log may well end its cases with an activity of its own, so this is no error."""
    for activity in activities:
        if normalise_label(activity) not in net.labels:
            near = difflib.get_close_matches(activity, sorted(net.labels), n=1)
            advice = f" Did you mean {near[0]!r}?" if near else ""
            _log.warning(f"the model has no end activity {activity!r}.{advice}")
