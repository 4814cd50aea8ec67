"""The names of the job's Beam metrics that have a variable part. docs/operating.md has the rest."""

from collections.abc import Mapping

NAMESPACE = "alignstream"

FILTERED = "filtered:"
"""Then a reason. Counts the rows that were left out on purpose."""

NOT_COMPLETED = "not completed"
INFERRED = "inferred"
"""Counts the rows that were left out for the reason above, and that their case took as events."""

COLUMNS = "columns:"
"""Then the columns that a live source is read by."""

FILE = "file:"
"""Then `table/name`. Counts the records in a file that a batch wrote."""

VIOLATED = "violated:"
"""Then `status:rule`. Counts violation records."""

LAG = "lag:"
"""Then `topic/partition`. A gauge of the messages that have not been read."""


def named(counts: Mapping[str, int], prefix: str) -> dict[str, int]:
    return {name.removeprefix(prefix): n for name, n in counts.items() if name.startswith(prefix)}


def violated(rule: str, status: str) -> str:
    return f"{VIOLATED}{status}:{rule}"


def violations_in(counts: Mapping[str, int]) -> dict[tuple[str, str], int]:
    """By rule and status."""
    parts = ((name.partition(":"), n) for name, n in named(counts, VIOLATED).items())
    return {(rule, status): n for (status, _, rule), n in parts}
