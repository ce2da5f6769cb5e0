"""Capacities of run-length-limited channels, by generalized belief propagation."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rll.bounds import CapacityBounds, capacity_bounds
    from rll.capacity import estimate_capacity
    from rll.constraints import Constraint
    from rll.counting import count_arrays
    from rll.estimates import CapacityEstimate
    from rll.lattice import factor_graph
    from rll.pattern_files import read_constraint
    from rll.plots import plot_capacities

__all__ = [
    "CapacityBounds",
    "CapacityEstimate",
    "Constraint",
    "capacity_bounds",
    "count_arrays",
    "estimate_capacity",
    "factor_graph",
    "plot_capacities",
    "read_constraint",
]

# Loaded on first use, so that the command can print its help without importing numba.
_HOMES = {
    "CapacityBounds": "bounds",
    "CapacityEstimate": "estimates",
    "Constraint": "constraints",
    "capacity_bounds": "bounds",
    "count_arrays": "counting",
    "estimate_capacity": "capacity",
    "factor_graph": "lattice",
    "plot_capacities": "plots",
    "read_constraint": "pattern_files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
