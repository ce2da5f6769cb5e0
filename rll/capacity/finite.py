"""The noiseless capacity of a constrained array, estimated by GBP."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

from gbp_regions import METHODS, ConvergenceWarning, TooLargeError, ZeroProbabilityError
from rll.capacity.bordered import bordered_capacity
from rll.capacity.checks import Check, check_of
from rll.capacity.infinite import shannon_capacity
from rll.capacity.large_arrays import extended_bits, large_tiling
from rll.capacity.result import CapacityEstimate, estimate_for
from rll.capacity.true_values import check_true, true_capacity
from rll.capacity.windows import Tiling, checked_states, make_tiling
from rll.constraints.borders import check_no_border
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import Lattice, make_lattice
from rll.constraints.lookup import ConstraintLike, parse_constraint, settle_dimensions
from rll.inputs.shapes import SizeLike, is_infinite, parse_lengths

# The error in ln Z is of second order in the residual, so this gives about nine digits.
_TOLERANCE = 1e-6
# A small array has few ways off a saddle, and can linger there with a residual under 1e-6.
_SMALL_ARRAY_CELLS = 10_000
_SMALL_ARRAY_TOLERANCE = 1e-8
# A fit to small arrays magnifies their errors some thousand times.
_PART_TOLERANCE = 1e-7
_TRIAL_SIDE = 12
# What a larger window may cost when the default one has given a false value.
_MAX_TRIAL_ENTRIES, _MAX_TRIAL_SWEEPS = 5e6, 1000


def estimate_capacity(
    constraint: ConstraintLike,
    size: SizeLike | float,
    window: SizeLike | None = None,
    method: str = "auto",
    *,
    dim: int | None = None,
    precision: float | None = None,
    time_limit: float | None = None,
    extend: bool = True,
    border: int | str | None = None,
    show_progress: bool = False,
) -> CapacityEstimate:
    """Estimate the capacity of a constrained array from the region-based free energy.

    Args:
        constraint: ``"d,k"`` for every axis, or ``"d1,k1,d2,k2,..."``, horizontal first; a name
            such as ``"kings"`` or ``"even"``; the path of a constraint file; or a ``Constraint``.
        size: The side of the array, or its lengths, horizontal first. ``math.inf`` asks for the
            Shannon capacity, with an ``error``.
        window: The sliding basic region. The default is the least box that holds each pattern,
            which is the paper's: k + 1 cells along an axis, or d + 1 when k is infinite. A larger
            one is slower and more accurate. On the infinite lattice the default grows from that.
            Where that box is too large, the default is 2x2 cells that carry their lines' states.
            Where it gives a value that exact counts refute, a better one takes its place, as the
            result's ``basis`` says. A window that is given is always the one used.
        method: As for ``gbp_regions.solve``. An array along which the window slides on one axis
            at most is solved exactly, whatever the method, and a true capacity uses none.
        dim: The number of axes. It defaults to 2, or to what the other arguments imply.
        precision: The ``error`` at which to stop: 1e-9. On a finite array in two dimensions, this
            or ``time_limit`` asks for the true capacity, with an error, in place of GBP's value.
        time_limit: The seconds that the work may take. The default is a fixed amount of work,
            mostly 20 s or less, so that any machine gives the same result.
        extend: Whether a large array may be had as bulk, edges and corners, from smaller
            ones. That is done only where its error is estimated to be under 1e-8, and then
            ``basis`` is ``"bulk"``.
        border: As for ``count_arrays``. Unless a window is given, an array with a border is counted
            where that is quick. It is never extended.
        show_progress: Show a progress bar if the work takes long.

    Raises:
        ValueError: The input is malformed, or past the memory limit.
        ZeroProbabilityError: The constraint admits no array of this size.

    Examples:
        >>> round(estimate_capacity("1,inf", size=30).bits, 4)
        0.5943
        >>> round(estimate_capacity("1,inf", size=16, precision=1e-8).bits, 4)
        0.6003
        >>> round(estimate_capacity("1,inf", size=math.inf).bits, 9)
        0.587891162

    Reference:
        Sabato and Molkaraie, "Generalized belief propagation for the noiseless capacity and
        information rates of run-length limited constraints".
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if is_infinite(size):
        check_no_border(border)
        settled = infinite_constraint(constraint, size, dim, window)
        return shannon_capacity(settled, window, method, precision, time_limit, show_progress)
    lattice = make_lattice(constraint, cast(SizeLike, size), dim, window, border)
    if precision is not None or time_limit is not None:
        check_true(lattice, window, precision, time_limit)
        return true_capacity(lattice, precision, time_limit, extend, show_progress)
    if lattice.border is not None:
        return bordered_capacity(lattice, window, method, show_progress)
    tiling = (large_tiling if extend else make_tiling)(lattice, window)
    capacity = default_capacity if window is None else capacity_of
    return capacity(tiling, method, show_progress, extend)


