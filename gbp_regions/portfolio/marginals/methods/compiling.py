"""On a first run, another process compiles the samplers while this one compiles GBP."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gbp_regions.model.named import Model, flat_of
from gbp_regions.model.restriction import clamp
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Selection
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.regions.mini_buckets import orders
from gbp_regions.runtime.numpy_fallbacks import without_numpy_fallbacks
from gbp_regions.runtime.outside import Outside, is_available
from gbp_regions.runtime.threads import thread_count
from gbp_regions.runtime.waiting import compiling
from gbp_regions.sampling.estimates import estimate
from gbp_regions.sampling.estimators import SmcFactory
from gbp_regions.sampling.particles import mixed


class CompilingBeside(Method[Component, Selection]):
    """It gives no result and counts no work, so the answer is the same without it.

    It goes after a method that leads, such as a boundary MPS, whose answer needs no sampler.
    """

    name = "compiling"
    _helper: Outside | None = None
    _has_run = False
    """In this whole process."""

    def next_step(self, best: Selection) -> Step | None:
        if self._has_run or not (compiling.has_compiled and compiling.has_saved):
            return None
        is_possible = thread_count() > 1 and is_available("numba")
        return Step(Kind.FIXED, self.problem.policy.first_step / 4) if is_possible else None

    def run(self, best: Selection, turn: Turn) -> None:
        CompilingBeside._has_run, self._helper = True, Outside(__file__, None)

    def close(self) -> None:
        if self._helper:
            self._helper.close()


def answers(_: None) -> Iterator[bool]:
    """What the other process does: it runs each sampler, the last to be needed first."""
    pairs = np.transpose(np.triu_indices(6, 1))
    # Only a model that has been through a restriction has a component's types of array.
    model = clamp(flat_of(Model([2] * 6, [(pairs, [[2, 1], [1, 3]])])), {}).model
    with without_numpy_fallbacks():
        smc = SmcFactory(model, lambda: orders(model.scopes, model.cardinalities, 1), 8)
        for estimator in reversed(smc.estimators()):
            batch = estimator.batch(estimator.least_work, np.inf)
            estimate(batch, smc.conditionals, mixed(np.arange(batch.runs), 0), np.inf, "")
            yield True
