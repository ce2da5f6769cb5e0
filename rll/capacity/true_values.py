"""True capacities of plane arrays, with errors, from the engine's default method.

That counts a narrow array exactly, and a wide one to many digits by a boundary MPS.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from gbp_regions import Budget, ConvergenceWarning, TooLargeError, ZeroProbabilityError, now, solve
from rll.capacity.checks import FAR
from rll.capacity.large_arrays import fits_for, stretch_for
from rll.capacity.limits import Limit
from rll.capacity.result import CapacityEstimate, estimate_for
from rll.capacity.windows import make_tiling
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import Lattice
from rll.inputs.settings import check_positive
from rll.inputs.shapes import Shape, SizeLike

BASIS = "contraction"

_PRECISION = 1e-9
# Counted work for one capacity when there is no time limit.
_WORK = 40.0
# The small arrays' own errors may be this share of the precision, once the fit has magnified them.
_PARTS_SHARE = 0.3
# One step may be small by chance, so this many fits are made, and the budget is shared among them.
_LEAST_FITS = 3
_MOST_WHOLE_CELLS = 250_000
# The squares for the bulk. A multiple of the common periods keeps an ordered phase the same.
_BULK_STEP, _MOST_BULK_FITS = 12, 8


def true_capacity(
    lattice: Lattice,
    precision: float | None,
    time_limit: float | None,
    extend: bool = True,
    show_progress: bool = False,
) -> CapacityEstimate:
    """See ``estimate_capacity``."""
    budget = Budget(_WORK) if time_limit is None else Budget(deadline=now() + time_limit)
    wanted, whole = precision or _PRECISION, {lattice.shape: Fraction(1)}
    arrays = _Arrays(lattice, budget, show_progress)
    fits = [fit for fit, _ in fits_for(lattice)] if extend and lattice.border is None else []
    try:
        found = arrays.limit_of(fits, lattice.cells, wanted) if len(fits) >= _LEAST_FITS else None
        if found is None or (found.error > wanted and lattice.cells <= _MOST_WHOLE_CELLS):
            direct = arrays.combined(whole, lattice.cells, wanted, whole)
            found = min(direct, found or direct, key=lambda each: each.error)
    except ZeroProbabilityError:
        raise ZeroProbabilityError(f"{lattice.label} admits no array") from None
    is_converged = found.error <= (precision or FAR)
    if not is_converged:
        message = f"the capacity of {lattice.label} has an error of {found.error:.2g}"
        warnings.warn(f"{message}; a longer time limit may lower it", ConvergenceWarning, 3)
    return replace(
        estimate_for(lattice, min(max(found.bits, 0.0), math.log2(lattice.constraint.alphabet))),
        converged=is_converged,
        exact=not found.error,
        error=min(found.error, math.log2(lattice.constraint.alphabet)),
        basis=BASIS if found.error else "count",
    )


def check_true(
    lattice: Lattice, window: SizeLike | None, precision: float | None, time_limit: float | None
) -> None:
    """Refuse bad input before any work."""
    check_positive(precision, "precision")
    check_positive(time_limit, "time_limit")
    if len(lattice.shape) > 2:
        raise ValueError("in three dimensions or more, precision and time_limit need size inf")
    if window is not None:
        raise ValueError(
            "on a finite array, precision and time_limit ask for the true capacity, which has no "
            "window; leave out either the window or those"
        )


def limit_from_squares(constraint: Constraint, precision: float, budget: Budget) -> Limit | None:
    """The Shannon capacity, as half the second difference of ln Z over the sides of squares."""
    step = _BULK_STEP * stretch_for(constraint)
    sides = [step * (1 + count) for count in range(_MOST_BULK_FITS + 2)]
    fits: list[dict[Shape, Fraction]] = [
        {(side, side): Fraction(weight, 2) for side, weight in zip(three, (1, -2, 1), strict=True)}
        for three in zip(sides, sides[1:], sides[2:], strict=False)
    ]
    arrays = _Arrays(Lattice(constraint, (step, step)), budget, show_progress=False)
    with contextlib.suppress(TooLargeError):
        return arrays.limit_of(fits, step**2, precision)
    return None


class _Arrays:
    """Arrays like one lattice, in other sizes. They share a budget, and each is solved once."""

    def __init__(self, lattice: Lattice, budget: Budget, show_progress: bool) -> None:
        self._lattice, self._budget, self._show_progress = lattice, budget, show_progress
        self._solved: dict[Shape, tuple[float, float]] = {}

    def limit_of(
        self, fits: Sequence[Mapping[Shape, Fraction]], cells: int, precision: float
    ) -> Limit:
        """The best of some ever larger fits, each with an error from its steps."""
        values, best = list[float](), Limit(0.0, math.inf)
        for done, fit in enumerate(fits):
            planned = {shape for each in fits[: max(done + 1, _LEAST_FITS)] for shape in each}
            bits, noise, _ = self.combined(fit, cells, _PARTS_SHARE * precision, planned)
            values.append(bits)
            error = noise + _rest_after([abs(b - a) for a, b in itertools.pairwise(values)], noise)
            if len(values) == 1 or error < best.error:
                best = Limit(bits, error)
            else:  # a later fit that is unsure of itself may still show an earlier one to be off
                best = best._replace(error=max(best.error, 2 * (abs(bits - best.bits) - noise)))
            # Larger arrays would only add to noise that already hides the steps.
            is_drowned = noise > FAR or (len(values) > 2 and noise > max(error / 10, precision))
            is_enough = best.error <= precision and len(values) >= _LEAST_FITS
            if is_enough or is_drowned or self._budget.left <= 0:
                break
        return best

    def combined(
        self,
        fit: Mapping[Shape, Fraction],
        cells: int,
        precision: float,
        planned: Collection[Shape],
    ) -> Limit:
        """Σ weight · log2 Z / cells. The ``planned`` arrays share what is left by their sizes."""
        scale = cells * math.log(2)
        wanted = precision * scale / float(sum(map(abs, fit.values())))
        total, error = Fraction(), 0.0
        for shape, weight in sorted(fit.items()):
            if shape not in self._solved:
                share = math.prod(shape) / sum(map(math.prod, set(planned) - self._solved.keys()))
                self._solved[shape] = self._log_z(shape, wanted, share)
            log_z, own = self._solved[shape]
            total, error = total + weight * Fraction(log_z), error + float(abs(weight)) * own
            if error == math.inf and len(fit) > 1:
                return Limit(log_z / math.log(2) / math.prod(shape), error)
        return Limit(float(total) / scale, error / scale)

    def _log_z(self, shape: Shape, precision: float, share: float) -> tuple[float, float]:
        lattice, budget = replace(self._lattice, shape=shape), self._budget
        with contextlib.suppress(TooLargeError):  # long patterns give way to automata
            lattice = make_tiling(lattice, None).lattice
        timed = share * budget.time_left if budget.is_timed else None
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            solution = solve(
                lattice.model(),
                time_limit=timed,
                work_limit=None if budget.is_timed else share * max(budget.left, 0),
                task="PR",
                precision=precision,
                show_progress=self._show_progress,
            )
        budget.spend(sum(attempt.work for attempt in solution.attempts))
        return solution.log_z, solution.log_z_error


def _rest_after(steps: list[float], noise: float) -> float:
    """What further steps may add. They shrink geometrically, or at a critical point as a power.

    One step may be small by chance, so it counts for at least a share of the one before.
    """
    if len(steps) < 2:
        return 10 * steps[0] + 1e-13 if steps else math.inf
    before, last = steps[-2:]
    if max(before, last) <= 10 * noise + 1e-13:
        return 2 * max(before, last) + 1e-13
    ratio = last / before if last < 0.8 * before else None
    return math.inf if ratio is None else max(last, before / 20) * max(2, 4 * ratio / (1 - ratio))
