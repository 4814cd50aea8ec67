"""The attribute values that go with a deviation more often than chance explains.

Each case counts once, with one value of an attribute. If an attribute changes from event to event,
as a resource does, its values are compared on events of one activity. Anything else blames the
wrong people: a case with an extra event has more resources, and a case that ends in the wrong
activity has that activity's resource last.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from math import isfinite, lgamma, log
from typing import NamedTuple

from .database import Database
from .deviations import RULE, Deviation

CHANCE = 0.001
"""At most this share of reports names a cause where there is none, whatever was tried."""
FEWEST_CASES = 5
"""The deviating cases that a value needs."""
LEAST_ODDS = 1.5
"""The odds ratio that a value needs. In a large log, even tiny differences are significant."""

_NAMED = 8
_FEW_NUMBERS = 10
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
NUMBER_OF_VALUE = (
    f"if(regexp_full_match(value, '{_NUMBER}') AND isfinite(try_cast(value AS DOUBLE)), "
    "try_cast(value AS DOUBLE), NULL)"
)
"""`as_number` of the column `value`, in SQL."""

# `asked` has the deviations by `id`, where 0 stands for deviating at all.
_TABLES = {
    "compared": "SELECT key, shape, events FROM facts WHERE NOT undecided",
    "lasts": "FROM last_values SEMI JOIN compared USING (key)",
    "everyone": f"""
        SELECT *, {NUMBER_OF_VALUE} AS x
        FROM (SELECT name, value, count(*) AS size FROM lasts GROUP BY ALL)""",
    "varied": """
        SELECT DISTINCT key, name FROM carried c SEMI JOIN compared USING (key)
        ANTI JOIN lasts USING (key, name, value)""",
    "changing": """
        WITH own AS (FROM carried SEMI JOIN varied USING (key, name))
        SELECT name, (SELECT count(*) FROM (SELECT DISTINCT value FROM own WHERE name = v.name))
            + ((SELECT count(*) FROM own WHERE name = v.name) < sum(events))::INTEGER AS values
        FROM varied v JOIN compared USING (key) GROUP BY name""",
    "affected": f"""
        FROM (
            SELECT id, key, has_event, position FROM compared JOIN (
                SELECT shape, id, has_event, arg_min_null(position, event) AS position
                FROM findings JOIN asked USING (kind, activity) GROUP BY ALL
                UNION ALL SELECT DISTINCT shape, 0, false, NULL FROM findings
            ) USING (shape)
            UNION ALL SELECT DISTINCT id, key, false, NULL FROM broken
            JOIN asked ON kind = '{RULE}' AND activity = rule SEMI JOIN compared USING (key)
        )""",
    "groups": f"""
        SELECT id, bool_or(has_event) AS has_event, count(*) AS members FROM affected
        GROUP BY id HAVING members >= {FEWEST_CASES}""",
    # Bounds that split the cases by an attribute that is a number, such as an amount.
    "bounds": f"""
        WITH numeric AS (
            SELECT name, sum(size) AS cases FROM everyone
            GROUP BY name HAVING count(*) > {_FEW_NUMBERS} AND count(x) = count(*)
        ), running AS (
            SELECT name, x, max(value) AS bound, cases, sum(size) AS equal,
                sum(sum(size)) OVER (PARTITION BY name ORDER BY x) - sum(size) AS below
            FROM everyone JOIN numeric USING (name) GROUP BY name, x, cases
        )
        SELECT DISTINCT name, x AS at, bound, below, cases
        FROM running, unnest([0.1, 0.25, 0.5, 0.75, 0.9]::DOUBLE[]) AS t(share)
        WHERE floor(share * cases) BETWEEN below AND below + equal - 1""",
    "firsts": """
        SELECT key, unnest(first_events, max_depth := 2) FROM compared JOIN shapes USING (shape)
        WHERE EXISTS (FROM changing)""",
    "on_firsts": "SELECT key, name, activity, value FROM value_at('firsts')",
    "usual": "SELECT name, activity, value, count(*) AS usual FROM on_firsts GROUP BY ALL",
    # A deviation that has no event is compared on the activity that most cases have.
    "targets": """
        WITH known AS (
            SELECT name, activity AS own, sum(usual) AS total,
                coalesce(sum(usual) FILTER (value IS NOT NULL), 0) AS named
            FROM usual GROUP BY ALL
        )
        SELECT id, name, has_event, own AS activity, total
        FROM groups LEFT JOIN asked USING (id), known
        WHERE (own IS NOT DISTINCT FROM activity) = has_event
        QUALIFY row_number() OVER (PARTITION BY id, name ORDER BY named DESC, own) = 1""",
    "deviating": "FROM affected WHERE has_event AND EXISTS (FROM changing)",
}
_VALUE_AT = """
    CREATE OR REPLACE MACRO value_at(events) AS TABLE
    SELECT e.*, c.name, if(v.key IS NULL, l.value, s.value) AS value
    FROM query_table(events) e CROSS JOIN changing c
    LEFT JOIN lasts l ON l.key = e.key AND l.name = c.name
    LEFT JOIN varied v ON v.key = e.key AND v.name = c.name
    LEFT JOIN (FROM carried SEMI JOIN varied USING (key, name)) s
        ON s.key = e.key AND s.name = c.name AND s.position = e.position"""

# Each gives: of `total` cases, `members` deviate; of the `size` that pass a test, `hits` do.
_COMPARISONS = (
    """SELECT id, name, 'is' AS test, value, '' AS activity, count(*) AS hits, size, members,
        (SELECT count(*) FROM compared) AS total
    FROM affected JOIN groups USING (id) JOIN lasts USING (key)
    JOIN (FROM everyone ANTI JOIN changing USING (name)) USING (name, value) GROUP BY ALL""",
    """WITH counted AS (
        SELECT id, name, bound, below, cases, members, count(*) AS every,
            count(*) FILTER (value::DOUBLE < "at") AS under
        FROM affected JOIN groups USING (id) JOIN lasts USING (key) JOIN bounds USING (name)
        GROUP BY ALL
    )
    SELECT id, name, test, bound AS value, '' AS activity,
        if(test = '<', under, every - under) AS hits, if(test = '<', below, cases - below) AS size,
        members, (SELECT count(*) FROM compared) AS total
    FROM counted, unnest(['<', '>=']) AS t(test)""",
    # The group's own events stand in for its first events of the activity.
    """WITH on_first AS (
        SELECT id, name, value, count(*) AS n
        FROM (SELECT id, key FROM affected) JOIN targets USING (id)
        JOIN on_firsts USING (key, name, activity) GROUP BY ALL
    ), own AS (
        SELECT id, name, value, count(*) AS hits FROM value_at('deviating') GROUP BY ALL
        UNION ALL FROM on_first SEMI JOIN (FROM groups WHERE NOT has_event) USING (id)
    )
    SELECT id, name, if(has_event, 'by', 'on') AS test, value,
        if(has_event, '', activity) AS activity, hits,
        coalesce(usual, 0) - coalesce(n, 0) + hits AS size,
        sum(hits) OVER (PARTITION BY id, name) AS members,
        total - coalesce(replaced, 0) + members AS total
    FROM own JOIN targets USING (id, name) LEFT JOIN usual USING (name, activity, value)
    LEFT JOIN on_first USING (id, name, value)
    LEFT JOIN (SELECT id, name, sum(n) AS replaced FROM on_first GROUP BY ALL) USING (id, name)""",
)


class Cause(NamedTuple):
    attribute: str
    test: str
    """`is`: the case has the value. `>=`, `<`: its last value compares so, as a number.
    `by`: the deviating event has the value. `on`: the first event of the activity `on` has it.
    The last two count only the cases that have the activity."""
    value: str
    deviating: int
    cases: int
    """The cases that pass the test, of which `deviating` have the deviation."""
    other_deviating: int
    other_cases: int
    surprise: float
    """Minus the logarithm of the chance of so many deviating cases, by Fisher's exact test."""
    on: str = ""


