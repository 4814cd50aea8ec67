"""What an open case can do next. Records do not hold that, so its events are aligned again."""

from datetime import datetime, timedelta
from functools import lru_cache

from ..alignment.aligner import Aligner
from ..alignment.expectation import Expectation, expectation
from ..alignment.search import DEFAULT_MAX_STATES
from .case import Case, Model


class Outlooks:
    """Serves one thread at a time."""

    def __init__(self) -> None:
        self._aligners: dict[Model, Aligner] = {}
        self._of_trace = lru_cache(10_000)(self._work_out)

    def of(self, case: Case) -> Expectation | None:
        """None if the case is closed, or if the folder lacks its model or some of its events."""
        standing = case.alignment
        if case.closing or standing.events < case.events:
            return None
        return self._of_trace(standing.model, standing.trace)

    def _work_out(self, model: Model, trace: tuple[str, ...]) -> Expectation | None:
        if model.net is None:
            return None
        if model not in self._aligners:
            self._aligners[model] = Aligner(
                model.net, model.costs, None, "lazy", DEFAULT_MAX_STATES
            )
        aligner = self._aligners[model]
        search = aligner.search()
        for activity in trace:
            search.extend(aligner.space.activity(activity))
        return expectation(aligner, search)


def idle(case: Case, latest: datetime | None) -> timedelta | None:
    """How long an open case had been without an event at the time of the run's latest one."""
    if case.closing or case.last_at is None or latest is None:
        return None
    return max(latest - case.last_at, timedelta(0))
