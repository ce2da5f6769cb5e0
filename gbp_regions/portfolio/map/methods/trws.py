"""TRW-S, which gives an assignment and a proven bound at once. On pictures the two nearly meet."""

from __future__ import annotations

import math
from functools import cached_property

from gbp_regions.answers.attempts import Attempt
from gbp_regions.engine.messages.trws import TreeReweighted
from gbp_regions.portfolio.map.problem import MapProblem
from gbp_regions.portfolio.map.selection import Incumbent
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.runtime import clock

# Decoding and fusing cost about ten passes. The count is odd, so that steps decode from both ends.
_FIRST_PASSES = 41
# A step that lowers the bound by less than this share of the gap is the last: the gap that is left
# is the relaxation's own, or the assignment's.
_LEAST_PROGRESS = 0.01
# A step ends early on a proof. Looking for one costs about half a pass.
_PASSES_PER_LOOK = 15


class DualDescent(Method[MapProblem, Incumbent]):
    """Each step makes half as many passes as all before it, for as long as the bound falls."""

    name = "TRW-S"
    _passes, _bound, _progress = 0, math.inf, math.inf

    @cached_property
    def _messages(self) -> TreeReweighted:
        return TreeReweighted(self.problem.component.logs)

    def next_step(self, best: Incumbent) -> Step | None:
        if not self._passes:
            return Step(Kind.FIXED, 0.0) if self._progress else None
        gap = self._bound - best.candidate.log_weight if best.candidate else math.inf
        if self._progress <= _LEAST_PROGRESS * gap:
            return None
        # It goes first while it gains what is worthwhile, or is about to end in a proof.
        policy = self.problem.policy
        is_first = self._progress > min(policy.worthwhile_gain, gap)
        work = self._next_passes * self._messages.work
        return Step(Kind.FIXED, work, math.inf if is_first else policy.supporting_share)

    def run(self, best: Incumbent, turn: Turn) -> Attempt:
        self._progress = 0.0  # so that a step which fails is the last
        messages, passes, made = self._messages, self._next_passes, 0
        until, halfway = clock.share_of(turn.deadline, 0.5), math.inf
        proving = self.problem.tolerance + (
            best.candidate.log_weight if best.candidate else -math.inf
        )
        while made < passes and not (made and until < math.inf and clock.now() > until):
            messages.sweep()
            made += 1
            halfway = messages.bound() if made == passes // 2 else halfway
            if made % _PASSES_PER_LOOK == 0 and messages.bound() <= proving:
                break
        self._passes, self._bound = self._passes + made, messages.bound()
        self._progress = halfway - self._bound
        setting, work = f"{self._passes:,} passes", (made + 1) * messages.work
        attempt = Attempt(method=self.name, setting=setting, work=work, upper_bound=self._bound)
        return self.problem.pooled(attempt, [messages.decode()])

    @property
    def _next_passes(self) -> int:
        return max(self._passes // 2, _FIRST_PASSES) | 1
