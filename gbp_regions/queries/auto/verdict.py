"""Which of several approximations to believe, and how far, by what they say of one another.

An unbiased estimate of Z is rarely far too high, by Markov's inequality, but it may be far too low
with no sign in its own spread. So of two that disagree the lower has missed mass, and none is
believed further than a second one bears it out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbp_regions.queries.composition import Answer
from gbp_regions.runtime.ragged import Floats, Ragged
from gbp_regions.sampling.estimates import MARKOV, Estimate, distance
from gbp_regions.sampling.estimators import Estimator

# A witness with this error in ln Z rules out missed mass down to this share of it.
_WITNESS_SHARE = 0.18
# An answer has converged only if its errors are below these.
_SETTLED_LOG_Z, _SETTLED_LOG_Z_PER_VARIABLE, _SETTLED_MARGINALS = 0.5, 1e-4, 0.05
# However fast the rungs close in, the last step's size is cut by no more than this.
_FASTEST_CLOSING, _LEAST_STEP = 0.25, 0.05
_OFF_LATTICE = 15.0
# A first step of this size, in ln Z for each variable or in the marginals, says nothing.
_LARGE_STEP = (2e-3, 1e-2)
_ALIKE, _ROUNDING = 1e-7, 1e-12


class Trial(NamedTuple):
    """GBP on one rung."""

    answer: Answer
    is_conditioned: bool
    is_on_lattice: bool


class Finding(NamedTuple):
    estimator: Estimator
    estimate: Estimate


class _Errors(NamedTuple):
    log_z: float
    marginals: float


def verdict(rungs: Sequence[Trial], findings: Sequence[Finding]) -> Answer:
    """The best answer from GBP on ever larger regions, and from the samplers' findings."""
    settled = [rung for rung in rungs if rung.answer.converged]
    gbp = (settled[-1] if settled else min(rungs, key=lambda rung: rung.answer.residual)).answer
    if gbp.exact or not findings:
        return replace(gbp, converged=gbp.exact)
    best = best_of(findings)
    sampled, found = _borne_out(best, findings), best.estimate
    marginals = gbp.beliefs.marginals()
    gaps = _Errors(abs(gbp.log_z - found.log_z), distance(marginals, found.beliefs.marginals()))
    own = _from_steps(settled)
    is_confirmed = (
        gaps.log_z <= own.log_z + min(sampled.log_z, found.log_z_error * 2)
        and found.floor <= gbp.log_z + own.log_z + _ROUNDING
        and gaps.marginals <= own.marginals + found.marginal_error < math.inf
    )
    of_gbp = _Errors(gaps.log_z + sampled.log_z, gaps.marginals + sampled.marginals)
    if is_confirmed:
        of_gbp = _Errors(min(of_gbp.log_z, own.log_z), min(of_gbp.marginals, own.marginals))
    gbp = replace(gbp, log_z_error=of_gbp.log_z, marginal_error=of_gbp.marginals)

    # Where neither has an error, the sampler's ln Z is taken only if it shows that GBP's is low.
    takes_log_z = sampled.log_z < of_gbp.log_z or (
        math.isinf(of_gbp.log_z) and (found.floor > gbp.log_z or not gbp.converged)
    )
    takes_marginals = sampled.marginals < of_gbp.marginals or (
        math.isinf(of_gbp.marginals) and takes_log_z
    )
    if not takes_log_z and not takes_marginals:
        is_sound = gbp.converged and is_confirmed and _has_small_errors(gbp, marginals.rows)
        return replace(gbp, converged=is_sound)
    methods = [
        best.estimator.method if took else gbp.method for took in (takes_log_z, takes_marginals)
    ]
    answer = replace(gbp, method=" + ".join(dict.fromkeys(methods)))
    if takes_log_z:
        trust = (
            _trust(found.log_z_error / 2, gaps.log_z) if is_confirmed and len(settled) > 1 else 0
        )
        log_z = found.log_z + trust * found.is_reliable * (gbp.log_z - found.log_z)
        answer = replace(answer, log_z=log_z, log_z_error=sampled.log_z)
    if takes_marginals:
        trust = _trust(found.noise, gaps.marginals) if found.is_reliable or gbp.converged else 0
        mixed = trust * marginals.values + (1 - trust) * found.beliefs.marginals().values
        beliefs = replace(found.beliefs, probabilities=Ragged(marginals.starts, mixed))
        answer = replace(answer, beliefs=beliefs, marginal_error=sampled.marginals, residual=0.0)
    return replace(answer, converged=_has_small_errors(answer, marginals.rows))


