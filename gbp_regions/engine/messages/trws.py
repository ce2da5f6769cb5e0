"""Sequential tree-reweighted message passing (TRW-S): a bound on the MAP, and assignments near it.

Any messages n_ia from variables to factors split ln Π f into the terms

    θ_i = ln ψ_i − Σ_a n_ia    and    θ_a = ln f_a + Σ_i n_ia,

so the sum of the terms' maxima bounds the MAP. A pass visits the nodes in order. Node i *pulls*
from each factor that holds an earlier node, which moves that factor's max-marginal into θ_i. It
then *pushes* equal shares of θ_i into the factors that hold a later node. No pass raises the bound.
After one, every θ_a has a maximum of 0, and the bound is the sum of the peaks of the θ_i.

References:
    Kolmogorov, "Convergent tree-reweighted message passing for energy minimization", 2006, and for
    larger factors "A new look at reweighted message passing", 2015.
"""

from __future__ import annotations

import math

import numpy as np

from gbp_regions.engine.messages.factor_graph import NOT_A_PAIR, FactorGraph, lay_out, log_fields
from gbp_regions.engine.messages.pair_tables import DENSE, PairTables, pair_tables
from gbp_regions.model.logs import LogModel, extremes
from gbp_regions.runtime.compiling import hot_kernel, inlined
from gbp_regions.runtime.lanewise import WIDTH, larger
from gbp_regions.runtime.memory import require_memory
from gbp_regions.runtime.packs import filled, highest, load, only, store
from gbp_regions.runtime.ragged import Floats, Ints, Ragged, row

# The messages, and the copy of them that decoding overwrites.
_BYTES_PER_ENTRY = 16
# A pass's work for a slot, for an entry of a pair's side, and for one of a larger table.
_SLOT_WORK, _PAIR_ENTRY_WORK, _LARGE_ENTRY_WORK = 2e-8, 2e-10, 2e-9


class TreeReweighted:
    """The messages of one model. Passes go along the variables' numbers, and back, in turn."""

    def __init__(self, model: LogModel) -> None:
        entries = model.cardinalities[model.scopes.values].sum(dtype=np.int64)
        require_memory(_BYTES_PER_ENTRY * float(entries), "the messages of TRW-S")
        self._model = model = _without_zeros(model)
        self._tables, kinds, peaks = pair_tables(model, for_sums=False)
        self._graph = graph = lay_out(model, np.arange(len(model.cardinalities)), kinds)
        self._fields, constant = log_fields(model, graph)
        self._constant = constant + float(peaks[kinds[model.scopes.lengths == 2]].sum())
        self._messages = graph.new_messages()
        self._spare = np.empty(len(self._messages))
        widest = max(model.tables.lengths.max(initial=0), model.cardinalities.max(initial=0))
        self._scratch = np.zeros((3, widest + WIDTH))
        self._peaks, self._is_forward = np.empty(len(graph.variables)), True

        is_pair = graph.sides != NOT_A_PAIR
        in_pairs = self._tables.sides.lengths[graph.sides[is_pair]].sum()
        in_larger = model.tables.lengths[model.table_of[graph.factors[~is_pair]]].sum()
        self.work = float(
            _SLOT_WORK * len(is_pair) + _PAIR_ENTRY_WORK * in_pairs + _LARGE_ENTRY_WORK * in_larger
        )
        """Of one pass."""

        # A sum of k numbers below M is off by at most k² M roundings, and each term is such a sum.
        terms = np.concatenate(
            [np.bincount(model.scopes.values, minlength=len(self._peaks)), model.scopes.lengths]
        )
        self._roundings = float(np.square(terms + 3.0).sum()) * np.finfo(float).eps
        self._largest = float(np.abs(model.tables.values).max(initial=0))

    def sweep(self) -> None:
        """Make one pass."""
        self._pass(self._messages, self._peaks, np.empty(0, np.int32))
        self._is_forward = not self._is_forward

    def bound(self) -> float:
        """After a pass, a proven upper bound on every log weight, rounding included."""
        largest = max(self._largest, self._messages.max(), -self._messages.min())
        # Pairwise summation adds fewer than 64 roundings to any one number.
        summing = 64 * np.finfo(float).eps * (np.abs(self._peaks).sum() + abs(self._constant))
        return float(self._constant + self._peaks.sum() + self._roundings * largest + summing)

    def decode(self) -> Ints:
        """Each variable's best state, given those before it and the messages from those after."""
        states = np.empty(len(self._peaks), np.int32)
        self._spare[:] = self._messages
        self._pass(self._spare, np.empty(len(states)), states)
        return states

    def _pass(self, messages: Floats, peaks: Floats, states: Ints) -> None:
        given = self._model, self._graph, self._tables, self._fields
        _pass(*given, self._is_forward, messages, self._scratch, peaks, states)


def _without_zeros(model: LogModel) -> LogModel:
    """Zeros raised to a weight that no assignment can make up for. Its bounds hold for both."""
    logs = model.tables
    if logs.values.min(initial=0) > -math.inf:
        return model
    low, high = extremes(logs)
    floors = (low - 1 - (high - low)[model.table_of].sum()).repeat(logs.lengths)
    return model._replace(tables=Ragged(logs.starts, np.maximum(logs.values, floors)))


