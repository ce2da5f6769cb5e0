"""Population annealing, which is strong on dense models and weighs several modes."""

from __future__ import annotations

from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.smc_method import SmcMethod
from gbp_regions.sampling.estimators import Estimator


class PopulationAnnealing(SmcMethod):
    name = "annealing"

    def __init__(self, problem: Component) -> None:
        super().__init__(problem)
        self.caution = problem.policy.annealing_caution
        # It needs some length to show what it can do, and it is the least like GBP.
        self.share = problem.policy.middling_share

    def make_estimator(self) -> Estimator:
        return self.problem.smc.by_annealing()
