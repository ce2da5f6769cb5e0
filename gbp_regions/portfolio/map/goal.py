"""When a search may stop, and when it is called converged."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from gbp_regions.answers.attempts import Attempt
from gbp_regions.model.logs import extremes
from gbp_regions.portfolio.loop import Stop
from gbp_regions.portfolio.map.problem import MapProblem
from gbp_regions.portfolio.map.selection import Incumbent, select
from gbp_regions.portfolio.method import Step
from gbp_regions.portfolio.schedule import Standing
from gbp_regions.runtime.budget import Budget

# Without this limit, one huge penalty that no assignment avoids would make any gap look small.
_MOST_ENERGY_PER_VARIABLE = 10.0


class MapGoal:
    """A proof of optimality, or failing that a negligible gap, or a long time with no gain."""

    def __init__(self, problem: MapProblem) -> None:
        self._problem, self._policy, logs = problem, problem.policy, problem.component.logs
        # No assignment is heavier than the best entries of all the tables.
        self._ceiling = math.fsum(extremes(logs.tables)[1][logs.table_of]) + problem.tolerance / 10
        self._ceiling = self._ceiling if problem.is_joint else math.inf
        self._least_work = self._policy.least_search_work * min(problem.model.count / 100, 1)

    def select(self, attempts: Sequence[Attempt]) -> Incumbent:
        return select(attempts, self._ceiling, self._problem.tolerance, self._policy)

    def has_answer(self, best: Incumbent) -> bool:
        return best.candidate is not None

    def is_converged(self, best: Incumbent) -> bool:
        """Proven or nearly so, or the later half of the search found nothing better."""
        assert best.candidate is not None
        if not self._problem.is_weighable:
            return best.candidate.is_weighed and self._problem.component.sweeps_left > 0
        is_stale = best.spent >= max(2 * best.spent_at_gain, self._least_work)
        return best.is_proven or is_stale or self._is_gap_within(best, self._policy.small_gap)

    def stop(self, best: Incumbent, budget: Budget, steps: Collection[Step]) -> Stop | None:
        if best.candidate is None:
            return None
        if best.is_proven:
            return Stop("the assignment is proven optimal")
        if self._problem.component.sweeps_left <= 0:
            return Stop("GBP has made max_sweeps sweeps")
        is_dear = best.spent > self._policy.work / 2 and not budget.is_timed
        if is_dear and self._is_gap_within(best, self._policy.small_gap):
            return Stop("the proven gap is small, and dear to close")
        is_closing = any(step.share == math.inf and step.work <= budget.left / 2 for step in steps)
        if is_closing:
            return None
        if self._is_gap_within(best, self._policy.negligible_gap) and not budget.is_timed:
            return Stop("the proven gap is negligible")
        is_stale = best.spent > max(self._policy.patience * best.spent_at_gain, self._least_work)
        if is_stale and self._problem.is_weighable and not budget.is_timed:
            return Stop("more work has brought nothing better", is_final=False)
        return None

    def _is_gap_within(self, best: Incumbent, share: float) -> bool:
        """Of the *energy*: how far the log weight is below the best entries of all the tables."""
        assert best.candidate is not None
        weight, problem = best.candidate.log_weight, self._problem
        energy = min(self._ceiling - weight, _MOST_ENERGY_PER_VARIABLE * problem.model.count)
        return problem.is_joint and best.upper_bound - weight <= share * energy

    def standings(self, best: Incumbent, budget: Budget) -> dict[tuple[str, str], Standing]:
        """None: the methods feed one pool, so no gain is any one's own."""
        return {}
