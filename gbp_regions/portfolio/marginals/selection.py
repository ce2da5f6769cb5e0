"""Which estimates to believe, and how far. This is a pure function of the attempts.

No method can see a mode that it has missed, so none is believed on its own word. An estimate is
*refuted* if another shows that it has missed mass. The rest are *witnesses* for one another, in
``checking_marginals.py`` and ``checking_log_z.py``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gbp_regions.answers.attempts import Attempt, source_of
from gbp_regions.portfolio.marginals.checking_log_z import select_log_z
from gbp_regions.portfolio.marginals.checking_marginals import select_marginals
from gbp_regions.portfolio.marginals.estimate import (
    Estimate,
    SelectedLogZ,
    SelectedMarginals,
    Selection,
)
from gbp_regions.portfolio.policy import Policy
from gbp_regions.sampling.estimates import MARKOV

_ROUNDING = 1e-12


def select(attempts: Sequence[Attempt], policy: Policy) -> Selection:
    estimates = [attempt for attempt in attempts if isinstance(attempt, Estimate)]
    if not estimates:
        return Selection()
    latest = list({source_of(each): each for each in estimates}.values())
    older = [each for each in estimates if each not in latest]
    floor = max(each.floor for each in estimates)
    floor -= _ROUNDING * abs(floor)
    exact = next((each.log_z for each in latest if each.log_z_error == 0), None)
    refuted = {each for each in estimates if _is_refuted(each, floor, exact)}
    # A sampler's run before last is independent of its last, and so is a witness of last resort.
    previous = list({source_of(each): each for each in older if each.is_sampled}.values())

    marginals = select_marginals(latest, previous, refuted, policy)
    log_z = select_log_z(latest, older, marginals, floor, policy)
    notes: dict[Attempt, str] = dict.fromkeys(older, "superseded")
    notes |= {each: _note(each, log_z, marginals, each in refuted, floor) for each in latest}
    smooth = (each for each in latest if each.beliefs is not None and not each.is_sampled)
    settled = (each for each in smooth if each.is_led_by_beliefs and each.is_reliable)
    return Selection(log_z, marginals, floor, next(settled, None), notes)


def _is_refuted(estimate: Estimate, floor: float, exact: float | None) -> bool:
    """Whether its ln Z is further off than it allows for, so that its errors mean nothing."""
    if not estimate.has_log_z or estimate.log_z_error == 0:
        return False
    # A sampler that is e^3 too low has seen a twentieth of the mass, however wide its error.
    slack = min(estimate.log_z_error, MARKOV) if estimate.is_sampled else estimate.log_z_error
    if exact is not None:
        return abs(estimate.log_z - exact) > 2 * slack + _ROUNDING * abs(exact)
    return estimate.log_z + slack < floor


def _note(
    estimate: Estimate,
    log_z: SelectedLogZ,
    marginals: SelectedMarginals,
    is_refuted: bool,
    floor: float,
) -> str:
    gave = [f"ln Z ± {log_z.error:.2g}"] if estimate is log_z.source else []
    if count := marginals.sources.get(estimate):
        gave.append("the marginals" if len(marginals.sources) == 1 else f"{count:,} marginals")
    if gave:
        return f"CHOSEN for {' and '.join(gave)}"
    if is_refuted:
        gap = floor - estimate.log_z
        return f"refuted: ln Z is at least {gap:.2g} higher" if gap > 0 else "refuted: too high"
    if not (estimate.has_log_z or estimate.beliefs):
        return ""
    is_unknown = math.isinf(min(estimate.log_z_error, estimate.marginal_error))
    return "has no error of its own" if is_unknown else "a witness, with a larger checked error"
