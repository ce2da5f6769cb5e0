"""The search for a junction tree that fits, among elimination orders of several kinds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbp_regions.regions.adjacency import as_matrix, components_of, neighbours_of
from gbp_regions.regions.containment import SetIndex
from gbp_regions.regions.greedy_elimination import eliminate
from gbp_regions.runtime import clock
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, stable_order, starts_of

# The search goes this many bits past the limit, to learn how near a miss is.
_LOOK_BEYOND = 9
_NEAR_MISS = 6
# Effort is counted in table entries, and not in seconds, so that the result is reproducible.
_ENTRIES_PER_STEP = 5_000
_LATE = 1e9
_MAX_VARIABLES_FOR_MIN_FILL = 100_000


@dataclass(frozen=True)
class Elimination:
    """Variables in the order that they are summed out, each with the rest of its clique."""

    order: Ints
    separators: Ragged
    bits: Floats
    """log2 of the number of states of each clique."""

    def cliques(self) -> Ragged:
        owners = np.concatenate([np.arange(len(self.order)), self.separators.owners])
        values = np.concatenate([self.order, self.separators.values])
        starts = starts_of(self.separators.lengths + 1)
        return Ragged(starts, values[stable_order(owners)]).sorted()

    def steps(self, steps: Ints) -> Elimination:
        return Elimination(self.order[steps], self.separators.take(steps), self.bits[steps])

    def on(self, is_kept: Flags) -> Elimination:
        """The steps of some whole components, with their variables numbered anew."""
        if is_kept.all():
            return self
        kept, numbers = self.steps(np.flatnonzero(is_kept[self.order])), np.cumsum(is_kept) - 1
        values = numbers[kept.separators.values].astype(np.int32)
        return Elimination(numbers[kept.order], Ragged(kept.separators.starts, values), kept.bits)

    @cached_property
    def entries(self) -> float:
        return float(np.exp2(self.bits).sum())

    def stretches(self, entries: float) -> list[tuple[int, int]]:
        """Ranges of steps, with about this many entries in the cliques of each."""
        cuts = [0] if len(self.order) else []
        if self.entries > entries:
            cuts += (np.flatnonzero(np.diff(np.cumsum(np.exp2(self.bits)) // entries)) + 1).tolist()
        return list(itertools.pairwise([*cuts, len(self.order)]))


@dataclass(frozen=True)
class Room:
    """What a junction tree may take: states in one clique, and in all of them together."""

    states: float
    entries: float
    effort: float = 1.5e9
    """How much searching for it is worth, in table entries."""


@dataclass(frozen=True)
class Search:
    """The best order found for each connected component, whether it fits or not."""

    elimination: Elimination
    """It stops short in a component whose cliques are far past the limit, and at the deadline."""
    fits: Flags
    """For each variable, whether its component's junction tree fits. The smallest come first."""


