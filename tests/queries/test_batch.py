"""Batches give what each model gives alone."""

import itertools
import math

import numpy as np
import pytest

from gbp_regions import (
    METHODS,
    ConvergenceWarning,
    Model,
    ModelError,
    RegionGraph,
    solve,
    solve_batch,
)
from gbp_regions.testing import brute_force
from tests.support import NO_TWO_ONES, grid_edges, plaquettes, random_grid


def with_fields(side, seed, strength=1.0, zeros=()):
    weights = np.exp(strength * np.random.default_rng(seed).uniform(-1, 1, (side**2, 2)))
    weights[list(zeros), 1] = 0
    cells = np.arange(side**2)[:, np.newaxis]
    return Model([2] * side**2, [(grid_edges(side), NO_TWO_ONES), (cells, weights)])


def assert_as_alone(models, regions, **options):
    solutions = list(solve_batch(models, regions, **options))
    for model, solution in zip(models, solutions, strict=True):
        alone = solve(model, regions, **options)
        assert solution.converged
        assert solution.exact == alone.exact
        assert solution.log_z == pytest.approx(alone.log_z, rel=1e-12, abs=1e-9)
        for variable in model.variables:
            assert solution.marginal(variable) == pytest.approx(alone.marginal(variable), abs=1e-7)


@pytest.mark.parametrize("count", [0, 1, 9, 32, 45, 135])
def test_any_number_of_models(count):
    assert_as_alone([with_fields(5, seed) for seed in range(count)], plaquettes(5))


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method):
    assert_as_alone([random_grid(4, seed) for seed in range(9)], plaquettes(4), method=method)


def test_lanes_with_weights_far_apart():
    strengths = [0, 0.1, 1, 5, 30, 100, 300, 690] * 2
    models = [with_fields(4, seed, strength) for seed, strength in enumerate(strengths)]
    assert_as_alone(models, plaquettes(4))


def test_models_with_different_zeros():
    zeros = [()] * 10 + [(5,)] * 10 + [(), (5, 6), ()]
    assert_as_alone([with_fields(4, i, zeros=z) for i, z in enumerate(zeros)], plaquettes(4))


@pytest.mark.parametrize("regions", ["auto", "junction-tree", [range(6), range(3, 9)]])
def test_a_junction_tree_is_exact(regions):
    models = [with_fields(3, seed) for seed in range(10)]
    for model, solution in zip(models, solve_batch(models, regions), strict=True):
        assert solution.exact
        assert solution.log_z == pytest.approx(brute_force(model)[0], abs=1e-12)


def test_models_are_read_only_as_they_are_needed():
    seeds = itertools.count()
    solutions = solve_batch((with_fields(4, seed) for seed in seeds), plaquettes(4))
    assert math.isfinite(next(solutions).log_z)
    assert next(seeds) <= 33
    assert math.isfinite(next(itertools.islice(solutions, 40, None)).log_z)
    assert next(seeds) <= 7 * 32


@pytest.mark.parametrize("good", [5, 32, 110])
def test_the_models_before_a_bad_one_are_solved(good):
    models = [with_fields(4, seed) for seed in range(good)]
    solutions, found = solve_batch([*models, Model([2])], plaquettes(4)), []
    with pytest.raises(ModelError, match=f"model {good} of the batch"):
        found.extend(solution.log_z for solution in solutions)
    assert found == [solution.log_z for solution in solve_batch(models, plaquettes(4))]


def test_a_run_that_is_cut_short_says_so():
    models = [with_fields(5, seed) for seed in range(12)]
    with pytest.warns(ConvergenceWarning):
        solutions = list(solve_batch(models, plaquettes(5), max_sweeps=2))
    assert [solution.converged for solution in solutions] == [False] * 12


def test_models_must_share_their_scopes():
    first = with_fields(4, 0)
    graph = RegionGraph.from_clusters(first, plaquettes(4))
    with pytest.raises(ModelError, match="model 1 of the batch"):
        list(solve_batch([first, Model([2] * 16, [(grid_edges(4), NO_TWO_ONES)])], graph))
    with pytest.raises(TypeError, match="expected a Model"):
        list(solve_batch([first, "model"], graph))
