"""Which of several records with one key is the current one."""

from collections.abc import Iterable
from typing import Protocol, TypeVar


class Revised(Protocol):
    @property
    def revision(self) -> int: ...


K = TypeVar("K")
R = TypeVar("R", bound=Revised)


def supersedes(new: Revised, old: Revised | None) -> bool:
    """The highest revision wins. Of two equal revisions, the one that was written later wins."""
    return old is None or new.revision >= old.revision


def latest(records: Iterable[tuple[K, R]]) -> dict[K, R]:
    """The current record of each key, given records in the order in which they were written."""
    current: dict[K, R] = {}
    for key, record in records:
        if supersedes(record, current.get(key)):
            current[key] = record
    return current
