"""The four methods on graphs with loops, against plain computations of what they should find."""

import functools
import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbp_regions import METHODS, Model, RegionGraph, solve
from gbp_regions.testing import brute_force, models, region_graphs
from tests.support import (
    grid_edges,
    hard_squares,
    inconsistency,
    loopy_bp,
    non_stationarity,
    plaquettes,
    random_grid,
    random_model,
    region_log_z,
    scopes_of,
    solve_quietly,
)

pytestmark = pytest.mark.parametrize("method", METHODS)

RING = [(v, (v + 1) % 5) for v in range(5)]
# No two factors share more than one variable, so their region graph is Bethe's.
BETHE_MODELS = {
    "ring": random_model([2, 3, 4, 2, 3], RING),
    "petersen": random_model([2, 3] * 5, list(nx.petersen_graph().edges)),
    "fano": random_model([2] * 7, [(v, (v + 1) % 7, (v + 3) % 7) for v in range(7)]),
    "colouring": Model([4] * 5, [([*RING, (0, 2)], 1 - np.eye(4)), ([[1]], [0, 1, 2, 3])]),
}
WHEEL = [(5, *edge) for edge in RING]
OCTAHEDRON = list(itertools.product((0, 1), (2, 3), (4, 5)))
CLUSTERS = {
    "wheel": WHEEL,
    "octahedron": OCTAHEDRON,
    "four levels": [tuple((v + i) % 7 for i in (0, 1, 2, 4)) for v in range(4)],
    "a region with c = 0": [(0, 1, 2), (0, 2, 3), (0, 3, 1), (0, 4), (4, 5), (5, 1)],
}


@functools.cache
def bethe_answer(name):
    return loopy_bp(BETHE_MODELS[name], sweeps=60)


def assert_stationary(model, graph, solution):
    counts = graph.counting_numbers
    assert solution.converged
    assert inconsistency(counts, solution) < 1e-7
    assert non_stationarity(model, counts, solution) < 1e-4
    assert solution.log_z == pytest.approx(region_log_z(model, counts, solution), abs=1e-6)


def assert_same(model, solution, other):
    assert solution.log_z == pytest.approx(other.log_z, abs=1e-7)
    for v in model.variables:
        assert solution.marginal(v) == pytest.approx(other.marginal(v), abs=1e-6)


@pytest.mark.parametrize("name", BETHE_MODELS)
def test_bethe_regions_give_loopy_belief_propagation(method, name):
    model = BETHE_MODELS[name]
    log_z, marginals = bethe_answer(name)
    solution = solve(model, scopes_of(model), method=method)
    assert (solution.converged, solution.exact) == (True, False)
    assert solution.log_z == pytest.approx(log_z, abs=1e-8)
    for v in model.variables:
        assert solution.marginal(v) == pytest.approx(marginals[v], abs=1e-7)


@pytest.mark.parametrize("name", CLUSTERS)
def test_larger_regions_reach_one_stationary_point(method, name):
    chosen = CLUSTERS[name]
    model = random_model([2, 3, 2, 2, 3, 2, 2], chosen, strength=0.3)
    graph = RegionGraph.from_clusters(model, chosen)
    solution = solve(model, graph, method=method)
    assert_stationary(model, graph, solution)
    assert_same(model, solution, solve(model, graph, method="double-loop"))


def fractional_counts(share):
    """A mixture of the wheel's triangles and its Bethe regions."""
    edges = RING + [(5, v) for v in range(5)]
    model = random_model([2, 3, 2, 2, 3, 2], edges)
    first, second = (RegionGraph.from_clusters(model, c).counting_numbers for c in (WHEEL, edges))
    return model, {
        r: share * first.get(r, 0) + (1 - share) * second.get(r, 0) for r in first | second
    }


@pytest.mark.parametrize("share", [0.25, 0.5, 1.25])
def test_fractional_numbers_with_outer_regions_that_do_not_count_one(method, share):
    model, counts = fractional_counts(share)
    graph = RegionGraph.from_counting_numbers(model, counts)
    solution = solve(model, graph, method=method)
    assert not solution.exact
    assert_stationary(model, graph, solution)
    assert_same(model, solution, solve(model, graph, method="double-loop"))


def test_an_extra_region_that_counts_for_nothing_changes_nothing(method):
    model = random_grid(3)
    counts = RegionGraph.from_clusters(model, plaquettes(3)).counting_numbers
    padded = RegionGraph.from_counting_numbers(model, counts | {frozenset({0, 4}): 0})
    assert_same(model, solve(model, padded, method=method), solve(model, plaquettes(3)))


@given(model=models(max_weight=2), data=st.data())
def test_whatever_converges_is_a_stationary_point(method, model, data):
    graph = data.draw(region_graphs(model))
    solution = solve_quietly(model, graph, method=method, max_sweeps=3000)
    assert math.isfinite(solution.log_z)
    if solution.converged or method == "auto":
        assert_stationary(model, graph, solution)


