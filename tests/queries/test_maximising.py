"""MAP and marginal MAP, exact and approximate, against brute force."""

import dataclasses
import itertools
import math
import os
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbp_regions import (
    ConvergenceWarning,
    GeneralizedBeliefPropagation,
    MapSolution,
    Model,
    ModelError,
    NoAssignmentFoundError,
    TooLargeError,
    ZeroProbabilityError,
    solve_map,
)
from gbp_regions.portfolio.policy import Policy, using
from gbp_regions.queries.dispatch import Solver
from gbp_regions.testing import brute_force, models
from tests.irregular_models import spins
from tests.pgmpy_support import as_markov, markov
from tests.support import grid_edges, marginal_of, random_grid, random_model
from tests.wide_models import parity_code

DIFFERENT = 1 - np.eye(3)


def weight_of(model, assignment):
    return math.prod(table[tuple(assignment[v] for v in scope)] for scope, table in model.factors)


@given(models(zeros=True), st.sampled_from(["auto", "bethe"]))
def test_the_map_and_its_probability_are_exact_where_a_tree_fits(model, regions):
    (log_z, joint), found = brute_force(model), solve_map(model, regions)
    assert found.exact
    assert found.converged
    assert joint[tuple(found.assignment.values())] == pytest.approx(joint.max())
    assert found.log_z == pytest.approx(log_z, abs=1e-10)
    assert math.exp(found.log_weight - found.log_z) == pytest.approx(joint.max())


def test_exact_covers_log_z_whatever_the_regions():
    grid = random_grid(3, strength=1)
    found = solve_map(grid, "bethe")
    assert (found.exact, found.log_z) == (True, pytest.approx(brute_force(grid)[0], abs=1e-10))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("regions", ["auto", "bethe"])
def test_the_search_finds_the_map_of_a_small_grid(seed, regions, on_our_own):
    grid = random_grid(4, seed, strength=1)
    joint, found = brute_force(grid)[1][1], solve_map(grid, regions, {0: 1}, max_states=4)
    assert tuple(found.assignment.values()) == (1, *np.unravel_index(joint.argmax(), joint.shape))


def test_the_search_nears_the_map_of_a_large_grid(on_our_own):
    grid = spins(grid_edges(12), 3)
    exact, found = solve_map(grid), solve_map(grid, max_states=16)
    assert (exact.exact, found.exact) == (True, False)
    assert found.log_weight == pytest.approx(math.log(weight_of(grid, found.assignment)))
    assert exact.log_weight - 0.5 <= found.log_weight <= exact.log_weight + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_decimation_nears_the_marginal_map(seed):
    grid, asked = random_grid(4, seed, strength=0.8), [0, 3, 6, 9, 12, 15]
    table = marginal_of(brute_force(grid)[1], asked)
    best = GeneralizedBeliefPropagation(as_markov(grid), max_states=4).map_query(asked)
    assert table[tuple(best.values())] >= 0.8 * table.max()


@pytest.mark.parametrize("asked", [None, range(0, 25, 2), range(24)])
@pytest.mark.parametrize("limit", [None, 0])
@pytest.mark.filterwarnings("ignore::gbp_regions.ConvergenceWarning")
def test_ties_never_give_zero_weight(asked, limit):
    """Every marginal of a colouring is uniform, so the likeliest states exclude one another."""
    colouring = Model([3] * 25, [(grid_edges(5), DIFFERENT)])
    gbp = GeneralizedBeliefPropagation(as_markov(colouring), max_states=9, time_limit=limit)
    rest = solve_map(colouring, evidence=gbp.map_query(asked))
    assert weight_of(colouring, rest.assignment) == 1


def test_a_component_that_fits_is_exact_beside_one_that_does_not():
    # The likeliest state of a alone is 1, and of b alone 0, but the best pair is (0, 2).
    pair = ("ab", [[0, 0, 4], [3, 3, 0], [2, 0, 0]])
    network = markov(pair, ("bc", np.ones((3, 2))), *random_grid(5).factors)
    gbp = GeneralizedBeliefPropagation(network, max_states=9)
    assert gbp.map_query(["a", "b"]) == {"a": 0, "b": 2}
    assert gbp.map_query(["a", "b", 12]).items() >= {"a": 0, "b": 2}.items()


@pytest.mark.parametrize("max_states", [None, 9])
@pytest.mark.parametrize("asked", [None, [0], ["a"]])
def test_a_contradiction_that_no_factor_shows_is_refused(max_states, asked):
    clique = [(pair, DIFFERENT) for pair in itertools.combinations(range(4), 2)]
    gbp = GeneralizedBeliefPropagation(markov(("a", [1, 2]), *clique), max_states=max_states)
    with pytest.raises(ZeroProbabilityError):
        gbp.map_query(asked)


