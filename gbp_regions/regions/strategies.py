"""Bethe's regions and junction trees, and how large regions may be."""

from __future__ import annotations

import math

import numpy as np

from gbp_regions.errors import TooLargeError
from gbp_regions.model.flat import FlatModel
from gbp_regions.options import Options
from gbp_regions.regions.cluster_variation import count_once
from gbp_regions.regions.containment import largest_first
from gbp_regions.regions.elimination import Elimination, Room
from gbp_regions.regions.flat import FlatGraph
from gbp_regions.runtime.memory import memory_limit
from gbp_regions.runtime.ragged import Ragged

_EXACT_CLIQUE_STATES = 2**26
# A clique's entry costs at most this, in messages and their beliefs, so the default is 2 GB.
_BYTES_PER_EXACT_ENTRY = 8
_EXACT_ENTRIES = 2.5e8
_EXACT_ENTRIES_PER_SECOND = 5e7
MOST_CLIQUE_STATES = 2**31
"""Places within a table have 32 bits."""


def exact_room(options: Options) -> Room:
    """How large a junction tree may be."""
    states = options.max_states or _EXACT_CLIQUE_STATES
    entries = min(max(_EXACT_ENTRIES, 4 * states), memory_limit() / _BYTES_PER_EXACT_ENTRY / 2)
    if options.time_limit is not None:
        entries = min(entries, 1e6 + options.time_limit * _EXACT_ENTRIES_PER_SECOND / 2)
    return Room(min(states, MOST_CLIQUE_STATES), entries)


def region_states(model: FlatModel) -> int:
    """The default size of a region, which keeps a sweep of any model to a fraction of a second."""
    count = max(model.count, 1)
    plaquette = int(model.cardinalities.max(initial=2)) ** 4
    return max(min(2**23 // count, 2**16), min(plaquette, 2**25 // count), 16)


def typical_states(model: FlatModel, variables: int) -> int:
    """The joint states of so many variables of the model's mean size, in bits."""
    bits = np.log2(model.cardinalities[model.cardinalities > 1])
    return round(2 ** (variables * float(bits.mean()))) if len(bits) else 1


def no_junction_tree(elimination: Elimination, variables: int, room: Room) -> TooLargeError:
    bits = elimination.bits.max(initial=math.log2(room.states))
    bound = "" if len(elimination.order) == variables else "more than "
    memory = _BYTES_PER_EXACT_ENTRY * max(elimination.entries, 2**bits) / 1e9
    return TooLargeError(
        f"the best junction tree found has a clique of {bound}2^{bits:.1f} states and would need "
        f"{bound}{memory:.3g} GB, past the limit of {room.states:,.0f} states and "
        f"{_BYTES_PER_EXACT_ENTRY * room.entries / 1e9:.3g} GB; raise max_states, or use 'auto'"
    )


def bethe(model: FlatModel) -> FlatGraph:
    """Scopes and single variables. A scope that lies in another is merged with it."""
    count = model.count
    if model.scopes.lengths.max(initial=0) == 2:
        return _bethe_of_pairs(model)
    singles = Ragged.from_matrix(np.arange(count)[:, np.newaxis])
    sets = Ragged.join([model.scopes.sorted(), singles])
    _, firsts = sets.classes()
    distinct = sets.take(firsts[sets.lengths[firsts] > 0])
    return FlatGraph(model.count, *count_once(distinct, count, int(memory_limit() / 24)))


def _bethe_of_pairs(model: FlatModel) -> FlatGraph:
    """The same in a fifth of the time, since a variable counts 1 less its degree."""
    ends = model.scopes.values[(model.scopes.lengths == 2).repeat(model.scopes.lengths)]
    low, high = np.minimum(ends[::2], ends[1::2]), np.maximum(ends[::2], ends[1::2])
    firsts = np.sort(np.unique(low * np.int64(model.count) + high, return_index=True)[1])
    pairs = Ragged.from_matrix(np.column_stack([low[firsts], high[firsts]]))
    counts = 1.0 - np.bincount(pairs.values, minlength=model.count)
    singles = np.flatnonzero(counts)
    regions = Ragged.join([pairs, Ragged.from_matrix(singles[:, np.newaxis])])
    return FlatGraph(model.count, regions, np.concatenate([np.ones(pairs.rows), counts[singles]]))


def junction_tree(model: FlatModel, elimination: Elimination) -> FlatGraph:
    """Cliques count +1 and separators −1, so a clique that is also a separator cancels."""
    sets = Ragged.join([elimination.cliques(), elimination.separators.sorted()])
    classes, firsts = sets.classes()
    counts = np.bincount(classes, np.repeat([1.0, -1.0], len(elimination.order)))
    kept = np.flatnonzero((counts != 0) & (sets.lengths[firsts] > 0))
    kept = kept[largest_first(sets.take(firsts[kept]))]
    regions = sets.take(firsts[kept])
    return FlatGraph(model.count, regions, counts[kept].astype(np.float64), elimination)
