"""The infinite lattice, against transfer matrices and Onsager's solution."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from gbp_regions import (
    ConvergenceWarning,
    ModelError,
    TooLargeError,
    ZeroProbabilityError,
    solve_periodic,
)

RIGHT, DOWN = [(0, 0), (0, 1)], [(0, 0), (1, 0)]


def ising(coupling):
    table = np.exp(coupling * np.array([[1, -1], [-1, 1]]))
    return [(RIGHT, table), (DOWN, table)]


def onsager(coupling):
    k = 2 * math.sinh(2 * coupling) / math.cosh(2 * coupling) ** 2
    integral = quad(lambda t: math.log((1 + math.sqrt(1 - (k * math.sin(t)) ** 2)) / 2), 0, math.pi)
    return math.log(2 * math.cosh(2 * coupling)) + integral[0] / (2 * math.pi)


@pytest.mark.parametrize(("window", "period"), [((2,), 1), ((4,), 1), ((2,), 3)])
def test_a_chain_has_its_largest_eigenvalue(window, period):
    table = np.random.default_rng(0).uniform(0.2, 2, (3, 3)) * [[1, 1, 0], [1, 1, 1], [1, 0, 1]]
    solution = solve_periodic(3, [([[5], [6]], table)], window, period)
    (values, right), (_, left) = np.linalg.eig(table), np.linalg.eig(table.T)
    largest = values.real.argmax()
    stationary = (left[:, largest] * right[:, largest]).real
    assert solution.log_z == pytest.approx(math.log(values[largest].real), abs=1e-11)
    assert solution.marginal((1,)) == pytest.approx(stationary / stationary.sum(), abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "two-way", "double-loop"])
def test_larger_windows_approach_onsager(method):
    errors = [
        abs(solve_periodic(2, ising(0.25), (side, side), method=method).log_z - onsager(0.25))
        for side in (2, 3, 4)
    ]
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert errors[2] < 2e-7


def test_an_ordered_phase_needs_its_period():
    flat, staggered = (solve_periodic(2, ising(-0.5), (2, 2), p, perturbation=1) for p in (1, 2))
    assert staggered.log_z == pytest.approx(onsager(0.5), abs=2e-4)
    assert flat.log_z < staggered.log_z - 1e-3
    assert staggered.marginal((0, 0)) == pytest.approx([0.5, 0.5])


def test_beliefs_that_freeze_onto_the_ground_states_have_not_converged():
    with pytest.warns(ConvergenceWarning):
        solution = solve_periodic(2, ising(0.8), (2, 2))
    assert not solution.converged
    assert solution.log_z == pytest.approx(2 * 0.8)


def colourings(dim):
    return [([np.zeros(dim, int), step], 1 - np.eye(3)) for step in np.eye(dim, dtype=int)]


def test_a_large_window_leaves_the_saddle_as_a_small_one_does():
    flat, ordered = (
        solve_periodic(3, colourings(2), (2, 7), period, tol=1e-6, perturbation=0.3).log_z
        for period in (1, 2)
    )
    lieb = 1.5 * math.log(4 / 3)
    assert 0 < lieb - ordered < (lieb - flat) / 4


def test_more_entropy_than_the_beliefs_allow_has_not_converged():
    # The uniform solution is a saddle, which rounding alone leaves before a residual of 1e-9.
    uniform = solve_periodic(3, colourings(3), (2, 2, 2), tol=1e-6)
    assert (uniform.converged, uniform.log_z) == (True, pytest.approx(0.3764528, abs=1e-7))
    with pytest.warns(ConvergenceWarning):
        frozen = solve_periodic(3, colourings(3), (2, 2, 2), 2, perturbation=1)
    assert (frozen.converged, frozen.log_z) == (False, pytest.approx(math.log(2)))


def test_extreme_weights():
    factors = [(cells, table * 1e300) for cells, table in ising(0.1)]
    expected = solve_periodic(2, ising(0.1), (2, 2)).log_z + 2 * math.log(1e300)
    assert solve_periodic(2, factors, (2, 2), period=3).log_z == pytest.approx(expected, abs=1e-9)


def test_states_that_cannot_go_on_for_ever_are_dropped():
    # 0 → 1 → 2 → 3 → 3: only the last state has an infinite past.
    onward = np.eye(4, k=1) + np.diag([0, 0, 0, 2])
    assert solve_periodic(4, [([[0], [1]], onward)], (2,)).log_z == pytest.approx(math.log(2))
    with pytest.raises(ZeroProbabilityError):
        solve_periodic(4, [([[0], [1]], np.eye(4, k=1))], (2,))


def test_free_cells():
    assert solve_periodic(5, [], (1, 1)).log_z == pytest.approx(math.log(5))


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"window": (1, 2)}, ModelError, "too small for factor 1"),
        ({"window": (2, 0)}, ModelError, "whole numbers from 1"),
        ({"window": 2}, ModelError, "a length for each axis"),
        ({"window": (2, 2, 2)}, ModelError, "3 whole coordinates"),
        ({"window": (8, 8)}, TooLargeError, "past the limit"),
        ({"window": (10**6, 10**6)}, TooLargeError, "past the limit"),
        ({"period": 10**4}, TooLargeError, "past the limit"),
        ({"cardinality": 3}, ModelError, "cardinalities"),
        ({"method": "parent-to-child"}, ValueError, "finite region graph"),
    ],
)
def test_bad_input(changes, error, cause):
    with pytest.raises(error, match=cause):
        solve_periodic(**{"cardinality": 2, "factors": ising(0.1), "window": (2, 2)} | changes)


@pytest.mark.parametrize("method", ["auto", "two-way", "double-loop"])
def test_each_method_settles_on_a_longer_period(method):
    apart = [[1, 1], [1, 0]]
    hard_squares = [([(0, 0), (0, 1)], apart), ([(0, 0), (1, 0)], apart)]
    found = solve_periodic(2, hard_squares, (2, 3), 2, method, max_sweeps=2000)
    assert found.converged
    assert found.log_z == pytest.approx(solve_periodic(2, hard_squares, (2, 3)).log_z, abs=1e-9)
