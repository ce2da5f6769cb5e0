"""Exact answers just past the junction tree's limit, by trading memory for time."""

from __future__ import annotations

import contextlib
import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbp_regions.answers.answer import JUNCTION_TREE, Answer
from gbp_regions.answers.attempts import Attempt
from gbp_regions.answers.composition import mixture, widened
from gbp_regions.errors import ZeroProbabilityError
from gbp_regions.exact.checkpoints import CheckpointedTree, checkpointed_bytes
from gbp_regions.exact.cutsets import growing_cutsets
from gbp_regions.exact.dense_tree import DenseTree, tree_work
from gbp_regions.model.restriction import clamp
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.regions.elimination import Elimination
from gbp_regions.regions.strategies import MOST_CLIQUE_STATES
from gbp_regions.runtime.memory import memory_limit
from gbp_regions.runtime.ragged import Ints
from gbp_regions.runtime.tasks import until

# A user who sets max_states wants small work, and gets the first of these.
_FEW_BRANCHES, _MANY_BRANCHES = 16, 512
_MAX_BRANCH_ENTRIES, _BYTES_PER_ENTRY = 6e7, 16
# Such a tree's buckets are large, and their speed makes up for sending most messages twice.
_CHECKPOINTED_COST = 0.75


class _Cutset(NamedTuple):
    variables: list[int]
    rest: Elimination
    branches: int

    @property
    def work(self) -> float:
        return (self.branches if self.variables else _CHECKPOINTED_COST) * tree_work(self.rest)


class CutsetConditioning(Method[Component, Selection]):
    """A junction tree for each joint state of a few variables (Pearl, 1988).

    Where that repeats much work and memory allows, it is one tree with checkpoints instead.
    """

    name, variant = JUNCTION_TREE, "cutset conditioning"
    _has_run = False

    def suits(self) -> bool:
        return self._cutset is not None

    def next_step(self, best: Selection) -> Step | None:
        if self._has_run or self._cutset is None:
            return None
        return Step(Kind.EXACT, self._cutset.work, self.problem.policy.exact_share)

    def run(self, best: Selection, turn: Turn) -> Attempt:
        self._has_run, cutset, model = True, self._cutset, self.problem.model
        assert cutset is not None
        if cutset.variables:
            log_z, beliefs = mixture(self._branches(cutset, turn.deadline))
        else:
            show = self.problem.options.show_progress
            tree = CheckpointedTree(model, cutset.rest, None, show, turn.deadline)
            log_z, beliefs = tree.log_z, tree
        return Estimate(
            method=self.name,
            variant=self.variant,
            setting=f"{cutset.branches} branches" if cutset.variables else "one, with checkpoints",
            work=cutset.work,
            log_z=log_z,
            log_z_error=0.0,
            floor=log_z,
            beliefs=beliefs,
            errors=np.zeros(model.count),
        )

    def _branches(self, cutset: _Cutset, deadline: float) -> list[Answer]:
        """Those that have some weight."""
        model = self.problem.model

        def solve(states: tuple[int, ...], _: Ints) -> list[Answer]:
            rest, variables, kept = clamp(model, dict(zip(cutset.variables, states, strict=True)))
            with contextlib.suppress(ZeroProbabilityError):
                tree = DenseTree(rest, cutset.rest)
                tree.release()
                return [widened(Answer(tree.log_z, tree), variables, kept, model.cardinalities)]
            return []

        branches = list(itertools.product(*map(range, model.cardinalities[cutset.variables])))
        label = "branches" if self.problem.options.show_progress else ""
        side_by_side = memory_limit() / 4 / (_BYTES_PER_ENTRY * cutset.rest.entries)
        results = until(deadline, solve, branches, label, side_by_side)
        if len(results) < len(branches):
            raise TimeoutError
        if not any(results):
            raise ZeroProbabilityError("every assignment has zero weight, given any evidence")
        return [*itertools.chain(*results)]

    @cached_property
    def _cutset(self) -> _Cutset | None:
        """The cheaper of two: none, and the smallest that leaves a junction tree which fits."""
        if len(self.problem.elimination.order) < self.problem.model.count:
            return None
        found = filter(None, (self._smallest_cutset(), self._no_cutset()))
        return min(found, key=lambda cutset: cutset.work, default=None)

    def _smallest_cutset(self) -> _Cutset | None:
        component, sizes = self.problem, self.problem.model.cardinalities
        most = _FEW_BRANCHES if component.options.max_states else _MANY_BRANCHES
        entries = min(component.room.entries, _MAX_BRANCH_ENTRIES)
        for clamped, rest in growing_cutsets(component.elimination, sizes, most):
            if 2 ** rest.bits.max() <= component.room.states and rest.entries <= entries:
                return _Cutset(list(clamped), rest, int(sizes[list(clamped)].prod()))
        return None

    def _no_cutset(self) -> _Cutset | None:
        component, whole = self.problem, self.problem.elimination
        if 2 ** whole.bits.max() > (component.options.max_states or MOST_CLIQUE_STATES):
            return None
        fits = checkpointed_bytes(component.model, whole) < memory_limit() / 4
        return _Cutset([], whole, 1) if fits else None
