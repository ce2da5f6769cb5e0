"""``solve``: beliefs and ln Z for a model, in one call."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gbp_regions.answers.answer import Answer, per_state
from gbp_regions.answers.attempts import Attempts
from gbp_regions.errors import AccuracyWarning, ConvergenceWarning
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.named import Model, flat_of
from gbp_regions.options import DEFAULT_MAX_SWEEPS, Options
from gbp_regions.queries.dispatch import RegionsLike, Solver
from gbp_regions.queries.solution import MODES_FOUND, Solution, estimated

_FAR_MARGINALS, _FAR_LOG_Z = 0.02, 0.2


def solve(
    model: Model,
    regions: RegionsLike = "auto",
    evidence: Mapping[Any, Any] | None = None,
    max_states: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    time_limit: float | None = None,
    damping: float | None = None,
    *,
    perturbation: float = 0.0,
    show_progress: bool = False,
    seed: int = 0,
    task: str | None = None,
    precision: float | None = None,
    work_limit: float | None = None,
) -> Solution:
    """Find the marginals and ln Z, and say how far off they may be.

    By default the answer is exact where that is cheap. Elsewhere GBP on growing regions and
    unbiased samplers check each other, until the estimated error is small or the budget is spent.
    With any other ``regions``, the answer is a stationary point of their free energy.

    Args:
        model: The model.
        regions: A strategy of ``select_regions``, a ``RegionGraph``, or clusters to build one from.
        evidence: ``{variable: state}``.
        max_states: The most states in a region that a strategy chooses.
        method: ``"auto"`` is exact on a junction tree, and elsewhere falls back to safer updates
            by itself. The others are ``"parent-to-child"``, ``"two-way"`` and ``"double-loop"``.
        tol: The residual at which a run may stop: 1e-9, or 1e-6 with ``regions="auto"``.
        max_sweeps: The most sweeps of GBP, over all regions and fallbacks. The work ends there.
        time_limit: Seconds for all the work but compiling. ``regions="auto"`` spends them on
            accuracy. With no limit it does a fixed amount of work, mostly of ten seconds or less.
        damping: The old message's weight in a geometric mean with the new, from 0 to below 1. By
            default each method takes what it needs. Any value, even 0, also keeps ``"auto"`` from
            trying larger steps.
        perturbation: Start from messages whose logarithms are random up to this size, the same in
            every run. On a symmetric model a uniform start keeps the symmetry, and so the right
            marginals, but may stop on a saddle with too low a ln Z. 0.1 finds the minimum.
        show_progress: Show a progress bar if the work takes long.
        seed: Decides the samplers' random numbers. With no time limit, it decides the result
            whatever the number of threads, unless an outside solver ends just as it is given up.
        task: ``"MAR"`` for the marginals, ``"PR"`` for ln Z, or by default both. With
            ``regions="auto"`` the work goes to what was asked, and ``converged`` speaks of that.
        precision: With ``regions="auto"``, stop as soon as the error is this small: that of ln Z
            for ``"PR"``, and otherwise the marginals'. If the budget ends first, the result is not
            converged, and a ``time_limit`` buys more.
        work_limit: The budget of ``regions="auto"``, in place of 16, in seconds of a nominal core.
            Unlike a time limit it gives the same result on any machine with as much memory.

    Raises:
        InvalidRegionGraphError: The graph fails ``check()``.
        ZeroProbabilityError: The zeros and the evidence leave some region no state.
        TooLargeError: The tables would not fit the memory limit.
        ModelError: The evidence or a cluster names something that the model does not have.

    Warns:
        ConvergenceWarning: The result has ``converged=False``.
        AccuracyWarning: Chosen regions settled on a saddle, or ``"loops"`` had no room for a loop.

    Examples:
        >>> triangle = Model([2, 2, 2], [([[0, 1], [1, 2], [0, 2]], [[1, 1], [1, 0]])])
        >>> solution = solve(triangle)
        >>> solution.exact, solution.marginal(0).round(2).tolist()
        (True, [0.75, 0.25])
    """
    settings = method, tol, max_sweeps, time_limit, damping, max_states, perturbation, show_progress
    options = Options(*settings, seed, task, precision, work_limit)
    deadline, flat = options.deadline(), flat_of(model)
    solver = Solver(flat, regions, options)
    return to_solution(flat, solver.answer(flat.names.observed(evidence), deadline))


def to_solution(model: FlatModel, answer: Answer) -> Solution:
    """Wrap an answer, and warn the caller's caller if it did not converge."""
    errors, mean = None, 0.0
    if not answer.exact:
        errors = per_state(answer.errors_of(model.count), model.cardinalities)
        observed = list(answer.question[1]) if answer.question else []
        errors[observed] = 0.0
        mean = float(np.sum(errors) / max(model.count - len(observed), 1))
    warn_unless_converged(answer, mean, stacklevel=4)
    return Solution(
        float(answer.log_z),
        bool(answer.converged),
        bool(answer.exact),
        answer.sweeps,
        answer.residual,
        model,
        answer.beliefs,
        float(answer.log_z_error),
        mean,
        answer.method,
        answer.question,
        Attempts(answer.attempts),
        errors,
    )


def warn_unless_converged(
    answer: Answer, marginal_error: float | None = None, stacklevel: int = 3
) -> None:
    """``marginal_error`` is that of the variables that were asked for, if any were."""
    if answer.saddle_gap:
        warnings.warn(
            "GBP settled on a saddle, or a false minimum, that keeps the model's symmetry: at an "
            f"ordered fixed point ln Z is {answer.saddle_gap:.3g} higher; use regions='auto', "
            "which weighs all the phases, or a perturbation to find one",
            AccuracyWarning,
            stacklevel=stacklevel,
        )
    if answer.converged:
        return
    errors = [] if math.isnan(answer.log_z) else [f"of ln Z is {estimated(answer.log_z_error)}"]
    if marginal_error is not None:
        errors.append(f"of the marginals is {estimated(marginal_error)}")
    if marginal_error is not None and answer.errors is not None and len(errors) > 1:
        errors[-1] += f" (for the worst variable, {estimated(answer.errors.max())})"
    what = f"the estimates did not converge: the error {', and that '.join(errors)}"
    if not answer.attempts:
        what = f"GBP did not converge in {answer.sweeps} sweeps (residual {answer.residual:.2g})"
    message = f"{what}; the result is the best estimate so far"
    if math.isinf(answer.log_z_error) and (marginal_error or math.inf) < _FAR_MARGINALS:
        message += ", and task='MAR' judges the marginals alone"
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def warn_if_far_off(
    answer: Answer | Solution, marginal_error: float | None, stacklevel: int = 3
) -> None:
    """For an answer from ``auto`` that goes to the user with no error beside it."""
    what, error, limit = "ln Z", answer.log_z_error, _FAR_LOG_Z
    if marginal_error is not None:
        what, error, limit = "the probabilities", marginal_error, _FAR_MARGINALS
    if error > limit:
        warnings.warn(
            f"{what} may be far off: the error is {estimated(error)}, {MODES_FOUND}; a longer "
            "time_limit may lower it",
            AccuracyWarning,
            stacklevel=stacklevel,
        )
