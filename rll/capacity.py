"""The noiseless capacity of a constrained array, estimated by GBP."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gbp_regions import METHODS, ZeroProbabilityError, solve
from rll.lattice import make_lattice
from rll.lookup import ConstraintLike
from rll.shapes import SizeLike
from rll.windows import Tiling, make_tiling

# The error in ln Z is of second order in the residual, so this gives about nine digits.
_TOLERANCE = 1e-6
# Where the minimum is an ordered phase, an array's symmetry would hold the beliefs on a saddle, so
# they start off it. A small array has few ways off, and can linger with a residual under 1e-6.
_PERTURBATION = 0.1
_SMALL_ARRAY_CELLS = 10_000
_SMALL_ARRAY_TOLERANCE = 1e-8


@dataclass(frozen=True)
class CapacityEstimate:
    """C = log2(number of admissible arrays) / number of cells.

    Attributes:
        constraint: The constraint, as text.
        size: The array's lengths, horizontal first.
        window: The basic region's lengths, no larger than the array's.
        bits: The capacity, in bits per cell.
        converged: Whether GBP settled. If not, ``bits`` is only the best estimate so far.
        exact: Whether the window left no loop, so that ``bits`` is right up to rounding.
        sweeps: The sweeps that GBP made.
        lower_estimate: The guard-band bound on the Shannon capacity, ``bits`` · Π m / (m + g)
            for bands of g lines. None where no band of one symbol separates two arrays.
        upper_estimate: The tiling bound, which is ``bits`` itself. Both rest on GBP's value, so
            they are estimates of bounds, not proofs.
    """

    constraint: str
    size: tuple[int, ...]
    window: tuple[int, ...]
    bits: float
    converged: bool
    exact: bool
    sweeps: int
    lower_estimate: float | None
    upper_estimate: float


def estimate_capacity(
    constraint: ConstraintLike,
    size: SizeLike,
    window: SizeLike | None = None,
    method: str = "auto",
    *,
    dim: int | None = None,
    show_progress: bool = False,
) -> CapacityEstimate:
    """Estimate the capacity of a constrained array from the region-based free energy.

    Args:
        constraint: ``"d,k"`` for every axis, or ``"d1,k1,d2,k2,..."``, horizontal first; a name
            such as ``"kings"``; the path of a pattern file; or a ``Constraint``.
        size: The side of the array, or its lengths, horizontal first.
        window: The sliding basic region. The default is the least box that holds each pattern,
            which is the paper's: k + 1 cells along an axis, or d + 1 when k is infinite. A larger
            one is slower and more accurate.
        method: As for ``gbp_regions.solve``. An array along which the window slides on one axis
            at most is solved exactly, whatever the method.
        dim: The number of axes. It defaults to 2, or to what the other arguments imply.
        show_progress: Show a progress bar if the work takes long.

    Raises:
        ValueError: The input is malformed, or past the memory limit.
        ZeroProbabilityError: The constraint admits no array of this size.

    Example:
        >>> round(estimate_capacity("1,inf", size=30).bits, 4)
        0.5943

    Reference:
        Sabato and Molkaraie, "Generalized belief propagation for the noiseless capacity and
        information rates of run-length limited constraints".
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    tiling = make_tiling(make_lattice(constraint, size, dim, window), window)
    return capacity_of(tiling, method, show_progress)


def capacity_of(tiling: Tiling, method: str, show_progress: bool) -> CapacityEstimate:
    lattice = tiling.lattice
    model = lattice.model()
    try:
        solution = solve(
            model,
            tiling.region_graph(model),
            method="auto" if tiling.is_chain else method,
            tol=_SMALL_ARRAY_TOLERANCE if lattice.cells <= _SMALL_ARRAY_CELLS else _TOLERANCE,
            perturbation=_PERTURBATION,
            show_progress=show_progress,
        )
    except ZeroProbabilityError:
        raise ZeroProbabilityError(f"{lattice.label} admits no array") from None
    bits = solution.log_z / math.log(2) / lattice.cells
    bands, lower = lattice.constraint.guard_bands(), None
    if bands is not None:
        lower = bits * math.prod(n / (n + g) for n, g in zip(lattice.shape, bands, strict=True))
    return CapacityEstimate(
        constraint=lattice.constraint.name,
        size=lattice.shape[::-1],
        window=tiling.window[::-1],
        bits=bits,
        converged=solution.converged,
        exact=solution.exact,
        sweeps=solution.sweeps,
        lower_estimate=lower,
        upper_estimate=bits,
    )
