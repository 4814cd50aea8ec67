"""Attributes as columns beside the fields of records."""

from collections.abc import Iterable, Sequence


def attribute_columns(names: Sequence[str], taken: Iterable[str]) -> dict[str, str]:
    """For each attribute its column: its own name or, if that is taken, `attribute:NAME`."""
    used = set(taken)
    columns = {name: name for name in names if name not in used}
    used.update(columns)
    for name in (name for name in names if name not in columns):
        column = name
        while column in used:
            column = f"attribute:{column}"
        used.add(column)
        columns[name] = column
    return {name: columns[name] for name in names}
