"""What ``estimate_capacity`` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rll.constraints.lattice import Lattice


@dataclass(frozen=True)
class CapacityEstimate:
    """C = log2(number of admissible arrays) / number of cells.

    Attributes:
        constraint: The constraint, as text.
        size: The array's lengths, horizontal first. All are ``math.inf`` for the Shannon capacity.
        window: The basic region's lengths, no larger than the array's. Empty if none was used.
        bits: The capacity, in bits per cell.
        converged: Whether the value settled, and passed the checks against exact counts and proven
            bounds. If not, ``bits`` is only the best estimate so far.
        exact: Whether ``bits`` is right up to rounding.
        sweeps: The sweeps that GBP made.
        lower_estimate: The guard-band bound on the Shannon capacity, ``bits`` · Π m / (m + g)
            for bands of g lines. None where no band of one symbol separates two arrays.
        upper_estimate: The tiling bound, which is ``bits`` itself. Both rest on GBP's value, so
            they are estimates of bounds, not proofs. On the infinite lattice they are ``bits`` ∓
            ``error``.
        error: An estimate of how far ``bits`` may be from the truth. The infinite lattice always
            has one, and a finite array with the bases ``"strips"`` and ``"contraction"``.
        sequence: On the infinite lattice, each window that was solved, with its bits.
        basis: Where ``bits`` comes from. ``"window"``: GBP on ``window``. ``"extrapolation"``: the
            limit of ``sequence``. ``"bounds"``: the windows did not settle, so ``error`` is the
            distance to the farther proven bound. ``"formula"``: a closed form. Where GBP was far
            off on a finite array, ``"count"`` is its exact count, and ``"strips"`` is extrapolated
            from the exact counts of narrower arrays. ``"bulk"``: GBP on ``window``, extended from
            smaller arrays as bulk, edges and corners, and by its check within 1e-8 of the whole.
            ``"contraction"``: the true value up to ``error``, from finite arrays by the default
            method, which is mostly a boundary MPS.
        state_cells: Whether the window's cells carried the states of their lines' automata.
        proven_lower: A quickly proven bound on the capacity at this size. None if ``exact``.
        proven_upper: Likewise.
        border: ``"torus"``, the symbol that stands round the array, or None. With a border the
            value bounds no Shannon capacity, so ``upper_estimate`` is infinite. Its ``error`` is
            twice GBP's on a smaller array, or None if none could be counted.
    """

    constraint: str
    size: tuple[float, ...]
    window: tuple[int, ...]
    bits: float
    converged: bool
    exact: bool
    sweeps: int
    lower_estimate: float | None
    upper_estimate: float
    error: float | None = None
    sequence: tuple[tuple[tuple[int, ...], float], ...] = ()
    basis: str = "window"
    state_cells: bool = False
    proven_lower: float | None = None
    proven_upper: float | None = None
    border: int | str | None = None


def estimate_for(lattice: Lattice, bits: float) -> CapacityEstimate:
    """A converged value for an array, with the bounds on the Shannon capacity that it suggests."""
    is_free, lower = lattice.border is None, None
    if is_free and (bands := lattice.constraint.guard_bands()) is not None:
        lower = bits * math.prod(n / (n + g) for n, g in zip(lattice.shape, bands, strict=True))
    return CapacityEstimate(
        constraint=lattice.constraint.name,
        size=lattice.shape[::-1],
        window=(),
        bits=bits,
        converged=True,
        exact=False,
        sweeps=0,
        lower_estimate=lower,
        upper_estimate=bits if is_free else math.inf,
        border=lattice.border,
    )
