"""The boundary MPS with ever larger bonds, which gives many digits on a nearly planar model."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from threadpoolctl import threadpool_limits

from gbp_regions.answers.attempts import Attempt
from gbp_regions.boundary.contraction import BreakdownError, Contraction, Stack
from gbp_regions.boundary.layers import layerings_of
from gbp_regions.errors import TooLargeError
from gbp_regions.model.beliefs import distances
from gbp_regions.model.logs import extremes
from gbp_regions.portfolio.component import Component
from gbp_regions.portfolio.marginals.estimate import Estimate, Selection
from gbp_regions.portfolio.method import Kind, Method, Step, Turn
from gbp_regions.runtime.ragged import Floats, Ragged

# Of planning, and of the first two sizes of bond.
_PLANNING_WORK_PER_ENTRY, _WORK_PER_VARIABLE = 1.5e-5, 3e-4
_FIRST_BOND, _MOST_BREAKDOWNS = 2, 3
# A wider table would underflow, and both sweeps would then lose the same states unseen.
_WIDEST_TABLE = 300.0
# If one variable can change a weight by more than floats resolve, both sweeps may lose a mode.
_RESOLVED = -math.log(np.finfo(float).eps)
_ROUNDING = 1e-14
# On lattices, meshes and tori the ratio was 0.003 to 0.2, and highest at a critical point.
_LEAST_ERROR_PER_DISCARDED = 0.4


class BoundaryMps(Method[Component, Selection]):
    """The first step finds the layers. Each later one enlarges the bonds."""

    name = "boundary MPS"

    def __init__(self, problem: Component) -> None:
        super().__init__(problem)
        self._stack: Stack | None = None
        self._last: Contraction | None = None
        self._bond, self._breakdowns, self._is_done = _FIRST_BOND, 0, False
        self._planning_work = _PLANNING_WORK_PER_ENTRY * len(problem.model.scopes.values)
        self._errors = [math.inf, math.inf]

    def suits(self) -> bool:
        lowest, highest = extremes(self.problem.logs.tables)
        return bool((highest - lowest).max(initial=0) < _WIDEST_TABLE)

    def next_step(self, best: Selection) -> Step | None:
        policy = self.problem.policy
        component = self.problem
        site_states = self._bond**2 * int(component.model.cardinalities.max())
        if self._is_done or site_states > (component.options.max_states or math.inf):
            return None
        # On a model so large that the first bonds are dear, GBP's windows are the better buy.
        is_cheap = _WORK_PER_VARIABLE * self.problem.model.count < policy.work / 8
        if self._stack is None and is_cheap:
            return Step(Kind.FIXED, self._planning_work, policy.leading_share)
        if self._stack is None:  # the layers are of use only if the first bonds are paid for too
            first_bonds = _WORK_PER_VARIABLE * ((component.model.cardinalities / 2) ** 2).sum()
            return Step(Kind.FIXED, self._planning_work + first_bonds)
        work, (before, last) = self._stack.work(self._bond), self._errors[-2:]
        if not (last < before or (last == math.inf and self._breakdowns < 2)):
            return Step(Kind.FIXED, work, policy.middling_share)
        # While the errors fall, each step is worth several digits, which no other method offers.
        is_promising = (is_cheap and self._stack.is_lean) or last < policy.acceptable.log_z
        is_wanted = policy.timed.log_z < last and work < policy.work / 8
        is_asked_for = self.problem.options.precision is not None
        kind = Kind.EXACT if last < math.inf and (is_wanted or is_asked_for) else Kind.FIXED
        return Step(kind, work, policy.leading_share if is_promising else 1.0)

    def run(self, best: Selection, turn: Turn) -> Attempt:
        self._is_done = True  # so that a step which fails is the last
        if self._stack is None:
            return self._plan()
        setting, bond = f"bonds of {self._bond}", self._bond
        is_dear = self._stack.work(2 * bond) > 3 * self._stack.work(bond)
        self._bond = math.ceil(bond * (1.5 if is_dear else 2))
        try:
            with threadpool_limits(1, "blas"):  # its threads only slow such small matrices
                found = Contraction(self._stack, bond, turn.deadline)
        except BreakdownError:
            self._breakdowns, self._last = self._breakdowns + 1, None
            self._is_done = self._breakdowns == _MOST_BREAKDOWNS
            note = "broke down: a sum of weights was not positive"
            return Attempt(method=self.name, setting=setting, work=turn.work, note=note)
        self._is_done = not found.discarded
        estimate, self._last = self._estimate(found, setting, turn.work), found
        self._errors.append(estimate.log_z_error)
        return estimate

    def _plan(self) -> Attempt:
        stacks, note = [], "the model has no short frontier"
        for layers in layerings_of(self.problem.neighbours):
            with contextlib.suppress(TooLargeError):
                stacks.append(Stack(self.problem.logs, layers))
                if stacks[-1].is_lean:
                    break
        if stacks:
            self._stack, self._is_done = min(stacks, key=lambda each: each.work(16)), False
            layers, self._bond = self._stack.layers, _FIRST_BOND * (1 + self._stack.is_lean)
            note = f"chose {layers.rows:,} layers of up to {layers.lengths.max():,} variables"
        return Attempt(method=self.name, work=self._planning_work, note=note)

    def _estimate(self, found: Contraction, setting: str, work: float) -> Estimate:
        """Its errors come from the last step, from what was cut off, and from its own spread."""
        marginals, last = found.marginals(), self._last if found.discarded else found
        rounding = _ROUNDING * (marginals.rows + abs(found.log_z))
        log_z_error, errors = math.inf, np.full(marginals.rows, math.inf)
        if last is not None:
            # ln Z is off in proportion to what was discarded, and the last step shows by how much.
            by_step = 3 * abs(found.log_z - last.log_z) / (last.discarded or 1)
            log_z_error = max(by_step, _LEAST_ERROR_PER_DISCARDED) * found.discarded
            log_z_error += found.spread**2 + rounding
            steps = distances(marginals, last.marginals())
            errors = 2 * np.hypot(steps, steps.mean()) + found.spread + rounding
        note = "" if found.spread < self.problem.policy.sharp else "its layers disagree"
        if self._has_lost_a_mode(found.log_z + log_z_error, marginals, errors):
            log_z_error, errors[:], note = math.inf, math.inf, "it has lost an ordered phase"
        is_sound = max(found.spread, log_z_error) < self.problem.policy.sharp
        is_checked = is_sound and self.problem.logs.leeway().max() < _RESOLVED
        return Estimate(
            method=self.name,
            setting=setting,
            work=work,
            note=note,
            log_z=found.log_z,
            log_z_error=log_z_error,
            floor=found.log_z - log_z_error - found.spread if is_checked else -math.inf,
            beliefs=found,
            errors=errors,
            is_reliable=is_sound,
            is_checked=bool(is_checked),
            is_conclusive=bool(is_checked),
        )

    def _has_lost_a_mode(self, most_log_z: float, marginals: Ragged, errors: Floats) -> bool:
        """Whether an ordered assignment outweighs all those that share one of its states.

        Fields at both ends can make both sweeps drop the same phase, and their layers then agree.
        """
        for states in self.problem.ordered_assignments:
            least = (np.maximum(marginals.values[marginals.starts[:-1] + states], 0) + errors).min()
            if self.problem.logs.weight(states) > most_log_z + math.log(least):
                return True
        return False
