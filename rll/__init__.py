"""Capacities and rates of run-length-limited channels, by generalized belief propagation."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rll.bounds import CapacityBounds, capacity_bounds
    from rll.capacity import estimate_capacity
    from rll.capacity_studies import study_capacities
    from rll.channels import BinarySymmetricChannel, Channel, ErasureChannel, GaussianChannel
    from rll.constraints import Constraint
    from rll.counting import count_arrays
    from rll.estimates import CapacityEstimate
    from rll.lattice import factor_graph
    from rll.pattern_files import read_constraint
    from rll.plots import plot_arrays, plot_capacities, plot_rates
    from rll.rates import RateEstimate, estimate_rates, study_rates
    from rll.sampling import sample_arrays

__all__ = [
    "BinarySymmetricChannel",
    "CapacityBounds",
    "CapacityEstimate",
    "Channel",
    "Constraint",
    "ErasureChannel",
    "GaussianChannel",
    "RateEstimate",
    "capacity_bounds",
    "count_arrays",
    "estimate_capacity",
    "estimate_rates",
    "factor_graph",
    "plot_arrays",
    "plot_capacities",
    "plot_rates",
    "read_constraint",
    "sample_arrays",
    "study_capacities",
    "study_rates",
]

# Loaded on first use, so that the command can print its help without importing numba.
_HOMES = {
    "BinarySymmetricChannel": "channels",
    "CapacityBounds": "bounds",
    "CapacityEstimate": "estimates",
    "Channel": "channels",
    "Constraint": "constraints",
    "ErasureChannel": "channels",
    "GaussianChannel": "channels",
    "RateEstimate": "rates",
    "capacity_bounds": "bounds",
    "count_arrays": "counting",
    "estimate_capacity": "capacity",
    "estimate_rates": "rates",
    "factor_graph": "lattice",
    "plot_arrays": "plots",
    "plot_capacities": "plots",
    "plot_rates": "plots",
    "read_constraint": "pattern_files",
    "sample_arrays": "sampling",
    "study_capacities": "capacity_studies",
    "study_rates": "rates",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
