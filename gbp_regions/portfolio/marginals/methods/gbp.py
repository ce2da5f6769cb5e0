"""GBP on ever larger regions, with errors from the steps between the levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gbp_regions.answers.answer import GBP, Answer
from gbp_regions.answers.attempts import Attempt, source_of
from gbp_regions.engine.messages.loopy import is_of_pairs
from gbp_regions.engine.methods.convergence import SweepLimit
from gbp_regions.engine.runs import sweep_work
from gbp_regions.model.mean_field import log_z_floor
from gbp_regions.options import DEFAULT_MAX_SWEEPS
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection
from gbp_regions.portfolio.marginals.level_errors import Settled, errors_from_steps, has_arrived
from gbp_regions.portfolio.marginals.levels import Level, region_levels
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.regions.flat import FlatGraph
from gbp_regions.regions.strategies import bethe
from gbp_regions.runtime import clock

# The regions' own error is far above this.
TOL = 1e-6
# A run that its sweeps leave this near to the tolerance is used. Its residual counts as error.
_NEARLY = 30 * TOL
_USUAL_SWEEPS = 100
# Regions that are hardly larger would make a small step, and show nothing of the error.
_LEAST_GROWTH = 1.3


class GrowingRegions(Method[Component, Selection]):
    """Loopy BP first. Then each level takes two steps: choosing regions, and running on them."""

    name = GBP

    def __init__(self, problem: Component) -> None:
        super().__init__(problem)
        self._level: Level | None = Level("Bethe", 0.0, lambda: bethe(problem.model), False)
        self._levels: Iterator[Level] | None = None
        self._graph: FlatGraph | None = None
        self._sweep_work, self._loops = 0.0, 0.0
        self._settled: list[Settled] = []
        self._least_residual, self._last_has_settled = np.inf, True

    def next_step(self, best: Selection) -> Step | None:
        if self._level is None or has_arrived(self._settled):
            return None
        policy = self.problem.policy
        # Larger regions are a good buy only where they close most loops.
        is_dense = len(self._settled) > 1 and (self._settled[-1].share_open or 0) > 0.5
        share = policy.middling_share if is_dense else 1.0
        share = policy.lattice_share if self._level.is_lattice else share
        leader = best.log_z.source if best.log_z else None
        is_outdone = leader and leader.is_checked and source_of(leader) != (GBP, self.variant)
        share = share if self._last_has_settled and not is_outdone else policy.minor_share
        # New regions are worth choosing only if the budget pays for a run on them as well.
        work = self.usual_sweeps * self._sweep_work
        work = work if self._graph else self._level.work + _LEAST_GROWTH * work
        return Step(Kind.FIXED, work, share)

    def run(self, best: Selection, turn: Turn) -> Attempt:
        level, graph = self._level, self._graph
        assert level is not None
        self._level = self._graph = None  # so that a level which fails is the last
        if graph is None:
            graph, sizes = level.choose(), self.problem.model.cardinalities
            work = 0.0 if graph is None else sweep_work(graph, sizes)
            choosing = Attempt(
                method=GBP, variant=self.variant, setting=level.name, work=level.work
            )
            if graph is None or work <= _LEAST_GROWTH * self._sweep_work:
                self._go_up()
                return replace(choosing, note="the model has none, or none larger than before")
            self._sweep_work = work
            if not turn.is_needed:
                self._level, self._graph = level, graph
                return replace(choosing, note=f"chose {graph.regions.rows:,} regions")

        answer = self.solve_on(graph, replace(self._limit(turn), is_quick=not self._levels))
        answer = self._judged(answer)
        if self._levels or answer.converged or self.variant or not is_of_pairs(graph):
            self._levels = self._levels or region_levels(self.problem, answer)
            self._go_up()
        else:  # the safer updates are a step of their own, which an easy answer need not wait for
            self._levels = region_levels(self.problem, answer)
            self._level, self._graph = level, graph
        return replace(self.attempt_from(level, graph, answer), variant=self.variant)

    @property
    def usual_sweeps(self) -> int:
        """About how many the next level takes."""
        return _USUAL_SWEEPS

    def solve_on(self, graph: FlatGraph, limit: SweepLimit) -> Answer:
        return self.problem.run_gbp(self.problem.model, graph, limit, TOL)

    def give_up(self) -> None:
        self._level = None

    def _judged(self, answer: Answer) -> Answer:
        """Marked as converged if it is fit to use, with what is in doubt as its residual."""
        tol = TOL if self.problem.options.tol is None else self.problem.options.tol
        if answer.converged or answer.residual > tol or not self._settled:
            return replace(answer, converged=answer.converged or tol < answer.residual < _NEARLY)
        # It has collapsed. That does no harm where the level before shows the model to be frozen.
        gap = abs(answer.log_z - self._settled[-1].log_z)
        return replace(answer, converged=gap < self.problem.policy.fine.log_z, residual=gap)

    def _go_up(self) -> None:
        assert self._levels is not None
        self._level = next(self._levels, None)

    def _limit(self, turn: Turn) -> SweepLimit:
        policy = self.problem.policy
        sweeps = np.clip(policy.trial_work / self._sweep_work, *policy.level_sweeps)
        sweeps *= max(self.problem.options.max_sweeps / DEFAULT_MAX_SWEEPS, 1)
        return SweepLimit(int(sweeps), clock.share_of(turn.deadline, 0.5), is_needed=turn.is_needed)

    def attempt_from(self, level: Level, graph: FlatGraph, answer: Answer) -> Attempt:
        component, marginals = self.problem, answer.beliefs.marginals()
        setting, work = f"{level.name}, {answer.sweeps} sweeps", answer.sweeps * self._sweep_work
        note = "" if answer.converged else f"did not settle: residual {answer.residual:.2g}"
        self._last_has_settled = answer.converged
        # The counting numbers add up to 1, less one for each loop that the regions leave open.
        still_open = max(1 - float(graph.counts.sum()), 0.0)
        self._loops = self._loops or still_open
        if answer.converged:
            share_open = None if level.is_lattice else still_open / (self._loops or 1)
            self._settled.append(Settled(answer.log_z, marginals, answer.residual, share_open))
        elif self._settled or answer.residual >= self._least_residual:
            return Attempt(method=GBP, setting=setting, work=work, log_z=answer.log_z, note=note)
        self._least_residual = answer.residual
        log_z_error, errors = errors_from_steps(self._settled, marginals.rows, component.policy)
        # Off a lattice, zeros can wall off a mode from every level alike, as in a parity code.
        if component.has_zeros and not level.is_lattice:
            errors[:] = np.inf
        return Estimate(
            method=GBP,
            setting=setting,
            work=work,
            note=note,
            log_z=answer.log_z,
            log_z_error=0.0 if answer.exact else log_z_error,
            beliefs=answer.beliefs,
            errors=np.zeros(marginals.rows) if answer.exact else errors,
            floor=log_z_floor(component.logs, marginals),
            is_led_by_beliefs=True,
            is_reliable=answer.converged,
            residual=answer.residual,
        )
