"""The views of the current truth that `alignstream sql` offers. docs/report.md describes them."""

from ..formats.records.sql import column_types
from ..schemas.records import Table

_CASE = "case_id, opened_at, process"


def _fields(table: Table) -> str:
    return ", ".join(f'"{name}"' if name != "moves" else "m.moves" for name in column_types(table))


# Releases up to 0.2.0 did not prove an inexact record's `deviates`, and gave it no bound.
_IS_PROVED = "exact OR cost_at_least IS NOT NULL"

VIEWS = {
    "alignments": f"""
        SELECT * REPLACE (deviates AND ({_IS_PROVED}) AS deviates) FROM (
            SELECT {_fields("alignments")} FROM steps s SEMI JOIN chosen USING (key)
            LEFT JOIN move_lists m ON m.hash = s.moves
        )""",
    "cases": f"""
        SELECT {_CASE}, if(closed, 'closed', 'open') AS status, closed_by, events, cost,
            cost_at_least, exact, proved > 0 AS deviates, undecided, fitness,
            first_at AS first_timestamp, last_at AS timestamp, model, migrated,
            coalesce(c.attributes, s.attributes) AS attributes
        FROM facts LEFT JOIN closing_attributes c USING (key)
        LEFT JOIN (
            SELECT key, map_from_entries(list((name, value) ORDER BY name)) AS attributes
            FROM event_values GROUP BY key
        ) s USING (key)""",
    "moves": f"""
        SELECT {_CASE}, m.* EXCLUDE (hash) FROM closings
        SEMI JOIN (FROM chosen WHERE holds) USING (key)
        JOIN (
            SELECT hash, generate_subscripts(moves, 1) AS move, unnest(moves, max_depth := 2)
            FROM move_lists
        ) m ON m.hash = moves""",
    "deviations": f"""
        SELECT {_CASE}, kind, activity, event, times, cost
        FROM chosen JOIN findings USING (shape)""",
    "violations": f"SELECT {_fields('violations')} FROM broken",
    "rejected": f"SELECT {_fields('rejected')} FROM refusals",
}
