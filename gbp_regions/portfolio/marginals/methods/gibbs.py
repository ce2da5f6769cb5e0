"""Gibbs chains, which check the marginals of a model of any size, and show where it has modes."""

from __future__ import annotations

import math

import numpy as np

from gbp_regions.answers.attempts import Attempt
from gbp_regions.exact.neighbourhoods import NeighbourhoodSearch, search_room
from gbp_regions.model.beliefs import certainty_of
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection, pooled
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.runtime.memory import memory_limit
from gbp_regions.runtime.ragged import Ints
from gbp_regions.sampling.chains import BYTES_PER_STATE, CHAINS, LED_CHAINS, run_chains

_LEAST_SWEEPS, _FUSED_CHAINS = 48, 4
# The chains give nothing unless they end, so a last run under a time limit leaves a margin.
_FILLING_SHARE = 0.7


class GibbsChains(Method[Component, Selection]):
    name = "gibbs sampling"

    def __init__(self, problem: Component) -> None:
        super().__init__(problem)
        self._sweep_work = CHAINS * problem.smc.conditionals.work
        self._is_blocked = False
        self._heaviest: Ints | None = None

    def suits(self) -> bool:
        return bool(BYTES_PER_STATE * self.problem.model.cardinalities.sum() < memory_limit() / 2)

    def next_step(self, best: Selection) -> Step | None:
        least = _LEAST_SWEEPS * self._sweep_work
        return (
            None if self._is_blocked else Step(Kind.RESTART, least, self.problem.policy.minor_share)
        )

    def run(self, best: Selection, turn: Turn) -> Attempt:
        assert best.marginals is not None
        component, policy = self.problem, self.problem.policy
        work = turn.work * (_FILLING_SHARE if turn.fills_time else 1)
        sweeps, start = int(work / self._sweep_work), best.marginals.beliefs.marginals()
        if self._heaviest is not None:
            start = certainty_of(self._heaviest, component.model.cardinalities)
        label = self.name if component.options.show_progress else ""
        chains = run_chains(
            component.smc.conditionals, start, sweeps, component.next_seed(), turn.deadline, label
        )
        is_any_lost = not chains.may_matter(best.floor).all()
        floor, fusing = self._floor_from(chains.ends, is_any_lost, best.floor)
        used = chains.estimate(is_used := chains.may_matter(max(floor, best.floor)))
        setting = f"{0 if used is None else used.chains} of {CHAINS} chains, {sweeps:,} sweeps"
        work += fusing
        is_stuck = used is None or used.marginal_errors.mean() > policy.sharp
        self._is_blocked = is_stuck and component.has_zeros and work > policy.first_step
        if used is None or (is_stuck and component.has_zeros):
            note = (
                "the zeros block their moves" if component.has_zeros else "too few found the mode"
            )
            failure = Attempt(method=self.name, setting=setting, work=work, note=note)
            # Chains that cannot move have not looked for other modes.
            return Estimate(**vars(failure), floor=floor, is_led_by_beliefs=True)
        unseen = 1 / (used.chains * sweeps)
        return Estimate(
            method=self.name,
            setting=setting,
            work=work,
            floor=floor,
            beliefs=used.beliefs,
            errors=pooled(policy.chain_caution * used.marginal_errors + unseen, policy),
            noise=used.noise,
            is_sampled=True,
            is_led_by_beliefs=component.has_zeros and not is_used[LED_CHAINS:].any(),
        )

    def _floor_from(self, ends: Ints, is_any_lost: bool, known: float) -> tuple[float, float]:
        """A proven floor under ln Z, and the work of finding it.

        A chain that is lighter as a whole may be right in one place. So before any is left out,
        the ends are fused. If that beats all that is known, the next chains start there.
        """
        component = self.problem
        weights = np.array([component.logs.weight(end) for end in ends])
        if not is_any_lost or weights.max() == -math.inf:
            return float(weights.max()), 0.0
        everything = np.ones(component.model.count, np.bool_)
        search = NeighbourhoodSearch(component.model, everything, search_room(component.room), 0)
        heaviest = ends[weights.argmax()]
        for other in ends[:: -len(ends) // _FUSED_CHAINS]:
            heaviest = search.fused([heaviest, other])
        if (weight := component.logs.weight(heaviest)) > known:
            self._heaviest = heaviest
        return weight, search.work
