"""``solve_batch``: many models that differ only in their tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from gbp_regions.model import Model
from gbp_regions.options import DEFAULT_MAX_SWEEPS, Options
from gbp_regions.solution import Solution
from gbp_regions.solver import RegionsLike, Solver
from gbp_regions.solving import to_solution


def solve_batch(
    models: Iterable[Model],
    regions: RegionsLike = "auto",
    max_states: int | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    damping: float | None = None,
    *,
    perturbation: float = 0.0,
) -> Iterator[Solution]:
    """Solve models with the same variables and scopes, and yield their solutions in order."""
    options = Options(method, tol, max_sweeps, None, damping, max_states, perturbation)
    solver = None
    for model in models:
        solver = solver or Solver(model, regions, options)
        yield to_solution(model, solver.answer({}, options.deadline(), model))
