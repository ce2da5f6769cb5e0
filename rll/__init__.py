"""Capacities of run-length-limited channels, by generalized belief propagation."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rll.capacity import CapacityEstimate, estimate_capacity
    from rll.lattice import factor_graph
    from rll.plots import plot_capacities

__all__ = ["CapacityEstimate", "estimate_capacity", "factor_graph", "plot_capacities"]

# Loaded on first use, so that the command can print its help without importing numba.
_HOMES = {
    "CapacityEstimate": "capacity",
    "estimate_capacity": "capacity",
    "factor_graph": "lattice",
    "plot_capacities": "plots",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
