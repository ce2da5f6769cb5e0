"""Tables list admissible states only, and a solution reads beliefs out of them."""

import math

import numpy as np
import pytest

from gbp_regions import Model, ModelError, count_states, solve
from gbp_regions.testing import brute_force
from tests.support import hard_squares, marginal_of, plaquettes, random_model


def test_a_5x5_window_of_hard_squares_lists_55447_of_its_33_million_states():
    solution = solve(hard_squares(5), [range(25)])
    states, probabilities = solution.sparse_belief(range(25))
    assert states.shape == (55447, 25)  # OEIS A006506
    assert probabilities == pytest.approx(np.full(55447, 1 / 55447))
    arrays = states.reshape(-1, 5, 5)
    assert not (arrays[:, 1:] & arrays[:, :-1]).any()
    assert not (arrays[:, :, 1:] & arrays[:, :, :-1]).any()


def test_a_region_wider_than_a_machine_word():
    links = [[v, v + 1] for v in range(99)]
    never_falls = Model([2] * 100, [(links, [[1, 1], [0, 1]])])
    solution = solve(never_falls, [range(90), range(10, 100)])
    assert solution.log_z == pytest.approx(math.log(101))
    assert solution.marginal(49) == pytest.approx([51 / 101, 50 / 101])


def test_states_that_a_distant_factor_rules_out_are_not_listed():
    links = [[v, v + 1] for v in range(5)]
    model = Model([2] * 6, [(links, np.eye(2)), ([[5]], [0, 1])])
    assert solve(model, links).sparse_belief([0, 1])[0].tolist() == [[1, 1]]


def test_count_states_is_exact_when_small_and_near_when_large():
    assert count_states(hard_squares(4), range(16)) == 1234
    assert count_states(hard_squares(8), range(64)) == pytest.approx(660647962955, rel=0.2)


def test_a_belief_has_its_axes_in_the_order_asked():
    model = random_model([2, 3, 4], [(2, 0, 1)])
    solution, joint = solve(model, [range(3)]), brute_force(model)[1]
    assert solution.belief([2, 0]) == pytest.approx(marginal_of(joint, [2, 0]))
    assert solution.belief({2, 0}) == pytest.approx(marginal_of(joint, [0, 2]))


def test_changing_a_marginal_does_not_change_the_solution():
    solution = solve(hard_squares(2), plaquettes(2))
    solution.marginal(0)[:] = 0
    assert solution.marginal(0) == pytest.approx([5 / 7, 2 / 7])


@pytest.mark.parametrize(
    ("variables", "cause"),
    [([0, 8], "no region holds"), ([0, 0], "repeated"), ([9], "no variable 9"), (0, "collection")],
)
def test_a_belief_that_no_region_has_is_refused(variables, cause):
    with pytest.raises(ModelError, match=cause):
        solve(hard_squares(3), plaquettes(3)).belief(variables)
