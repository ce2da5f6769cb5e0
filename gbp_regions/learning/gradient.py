"""Maximum likelihood for an undirected model, by L-BFGS on the logarithms θ of its weights.

    ln L = Σ_rows ln Z(row) − N ln Z,    ∂ ln L / ∂θ = the data's expected counts − N the model's.

With ln Z from Kikuchi's free energy this is the surrogate likelihood of Wainwright (2006).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from gbp_regions.learning.expectations import Expected, OnRegions, OverRows
from gbp_regions.learning.history import Ascent, highest
from gbp_regions.learning.observations import Observations
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.logs import extremes
from gbp_regions.runtime.ragged import Flags, Floats, Ragged

# The gradient, as a probability for each use of an entry, at which to stop: exactly, and by GBP.
_EXACT_TOL, _KIKUCHI_TOL = 1e-8, 1e-6
# A line search that ends in rounding has still converged if the gradient is this many times that.
_NEARLY = 100
_MAX_ITERATIONS, _MEMORY = 2000, 30
# With hidden variables, this many starts take this many steps each, and then the best goes on.
_STARTS, _TRIAL_ITERATIONS, _NOISE = 4, 40, 0.5
_LARGEST_LOG = 25.0
# Weights that moved this far in the second half of a run may be on their way to infinity.
_DRIFT = 1.5


class GradientAscent:
    """The prior takes ``prior`` · θ² / 2 off for each entry."""

    def __init__(
        self,
        model: FlatModel,
        data: Observations,
        prior: float,
        deadline: float,
        rows: OverRows,
        whole: OverRows | OnRegions,
    ) -> None:
        self._model, self._data, self._prior, self._deadline = model, data, prior, deadline
        self.rows, self._whole, self._is_free = rows, whole, model.support.values
        self._uses = data.total * np.bincount(model.table_of, minlength=model.tables.rows)
        self._uses = self._uses.repeat(model.tables.lengths)[self._is_free] + prior
        # On complete data the counts do not depend on the weights.
        self._counts = rows(model, math.inf).counts if (data.states >= 0).all() else None
        self._has_settled = True

    def run(self, seed: int, show: Callable[[float], object]) -> Ascent:
        logs, random = self._model.log_tables(), np.random.default_rng(seed)
        middles = np.mean(extremes(logs), axis=0).repeat(logs.lengths)
        first = np.clip((logs.values - middles)[self._is_free], -_LARGEST_LOG, _LARGEST_LOG)
        starts = [first]
        # Tables that treat two hidden states alike would do so for ever.
        if self._data.has_hidden_states(self._model):
            starts = [first + random.normal(0, _NOISE / 10, len(first))]
            starts += [random.normal(0, _NOISE, len(first)) for _ in range(_STARTS - 1)]
        ascents = [Ascent(self._logs(start), show) for start in starts]
        best = highest(ascents, self._climb, _TRIAL_ITERATIONS, _MAX_ITERATIONS)
        if best.converged and not self._prior:
            try:
                best.is_unbounded = self._rises_on(best)
            except TimeoutError:  # the weights were drifting, and may not be at a maximum
                best.converged = False
        return best

    def objective(self, theta: Floats) -> tuple[float, Floats]:
        """The log likelihood plus the log prior, and its gradient, for the nonzero entries."""
        tables = Ragged(self._model.tables.starts, self._logs(theta))
        model, total = replace(self._model, tables=tables, is_logarithmic=True), self._data.total
        if self._counts is None:
            seen = self.rows(model, self._deadline)
        else:
            seen = Expected(self._counts[self._is_free] @ theta, self._counts)
        whole = self._whole(model, self._deadline)
        self._has_settled = seen.has_settled and whole.has_settled
        value = seen.log_z - total * whole.log_z - self._prior * (theta @ theta) / 2
        return value, (seen.counts - total * whole.counts)[self._is_free] - self._prior * theta

    def _climb(self, ascent: Ascent, iterations: int) -> None:
        # In these units every entry has about the same curvature, however often it is used.
        scales, size = np.sqrt(self._uses / self._uses.max()), self._uses.max()

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(point / scales)
            if not ascent.objectives:
                ascent.record(ascent.logs, value)
            return -value / size, -gradient / scales / size

        def on_step(intermediate_result: Any) -> None:
            logs = self._logs(intermediate_result.x / scales)
            ascent.record(logs, -size * float(intermediate_result.fun))

        tol = _EXACT_TOL if self._whole.is_exact and self.rows.is_exact else _KIKUCHI_TOL
        options = {"maxiter": iterations, "maxcor": _MEMORY, "ftol": 1e-15}
        found = minimize(
            loss,
            ascent.logs[self._is_free] * scales,
            jac=True,
            method="L-BFGS-B",
            bounds=_LARGEST_LOG * np.column_stack([-scales, scales]),
            callback=on_step,
            options=options | {"gtol": tol * scales.min()},
        )
        steepest = np.abs(found.jac / scales)[self._is_inside(ascent)].max(initial=0)
        ascent.converged = bool(steepest <= _NEARLY * tol and self._has_settled)

    def _is_inside(self, ascent: Ascent) -> Flags:
        return np.asarray(np.abs(ascent.logs[self._is_free]) < _LARGEST_LOG * (1 - 1e-9))

    def _rises_on(self, ascent: Ascent) -> bool:
        """Whether some weights are at their limit, or were drifting and stay if they are pushed."""
        if not self._is_inside(ascent).all():
            return True
        last = ascent.logs[self._is_free]
        drift = last - ascent.halfway[self._is_free]
        if np.abs(drift).max(initial=0) < _DRIFT:
            return False
        start = np.clip(last + drift, -_LARGEST_LOG, _LARGEST_LOG)
        self._climb(pushed := Ascent(self._logs(start), lambda _: None), _MAX_ITERATIONS)
        push, kept = start - last, pushed.logs[self._is_free] - last
        return bool(kept @ push > push @ push / 2)

    def _logs(self, theta: Floats) -> Floats:
        logs = np.full(len(self._is_free), -np.inf)
        logs[self._is_free] = theta
        return logs
