"""One case, built from its records. Some of the records may not have been written yet."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import NamedTuple, TypeAlias

from ..alignment.any_order import groups
from ..alignment.costs import Costs
from ..alignment.moves import Move
from ..alignment.net import PetriNet
from ..alignment.ties import kind_of
from ..cases.rules import Rules, Seen
from ..formats.models.reader import element_of
from ..schemas.event import to_micros
from ..schemas.records import CANCELLED, REOPENED, Record, is_undecided, merely_stops, proved_cost
from ..schemas.trace import NO_TIME
from ..schemas.violations import MISSING, WITHDRAWN, Violation
from .rule_book import RuleBook

Key: TypeAlias = tuple[str, datetime | None, str | None]
"""A case's id, the time at which it opened, and its process."""


def key_of(record: Record) -> Key:
    return record["case_id"], record["opened_at"], record["process"]


def case_order(key: Key) -> tuple[str, datetime, str]:
    return key[0], key[1] or datetime.min.replace(tzinfo=UTC), key[2] or ""


class Model:
    """A net and its costs. Without the model's file there is no net, and costs are the standard."""

    def __init__(
        self,
        name: str,
        net: PetriNet | None = None,
        costs: Costs | None = None,
        diagram: bytes | None = None,
    ) -> None:
        self.name = name
        self.diagram = diagram
        """The BPMN file that the net was made from, if it has a layout."""
        self.net = net
        self.costs = costs or Costs()
        self.labels = net.labels if net else None
        self._transitions = {t.id: t for t in net.transitions} if net else {}

    def element(self, transition: str) -> str:
        """The id of what stands for a transition in the model's drawing."""
        return element_of(transition) if self.diagram else transition

    def priced(self, moves: Sequence[Move]) -> Iterator[tuple[Move, int]]:
        """Each move with its cost. A deviation is a move that costs something."""
        costs = self.costs
        assumed = self._assumed(moves) if costs.free_start and costs.silent else ()
        for n, move in enumerate(moves):
            kind, activity, _ = move
            if kind == "sync":
                yield move, 0
            elif kind == "silent":
                yield move, costs.silent if activity is None and n not in assumed else 0
            elif kind == "log":
                yield move, costs.of_log_move(activity or "")
            else:
                yield move, costs.of_model_move(activity)

    def _assumed(self, moves: Sequence[Move]) -> Container[int]:
        """The places of the silent steps that a free start covers: those that no event led to.

        They need not come first, since they may lie in a branch beside the first event's.
        """
        if self.net is None:
            return range(next((n for n, m in enumerate(moves) if m.kind == "sync"), len(moves)))
        found: set[int] = set()
        free, paid = Counter(self.net.initial), Counter[str]()
        for n, move in enumerate(moves):
            if fired := self._transitions.get(move.transition or ""):
                taken = Counter(fired.consumes)
                if move.kind == "silent" and (move.activity is not None or taken <= free):
                    found.add(n)
                    free = free - taken + Counter(fired.produces)
                else:
                    free -= taken - paid
                    paid = paid - taken + Counter(fired.produces)
        return found

    def allows(self, moves: Sequence[Move]) -> bool:
        """Whether the moves' transitions can fire in this order, as far as can be known."""
        if self.net is None:
            return True
        tokens = Counter(self.net.initial)
        for move in moves:
            if move.transition is not None:
                fired = self._transitions.get(move.transition)
                if fired is None or any(tokens[p] < n for p, n in fired.consumes.items()):
                    return False
                tokens.subtract(fired.consumes)
                tokens.update(fired.produces)
        return True


class AlignedEvent(NamedTuple):
    """An alignment record, without the fields that name its case."""

    position: int
    revision: int
    activity: str
    timestamp: datetime | None
    cost: int
    deviates: bool
    kept: int
    moves: tuple[Move, ...]
    exact: bool
    model: Model
    source: str | None = None
    offset: int | None = None
    event_id: str | None = None
    attributes: Mapping[str, str] | None = None
    cost_at_least: int | None = None
    tied: bool | None = None
    listed_position: int | None = None
    migrated: bool | None = None


