"""From all records to the current truth: one record for each key, and a row for each case.

The table `known` has those rows, and the view `chosen` those of the period.

| Column | Holds |
|---|---|
| `key`, `case_id`, `opened_at`, `process` | Which case it is. |
| `number` | From 1, in the order of ids within each reading. A case keeps it. |
| `holds` | Whether it is closed: it has a case record, and has not gone on since. |
| `first_at`, `last_at` | The times of its first and last event. |
| `shape` | Equal for cases that differ only in ids, times and the values of attributes. |
| `changed` | The reading in which it last got a record. |
"""

from ..schemas.records import KEYS, REOPENED
from .case import AlignedEvent, Closing
from .database import STORED, Database, digest
from .period import Period
from .rule_book import RuleBook

CASE_ORDER = "case_id, opened_at NULLS FIRST, process NULLS FIRST"

_NO_SHAPE = ("timestamp", "source", "offset", "event_id", "attributes")
_STEP, _CLOSING = (
    [*(name for name in kind._fields if name not in _NO_SHAPE), "cardinality(attributes)"]
    for kind in (AlignedEvent, Closing)
)
# `hash` is quicker than `digest`, and will do here: a step's activity is also in the digest of its
# moves, and its model is a digest itself.
_OF_STEP = f"hash(hash({', '.join(_STEP)}))"


def prepare(database: Database, period: Period) -> None:
    database.run(
        """CREATE TABLE known (
            key UHUGEINT, case_id VARCHAR, opened_at TIMESTAMPTZ, process VARCHAR, number BIGINT,
            holds BOOLEAN, first_at TIMESTAMPTZ, last_at TIMESTAMPTZ, shape UHUGEINT,
            changed INTEGER
        )""",
        f"CREATE VIEW chosen AS FROM known WHERE {period.holds('last_at')}",
    )


def settle(database: Database, book: RuleBook, dropped_before: int) -> None:
    """After the present reading has added its records."""
    if database.reading > 1:
        news = (f"SELECT key FROM {t} WHERE reading = {database.reading}" for t in STORED.values())
        database.run(f"CREATE OR REPLACE TABLE touched AS {' UNION '.join(news)}")
    _drop_superseded(database)
    database.run(
        f"CREATE OR REPLACE TABLE news AS {_cases(database, book, dropped_before)}",
        f"DELETE FROM known WHERE {database.is_touched}",
        "INSERT INTO known BY NAME FROM news",
    )


def _drop_superseded(database: Database) -> None:
    """The highest revision holds. Of two equal revisions, the one that was written later holds."""
    for table, stored in STORED.items():
        slot = ", ".join(f'"{name}"' for name in KEYS[table] if name != "revision")
        order = "revision DESC, " * (table != "rejected") + "written DESC, rowid DESC"
        repeated = f"""
            SELECT hash({slot}) AS slot FROM {stored} WHERE {database.is_touched}
            GROUP BY ALL HAVING count(*) > 1"""
        if database.value(f"CREATE OR REPLACE TABLE repeated AS {repeated}"):
            database.run(f"""
                DELETE FROM {stored} WHERE rowid IN (
                    SELECT rowid FROM {stored} WHERE hash({slot}) IN (FROM repeated)
                    QUALIFY row_number() OVER (PARTITION BY {slot} ORDER BY {order}) > 1
                )""")


def _cases(database: Database, book: RuleBook, dropped_before: int) -> str:
    """`holds` and the two times are worked out as `Case` does."""
    eras = [page.since for page in book.pages if page.since is not None]
    era = f"len([t FOR t IN {eras}::BIGINT[] IF t <= epoch_us(opened_at)])"
    shape = digest("of_steps", "if(holds, of_closing, 0)", "process", "opened_at IS NULL", era)
    names = ("key", "case_id", "opened_at", "process")
    # `--keep` drops a case's events first, and its closing a moment later.
    is_dropped = f"coalesce(epoch_us(timestamp), written) < {dropped_before or 'NULL'}"
    return f"""
        WITH s AS (
            SELECT {", ".join(names)}, max(position) AS highest, min(position) AS lowest,
                sum({_OF_STEP}) AS of_steps,
                arg_min_null(timestamp, position) AS first_time,
                arg_max_null(timestamp, position) AS last_time
            FROM steps WHERE {database.is_touched} GROUP BY ALL
        ), c AS (
            SELECT {", ".join(names)}, events, closed_by, timestamp, {is_dropped} AS is_dropped,
                {digest(*_CLOSING)} AS of_closing
            FROM closings WHERE {database.is_touched}
        ), paired AS (
            SELECT {", ".join(f"coalesce(s.{name}, c.{name}) AS {name}" for name in names)},
                highest, lowest, of_steps, of_closing, first_time, last_time, timestamp, is_dropped,
                coalesce(events >= coalesce(highest, 0) AND closed_by != '{REOPENED}', false)
                    AS holds
            FROM s FULL JOIN c ON s.key = c.key
        )
        SELECT {", ".join(names)}, holds, {database.reading} AS changed,
            if(lowest = 1, first_time, opened_at) AS first_at,
            if(holds, timestamp, last_time) AS last_at,
            {shape} AS shape,
            coalesce(
                old.number,
                (SELECT coalesce(max(number), 0) FROM known)
                    + row_number() OVER (ORDER BY old.number NULLS FIRST, {CASE_ORDER})
            ) AS number
        FROM paired LEFT JOIN (SELECT key, number FROM known) old USING (key)
        WHERE highest IS NOT NULL OR (holds AND is_dropped IS NOT true)"""
