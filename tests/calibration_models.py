"""Models of many kinds that a junction tree can answer, to hold the stated errors against.

A small ``max_states`` puts the exact methods out of reach of the run that is tested.
"""

import itertools
import os
from typing import NamedTuple
from unittest import mock

import networkx as nx
import numpy as np

from gbp_regions import Model, ZeroProbabilityError, solve
from tests.support import grid_edges, random_model, solve_quietly
from tests.wide_models import (
    bipartite,
    low_rank,
    marginal_error,
    parity_code,
    spin_model,
    torus_edges,
)


def _spins(random, edges, low, high, field):
    count = int(np.max(edges)) + 1
    couplings, fields = random.uniform(low, high, len(edges)), random.uniform(-field, field, count)
    return spin_model(count, np.array(edges), couplings, fields)


def _sparse_edges(random, count, degree):
    return np.array(nx.random_regular_graph(degree, count, seed=int(random.integers(2**31))).edges)


def _with_fields(random, states, count, groups, field):
    singles = np.exp(field * random.normal(size=(count, states)))
    return Model([states] * count, [*groups, (np.arange(count)[:, np.newaxis], singles)])


def _scopes(random, count, factors, arity):
    return np.array([random.choice(count, arity, replace=False) for _ in range(factors)])


def glass(random):
    strength = random.choice([0.4, 1, 2, 4])
    return _spins(random, grid_edges(random.integers(10, 16)), -strength, strength, 0.5)


def magnet(random):
    return _spins(random, grid_edges(random.integers(10, 15)), 0.1, random.uniform(0.6, 2), 0.05)


def sparse(random):
    strength = random.choice([0.3, 1, 2.5])
    return _spins(random, _sparse_edges(random, 70, 4), -strength, strength, 0.5)


def dense(random):
    strength = random.choice([0.1, 0.4, 1.5])
    return _spins(random, list(itertools.combinations(range(19), 2)), -strength, strength, 0.3)


def two_layers(random):
    return bipartite(13, 40, random.choice([0.2, 0.6, 2]), seed=random.integers(2**31))


def memories(random):
    return low_rank(50, 2, random.choice([0.7, 1.5, 3]), seed=random.integers(2**31))


def many_modes(random):
    states, agree = 4, np.exp(random.uniform(0.3, 1.2) * np.eye(4))
    return _with_fields(
        random, states, 10, [(list(itertools.combinations(range(10), 2)), agree)], 0.2
    )


def many_states(random):
    costs = np.minimum(np.abs(np.subtract.outer(*[np.arange(12)] * 2)), 2) * random.uniform(0.4, 2)
    return _with_fields(random, 12, 25, [(grid_edges(5), np.exp(-costs))], 0.7)


def large_factors(random):
    sizes, scopes = random.integers(2, 4, 18), _scopes(random, 18, 12, 6)
    return random_model(sizes, scopes, random.integers(2**31), random.choice([0.3, 1, 2]))


def colouring(random):
    states = random.integers(3, 5)
    return _with_fields(
        random, states, 36, [(_sparse_edges(random, 36, 4), 1 - np.eye(states))], 0.5
    )


def hard_core(random):
    weights = [1, random.choice([1, 3, 8])]
    cells = np.arange(169)[:, np.newaxis]
    return Model([2] * 169, [(grid_edges(13), [[1, 1], [1, 0]]), (cells, weights)])


def clauses(random):
    count = random.integers(50, 100)
    tables = 1.0 - np.eye(8)[random.integers(8, size=count)].reshape(-1, 2, 2, 2)
    return Model([2] * 28, [(_scopes(random, 28, count, 3), tables)])


def code(random):
    return parity_code(42, random.uniform(0.7, 1.3), random.integers(2**31))


def diagnosis(random):
    """Noisy-or symptoms of rare causes, all observed to be present."""
    absent = (random.uniform(0.1, 0.8, (16, 5, 1)) ** np.indices([2] * 5).reshape(5, -1)).prod(
        axis=1
    )
    present = (1 - 0.999 * absent).reshape(16, *[2] * 5)
    causes = np.arange(28)[:, np.newaxis]
    return Model([2] * 28, [(_scopes(random, 28, 16, 5), present), (causes, [0.98, 0.02])])


def hubs(random):
    edges = np.array(nx.barabasi_albert_graph(60, 3, int(random.integers(2**31))).edges)
    return _spins(random, edges, -(strength := random.choice([0.3, 0.8, 1.5])) / 2, strength, 0.5)


def cube(random):
    strength = random.choice([0.3, 0.7, 1.5])
    return _spins(random, torus_edges(3, 3, 6), -strength, strength, 0.3)


def matchings(random):
    """Sets of a graph's edges of which no two meet."""
    edges = _sparse_edges(random, 36, 4)
    meeting = [np.flatnonzero((edges == node).any(axis=1)) for node in range(36)]
    weights = np.c_[np.ones(72), random.choice([1, 5, 30]) * random.lognormal(size=72)]
    at_most_one = 1.0 * (np.indices([2] * 4).sum(axis=0) <= 1)
    return Model([2] * 72, [(meeting, at_most_one), (np.arange(72)[:, np.newaxis], weights)])


def coupled_chains(random):
    """Six hidden Markov chains of three states, with a likelihood on all six at each time."""
    cells, stay = np.arange(72).reshape(12, 6), np.exp(random.uniform(1, 3) * np.eye(3))
    sums = np.tensordot(random.normal(size=6), np.indices([3] * 6), 1)
    misfits = np.subtract.outer(random.choice(sums.ravel(), 12), sums) / random.choice([0.3, 1])
    steps = np.c_[cells[:-1].ravel(), cells[1:].ravel()]
    return Model([3] * 72, [(steps, stay), (cells, np.exp(-np.minimum(misfits**2 / 2, 50)))])


KINDS = (glass, magnet, sparse, dense, two_layers, memories, many_modes, many_states)
KINDS += (large_factors, colouring, hard_core, clauses, code, diagnosis)
UNSEEN = (hubs, cube, matchings, coupled_chains)
"""The policy is never fitted to these."""


def cases(count, seed=0, kinds=KINDS):
    """The kind, the model, its ln Z and marginals, and the ``max_states`` to solve it with."""
    for number in range(count):
        kind, random = kinds[number % len(kinds)], np.random.default_rng([seed, number])
        while not isinstance(case := kind(random), tuple):
            try:
                exact = solve(case, "junction-tree")
            except ZeroProbabilityError:
                continue
            case = case, exact.log_z, [*map(exact.marginal, case.variables)]
            break
        yield kind.__name__, *case, int(random.choice([4, 16, 64, 512]))


class Measured(NamedTuple):
    kind: str
    true: tuple[float, float]
    """The errors of ln Z and of the marginals."""
    stated: tuple[float, float]
    variables_covered: float
    has_false_bound: bool


def measured(given, **options):
    """A row for each of these cases whose answer is not exact."""
    rows = []
    with mock.patch.dict(os.environ, GBP_REGIONS_OUTSIDE_SOLVERS="0"):
        for kind, model, log_z, marginals, states in given:
            found = solve_quietly(model, max_states=states, **options)
            lower, upper = found.log_z_bounds
            gaps = [abs(found.marginal(v) - marginals[v]).mean() for v in model.variables]
            row = Measured(
                kind,
                (abs(found.log_z - log_z), marginal_error(found, marginals)),
                (found.log_z_error, found.marginal_error),
                np.mean(gaps <= found.marginal_errors + 1e-12),
                not lower - 1e-9 <= log_z <= upper + 1e-9,
            )
            rows += [row] * (not found.exact)
    return rows
