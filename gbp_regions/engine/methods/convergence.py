"""The convergence loop that every method runs in. It alone decides when beliefs have settled."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbp_regions.engine.methods.protocol import BeliefEstimate, Iteration, SweepReading
from gbp_regions.runtime import clock
from gbp_regions.runtime.ragged import Floats

# How many sweeps are looked back on to tell an oscillation from slow progress.
_WINDOW = 30
# A residual that shrinks by less than this share in a sweep must go further below the tolerance.
_SLOW_RATE = 0.005
_ROUNDING = 1e-14
# A log probability that rises by less than this in a sweep is not rising.
_NO_GROWTH = 1e-5
# Beyond this, logarithms have lost the digits that the other states depend on.
_MAX_DRIFT = 1e100


class Ending(enum.Enum):
    SETTLED = enum.auto()
    """Every state has settled, however improbable."""
    VANISHING = enum.auto()
    """The probable states have settled, and the others only shrink. That is either a minimum on
    the boundary or a collapse, and only a method that descends can tell."""
    UNSTABLE = enum.auto()
    AT_LIMIT = enum.auto()


@dataclass
class SweepLimit:
    """The sweeps and the time that all runs on one problem share."""

    max_sweeps: int
    deadline: float = math.inf
    on_sweep: Callable[[float], None] | None = None
    sweeps: int = 0
    is_needed: bool = False
    """Whether this run is the only source of an answer, so that planning ignores the deadline."""
    is_quick: bool = False
    """Whether loopy BP's messages end the run even if they do not settle."""

    @property
    def is_spent(self) -> bool:
        return self.sweeps >= self.max_sweeps or clock.now() >= self.deadline

    def charge(self, residual: float) -> None:
        self.sweeps += 1
        if self.on_sweep:
            self.on_sweep(residual)


@dataclass(frozen=True)
class RunResult:
    ending: Ending
    last: BeliefEstimate | None
    """Where the run ended, unless that was in an oscillation or not finite."""
    best: BeliefEstimate | None
    """The iterate that was nearest to a fixed point. None if it settled, or never did worse."""


def iterate(method: Iteration, tol: float, limit: SweepLimit, may_oscillate: bool) -> RunResult:
    """Sweep at least once, and until the beliefs settle or the limit is spent.

    Unless it ``may_oscillate``, a run also ends when it oscillates, so that a fallback can start.
    """
    history: list[SweepReading] = []
    best, best_violation = None, math.inf
    earlier_tables: Floats | None = None
    next_review = 2 * _WINDOW

    def now() -> BeliefEstimate:
        return BeliefEstimate(history[-1].log_z, method.log_tables(), history[-1].residual)

    while True:
        reading = method.sweep()
        limit.charge(reading.residual)
        # Written so that a NaN fails.
        if not (math.isfinite(reading.log_z + reading.residual) and reading.drift < _MAX_DRIFT):
            return RunResult(Ending.UNSTABLE, None, best)
        history.append(reading)

        if has_settled(history, tol):
            best = None  # which frees its memory for the result
            return RunResult(Ending.SETTLED, now(), best)
        if _has_stopped(history, tol) and not _is_about_to_settle(history, tol):
            tables = method.log_tables()
            if earlier_tables is not None and (tables - earlier_tables).max() <= _NO_GROWTH:
                return RunResult(Ending.VANISHING, now(), best)
            earlier_tables = tables
        else:
            earlier_tables = None

        # Copying the tables is costly, so the best iterate is saved only after a sweep does worse.
        is_worse = len(history) > 1 and _violation(reading) >= _violation(history[-2])
        if is_worse and _violation(reading) < best_violation / 2:
            best, best_violation = now(), _violation(reading)
        if limit.is_spent:
            return RunResult(Ending.AT_LIMIT, None if _oscillates(history) else now(), best)
        if not may_oscillate and len(history) == next_review:
            if _oscillates(history):
                return RunResult(Ending.UNSTABLE, None, best)
            next_review += max(_WINDOW, len(history) // 8)


def has_settled(history: list[SweepReading], tol: float) -> bool:
    """Whether every state has stopped moving, however improbable it is."""
    return history[-1].drift <= _settled_drift(tol) and _has_stopped(history, tol)


def _settled_drift(tol: float) -> float:
    return max(1e-3, math.sqrt(tol))


def _is_about_to_settle(history: list[SweepReading], tol: float) -> bool:
    """Whether the drift is small and falling. A state that vanishes has a constant drift."""
    if len(history) <= _WINDOW:
        return False
    return history[-1].drift < min(10 * _settled_drift(tol), 0.99 * history[-1 - _WINDOW].drift)


def _violation(reading: SweepReading) -> float:
    """The distance from a fixed point. It includes the drift: a collapse has a small residual."""
    return max(reading.residual, min(reading.drift, 1.0))


def _has_stopped(history: list[SweepReading], tol: float) -> bool:
    """Whether the residual is within tolerance, and not merely crossing a plateau.

    A residual r that shrinks by a share s in each sweep has about r / s still to go.
    """
    residual = history[-1].residual
    if residual <= max(tol / 1000, min(tol, _ROUNDING)):
        return True
    spans = [min(len(history) - 1, span) for span in (4, _WINDOW)]
    if residual > tol or any(residual >= history[-1 - span].residual for span in spans):
        return False
    shrinkage = 1 - max((residual / history[-1 - s].residual) ** (1 / s) for s in spans)
    return bool(residual <= tol * max(shrinkage / _SLOW_RATE, 0.1))


def _oscillates(history: list[SweepReading]) -> bool:
    """Whether the residual has stopped coming down, and the free energy has no steady trend.

    On the way off a plateau the residual rises, but the free energy falls.
    """
    window = max(_WINDOW, len(history) // 4)
    if len(history) < 2 * window:
        return False
    log_z, residuals, _ = np.array(history[-2 * window :]).T
    if residuals[window:].max() < 0.8 * residuals[:window].max():
        return False
    spread = np.ptp(np.percentile(log_z, [10, 90]))
    if spread <= 100 * _ROUNDING * max(1, abs(log_z[-1])):
        return False
    moves = np.diff([np.median(quarter) for quarter in np.array_split(log_z, 4)])
    return bool(abs(moves.sum()) < max(0.3 * spread, 0.9 * np.abs(moves).sum()))
