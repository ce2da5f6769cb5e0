"""What ``BeliefPropagation`` keeps after calibrating: cliques, their links and their beliefs."""

from __future__ import annotations

import heapq
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from gbp_regions.exact.dense_tree import DenseTree
from gbp_regions.model.names import Names
from gbp_regions.runtime.ragged import Floats

Clique: TypeAlias = tuple[Hashable, ...]

_LARGEST_LOG = 700


def fits_a_float(log_weight: float, otherwise: str, stacklevel: int) -> bool:
    """If the best weight does not, there is a warning."""
    if abs(log_weight) > _LARGEST_LOG:
        message = f"the best weight, e^{log_weight:.6g}, fits no float; {otherwise}"
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)
    return abs(log_weight) <= _LARGEST_LOG


class MaxBeliefs:
    """As a ``Solution``'s, but each entry is the weight of the best assignment that has it."""

    def __init__(self, tree: DenseTree, names: Names) -> None:
        self._tree, self._names = tree, names
        self._log_peak = tree.log_z * fits_a_float(tree.log_z, "beliefs are divided by it", 4)

    @property
    def regions(self) -> list[Clique]:
        names = self._names.variables
        return [tuple(names[v] for v in clique) for clique in self._tree.regions().tolist()]

    def belief(self, variables: Sequence[Hashable]) -> Floats:
        logs = self._tree.max_marginal(list(map(self._names.index, variables)))
        return np.exp(logs + self._log_peak)


def spanning_links(cliques: Sequence[Clique]) -> Iterator[tuple[Clique, Clique]]:
    """The edges of a forest on the cliques, which is a junction tree if they have one.

    The next clique is the one with the most variables already reached, and hangs from the clique
    that reached the latest of them (Tarjan and Yannakakis's maximum cardinality search).
    """
    holders = defaultdict(list)
    for number, clique in enumerate(cliques):
        for variable in clique:
            holders[variable].append(number)
    reached = dict.fromkeys(range(len(cliques)), 0)
    parents: dict[int, int] = {}
    heap = [(0, number) for number in reached]
    while heap:
        number = heapq.heappop(heap)[1]
        if reached.pop(number, None) is None:
            continue
        if number in parents:
            yield cliques[parents[number]], cliques[number]
        for variable in cliques[number]:
            for other in holders.pop(variable, ()):
                if other in reached:
                    reached[other] += 1
                    parents[other] = number
                    heapq.heappush(heap, (-reached[other], other))