def as_number(text: str) -> float | None:
    return number if re.fullmatch(_NUMBER, text) and isfinite(number := float(text)) else None


def rank_causes(
    database: Database, deviations: Sequence[Deviation]
) -> dict[Deviation | None, list[Cause]]:
    """For each deviation, and under None for deviating at all, the surest causes first."""
    if not database.rows("FROM last_values LIMIT 1"):
        return {}
    database.run("CREATE OR REPLACE TABLE asked (id BIGINT, kind VARCHAR, activity VARCHAR)")
    database.insert("asked", ({"id": n, **d._asdict()} for n, d in enumerate(deviations, 1)))
    for name, query in _TABLES.items():
        database.run(f"CREATE OR REPLACE TABLE {name} AS {query}")
        if name == "changing":
            database.run(_VALUE_AT)
    tests = database.value("""
        SELECT (SELECT count(*) FROM groups) * ((SELECT count(*) FROM everyone)
            + (SELECT count(*) FROM bounds) + (SELECT coalesce(sum(values), 0) FROM changing))""")
    needed, sure = log(max(tests, 1) / CHANCE), defaultdict[int, list[Cause]](list)
    for comparison in _COMPARISONS:
        for n, name, test, value, on, hits, size, group, total in database.stream(f"""
            FROM ({comparison}) WHERE value IS NOT NULL AND hits >= {FEWEST_CASES}
            AND hits * (total - size - members + hits)
                > {LEAST_ODDS} * (size - hits) * (members - hits)"""):
            if (surprise := _surprise(hits, size, group, total)) > needed:
                found = Cause(
                    name, test, value, hits, size, group - hits, total - size, surprise, on
                )
                sure[n] = _surest([*sure[n], found])
    return {deviations[n - 1] if n else None: sure[n] for n in sorted(sure)}


def _surest(causes: list[Cause]) -> list[Cause]:
    """Of an attribute's ranges, only the surest on each side."""
    kept: dict[object, Cause] = {}
    for cause in sorted(causes, key=lambda cause: (-cause.surprise, cause)):
        kept.setdefault(cause[:2] if cause.test in ("<", ">=") else cause, cause)
    return list(kept.values())[:_NAMED]


def _surprise(hits: int, size: int, group: int, total: int) -> float:
    """The upper tail of the hypergeometric distribution, for `hits` above its mean."""
    first = _ways(group, hits) + _ways(total - group, size - hits) - _ways(total, size)
    tail = term = 1.0
    for k in range(hits, min(size, group)):
        term *= (group - k) * (size - k) / ((k + 1) * (total - group - size + k + 1))
        tail += term
        if term < 1e-12:
            break
    return -first - log(tail)


def _ways(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)
