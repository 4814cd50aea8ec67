"""The transform at the heart of the job: key the events, then align them case by case."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, Literal, NamedTuple

import apache_beam as beam
from apache_beam.pvalue import AsSingleton
from apache_beam.transforms.window import GlobalWindow, GlobalWindows

from ...alignment.aligner import HeuristicName, Refresh
from ...alignment.costs import Costs
from ...alignment.errors import InputError
from ...alignment.net import PetriNet
from ...alignment.search import DEFAULT_MAX_STATES
from ...alignment.ties import Ties
from ...cases.choice import Choice, Entry
from ...cases.ending import DEFAULT_RETENTION, Ending, micros
from ...cases.life import Timing
from ...cases.models import JobModels, Nets
from ...cases.rules import Rules
from ...formats.logs.options import zone_named
from ...formats.models.rules_file import read_rules
from ...schemas.record_columns import RecordColumns
from ...schemas.trace import NO_TIME
from ...services.log_files import file_at
from ..coders import Records, RecordType
from .cache import DEFAULT_CACHE_MB
from .dofns import KeyEvents
from .keys import MAX_SHARDS
from .news import confirmed, violations_in
from .runner_faults import keep_bundles_whole, takes_whole_cases
from .spill import Spill
from .stateful import AlignCasesFn
from .whole_cases import AlignBuckets, IntoBuckets

_BALANCED = "load_balance_bundles"


class _Tables(NamedTuple):
    alignments: Any
    cases: Any
    rejected: Any


class Aligned(_Tables):
    """PCollections of `AlignmentRecord`, `CaseRecord` and `RejectedRecord` dicts.

    The others cannot be fields of the tuple: released programs unpack it into three.
    """

    violations: Any = None
    """Of `ViolationRecord` dicts, if there are rules that can be broken."""
    news: Any = None
    """In the job's own stream, what alerts are made of."""


