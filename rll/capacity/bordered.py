"""The capacity of an array on a torus or within a border: counted if that is quick, else by GBP."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import replace

from gbp_regions import ConvergenceWarning, Solution, TooLargeError, ZeroProbabilityError
from rll.capacity.checks import FAR, check_of
from rll.capacity.result import CapacityEstimate, estimate_for
from rll.capacity.windows import Tiling, make_tiling
from rll.constraints.lattice import Lattice
from rll.inputs.shapes import SizeLike
from rll.proofs.counting import bordered_count

# A count may take this many transitions in all, or about a second, before GBP takes its place.
_QUICK_TRANSITIONS = 8_000_000
_TOLERANCE = 1e-7
_SWEEPS, _TRIAL_SWEEPS, _LARGEST_TRIAL_SIDE = 10_000, 2000, 12
# GBP's error for each cell grows towards that of the bulk, of which a trial shows over half.
_MARGIN = 2


def bordered_capacity(
    lattice: Lattice, window: SizeLike | None, method: str, show_progress: bool
) -> CapacityEstimate:
    """See ``estimate_capacity``. GBP's error is judged on a smaller array that can be counted."""
    if window is None:
        with contextlib.suppress(TooLargeError):
            if not (count := bordered_count(lattice, _QUICK_TRANSITIONS)):
                raise _no_array_error(lattice)
            return replace(_estimate(lattice, math.log(count)), basis="count")
    tiling = make_tiling(lattice, window)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            solution = _solution(tiling, method, show_progress)
            # A border only takes arrays away.
            upper = None if solution.exact else check_of(replace(lattice, border=None)).upper
        except ZeroProbabilityError:
            raise _no_array_error(lattice) from None
        gap = None if solution.exact else _trial_gap(tiling, method)
    estimate = replace(
        _estimate(lattice, solution.log_z),
        window=tiling.window[::-1],
        exact=solution.exact,
        sweeps=solution.sweeps,
        state_cells=tiling.lattice.has_states,
        error=None if gap is None else _MARGIN * gap,
        proven_upper=upper,
    )
    if upper is None or (
        solution.converged and (gap or 0) <= FAR and 0 <= estimate.bits <= upper + FAR
    ):
        return estimate
    cause = "is not borne out by exact counts" if solution.converged else "did not converge"
    message = f"GBP's value for {lattice.label} {cause}; a larger window may mend that"
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return replace(estimate, bits=min(max(estimate.bits, 0.0), upper), converged=False)


def check_bordered(lattice: Lattice, window: SizeLike | None) -> Tiling | None:
    """Refuse a window, or an array too large to count, that is past the limits."""
    may_be_counted = window is None and min(lattice.shape) <= _LARGEST_TRIAL_SIDE
    return None if may_be_counted else make_tiling(lattice, window)


def _solution(tiling: Tiling, method: str, show_progress: bool, sweeps: int = _SWEEPS) -> Solution:
    model = tiling.lattice.model()
    return tiling.solve(model, method, _TOLERANCE, show_progress=show_progress, max_sweeps=sweeps)


def _trial_gap(tiling: Tiling, method: str) -> float | None:
    """GBP's error on the largest like array that is quick to count, or None if there is none.

    Its sides keep their parity, on which the count may hang, as it does for dominoes.
    """
    lattice = tiling.lattice
    for side in range(_LARGEST_TRIAL_SIDE, 2, -2):
        shape = tuple(min(n, side - n % 2) for n in lattice.shape)
        sides = zip(tiling.window, shape, lattice.shape, strict=True)
        if any(n > short < 2 * w for w, short, n in sides):  # the windows would hardly slide
            return None
        with contextlib.suppress(TooLargeError):
            small = replace(lattice, shape=shape)
            if not (count := bordered_count(small, _QUICK_TRANSITIONS)):
                return math.inf
            solution = _solution(Tiling(small, tiling.window), method, False, _TRIAL_SWEEPS)
            return abs(solution.log_z - math.log(count)) / math.log(2) / small.cells
    return None


def _estimate(lattice: Lattice, log_z: float) -> CapacityEstimate:
    return replace(estimate_for(lattice, log_z / math.log(2) / lattice.cells), exact=True)


def _no_array_error(lattice: Lattice) -> ZeroProbabilityError:
    return ZeroProbabilityError(f"{lattice.label} admits no array")
