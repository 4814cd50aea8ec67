"""A model from a log: the inductive miner for infrequent behaviour (IMf)."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import count, pairwise
from typing import Any

from ...alignment.errors import InputError
from ...alignment.net import PetriNet
from .pm4py_nets import pm4py_module
from .trees import Tree, tree_to_net

MAX_ACTIVITIES = 1000
"""Distinct activities in a log to be mined. More suggest that the wrong column was chosen."""

MAX_TRIAL_WORK = 10_000_000
"""Activities squared times directly-follows pairs, up to which each activity is tried alone."""

_log = logging.getLogger(__name__)


def discover(
    traces: Iterable[Sequence[str]],
    noise: float,
    progress: Callable[[int, int], object] = lambda placed, total: None,
) -> PetriNet:
    """Mine a sound net.

    Args:
        traces: The activities of each case, in order.
        noise: The share of infrequent behaviour to filter, from 0 to 1.
        progress: Called with the activities that are in the model so far, and all in the log.
    """
    variants = Counter(map(tuple, traces))
    labels = sorted({activity for trace in variants for activity in trace})
    if len(labels) > MAX_ACTIVITIES:
        raise InputError(
            f"the log has {len(labels):,} different activities, and the limit for discovery is "
            f"{MAX_ACTIVITIES:,}. Check --activity-column, or filter the log."
        )
    # The miner breaks ties by the order of sets. Unlike text, numbers hash the same in every run.
    numbers = {label: number for number, label in enumerate(labels, 1)}
    log = Counter({tuple(map(numbers.get, trace)): n for trace, n in sorted(variants.items())})
    parameters = {"noise_threshold": noise, "multiprocessing": False}
    if _is_slow(len(labels), len({pair for trace in log for pair in pairwise(trace)})):
        _log.warning(
            "the log has %d different activities, so mining may take several minutes. It is "
            "much quicker on a log that is filtered to its most frequent activities.",
            len(labels),
        )
    progress(0, len(labels))
    miner = _miner(parameters, lambda placed: progress(placed, len(labels)))
    structure = pm4py_module("algo.discovery.inductive.dtypes.im_ds").IMDataStructureUVCL
    ids = count(1)

    def own(node: Any) -> Tree:
        if node.operator is not None:
            return Tree(node.operator.name, tuple(map(own, node.children)))
        return (
            Tree() if node.label is None else Tree(id=f"t{next(ids)}", label=labels[node.label - 1])
        )

    try:
        return tree_to_net(own(miner.apply(structure(log), parameters)))
    except RecursionError:
        raise InputError("the log is too tangled to mine. Raise --noise, or filter it.") from None


def _is_slow(activities: int, pairs: int) -> bool:
    return activities * activities * pairs > MAX_TRIAL_WORK


def _miner(parameters: dict[str, Any], progress: Callable[[int], object]) -> Any:
    """pm4py's miner, less one step where that would take hours.

    If a log has no cut, the miner takes out each activity in turn and looks for one again. The
    steps that follow if that fails also give a model that the log fits.
    """
    base = pm4py_module("algo.discovery.inductive.variants.imf").IMFUVCL
    factory = pm4py_module("algo.discovery.inductive.fall_through.factory")
    placed: set[int] = set()

    class Miner(base):
        warned = False

        def apply_base_cases(self, obj: Any, parameters: Any = None) -> Any:
            tree = base.apply_base_cases(self, obj, parameters)
            if tree is not None and tree.label is not None:
                placed.add(tree.label)
                progress(len(placed))
            return tree

        def fall_through(self, obj: Any, parameters: Any = None) -> Any:
            size = len({activity for trace in obj.data_structure for activity in trace})
            steps = factory.FallThroughFactory.get_fall_throughs(obj, self.instance(), parameters)
            for step in steps:
                if step is factory.ActivityConcurrentUVCL and _is_slow(size, len(obj.dfg.graph)):
                    self.warn(size)
                elif (found := step.apply(obj, None, None, parameters)) is not None:
                    return found
            return None

        def warn(self, size: int) -> None:
            if not self.warned:
                self.warned = True
                _log.warning(
                    "%d activities follow each other in no clear order, so the model may allow "
                    "almost any order of them. For a stricter model, raise --noise, or filter "
                    "the log to its frequent activities.",
                    size,
                )

    return Miner(parameters)
