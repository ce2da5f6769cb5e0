"""The default method: the anchored single loop, with momentum."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from gbp_regions.engine.methods.anchored import Anchored
from gbp_regions.engine.methods.anchored_kernels import SweepState
from gbp_regions.engine.methods.boldness import SAFE, steady, venturing
from gbp_regions.engine.methods.protocol import Reading
from gbp_regions.engine.planning.plan import Plan
from gbp_regions.engine.planning.potentials import Potentials
from gbp_regions.runtime.compiling import hot_kernel
from gbp_regions.runtime.lanewise import WIDTH
from gbp_regions.runtime.packs import filled, load, only, store, total
from gbp_regions.runtime.ragged import Floats
from gbp_regions.runtime.threads import in_threads
from gbp_regions.runtime.vector_math import exp, log

# A cycle lets the quick, oscillating modes die out. Short ones suit an easy model and harm a hard
# one, so they grow from the first of these to the second as the run goes on.
_FIRST_JUMP = 18
_CYCLES, _CYCLE_PER_SWEEP = (6, 15), 0.1
# Logarithms that still move this much in a sweep are too far from settled to extrapolate.
_MAX_DRIFT = 0.1
# Successive moves that turn by more than this (as a cosine) are a spiral, which momentum feeds.
_STRAIGHT = 0.9


class Accelerated(Anchored):
    """Nesterov's momentum, from one cycle of sweeps to the next.

    What ties the beliefs to the model is linear in their logarithms, so it survives extrapolation.
    Momentum only hastens the way that the sweeps are going. Unlike Anderson's acceleration it does
    not seek out saddles: it leaves them sooner. It is dropped whenever the path overshoots or
    bends, after O'Donoghue and Candès's adaptive restart.

    Args:
        damping: With any, even 0, the run is never bolder than is safe.
        is_convex: Work down a convex bound, with a boldness of 0.
    """

    def __init__(
        self, plan: Plan, potentials: Potentials, damping: float | None, is_convex: bool = False
    ) -> None:
        is_free = damping is None and not is_convex
        self._pace = venturing(plan) if is_free else steady(0.0 if is_convex else SAFE)
        super().__init__(plan, potentials, next(self._pace), damping or 0.0)
        self._sweeps, self._next_jump, self._cycle, self._streak = 0, _FIRST_JUMP, _CYCLES[0], 0
        self._reading = self._reading_before = Reading(-math.inf, math.inf, math.inf)
        self._previous: SweepState | None = None
        self._landing = self._last_move = np.empty(0)

    def sweep(self) -> Reading:
        if self._sweeps == self._next_jump:
            self._jump()
            self._cycle = max(self._cycle, min(int(_CYCLE_PER_SWEEP * self._sweeps), _CYCLES[1]))
            self._next_jump += self._cycle
        self._sweeps += 1
        self._reading = super().sweep()
        self._set_boldness(self._pace.send(self._reading.residual))
        return self._reading

    def _jump(self) -> None:
        if self._reading.drift > _MAX_DRIFT:
            self._previous, self._streak = None, 0
            return
        now = self._beliefs
        if self._previous is None:
            self._previous = SweepState(*(np.zeros(len(array)) for array in now))
            self._landing, self._last_move = np.zeros((2, len(now.log_inner)))
        else:
            self._streak = self._streak + 1 if self._is_on_course(now, self._previous) else 0
        momentum = self._streak / (self._streak + 3)
        for array, earlier in zip(now, self._previous, strict=True):
            are_logs = self._logarithmic or array is not now.tables
            move = partial(_extrapolate, array, are_logs, earlier, momentum)
            in_threads(move, 0, len(array), work=len(array))
        self._landing[:], self._reading_before = now.log_inner, self._reading

    def _is_on_course(self, now: SweepState, previous: SweepState) -> bool:
        cosine, progress = _bearing(
            now.log_inner, previous.log_inner, self._landing, self._last_move
        )
        reading, before = self._reading, self._reading_before
        if self._streak and reading.residual > before.residual and reading.log_z < before.log_z:
            self._cycle += self._cycle // 2  # the last jump did harm
            return False
        return progress >= 0 and cosine >= _STRAIGHT


@hot_kernel
def _bearing(
    now: Floats, before: Floats, landing: Floats, last_move: Floats
) -> tuple[float, float]:
    """Compare the move since ``before`` with the last, and make it the last.

    Returns their cosine, and how far the sweeps since the landing went the same way. Each
    logarithm is weighted by its probability.
    """
    along = length = last_length = progress = filled(0.0)
    for at in range(0, len(now), WIDTH):
        left = len(now) - at
        logs, last = load(now, at, left), load(last_move, at, left)
        weight, move = only(exp(logs), left, 0.0), logs - load(before, at, left)
        along += weight * move * last
        length += weight * move * move
        last_length += weight * last * last
        progress += weight * move * (logs - load(landing, at, left))
        store(last_move, at, left, move)
    lengths = math.sqrt(total(length) * total(last_length))
    return total(along) / lengths if lengths else 1.0, total(progress)


@hot_kernel
def _extrapolate(
    values: Floats, are_logs: bool, earlier_logs: Floats, momentum: float, first: int, last: int
) -> None:
    """Go on from the earlier logarithms past the present ones, which then become the earlier."""
    for at in range(first, last, WIDTH):
        left = last - at
        logs = load(values, at, left) if are_logs else log(load(values, at, left))
        beyond = logs + momentum * (logs - load(earlier_logs, at, left))
        store(earlier_logs, at, left, logs)
        store(values, at, left, beyond if are_logs else exp(beyond))
