"""ln Z and its error.

An unbiased estimate of Z is rarely far too high, by Markov's inequality, but it may be far too low
with no sign in its own spread. So of two that disagree the lower has missed mass, and none is
believed further than a second one bears it out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from gbp_regions.answers.attempts import source_of
from gbp_regions.portfolio.marginals.estimate import Estimate, SelectedLogZ, SelectedMarginals
from gbp_regions.portfolio.policy import Policy
from gbp_regions.sampling.estimates import MARKOV

_ROUNDING = 1e-12


def select_log_z(
    latest: Sequence[Estimate],
    older: Sequence[Estimate],
    marginals: SelectedMarginals,
    floor: float,
    policy: Policy,
) -> SelectedLogZ:
    """The exact value, or else the best sampler's or GBP's, whichever has the smaller error."""
    has_looked = any(each.is_sampled and not each.is_led_by_beliefs for each in latest)
    latest = [each for each in latest if each.has_log_z]
    if exact := next((each for each in latest if each.log_z_error == 0), None):
        return SelectedLogZ(exact.log_z, 0.0, exact, [])
    samplers = [each for each in latest if each.is_sampled]
    runs = samplers + [each for each in older if each.is_sampled and each.has_log_z]
    contenders = [(e, e.log_z_error) for e in sorted(samplers, key=lambda e: _promise(e, floor))]
    sampled = min(
        (each for each in runs if _reaches(each, floor)),
        key=lambda each: (not each.is_reliable, each not in samplers, each.log_z_error),
        default=None,
    )
    sampled_error = math.inf if sampled is None else _borne_out(sampled, runs, has_looked, policy)
    if sampled and sampled.is_led_by_beliefs and 4 * sampled.log_z_error < sampled_error < math.inf:
        # It lacks a sharp witness, and not work of its own.
        contenders.sort(key=lambda each: each[0].is_led_by_beliefs)

    errors = {
        each: _of_smooth(each, sampled, sampled_error, bool(runs), marginals, floor, policy)
        for each in latest
        if not each.is_sampled
    }
    # Of two whose errors are unknown, the lower free energy is the better guess.
    smooth = min(errors, key=lambda each: (errors[each], not each.is_reliable, -each.log_z))
    is_doubtful = smooth.log_z < floor or not smooth.is_reliable
    if sampled is None or not (
        sampled_error < errors[smooth] or (errors[smooth] == math.inf and is_doubtful)
    ):
        return SelectedLogZ(max(smooth.log_z, floor), errors[smooth], smooth, contenders)

    # As with the marginals, GBP gets the share of the gap that noise explains, if it agrees at all.
    gap, value = smooth.log_z - sampled.log_z, sampled.log_z
    if sampled.is_reliable and abs(gap) <= smooth.log_z_error + sampled_error < math.inf:
        value += gap * min(sampled.log_z_error / 2 / (abs(gap) + _ROUNDING), 1.0) ** 2
    return SelectedLogZ(max(value, floor), sampled_error, sampled, contenders)


def _reaches(sampled: Estimate, floor: float) -> bool:
    return sampled.log_z + sampled.log_z_error / 2 >= floor


def _promise(sampled: Estimate, floor: float) -> tuple[bool, float]:
    """Its error for equal work. Among those that have none yet, the highest is the nearest."""
    if sampled.is_reliable and _reaches(sampled, floor):
        return False, sampled.log_z_error * math.sqrt(sampled.work)
    return True, -sampled.floor


def _borne_out(best: Estimate, runs: Sequence[Estimate], has_looked: bool, policy: Policy) -> float:
    """A sampler's error, raised to what the others support.

    ``has_looked`` says that a sampler which beliefs do not lead has run, even if it found nothing.
    """
    others = [each for each in runs if each is not best]
    if best.is_led_by_beliefs:
        # Beliefs lose the same modes in any order, so their word counts only if there is no other.
        free = [each for each in others if not each.is_led_by_beliefs]
        is_heard = any(e.is_reliable and e.log_z + e.log_z_error > best.floor for e in free)
        others = free if is_heard else [e for e in others if source_of(e) != source_of(best)]
        others = others if free or has_looked else []
    if not others or not best.is_reliable:
        return math.inf

    def support(witness: Estimate) -> float:
        """How near a witness shows it to be. The witness's usual chance error is forgiven."""
        share = policy.witness_share * witness.log_z_error
        return max(abs(witness.log_z - best.log_z) - share * witness.is_reliable, share)

    # A run that is higher than chance explains may have seen mass that this one missed.
    highest = max(each.log_z - min(each.log_z_error / 2, MARKOV) for each in runs)
    least = _ROUNDING * (1 + abs(best.log_z))
    return max(best.log_z_error, min(map(support, others)), 2 * (highest - best.log_z), least)


def _of_smooth(
    estimate: Estimate,
    sampled: Estimate | None,
    sampled_error: float,
    has_sampled: bool,
    marginals: SelectedMarginals,
    floor: float,
    policy: Policy,
) -> float:
    """GBP's own error if the samplers do not contradict it, or else its distance from them."""
    own = estimate.log_z_error + _missed_mass(estimate, marginals, policy)
    if not (has_sampled or estimate.is_checked) or estimate.log_z + own < floor:
        own = math.inf
    if sampled is None:  # all of them have missed mass that this one has
        return own
    if math.isinf(estimate.marginal_error):  # it may be blind to modes, and a sampler has its mass
        own = math.inf
    gap = abs(estimate.log_z - sampled.log_z)
    agrees = gap <= own + min(sampled_error, 2 * sampled.log_z_error)
    return min(own if agrees else math.inf, gap + sampled_error)


def _missed_mass(estimate: Estimate, marginals: SelectedMarginals, policy: Policy) -> float:
    """A marginal that is off by t may have missed a share t of Z. There may be several such."""
    worst = float(marginals.checked[estimate].max())
    if worst < policy.sharp:
        return 0.0
    return -2 * math.log1p(-worst) if worst < 1 else math.inf