def best_of(findings: Sequence[Finding]) -> Finding:
    """The most precise finding, of those that no other shows to be too low."""
    floor = max(finding.estimate.floor for finding in findings)
    standing = [f for f in findings if f.estimate.log_z + f.estimate.log_z_error / 2 >= floor]
    return min(standing, key=lambda f: (not f.estimate.is_reliable, f.estimate.log_z_error))


def are_alike(first: Trial, second: Trial) -> bool:
    return bool(_step(first, second).max() < _ALIKE)


def _has_small_errors(answer: Answer, variables: int) -> bool:
    allowed = max(_SETTLED_LOG_Z, _SETTLED_LOG_Z_PER_VARIABLE * variables)
    return answer.log_z_error <= allowed and answer.marginal_error <= _SETTLED_MARGINALS


def _borne_out(best: Finding, findings: Sequence[Finding]) -> _Errors:
    """A finding's errors, raised to what the others support."""
    found, others = best.estimate, [other for other in findings if other is not best]
    if best.estimator.is_led_by_beliefs:
        # Beliefs lose the same modes in any order, so their word counts only if there is no other.
        unled = [other for other in others if not other.estimator.is_led_by_beliefs]
        is_near = [f.estimate.log_z + f.estimate.log_z_error > found.floor for f in unled]
        is_heard = any(f.estimate.is_reliable and n for f, n in zip(unled, is_near, strict=True))
        others = unled if is_heard else [f for f in others if f.estimator is not best.estimator]
    if not others:
        return _Errors(math.inf, math.inf)

    def support(other: Estimate) -> float:
        """How near a witness shows it to be. The witness's usual chance error is forgiven."""
        share = _WITNESS_SHARE * other.log_z_error
        return max(abs(other.log_z - found.log_z) - share * other.is_reliable, share)

    witness = min((other.estimate for other in others), key=support)
    # Another finding that is higher than chance explains may have seen mass that this one missed.
    higher = max(f.estimate.log_z - min(f.estimate.log_z_error / 2, MARKOV) for f in findings)
    least = _ROUNDING * (1 + abs(found.log_z))
    error = max(found.log_z_error, support(witness), 2 * (higher - found.log_z), least)
    apart = distance(found.beliefs.marginals(), witness.beliefs.marginals())
    marginal_error = max(found.marginal_error, apart - witness.marginal_error / 3, _ROUNDING)
    if found.is_reliable:  # missed mass moves a marginal by up to its share
        marginal_error += min(error - found.log_z_error, 1.0) / 4
    elif best.estimator.is_led_by_beliefs:
        marginal_error = max(marginal_error, apart)
    return _Errors(error if found.is_reliable else math.inf, marginal_error)


def _from_steps(rungs: Sequence[Trial]) -> _Errors:
    """The last rung's errors, from its step from the one before and how the steps shrink."""
    if len(rungs) < 2:
        return _Errors(math.inf, math.inf)
    last, closing = _step(*rungs[-2:]) + _ROUNDING, 2.0
    if len(rungs) == 2:  # a small first step means weak loops, whose corrections fall off fast
        size = max(
            last[0] / rungs[0].answer.beliefs.marginals().rows / _LARGE_STEP[0],
            last[1] / _LARGE_STEP[1],
        )
        closing = float(np.clip(size, _FASTEST_CLOSING, closing))
    else:
        before = _step(*rungs[-3:-1]) + _ROUNDING
        closing = float(np.clip(3 * (last / before).max(), _FASTEST_CLOSING, closing))
        last = np.maximum(last, _LEAST_STEP * before)  # a step may be small by chance
    if not rungs[-1].is_on_lattice:  # where larger regions may take in only a few of the loops
        closing = _OFF_LATTICE
    errors = closing * last + 10 * rungs[-1].answer.residual
    if rungs[-1].is_conditioned:  # on regions no larger than before, whose error remains
        errors = np.maximum(errors, _from_steps(rungs[:-1]))
    return _Errors(*errors.tolist())


def _step(first: Trial, second: Trial) -> Floats:
    apart = distance(first.answer.beliefs.marginals(), second.answer.beliefs.marginals())
    return np.array([abs(first.answer.log_z - second.answer.log_z), apart])


def _trust(noise: float, gap: float) -> float:
    """How far to draw a sampled value toward GBP's: by the share of their gap that noise explains.

    This is the estimator of James and Stein (1961).
    """
    return min((noise / max(gap, _ROUNDING)) ** 2, 1.0)
