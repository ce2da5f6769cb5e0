"""The marginals and their errors, variable by variable. All errors here are in total variation."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set

import numpy as np

from gbp_regions.answers.attempts import source_of
from gbp_regions.answers.composition import Patched
from gbp_regions.model.beliefs import Beliefs, distances
from gbp_regions.portfolio.marginals.estimate import Estimate, SelectedMarginals
from gbp_regions.portfolio.policy import Policy
from gbp_regions.runtime.ragged import Floats, Ragged

_ROUNDING = 1e-12


def select_marginals(
    latest: Sequence[Estimate], previous: Sequence[Estimate], refuted: Set[Estimate], policy: Policy
) -> SelectedMarginals:
    """Take the estimate with the least mean error, and mend it where another is far better."""
    candidates = [each for each in latest if each.beliefs is not None]
    # A refuted sampler has lost the mass that matters. GBP may still be near, if others say so.
    candidates = [e for e in candidates if not (e.is_sampled and e in refuted)] or candidates
    witnesses = [e for e in (*latest, *previous) if e.beliefs is not None and e not in refuted]
    if all(each.is_led_by_beliefs for each in latest):
        witnesses = []  # nothing has looked for other modes yet
    checked = {each: _checked(each, witnesses, each in refuted, policy) for each in candidates}

    def badness(each: Estimate) -> tuple[float, bool, bool]:
        return float(np.minimum(checked[each], 1).mean()), not each.is_reliable, each in refuted

    main, *others = sorted(candidates, key=badness)
    values, errors = main.marginals.values, checked[main]
    if main.is_sampled and (smooth := next((e for e in others if _is_smooth(e, main)), None)):
        values, errors = _shrunk(main, smooth, errors, policy)
    givers = np.zeros(len(errors), np.int64)
    for number, other in enumerate(others, start=1):
        is_better = checked[other] < errors / policy.switching_gain
        values = np.where(is_better[main.marginals.owners], other.marginals.values, values)
        errors, givers[is_better] = np.where(is_better, checked[other], errors), number

    ranked, counts = [main, *others], np.bincount(givers, minlength=len(candidates)).tolist()
    sources = {each: n for each, n in zip(ranked, counts, strict=True) if n or each is main}
    parts = [each.beliefs for each in ranked if each.beliefs is not None]
    beliefs: Beliefs = parts[0]
    if values is not main.marginals.values and not np.array_equal(values, main.marginals.values):
        used = {number: parts[number] for number, n in enumerate(counts) if n or not number}
        beliefs = Patched(Ragged(main.marginals.starts, values), used, givers)
    return SelectedMarginals(beliefs, errors, sources, checked)


def _checked(
    estimate: Estimate, witnesses: Sequence[Estimate], is_refuted: bool, policy: Policy
) -> Floats:
    """An estimate's errors, in the light of the others."""
    assert estimate.errors is not None
    own = np.full_like(estimate.errors, math.inf) if is_refuted else estimate.errors
    if not own.any() or (estimate.is_conclusive and not is_refuted):
        return own
    is_led = estimate.is_led_by_beliefs
    others = [
        each
        for each in witnesses
        if each is not estimate and not (is_led and source_of(each) == source_of(estimate))
    ]
    if not others:
        return own if estimate.is_checked else np.full_like(own, math.inf)
    gaps = np.array([distances(estimate.marginals, each.marginals) for each in others])
    theirs = np.array([each.errors for each in others])
    is_free = np.array([not each.is_led_by_beliefs for each in others])

    # 1. Its own error stands where a witness agrees. GBP's error is only an extrapolation, so that
    #    needs a sharp witness. Anywhere, it is at most the gap to a witness plus the witness's own.
    agrees = (gaps <= own + theirs) & (theirs < (math.inf if estimate.is_sampled else policy.sharp))
    errors = np.where(agrees.any(axis=0) | estimate.is_checked, own, math.inf)
    is_independent = is_free | (estimate.is_led_by_beliefs and not is_free.any())
    errors = np.minimum(errors, (gaps + theirs)[is_independent].min(axis=0, initial=math.inf))
    if estimate.is_sampled:  # where no witness agrees, one of the two is wrong
        errors = np.minimum(errors, own + np.where(theirs < math.inf, gaps, math.inf).min(axis=0))

    # 2. It is raised to the gap where a witness is far past both errors. Those led by beliefs
    #    may all have lost the same mode, so they cannot speak against one that is not. A small gap
    #    is put down to chance if a sharper witness agrees.
    disagrees = (gaps > errors + policy.outlier * theirs) & (is_free | is_led)[:, np.newaxis]
    disagrees[[not each.is_sampled and each.is_led_by_beliefs for each in others]] = False
    sharpest = np.where(agrees & is_free[:, np.newaxis], theirs, math.inf).min(axis=0)
    disagrees &= (theirs < sharpest) | (gaps > policy.sharp)
    errors = np.maximum(errors, np.where(disagrees, gaps, 0).max(axis=0))

    # 3. Where none of the free ones is sharp, even a vague one may have seen a lost mode, unless it
    #    has found less mass in all, or rests on a few runs.
    if is_led and is_free.any():
        is_weak = np.array([e.log_z < estimate.log_z or not e.is_reliable for e in others])
        is_heard = (is_free & ~is_weak)[:, np.newaxis] & (
            theirs[is_free].min(axis=0) >= policy.sharp
        )
        errors = np.maximum(errors, np.where(is_heard & (gaps > theirs / 3), gaps, 0).max(axis=0))

    # 4. Beliefs that sit on one assignment seem sure, and so do particles that beliefs keep in one
    #    mode. They are no surer than the sharpest free witness shows.
    is_sound = is_free & [each.is_reliable and each.has_log_z for each in others]
    if is_led and is_sound.any() and (estimate.is_sampled or _is_frozen(estimate, policy)):
        errors = np.maximum(errors, gaps[is_sound][theirs[is_sound].mean(axis=1).argmin()])
    return np.asarray(np.maximum(errors, _ROUNDING))


def _is_frozen(estimate: Estimate, policy: Policy) -> bool:
    peaks = np.maximum.reduceat(estimate.marginals.values, estimate.marginals.starts[:-1])
    return bool(1 - peaks.mean() < policy.good.marginals)


def _is_smooth(estimate: Estimate, sampled: Estimate) -> bool:
    """Whether it has no noise, covers every variable, and is fit to draw samples toward."""
    is_fit = estimate.is_reliable or sampled.is_reliable
    return is_fit and estimate.has_log_z and not estimate.is_sampled


def _shrunk(
    sampled: Estimate, smooth: Estimate, errors: Floats, policy: Policy
) -> tuple[Floats, Floats]:
    """Sampled marginals drawn toward GBP's, by the share of their gap that noise explains.

    This is the estimator of James and Stein (1961). No variable moves further than its own error
    (Efron and Morris, 1972), so a small part where GBP is wrong is not dragged along.
    """
    gaps = distances(sampled.marginals, smooth.marginals) + _ROUNDING
    trust = min(sampled.noise / gaps.mean(), 1.0) ** 2
    trusts = trust * np.minimum(errors / gaps, 1.0) ** 2
    start, end = sampled.marginals, smooth.marginals
    values = start.values + trusts[start.owners] * (end.values - start.values)
    # The noise that is left is √(1 − trust). At most half is taken off, as the trust is noisy too.
    gains = np.where(errors < policy.sharp, np.sqrt(np.maximum(1 - trusts, 0.25)), 1.0)
    return values, errors * gains
