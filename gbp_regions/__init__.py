"""Generalized belief propagation on region graphs."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from gbp_regions.errors import (
    ConvergenceWarning,
    InvalidRegionGraphError,
    ModelError,
    TooLargeError,
    ZeroProbabilityError,
)
from gbp_regions.limits import require_memory
from gbp_regions.options import METHODS

if TYPE_CHECKING:
    from gbp_regions.batch import solve_batch
    from gbp_regions.engine.states import count_states
    from gbp_regions.formats.files import read_evidence, read_model, write_evidence, write_model
    from gbp_regions.inference import GeneralizedBeliefPropagation
    from gbp_regions.maximising import MapSolution, solve_map
    from gbp_regions.model import Model
    from gbp_regions.periodic import solve_periodic
    from gbp_regions.plots import plot_region_graph
    from gbp_regions.regions.graph import RegionGraph
    from gbp_regions.regions.strategies import select_regions
    from gbp_regions.regions.validity import ValidityReport
    from gbp_regions.sampling.sampler import Sampler
    from gbp_regions.solution import Solution
    from gbp_regions.solving import solve

__all__ = [
    "METHODS",
    "ConvergenceWarning",
    "GeneralizedBeliefPropagation",
    "InvalidRegionGraphError",
    "MapSolution",
    "Model",
    "ModelError",
    "RegionGraph",
    "Sampler",
    "Solution",
    "TooLargeError",
    "ValidityReport",
    "ZeroProbabilityError",
    "count_states",
    "plot_region_graph",
    "read_evidence",
    "read_model",
    "require_memory",
    "select_regions",
    "solve",
    "solve_batch",
    "solve_map",
    "solve_periodic",
    "write_evidence",
    "write_model",
]

# Loaded on first use, so that the commands can print their help without importing numba.
_HOMES = {
    "GeneralizedBeliefPropagation": "inference",
    "MapSolution": "maximising",
    "Model": "model",
    "RegionGraph": "regions.graph",
    "Sampler": "sampling.sampler",
    "Solution": "solution",
    "ValidityReport": "regions.validity",
    "count_states": "engine.states",
    "plot_region_graph": "plots",
    "read_evidence": "formats.files",
    "read_model": "formats.files",
    "select_regions": "regions.strategies",
    "solve": "solving",
    "solve_batch": "batch",
    "solve_map": "maximising",
    "solve_periodic": "periodic",
    "write_evidence": "formats.files",
    "write_model": "formats.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
