"""A proven bound on the weight of the best assignment."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from gbp_regions.exact.relaxation import ENTRY_WORK, Relaxation
from gbp_regions.model.flat import FlatModel
from gbp_regions.regions.mini_buckets import split_within
from gbp_regions.runtime.ragged import Flags, Ints

_COOLING, _PASSES = (1.0, 0.3, 0.1, 0.02), 6
BOUND_PASSES = len(_COOLING) * _PASSES


def relaxed_bound(
    model: FlatModel,
    maximised: Flags,
    candidates: list[Ints],
    work: float,
    max_states: float,
    deadline: float,
) -> float:
    """By weighted mini-buckets, in the order that splits least. Summed variables must come first.

    A maximum has no beliefs to match, so the shifts are found at falling temperatures.
    """
    entries = work / (ENTRY_WORK * BOUND_PASSES)
    splits = [
        split_within(model.scopes, model.cardinalities, o, entries, max_states) for o in candidates
    ]
    relaxation = Relaxation(model, min(splits, key=lambda split: len(split.variables)), deadline)
    bound = math.inf
    with contextlib.suppress(TimeoutError):
        bound = relaxation.bound(1.0 - maximised, 0)
        for temperature in () if relaxation.is_exact else _COOLING:
            relaxation.bound(np.where(maximised, temperature, 1.0), _PASSES)
            bound = min(bound, relaxation.bound(1.0 - maximised, 0))
    return bound
