"""Large-neighbourhood search and fusion moves. Both are exact, and never make things worse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gbp_regions.exact.dense_tree import DenseTree
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.names import Names
from gbp_regions.model.restriction import clamp, part_of
from gbp_regions.regions.adjacency import as_matrix, components_of, neighbours_of
from gbp_regions.regions.elimination import Room, search_orders
from gbp_regions.runtime.ragged import Flags, Ints, Ragged, starts_of

_ENTRY_WORK, _VARIABLE_WORK, _FACTOR_WORK, _MOVE_WORK = 6e-9, 1.5e-5, 3e-7, 1.5e-3
# Larger moves escape more local optima, but so few of them are made that the search gains less.
_MOVE_STATES, _MOVE_ENTRIES = 2**15, 2e7


def search_room(room: Room) -> Room:
    """What one move's junction tree may take, within the user's limits."""
    return Room(min(_MOVE_STATES, room.states), _MOVE_ENTRIES, effort=0)


class NeighbourhoodSearch:
    """Moves of the ``wanted`` variables, with the others summed out. It counts its ``work``."""

    def __init__(self, model: FlatModel, wanted: Flags, room: Room, seed: int) -> None:
        self._model, self._wanted, self._room = model, wanted, room
        self._random, self._turn, self.work = np.random.default_rng(seed), 0, 0.0

    @cached_property
    def _neighbours(self) -> Ragged:
        return neighbours_of(self._model.scopes, self._model.count)

    @cached_property
    def _reaches(self) -> list[float]:
        """The variables in a cell, and the odds of being freed at random. Both grow if they fit."""
        return [8.0, 8 / max(self._neighbours.lengths.mean(), 8)]

    def improved(self, states: Ints) -> Ints:
        """The best assignment that differs only in some random set, as large as is tractable."""
        self._turn = 1 - self._turn
        reach, count = self._reaches[self._turn], self._model.count
        is_free = (
            self._random.random(count) * (1 + reach) < reach if self._turn else self._cells(reach)
        )
        fixed = np.flatnonzero(~is_free & self._wanted)
        observed = dict(zip(fixed.tolist(), states[fixed].tolist(), strict=True))
        rest, variables, _ = clamp(self._model, observed)
        states, is_wanted = states.copy(), self._wanted[variables]
        best, fits = self._best(rest, is_wanted)
        states[variables[fits & is_wanted]] = best[fits & is_wanted]
        growth = 1.2 if not len(fits) or (fits | ~is_wanted).mean() > 0.8 else 0.7
        self._reaches[self._turn] = float(np.clip(reach * growth, 1e-3, count))
        return states

    def fused(self, parents: Sequence[Ints]) -> Ints:
        """The best assignment that takes each block from some parent. The first must be positive.

        A *block* is a connected set of variables on which the same parents agree. Good assignments
        differ in few blocks, so the model on the blocks is small (Houdayer and Martin, 1999).
        """
        while len(parents) > 1:
            near, part = _around(self._model, np.ptp(parents, axis=0) > 0)
            if not len(near):
                break
            coarse, blocks, choices = _on_blocks(part, np.array([each[near] for each in parents]))
            rest, variables, _ = clamp(coarse, {})
            best, fits = self._best(rest, np.ones(rest.count, np.bool_))
            if fits.all() or len(parents) == 2:
                chosen = np.zeros(coarse.count, np.int64)
                chosen[variables] = best
                fused = parents[0].astype(np.int32)
                fused[near] = choices.values[choices.starts[:-1] + chosen[blocks]]
                return fused
            parents = parents[: (2 * len(parents) + 1) // 3]
        return parents[0]

    def _best(self, model: FlatModel, wanted: Flags) -> tuple[Ints, Flags]:
        """The best states in each component whose junction tree fits, and which variables do."""
        best = np.zeros(model.count, np.int32)
        search = search_orders(
            model.scopes, model.cardinalities, self._room, last=wanted & ~wanted.all()
        )
        free, elimination = np.flatnonzero(search.fits), search.elimination.on(search.fits)
        part = part_of(model, free, np.flatnonzero(model.touching(search.fits)))
        best[free] = DenseTree(part, elimination, wanted[free]).best()
        self.work += _MOVE_WORK + _VARIABLE_WORK * model.count + _ENTRY_WORK * elimination.entries
        self.work += _FACTOR_WORK * self._model.scopes.rows
        return best, search.fits

    def _cells(self, size: float) -> Flags:
        """All but the walls between the cells that grow from some random variables."""
        from scipy.sparse.csgraph import dijkstra

        neighbours, count = self._neighbours, self._model.count
        centres = self._random.choice(count, min(math.ceil(count / size), count), replace=False)
        graph = as_matrix(neighbours, count).astype(np.float64)
        graph.data += self._random.random(len(graph.data))
        *_, sources = dijkstra(graph, indices=centres, min_only=True, return_predecessors=True)
        cells = self._random.permutation(count + 1)[np.maximum(sources, -1)]
        return np.asarray(
            neighbours.where(cells[neighbours.values] < cells[neighbours.owners]).lengths == 0
        )


def _around(model: FlatModel, is_marked: Flags) -> tuple[Ints, FlatModel]:
    """The marked variables with their neighbours, and the factors on the marked ones."""
    factors, is_near = np.flatnonzero(model.touching(is_marked)), is_marked.copy()
    is_near[model.scopes.take(factors).values] = True
    return (near := np.flatnonzero(is_near)), part_of(model, near, factors)


def _on_blocks(model: FlatModel, parents: Ints) -> tuple[FlatModel, Ints, Ragged]:
    """The model on the blocks, each variable's block, and its state in each state of that block."""
    # For each variable and parent, the first parent that agrees with it there.
    leaders = (parents.T[:, :, np.newaxis] == parents.T[:, np.newaxis]).argmax(axis=2)
    is_leader = leaders == np.arange(len(parents))
    choices = Ragged(starts_of(is_leader.sum(axis=1)), parents.T[is_leader].astype(np.int32))
    kinds, _ = Ragged.from_matrix(leaders).classes()
    neighbours = neighbours_of(model.scopes, model.count)
    alike = neighbours.where(kinds[neighbours.values] == kinds[neighbours.owners])
    blocks = components_of(alike)
    count = int(blocks.max(initial=-1)) + 1
    sizes = np.zeros(count, model.cardinalities.dtype)
    sizes[blocks] = choices.lengths

    # Each factor is now on the distinct blocks of its variables.
    scopes, owners = model.scopes, model.scopes.owners
    pairs, axes = np.unique(owners * np.int64(count) + blocks[scopes.values], return_inverse=True)
    coarse = Ragged(
        starts_of(np.bincount(pairs // count, minlength=scopes.rows)),
        (pairs % count).astype(np.int32),
    )
    strides, lengths = _strides(coarse, sizes)
    old_strides, starts = _strides(scopes, model.cardinalities)[0], starts_of(lengths)
    factors = np.repeat(np.arange(scopes.rows), lengths)
    entries, sources = (
        np.arange(starts[-1]) - starts[factors],
        model.tables.starts[model.table_of][factors],
    )
    for place in range(scopes.lengths.max(initial=0)):
        has_it = np.flatnonzero(scopes.lengths[factors] > place)
        slots = scopes.starts[factors[has_it]] + place
        variables = scopes.values[slots]
        picks = entries[has_it] // strides[axes[slots]] % choices.lengths[variables]
        sources[has_it] += old_strides[slots] * choices.values[choices.starts[variables] + picks]
    tables = Ragged(starts, model.tables.values[sources])
    table_of = np.arange(scopes.rows, dtype=np.int32)
    fused = FlatModel(sizes, coarse, table_of, tables, Names(sizes), model.is_logarithmic)
    return fused, blocks, choices


def _strides(scopes: Ragged, cardinalities: Ints) -> tuple[Ints, Ints]:
    """The stride of each variable in each table, and the tables' lengths."""
    strides, lengths = np.empty(len(scopes.values), np.int64), np.ones(scopes.rows, np.int64)
    for back in range(1, scopes.lengths.max(initial=0) + 1):
        factors = np.flatnonzero(scopes.lengths >= back)
        slots = scopes.starts[factors + 1] - back
        strides[slots] = lengths[factors]
        lengths[factors] *= cardinalities[scopes.values[slots]]
    return strides, lengths
