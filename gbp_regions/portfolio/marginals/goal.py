"""When ln Z and the marginals are good enough: to stop, and to be called converged."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from gbp_regions.answers.answer import per_state
from gbp_regions.answers.attempts import Attempt, source_of
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.loop import Stop
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection
from gbp_regions.portfolio.marginals.selection import select
from gbp_regions.portfolio.method import Kind, Step
from gbp_regions.portfolio.schedule import Standing
from gbp_regions.runtime.budget import Budget
from gbp_regions.runtime.ragged import Flags, Floats

LOG_Z, MARGINALS = "ln Z", "the marginals"


class MarginalsGoal:
    """The user's ``task`` and ``precision`` on one component, for the ``asked`` variables."""

    def __init__(self, component: Component, asked: Flags) -> None:
        self._component, self._asked, self._policy = component, asked, component.policy
        task, precision = component.options.task, component.options.precision
        self._parts = {"PR": [LOG_Z], "MAR": [MARGINALS], None: [LOG_Z, MARGINALS]}[task]
        # The components' errors in ln Z add up, so each may have only its share.
        self._log_z_scale = max(
            component.share, component.model.count / self._policy.variables_per_goal
        )
        self._precision = precision
        self._usable = {
            LOG_Z: self._log_z_scale * self._policy.acceptable.log_z,
            MARGINALS: self._policy.acceptable.marginals,
        }
        self._acceptable = self._usable.copy()
        if precision is not None:
            self._acceptable[self._parts[-1]] = precision * (component.share if task == "PR" else 1)

    def select(self, attempts: Sequence[Attempt]) -> Selection:
        return select(attempts, self._policy)

    def has_answer(self, best: Selection) -> bool:
        return best.log_z is not None

    def is_converged(self, best: Selection) -> bool:
        return all(self._is_acceptable(best, part) for part in self._parts)

    def stop(self, best: Selection, budget: Budget, steps: Collection[Step]) -> Stop | None:
        if not self.has_answer(best):
            return None
        if not any(self._error(best, part) for part in self._parts):
            return Stop("the answer is exact")
        if self._component.sweeps_left <= 0:
            return Stop("GBP has made max_sweeps sweeps")
        if not (unmet := self._unmet(best, budget)):
            if self._may_hide_modes(best) and budget.spent < self._policy.mode_search_work:
                return None
            return Stop("the errors are small enough", is_final=self._precision is not None)
        has_fixed_step = any(s.kind is Kind.FIXED and s.work < budget.left / 2 for s in steps)
        if budget.is_timed or has_fixed_step or not self._is_usable(best):
            return None
        if all(self._outlook(best, part, budget.left) > self._error(best, part) for part in unmet):
            return Stop("no sampler could do better on the work that is left", is_final=False)
        return None

    def standings(self, best: Selection, budget: Budget) -> dict[tuple[str, str], Standing]:
        if best.marginals is None:
            return {}
        found, unmet = dict[tuple[str, str], Standing](), self._unmet(best, budget)
        if MARGINALS in self._parts and unmet == [LOG_Z]:
            idle = (e for e in best.marginals.checked if e.is_sampled and not e.has_log_z)
            found = {source_of(each): Standing(enough=0.0) for each in idle}
        for part in unmet:
            for rank, (estimate, error) in enumerate(self._contenders(best, part)):
                excess = max(error, self._error(best, part)) / self._goal(part, budget)
                enough = self._policy.restart_margin * estimate.work * max(excess * excess, 1)
                other = found.get(source_of(estimate), Standing(rank, enough))
                rank_so_far = rank if other.rank is None else other.rank
                found[source_of(estimate)] = Standing(
                    min(rank, rank_so_far), max(enough, other.enough)
                )
        return found

    def _is_usable(self, best: Selection) -> bool:
        """Converged, or short only of the user's own precision."""
        if self._precision is None:
            return self.is_converged(best)
        return all(self._error(best, part) <= self._usable[part] for part in self._parts)

    def _may_hide_modes(self, best: Selection) -> bool:
        """Whether the answer rests on beliefs alone, in a model whose zeros can wall off a mode."""
        assert best.log_z is not None
        assert best.marginals is not None
        sources = best.log_z.source, next(iter(best.marginals.sources))
        return self._component.has_zeros and any(each.is_led_by_beliefs for each in sources)

    def _unmet(self, best: Selection, budget: Budget) -> list[str]:
        return [
            part
            for part in self._parts
            if not self._is_acceptable(best, part)
            or self._error(best, part) > self._goal(part, budget)
        ]

    def _goal(self, part: str, budget: Budget) -> float:
        if self._precision is not None and part == self._parts[-1]:
            return self._acceptable[part]
        policy = self._policy
        untimed = policy.fine if budget.spent < policy.cheap_work else policy.good
        goal = policy.timed if budget.is_timed and self._precision is None else untimed
        return self._log_z_scale * goal.log_z if part == LOG_Z else goal.marginals

    def _is_acceptable(self, best: Selection, part: str) -> bool:
        assert best.marginals is not None
        worst = best.marginals.errors[self._asked].max() if part == MARGINALS else 0.0
        allowed = max(self._policy.worst_acceptable, self._precision or 0)
        return bool(self._error(best, part) <= self._acceptable[part] and worst <= allowed)

    def _error(self, best: Selection, part: str) -> float:
        assert best.log_z is not None
        assert best.marginals is not None
        return best.log_z.error if part == LOG_Z else self._measure(best.marginals.errors)

    def _measure(self, errors: Floats) -> float:
        """The asked variables' mean error, unless the worst is far above it."""
        errors = per_state(errors, self._component.model.cardinalities)[self._asked]
        spared = 0 if self._precision else len(errors) // self._policy.variables_per_goal
        worst = np.partition(errors, -1 - spared)[-1 - spared]
        return float(max(errors.mean(), worst / self._policy.worst_to_mean))

    def _contenders(self, best: Selection, part: str) -> list[tuple[Estimate, float]]:
        """The samplers with their errors, most promising first."""
        assert best.log_z is not None
        assert best.marginals is not None
        if part == LOG_Z:
            return best.log_z.contenders
        checked = best.marginals.checked.items()
        errors = [(e, self._measure(np.minimum(own, 1))) for e, own in checked if e.is_sampled]
        # Errors as large as ``sharp`` do not yet fall as the root of the work.
        large = self._measure(np.full(len(self._asked), self._policy.sharp))
        return sorted(
            errors,
            key=lambda c: (c[1] > large, c[1] * (1 if c[1] > large else math.sqrt(c[0].work))),
        )

    def _outlook(self, best: Selection, part: str, left: float) -> float:
        """The least error that a sampler might reach on all the work that is left."""
        contenders = self._contenders(best, part)
        return min((e * math.sqrt(c.work / max(left, 1e-9)) for c, e in contenders), default=0.0)
