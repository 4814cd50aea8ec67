"""Algorithm 1 of the paper: one continued search per case."""

from .aligner import Aligner, HeuristicName, Refresh
from .costs import Costs
from .errors import InputError
from .moves import Alignment, PrefixAlignment
from .net import PetriNet
from .search import DEFAULT_MAX_STATES, Search


class Monitor:
    """Optimal prefix-alignments of many cases, in memory, with events given in their order.

    A monitor is not thread-safe.

    Args:
        net: The model, as `read_model` returns it.
        costs: The costs of moves. The default is the standard costs.
        heuristic: "lp" or "ilp" for the paper's heuristic. The default search is much faster, and
            finds the same costs.
        refresh: When that heuristic is recomputed: "lazy" (the paper's IAS) or "eager" (IASR).
        max_states: The budget of one case's search. Past it, alignments are still valid, but are
            marked as not exact.

    >>> from alignstream import PetriNet, Transition
    >>> order = Transition("t1", "Order", {"new": 1}, {"ordered": 1})
    >>> ship = Transition("t2", "Ship", {"ordered": 1}, {"done": 1})
    >>> net = PetriNet(["new", "ordered", "done"], [order, ship], {"new": 1}, [{"done": 1}])
    >>> monitor = Monitor(net)
    >>> monitor.observe("A1", "Order").cost
    0
    >>> [move.kind for move in monitor.close("A1").moves]
    ['sync', 'model']
    """

    def __init__(
        self,
        net: PetriNet,
        costs: Costs | None = None,
        *,
        heuristic: HeuristicName = None,
        refresh: Refresh = "lazy",
        max_states: int = DEFAULT_MAX_STATES,
    ) -> None:
        self._aligner = Aligner(net, costs or Costs(), heuristic, refresh, max_states)
        self._activity = self._aligner.space.activity
        self._searches: dict[str, Search] = {}

    def observe(self, case_id: str, activity: str) -> PrefixAlignment:
        """Add a case's next event. The first event opens the case.

        Args:
            case_id: The case that the event belongs to.
            activity: The event's activity, which is compared with the model's labels.

        Returns:
            The optimal prefix-alignment of the case so far, as a change to the previous one.
        """
        known, search = self._activity(activity), self._searches.get(case_id)
        if search is None:
            search = self._searches[case_id] = self._aligner.search()
        return search.extend(known)

    def close(self, case_id: str) -> Alignment:
        """Align the whole case up to a final marking, and forget it.

        Args:
            case_id: A case that `observe` has opened.

        Returns:
            The optimal complete alignment.
        """
        if case_id not in self._searches:
            raise InputError(f"case {case_id!r} is not open. Observe an event of it first.")
        return self._searches.pop(case_id).finish()