def infinite_constraint(
    constraint: ConstraintLike, size: object, dim: int | None, window: SizeLike | None
) -> Constraint:
    """The constraint, in as many dimensions as the other arguments imply."""
    sides = None if window is None else parse_lengths(window, "window")
    lengths = tuple(size) if isinstance(size, tuple | list) else None
    implied = {"the size": lengths, "the window": sides}
    return settle_dimensions(parse_constraint(constraint), dim, implied)


def capacity_of(
    tiling: Tiling, method: str, show_progress: bool, extend: bool = False
) -> CapacityEstimate:
    """GBP's value on exactly these regions. It has not converged if the check refutes it."""
    lattice = tiling.lattice
    if tiling.is_chain:
        return _solved(tiling, method, show_progress)
    estimate = _extended_or_solved(tiling, method, show_progress, extend)
    check = check_of(lattice, estimate.bits)
    if estimate.converged and check.refutes(estimate.bits):
        warnings.warn(
            f"GBP settled on a false value for {lattice.label}: exact counts of its parts rule out "
            f"{estimate.bits:.4f} bits; a larger window may mend that",
            ConvergenceWarning,
            stacklevel=3,
        )
        estimate = replace(estimate, converged=False)
    return _with_bounds(estimate, check)


def default_capacity(
    tiling: Tiling, method: str, show_progress: bool, extend: bool = False
) -> CapacityEstimate:
    """``capacity_of``, or where that is false, the best value that can be had in another way."""
    lattice = tiling.lattice
    if tiling.is_chain:
        return capacity_of(tiling, method, show_progress)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        if _fails_on_a_small_array(tiling) and (check := check_of(lattice)).is_usable:
            return _from_counts(lattice, check)
        estimate = _extended_or_solved(tiling, method, show_progress, extend)
        check = check_of(lattice, estimate.bits)
        if check.refutes(estimate.bits) and check.is_usable:
            return _from_counts(lattice, check)
        for larger in _larger_tilings(tiling):
            if not check.refutes(estimate.bits):
                break
            estimate = _solved(larger, method, show_progress, is_trial=True)
    if check.refutes(estimate.bits):
        bits = (
            check.bits
            if check.error < math.inf
            else min(max(estimate.bits, check.lower), check.upper)
        )
        estimate = replace(estimate_for(lattice, bits), converged=False, basis="bounds")
    if not estimate.converged:
        message = f"GBP did not converge for {lattice.label}; the result is the best estimate"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return _with_bounds(estimate, check)


def _fails_on_a_small_array(tiling: Tiling) -> bool:
    """Windows that are far off tend to be slow too, which a large array need not wait to see."""
    lattice = tiling.lattice
    small = replace(lattice, shape=tuple(min(n, _TRIAL_SIDE) for n in lattice.shape))
    if lattice.cells < 4 * small.cells or any(map(operator.ge, tiling.window, small.shape)):
        return False
    return _is_refuted(Tiling(small, tiling.window))


