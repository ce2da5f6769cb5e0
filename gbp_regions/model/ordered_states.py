"""Ordered assignments, such as a magnet's or a chequerboard's, and how firmly they hold."""

from __future__ import annotations

import numpy as np

from gbp_regions.model.logs import LogModel, extremes
from gbp_regions.runtime.compiling import kernel
from gbp_regions.runtime.ragged import Flags, Floats, Ints, Ragged, row

# Factors on one variable only break ties. A field would seed domains, which weigh far less.
_FIELD_SHARE = 1e-3
_DOUBT, _MOST_STARTS = 0.01, 32


def grown(model: LogModel, order: Ints, first_state: int) -> Ints:
    """An assignment that grows like a crystal: each variable in turn best suits those before it.

    If the order is breadth first and the model is not frustrated, this is a ground state.
    """
    states = np.full(len(model.cardinalities), -1, np.int32)
    states[order[0]] = first_state
    scores = np.empty(model.cardinalities.max())
    _grow(model, model.scopes.transposed(len(states)), order[1:].astype(np.int32), states, scores)
    return states


def ordered_assignments(model: LogModel, neighbours: Ragged) -> list[Ints]:
    """One for each state of a connected model's most firmly coupled variable, heaviest first."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    scopes, (lowest, highest), count = model.scopes, extremes(model.tables), neighbours.rows
    spans = (highest - lowest)[model.table_of] * (scopes.lengths > 1)
    root = int(np.bincount(scopes.values, spans[scopes.owners], count).argmax())
    links = np.ones(len(neighbours.values)), neighbours.values, neighbours.starts
    order = breadth_first_order(csr_array(links, (count, count)), root, return_predecessors=False)
    states = range(min(model.cardinalities[root], _MOST_STARTS))
    return sorted((grown(model, order, state) for state in states), key=model.weight, reverse=True)


def nearly(marginals: Ragged) -> Ragged:
    """A start for GBP. Certainty could leave a run no way out of a defect."""
    uniform = 1 / marginals.lengths[marginals.owners]
    return Ragged(marginals.starts, (1 - _DOUBT) * marginals.values + _DOUBT * uniform)


def gains_of_blocks(
    model: LogModel, states: Ints, other: Ints, blocks: Ints, is_in: Flags
) -> Floats:
    """For each block, how the log weight changes if it alone takes the ``other`` states.

    The blocks number the variables that are marked, and no factor may span two of them.
    """
    logs, scopes = model.tables.values, model.scopes
    before, after = logs[model.entries(states)], logs[model.entries(np.where(is_in, other, states))]
    owners = np.full(scopes.rows, -1)
    owners[scopes.owners[is_in[scopes.values]]] = blocks[scopes.values[is_in[scopes.values]]]
    is_changed = (owners >= 0) & (before > -np.inf)
    gains = after[is_changed] - before[is_changed]
    return np.bincount(owners[is_changed], gains, blocks.max() + 1).astype(np.float64)


@kernel
def _grow(model: LogModel, holders: Ragged, order: Ints, states: Ints, scores: Floats) -> None:
    for variable in order:
        size = model.cardinalities[variable]
        for state in range(size):
            scores[state] = 0.0
        for factor in row(holders, variable):
            scope = row(model.scopes, factor)
            entry, step, is_ready = 0, 0, True
            for other in scope:
                is_ready &= bool(other == variable or states[other] >= 0)
                entry = entry * model.cardinalities[other] + max(states[other], 0)
                step = step * model.cardinalities[other] + (other == variable)
            share = _FIELD_SHARE if len(scope) == 1 else 1.0
            for state in range(size if is_ready else 0):
                scores[state] += (
                    share * row(model.tables, model.table_of[factor])[entry + state * step]
                )
        states[variable] = 0
        for state in range(size):
            if scores[state] > scores[states[variable]]:
                states[variable] = state
