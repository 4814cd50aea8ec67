"""A model, its costs and the choice of search: all that the cases of one worker share."""

from typing import Literal, TypeAlias

from .costs import Costs
from .errors import InputError
from .guided import GuidedSearch
from .marking_equation import MarkingEquation
from .net import PetriNet
from .search import SEARCH_VERSION, Search
from .space import StateSpace
from .ties import Ties

HeuristicName: TypeAlias = Literal["lp", "ilp"] | None
Refresh: TypeAlias = Literal["lazy", "eager"]

_ANY_ORDER = "/any"


class Aligner:
    """Makes searches. They share caches, so only one thread at a time may use an aligner."""

    def __init__(
        self,
        net: PetriNet,
        costs: Costs,
        heuristic: HeuristicName,
        refresh: Refresh,
        max_states: int,
        ties: Ties = "listed",
    ) -> None:
        _require_type("the model", net, PetriNet, "Make one with alignstream.read_model.")
        _require_type("costs", costs, Costs, "Write, say, Costs(silent=1).")
        if heuristic not in (None, "lp", "ilp"):
            raise InputError(f"the heuristic is {heuristic!r}. Use 'lp', 'ilp' or none.")
        if refresh not in ("lazy", "eager"):
            raise InputError(f"refresh is {refresh!r}. Use 'lazy' or 'eager'.")
        if type(max_states) is not int or max_states < 1:
            raise InputError(f"the state budget is {max_states!r}. Use a whole number from 1.")
        if ties not in ("listed", "any"):
            raise InputError(f"ties is {ties!r}. Use 'listed' or 'any'.")
        self.any_order = ties == "any"
        self.space = StateSpace(net, costs)
        self.labels = net.labels
        """The model's activities. `space` leaves out those that no complete run contains."""
        self.equation = (
            MarkingEquation(self.space.game, integer=heuristic == "ilp") if heuristic else None
        )
        kind = f"{heuristic}-{refresh}" if heuristic else "reduced"
        self.method = f"{SEARCH_VERSION}/{kind}/{max_states}" + _ANY_ORDER * self.any_order
        """The settings, other than the model, that affect the moves.

        A stored search can be continued only with the same settings.
        """
        self._eager = refresh == "eager"
        self._max_states = max_states

    def search(self) -> Search:
        if self.equation is None:
            return Search(self.space, self._max_states)
        return GuidedSearch(self.space, self._max_states, self.equation, eager=self._eager)


def in_any_order(method: str) -> str:
    """The method that differs from this one only in taking ties in any order."""
    return method + _ANY_ORDER


def takes_any_order(method: str) -> bool:
    return method.endswith(_ANY_ORDER)


def _require_type(name: str, value: object, kind: type, fix: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}. {fix}")
