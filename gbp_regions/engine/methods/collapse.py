"""Beliefs that have lost states which the model's own weights do not make negligible.

Under strong coupling Kikuchi's free energy can have a minimum on the boundary, where all but a few
states vanish. Even a method that descends may end there, with a small residual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gbp_regions.engine.methods.fallbacks import Outcome
from gbp_regions.engine.planning.plan import Plan
from gbp_regions.model.flat import FlatModel
from gbp_regions.model.logs import LogModel
from gbp_regions.runtime.ragged import Floats


def unless_collapsed(outcome: Outcome, plan: Plan, leeway: Floats) -> Outcome:
    """The outcome, marked as not converged if a belief is below what the model makes possible.

    Changing a variable changes ln Π f by at most its ``leeway``. So each state of a region with n
    states has probability at least exp(−Σ leeway) / n.
    """
    regions, starts = plan.outer.sets, plan.table_starts
    bounds = -np.bincount(regions.owners, leeway[regions.values]) - np.log(np.diff(starts))
    least = np.minimum.reduceat(outcome.estimate.log_tables, starts[:-1])
    return replace(outcome, converged=False) if (least < bounds - 1).any() else outcome


def leeway_of(model: FlatModel) -> Floats:
    """That of ``LogModel``, but ∞ beside a zero, where a state may truly vanish."""
    return np.where(model.beside_zeros, np.inf, LogModel.of(model).leeway())