class Closing(NamedTuple):
    """A case record, without the fields that name its case."""

    events: int
    prefix_cost: int
    cost: int
    moves: tuple[Move, ...]
    fitness: float
    closed_by: str
    revision: int
    exact: bool
    model: Model
    timestamp: datetime | None
    attributes: Mapping[str, str] | None = None
    cost_at_least: int | None = None
    fits_if_reordered: bool | None = None
    migrated: bool | None = None


class Verdict(NamedTuple):
    """A violation record, without the fields that name its case."""

    violation: Violation
    revision: int

    @classmethod
    def of(cls, record: Record) -> "Verdict":
        return cls(Violation.of(record), record["revision"])

    def record(self, key: Key) -> Record:
        case_id, opened_at, process = key
        opened = to_micros(opened_at) if opened_at else None
        return self.violation.record(case_id, opened, process, self.revision)


class Standing(NamedTuple):
    """An alignment of a case's first `events` events."""

    events: int
    moves: tuple[Move, ...]
    model: Model

    @property
    def trace(self) -> tuple[str, ...]:
        return tuple([m.activity or "" for m in self.moves if m.kind in ("sync", "log")])


class Case:
    """`steps` has the highest revision of each position that has been written, in order."""

    def __init__(
        self,
        key: Key,
        steps: Mapping[int, AlignedEvent],
        closing: Closing | None,
        verdicts: Iterable[Verdict] = (),
        book: RuleBook | None = None,
    ) -> None:
        """`verdicts` has the highest revision of each violation."""
        self.key, self._book = key, book
        self.verdicts: Sequence[Verdict] = ()
        if verdicts:
            standing = (each for each in verdicts if each.violation.status != WITHDRAWN)
            self.verdicts = sorted(standing, key=lambda each: (each.violation.time, each.violation))
        self.case_id, self.opened_at, self.process = key
        self.steps = [steps[position] for position in sorted(steps)]
        highest = max(steps, default=0)
        holds = closing and closing.events >= highest and closing.closed_by != REOPENED
        self.closing = closing if holds else None
        """None while the case is open. An event past a case record's last has reopened it."""
        latest = self.closing or self.steps[-1]
        self.events = self.closing.events if self.closing else highest
        self.cost = latest.cost
        self.model = latest.model
        self.last_at = latest.timestamp
        self.first_at = steps[1].timestamp if 1 in steps else self.opened_at
        self.migrated = bool(latest.migrated)
        self.exact = latest.exact
        self.cost_at_least = latest.cost_at_least
        """None if and only if the cost is exact."""
        if not latest.exact and latest.cost_at_least is None:
            known = [cost for step, cost in self.proved_steps() if step.model is self.model]
            self.cost_at_least = min(known[-1], self.cost) if known else 0

    @property
    def violations(self) -> list[Violation]:
        """In the order in which they happened."""
        return [verdict.violation for verdict in self.verdicts]

    @property
    def rules(self) -> Rules | None:
        return self._book and self._book.rules_for(self.model.name, self.process, self.opened_at)

    @cached_property
    def waits(self) -> list[Violation]:
        """What an open case will miss unless its events come, soonest first."""
        if (
            self.closing
            or len(self.steps) < self.events
            or not (self._book and (rules := self.rules))
        ):
            return []
        events = [
            Seen(to_micros(step.timestamp) if step.timestamp else NO_TIME, step.activity)
            for step in self.steps
        ]
        known = {violation[:2] for violation in self.violations}
        found = (each for each in rules.judge(events, self._book.ends) if each.status == MISSING)
        return sorted((each for each in found if each[:2] not in known), key=lambda each: each.due)

    @property
    def cancelled(self) -> bool:
        return self.closing is not None and self.closing.closed_by == CANCELLED

    @property
    def proved_cost(self) -> int:
        return proved_cost(self.cost, self.cost_at_least)

    @property
    def deviates(self) -> bool:
        return self.proved_cost > 0

    @property
    def undecided(self) -> bool:
        return is_undecided(self.cost, self.cost_at_least)

    def proved_steps(self) -> Iterator[tuple[AlignedEvent, int]]:
        """Each step with its proved cost.

        Releases up to 0.2.0 wrote no bound. The last exact cost is one, since more events never
        make the optimal alignment cheaper.
        """
        proved, model = 0, None
        for step in self.steps:
            if step.exact or step.cost_at_least is not None:
                proved = proved_cost(step.cost, step.cost_at_least)
            else:
                proved = min(proved, step.cost) if step.model is model else 0
            model = step.model
            yield step, proved

    @property
    def stops_early(self) -> bool:
        end = self.closing
        return end is not None and merely_stops(end.closed_by, end.prefix_cost, self.proved_cost)

    @property
    def any_order(self) -> bool:
        """Whether its ties were taken in the cheapest order."""
        return bool(self.steps) and self.steps[-1].listed_position is not None

    def listed(self) -> tuple[tuple[str, ...], tuple[bool, ...]]:
        """Its trace in the order of the input, as `alignment/any_order.py` takes it."""
        steps = sorted(self.steps, key=lambda step: step.listed_position or step.position)
        return tuple([s.activity for s in steps]), tuple([bool(s.tied) for s in self.steps])

    @property
    def large_tie(self) -> int | None:
        """The first position of the first tie that kept its order for being too large."""
        names, tied = self.listed() if self.any_order and not self.exact else ((), ())
        large = (start for start, end in groups(tied) if kind_of(names[start:end]) == "too large")
        return next((self.steps[start].position for start in large), None)

    def steps_of(self, standing: Standing) -> list[AlignedEvent | None]:
        """The record of each event of an alignment, in that alignment's order.

        A later event can make an alignment take an earlier tie in another order than its records
        have. The events of one activity never change places.
        """
        if not (self.any_order and len(self.steps) == self.events):
            at = {step.position: step for step in self.steps}
            return [at.get(position) for position in range(1, standing.events + 1)]
        left: defaultdict[str, list[AlignedEvent]] = defaultdict(list)
        for step in reversed(self.steps):
            left[step.activity].append(step)
        return [left[name].pop() if left[name] else None for name in standing.trace]

    def listed_positions(self, standing: Standing) -> list[int]:
        """For each event of an alignment, its position in the order of the input."""
        steps = enumerate(self.steps_of(standing), 1)
        return [(step and step.listed_position) or n for n, step in steps]

    @cached_property
    def attributes(self) -> Mapping[str, str]:
        """Each attribute's last value."""
        if self.closing and self.closing.attributes:
            return self.closing.attributes
        return {k: v for step in self.steps for k, v in (step.attributes or {}).items()}

    @cached_property
    def alignment(self) -> Standing:
        """The complete alignment or, of an open case, the longest prefix that its records give."""
        if self.closing:
            return Standing(self.events, self.closing.moves, self.model)
        return self.after(self.events)

    def after(self, position: int) -> Standing:
        """The prefix-alignment at this position or, if its records do not yet fit together, at
        the last position before it where they do."""
        steps = [step for step in self.steps if step.position <= position]
        found = _splice(steps, self.model)
        if not any(step.revision for step in steps) or found.model.allows(found.moves):
            return found
        # A mix of old and new revisions may match the trace by chance, but is seldom a run of the
        # model.
        low, high = 0, len(steps)
        while high - low > 1:
            middle = (low + high) // 2
            found = _splice(steps[:middle], self.model)
            low, high = (middle, high) if found.model.allows(found.moves) else (low, middle)
        return _splice(steps[:low], self.model)


def _splice(steps: list[AlignedEvent], model: Model) -> Standing:
    """Follow `kept` and `moves` from step to step, passing over those that do not fit."""
    moves: list[Move] = []
    spelt = [0]  # How many events the first i moves hold.
    trace: list[str | None] = []
    revision = 0
    for step in steps:
        # A revision emits again every position from its first to the case's last.
        if 0 < step.revision < revision:
            continue
        revision = max(revision, step.revision)
        if step.kept and (
            step.position != len(trace) + 1 or step.kept > len(moves) or step.model is not model
        ):
            continue
        done = spelt[step.kept]
        events = [move.activity for move in step.moves if move.kind in ("sync", "log")]
        old, new = trace[done:], events[:-1]
        is_same = old == new or (step.listed_position is not None and Counter(old) == Counter(new))
        # A step that keeps nothing stands alone, even after a gap.
        if done + len(events) != step.position or (step.kept and not is_same):
            continue
        trace[done:] = events
        moves[step.kept :] = step.moves
        del spelt[step.kept + 1 :]
        for move in step.moves:
            spelt.append(spelt[-1] + (move.kind in ("sync", "log")))
        model = step.model
    return Standing(len(trace), tuple(moves), model)