class AlignCases(beam.PTransform[Any, Any]):
    """Gives each event its case's optimal prefix-alignment, and each closed case a complete one.

    The input holds `Event`s, or lists of them, which is much faster. It may come in any order and
    with repeats. The result has the PCollections `alignments`, `cases` and `rejected`, into
    which it unpacks. With deadlines or four-eyes rules, it also has `violations`.

    A bounded input is grouped first, so each position is emitted once. In a stream, a late event
    makes the positions after it be emitted again, with a higher revision. There, the three
    durations run on the elements' Beam timestamps and the watermark, and `Event.timestamp` decides
    only the order. In a batch, `timeout` and `retention` run on `Event.timestamp`.

    Args:
        net: The model, as `read_model` returns it.
        costs: The costs of moves. The default is the standard costs.
        moves: "changed" puts only the changed end of the alignment in a record, "full" all of it.
        end_activities: A case closes when its last event has one of these activities.
        timeout: A case closes after this much time without an event.
        retention: How long after closing a case can be reopened. A later event starts a new one.
        wait: How long events are held, so that late ones cause fewer revisions.
        heuristic: "lp" or "ilp" for the paper's heuristic. The default search is much faster, and
            finds the same costs.
        refresh: When that heuristic is recomputed: "lazy" (the paper's IAS) or "eager" (IASR).
        max_states: The budget of one case's search. Past it, alignments are still valid, but are
            marked as not exact.
        shards: In a stream, key the state by a hash of the case id modulo this number, and not by
            the case id. It is several times as fast on Flink, and gives the same records. A
            savepoint can be restored only with the value that it was taken with.
        keep_open: In a batch, close only the cases that have ended: by `end_activities`, by
            `timeout` before the input's last time or, with neither, where finishing is free.
        ties: How to order the events of a case that have the same time and no order column to
            separate them: as "listed" in the input, or in "any" order that costs least.
        rules: The path of a TOML file of rules. In a stream, a deadline passes with the watermark,
            so Beam timestamps must be the events' own times.
        timezone: The zone in which a deadline counts its days. The default is UTC.
    """

    def __init__(
        self,
        net: PetriNet,
        costs: Costs | None = None,
        *,
        moves: Literal["changed", "full"] = "changed",
        end_activities: Iterable[str] = (),
        timeout: timedelta | None = None,
        retention: timedelta = DEFAULT_RETENTION,
        wait: timedelta = timedelta(0),
        heuristic: HeuristicName = None,
        refresh: Refresh = "lazy",
        max_states: int = DEFAULT_MAX_STATES,
        shards: int | None = None,
        keep_open: bool = False,
        ties: Ties = "listed",
        rules: str | os.PathLike[str] | None = None,
        timezone: str | None = None,
    ) -> None:
        own = Rules() if rules is None else read_rules(file_at(rules), zone_named(timezone))
        ending = Ending.of(end_activities, timeout, retention, keep_open)
        models = JobModels(
            Choice([Entry(rules=own)]),
            [Nets(net, net)],
            costs or Costs(),
            ending,
            moves=moves,
            heuristic=heuristic,
            refresh=refresh,
            max_states=max_states,
            ties=ties,
        )
        self._set_up(models, wait, shards)

    def _set_up(self, models: JobModels, wait: timedelta, shards: int | None) -> None:
        super().__init__()
        self._models = models
        self._timing = Timing(
            wait=micros("wait", wait),
            end_of_time=GlobalWindow().max_timestamp().micros // 1000 * 1000,
        )
        if shards is not None and (type(shards) is not int or not 1 <= shards <= MAX_SHARDS):
            raise InputError(f"shards is {shards!r}. Use a whole number from 1 to {MAX_SHARDS:,}.")
        self._shards = shards
        self._spill: Spill | None = None
        self._cores = 1
        self._alerts = False

    def expand(self, events: Any) -> Any:
        """Returns `Aligned`. Beam would take that for a type hint, and warn that it is none."""
        # A runner finds state by this label, and so refuses to restore another number of shards.
        label = f"Key by shard of {self._shards}" if self._shards else "Key by case"
        tables = self._align(events, label, DEFAULT_CACHE_MB)

        def singly(name: str) -> Any:
            each = beam.FlatMap(_each).with_output_types(RecordType())
            return getattr(tables, name) | f"One by one/{name}" >> each

        aligned = Aligned(*map(singly, tables._fields))
        if tables.violations is not None:
            aligned.violations = singly("violations")
        return aligned

    def _align(self, events: Any, label: str, cache_mb: float) -> Aligned:
        """The tables, with many records in each element."""
        whole = takes_whole_cases(events)
        if self._models.ending.keep_open and not whole:
            raise InputError("keep_open is for a batch. A stream keeps its cases open anyway.")
        if not isinstance(events.windowing.windowfn, GlobalWindows):
            # State is per window, and a case outlives any window.
            events |= "One window" >> beam.WindowInto(GlobalWindows())
        keyed, out = self._batch(events) if whole else self._stream(events, label, cache_mb)
        # Beam takes tagged outputs to be bounded, and sinks choose how to write by that.
        for table in (keyed.rejected, *out):
            table.is_bounded = events.is_bounded
        rejected = (keyed.rejected, out.rejected) | "Rejected" >> beam.Flatten()
        aligned, choice = Aligned(out.alignments, out.cases, rejected), self._models.choice
        if whole:
            aligned.violations = out.violations if choice.has_violations else None
        elif self._has_news:
            wait = self._timing.wait
            confirms = choice.has_deadlines and self._timing.stamps_follow_events
            aligned.news = (
                confirmed(out.news, events, choice.rule_names, wait) if confirms else out.news
            )
            if choice.has_violations:
                table = beam.FlatMap(violations_in).with_output_types(Records)
                aligned.violations = aligned.news | "Violations" >> table
        return aligned

    @property
    def _has_news(self) -> bool:
        return self._alerts or self._models.choice.has_violations

    def _batch(self, events: Any) -> tuple[Any, Any]:
        keying: Any = beam.ParDo(IntoBuckets(self._spill))
        keying = keying.with_output_types(tuple[int, bytes], rejected=Records, latest=int)
        keyed = events | "Key by bucket" >> keying.with_outputs("rejected", "latest", main="cases")
        models = self._models
        latest = (
            [_latest(keyed.latest)] if models.ending.timeout or models.choice.has_deadlines else []
        )
        more = {"violations": Records} if models.choice.has_violations else {}
        fn = AlignBuckets(self._models, self._spill, self._cores)
        buckets = keyed.cases | "Group" >> beam.GroupByKey()
        return keyed, buckets | "Align" >> _with_tables(
            beam.ParDo(fn, *latest), RecordColumns, **more
        )

    def _stream(self, events: Any, label: str, cache_mb: float) -> tuple[Any, Any]:
        """Savepoints find state by the labels, the inner ones included, which Beam makes of the
        DoFns' names. Nothing comes out as `latest`, but released jobs have that output."""
        keying: Any = beam.ParDo(KeyEvents(self._shards))
        keying = keying.with_output_types(tuple[str, bytes], rejected=Records, latest=int)
        keying.label = "FlatMap(key_by_case)"
        keyed = events | label >> keying.with_outputs("rejected", "latest", main="cases")
        keyed.cases.is_bounded = events.is_bounded
        keep_bundles_whole(events.pipeline)
        # With this option of Flink's, one token's bundles go to several processes.
        options = events.pipeline.options.get_all_options(retain_unknown_options=True)
        fn = self._stateful(cache_mb, trusts_tokens=not options.get(_BALANCED))
        more = {"news": bytes} if self._has_news else {}
        return keyed, keyed.cases | "Align" >> _with_tables(beam.ParDo(fn), Records, **more)

    def _stateful(self, cache_mb: float, *, trusts_tokens: bool = True) -> AlignCasesFn:
        return AlignCasesFn(
            self._models,
            self._timing,
            sharded=self._shards is not None,
            cache_mb=cache_mb,
            trusts_tokens=trusts_tokens,
            alerts=self._alerts,
        )


