"""The default method: the anchored single loop, with momentum."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from gbp_regions.engine.methods.anchored import Anchored
from gbp_regions.engine.methods.anchored_kernels import SweepState
from gbp_regions.engine.methods.protocol import Reading
from gbp_regions.engine.planning.plan import Plan
from gbp_regions.engine.planning.potentials import Potentials
from gbp_regions.runtime.compiling import hot_kernel
from gbp_regions.runtime.ragged import Floats
from gbp_regions.runtime.threads import in_threads
from gbp_regions.runtime.vector_math import exp

# The share of a negative counting number that is treated exactly. Lattices oscillate beyond it.
BOLDNESS = 0.7
# Most runs are over before the first jump. A cycle lets the quick, oscillating modes die out.
_FIRST_JUMP = 45
_CYCLE = 15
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
    """

    def __init__(self, plan: Plan, potentials: Potentials, boldness: float, damping: float) -> None:
        super().__init__(plan, potentials, boldness, damping)
        self._cycle, self._until_jump, self._streak = _CYCLE, _FIRST_JUMP, 0
        self._reading = self._reading_before = Reading(-math.inf, math.inf, math.inf)
        self._previous: SweepState | None = None
        self._landing = self._last_move = np.empty(0)

    def sweep(self) -> Reading:
        if self._until_jump == 0:
            self._jump()
            self._until_jump = self._cycle
        self._until_jump -= 1
        self._reading = super().sweep()
        return self._reading

    def _jump(self) -> None:
        if self._reading.drift > _MAX_DRIFT:
            self._previous, self._streak = None, 0
            return
        with self._as_logarithms() as now:
            if self._previous is None:
                self._previous = SweepState(*(array.copy() for array in now))
                self._landing, self._last_move = np.zeros((2, len(now.log_inner)))
            else:
                self._streak = self._streak + 1 if self._is_on_course(now, self._previous) else 0
                for array, earlier in zip(now, self._previous, strict=True):
                    move = partial(_extrapolate, array, earlier, self._streak / (self._streak + 3))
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
    along = length = last_length = progress = 0.0
    for i in range(len(now)):
        weight, move = exp(now[i]), now[i] - before[i]
        along += weight * move * last_move[i]
        length += weight * move * move
        last_length += weight * last_move[i] * last_move[i]
        progress += weight * move * (now[i] - landing[i])
        last_move[i] = move
    lengths = math.sqrt(length * last_length)
    return along / lengths if lengths else 1.0, progress


@hot_kernel
def _extrapolate(values: Floats, earlier: Floats, momentum: float, first: int, last: int) -> None:
    values, earlier = values[first:last], earlier[first:last]
    for i in range(len(values)):
        values[i], earlier[i] = values[i] + momentum * (values[i] - earlier[i]), values[i]