def search_orders(
    scopes: Ragged,
    cardinalities: Ints,
    room: Room,
    deadline: float = math.inf,
    last: Flags | None = None,
) -> Search:
    """Try orders for as long as that costs less than it may save.

    Variables marked ``last`` go after all others, as marginal MAP needs.
    """
    count, bits = len(cardinalities), np.log2(cardinalities)
    last = np.zeros(count, np.bool_) if last is None else last
    neighbours, limit = neighbours_of(scopes, count), math.log2(room.states) + 1e-9
    scope_bits = np.bincount(scopes.owners, bits[scopes.values], scopes.rows)
    reach = max(limit, scope_bits.max(initial=0)) + _LOOK_BEYOND
    try_costs = (count + 20) * _ENTRIES_PER_STEP

    def by(weights: tuple[float, float], bias: Floats) -> Elimination:
        order, separators = eliminate(
            neighbours, bits, reach, weights, bias + _LATE * last, deadline
        )
        sizes = bits[order] + np.bincount(separators.owners, bits[separators.values], len(order))
        return Elimination(order, separators, sizes)

    orders = itertools.starmap(by, _heuristics(neighbours))
    first = next(orders)
    is_easy = len(first.order) == count and not last.any() and first.bits.max(initial=0) <= limit
    if is_easy and first.entries <= min(room.entries, 4 * try_costs):
        return Search(first, np.ones(count, np.bool_))  # a second try would cost more than it saves

    components = components_of(neighbours)
    large_factors = SetIndex.of(scopes.take(np.flatnonzero(scope_bits > limit)).sorted(), count)
    parts = int(components.max(initial=-1)) + 1
    best, (costs, entries, widest) = None, np.full((3, parts), np.inf)
    for tries, found in enumerate(itertools.chain([first], orders), start=1):
        order, separators, sizes = found.order, found.separators, found.bits
        owners = components[order]
        in_turn = ~last[order] | (separators.where(~last[separators.values]).lengths == 0)
        is_whole = np.bincount(owners, in_turn, parts) == np.bincount(components, minlength=parts)
        new_entries = np.where(is_whole, np.bincount(owners, np.exp2(sizes), parts), np.inf)
        new_widest = np.where(is_whole, 0.0, np.inf)
        if large_factors.sets.rows:  # a factor that is too large by itself is still a region
            sizes = np.where(large_factors.containing(found.cliques()).lengths, 0, sizes)
        np.maximum.at(new_widest, owners, sizes)

        new_costs = new_entries * np.where(new_widest <= limit, 1, 2.0**40)
        is_better = new_costs < costs
        best = found if best is None else _merged(best, found, is_better, components)
        costs = np.minimum(costs, new_costs)
        entries = np.where(is_better, new_entries, entries)
        widest = np.where(is_better, new_widest, widest)

        # What a better order could save: the work of those that fit, or a near miss's exactness.
        fits = (widest <= limit) & (entries <= room.entries)
        is_near = (widest <= limit + _NEAR_MISS) & (entries <= room.entries * 2**_NEAR_MISS)
        stake = 2 * entries[is_near].sum() if (is_near & ~fits).any() else entries[fits].sum() / 2
        is_done = (tries + 1) * try_costs > min(stake, room.effort)
        if is_done and (fits.all() or tries >= 2 or count > _MAX_VARIABLES_FOR_MIN_FILL):
            break
        if clock.now() > deadline:
            break
    assert best is not None
    by_size = np.argsort(entries, kind="stable")
    fits[by_size] &= np.cumsum(np.where(fits, entries, 0)[by_size]) <= room.entries
    return Search(best.steps(stable_order(last[best.order])), fits[components])


def _heuristics(neighbours: Ragged) -> Iterator[tuple[tuple[float, float], Floats]]:
    """Weights and biases for ``eliminate``: min-fill, a sweep, and then min-fill with noise."""
    count = neighbours.rows
    yield (float(count <= _MAX_VARIABLES_FOR_MIN_FILL), 0.01), np.zeros(count)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # A front that sweeps across the graph. On a grid its cliques are far smaller than min-fill's.
    sweep = np.empty(count)
    sweep[reverse_cuthill_mckee(as_matrix(neighbours, count), symmetric_mode=True)] = range(count)
    yield (0.0, 0.0), sweep
    yield (0.0, 0.0), -sweep
    random = np.random.default_rng(0)
    for noise in itertools.cycle([0.5, 2.0, 5.0]):
        yield (1.0, random.uniform(0, 1)), noise * random.random(count)


def _merged(old: Elimination, new: Elimination, take_new: Flags, components: Ints) -> Elimination:
    old = old.steps(np.flatnonzero(~take_new[components[old.order]]))
    new = new.steps(np.flatnonzero(take_new[components[new.order]]))
    return Elimination(
        np.concatenate([old.order, new.order]),
        Ragged.join([old.separators, new.separators]),
        np.concatenate([old.bits, new.bits]),
    )
