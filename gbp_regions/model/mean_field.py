"""Proven lower bounds on ln Z from a set of marginals, however wrong those are."""

from __future__ import annotations

import math

import numpy as np

from gbp_regions.model.beliefs import likeliest
from gbp_regions.model.logs import LogModel
from gbp_regions.runtime.ragged import Ragged

_ENTRIES_AT_ONCE = 10**7


def log_z_floor(model: LogModel, marginals: Ragged) -> float:
    """The better of the mean-field bound and the weight of the likeliest states."""
    return max(_mean_field(model, marginals), model.weight(likeliest(marginals)))


def _mean_field(model: LogModel, marginals: Ragged) -> float:
    """ln Z ≥ Σ_a E_q ln f_a + H(q), for q the product of the marginals (Gibbs' inequality)."""
    logs, scopes, sizes = model.tables, model.scopes, model.cardinalities
    if np.isinf(logs.values).any():
        return -math.inf
    q = marginals.values + 1e-300
    q /= np.bincount(marginals.owners, q)[marginals.owners]
    total = float(-q @ np.log(q))
    kinds, firsts = Ragged(scopes.starts, sizes[scopes.values]).classes()
    for kind, first in enumerate(firsts.tolist()):
        shape, alike = sizes[scopes.row(first)].tolist(), np.flatnonzero(kinds == kind)
        parts = min(1 + len(alike) * math.prod(shape) // _ENTRIES_AT_ONCE, len(alike))
        for factors in np.array_split(alike, parts):
            numbers = model.table_of[factors]
            numbers = numbers if np.ptp(numbers) else numbers[:1]  # a shared table is not copied
            tables = logs.take(numbers).values.reshape(len(numbers), *shape)
            variables = scopes.take(factors).values.reshape(len(factors), len(shape))
            for axis, size in reversed(list(enumerate(shape))):
                own = q[marginals.starts[variables[:, axis], np.newaxis] + np.arange(size)]
                if len(tables) == 1:
                    tables = np.tensordot(own, tables[0], (1, -1))
                else:
                    tables = np.einsum("f...s,fs->f...", tables, own)
            total += float(tables.mean()) * len(factors)  # constants may still be one row
    return total
