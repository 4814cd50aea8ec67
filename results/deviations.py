"""What a deviation is called. The terminal, the summary and the page all use these words."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from ..alignment.moves import Move
from .case import Case, Standing

_KINDS = {"sync": "sync", "log": "unexpected", "model": "skipped"}

KINDS = ("skipped", "unexpected", "too early", "too late", "repeated", "silent")
"""The kinds of finding. A move alone is only ever skipped, unexpected or silent."""

RULE = "rule"
"""Among causes, the kind of the violations of one rule. Its name stands for the activity."""

_EVENTS = {"": "Event {event}, '{activity}',", " often": "Events {event} to {last}, '{activity}',"}
_WHY = {"misplaced": "does not allow it there", "unknown": "has no such activity"}
_WHERE = {"": "before event {event}", " at the end": "at the end"}
SENTENCES = {
    **{
        name: f"Event {{event}}, '{{activity}}', was unexpected: the model {why}"
        for name, why in _WHY.items()
    },
    **{
        f"{name} often": f"Events {{event}} to {{last}}, '{{activity}}', were unexpected: "
        f"the model {why}"
        for name, why in _WHY.items()
    },
    **{
        f"{name}{end}{often}": f"{what}{times} {where}"
        for name, what in (
            ("skipped", "'{activity}' was skipped"),
            ("silent", "The model took a silent step"),
        )
        for end, where in _WHERE.items()
        for often, times in (("", ""), (" often", " {times} times"))
    },
    **{
        f"{name}{often}": f"{events} came {name.removesuffix(' at the end')}: "
        f"the model expects it {where}"
        for name, where in (
            ("too late", "before event {other}"),
            ("too early", "after event {other}"),
            ("too early at the end", "at the end"),
        )
        for often, events in _EVENTS.items()
    },
    **{
        f"repeated{often}": f"{events} {verb} repeated: the case also has it as event {{other}}"
        for (often, events), verb in zip(_EVENTS.items(), ("was", "were"), strict=True)
    },
}
"""The templates of findings. The page fills in the same ones."""


class Deviation(NamedTuple):
    """A kind of move in users' words, and its activity."""

    kind: str
    activity: str

    @classmethod
    @lru_cache(10_000)
    def of(cls, move: Move) -> "Deviation":
        if move.kind == "silent":
            return cls("silent", "") if move.activity is None else cls("assumed", move.activity)
        return cls(_KINDS[move.kind], move.activity or "")

    def __str__(self) -> str:
        return "a silent step" if self.kind == "silent" else f"{self.kind} '{self.activity}'"


class Finding(NamedTuple):
    """One deviation in one case, or the same one several times in a row."""

    deviation: Deviation
    sentence: str
    """A key of `SENTENCES`."""
    event: int
    """The first unexpected event, or the event that follows the skipped steps."""
    times: int
    cost: int
    other: int = 0
    """The event that the sentence compares this one with."""
    transition: str | None = None
    """The step that was skipped, or done at another time."""

    @property
    def has_event(self) -> bool:
        return self.deviation.kind not in ("skipped", "silent")

    def __str__(self) -> str:
        text = SENTENCES[self.sentence].format(
            activity=self.deviation.activity,
            event=f"{self.event:,}",
            last=f"{self.event + self.times - 1:,}",
            times=f"{self.times:,}",
            other=f"{self.other:,}",
        )
        return f"{text}." if self.cost == self.times else f"{text} (cost {self.cost:,})."


def numbered(standing: Standing) -> Iterator[tuple[Move, int, int]]:
    """The moves worth showing, each with its cost and the number of events up to it."""
    events = 0
    for move, cost in standing.model.priced(standing.moves):
        events += move.kind in ("sync", "log")
        if move.activity is not None or cost:
            yield move, cost, events


def case_findings(case: Case) -> Sequence[Finding]:
    """The deviations that count. An alignment that may cost too much may blame the wrong moves."""
    return _remembered(case.alignment) if case.proved_cost == case.cost > 0 else ()


@lru_cache(20_000)
def _remembered(standing: Standing) -> Sequence[Finding]:
    return tuple(findings(standing))


def findings(standing: Standing) -> Iterator[Finding]:
    """The deviations in the order of the case. Their costs add up to the alignment's."""
    moves = list(numbered(standing))
    partners = _partners(moves)
    skipped_halves = set(partners.values())
    wanted = {move.activity for move, cost, _ in moves if cost and move.kind == "log"}
    done: defaultdict[str | None, list[int]] = defaultdict(list)
    for n, (move, _, events) in enumerate(moves):
        if move.activity in wanted and (move.kind == "sync" or n in partners):
            done[move.activity].append(events)

    def single(n: int) -> Finding:
        move, cost, events = moves[n]
        deviation = Deviation.of(move)
        if move.kind != "log":
            end = "" if events < standing.events else " at the end"
            return Finding(deviation, deviation.kind + end, events + 1, 1, cost, 0, move.transition)
        if n in partners:
            step, step_cost, before = moves[partners[n]]
            late = partners[n] < n
            kind = "too late" if late else "too early"
            end = "" if late or before < standing.events else " at the end"
            moved = Deviation(kind, deviation.activity)
            other = before + late
            return Finding(moved, kind + end, events, 1, cost + step_cost, other, step.transition)
        if others := done.get(move.activity):
            other = others[max(bisect(others, events) - 1, 0)]
            return Finding(
                Deviation("repeated", deviation.activity), "repeated", events, 1, cost, other
            )
        known = standing.model.labels is None or move.activity in standing.model.labels
        return Finding(deviation, "misplaced" if known else "unknown", events, 1, cost)

    run: Finding | None = None
    previous = -1
    for n in (n for n, (_, cost, _) in enumerate(moves) if cost and n not in skipped_halves):
        new = single(n)
        if run and n == previous + 1 and _continues(run, new):
            often = f"{new.sentence} often", run.event, run.times + 1, run.cost + new.cost
            run = Finding(run.deviation, *often, run.other, run.transition)
        else:
            if run:
                yield run
            run = new
        previous = n
    if run:
        yield run


def _continues(run: Finding, new: Finding) -> bool:
    return (run.deviation, run.other, run.transition) == (new.deviation, new.other, new.transition)


def _partners(moves: list[tuple[Move, int, int]]) -> dict[int, int]:
    """For unexpected events, the place where the same activity was skipped.

    They are matched like brackets, so that in a loop both come from the same iteration.
    """
    waiting: defaultdict[str, list[int]] = defaultdict(list)
    partners: dict[int, int] = {}
    for n, (move, cost, _) in enumerate(moves):
        if cost and move.activity is not None:
            stack = waiting[move.activity]
            if not stack or moves[stack[-1]][0].kind == move.kind:
                stack.append(n)
            elif move.kind == "log":
                partners[n] = stack.pop()
            else:
                partners[stack.pop()] = n
    return partners