class AlignBatches(AlignCases):
    """`AlignCases` as the job uses it: its outputs hold many records each, which is much faster.

    Its labels are the same for any number of shards. The job's source refuses a savepoint with
    another number, and unlike the runner can name it.

    A batch in this process keeps its events in `spill`, and may search on so many `cores`. With
    `alerts`, a stream's news tells when a case begins or ceases to deviate.
    """

    def __init__(
        self,
        models: JobModels,
        *,
        cache_mb: float,
        wait: timedelta = timedelta(0),
        shards: int | None = None,
        spill: Spill | None = None,
        cores: int = 1,
        alerts: bool = False,
    ) -> None:
        self._set_up(models, wait, shards)
        self._spill, self._cores, self._alerts = spill, cores, alerts
        self._cache_mb = cache_mb
        self._timing = replace(self._timing, stamps_follow_events=True)

    def expand(self, events: Any) -> Any:
        return self._align(events, "Key by case", self._cache_mb)


def _with_tables(aligning: Any, records: type, **more: type) -> Any:
    typed = aligning.with_output_types(records, cases=records, rejected=Records, **more)
    return typed.with_outputs("cases", "rejected", *more, main="alignments")


def _each(records: Any) -> Any:
    if not isinstance(records, RecordColumns):
        return records
    # A user's own steps may change a record, so none shares its moves with another.
    return ({**record, "moves": [{**move} for move in record["moves"]]} for record in records)


def _latest(times: Any) -> Any:
    latest = times | "Last time" >> beam.CombineGlobally(partial(max, default=NO_TIME))
    return AsSingleton(latest)
