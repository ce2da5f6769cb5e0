"""Expectation maximisation for a Bayesian network. On complete data its first step is the answer.

References:
    Lauritzen, "The EM algorithm for graphical association models with missing data", 1995.
    Varadhan and Roland, "Simple and globally convergent methods for accelerating the convergence
    of any EM algorithm", 2008.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gbp_regions.learning.expectations import OverRows
from gbp_regions.learning.history import Ascent, highest
from gbp_regions.learning.observations import Observations
from gbp_regions.model.flat import FlatModel
from gbp_regions.runtime.ragged import Floats, Ragged, starts_of

# A round is three steps. One that gains less than this for each row is the last.
_LEAST_GAIN, _LARGEST_FALL, _MAX_ROUNDS = 1e-9, 1e-6, 2000
# With hidden variables, this many starts take this many rounds each, and then the best goes on.
_STARTS, _TRIAL_ROUNDS = 8, 12
# A start keeps some weight on every entry that is allowed, since EM never leaves a zero.
_LEAST_LOG = -300.0


class ExpectationMaximisation:
    """The prior adds ``prior`` to every count, which maximises ln L + prior · Σ ln θ."""

    def __init__(self, model: FlatModel, data: Observations, prior: float, deadline: float) -> None:
        self._model, self._data, self._prior, self._deadline = model, data, prior, deadline
        self.rows, self._is_free = OverRows(model, data), model.support.values
        self._has_settled = True
        # Each table has its child first, so an entry's parents are its place modulo their states.
        tables = model.tables
        children = np.empty(tables.rows, np.int64)
        children[model.table_of] = model.cardinalities[
            model.scopes.values[model.scopes.starts[:-1]]
        ]
        widths = tables.lengths // children
        places = np.arange(len(tables.values)) - tables.starts[tables.owners]
        self._columns = starts_of(widths)[tables.owners] + places % widths[tables.owners]

    def run(self, seed: int, show: Callable[[float], object]) -> Ascent:
        random, first = np.random.default_rng(seed), self._model.tables.values
        starts = [first]
        # Tables that treat two hidden states alike would do so for ever.
        if self._data.has_hidden_states(self._model):
            starts = [first * random.uniform(0.9, 1.1, len(first))]
            starts += [random.exponential(size=len(first)) for _ in range(_STARTS - 1)]
        ascents = [Ascent(self._normalised(start), show) for start in starts]
        return highest(ascents, self._climb, _TRIAL_ROUNDS, _MAX_ROUNDS)

    def _climb(self, ascent: Ascent, rounds: int) -> None:
        """Two steps of EM, and then a jump along their path if that is no worse (SQUAREM)."""
        objective, following = self._step(ascent.logs)
        if not ascent.objectives:
            ascent.record(ascent.logs, objective)
        for _ in range(0 if ascent.converged else rounds):
            path, before = [ascent.logs], ascent.best
            for _ in range(2):
                path.append(following)
                objective, following = self._step(path[-1])
                if objective >= ascent.best:
                    ascent.record(path[-1], objective)
            # Exact EM never falls. With GBP for the rows it may, and has then not come to rest.
            has_fallen = objective < before - _LARGEST_FALL * self._data.total
            is_sound = self._has_settled and not has_fallen
            # Rows that say little make every step small, so a round is judged with its jump.
            if not np.array_equal(path[1], path[2]):
                objective, after = self._step(jump := self._extrapolated(*path))
                if objective >= ascent.best:
                    ascent.record(jump, objective)
                    following = after
            if ascent.best - before <= _LEAST_GAIN * self._data.total:
                ascent.converged = is_sound
                return

    def _step(self, logs: Floats) -> tuple[float, Floats]:
        """The objective at these tables, and the tables that follow them."""
        tables = Ragged(self._model.tables.starts, logs)
        found = self.rows(replace(self._model, tables=tables, is_logarithmic=True), self._deadline)
        self._has_settled = found.has_settled
        objective = found.log_z + self._prior * logs[self._is_free].sum()
        return float(objective), self._normalised(found.counts + self._prior)

    def _normalised(self, counts: Floats) -> Floats:
        """Logarithms of conditionals. Parents' states that are never met give a uniform one."""
        counts = counts * self._is_free
        is_unmet = np.bincount(self._columns, counts)[self._columns] == 0
        counts = np.where(is_unmet, self._is_free, counts)
        shares = counts / np.bincount(self._columns, counts)[self._columns]
        return np.where(self._is_free, np.log(np.maximum(shares, math.exp(_LEAST_LOG))), -np.inf)

    def _extrapolated(self, *path: Floats) -> Floats:
        first, second, third = np.exp(path)
        move, bend = second - first, third - 2 * second + first
        length = math.sqrt((move @ move) / (bend @ bend + 1e-300))
        # A probability that the jump would take past 0 only shrinks.
        jump = first + 2 * max(length, 1) * move + max(length, 1) ** 2 * bend
        return self._normalised(np.maximum(jump, third / 10))
