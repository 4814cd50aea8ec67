"""Limits so low that small nets take the paths of large ones."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from alignstream.alignment import bound, completion, explanations, game, search, space
from alignstream.alignment.analysis import pruning

LAZY = [(space, "LARGE_NET", 0)]
NO_BOUND = [(search, "PATIENCE", dict.fromkeys((False, True), (10**9, 0)))]
BOUND = [(search, "PATIENCE", dict.fromkeys((False, True), (0, 0))), (space, "WIDE_NET", 0)]
EXPLAINED = [(space.StateSpace, "_needs_explanations", lambda _: True)]
UNKNOWN_IF_IT_FINISHES = (pruning, "_explore", lambda net: (False, False))


def _with_no_usual_work(self, game, *given, start=completion.Completions.__init__, **options):
    """A free start has only the usual work."""
    with patch.object(completion, "MAX_WORK", completion.MAX_WORK * game.costs.free_start):
        start(self, game, *given, **options)


WAYS = {
    "lazy jumps": LAZY + NO_BOUND,
    "lazy single steps": [*LAZY, *NO_BOUND, (space, "MAX_JUMP", 1)],
    "bound": BOUND,
    "bound and lazy jumps": LAZY + BOUND,
    "bound from mid-case": [*LAZY, (search, "PATIENCE", {True: (12, 0)})],
    "bound with a short table": [*LAZY, *BOUND, (bound, "MAX_ROWS", 3)],
    "bound that ignores the order of ties": [*LAZY, *BOUND, (bound, "MAX_ORDERED", 4)],
    "explanations": EXPLAINED,
    "explanations or single steps": [*EXPLAINED, (explanations, "MAX_TRIES", 2)],
    "marking equation": [(pruning, "_explore", lambda net: (False, True))],
    "finishing searched one by one": [
        UNKNOWN_IF_IT_FINISHES,
        (completion.Completions, "_settle_all", lambda *_: False),
    ],
    "finishing listed past the usual work": [
        UNKNOWN_IF_IT_FINISHES,
        (completion.Completions, "__init__", _with_no_usual_work),
    ],
    "crossings of a free start": [(game, "MAX_MIXED_INPUTS", 1)],
}


@contextmanager
def forced(way):
    with ExitStack() as stack:
        for change in WAYS[way]:
            stack.enter_context(patch.object(*change))
        yield
