"""Several fixed points of GBP on one model: which are the same, and what each of them weighs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gbp_regions.answers.answer import Answer
from gbp_regions.answers.composition import Patched
from gbp_regions.runtime.ragged import Ints, Ragged

_SAME_OVERLAP, _NEGLIGIBLE = 0.99, 1e-9
# Symmetric copies agree to this in their sorted marginals, and to its square in ln Z.
_SYMMETRIC = 1e-4


def originals_of(phases: list[Answer]) -> list[int]:
    """For each phase, the first that it is a copy of, with its variables' states permuted."""
    marginals = [phase.beliefs.marginals() for phase in phases]
    ranked = [each.values[_ranking(each)] for each in marginals]

    def are_copies(one: int, other: int) -> bool:
        is_as_heavy = abs(phases[one].log_z - phases[other].log_z) < _SYMMETRIC**2
        return is_as_heavy and bool(np.abs(ranked[one] - ranked[other]).max() < _SYMMETRIC)

    originals: list[int] = []
    for number in range(len(phases)):
        originals.append(next((n for n in originals if are_copies(n, number)), number))
    return originals


def _ranking(marginals: Ragged) -> Ints:
    return np.lexsort((marginals.values, marginals.owners))


def copied(new: Answer, old: Answer, old_copy: Answer) -> Answer:
    """A copy on the next level, without a run. Its joints are the old ones, fitted anew."""
    source, target = old.beliefs.marginals(), old_copy.beliefs.marginals()
    values = np.empty_like(source.values)
    values[_ranking(target)] = new.beliefs.marginals().values[_ranking(source)]
    givers = np.zeros(source.rows, np.int64)
    return replace(
        new, beliefs=Patched(Ragged(source.starts, values), {0: old_copy.beliefs}, givers)
    )


def _overlap(first: Answer, second: Answer) -> float:
    """Bhattacharyya's coefficient Σ_x √(p q), for the products of their marginals."""
    one, other = first.beliefs.marginals(), second.beliefs.marginals()
    return float(np.add.reduceat(np.sqrt(one.values * other.values), one.starts[:-1]).prod())


def distinct(found: list[Answer]) -> list[Answer]:
    """One of each fixed point. Past the second, only those that have some weight."""
    kept: list[Answer] = []
    for each in sorted(found, key=lambda each: (not each.converged, -each.log_z)):
        is_light = len(kept) >= 2 and each.log_z < kept[0].log_z + math.log(_NEGLIGIBLE)
        if not is_light and all(_overlap(each, other) < _SAME_OVERLAP for other in kept):
            kept.append(each)
    return kept


def without_overlaps(phases: list[Answer]) -> list[Answer]:
    """Z_k / Σ_j overlap(k, j) for each, so that mass which two share is counted once.

    For equal weights this is the bound on a mixture's entropy of Kolchinsky and Tracey (2017).
    """
    shared = [sum(_overlap(phase, other) for other in phases) for phase in phases]
    return [replace(p, log_z=p.log_z - math.log(n)) for p, n in zip(phases, shared, strict=True)]
