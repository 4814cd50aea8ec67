"""The records of whole cases, in columns. They equal those that `records.py` makes one by one."""

import sys
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..alignment.game import Moves
from ..alignment.moves import Move
from ..schemas.arrays import (
    Array,
    Mask,
    Numbers,
    arrow,
    bounds_of,
    encode,
    listed,
    numbers,
    picked,
    pieces,
    spans,
    with_nulls,
)
from ..schemas.event_columns import ATTRIBUTES, NAME, column, maps_of, names
from ..schemas.metrics import violated
from ..schemas.record_columns import RecordColumns, timestamps, with_used_moves
from ..schemas.records import CANCELLED, ViolationRecord, proved_cost
from ..schemas.trace import NO_OFFSET
from .batch_violations import violations_of
from .ending import REASONS
from .grouping import Cases, ends
from .instance import ENDED, RUNNING
from .records import Completed, Terms, count_closing
from .variants import EXACT, Task, Variant, Variants

_OPEN = len(REASONS)
_END_OF_INPUT = REASONS.index("end_of_input")
_NOT_CLOSED = Completed(0, (), 0.0, True, None)


class AlignedCases:
    """Each variant is searched once, and its results are spread over its cases.

    `latest` is the time of the log's last event.
    """

    def __init__(self, cases: Cases, variants: Variants, terms: Terms, latest: int) -> None:
        self._cases, self._terms, self._lengths = cases, terms, cases.lengths
        self._firsts, self._lasts = cases.bounds[:-1], cases.bounds[1:] - 1
        self._times = numbers(self._column("time"))
        self._codes, activities = encode(self._column("activity"))
        self._labels: list[str] = activities.to_pylist()
        self._variants, ending = variants, terms.ending
        self._case_ids, self._opened_at, self._last_times = self._heads()
        reasons = self._closed_by(latest)
        self._violations = list(violations_of(cases, terms.rules, ending.end_activities, latest))
        tied = cases.tied if ending.any_order else None
        self._variant_of, traces = _variants(self._codes, tied, cases.bounds, self._labels)
        kinds = [(n, False, None) for n in range(len(traces))]
        if cases.instances:
            self._variant_of, kinds = _with_standings(self._variant_of, cases)
        closes = np.zeros(len(kinds), bool)
        closes[self._variant_of[reasons != _OPEN]] = True
        states = variants.states_visited
        pairs = zip(kinds, closes.tolist(), strict=True)
        self._tasks = tasks = [Task(*traces[kind[0]], end, *kind[1:]) for kind, end in pairs]
        self._found = found = variants.results(tasks)
        self._moves, self._states = variants.moves, variants.states_visited - states

        # Arrays with a row per variant, or per event of a variant.
        self._bounds = bounds_of(np.array([len(task.trace) for task in tasks], np.int64))
        self._prefixes: Numbers = np.concatenate([_NO_PREFIXES, *(v.prefixes for v in found)])
        self._wholes = [variant.whole or _NOT_CLOSED for variant in found]
        self._costs = np.array([whole.cost for whole in self._wholes], np.int64)
        lasts = np.where(np.diff(self._bounds) > 0, self._bounds[1:], 0)
        self._last_prefixes: Numbers = np.concatenate([_NO_EVENTS, self._prefixes])[lasts]
        has_steps_left = (self._costs > self._last_prefixes[:, 0])[self._variant_of]
        self._reasons = np.where(terms.ending.stays_open(reasons, has_steps_left), _OPEN, reasons)

    def _heads(self) -> tuple[Array, Numbers, Numbers]:
        """Each case's id, and the times of its first and last event."""
        if not (instances := self._cases.instances):
            times = self._times
            return (
                self._column("case_id").take(self._firsts),
                times[self._firsts],
                times[self._lasts],
            )
        own_times = [[e.time for e in each.events] or [each.started] for _, each in instances]
        case_ids = names(np.arange(len(instances)), [case_id for case_id, _ in instances])
        firsts, lasts = (np.array([own[n] for own in own_times], np.int64) for n in (0, -1))
        return case_ids, firsts, lasts

    def _closed_by(self, latest: int) -> Numbers:
        cases, ending = self._cases, self._terms.ending
        has_ended = np.append(ends(cases.events, cases.tied, ending), False)[self._lasts]
        is_running = np.zeros(len(cases), bool)
        if not cases.instances:
            return ending.closed_by(has_ended, cases.is_last, is_running, self._last_times, latest)
        standings = np.array([instance.standing or "" for _, instance in cases.instances])
        has_ended, is_running = has_ended | (standings == ENDED), standings == RUNNING
        reasons = ending.closed_by(has_ended, cases.is_last, is_running, self._last_times, latest)
        return np.where(standings == CANCELLED, REASONS.index(CANCELLED), reasons)

    def alignments(self) -> RecordColumns:
        rows, size = self._rows, len(self._rows)
        cost, kept, bound = self._prefixes.T
        tails, moves = _end_to_end([variant.tails for variant in self._found]), self._moves
        if self._terms.full_moves:
            moves = [path for variant in self._found for path in self._paths(variant)]
            tails, kept = np.arange(len(moves)), np.zeros_like(kept)
        events, firsts = self._cases.events, self._firsts.repeat(self._lengths)
        listed_positions = pa.nulls(size, pa.int64())
        if self._terms.ending.any_order:
            places = _end_to_end([variant.listed for variant in self._found])[rows]
            events, listed_positions = events.take(firsts + places), places + 1
        offsets = numbers(column(events, "offset"))
        source_codes, source_names = encode(column(events, "source"))
        columns = {
            "case_id": self._column("case_id"),
            "position": np.arange(1, size + 1) - firsts,
            "revision": np.zeros(size, np.int64),
            "activity": column(events, "activity"),
            "timestamp": timestamps(self._times),
            "cost": cost[rows],
            "deviates": self._deviates[rows],
            "kept": kept[rows],
            "moves": tails[rows],
            "exact": (bound == EXACT)[rows],
            "model": names(np.zeros(size), [self._terms.model]),
            "opened_at": timestamps(self._opened_at.repeat(self._lengths)),
            "source": _without_empty(source_codes, source_names.to_pylist()),
            "offset": with_nulls(offsets, offsets == NO_OFFSET),
            "event_id": column(events, "event_id"),
            "attributes": column(events, "attributes"),
            "cost_at_least": _bounds(bound[rows]),
            "tied": self._cases.tied,
            "listed_position": listed_positions,
            "process": self._process(size),
            "migrated": _true_or_null(self._is_migrated[rows]),
        }
        return with_used_moves("alignments", arrow.table(columns), moves)

    def cases(self, *, with_open: bool = False) -> RecordColumns:
        """`with_open` adds a row for each open case, which has its prefix-alignment."""
        variant, is_open = self._variant_of, self._reasons == _OPEN
        prefix_cost, _, prefix_bound = self._last_prefixes[variant].T
        bounds = [EXACT if w.cost_at_least is None else w.cost_at_least for w in self._wholes]
        bound = np.where(is_open, prefix_bound, np.array(bounds, np.int64)[variant])
        places = np.array([found.whole_moves for found in self._found], np.int64)[variant]
        moves = self._moves
        if with_open and is_open.any():
            codes, running = encode(pa.array(variant[is_open]))
            places[is_open] = len(moves) + codes
            moves = [*moves, *map(self._last_path, map(self._found.__getitem__, listed(running)))]
        migrated = np.array([task.migrated_after is not None for task in self._tasks], bool)
        fitness = np.array([whole.fitness for whole in self._wholes], np.float64)[variant]
        columns = {
            "case_id": self._case_ids,
            "events": self._lengths,
            "prefix_cost": prefix_cost,
            "cost": np.where(is_open, prefix_cost, self._costs[variant]),
            "moves": places,
            "fitness": with_nulls(fitness, is_open),
            "closed_by": _without_empty(self._reasons, [*REASONS, ""]),
            "revision": with_nulls(np.zeros(len(variant), np.int64), is_open),
            "exact": bound == EXACT,
            "model": names(np.zeros(len(variant)), [self._terms.model]),
            "opened_at": timestamps(self._opened_at),
            "timestamp": timestamps(self._last_times),
            "attributes": _last_values(self._column("attributes"), self._cases.bounds),
            "cost_at_least": _bounds(bound),
            "fits_if_reordered": with_nulls(self.fit_if_reordered, is_open),
            "process": self._process(len(variant)),
            "migrated": _true_or_null(migrated[variant]),
        }
        table = arrow.table(columns)
        if is_open.any() and not with_open:
            table = table.filter(pa.array(~is_open))
        return with_used_moves("cases", table, moves)

    def violations(self) -> list[ViolationRecord]:
        places = np.array([case for case, _ in self._violations], np.int64)
        case_ids: list[str] = listed(self._case_ids.take(places).cast(pa.string()))
        rows = zip(self._violations, case_ids, self._opened_at[places].tolist(), strict=True)
        return [found.record(name, time, self._cases.process) for (_, found), name, time in rows]

    def counts(self) -> Counter[str]:
        is_violating = np.zeros(len(self._cases), bool)
        is_violating[[case for case, _ in self._violations]] = True
        cost, _, bound = self._last_prefixes[self._variant_of].T
        deviates_so_far: Mask = (cost > 0) & (bound != 0)
        deviates = np.where(self._reasons == _OPEN, deviates_so_far, self._is_deviating)
        counts = Counter(
            violating_cases=int(is_violating.sum()),
            failing_cases=int((is_violating | deviates).sum()),
            events=len(self._rows),
            opened=len(self._cases),
            deviations=int(self._deviates[self._rows].sum()),
            inexact=int(((self._prefixes[:, 2] != EXACT) & ~self._is_migrated)[self._rows].sum()),
            states_visited=self._states,
            fit_if_reordered=int(self.fit_if_reordered.sum()),
            fit_so_far_if_reordered=int(self.fit_so_far_if_reordered.sum()),
        )
        counts.update(violated(found.rule, found.status) for _, found in self._violations)
        kinds, sizes = np.unique(self._variant_of * (_OPEN + 1) + self._reasons, return_counts=True)
        prefix_costs: list[int] = self._last_prefixes[:, 0].tolist()
        pairs: Iterator[tuple[int, int]] = zip(kinds.tolist(), sizes.tolist(), strict=True)
        for kind, size in pairs:
            n, reason = divmod(kind, _OPEN + 1)
            if reason != _OPEN:
                closing = REASONS[reason], prefix_costs[n], self._wholes[n], size
                count_closing(counts, *closing, migrated=self._tasks[n].migrated_after is not None)
        return counts

    @cached_property
    def fit_if_reordered(self) -> Mask:
        """The closed cases that deviate only by the order of their ties."""
        is_closed = self._is_deviating & (self._reasons != _OPEN)
        is_cancelled = self._reasons == REASONS.index(CANCELLED)
        found = self._fitting(is_closed & ~is_cancelled, closes=True)
        return found | self._fitting(is_closed & is_cancelled, closes=False)

    @cached_property
    def fit_so_far_if_reordered(self) -> Mask:
        """The other cases that may be running, and whose events deviate only by that order."""
        cost, _, bound = self._last_prefixes[self._variant_of].T
        is_cut_off = (self._reasons == _END_OF_INPUT) & self._is_deviating & ~self.fit_if_reordered
        is_running = (self._reasons == _OPEN) & (bound != 0)
        return self._fitting((cost > 0) & (is_cut_off | is_running), closes=False)

    @cached_property
    def _is_deviating(self) -> Mask:
        proved = np.array([proved_cost(w.cost, w.cost_at_least) for w in self._wholes], np.int64)
        return proved[self._variant_of] > 0

    def _fitting(self, among: Mask, *, closes: bool) -> Mask:
        found, tied = np.zeros(len(among), bool), self._cases.tied
        if not (among := among & (self._lengths > 0)).any():
            return found
        is_mixed = tied & (self._codes != np.roll(self._codes, 1))
        if self._terms.ending.any_order or not is_mixed.any():
            return found
        cases = np.flatnonzero(among)
        # Most cases fail where they first deviate, and many are alike up to there.
        rises = np.append(np.flatnonzero(self._deviates[self._rows]), len(tied))
        starts = np.append(np.flatnonzero(~tied), len(tied))
        firsts, mixed = self._firsts[cases], bounds_of(is_mixed)
        first_rises = np.minimum(rises[np.searchsorted(rises, firsts)], self._lasts[cases])
        stops = starts[np.searchsorted(starts, first_rises, "right")]
        may_fit = mixed[stops] > mixed[firsts]
        may_fit[may_fit] = self._fit(firsts[may_fit], (stops - firsts)[may_fit], closes=False)
        cases = cases[may_fit]
        found[cases] = self._fit(self._firsts[cases], self._lengths[cases], closes=closes)
        return found

    def _fit(self, firsts: Numbers, lengths: Numbers, *, closes: bool) -> Mask:
        rows = spans(firsts, lengths)
        codes, tied = self._codes[rows], self._cases.tied[rows]
        variant_of, traces = _variants(codes, tied, bounds_of(lengths), self._labels)
        fits = [self._variants.fits_reordered(Task(*trace, closes)) for trace in traces]
        return np.array(fits, bool)[variant_of]

    @cached_property
    def _rows(self) -> Numbers:
        """For each event, its row among those of the variants."""
        return spans(self._bounds[self._variant_of], self._lengths)

    @cached_property
    def _deviates(self) -> Mask:
        cost, bound = self._prefixes[:, 0], self._prefixes[:, 2]
        before = np.roll(cost, 1)
        before[self._bounds[:-1][np.diff(self._bounds) > 0]] = 0
        return np.where(bound == EXACT, cost, bound) > before

    @cached_property
    def _is_migrated(self) -> Mask:
        found = np.zeros(len(self._prefixes), bool)
        for n, task in enumerate(self._tasks):
            if task.migrated_after is not None:
                found[self._bounds[n] + task.migrated_after : self._bounds[n + 1]] = True
        return found

    def _process(self, size: int) -> Array:
        process = self._cases.process
        return pa.nulls(size, NAME) if process is None else names(np.zeros(size), [process])

    def _column(self, name: str) -> Array:
        return column(self._cases.events, name)

    def _changes(self, variant: Variant) -> Iterator[tuple[int, Moves]]:
        tails = map(self._moves.__getitem__, variant.tails.tolist())
        return zip(variant.prefixes[:, 1].tolist(), tails, strict=True)

    def _paths(self, variant: Variant) -> Iterator[Moves]:
        path: Moves = ()
        for kept, tail in self._changes(variant):
            yield (path := path[:kept] + tail)

    def _last_path(self, variant: Variant) -> Moves:
        path: list[Move] = []
        for kept, tail in self._changes(variant):
            path[kept:] = tail
        return tuple(path)


