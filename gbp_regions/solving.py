"""``solve``: from a model, through its regions and their plan, to a solution."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from gbp_regions.engine.beliefs import RegionBeliefs
from gbp_regions.engine.loop import Budget
from gbp_regions.engine.methods import run_method
from gbp_regions.engine.plan import make_plan
from gbp_regions.engine.potentials import make_potentials
from gbp_regions.errors import ConvergenceWarning, InvalidRegionGraphError, ModelError
from gbp_regions.model import Model
from gbp_regions.options import DEFAULT_MAX_SWEEPS, DEFAULT_TOL, Options
from gbp_regions.progress import sweep_progress
from gbp_regions.ragged import Ragged
from gbp_regions.regions.graph import RegionGraph
from gbp_regions.solution import Solution


def solve(
    model: Model,
    regions: str | RegionGraph | Iterable[Iterable[Hashable]] = "auto",
    evidence: Mapping[Any, Any] | None = None,
    max_states: int | None = None,
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    max_sweeps: int = DEFAULT_MAX_SWEEPS,
    time_limit: float | None = None,
    damping: float | None = None,
    *,
    perturbation: float = 0.0,
    show_progress: bool = False,
) -> Solution:
    """Minimise the region-based free energy, for beliefs and an estimate of ln Z."""
    Options(method, tol, max_sweeps, time_limit, damping, max_states, perturbation)
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not {type(model).__name__}; see Model.from_pgmpy")
    if isinstance(regions, RegionGraph):
        graph = regions._for_model(model)
        report = graph.check()
        if not report.valid:
            raise InvalidRegionGraphError(report._summary())
    else:
        graph = RegionGraph.from_clusters(model, [] if isinstance(regions, str) else regions)
    model = model._with_evidence(model._observed(evidence))
    plan = make_plan(model, graph)
    potentials = make_potentials(model, plan)._replace(perturbation=perturbation)
    with sweep_progress(show_progress, tol) as on_sweep:
        budget = Budget(max_sweeps, deadline, on_sweep)
        outcome = run_method(method, plan, potentials, tol, damping, budget)
    log_z, log_tables, residual = outcome.estimate
    if not outcome.converged:
        message = f"GBP did not converge in {budget.sweeps} sweeps (residual {residual:.2g})"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    beliefs = RegionBeliefs(plan.outer, plan.states, Ragged(plan.table_starts, np.exp(log_tables)))
    return Solution(
        log_z, outcome.converged, outcome.exact, budget.sweeps, residual, model, beliefs
    )
