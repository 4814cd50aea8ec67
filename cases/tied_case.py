"""A Monitor's case whose ties may be taken in any order."""

from collections import deque

from ..alignment.any_order import groups, steps
from ..alignment.moves import PrefixAlignment
from ..alignment.search import Mark, Search
from ..alignment.ties import kind_of


class TiedCase:
    """Holds the trace as it was observed, since the search holds each tie sorted."""

    def __init__(self, search: Search, names: list[str], tied: list[bool]) -> None:
        self.search, self.names, self.tied = search, names, tied
        self._start = max((start for start, _ in groups(tied)), default=0)
        """Of the last tie."""
        self._mark: Mark | None = None
        """The search before that tie. A case that has been loaded has none."""

    def observe(self, name: str, is_tied: bool) -> PrefixAlignment:
        search = self.search
        if not is_tied:
            self._start, self._mark = len(self.names), search.mark()
        self.names.append(name)
        self.tied.append(is_tied)
        tie = self.names[self._start :]
        if not is_tied or kind_of(tie[:-1]) == kind_of(tie) != "any order":
            return search.extend(search.space.activity(name))

        old = search.path(search.goal)
        if self._mark is None:
            search.rewind(Mark())
            deque(steps(search, self.names[: self._start], self.tied[: self._start]), maxlen=0)
            self._mark = search.mark()
        else:
            search.rewind(self._mark)
        deque(steps(search, tie, self.tied[self._start :]), maxlen=0)
        new = search.path(search.goal)
        pairs = enumerate(zip(old, new, strict=False))
        kept = next((n for n, (a, b) in pairs if a != b), min(len(old), len(new)))
        exact = search.exact and not search.guessed
        return PrefixAlignment(search.g[search.goal], kept, new[kept:], exact)
