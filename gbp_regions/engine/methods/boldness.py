"""How much of each negative counting number the default method treats exactly, sweep by sweep.

The rest is held at the anchor, which slows the beliefs and steadies them. It may change at any
sweep, since no boldness moves a fixed point. So a run is bolder than is safe while that pays.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator
from typing import NamedTuple

from gbp_regions.engine.planning.plan import Plan

SAFE = 0.7
"""Some lattices oscillate beyond this."""
# With a larger residual, bold sweeps may carry the beliefs to another minimum, or collapse them.
_NEAR = 0.1

Boldness = Generator[float, float, None]
"""Yields a sweep's boldness, and is sent its residual."""


class _Venture(NamedTuple):
    turns: tuple[float, ...]
    """The boldness of a few sweeps, which are repeated while they shrink the residual enough."""
    share_left: float


# With no positive count inside, as on Bethe's regions, a boldness of 1 is plain belief propagation.
_ON_TWO_LEVELS = (_Venture((1.0,) * 6, 1.0),)
# A safe sweep takes out the oscillation that a very bold one leaves.
_ON_MORE_LEVELS = _Venture((0.9, SAFE), 0.6), _Venture((0.8, 0.8), 0.8)


def steady(boldness: float) -> Boldness:
    while True:
        yield boldness


def venturing(plan: Plan) -> Boldness:
    residual = yield SAFE
    while residual >= _NEAR:
        residual = yield SAFE
    for turns, share_left in _ON_MORE_LEVELS if (plan.inner_counts > 0).any() else _ON_TWO_LEVELS:
        for repeat in itertools.count():
            before = residual
            for boldness in turns:
                residual = yield boldness
            if repeat and not residual <= share_left * before:  # a change of pace is itself a jolt
                break
    yield from steady(SAFE)
