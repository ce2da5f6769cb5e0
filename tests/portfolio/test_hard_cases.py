"""Models on which a default method can be wrong and sure, or right and unsure."""

import math

import numpy as np
import pytest

from gbp_regions import (
    AccuracyWarning,
    ConvergenceWarning,
    GeneralizedBeliefPropagation,
    Model,
    solve,
)
from gbp_regions.model import mean_field
from gbp_regions.portfolio.policy import Errors, Policy, using
from tests import applied_models, calibration_models
from tests.applied_models import MAGNET, errors_of, side_by_side
from tests.pgmpy_support import as_markov
from tests.support import grid_edges, solve_quietly
from tests.wide_models import spin_model

PAIR = Model([2, 2], [([[0, 1]], [[1, 2], [3, 4]])])


@pytest.mark.parametrize("link", [0, 0.01])
@using(Policy(work=4))
def test_a_small_part_with_two_modes_does_not_hide_beside_a_large_one(link):
    model, _, truth = applied_models.magnet_and_grid(40, link)
    gaps, stated = errors_of(solve_quietly(model, task="MAR"), truth)
    assert gaps.max() < 0.03
    assert np.mean(gaps <= 2 * stated) >= 0.9


def test_a_printed_error_says_that_a_mode_may_be_missing():
    model, least_log_z, _ = applied_models.planted(150)
    solution = solve_quietly(model)
    lower, upper = solution.log_z_bounds
    assert lower <= least_log_z + 5
    assert least_log_z <= upper
    assert "over the modes that were found" in str(solution)
    assert f"proven: {lower:.10g} <= ln Z <= {upper:.10g}" in str(solution)


def test_frozen_samplers_do_not_displace_right_beliefs():
    model, _, _ = applied_models.cold_picture(14)
    gaps, _ = errors_of(solve_quietly(model, max_states=16), solve(model).marginals())
    assert gaps.mean() < 1e-3


@pytest.mark.in_full
@pytest.mark.parametrize(
    ("make", "sizes"),
    [
        (applied_models.depth_map, (16, 12)),
        (applied_models.opinions, (1500,)),
        (applied_models.diagnosis, (60, 10, 15)),
    ],
)
def test_marginals_get_a_useful_error_of_their_own(make, sizes):
    model, _, truth = make(*sizes)
    solution = solve(model, task="MAR", max_states=256)
    gaps, stated = errors_of(solution, truth)
    assert (solution.converged, solution.exact) == (True, False)
    assert solution.marginal_error < 0.01
    assert np.mean(gaps <= stated) >= 0.9


@pytest.mark.in_full
def test_the_one_solution_of_a_puzzle_is_its_marginals(on_our_own):
    model, log_z, solved = applied_models.sudoku()
    solution = solve(model)
    assert (solution.exact, solution.log_z) == (True, log_z)
    assert solution.marginals() == pytest.approx(solved, abs=1e-12)


def test_a_query_solves_only_the_component_that_it_needs(caplog):
    gbp = GeneralizedBeliefPropagation(as_markov(side_by_side(PAIR, MAGNET[0])))
    with caplog.at_level("INFO", "gbp_regions"):
        assert gbp.query([0]).values == pytest.approx([0.3, 0.7], abs=1e-12)
        assert gbp.query([0, 1]).values.ravel() == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=1e-12)
        assert gbp.map_query([0]) == {0: 1}
    assert "no junction tree" not in caplog.text


def test_a_query_warns_by_the_error_of_what_was_asked():
    """With no time, nothing checks the magnet. Beside it, a thousand variables are exact."""
    many = Model([2] * 1000, [(np.arange(1000)[:, np.newaxis], [1, 2])])
    gbp = GeneralizedBeliefPropagation(as_markov(side_by_side(MAGNET[0], many)), time_limit=0)
    with pytest.warns(ConvergenceWarning), pytest.warns(AccuracyWarning, match="unknown"):
        gbp.query([0, 500], joint=False)
    assert gbp.query([500]).values == pytest.approx([1 / 3, 2 / 3])


