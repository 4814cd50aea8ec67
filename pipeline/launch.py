"""From settings to a job that has ended. All that can be checked is checked before it starts."""

import difflib
import logging
import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property

import loky
import pyarrow as pa

from ..alignment.costs import Costs
from ..alignment.fingerprint import fingerprint
from ..alignment.net import normalise_label
from ..formats.logs.log_set import LogSet
from ..formats.models.several import ModelSet
from ..formats.records.files import DELTA
from ..results import publishing
from ..results.summary import Summary, is_large, summarise
from ..runners.counters import counters_of
from ..runners.flink.earlier import refuse_running
from ..runners.flink.launch import FlinkLaunch
from ..runners.flink.notes import Notebook
from ..runners.local import live
from ..runners.local.batch import run_batch, run_on, stays_in_process
from ..runners.local.metrics import Status, serving
from ..runners.others import check_runner
from ..schemas.metrics import FILE, named
from ..services import storage
from ..services.log_files import find_logs
from ..transforms.align.align_cases import AlignBatches
from ..transforms.align.spill import open_spill
from ..transforms.sinks.callback import CallBack, OnRecords
from .command import command_of
from .job import Job
from .model import (
    about_rule_activities,
    job_models,
    open_models,
    options_for,
    with_costs_file,
    with_rules_file,
)
from .output_folder import OutputFolder
from .settings import JobSettings
from .sinks import alerts_of, bigquery_of, sinks_of
from .sources import source_of
from .withdrawing import withdraw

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
        models = open_models(
            settings.model, settings.silent, settings.process, settings.log_options
        )
        self._models = models = with_rules_file(models, settings.rules, settings.log_options)
        self._costs = with_costs_file(settings.costs, settings.costs_file, models.labels)
        self._flink = flink = _flink_launch(settings, models, self._costs)
        self._folder = _folder(settings, flink)
        self._columns: Sequence[str] = ()
        self._resources = ExitStack()
        self._job = None if flink and flink.attaches else self._checked_job(on_records)

    @cached_property
    def costs_by_model(self) -> dict[str, Costs]:
        if not self._settings.streaming:  # Only alerts need them.
            return {}
        return {fingerprint(net, own): own for net, own, _ in self._models.drawn(self._costs)}

    def run(self, *, with_summary: bool = True) -> Summary | None:
        """None also for a detached job, and if neither the runner nor a folder has figures."""
        settings, folder, status = self._settings, self._folder, Status()
        with self._resources as stack:
            # First, so that a port in use is found before --overwrite removes anything.
            if settings.metrics_port is not None:
                stack.enter_context(serving(status, settings.metrics_host, settings.metrics_port))
            writing = folder and folder.writing(self._models, self._costs, settings.end_activities)
            check = stack.enter_context(writing) if writing else None
            if self._flink:
                counts = stack.enter_context(self._flink.running(self._job and self._job.build))
            else:
                counts = self._run_here(status, check)
            if counts is None:
                return None
            if settings.streaming:
                # A launcher that is killed before it has this is to tell of the end again.
                return self._summary(counts) if with_summary else None
            if folder:
                folder.expect(named(counts, FILE), counts["events"])
                if settings.appends and self._models.choice.has_violations:
                    choice = self._models.choice
                    folder.add(withdraw(folder.path, folder.target, settings.file_format, choice))
        return self._summary(counts) if with_summary else None

    def _checked_job(self, on_records: OnRecords | None) -> Job:
        settings, models, flink = self._settings, self._models, self._flink
        resumed = bool(self._folder and self._folder.is_resumed)
        # History that a job has read may be removed before it continues.
        has_read = flink.is_restored if flink else resumed
        names = [os.fspath(log) for log in settings.logs]
        options = options_for(models, settings.log_options)
        logs = LogSet(find_logs([n for n in names if not has_read or storage.match(n)]), options)
        source, align = source_of(settings, logs, options, models.files), self._align()
        sinks = sinks_of(settings, self._folder)
        if on_records and settings.is_local_stream:
            sinks["Terminal"] = CallBack(on_records)
        bigquery = bigquery_of(settings, resumed=flink.continues if flink else resumed)
        saw_all = logs.saw_all and not settings.streaming
        rules = about_rule_activities(models, logs.seen, saw_all=saw_all)
        for warning in (*settings.idle_options(), *logs.warnings, *rules):
            _log.warning(warning)
        _warn_of_unknown_ends(settings.end_activities, models.labels)
        self._columns = logs.columns_used
        return Job(source, align, sinks, bigquery, alerts_of(settings, self.costs_by_model))

    def _run_here(self, status: Status, check_lock: Callable[[], None] | None) -> Counter[str]:
        assert self._job is not None
        settings, build, flags = self._settings, self._job.build, [*self._settings.beam_args]
        if settings.is_local_stream:
            folder = self._folder.path if self._folder else None
            return live.run_live(build, flags, folder, status, check_lock or (lambda: None))
        if settings.runner == "direct":
            return counters_of(run_batch(build, flags))
        mode = ["--streaming"] if settings.streaming else []
        return counters_of(run_on(settings.runner, build, [*flags, *mode]))

    def _summary(self, counts: Counter[str]) -> Summary | None:
        settings, folder = self._settings, self._folder
        if not (counts or folder):
            return None
        continued = settings.appends if folder else False
        if self._flink and settings.streaming:
            continued = continued or self._flink.is_restored
        pa.default_memory_pool().release_unused()  # Or DuckDB's memory would come on top of it.
        is_read = folder and not (settings.streaming and is_large(folder.path))
        return summarise(
            counts,
            folder.path if folder and is_read else None,
            self._columns,
            continued=continued,
            may_lag=self._flink is not None and not settings.keep,
            is_one_batch=not (settings.streaming or continued),
            is_batch=not settings.streaming,
            has_rules=self._models.choice.has_violations,
        )

    def _align(self) -> AlignBatches:
        settings = self._settings
        is_here = settings.runner == "direct" and not settings.streaming
        is_here = is_here and stays_in_process(settings.beam_args)
        return AlignBatches(
            job_models(settings, self._models, self._costs),
            wait=settings.wait,
            shards=live.SHARDS if settings.is_local_stream else settings.shards,
            cache_mb=settings.cache_size,
            spill=open_spill(self._resources) if is_here else None,
            # Unlike Python's count, this heeds a container's quota.
            cores=loky.cpu_count() if is_here else 1,
            alerts=settings.webhook is not None,
        )


