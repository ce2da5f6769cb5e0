"""The methods for ln Z and marginals. Each is a ``Method`` that returns an ``Estimate``."""

from collections.abc import Callable
from functools import partial

from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Selection
from gbp_regions.portfolio.marginals.methods import (
    annealing,
    boundary_mps,
    cavity,
    compiling,
    conditioning,
    counting,
    enumeration,
    gbp,
    gibbs,
    importance,
    phases,
)
from gbp_regions.portfolio.method import Method

# GBP is first because it always gives an answer. After that, the order only breaks ties.
METHODS: tuple[Callable[[Component], Method[Component, Selection]], ...] = (
    gbp.GrowingRegions,
    conditioning.CutsetConditioning,
    counting.ModelCounting,
    enumeration.Backtracking,
    boundary_mps.BoundaryMps,
    gibbs.GibbsChains,
    annealing.PopulationAnnealing,
    partial(importance.ImportanceSampling, by_beliefs=True, by_sweep=False),
    partial(importance.ImportanceSampling, by_beliefs=True, by_sweep=True),
    partial(importance.ImportanceSampling, by_beliefs=False, by_sweep=False),
    partial(importance.ImportanceSampling, by_beliefs=False, by_sweep=True),
    phases.Phases,
    cavity.CavityRefinement,
    compiling.CompilingBeside,
)
