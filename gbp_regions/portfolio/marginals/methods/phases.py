"""GBP in each phase of an ordered model, with the phases added up by their weights.

Below its critical temperature a model has several stable fixed points, and a uniform start ends on
the saddle between them, or in only one. Runs from ordered assignments find each of them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gbp_regions.answers.answer import Answer
from gbp_regions.answers.attempts import Attempt, summary
from gbp_regions.answers.composition import Patched, mixture
from gbp_regions.answers.fixed_points import copied, distinct, originals_of, without_overlaps
from gbp_regions.engine.methods.convergence import SweepLimit
from gbp_regions.model.beliefs import certainty_of, distances, likeliest
from gbp_regions.model.mean_field import log_z_floor
from gbp_regions.model.ordered_states import gains_of_blocks, nearly
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection
from gbp_regions.portfolio.marginals.levels import Level
from gbp_regions.portfolio.marginals.methods.gbp import TOL, GrowingRegions
from gbp_regions.portfolio.method import Step, Turn
from gbp_regions.regions.adjacency import components_of
from gbp_regions.regions.flat import FlatGraph
from gbp_regions.runtime.ragged import Floats, Ints, Ragged

# If this many ordered starts, the heaviest first, lead to one fixed point, it has no other phase.
_TRIAL_STARTS = 2
# Runs from noise find a disordered phase, and domains that hold on their own. They need not settle.
_PROBES, _PROBE_SWEEPS = 3, 100
_WARM_SWEEPS = 40


class Phases(GrowingRegions):
    variant = "phases"

    def __init__(self, problem: Component) -> None:
        super().__init__(problem)
        self._phases: list[Answer] = []
        self._droplets = 0.0, np.zeros(problem.model.count)

    def next_step(self, best: Selection) -> Step | None:
        if (step := super().next_step(best)) is None or not self._phases:
            # It is what may refute a quick answer, so while it is cheap it goes before all.
            policy = self.problem.policy
            is_cheap = step is not None and step.work < policy.first_step
            return step and step._replace(share=math.inf if is_cheap else policy.middling_share)
        return step._replace(share=self.problem.policy.minor_share) if self._is_glassy else step

    def alone(self, deadline: float) -> list[Answer]:
        """The phases on the largest regions in the budget, outside the portfolio, or none."""
        with self.problem.budget(deadline, "phases") as budget:
            while (step := self.next_step(Selection())) and step.work <= budget.left / 2:
                budget.spend(self.run(Selection(), Turn(step.work, deadline)).work)
                if self._is_glassy:
                    return []
        is_ordered = len(self._phases) > 1 and all(phase.converged for phase in self._phases)
        return without_overlaps(self._phases) if is_ordered else []

    @property
    def _is_glassy(self) -> bool:
        """Whether domains come so cheaply that a few phases are not the whole story."""
        return self._droplets[0] > self.problem.policy.acceptable.log_z

    @property
    def usual_sweeps(self) -> int:
        return _WARM_SWEEPS * (len(set(originals_of(self._phases))) or _TRIAL_STARTS)

    def run(self, best: Selection, turn: Turn) -> Attempt:
        before, attempt = len(self._phases), super().run(best, turn)
        is_artefact = before > 1 and len(self._phases) == 1  # of the smaller regions
        if is_artefact or not all(phase.converged for phase in self._phases):
            self.give_up()
        if before or len(self._phases) != 1 or not isinstance(attempt, Estimate):
            return attempt
        sharp, known = self.problem.policy.sharp, best.fixed_point
        is_new = known is None or distances(known.marginals, attempt.marginals).max() > sharp
        if is_new and attempt.is_reliable and attempt.floor > best.floor + sharp:
            return attempt  # an ordered phase that outweighs the one from a uniform start
        self.give_up()
        return summary(attempt, "found no other phase", 0)

    def solve_on(self, graph: FlatGraph, limit: SweepLimit) -> Answer:
        """All phases as one answer. Each starts from its beliefs on the level before."""
        before, found = self.problem.sweeps, list[Answer]()
        originals, least = originals_of(self._phases), self.problem.policy.level_sweeps[0]
        each = limit.max_sweeps // (len(set(originals)) or _TRIAL_STARTS)
        limit = replace(limit, max_sweeps=max(each, least))
        for number, original in enumerate(originals):
            phase = self._phases[number]
            if original == number:
                found.append(self._from(phase.beliefs.marginals(), graph, limit))
            else:
                found.append(copied(found[original], self._phases[original], phase))
        self._phases = distinct(found or self._search(graph, limit))
        log_z, beliefs = mixture(without_overlaps(self._phases))
        worst = max(self._phases, key=lambda phase: (not phase.converged, phase.residual))
        return replace(worst, log_z=log_z, beliefs=beliefs, sweeps=self.problem.sweeps - before)

    def attempt_from(self, level: Level, graph: FlatGraph, answer: Answer) -> Attempt:
        attempt, count = super().attempt_from(level, graph, answer), len(self._phases)
        attempt = replace(attempt, setting=f"{count} on {attempt.setting}")
        if not isinstance(attempt, Estimate) or count == 1:
            return attempt
        assert attempt.errors is not None
        heaviest = max(self._phases, key=lambda phase: phase.log_z).beliefs.marginals()
        # Where phases overlap, none is well defined, and what was taken off for that is a guess.
        overlap = float(np.logaddexp.reduce([phase.log_z for phase in self._phases])) - answer.log_z
        return replace(
            attempt,
            log_z_error=attempt.log_z_error + self._droplets[0] + abs(overlap),
            errors=attempt.errors + self._droplets[1],
            floor=log_z_floor(self.problem.logs, heaviest),
            is_led_by_beliefs=False,
            is_checked=True,
        )

    def _search(self, graph: FlatGraph, limit: SweepLimit) -> list[Answer]:
        """Fixed points from ordered assignments, and if those are several, from noise too."""
        component, sizes = self.problem, self.problem.model.cardinalities
        found: list[Answer] = []
        for start in component.ordered_assignments:
            found.append(self._from(certainty_of(start, sizes), graph, limit))
            if len(found) == _TRIAL_STARTS and len(distinct(found)) == 1:
                return found
        random, brief = (
            np.random.default_rng(component.next_seed()),
            replace(limit, max_sweeps=_PROBE_SWEEPS),
        )
        noises = [certainty_of(random.integers(sizes), sizes) for _ in range(_PROBES)]
        probes = [self._from(noise, graph, brief) for noise in noises]
        ordered = [phase.beliefs.marginals() for phase in found]
        shares = [self._droplets_in(probe.beliefs.marginals(), ordered) for probe in probes]
        self._droplets = max(z for z, _ in shares), np.max([each for _, each in shares], axis=0)
        return found + [probe for probe in probes if probe.converged]

    def _from(self, start: Ragged, graph: FlatGraph, limit: SweepLimit) -> Answer:
        answer = self.problem.run_gbp(self.problem.model, graph, replace(limit), TOL, nearly(start))
        # The marginals are read many times, so they are kept.
        kept = Patched(
            answer.beliefs.marginals(), {0: answer.beliefs}, np.zeros(start.rows, np.int64)
        )
        return replace(answer, beliefs=kept)

    def _droplets_in(self, probe: Ragged, phases: list[Ragged]) -> tuple[float, Floats]:
        """What a probe's domains could add to its nearest phase: to ln Z, and to each marginal.

        Entropy lowers the cost of a domain's wall, so only half of its energy is counted.
        """
        from scipy.special import expit

        phase = min(phases, key=lambda each: distances(each, probe).sum())
        is_ordered = np.maximum.reduceat(probe.values, probe.starts[:-1]) > 0.5
        is_in, neighbours = is_ordered & (distances(phase, probe) > 0.5), self.problem.neighbours
        inside = neighbours.where(is_in[neighbours.values] & is_in[neighbours.owners])
        blocks: Ints = components_of(inside)
        gains = gains_of_blocks(
            self.problem.logs, likeliest(phase), likeliest(probe), blocks, is_in
        )
        gains = np.where(gains < 0, gains / 2, gains)
        missed = np.logaddexp(0, gains[np.unique(blocks[is_in])]).sum()
        return float(missed), is_in * expit(gains)[blocks]
