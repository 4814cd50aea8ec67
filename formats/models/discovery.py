"""A model from a log: the inductive miner for infrequent behaviour (IMf)."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

from ...alignment.errors import InputError
from ...alignment.net import PetriNet
from .pm4py_nets import pm4py_module
from .trees import Tree, tree_to_net

MAX_ACTIVITIES = 1000
"""Distinct activities in a log to be mined. More suggest that the wrong column was chosen."""


def discover(traces: Iterable[Sequence[str]], noise: float) -> PetriNet:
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
    miner = pm4py_module("algo.discovery.inductive.variants.imf").IMFUVCL(parameters)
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