def test_each_component_has_its_own_errors():
    solution = solve(side_by_side(PAIR, MAGNET[0], MAGNET[0]), evidence={0: 1})
    errors = solution.marginal_errors
    assert solution.log_z == pytest.approx(
        math.log(7) + 2 * MAGNET[1], abs=2 * solution.log_z_error
    )
    assert {each.component for each in solution.attempts} == {0, 1, 2}
    assert (errors[:2].tolist(), errors[2:].all()) == ([0, 0], True)
    assert solution.marginal_error == pytest.approx(errors[1:].mean())


def magnet_pulled_at_both_ends(side, total):
    """Fields favour state 1 near two opposite corners. All corner spins are nearly free.

    Its ln Z and marginals leave out flips against the bulk, which change them by about 1e-6.
    """
    edges, depths = grid_edges(side), np.indices((side, side)).sum(axis=0).ravel()
    is_end = np.minimum(depths, depths.max() - depths) < 12
    fields = np.where(is_end, 0.5, (total - 0.5 * is_end.sum()) / (~is_end).sum())
    corners = [0, side - 1, side**2 - side, side**2 - 1]
    couplings = np.where(np.isin(edges, corners).any(axis=1), 1e-6, 4.0)
    acting = np.full(side**2, bulk := fields.sum() - fields[corners].sum())
    acting[corners] = fields[corners]
    log_z = couplings[couplings > 1].sum() + np.log(2 * np.cosh([bulk, *fields[corners]])).sum()
    marginals = (1 + np.multiply.outer(np.tanh(acting), [-1, 1])) / 2
    return spin_model(side**2, edges, couplings, fields), log_z, marginals


@pytest.mark.parametrize("total", [-10, 0])
@pytest.mark.in_full
def test_a_phase_that_both_sweeps_drop_is_not_lost(total):
    model, log_z, marginals = magnet_pulled_at_both_ends(40, total)
    found = solve_quietly(model)
    assert abs(found.log_z - log_z) <= min(found.log_z_error, 0.01) + 1e-5
    assert errors_of(found, marginals)[0].mean() <= found.marginal_error + 1e-5


@pytest.mark.in_full
def test_a_precision_for_the_marginals_does_not_loosen_the_goal_for_ln_z():
    with using(Policy(good=Errors(0.02, 5e-3))):
        assert solve(MAGNET[0], precision=0.04).log_z_error < 0.02


def test_the_lower_bound_counts_each_constant_that_shares_a_table():
    triangle = [[0, 1], [1, 2], [0, 2]], [[2, 1], [1, 2]]
    model = Model([2, 2, 2, 1, 1, 1], [triangle, ([[3], [4], [5]], [0.01])])
    lower, upper = solve(model, "bethe").log_z_bounds
    assert lower <= math.log(28e-6) <= upper


def test_the_lower_bound_takes_tables_larger_than_its_batches(monkeypatch):
    monkeypatch.setattr(mean_field, "_ENTRIES_AT_ONCE", 2)
    model = Model([2] * 3, [([[0, 1], [1, 2], [0, 2]], [[2, 1], [1, 2]])])
    assert 3 < solve(model, "bethe").log_z_bounds[0] <= math.log(28)


def test_a_tolerance_that_is_out_of_reach_keeps_the_levels_of_gbp():
    model = spin_model(64, grid_edges(8), np.full(112, 0.3), np.linspace(-1, 1, 64))
    found = solve_quietly(model, max_states=16, tol=1e-18, work_limit=1)
    assert "Bethe, 2000 sweeps" in str(found.attempts[0])
    assert "did not settle" not in str(found.attempts[0])


@pytest.mark.in_full
def test_particles_that_beliefs_keep_from_a_light_mode_do_not_vouch_for_themselves():
    *_, case = calibration_models.cases(10, 77, [calibration_models.two_layers])
    (row,) = calibration_models.measured([case])
    assert row.true[1] <= row.stated[1] < 0.01
