"""A connected component that has no junction tree, with what all its methods share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np

from gbp_regions.answers.answer import Answer
from gbp_regions.engine.methods.convergence import SweepLimit
from gbp_regions.engine.runs import Runner
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.logs import LogModel, merged
from gbp_regions.model.ordered_states import ordered_assignments
from gbp_regions.model.restriction import part_of
from gbp_regions.options import Options
from gbp_regions.portfolio.loop import logger
from gbp_regions.portfolio.policy import Policy
from gbp_regions.regions.adjacency import components_of, neighbours_of
from gbp_regions.regions.elimination import Elimination, Search
from gbp_regions.regions.flat import FlatGraph
from gbp_regions.regions.lattices import Faces
from gbp_regions.regions.mini_buckets import orders
from gbp_regions.regions.strategies import exact_room, region_states
from gbp_regions.runtime import clock
from gbp_regions.runtime.budget import Budget
from gbp_regions.runtime.outside import is_missing
from gbp_regions.runtime.progress import share_progress
from gbp_regions.runtime.ragged import Flags, Ints, Ragged
from gbp_regions.runtime.threads import thread_count
from gbp_regions.sampling.estimators import SmcFactory

# Min-fill is tried on about this many variables in all, and at most four times.
_VARIABLES_FOR_ORDERS = 4000
_LATTICE_WORK_PER_ENTRY = 3e-6


class SolveAnother(Protocol):
    def __call__(self, model: FlatModel, task: str, work: float, deadline: float) -> Answer:
        """The default method on another model, for ``"MAR"`` or ``"PR"``."""


@dataclass(frozen=True)
class Context:
    """What one call gives to all its components."""

    options: Options
    policy: Policy
    runner: Runner
    solve: SolveAnother


class Component:
    """All its variables have two states or more, and each scope has one factor.

    Args:
        variables: Their numbers in the whole model.
        share: Of the call's budget. Half of that goes by size, and half equally.
        order: Makes the best elimination order that was found, which may stop short.
    """

    def __init__(
        self,
        model: FlatModel,
        context: Context,
        variables: Ints,
        share: float,
        order: Callable[[], Elimination],
    ) -> None:
        self.model, self.context, self.variables, self.share = model, context, variables, share
        self.options, self.policy, self._order = context.options, context.policy, order
        self.room = exact_room(self.options)
        self.sweeps = 0
        """Of GBP, in all methods."""
        self._seeds = np.random.SeedSequence(self.options.seed)

    @cached_property
    def elimination(self) -> Elimination:
        return self._order()

    @cached_property
    def logs(self) -> LogModel:
        return LogModel.of(self.model)

    @cached_property
    def has_zeros(self) -> bool:
        return bool(self.model.has_zeros.any())

    @cached_property
    def neighbours(self) -> Ragged:
        return neighbours_of(self.model.scopes, self.model.count)

    @cached_property
    def orders(self) -> list[Ints]:
        """Whole elimination orders for mini-buckets: the narrowest first, and a sweep last."""
        tries = int(np.clip(_VARIABLES_FOR_ORDERS / self.model.count, 1, 4))
        return orders(self.model.scopes, self.model.cardinalities, tries, self.elimination)

    @cached_property
    def ordered_assignments(self) -> list[Ints]:
        return ordered_assignments(self.logs, self.neighbours)

    @cached_property
    def smc(self) -> SmcFactory:
        return SmcFactory(self.model, lambda: self.orders, self.room.states)

    @cached_property
    def faces(self) -> Faces | None:
        """Those of at most four variables, if they tile it."""
        states = self.options.max_states or region_states(self.model)
        return Faces.of(self.model, min(states, int(self.model.cardinalities.max()) ** 4))

    @property
    def lattice_work(self) -> float:
        """Of looking for those."""
        return _LATTICE_WORK_PER_ENTRY * len(self.model.scopes.values)

    @property
    def sweeps_left(self) -> int:
        return int(self.options.max_sweeps) - self.sweeps

    def next_seed(self) -> int:
        return int(self._seeds.spawn(1)[0].generate_state(1)[0])

    def run_gbp(
        self,
        model: FlatModel,
        graph: FlatGraph,
        limit: SweepLimit,
        tol: float,
        start: Ragged | None = None,
    ) -> Answer:
        """GBP on this model or on one like it, within the user's ``max_sweeps``."""
        limit.max_sweeps = min(limit.max_sweeps, self.sweeps_left)
        answer = self.context.runner.answer(model, graph, limit, tol, start)
        self.sweeps += answer.sweeps
        return answer

    @contextlib.contextmanager
    def budget(self, deadline: float, label: str, share: float = 1.0) -> Iterator[Budget]:
        """The time to a deadline if there is one, and otherwise a share of the policy's work."""
        policy, limit = self.policy, self.options.work_limit
        size = float(self.model.cardinalities.sum()) / 2
        work = max(self.share * policy.work, policy.work_per_variable * size)
        work = work if limit is None else self.share * limit
        work = max(work, min(policy.least_component_work, policy.work))
        with share_progress(label, self.options.show_progress) as show:
            yield Budget(
                share * work if deadline == math.inf or limit is not None else math.inf,
                deadline,
                speed=policy.speed_per_thread * thread_count(),
                on_spend=lambda budget: show(budget.share_spent),
            )


def connected_to(model: FlatModel, is_marked: Flags) -> Flags:
    """The variables of the components that hold a marked one."""
    labels = components_of(neighbours_of(model.scopes, model.count))
    return np.isin(labels, labels[is_marked])


def wide_components(
    model: FlatModel, search: Search, is_needed: Flags, context: Context, deadline: float
) -> Iterator[tuple[Component, float]]:
    """Each needed component with no junction tree, smallest first, with its own deadline.

    Time that one does not use goes to those after it.
    """
    if not (is_wide := is_needed & ~search.fits).any():
        return
    labels = components_of(neighbours_of(model.scopes, model.count))
    members = Ragged.from_matrix(labels[:, np.newaxis]).transposed(int(labels.max()) + 1)
    held = np.flatnonzero(model.scopes.lengths)
    factors = Ragged.from_matrix(labels[model.scopes.values[model.scopes.starts[held]], np.newaxis])
    factors = factors.transposed(members.rows)
    wide = np.unique(labels[is_wide])
    wide = wide[np.argsort(members.lengths[wide], kind="stable")]
    shares = (1 / len(wide) + members.lengths[wide] / members.lengths[wide].sum()) / 2
    for done, label in enumerate(wide.tolist()):
        variables = members.row(label)
        part = merged(part_of(model, variables, held[factors.row(label)]))

        def order(label: int = label) -> Elimination:
            return search.elimination.on(labels == label)

        own_deadline = clock.share_of(deadline, shares[done] / shares[done:].sum())
        logger.info("component %d has %d variables and no junction tree", done + 1, part.count)
        yield Component(part, context, variables, float(shares[done]), order), own_deadline


@cache
def suggest_solver(package: str, gain: str) -> None:
    """Say, once in a process, that a solver which is not installed would have helped."""
    if is_missing(package):
        logger.warning("%s %s; install it with gbp-regions' extra [solvers]", package, gain)