@pytest.mark.parametrize("max_weight", [10, 1e300])
@given(data=st.data(), damping=st.sampled_from([None, 0]))
def test_answers_are_finite_and_claims_are_true(method, max_weight, data, damping):
    model = data.draw(models(zeros=True, max_weight=max_weight))
    graph = data.draw(region_graphs(model))
    solution = solve_quietly(model, graph, method=method, damping=damping, max_sweeps=500)

    assert math.isfinite(solution.log_z)
    assert math.isfinite(solution.residual)
    for v in model.variables:
        assert solution.marginal(v).min() >= 0
        assert solution.marginal(v).sum() == pytest.approx(1)
    if solution.converged:
        counts = graph.counting_numbers
        assert inconsistency(counts, solution) < 1e-7
        assert solution.log_z == pytest.approx(region_log_z(model, counts, solution), abs=1e-4)
    if solution.exact:
        assert solution.log_z == pytest.approx(brute_force(model)[0], abs=1e-9)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scaling_the_weights_only_shifts_log_z(method, scale):
    model = random_grid(4)
    scaled = Model(model.cardinalities, [([s], table * scale) for s, table in model.factors])
    plain, solution = (solve(m, plaquettes(4), method=method) for m in (model, scaled))
    assert solution.log_z - 24 * math.log(scale) == pytest.approx(plain.log_z, abs=1e-8)
    assert solution.marginal(5) == pytest.approx(plain.marginal(5), abs=1e-8)


def test_a_weight_of_1e_minus_300_acts_as_a_zero(method):
    soft = Model([2] * 36, [(grid_edges(6), [[1, 1], [1, 1e-300]])])
    solution = solve(soft, plaquettes(6), method=method)
    assert_same(soft, solution, solve(hard_squares(6), plaquettes(6)))


@pytest.mark.parametrize("weight", [1e3, 1e30, 1e300])
def test_extreme_factors_that_cancel_change_nothing(method, weight):
    """Each edge gets a field on its first variable, which a factor of that variable undoes."""
    model, edges = random_grid(4), grid_edges(4)
    groups = [([scope], table) for scope, table in model.factors]
    groups += [(edges, [[1, 1], [weight, weight]]), (edges[:, :1], [1, 1 / weight])]
    solution = solve(Model(model.cardinalities, groups), plaquettes(4), method=method)
    assert_same(model, solution, solve(model, plaquettes(4)))


def test_evidence_is_the_same_as_cutting_the_tables(method):
    model, evidence = BETHE_MODELS["petersen"], {1: 2, 8: 0}
    cut = Model(
        [1 if v in evidence else size for v, size in enumerate(model.cardinalities)],
        [
            ([scope], table[np.ix_(*map(kept_states(model, evidence), scope))])
            for scope, table in model.factors
        ],
    )
    log_z, marginals = loopy_bp(cut, sweeps=25)
    solution = solve(model, scopes_of(model), evidence, method=method)
    assert solution.log_z == pytest.approx(log_z, abs=1e-8)
    assert solution.marginal(0) == pytest.approx(marginals[0], abs=1e-7)
    assert solution.marginal(1).tolist() == [0, 0, 1]


def kept_states(model, evidence):
    return lambda v: [evidence[v]] if v in evidence else list(model.states(v))


def test_cardinalities_past_one_byte(method):
    model = random_model([300, 2, 257], [(0, 1), (1, 2), (2, 0)])
    log_z, marginals = loopy_bp(model, sweeps=20)
    solution = solve(model, scopes_of(model), method=method)
    assert solution.log_z == pytest.approx(log_z, abs=1e-8)
    assert solution.marginal(0) == pytest.approx(marginals[0], abs=1e-8)
    observed = solve(model, scopes_of(model), {0: 299}, method=method)
    assert observed.marginal(0)[299] == 1


@pytest.mark.parametrize(
    ("model", "z"),
    [
        (Model([]), 1),
        (Model([], [([[]], 2.5)]), 2.5),
        (Model([2, 3, 1]), 6),
        (Model([2], [([[], []], [3, 5]), ([], [1, 1])]), 30),
    ],
    ids=["nothing", "a constant", "no factors", "constants and an empty group"],
)
def test_empty_models(method, model, z):
    solution = solve(model, [], method=method)
    assert solution.converged
    assert solution.log_z == pytest.approx(math.log(z), abs=1e-12)


def test_a_perturbed_start_reaches_the_same_minimum(method):
    model = random_grid(5)
    solution = solve(model, plaquettes(5), method=method, perturbation=1)
    assert_same(model, solution, solve(model, plaquettes(5)))
