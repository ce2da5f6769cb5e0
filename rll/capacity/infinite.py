"""The Shannon capacity: Kikuchi's approximation on the infinite lattice, held to proven bounds."""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from gbp_regions import Budget, ConvergenceWarning, TooLargeError, ZeroProbabilityError, now
from rll.capacity.checks import FAR
from rll.capacity.closed_forms import Known, known_capacity
from rll.capacity.limits import Limit, WindowRun
from rll.capacity.periodic import MAX_SWEEPS, Windows, default_cells, make_budget
from rll.capacity.result import CapacityEstimate
from rll.capacity.search import Sequence, WindowSearch
from rll.capacity.true_values import BASIS, limit_from_squares
from rll.capacity.windows import checked_window, window_states
from rll.constraints.constraint import Constraint
from rll.inputs.settings import check_positive
from rll.inputs.shapes import Shape, SizeLike
from rll.proofs.bounds import CapacityBounds, quick_bounds

DEFAULT_PRECISION = 1e-9
# Beliefs on a few periodic arrays can be a false minimum for every window alike.
_FROZEN_BITS = 1e-3
# An error near the runs' own noise will not shrink, unless that noise is only rounding.
_LEAST_NOISE = 1e-10
# The work for the bounds that guard the search, and for those that may narrow its error.
_GUARD_SECONDS, _PROOF_SECONDS = 0.5, 4.0
_BULK_SHARE = 0.5


def shannon_capacity(
    constraint: Constraint,
    window: SizeLike | None = None,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    show_progress: bool = False,
) -> CapacityEstimate:
    """See ``estimate_capacity``."""
    asked = check_infinite(constraint, window, method, precision, time_limit)
    budget = make_budget(time_limit)
    if (known := known_capacity(constraint)) is not None:
        return _without_windows(constraint, known)

    precision = precision or DEFAULT_PRECISION
    settings = method, precision, budget, show_progress
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            bounds = quick_bounds(constraint, min(_GUARD_SECONDS, budget.work / 10))
            bulk = _bulk(constraint, precision, budget)
            windows = own = Windows(constraint, default_cells(constraint), *settings)
            if asked and windows.has_states and not constraint.has_graphs:
                own = Windows(constraint, constraint, *settings)
            at_period = None if asked is None else _asked_runs(own, asked, bounds)

            def is_enough(sequence: Sequence) -> bool:
                bits, error, _ = sequence.limit
                if error <= precision or _LEAST_NOISE < error / 30 <= sequence.runs[-1].noise:
                    return True
                return bool(at_period and error < abs(at_period(sequence.period).bits - bits) / 2)

            if at_period:
                at_period(1)  # first, so that a time limit is sure to leave time for it
            sequence = WindowSearch(windows, budget, bounds.upper, is_enough).best()
            chosen = at_period(sequence.period) if at_period else None
            error = sequence.limit.error
            # Strips converge about as fast as windows, so bounds can be tighter at either end.
            if error > FAR or precision < error < 1e-7:
                bounds = _tighter(constraint, bounds, budget)
        except ZeroProbabilityError:
            raise ZeroProbabilityError(f"{constraint.name} admits no large array") from None

    estimate = _with_bulk(_guarded(constraint, sequence, bounds), bulk, bounds)
    if chosen is not None:
        estimate = _for_window(constraint, estimate, chosen, bounds, own is windows)
    if not estimate.converged:
        _warn(f"GBP did not converge for {constraint.name}", bounds.lower, bounds.upper, 4)
    return replace(
        estimate, state_cells=own.has_states, proven_lower=bounds.lower, proven_upper=bounds.upper
    )


def check_infinite(
    constraint: Constraint,
    window: SizeLike | None,
    method: str,
    precision: float | None,
    time_limit: float | None,
) -> Shape | None:
    """Refuse bad input before any work. Returns the window in array order, if one was given."""
    check_positive(precision, "precision")
    check_positive(time_limit, "time_limit")
    if method == "parent-to-child":
        raise ValueError("parent-to-child needs a finite size; use another method for size inf")
    asked = None if window is None else checked_window(constraint, window, None)
    if known_capacity(constraint) is None:
        is_plain = asked is not None and not constraint.has_graphs
        cells = constraint if is_plain else default_cells(constraint)
        window_states(cells, asked or cells.basic_window)
    return asked


def _without_windows(constraint: Constraint, known: Known) -> CapacityEstimate:
    """A formula, or in one dimension an eigenvalue's bounds, which may have stayed far apart."""
    run = WindowRun((), known.bits, known.error <= FAR, 0)
    estimate = _estimate(constraint, run, Limit(known.bits, known.error))
    if known.is_exact:
        return replace(estimate, exact=True, basis="formula")
    lower, upper = max(known.bits - known.error, 0.0), known.bits + known.error
    if not run.converged:
        _warn(f"the transfer matrix of {constraint.name} is out of reach", lower, upper, 5)
    return replace(estimate, basis="bounds", proven_lower=lower, proven_upper=upper)


def _warn(cause: str, lower: float, upper: float, stacklevel: int) -> None:
    interval = f"{math.floor(lower * 1e4) / 1e4} and {math.ceil(upper * 1e4) / 1e4}"
    message = f"{cause}; its capacity is proven to lie between {interval}"
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def _asked_runs(
    windows: Windows, window: Shape, bounds: CapacityBounds
) -> Callable[[int], WindowRun]:
    """The run on the window that was asked for, at a period or, if that does no better, at 1."""

    @functools.cache
    def at_period(period: int) -> WindowRun:
        if period == 1:
            return windows.run(window, 1, MAX_SWEEPS, is_free=True)
        uniform = at_period(1)
        try:
            run = windows.run(window, period, MAX_SWEEPS, is_free=True)
        except TooLargeError:  # one copy of the window fits, but not a period of them
            return uniform
        is_sound = run.converged and run.bits <= max(bounds.upper, uniform.bits) + FAR
        return run if is_sound and (run.bits > uniform.bits or not uniform.converged) else uniform

    return at_period


