"""What is known of every case, in tables that totals and filters query.

Cases whose records differ only in ids, times and attributes have one *shape*. A `Case` is made of
one case of each shape, so its rules are not written again in SQL, and are applied only once.

| Name | Has a row for each |
|---|---|
| `facts` | case of the period, with the columns of `chosen`, `dated` and `shapes` |
| `findings` | finding of a shape |
| `waits` | deadline that an open case has yet to meet |
| `broken` | violation that stands, of a case of the period |
| `last_values` | case and attribute |
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from ..schemas.violations import WITHDRAWN
from .case import Case, Model
from .database import Database
from .digest import Digest
from .fetching import Fetcher
from .outlook import Outlooks
from .rule_book import RuleBook

_TABLES = f"""
CREATE TABLE shapes (
    shape UHUGEINT, closed BOOLEAN, closed_by VARCHAR, events BIGINT, cost BIGINT, proved BIGINT,
    cost_at_least BIGINT, exact BOOLEAN, undecided BOOLEAN, fitness DOUBLE, migrated BOOLEAN,
    stops_early BOOLEAN, fits_if_reordered BOOLEAN, stops_early_if_reordered BOOLEAN,
    large_tie BOOLEAN, is_partial BOOLEAN, variant BIGINT, model VARCHAR, rose_at BIGINT,
    deviations BIGINT, activities VARCHAR[],
    found STRUCT(
        kind VARCHAR, activity VARCHAR, times BIGINT, cost BIGINT, event BIGINT,
        has_event BOOLEAN, position BIGINT, elements VARCHAR[]
    )[],
    accepted STRUCT(kind VARCHAR, activity VARCHAR)[],
    first_events STRUCT(activity VARCHAR, position BIGINT)[]
);
CREATE TABLE dated (key UHUGEINT, proved_then BIGINT, noticed INTEGER, rose_time TIMESTAMPTZ);
CREATE TABLE waits (key UHUGEINT, rule VARCHAR, due BIGINT);
CREATE VIEW facts AS FROM chosen JOIN dated USING (key) JOIN shapes USING (shape);
CREATE VIEW findings AS SELECT shape, unnest(found, max_depth := 2) FROM shapes;
CREATE VIEW broken AS FROM verdicts SEMI JOIN chosen USING (key) WHERE status != '{WITHDRAWN}';
CREATE VIEW carried AS
    SELECT key, position, unnest(map_keys(attributes)) AS name,
        unnest(map_values(attributes)) AS value
    FROM steps WHERE attributes IS NOT NULL;
CREATE VIEW closing_attributes AS
    SELECT key, attributes FROM closings SEMI JOIN (FROM chosen WHERE holds) USING (key)
    WHERE cardinality(attributes) > 0;
CREATE VIEW event_values AS
    SELECT key, name, arg_max(value, position) AS value FROM carried
    SEMI JOIN chosen USING (key) ANTI JOIN closing_attributes USING (key) GROUP BY ALL;
CREATE VIEW last_values AS
    SELECT key, unnest(map_keys(attributes)) AS name, unnest(map_values(attributes)) AS value
    FROM closing_attributes UNION ALL FROM event_values
"""


class Facts:
    def __init__(
        self, database: Database, fetcher: Fetcher, book: RuleBook, outlooks: Outlooks
    ) -> None:
        self._database, self._fetcher, self._book = database, fetcher, book
        self._outlooks = outlooks
        self._elements = lru_cache(10_000)(_elements)
        database.run(_TABLES)

    def update(self) -> None:
        """For the cases that the present reading has changed."""
        database = self._database
        changed = f"(FROM chosen WHERE {database.is_touched})"
        examples = f"""
            SELECT arg_min(key, number) AS key, shape, min(number) AS rank
            FROM {changed} ANTI JOIN shapes USING (shape) GROUP BY shape"""
        database.run(f"CREATE OR REPLACE TABLE examples AS {examples}")
        shapes = database.stream("SELECT shape::VARCHAR FROM examples ORDER BY rank")
        cases = zip(self._fetcher.cases("FROM examples"), shapes, strict=True)
        database.insert("shapes", (self._shape(case, shape) for (_, case), (shape,) in cases))
        database.run(
            f"""CREATE OR REPLACE TABLE news AS
            SELECT c.key, proved, if(proved_then >= proved, noticed, {database.reading}),
                if(rose_at = 0, last_at, timestamp)
            FROM {changed} c JOIN shapes USING (shape) LEFT JOIN dated USING (key)
            LEFT JOIN (SELECT key, position, timestamp FROM steps) s
                ON s.key = c.key AND position = rose_at""",
            f"DELETE FROM dated WHERE {database.is_touched}",
            "INSERT INTO dated FROM news",
        )
        if any(page.rules.deadlines for page in self._book.pages):
            database.run(f"DELETE FROM waits WHERE {database.is_touched}")
            database.insert("waits", self._waits(f"FROM {changed} WHERE NOT holds"))

    def _waits(self, still_open: str) -> Iterator[Mapping[str, object]]:
        """They depend on a case's times, and so are no part of its shape."""
        keys = self._database.stream(f"SELECT key::VARCHAR {still_open} ORDER BY number")
        cases = self._fetcher.cases(f"SELECT key, number AS rank {still_open}")
        for (_, case), (key,) in zip(cases, keys, strict=True):
            yield from ({"key": key, "rule": wait.rule, "due": wait.due} for wait in case.waits)

    def _shape(self, case: Case, shape: str) -> Mapping[str, object]:
        digest, closing, standing = Digest(case, self._outlooks), case.closing, case.alignment
        # Only the comparison of attributes asks which record an event has.
        steps = digest.steps if case.attributes else {}
        firsts = {steps[n].activity: steps[n].position for n in sorted(steps, reverse=True)}
        return {
            "shape": shape,
            "closed": closing is not None,
            "closed_by": closing and closing.closed_by,
            "events": case.events,
            "cost": case.cost,
            "proved": case.proved_cost,
            "cost_at_least": case.cost_at_least,
            "exact": case.exact,
            "undecided": case.undecided,
            "fitness": closing and closing.fitness,
            "migrated": case.migrated,
            "stops_early": case.stops_early,
            "fits_if_reordered": digest.fits_if_reordered,
            "stops_early_if_reordered": digest.stops_early_if_reordered,
            "large_tie": case.large_tie is not None,
            "is_partial": digest.is_partial,
            "variant": hash(standing.trace),
            "model": standing.model.name,
            "rose_at": digest.rose_at,
            "deviations": sum(finding.times for finding in digest.findings),
            "activities": list({move.activity or "" for move in set(standing.moves)}),
            "found": [
                {
                    "kind": f.deviation.kind,
                    "activity": f.deviation.activity,
                    "times": f.times,
                    "cost": f.cost,
                    "event": f.event,
                    "has_event": f.has_event,
                    "position": steps[f.event].position if f.event in steps else None,
                    "elements": self._elements(standing.model, f.deviation.activity, f.transition),
                }
                for f in digest.findings
            ],
            "accepted": [each._asdict() for each in self._outlooks.accepted(case)],
            "first_events": [{"activity": a, "position": n} for a, n in firsts.items()],
        }


def _elements(model: Model, activity: str, transition: str | None) -> list[str]:
    """Where the drawing shows a finding. An unexpected event counts on each step with its label."""
    if transition:
        return [model.element(transition)]
    steps = model.net.transitions if model.net else ()
    return sorted({model.element(step.id) for step in steps if step.label == activity})