_NO_PREFIXES = np.zeros((0, 3), np.int64)
_NO_EVENTS = np.array([[0, 0, EXACT]], np.int64)


def _with_standings(
    trace_of: Numbers, cases: Cases
) -> tuple[Numbers, list[tuple[int, bool, int | None]]]:
    """Instances with one trace are one variant only if the last fields of their tasks agree."""
    places: dict[tuple[int, bool, int | None], int] = {}
    pairs = zip(trace_of.tolist(), cases.instances, strict=True)
    kinds = ((n, each.standing == CANCELLED, each.migrated_after) for n, (_, each) in pairs)
    return np.array([places.setdefault(kind, len(places)) for kind in kinds], np.int64), [*places]


def _true_or_null(which: Mask) -> Array:
    return with_nulls(which, ~which) if which.any() else pa.nulls(len(which), pa.bool_())


def _variants(
    codes: Numbers, tied: Mask | None, bounds: Numbers, labels: list[str]
) -> tuple[Numbers, list[tuple[tuple[str, ...], bytes]]]:
    """Each case's place among the distinct traces, and those, with their ties as in a `Task`."""
    codes = codes if tied is None else codes + len(labels) * tied
    spelled = pieces(codes.astype(np.int32).tobytes(), 4 * bounds, pa.binary())
    variant_of, distinct = encode(spelled)
    # Traces of different batches compare faster if their activities are the same objects.
    label_of = np.array(list(map(sys.intern, labels)) * 2, object)
    traces = (np.frombuffer(trace, np.int32) for trace in listed(distinct))
    return variant_of, [
        (tuple(label_of[own].tolist()), b"" if tied is None else (own >= len(labels)).tobytes())
        for own in traces
    ]


