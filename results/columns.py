"""All results of a run as two tables in columns, and to and from an output folder."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from ..alignment.game import Moves
from ..formats.records.files import open_writer
from ..schemas.arrays import Array, Numbers, bounds_of, compute, numbers, spans
from ..schemas.event import to_micros
from ..schemas.record_columns import TIME, RecordColumns, arrow_types, timestamps
from ..schemas.records import ALL_TABLES, Record, Table
from ..schemas.trace import NO_TIME
from .case import AlignedEvent, Case, Model
from .reader import Results
from .rule_book import RuleBook


@dataclass(frozen=True)
class ResultColumns:
    alignments: RecordColumns
    """By case, and then by position."""
    cases: RecordColumns
    """Also the open ones, with their prefix-alignments and no `closed_by`."""
    rejected: list[Record]
    models: list[Model]
    priced_by: Numbers
    """For each case, the place in `models` of the one that its moves are of."""
    violations: Sequence[Record]
    """Those that stand."""
    book: RuleBook
    name: str = ""

    @classmethod
    def of(cls, results: Results) -> "ResultColumns":
        cases = results.cases()
        steps = list(chain.from_iterable(map(_with_bounds, cases)))
        by_step = {name: list(map(attrgetter(name), steps)) for name in AlignedEvent._fields}
        for name in ("case_id", "opened_at", "process"):
            by_step[name] = [getattr(case, name) for case in cases for _ in case.steps]
        rows = list(map(_case_row, cases))
        by_closing = {name: [row[name] for row in rows] for name in arrow_types("cases")}
        models = {case.alignment.model: None for case in cases}
        places = {model: n for n, model in enumerate(models)}
        priced_by = np.array([places[case.alignment.model] for case in cases], np.int64)
        tables = _columns("alignments", by_step), _columns("cases", by_closing)
        violations = [verdict.record(case.key) for case in cases for verdict in case.verdicts]
        rest = violations, results.book, results.name
        return cls(*tables, results.rejected(), list(models), priced_by, *rest)

    def sorted(self) -> "ResultColumns":
        """The results of one batch, with their cases in the order that `Results` gives."""
        keys = [(name, "ascending") for name in ("case_id", "opened_at", "process")]
        order = numbers(compute.sort_indices(self.cases.columns, keys))
        lengths = numbers(self.cases["events"])
        rows = spans(bounds_of(lengths)[order], lengths[order])
        return replace(
            self,
            alignments=replace(self.alignments, columns=self.alignments.columns.take(rows)),
            cases=replace(self.cases, columns=self.cases.columns.take(order)),
            priced_by=self.priced_by[order],
        )

    def as_results(self) -> Results:
        """By way of a temporary output folder."""
        closed = self.cases.columns.filter(self.cases["closed_by"].is_valid())
        tables = {"alignments": self.alignments, "cases": replace(self.cases, columns=closed)}
        with tempfile.TemporaryDirectory(prefix="alignstream-") as folder:
            for table in ALL_TABLES:
                os.mkdir(os.path.join(folder, table))
                with open(os.path.join(folder, table, "all.parquet"), "wb") as stream:
                    writer = open_writer(stream, table, "parquet")
                    if table in tables:
                        writer.write_columns(tables[table])
                    else:
                        for record in self.rejected if table == "rejected" else self.violations:
                            writer.write(record)
                    writer.finish()
            results = Results(folder, described=(self.models, self.book))
        results.name = self.name
        return results


def _with_bounds(case: Case) -> Iterator[AlignedEvent]:
    """Releases up to 0.2.0 gave an inexact record no bound, and did not prove its `deviates`."""
    before = 0
    for step, proved in case.proved_steps():
        is_old = not step.exact and step.cost_at_least is None
        yield step._replace(cost_at_least=proved, deviates=proved > before) if is_old else step
        before = step.cost


def _case_row(case: Case) -> Record:
    closing = case.closing
    return {
        "case_id": case.case_id,
        "events": case.events,
        "prefix_cost": closing.prefix_cost if closing else case.cost,
        "cost": case.cost,
        "moves": case.alignment.moves,
        "fitness": closing.fitness if closing else None,
        "closed_by": closing.closed_by if closing else None,
        "revision": closing.revision if closing else None,
        "exact": case.exact,
        "model": case.model,
        "opened_at": case.opened_at,
        "timestamp": case.last_at,
        "attributes": case.attributes or None,
        "cost_at_least": case.cost_at_least,
        "fits_if_reordered": closing.fits_if_reordered if closing else None,
        "process": case.process,
        "migrated": case.migrated or None,
    }


def _columns(table: Table, fields: dict[str, list[Any]]) -> RecordColumns:
    places: dict[Moves, int] = {}
    fields["moves"] = [places.setdefault(moves, len(places)) for moves in fields["moves"]]
    fields["model"] = [model.name for model in fields["model"]]
    types = arrow_types(table) | {"moves": pa.int64()}
    columns = pa.table({name: _array(fields[name], kind) for name, kind in types.items()})
    return RecordColumns(table, columns, list(places))


def _array(values: list[Any], kind: pa.DataType) -> Array:
    if kind != TIME:
        return pa.array(values, pa.large_string() if kind == pa.string() else kind)
    # Arrow converts datetimes slowly, and many of these repeat.
    micros = {time: NO_TIME if time is None else to_micros(time) for time in set(values)}
    return timestamps(np.fromiter(map(micros.__getitem__, values), np.int64, len(values)))
