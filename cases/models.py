"""A job's models with all that is needed to align a case, in a form that can travel to workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

from ..alignment.aligner import Aligner, HeuristicName, Refresh, in_any_order
from ..alignment.costs import Costs
from ..alignment.errors import InputError
from ..alignment.fingerprint import fingerprint
from ..alignment.net import PetriNet
from ..alignment.search import DEFAULT_MAX_STATES
from ..alignment.ties import Ties
from .choice import Choice
from .ending import Ending
from .records import Terms


@dataclass(frozen=True, eq=False)
class JobModel:
    aligner: Callable[[], Aligner]
    terms: Terms


class Nets(NamedTuple):
    plain: PetriNet
    for_histories: PetriNet
    """It may allow more, as engines do."""


class JobModels:
    """Two for each entry of the choice. Raises InputError.

    Without `ties`, they are in any order in an engine's history, and otherwise as listed.
    """

    def __init__(
        self,
        choice: Choice,
        nets: Sequence[Nets],
        costs: Costs,
        ending: Ending,
        *,
        moves: Literal["changed", "full"] = "changed",
        heuristic: HeuristicName = None,
        refresh: Refresh = "lazy",
        max_states: int = DEFAULT_MAX_STATES,
        ties: Ties | None = None,
        names: Sequence[str] = (),
    ) -> None:
        """`names` are those of the nets' files."""
        if moves not in ("changed", "full"):
            raise InputError(f"moves is {moves!r}. Use 'changed' or 'full'.")
        if ending.timeout:  # A silent case must not be forgotten while it may meet a deadline.
            longest = max(entry.rules.longest_wait for entry in choice.entries)
            ending = replace(ending, retention=max(ending.retention, longest - ending.timeout))
        self.choice, self.ending = choice, replace(ending, any_order=ties == "any")
        self._models: list[tuple[JobModel, JobModel]] = []
        self.checked: dict[JobModel, Aligner] = {}
        """The aligners that were made in this process, which need not be made again."""
        given = costs
        for n, ((plain, other), entry) in enumerate(zip(nets, choice.entries, strict=True)):
            costs = entry.rules.priced(given)
            aligner = partial(Aligner, plain, costs, heuristic, refresh, max_states)
            try:
                made = aligner("listed" if ties is None else ties)  # It refuses a net with no end.
            except InputError as error:
                raise InputError(f"{names[n]}: {error}" if names[1:] else str(error)) from None
            name = fingerprint(plain, costs)
            terms = Terms(name, made.method, moves == "full", self.ending, entry.rules)
            first = JobModel(partial(aligner, ties or "listed"), terms)
            if ties is None:
                any_order = replace(ending, any_order=True)
                terms = replace(terms, method=in_any_order(terms.method), ending=any_order)
            if other is not plain:
                aligner = partial(Aligner, other, costs, heuristic, refresh, max_states)
                terms = replace(terms, model=fingerprint(other, costs))
            self._models.append((first, JobModel(partial(aligner, ties or "any"), terms)))
            self.checked[first] = made
        terms = [first.terms for first, _ in self._models]
        self.has_twins = len({(t.model, t.rules) for t in terms}) > len({t.model for t in terms})
        """Whether two entries have one model and different rules."""

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "checked": dict[JobModel, Aligner]()}

    def __iter__(self) -> Iterator[JobModel]:
        return (model for pair in self._models for model in pair)

    def of(self, entry: int, *, is_history: bool) -> JobModel:
        return self._models[entry][is_history]

    def entry_with(self, model: str, origin: str | None) -> int | None:
        """An entry that the rows of this origin may have, and whose model has this fingerprint."""
        places = self.choice.route(origin).entries if origin else range(len(self._models))
        for entry in places:
            if self.has(entry, model):
                return entry
        return None

    def has(self, entry: int, model: str) -> bool:
        plain, for_histories = self._models[entry]
        return model in (plain.terms.model, for_histories.terms.model)
