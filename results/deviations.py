"""What a deviation is called. The terminal, the summary and the page all take their words here."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from ..alignment.moves import Move
from .case import Standing

_KINDS = {"sync": "sync", "log": "unexpected", "model": "skipped"}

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
}
"""The templates of findings. The page fills in the same ones."""


class Deviation(NamedTuple):
    """A kind of move in users' words, and its activity."""

    kind: str
    activity: str

    @classmethod
    def of(cls, move: Move) -> "Deviation":
        if move.kind == "silent":
            return cls("silent", "") if move.activity is None else cls("assumed", move.activity)
        return cls(_KINDS[move.kind], move.activity or "")

    def __str__(self) -> str:
        return f"{self.kind} '{self.activity}'"


class Finding(NamedTuple):
    """One deviation in one case, or the same one several times in a row."""

    deviation: Deviation
    sentence: str
    """A key of `SENTENCES`."""
    event: int
    """The first unexpected event, or the event that follows the skipped steps."""
    times: int
    cost: int

    def __str__(self) -> str:
        text = SENTENCES[self.sentence].format(
            activity=self.deviation.activity,
            event=f"{self.event:,}",
            last=f"{self.event + self.times - 1:,}",
            times=f"{self.times:,}",
        )
        return f"{text}." if self.cost == self.times else f"{text} (cost {self.cost:,})."


def numbered(standing: Standing) -> Iterator[tuple[Move, int, int]]:
    """The moves worth showing, each with its cost and the number of events up to it."""
    events = 0
    for move, cost in standing.model.priced(standing.moves):
        events += move.kind in ("sync", "log")
        if move.activity is not None or cost:
            yield move, cost, events


def findings(standing: Standing) -> Iterator[Finding]:
    labels = standing.model.labels
    for (move, cost), group in groupby(numbered(standing), key=lambda item: item[:2]):
        if not cost:
            continue
        run, deviation = [events for _, _, events in group], Deviation.of(move)
        if move.kind == "log":
            known = labels is None or move.activity in labels
            sentence, event = "misplaced" if known else "unknown", run[0]
        else:
            end = "" if run[0] < standing.events else " at the end"
            sentence, event = deviation.kind + end, run[0] + 1
        often = " often" if len(run) > 1 else ""
        yield Finding(deviation, sentence + often, event, len(run), cost * len(run))