@hot_kernel
def _pass(
    model: LogModel,
    graph: FactorGraph,
    tables: PairTables,
    fields: Floats,
    is_forward: bool,
    messages: Floats,
    scratch: Floats,
    peaks: Floats,
    states: Ints,
) -> None:
    """If there are ``states`` to fill, each node pushes its best state alone, which decodes."""
    theta, count = scratch[0], len(peaks)
    for step in range(count):
        node = step if is_forward else count - 1 - step
        first, last = graph.slot_starts[node], graph.slot_starts[node + 1]
        own = graph.state_starts[node]
        size, onward = graph.state_starts[node + 1] - own, 0
        for slot in range(first, last):
            place = graph.message_starts[node] + (slot - first) * size
            has_earlier, has_later = _has_earlier_and_later(model, graph, slot, place, is_forward)
            onward += has_later
            if has_earlier and graph.sides[slot] == NOT_A_PAIR:
                _pull_large(model, graph.places, graph.factors[slot], place, messages, scratch)
            elif has_earlier:
                _pull_pair(tables, graph.sides[slot], graph.sources[slot], place, size, messages)

        tops = filled(-np.inf)
        for x in range(0, size, WIDTH):
            logs = load(fields, own + x, size - x)
            for k in range(last - first):
                logs -= load(messages, graph.message_starts[node] + k * size + x, size - x)
            store(theta, x, WIDTH, logs)
            tops = larger(tops, only(logs, size - x, -np.inf))
        peaks[node] = peak = highest(tops)
        best, share = 0, 1 / max(onward, last - first - onward, 1)
        if len(states):
            while theta[best] < peak:
                best += 1
            states[node] = best

        for slot in range(first, last):
            place = graph.message_starts[node] + (slot - first) * size
            if _has_earlier_and_later(model, graph, slot, place, is_forward)[1]:
                for x in range(0, size, WIDTH):
                    pushed = (load(theta, x, WIDTH) - peak) * share
                    pushed += load(messages, place + x, size - x)
                    store(messages, place + x, size - x, filled(-np.inf) if len(states) else pushed)
                if len(states):
                    messages[place + best] = 0.0


@inlined
def _has_earlier_and_later(
    model: LogModel, graph: FactorGraph, slot: int, place: int, is_forward: bool
) -> tuple[bool, bool]:
    """Whether a slot's factor holds a node that the pass visits earlier, and one later."""
    below = graph.sources[slot] < place
    above = not below
    if graph.sides[slot] == NOT_A_PAIR:
        below = above = False
        factor = graph.factors[slot]
        for at in range(model.scopes.starts[factor], model.scopes.starts[factor + 1]):
            below, above = below | (graph.places[at] < place), above | (graph.places[at] > place)
    return (below, above) if is_forward else (above, below)


@inlined
def _pull_pair(
    tables: PairTables, side: int, source: int, place: int, size: int, messages: Floats
) -> None:
    """n_ia(x) = −max_y (ln f_a(x, y) + n_ja(y))."""
    logs, start = tables.sides.values, tables.sides.starts[side]
    reach, tops = tables.reaches[side], filled(-np.inf)
    for y in range(0, 0 if reach == DENSE else size, WIDTH):
        tops = larger(tops, only(load(messages, source + y, size - y), size - y, -np.inf))
    outside = filled(highest(tops) + tables.constants[side])
    for x in range(0, size, WIDTH):
        left, best = size - x, outside
        if reach == DENSE:
            for y in range(tables.heights[side]):
                other = messages[np.uint64(source + y)]
                best = larger(best, load(logs, start + y * size + x, left) + other)
        else:
            for r in range(2 * reach + 1):
                shifted = load(messages, source + x + r - reach, WIDTH)
                best = larger(best, load(logs, start + r * size + x, left) + shifted)
        store(messages, place + x, left, 0.0 - best)


@hot_kernel
def _pull_large(
    model: LogModel, places: Ints, factor: int, place: int, messages: Floats, scratch: Floats
) -> None:
    """The same, with the messages on the axes before the node's summed, and those after it."""
    side, size, count, rows = 1, 0, 1, 1
    scratch[1, 0] = scratch[2, 0] = 0.0
    for at in range(model.scopes.starts[factor], model.scopes.starts[factor + 1]):
        states = model.cardinalities[model.scopes.values[at]]
        if places[at] == place:
            side, size, count, rows = 2, states, 1, count
            continue
        for entry in range(count - 1, -1, -1):
            so_far = scratch[side, entry]
            for y in range(states):
                scratch[side, entry * states + y] = so_far + messages[places[at] + y]
        count *= states
    table = row(model.tables, model.table_of[factor])
    for x in range(size):
        best = -np.inf
        for before in range(rows):
            first = (before * size + x) * count
            for after in range(count):
                best = max(best, scratch[1, before] + table[first + after] + scratch[2, after])
        messages[place + x] = -best
