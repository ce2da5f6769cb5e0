"""The best assignment and the best bound. This is a pure function of the attempts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gbp_regions.answers.attempts import Attempt
from gbp_regions.portfolio.policy import Policy
from gbp_regions.runtime.ragged import Ints

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class WeighedStates(Attempt):
    """An attempt that ended with an assignment of positive weight."""

    states: Ints
    log_weight_error: float = 0.0
    """0, unless marginal MAP's sum was estimated."""
    is_weighed: bool = True
    """False if that estimate did not converge."""


@dataclass(frozen=True)
class Incumbent:
    """The answer so far."""

    candidate: WeighedStates | None
    upper_bound: float
    is_proven: bool
    spent: float
    spent_at_gain: float
    """The work that had been spent at the last gain that was worthwhile."""


def select(
    attempts: Sequence[Attempt], ceiling: float, tolerance: float, policy: Policy
) -> Incumbent:
    """``ceiling`` is a bound that needs no attempt. Log weights within ``tolerance`` are equal."""
    best: WeighedStates | None = None
    spent = spent_at_gain = 0.0
    for attempt in attempts:
        spent += attempt.work
        if isinstance(attempt, WeighedStates) and (best is None or _merit(attempt) > _merit(best)):
            if best is None or attempt.log_weight > best.log_weight + policy.worthwhile_gain:
                spent_at_gain = spent
            best = attempt
    is_exact = best is not None and best.log_weight_error == 0
    weight = best.log_weight if best and is_exact else -math.inf
    tolerance += _ROUNDING * abs(weight) if is_exact else 0.0  # of penalties that it cannot avoid
    # A bound below a known weight has gone wrong, as an outside solver's might.
    bounds = [each.upper_bound for each in attempts if each.upper_bound >= weight - tolerance]
    bound = max(min([ceiling, *bounds]), weight)
    return Incumbent(best, bound, is_exact and bound <= weight + tolerance, spent, spent_at_gain)


def _merit(candidate: WeighedStates) -> tuple[bool, float]:
    """An estimate of unknown error wins only over others like it."""
    return candidate.log_weight_error < math.inf, candidate.log_weight
