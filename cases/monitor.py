"""Algorithm 1 of the paper: one continued search per case."""

from datetime import UTC, datetime

from ..alignment.aligner import Aligner, HeuristicName, Refresh
from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.expectation import Expectation, expectation
from ..alignment.fingerprint import fingerprint
from ..alignment.moves import Alignment, PrefixAlignment
from ..alignment.net import PetriNet
from ..alignment.search import DEFAULT_MAX_STATES, Search
from ..alignment.ties import Ties
from ..schemas.event import to_micros
from .saved_monitor import Saved, SavedCase, decode, encode
from .tied_case import TiedCase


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
        ties: With "any", events of a case that follow each other with the same time are taken in
            whichever order costs least. With "listed", they are taken as they are observed.

    >>> from alignstream import PetriNet, Transition
    >>> order = Transition("t1", "Order", {"new": 1}, {"ordered": 1})
    >>> ship = Transition("t2", "Ship", {"ordered": 1}, {"done": 1})
    >>> net = PetriNet(["new", "ordered", "done"], [order, ship], {"new": 1}, [{"done": 1}])
    >>> monitor = Monitor(net)
    >>> monitor.observe("A1", "Order").cost
    0
    >>> monitor.expected("A1").activities
    ('Ship',)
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
        ties: Ties = "listed",
    ) -> None:
        self._aligner = Aligner(net, costs or Costs(), heuristic, refresh, max_states, ties)
        self._net = net
        self._activity = self._aligner.space.activity
        self._searches: dict[str, Search] = {}
        self._tied_cases: dict[str, TiedCase] = {}
        self._last_times: dict[str, datetime] = {}
        self._latest: datetime | None = None

    @property
    def open_cases(self) -> list[str]:
        """The ids of the open cases, in the order in which they opened."""
        return list(self._searches)

    def observe(
        self, case_id: str, activity: str, timestamp: datetime | None = None
    ) -> PrefixAlignment:
        """Add a case's next event. The first event opens the case.

        Args:
            case_id: The case that the event belongs to.
            activity: The event's activity, which is compared with the model's labels.
            timestamp: The event's time, in UTC if it has no zone. It tells how long a case has
                been idle, and which events are tied. It does not order events.

        Returns:
            The optimal prefix-alignment of the case so far, as a change to the previous one.
        """
        known, search = self._activity(activity), self._searches.get(case_id)
        is_tied = False
        if timestamp is not None:
            time = _zoned(timestamp, "timestamp")
            is_tied = self._aligner.any_order and _is_same(self._last_times.get(case_id), time)
            self._last_times[case_id] = time
            self._latest = max(time, self._latest or time)
        elif self._last_times:
            self._last_times.pop(case_id, None)
        if search is None:
            search = self._searches[case_id] = self._aligner.search()
            if self._aligner.any_order:
                self._tied_cases[case_id] = TiedCase(search, [], [])
        if self._tied_cases:
            return self._tied_cases[case_id].observe(known.name, is_tied)
        return search.extend(known)

    def alignment(self, case_id: str) -> PrefixAlignment:
        """The whole current prefix-alignment of a case, so `kept` is 0.

        Args:
            case_id: An open case.
        """
        search = self._open(case_id)
        exact = search.exact and not search.guessed
        return PrefixAlignment(search.g[search.goal], 0, search.path(search.goal), exact)

    def expected(self, case_id: str, now: datetime | None = None) -> Expectation:
        """What a case can do next at no cost, and how it can finish. Asking changes nothing.

        Args:
            case_id: An open case.
            now: The time up to which the case has been idle. The default is the latest time of
                any event that was observed.
        """
        found = expectation(self._aligner, self._open(case_id))
        last = self._last_times.get(case_id)
        now = self._latest if now is None else _zoned(now, "now")
        return found._replace(idle=max(now, last) - last) if last and now else found

    def close(self, case_id: str) -> Alignment:
        """Align the whole case up to a final marking, and forget it.

        Args:
            case_id: A case that `observe` has opened.

        Returns:
            The optimal complete alignment.
        """
        search = self._open(case_id)
        del self._searches[case_id]
        self._last_times.pop(case_id, None)
        self._tied_cases.pop(case_id, None)
        return search.finish()

    def save(self) -> bytes:
        """The open cases in the versioned state format, for `load`. Case ids must be text."""
        cases: dict[str, SavedCase] = {}
        for case_id, search in self._searches.items():
            held = self._tied_cases.get(case_id)
            trace = (held.names, held.tied) if held else ([a.name for a in search.trace], None)
            cases[case_id] = SavedCase(search, *trace, self._last_times.get(case_id))
        return encode(Saved(cases, self._latest), self._author())

    def load(self, saved: bytes) -> None:
        """Replace the open cases with saved ones.

        Cases that were saved under another model, other costs or other options are aligned again.
        Their next results then build on `alignment(case_id)`, not on the earlier results.

        Args:
            saved: What `save` has returned, in this release or an earlier one.

        Raises:
            InputError: The bytes are damaged. The monitor then stays as it was.
        """
        cases, self._latest = decode(saved, self._aligner, self._author())
        self._searches = {case_id: case.search for case_id, case in cases.items()}
        self._last_times = {case_id: case.time for case_id, case in cases.items() if case.time}
        self._tied_cases = {
            case_id: TiedCase(search, names, tied)
            for case_id, (search, names, tied, _) in cases.items()
            if tied is not None
        }

    def _author(self) -> tuple[str, str]:
        return fingerprint(self._net, self._aligner.space.costs), self._aligner.method

    def _open(self, case_id: str) -> Search:
        if case_id not in self._searches:
            raise InputError(f"case {case_id!r} is not open. Observe an event of it first.")
        return self._searches[case_id]


def _is_same(before: datetime | None, time: datetime) -> bool:
    """Python compares two times of one zone by the clock, which shows an hour twice in autumn."""
    return before is not None and to_micros(before) == to_micros(time)


def _zoned(time: object, name: str) -> datetime:
    # pandas' NaT is a datetime, and the only one that differs from itself.
    if not isinstance(time, datetime) or time != time:
        raise InputError(f"{name} is {time!r}. Give a datetime or None.")
    return time if time.tzinfo else time.replace(tzinfo=UTC)
