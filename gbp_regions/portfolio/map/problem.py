"""What the methods of one search share: the question, and a pool of good assignments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gbp_regions.answers.attempts import Attempt
from gbp_regions.exact.neighbourhoods import NeighbourhoodSearch, search_room
from gbp_regions.model.logs import extremes
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.map.selection import WeighedStates
from gbp_regions.regions.elimination import Room
from gbp_regions.regions.flat import FlatGraph
from gbp_regions.runtime import clock
from gbp_regions.runtime.ragged import Flags, Ints

POOL = 8
"""How many assignments are kept. Fusing more at once seldom fits a junction tree."""
TASKS = 2
"""Searches that run side by side. It is fixed, so that no result depends on the threads."""
# An entry that is further below its table's best stands for a zero, and must not blur the others.
_HARD_PENALTY = 1e3


class MapProblem:
    """The heaviest assignment of all a component's variables.

    A method hands what it finds to ``pooled``, and returns the result.

    Args:
        graph: The regions that the user chose, if any.
        deadline: Of the whole search.
    """

    is_joint = True
    """Whether no variable is summed out."""
    is_weighable = True
    """Whether an assignment's weight can be found exactly."""

    def __init__(self, component: Component, graph: FlatGraph | None, deadline: float) -> None:
        self.component, self.model, self.policy = component, component.model, component.policy
        self.graph, self.deadline = graph, deadline
        self.wanted: Flags = np.ones(self.model.count, np.bool_)
        self.pool: list[tuple[float, Ints]] = []
        """The best distinct assignments so far with their log weights, heaviest first."""
        self.newest: Ints = np.zeros(0, np.int32)
        """The best that the last step gave, which may lie in another valley."""
        lowest, highest = extremes(component.logs.tables)
        sizes = (np.abs(highest) + np.minimum(highest - lowest, _HARD_PENALTY))[self.model.table_of]
        self.tolerance = 1e-10 + 1e-12 * float((1 + sizes).sum())
        """Log weights this close count as equal. It is about a thousand times their rounding."""

    @property
    def longest_step(self) -> float:
        """The most work for one step. It grows with a model whose every sweep is costly."""
        policy = self.policy
        return policy.longest_search_step * max(
            8 * policy.work_per_variable * self.model.count / policy.work, 1
        )

    @property
    def move_room(self) -> Room:
        """For the junction tree of one move."""
        return search_room(self.component.room)

    def pooled(self, attempt: Attempt, assignments: Iterable[Ints]) -> Attempt:
        """Take in a step's assignments. The result has the pool's best, and that work too."""
        attempt = replace(attempt, work=attempt.work + self._take_in(list(assignments)))
        if not self.pool:
            return replace(attempt, note=attempt.note or "found no assignment of positive weight")
        weight, states = self.pool[0]
        return WeighedStates(**vars(replace(attempt, log_weight=weight)), states=states)

    def _take_in(self, assignments: Sequence[Ints]) -> float:
        """Fuse new assignments with one another, and the result with the pool. Returns the work."""
        weigh, fusion = self.component.logs.weight, self._fusion
        parents, before = sorted(assignments, key=weigh, reverse=True)[:POOL], fusion.work
        if parents and weigh(parents[0]) > -math.inf:
            self.newest = fusion.fused(parents)
            self._keep(weigh(self.newest), self.newest)
            parents = [self.newest]
        # Even an assignment of no weight may be right in places.
        if parents and self.pool and clock.now() < self.deadline:
            best, *others = (states for _, states in self.pool)
            others = [states for states in others if states is not parents[0]]
            fused = fusion.fused([best, *parents, *others][:POOL])
            self._keep(weigh(fused), fused)
        return fusion.work - before

    def _keep(self, weight: float, states: Ints) -> None:
        if not any(np.array_equal(states, known) for _, known in self.pool):
            self.pool = sorted([*self.pool, (weight, states)], key=lambda each: -each[0])[:POOL]

    @cached_property
    def _fusion(self) -> NeighbourhoodSearch:
        return NeighbourhoodSearch(self.model, self.wanted, self.move_room, 0)