def skips_cells(constraint: Constraint) -> bool:
    """Whether a plane constraint ties two distant cells that no cell between them links.

    A longer window may then hold only part of the next loops, so that its step is small by chance.
    """
    if constraint.dim != 2 or constraint.has_graphs:
        return False
    pairs = (
        itertools.permutations(cells, 2) for cells in constraint.supports(constraint.basic_window)
    )
    ties = {(a[0] - b[0], a[1] - b[1]) for a, b in itertools.chain(*pairs)}

    def is_linked(down: int, along: int) -> bool:
        nearer = ((d, a) for d, a in ties if abs(d) + abs(a) < abs(down) + abs(along))
        return any((down - d, along - a) in ties for d, a in nearer if max(abs(d), abs(a)) == 1)

    return not all(is_linked(*tie) for tie in ties if max(map(abs, tie)) > 1)


def _bulk(constraint: Constraint, precision: float, budget: Budget) -> Limit | None:
    """A second opinion from finite arrays, where the windows' steps alone could mislead."""
    if not skips_cells(constraint):
        return None
    deadline = now() + _BULK_SHARE * budget.time_left
    return limit_from_squares(constraint, precision, Budget(_BULK_SHARE * budget.work, deadline))


def _with_bulk(
    estimate: CapacityEstimate, bulk: Limit | None, bounds: CapacityBounds
) -> CapacityEstimate:
    """The arrays' value if it is sharper or contradicts the windows'."""
    if bulk is None or (own := estimate.error) is None or bulk.error > FAR:
        return estimate
    bits, gap = min(max(bulk.bits, bounds.lower), bounds.upper), abs(bulk.bits - estimate.bits)
    if abs(bits - bulk.bits) > bulk.error:  # the arrays were too small to show the bulk
        return estimate
    if bulk.error >= max(own, gap):
        return estimate
    # A gap far past the windows' error casts doubt on both.
    error = bulk.error if gap <= bulk.error + 10 * own else gap + bulk.error
    return replace(
        estimate,
        bits=bits,
        error=error,
        converged=error <= FAR,
        basis=BASIS,
        lower_estimate=max(bits - error, 0.0),
        upper_estimate=bits + error,
    )


def _tighter(constraint: Constraint, bounds: CapacityBounds, budget: Budget) -> CapacityBounds:
    seconds = min(_PROOF_SECONDS, budget.time_left / 3)
    if seconds <= _GUARD_SECONDS:
        return bounds
    more = quick_bounds(constraint, seconds)
    return replace(more, lower=max(bounds.lower, more.lower), upper=min(bounds.upper, more.upper))


def _guarded(
    constraint: Constraint, sequence: Sequence, bounds: CapacityBounds
) -> CapacityEstimate:
    """The sequence's limit, moved inside the bounds, and with their error where that is less."""
    last, (found, error, is_extrapolated) = sequence.runs[-1], sequence.limit
    bits = min(max(found, bounds.lower), bounds.upper)
    is_refuted = abs(bits - found) > min(error, FAR)
    if abs(bits - found) < min(error, DEFAULT_PRECISION):
        bits = found
    if is_refuted or found < _FROZEN_BITS:
        error = math.inf
    proven_error = max(bounds.upper - bits, bits - bounds.lower)
    basis = "extrapolation" if is_extrapolated else "window"
    if proven_error < error and (proven_error > FAR or bits != found or not last.converged):
        basis = "bounds"
    has_settled = last.converged and not is_refuted and (basis != "bounds" or proven_error <= FAR)
    estimate = _estimate(constraint, last, Limit(bits, min(error, proven_error)))
    return replace(
        estimate,
        converged=has_settled or proven_error <= DEFAULT_PRECISION,
        basis=basis,
        sequence=tuple((run.window[::-1], run.bits) for run in sequence.runs),
    )


def _for_window(
    constraint: Constraint,
    limit: CapacityEstimate,
    run: WindowRun,
    bounds: CapacityBounds,
    is_in_sequence: bool,
) -> CapacityEstimate:
    """One window's own value, with its error judged by the limit."""
    proven_error = max(bounds.upper - run.bits, run.bits - bounds.lower)
    error = min(abs(run.bits - limit.bits) + (limit.error or 0), proven_error)
    shown = (dict(limit.sequence) if is_in_sequence else {}) | {run.window[::-1]: run.bits}
    return replace(
        _estimate(constraint, run, Limit(run.bits, error)),
        converged=run.converged and bounds.lower - FAR <= run.bits <= bounds.upper + FAR,
        sequence=tuple(sorted(shown.items(), key=lambda item: math.prod(item[0]))),
    )


def _estimate(constraint: Constraint, run: WindowRun, limit: Limit) -> CapacityEstimate:
    bits = min(max(limit.bits, 0.0), math.log2(constraint.alphabet))
    return CapacityEstimate(
        constraint=constraint.name,
        size=(math.inf,) * constraint.dim,
        window=run.window[::-1],
        bits=bits,
        converged=run.converged,
        exact=False,
        sweeps=run.sweeps,
        lower_estimate=max(bits - limit.error, 0.0),
        upper_estimate=bits + limit.error,
        error=limit.error,
    )
