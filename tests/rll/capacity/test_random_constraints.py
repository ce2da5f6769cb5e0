"""No estimate for a random constraint is false. ``pytest -m large`` tries 120 of them."""

import contextlib
import math

import networkx as nx
import numpy as np
import pytest

import rll
from gbp_regions import TooLargeError, ZeroProbabilityError
from rll.capacity import infinite, periodic
from rll.capacity.checks import FAR
from rll.proofs.bounds import quick_bounds
from tests.rll.effort import large

pytestmark = pytest.mark.filterwarnings("ignore::gbp_regions.ConvergenceWarning")
SEEDS = [*range(4), *map(large, range(4, 120))]


def random_constraint(seed):
    """Patterns on two or three symbols, or for every fourth seed a graph on each axis."""
    random = np.random.default_rng(seed)
    if seed % 4 == 3:
        graphs = []
        for nodes in random.integers(2, 4, 2):
            ring = [(node, (node + 1) % nodes) for node in range(nodes)]
            ends = ring + random.integers(0, nodes, (nodes, 2)).tolist()
            graphs.append(nx.MultiDiGraph((u, v, {"symbol": random.integers(2)}) for u, v in ends))
        return rll.Constraint.from_graph(*graphs)
    alphabet, side = (3, 2) if seed % 4 == 2 else (2, 3)
    patterns = np.full((random.integers(2, 3 * alphabet), side * side), -1)
    for pattern in patterns:
        cells = random.choice(side * side, random.integers(2, 6 - alphabet + 1), replace=False)
        pattern[cells] = random.integers(alphabet, size=len(cells))
    return rll.Constraint(patterns.reshape(-1, side, side), alphabet)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shannon_capacity_is_within_its_error_of_better_bounds_than_guard_it(seed, monkeypatch):
    monkeypatch.setattr(periodic, "DEFAULT_SECONDS", 0.5)
    monkeypatch.setattr(infinite, "_PROOF_SECONDS", 0)
    constraint = random_constraint(seed)
    with contextlib.suppress(ZeroProbabilityError):
        estimate = rll.estimate_capacity(constraint, math.inf, precision=1e-6)
        bounds = quick_bounds(constraint, 0.5)
        assert bounds.lower - estimate.error <= estimate.bits <= bounds.upper + estimate.error


@pytest.mark.parametrize("seed", SEEDS)
def test_a_finite_capacity_that_has_converged_is_near_the_count(seed):
    constraint, size = random_constraint(seed), [(6, 6), (7, 9), (6, 30)][seed % 3]
    with contextlib.suppress(TooLargeError):
        if count := rll.count_arrays(constraint, size):
            estimate = rll.estimate_capacity(constraint, size)
            truth = math.log2(count) / math.prod(size)
            assert estimate.exact or estimate.proven_lower <= truth <= estimate.proven_upper
            assert not estimate.converged or abs(estimate.bits - truth) <= 1.5 * FAR