def _flink_launch(settings: JobSettings, models: ModelSet, costs: Costs) -> FlinkLaunch | None:
    out = storage.absolute(os.fspath(settings.out)) if settings.out else None
    if out:
        publishing.sweep(out, alone=False)
    if settings.runner != "flink":
        if out and (settings.is_local_stream or not settings.appends):
            refuse_running(Notebook(out, None).in_out(), os.fspath(settings.out or ""))
        return None
    if settings.detach and settings.stop_when_idle:
        _log.warning(
            "with --detach, --stop-when-idle closes every case, but the job stays on the cluster. "
            "The same command without --detach then ends it."
        )
    command = command_of(settings, models, costs)
    return FlinkLaunch(command, [*settings.beam_args], detach=settings.detach)


def _folder(settings: JobSettings, flink: FlinkLaunch | None) -> OutputFolder | None:
    if not settings.out:
        return None
    existing = "overwrite" if settings.overwrite else "append" if settings.appends else "refuse"
    return OutputFolder(
        os.fspath(settings.out),
        "append" if flink and flink.continues else existing,
        streaming=settings.streaming,
        is_delta=settings.format == DELTA,
        resumes=settings.is_local_stream,
        job=flink.job if flink else None,
    )


def _warn_of_unknown_ends(activities: Sequence[str], labels: frozenset[str]) -> None:
    """A log may well end its cases with an activity of its own, so this is no error."""
    for activity in activities:
        if normalise_label(activity) not in labels:
            near = difflib.get_close_matches(activity, sorted(labels), n=1)
            advice = f" Did you mean {near[0]!r}?" if near else ""
            _log.warning(f"the model has no end activity {activity!r}.{advice}")
