"""What an open case can do next. Records do not hold that, so its events are aligned again."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache

from ..alignment.aligner import Aligner
from ..alignment.any_order import fits_reordered, steps
from ..alignment.costs import MAX_COST, Costs
from ..alignment.expectation import Expectation, expectation
from ..alignment.game import Moves
from ..alignment.moves import Move
from ..alignment.search import DEFAULT_MAX_STATES
from ..schemas.violations import Violation
from .case import Case, Model
from .deviations import Deviation


class Outlooks:
    """Serves one thread at a time."""

    def __init__(self) -> None:
        self._aligners: dict[Model, Aligner] = {}
        self._of_trace = lru_cache(10_000)(self._work_out)
        self._fewest = lru_cache(10_000)(self._with_fewest_free)
        self._frugal: dict[Model, Aligner] = {}
        self._fits = lru_cache(10_000)(self._check)

    def of(self, case: Case) -> Expectation | None:
        """None if the case is closed, or if the folder lacks its model or some of its events."""
        standing = case.alignment
        if case.closing or standing.events < case.events:
            return None
        if case.any_order and len(case.steps) == case.events:
            return self._of_trace(standing.model, *case.listed())
        return self._of_trace(standing.model, standing.trace, (False,) * case.events)

    def fits_if_reordered(self, case: Case) -> bool:
        """As that field of a case record, and for an open case by its events so far."""
        if case.closing:
            return bool(case.closing.fits_if_reordered)
        return self._fits_so_far(case)

    def stops_early_if_reordered(self, case: Case) -> bool:
        """Whether, in another order of its ties, its only fault would be that the input ended."""
        end = case.closing
        if end is None or end.closed_by != "end_of_input" or end.fits_if_reordered:
            return False
        return end.prefix_cost > 0 and self._fits_so_far(case)

    def accepted(self, case: Case) -> list[Deviation]:
        """The deviations that only its rules make free, each as often as the case needs it."""
        if not ((rules := case.rules) and (rules.unexpected or rules.skipped)):
            return []
        standing, free = case.alignment, {"log": rules.unexpected, "model": rules.skipped}
        model = standing.model

        def among(moves: Sequence[Move]) -> list[Deviation]:
            unpaid = (move for move, cost in model.priced(moves) if not cost)
            return [Deviation.of(m) for m in unpaid if m.activity in free.get(m.kind, ())]

        found = among(standing.moves)
        # The search may take a free move where one that follows the model costs the same.
        if case.exact and any(each.activity in (model.labels or ()) for each in found):
            closes = case.closing is not None and not case.cancelled
            other = self._fewest(model, standing.trace, closes)
            if sum(cost for _, cost in model.priced(other)) == case.cost:
                return min(found, among(other), key=len)
        return found

    def _with_fewest_free(self, model: Model, trace: tuple[str, ...], closes: bool) -> Moves:
        """An optimal alignment with few free moves: they cost 1 here, and all else far more."""
        if model not in self._frugal:
            assert model.net
            costs = _scaled(model.costs)
            self._frugal[model] = Aligner(model.net, costs, None, "lazy", DEFAULT_MAX_STATES)
        search = self._frugal[model].search()
        deque(steps(search, trace, (False,) * len(trace)), maxlen=0)
        return search.finish().moves if closes else search.path(search.goal)

    def _fits_so_far(self, case: Case) -> bool:
        if case.any_order or not case.deviates or len(case.steps) < case.events:
            return False
        return any(step.tied for step in case.steps) and self._fits(case.model, *case.listed())

    def _work_out(
        self, model: Model, trace: tuple[str, ...], tied: tuple[bool, ...]
    ) -> Expectation | None:
        if (aligner := self._aligner(model)) is None:
            return None
        search = aligner.search()
        deque(steps(search, trace, tied), maxlen=0)
        return expectation(aligner, search)

    def _check(self, model: Model, trace: tuple[str, ...], tied: tuple[bool, ...]) -> bool:
        aligner = self._aligner(model)
        return aligner is not None and fits_reordered(aligner.space, trace, tied, complete=False)

    def _aligner(self, model: Model) -> Aligner | None:
        if model.net and model not in self._aligners:
            self._aligners[model] = Aligner(
                model.net, model.costs, None, "lazy", DEFAULT_MAX_STATES
            )
        return self._aligners.get(model)


def _scaled(costs: Costs) -> Costs:
    log, model = costs.log_by_activity, costs.model_by_activity
    most = max(1, costs.log, costs.model, costs.silent, *log.values(), *model.values())
    factor = min(1000, MAX_COST // most)
    return Costs(
        log=costs.log * factor,
        model=costs.model * factor,
        silent=costs.silent * factor,
        log_by_activity={activity: cost * factor or 1 for activity, cost in log.items()},
        model_by_activity={activity: cost * factor or 1 for activity, cost in model.items()},
        free_start=costs.free_start,
    )


def idle(case: Case, latest: datetime | None) -> timedelta | None:
    """How long an open case had been without an event at the time of the run's latest one."""
    if case.closing or case.last_at is None or latest is None:
        return None
    return max(latest - case.last_at, timedelta(0))


def soonest(cases: Iterable[Case]) -> list[tuple[Violation, Case]]:
    """The running waits of the open cases, by their due times."""
    return sorted(((wait, case) for case in cases for wait in case.waits), key=lambda p: p[0].due)