@functools.lru_cache(maxsize=64)
def _is_refuted(tiling: Tiling) -> bool:
    estimate = _solved(tiling, "auto", False, is_trial=True)
    return check_of(tiling.lattice, estimate.bits).refutes(estimate.bits)


def _larger_tilings(tiling: Tiling) -> Iterator[Tiling]:
    """The largest affordable windows that are up to one, and then up to two, cells longer."""
    for _ in range(2):
        larger = tiling
        for axis, (side, length) in enumerate(
            zip(tiling.window, tiling.lattice.shape, strict=True)
        ):
            window = list(larger.window)
            window[axis] = min(side + (side > 1), length)
            trial = replace(larger, window=tuple(window))
            with contextlib.suppress(TooLargeError):
                if checked_states(trial) * trial.positions <= _MAX_TRIAL_ENTRIES:
                    larger = trial
        if larger == tiling:
            return
        yield (tiling := larger)


def _extended_or_solved(
    tiling: Tiling, method: str, show_progress: bool, extend: bool
) -> CapacityEstimate:
    if not extend:
        return _solved(tiling, method, show_progress)
    parts: list[CapacityEstimate] = []

    def bits_of(part: Tiling) -> float | None:
        parts.append(solved := _solved_part(part, method, show_progress))
        return solved.bits if solved.converged else None

    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            bits = extended_bits(tiling, bits_of)
    except ZeroProbabilityError:
        raise ZeroProbabilityError(f"{tiling.lattice.label} admits no array") from None
    if bits is not None:
        last = max(parts, key=lambda part: (math.prod(part.size), part.size))
        found: dict[str, Any] = {"sweeps": last.sweeps, "state_cells": last.state_cells}
        return replace(
            estimate_for(tiling.lattice, bits), **found, window=last.window, basis="bulk"
        )
    try:
        checked_states(tiling)
    except TooLargeError as error:
        raise TooLargeError(f"smaller arrays do not extend to this one, and {error}") from None
    return _solved(tiling, method, show_progress)


@functools.lru_cache(maxsize=256)  # the sizes of a curve share their parts
def _solved_part(tiling: Tiling, method: str, show_progress: bool) -> CapacityEstimate:
    return _solved(tiling, method, show_progress, is_trial=True, tol=_PART_TOLERANCE)


def _solved(
    tiling: Tiling, method: str, show_progress: bool, is_trial: bool = False, tol: float = 0.0
) -> CapacityEstimate:
    lattice = tiling.lattice
    model, is_small = lattice.model(), lattice.cells <= _SMALL_ARRAY_CELLS
    limit: dict[str, Any] = {"max_sweeps": _MAX_TRIAL_SWEEPS} if is_trial else {}
    tol = tol or (_SMALL_ARRAY_TOLERANCE if is_small and not is_trial else _TOLERANCE)
    try:
        solution = tiling.solve(model, method, tol, show_progress=show_progress, **limit)
    except ZeroProbabilityError:
        raise ZeroProbabilityError(f"{lattice.label} admits no array") from None
    return replace(
        estimate_for(lattice, solution.log_z / math.log(2) / lattice.cells),
        window=tiling.window[::-1],
        converged=solution.converged,
        exact=solution.exact,
        sweeps=solution.sweeps,
        state_cells=lattice.has_states,
    )


def _from_counts(lattice: Lattice, check: Check) -> CapacityEstimate:
    estimate = estimate_for(lattice, check.bits)
    if not check.error:
        return replace(estimate, exact=True, basis="count")
    return _with_bounds(replace(estimate, error=check.error, basis="strips"), check)


def _with_bounds(estimate: CapacityEstimate, check: Check) -> CapacityEstimate:
    return replace(estimate, proven_lower=check.lower, proven_upper=check.upper)
