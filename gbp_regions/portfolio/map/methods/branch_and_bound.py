"""Branch and bound by toulbar2, in another process. It can finish a search, and prove it."""

from __future__ import annotations

import math

from gbp_regions.answers.attempts import Attempt
from gbp_regions.errors import ZeroProbabilityError
from gbp_regions.exact.outside.branch_and_bound import BranchAndBound
from gbp_regions.portfolio.component import suggest_solver
from gbp_regions.portfolio.map.problem import MapProblem
from gbp_regions.portfolio.map.selection import Incumbent
from gbp_regions.portfolio.method import Kind, Method, Step, Turn, Wait
from gbp_regions.runtime import clock
from gbp_regions.runtime.outside import is_available, is_missing

# Its only measure of work is its backtracks, whose cost grows with the tables.
_WORK, _WORK_PER_BACKTRACK, _WORK_PER_ENTRY = 2.0, 5e-5, 1e-8
# The shares of the time that is left for a whole search, a local one, and a whole one again.
_SHARES = (0.4, 1.0, 1.0)
_START_SECONDS = 0.5
# Handing over more would take it longer than it is given.
_MOST_FACTORS = 300_000


class OutsideSearch(Method[MapProblem, Incumbent]):
    """Under a time limit it runs beside the other methods.

    Otherwise it runs once, alone, when they are done, so that no result depends on timing.
    """

    name = "branch and bound"

    def __init__(self, problem: MapProblem) -> None:
        super().__init__(problem)
        self._search: BranchAndBound | None = None
        self._runs, self._is_timed, self._setting = 0, problem.deadline < math.inf, ""

    def suits(self) -> bool:
        is_possible = is_available(BranchAndBound.PACKAGE) or is_missing(BranchAndBound.PACKAGE)
        is_possible &= self.problem.model.scopes.rows <= _MOST_FACTORS
        return is_possible and BranchAndBound.suits(self.problem.component.logs)

    def next_step(self, best: Incumbent) -> Step | None:
        if self._is_timed and not is_missing(BranchAndBound.PACKAGE):
            has_time = self.problem.deadline > clock.now() + _START_SECONDS
            if self._search or self._runs >= len(_SHARES) or not has_time:
                return None
            # A good assignment prunes the search, so the other methods get a short start.
            return Step(Kind.EXACT, 4 * self.problem.policy.first_step)
        return None if self._runs else Step(Kind.EXACT, 0.0, share=0.0)

    def run(self, best: Incumbent, turn: Turn) -> Attempt | None:
        problem, logs, run = self.problem, self.problem.component.logs, self._runs
        self._runs += 1
        if is_missing(BranchAndBound.PACKAGE):
            suggest_solver(BranchAndBound.PACKAGE, "might have found or proven the best assignment")
            return Attempt(method=self.name, note=f"{BranchAndBound.PACKAGE} is not installed")
        hint = problem.pool[0][1] if problem.pool else None
        backtracks, deadline = (
            2**62,
            clock.share_of(turn.deadline, _SHARES[run] if problem.pool else 1),
        )
        if not self._is_timed:
            entries = logs.tables.lengths[logs.table_of].sum()
            work = problem.component.share * _WORK * (1 if problem.pool else 10)
            backtracks = int(work / (_WORK_PER_BACKTRACK + _WORK_PER_ENTRY * entries)) + 1
            deadline = clock.now() + problem.policy.outside_seconds / 2
        is_local, seed = run == 1 and hint is not None, problem.component.options.seed
        self._setting = "local search" if is_local else ""
        self._search = BranchAndBound(logs, hint, deadline, backtracks, is_local, seed)
        return None if self._is_timed else self.collect(Wait.FULLY)

    def collect(self, wait: Wait) -> Attempt | None:
        search = self._search
        if search is None or not (
            result := search.result(-math.inf if wait is Wait.NO else math.inf)
        ):
            return None
        (states, bound), failure = result, search.failure
        self.close()
        if bound == -math.inf and not self.problem.pool:
            raise ZeroProbabilityError("every assignment has zero weight, given any evidence")
        note = f"failed: {failure}" if failure else ""
        attempt = Attempt(method=self.name, setting=self._setting, upper_bound=bound, note=note)
        return self.problem.pooled(attempt, [] if states is None else [states])

    def close(self) -> None:
        if self._search is not None:
            self._search.close()
        self._search = None
