"""Which cases a page lists first, if it has no room for all."""

from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

from ..results.database import Database
from ..results.deviations import RULE, Deviation
from .counts import seconds_of

_EXAMPLES = 25
_ROSE = f"coalesce({seconds_of('rose_time')}, 0)"
_COLUMNS = f"number, changed, events, noticed, {_ROSE}"
_LAST = f"coalesce({seconds_of('last_at')}, 0)"
_LISTS = (
    "facts ORDER BY proved DESC, cost DESC",
    f"facts WHERE NOT closed ORDER BY proved DESC, {_LAST}",
    f"facts WHERE proved > 0 ORDER BY noticed DESC, {_ROSE} DESC",
    "facts JOIN (SELECT key, min(due) AS due FROM waits GROUP BY key) USING (key) ORDER BY due",
    """facts JOIN (SELECT key, max(coalesce(due, second_timestamp)) AS time FROM broken GROUP BY 1)
    USING (key) ORDER BY time DESC""",
)


class Example(NamedTuple):
    """Columns of `facts`."""

    number: int
    changed: int
    events: int
    noticed: int
    rose_time: int


def by_priority(database: Database, shown: Sequence[Deviation], most: int) -> list[Example]:
    """Some of each list that the overview shows, taken in turns; then the `most` latest."""
    lists = [database.rows(f"SELECT {_COLUMNS} FROM {q}, number LIMIT {_EXAMPLES}") for q in _LISTS]
    affected = database.stream(f"""
        SELECT kind, activity, arg_min([{_COLUMNS}], number, {_EXAMPLES}) FROM (
            SELECT kind, activity, facts.* FROM facts
            JOIN (SELECT DISTINCT shape, kind, activity FROM findings) USING (shape)
            UNION ALL SELECT '{RULE}', rule, facts.* FROM facts
            JOIN (SELECT DISTINCT key, rule FROM broken) USING (key)
        ) GROUP BY ALL""")
    wanted = set(shown)
    having = {(kind, name): own for kind, name, own in affected if (kind, name) in wanted}
    turns = chain.from_iterable(zip_longest(*lists, *map(having.__getitem__, shown)))
    latest = database.rows(
        f"SELECT {_COLUMNS} FROM facts ORDER BY {_LAST} DESC, number LIMIT {most}"
    )
    return list(dict.fromkeys(map(Example._make, chain(filter(None, turns), latest))))
