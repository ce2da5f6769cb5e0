"""Where the window leaves no loop, the estimate counts the arrays exactly."""

import math

import numpy as np
import pytest
from hypothesis import strategies as st

import rll
from gbp_regions import METHODS, ZeroProbabilityError
from tests.rll.effort import few_or_many
from tests.support import count_by_listing, count_by_rows

INF = math.inf
LIMITS = st.sampled_from(
    [(0, INF), (1, INF), (2, INF), (3, INF), (0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4)]
)
OEIS = {
    "A006506": ("1,inf", 2, [2, 7, 63, 1234, 55447, 5598861, 1280128950, 660647962955]),
    "A202413": ("2,inf", 2, [2, 7, 34, 356, 7209, 259651, 17439289, 2189182446]),
    "A050974": ("0,2", 2, [2, 16, 265, 16561, 3157010, 1828904402]),
    "A027667, A027668": ("1,inf", 3, [2, 35, 70633, 121039421240]),
}


def count(constraint, size, window, **options):
    try:
        estimate = rll.estimate_capacity(constraint, size, window, **options)
    except ZeroProbabilityError:
        return 0
    assert estimate.exact
    assert estimate.converged
    return pytest.approx(2 ** (estimate.bits * math.prod(estimate.size)), rel=1e-11)


@pytest.mark.parametrize("sequence", OEIS)
def test_published_counts(sequence):
    constraint, dim, counts = OEIS[sequence]
    assert [count(constraint, n, n, dim=dim) for n in range(1, len(counts) + 1)] == counts


def test_the_two_counting_oracles_agree_with_a_published_count():
    assert count_by_rows(4, 4, (0, 2), (0, 2)) == count_by_listing((4, 4), [(0, 2)] * 2) == 16561


@few_or_many(20, 50, st.integers(1, 5), st.integers(1, 8), LIMITS, LIMITS)
def test_rectangles_are_horizontal_first(width, height, horizontal, vertical):
    expected = count_by_rows(width, height, horizontal, vertical)
    assert count((*horizontal, *vertical), (width, height), (width, 5)) == expected
    assert count((*vertical, *horizontal), (height, width), (5, width)) == expected


SIZES = [(1,), (13,), (4, 3), (2, 7), (3, 2, 2), (1, 4, 3), (2, 2, 2, 2), (3, 2, 1, 2)]


@few_or_many(60, 400, st.sampled_from(SIZES), st.data())
def test_any_limits_in_one_to_four_dimensions(size, data):
    limits = [data.draw(LIMITS) for _ in size]
    assert count(sum(limits, ()), size, size) == count_by_listing(size, limits)


def test_a_line_of_isolated_ones_is_counted_by_fibonacci_numbers():
    shorter, longer = 1, 2
    for _ in range(999):
        shorter, longer = longer, shorter + longer
    estimate = rll.estimate_capacity("1,inf", 1000, dim=1)
    assert estimate.bits == pytest.approx(math.log2(longer) / 1000, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_an_array_smaller_than_the_window_is_solved_exactly(method):
    assert count("2,7", (4, 3), None, method=method) == count_by_rows(4, 3, (2, 7), (2, 7))
    assert count("1,inf", 3, 50, method=method) == 63


def test_rows_without_a_vertical_constraint_are_independent():
    assert count("1,3,0,inf", (9, 4), None) == count_by_listing((9,), [(1, 3)]) ** 4


@pytest.mark.parametrize(
    ("constraint", "size", "limits"),
    [
        ("1,inf", (3, 3), [(1, INF)] * 2),
        ("1,inf,2,3", (3, 4), [(1, INF), (2, 3)]),
        ("0,inf", (2, 2), [(0, INF)] * 2),
        ("1,inf,0,1,2,inf", (2, 2, 3), [(1, INF), (0, 1), (2, INF)]),
    ],
)
def test_pgmpy_counts_the_arrays_of_a_factor_graph(constraint, size, limits):
    graph = rll.factor_graph(constraint, size)
    assert graph.check_model()
    assert set(graph.get_variable_nodes()) == set(np.ndindex(size[::-1]))
    assert graph.get_partition_function() == count_by_listing(size, limits)


def test_the_variables_of_a_factor_graph_are_row_then_column():
    graph = rll.factor_graph("1,inf,0,inf", (3, 2))
    assert {tuple(factor.variables) for factor in graph.factors} == {
        ((row, column), (row, column + 1)) for row in range(2) for column in range(2)
    }