def _end_to_end(arrays: list[Numbers]) -> Numbers:
    return np.concatenate(arrays) if arrays else np.zeros(0, np.int64)


def _bounds(bounds: Numbers) -> Array:
    return with_nulls(bounds, bounds == EXACT)


def _without_empty(codes: Numbers, texts: list[str]) -> Array:
    """A column of names, with null for the empty one."""
    is_empty = np.array([not text for text in texts], bool)[codes]
    return picked(pa.array(texts, pa.string()), np.where(is_empty, -1, codes))


def _last_values(maps: Array, bounds: Numbers) -> Array:
    """For each case its attributes as they first appear, each with its last value."""
    size = len(bounds) - 1
    if maps.null_count == len(maps):
        return pa.nulls(size, ATTRIBUTES)
    entries = numbers(maps.offsets)[bounds]
    first, case_of = entries[0], np.arange(size).repeat(np.diff(entries))
    codes, keys = encode(maps.keys.slice(first, len(case_of)))
    pairs, distinct = encode(pa.array(case_of * len(keys) + codes))
    last = np.zeros(len(distinct), np.int64)
    np.maximum.at(last, pairs, np.arange(len(pairs)))
    sizes = np.bincount(case_of[last], minlength=size)
    return maps_of(sizes, keys.take(codes[last]), maps.items.take(first + last))
