"""A connected graph as a stack of lines, found from its edges alone.

The layers are those of a breadth-first search, so every factor lies in two that follow each other.
Each is put in order by the barycentres of its variables' neighbours, as in drawing a layered graph
with few crossings (Sugiyama, Tagawa and Toda, 1981), or else by an embedding in the plane.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gbp_regions.regions.adjacency import as_matrix
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, starts_of

# A layer of a plane graph has about √n variables. An expander's has a fixed share of all n.
_WIDEST = 6.0
# Each round averages so many times and then sorts. Lattices with holes gained nothing from more.
_ROUNDS, _AVERAGINGS = 12, 3


def layerings_of(neighbours: Ragged) -> Iterator[Ragged]:
    """Ways to list each layer from one side to the other. There are none if a layer is too wide."""
    count, matrix = neighbours.rows, as_matrix(neighbours, neighbours.rows).astype(np.float64)
    depths = min(_from_both_ends(matrix, np.arange(count)), key=lambda d: np.bincount(d).max())
    if (widths := np.bincount(depths)).max() > _WIDEST * np.sqrt(count):
        return
    layers = Ragged(starts_of(widths), np.argsort(depths, kind="stable"))
    evenly = (np.arange(count) - layers.starts[layers.owners] + 0.5) / widths.repeat(widths)
    places = _first_places(matrix, layers)
    for _ in range(_ROUNDS):
        for _ in range(_AVERAGINGS):
            places = (places + matrix @ places) / (1 + neighbours.lengths)
        places[order := np.lexsort((places, depths))] = evenly
    yield Ragged(layers.starts, order)
    if len(neighbours.values) < 6 * count and (turns := _around_a_tree(matrix, depths)) is not None:
        yield Ragged(layers.starts, np.lexsort((turns, depths)))


def _around_a_tree(matrix: Any, depths: Ints) -> Ints | None:
    """When a walk around the search's tree first meets each variable, if the graph is planar.

    Barycentres fold a layer that is a ring. This cuts it open, so that no two edges cross.
    """
    import networkx as nx

    is_planar, embedding = nx.check_planarity(nx.from_scipy_sparse_array(matrix))
    if not is_planar:
        return None
    turns, turn, waiting = np.full(len(depths), -1), 0, [(int(depths.argmin()), -1)]
    while waiting:
        variable, parent = waiting.pop()
        if turns[variable] < 0:
            turns[variable], turn = turn, turn + 1
            around = list(embedding.neighbors_cw_order(variable))
            first = around.index(parent) if parent >= 0 else 0
            rotated = around[first:] + around[:first]
            waiting += [(each, variable) for each in rotated if depths[each] > depths[variable]]
    return turns


def _from_both_ends(matrix: Any, among: Ints) -> tuple[Ints, Ints]:
    """All distances from two of these variables that are far apart (George and Liu, 1979)."""
    from scipy.sparse.csgraph import dijkstra

    found, root = [], among[0]
    for _ in range(3):
        found.append(dijkstra(matrix, indices=root, unweighted=True).astype(np.int64))
        root = among[found[-1][among].argmax()]
    return found[1], found[2]


def _first_places(matrix: Any, layers: Ragged) -> Floats:
    """Each variable's place along its layer, from 0 to 1.

    The widest layer is sorted by the distances from its two ends. The others are sorted outward
    from it, by their neighbours' mean places, so that none is the wrong way round.
    """
    widest = int(layers.lengths.argmax())
    from_left, from_right = _from_both_ends(matrix, layers.row(widest))
    places, is_placed = np.zeros((2, len(from_left)))
    for layer in (*range(widest, layers.rows), *range(widest - 1, -1, -1)):
        members = layers.row(layer)
        rows, sides = matrix[members], (from_left - from_right)[members]
        counts = rows @ is_placed
        means = rows @ places / np.maximum(counts, 1)
        if counts.max() > 0 == counts.min():  # a dead end follows the neighbours beside it
            nearest = np.abs(sides[counts == 0, np.newaxis] - sides[counts > 0]).argmin(axis=1)
            means[counts == 0] = means[counts > 0][nearest]
        places[members[np.lexsort((sides, means))]] = (np.arange(len(members)) + 0.5) / len(members)
        is_placed[members] = 1
    return np.asarray(places)
