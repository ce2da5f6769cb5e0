"""The loop that marginals, MAP and marginal MAP share."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from gbp_regions.answers.attempts import Attempt, source_of
from gbp_regions.errors import TooLargeError
from gbp_regions.portfolio.method import Kind, Method, SelectionT, Step, Turn, Wait
from gbp_regions.portfolio.policy import Policy
from gbp_regions.portfolio.schedule import Offer, Standing, choose, first_choice
from gbp_regions.runtime import clock
from gbp_regions.runtime.budget import Budget

logger = logging.getLogger("gbp_regions.portfolio")


class Stop(NamedTuple):
    reason: str
    is_final: bool = True
    """If not, an exact step that the budget allows is still taken."""


class Goal(Protocol[SelectionT]):
    """What is asked for. Each function is pure."""

    def select(self, attempts: Sequence[Attempt]) -> SelectionT:
        """The best answer that the attempts give."""

    def has_answer(self, best: SelectionT) -> bool: ...

    def stop(self, best: SelectionT, budget: Budget, steps: Collection[Step]) -> Stop | None:
        """Why no more work is wanted, given the steps that are on offer."""

    def standings(self, best: SelectionT, budget: Budget) -> Mapping[tuple[str, str], Standing]:
        """The keys are those of ``source_of``."""


def run_portfolio(
    methods: Sequence[Method[Any, SelectionT]],
    goal: Goal[SelectionT],
    budget: Budget,
    policy: Policy,
    overdraft: float = 0.0,
) -> tuple[SelectionT, list[Attempt]]:
    """The selection once the goal is reached or the budget is spent, and all the attempts.

    Until the goal is reached, an exact step may take ``overdraft`` more work than is left.
    """
    methods = [method for method in methods if method.suits()]
    with contextlib.ExitStack() as stack:
        for method in methods:
            stack.callback(method.close)
        loop = _Loop(methods, goal, budget, policy)
        stop = loop.run(overdraft)
    reason = stop.reason if stop else "no method has a step that the budget pays for"
    logger.info("stopped after %.3f of work: %s", budget.spent, reason)
    return loop.best, loop.attempts


class _Loop:
    def __init__(
        self, methods: Sequence[Method[Any, Any]], goal: Goal[Any], budget: Budget, policy: Policy
    ) -> None:
        self._methods, self._goal, self._budget, self._policy = methods, goal, budget, policy
        self.attempts: list[Attempt] = []
        self.best = goal.select(self.attempts)

    def run(self, overdraft: float) -> Stop | None:
        while True:
            self._collect(Wait.NO)
            steps = {m: step for m in self._methods if (step := m.next_step(self.best))}
            stop = self._goal.stop(self.best, self._budget, steps.values())
            if stop and stop.is_final:
                return stop
            if stop:
                steps = {m: step for m, step in steps.items() if step.kind is Kind.EXACT}
            if turn := self._next_turn(steps, 0.0 if stop else overdraft):
                self._take(*turn)
            elif not self._collect(Wait.BRIEFLY if stop else Wait.FULLY):
                return stop

    def _next_turn(
        self, steps: Mapping[Method[Any, Any], Step], overdraft: float
    ) -> tuple[Method[Any, Any], Turn] | None:
        budget, methods, offers = self._budget, [], []
        standings = self._goal.standings(self.best, budget)
        for method, step in steps.items():
            source = method.name, method.variant
            history = [each.work for each in self.attempts if source_of(each) == source]
            if (standing := standings.get(source, Standing())).enough:
                methods.append(method)
                offers.append(Offer(step, history, *standing))
        first = None if self._goal.has_answer(self.best) else first_choice(offers, self._policy)
        if (choice := first or choose(offers, budget.left, self._policy, overdraft)) is None:
            return None
        fills_time = budget.is_timed and choice.last_share > 0
        deadline = clock.share_of(budget.deadline, choice.last_share if fills_time else 1.0)
        method, offer = methods[choice.offer], offers[choice.offer]
        logger.debug(
            "next: %s on %.3f of work, at rank %s, having spent %.3f",
            f"{method.name} {method.variant}".strip(),
            choice.work,
            offer.rank,
            sum(offer.history),
        )
        return method, Turn(choice.work, deadline, first is not None, fills_time)

    def _take(self, method: Method[Any, Any], turn: Turn) -> None:
        try:
            attempt = method.run(self.best, turn)
        except (TimeoutError, TooLargeError) as error:
            if turn.is_needed and isinstance(error, TooLargeError):
                raise
            note = f"failed: {str(error) or 'out of time'}"
            attempt = Attempt(method=method.name, variant=method.variant, work=turn.work, note=note)
        self._record(attempt)

    def _collect(self, wait: Wait) -> bool:
        """Whether another process had a result."""
        return any([self._record(method.collect(wait)) for method in self._methods])  # noqa: C419

    def _record(self, attempt: Attempt | None) -> bool:
        if attempt is None:
            return False
        logger.info("%s", attempt)
        self.attempts.append(attempt)
        self._budget.spend(attempt.work)
        self.best = self._goal.select(self.attempts)
        return True
