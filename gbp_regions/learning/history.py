"""What an optimiser leaves behind, step by step, so that a time limit can end it at any point."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gbp_regions.runtime.ragged import Floats


@dataclass
class Ascent:
    logs: Floats
    """Of all the tables' entries, at the best point so far."""
    show: Callable[[float], object]
    objectives: list[float] = field(default_factory=list)
    """The log likelihood plus the log prior, at the start and after each step."""
    converged: bool = False
    is_unbounded: bool = False
    """Whether the likelihood would go on rising as some weights went to 0 or to infinity."""
    _milestones: list[Floats] = field(default_factory=list)
    """The points after 1, 2, 4, 8, ... steps."""

    @property
    def halfway(self) -> Floats:
        """The point after a quarter to a half of the steps."""
        return self._milestones[-2:][0]

    @property
    def best(self) -> float:
        return self.objectives[-1] if self.objectives else -math.inf

    def record(self, logs: Floats, objective: float) -> None:
        self.logs = logs
        self.objectives.append(objective)
        if len(self.objectives).bit_count() == 1:
            self._milestones.append(logs)
        self.show(objective)


def highest(
    ascents: list[Ascent], climb: Callable[[Ascent, int], None], trial_steps: int, steps: int
) -> Ascent:
    """Give each start a trial, and go on with the best. At a timeout, return the best so far."""
    with contextlib.suppress(TimeoutError):
        for ascent in ascents if len(ascents) > 1 else ():
            climb(ascent, trial_steps)
        climb(max(ascents, key=lambda each: each.best), steps)
    return max(ascents, key=lambda each: each.best)