def test_weights_beyond_the_range_of_floats():
    grid = Model([2] * 25, [(grid_edges(5), [[1e-200, 1e200], [1e200, 0]]), ([[0]], [1, 2])])
    for max_states in (None, 4):
        with np.errstate(under="ignore"):
            found = solve_map(grid, max_states=max_states)
        assert list(found.assignment.values()) == [1, 0] * 12 + [1]


def test_an_unconverged_search_says_so():
    with pytest.warns(ConvergenceWarning):
        found = solve_map(spins(grid_edges(8), 3), max_states=4, max_sweeps=1)
    assert (found.converged, found.exact) == (False, False)
    assert -math.inf < found.log_weight < found.upper_bound


def test_junction_tree_regions_never_approximate():
    clique = random_model([2] * 6, list(itertools.combinations(range(6), 2)))
    with pytest.raises(TooLargeError):
        solve_map(clique, "junction-tree", max_states=8)


@pytest.mark.parametrize("is_marginal", [False, True])
@settings(max_examples=25)
@given(model=models(max_variables=7, max_factors=20, zeros=True), states=st.sampled_from([1, 4]))
@pytest.mark.filterwarnings("ignore::gbp_regions.ConvergenceWarning")
def test_the_bound_is_never_low_and_exact_is_never_false_praise(model, states, is_marginal):
    asked = list(model.variables)[:: 2 if is_marginal else 1]
    log_z, joint = brute_force(model)
    table = marginal_of(joint, asked)
    with (
        mock.patch.dict(os.environ, GBP_REGIONS_OUTSIDE_SOLVERS="0"),
        using(Policy(work=0.3, first_step=1e-3)),
    ):
        found = solve_map(model, max_states=states, variables=asked)
    best, own = (
        log_z + math.log(p) for p in (table.max(), table[tuple(found.assignment.values())])
    )
    assert found.upper_bound >= best - 1e-12
    assert found.log_weight == pytest.approx(own, abs=1e-10 + 3 * found.log_weight_error)
    assert not found.exact or own == pytest.approx(best, abs=1e-9)


def test_marginal_map_lists_the_variables_as_asked():
    grid = random_grid(3, strength=1)
    log_z, joint = brute_force(grid)
    table, found = (
        marginal_of(joint[1], [7, 1]),
        solve_map(grid, evidence={0: 1}, variables=[8, 0, 2]),
    )
    first, second = np.unravel_index(table.argmax(), table.shape)
    assert list(found.assignment.items()) == [(8, first), (0, 1), (2, second)]
    assert found.log_weight == found.upper_bound == pytest.approx(log_z + math.log(table.max()))
    for wrong in ([], [9], "ab", 3):
        with pytest.raises(ModelError):
            solve_map(grid, variables=wrong)


def test_marginal_map_counts_the_ways_and_not_the_best_one():
    """The first grid's MAP is all 0s. In state 1 each of its variables frees one that is summed."""
    cells = np.arange(36)
    freed = (np.c_[cells, 36 + cells], [[1.5, 0, 0], [1, 1, 1]])
    model = Model([2] * 36 + [3] * 36, [(grid_edges(6), [[2, 1], [1, 2]]), freed])
    assert solve_map(model).assignment[0] == 0
    found = solve_map(model, variables=cells.tolist(), max_states=8)
    assert set(found.assignment.values()) == {1}
    assert found.log_weight == pytest.approx(60 * math.log(2) + 36 * math.log(3))


def test_ln_z_waits_until_it_is_asked_for(monkeypatch):
    grid, calls, answer = random_grid(3), [], Solver.answer
    monkeypatch.setattr(Solver, "answer", lambda *given: calls.append(1) or answer(*given))
    found = pickle.loads(pickle.dumps(solve_map(grid)))
    assert (repr(found).count("log_z"), calls) == (0, [])
    assert found.log_z == dataclasses.asdict(found)["log_z"] == pytest.approx(brute_force(grid)[0])
    assert (found.log_z_error, calls) == (0, [1])
    assert MapSolution({}, 1.0, 2.0, True, True, 2).log_z == 2


@using(Policy(work=0.01))
def test_finding_nothing_is_not_called_impossible(on_our_own):
    pigeons = Model([7] * 8, [(list(itertools.combinations(range(8), 2)), 1 - np.eye(7))])
    with pytest.raises(NoAssignmentFoundError, match="may still be one"):
        solve_map(pigeons, max_states=49)


def test_an_easy_wide_model():
    found = solve_map(parity_code(504, 0.75))
    assert (found.converged, set(found.assignment.values())) == (True, {0})


def test_huge_penalties_do_not_make_a_gap_pass_for_a_proof(on_our_own):
    random, edges = np.random.default_rng(0), grid_edges(8)
    logs = random.normal(scale=0.01, size=(len(edges), 3, 3))
    logs[:, 2, 2] = -1e9
    model = Model.from_log_weights([3] * 64, [(edges, logs)])
    best, found = solve_map(model).log_weight, solve_map(model, max_states=9)
    assert found.upper_bound >= best - 1e-9
    assert not found.exact or found.log_weight == pytest.approx(best, abs=1e-6)
