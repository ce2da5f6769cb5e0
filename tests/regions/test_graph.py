"""Region graphs whose numbers are known from elsewhere, and input that is refused."""

import itertools
import math

import numpy as np
import pytest

from gbp_regions import (
    InvalidRegionGraphError,
    Model,
    ModelError,
    RegionGraph,
    TooLargeError,
    solve,
)
from tests.support import NO_TWO_ONES, grid_edges, hard_squares, plaquettes, windows

CHAIN = Model([2] * 3, [([[0, 1], [1, 2]], NO_TWO_ONES)])


def test_the_papers_region_graph():
    """The figure for the 3x3 (1,∞) channel in Sabato and Molkaraie, with cells x1 to x9."""
    model = Model([2] * 9, [(grid_edges(3), NO_TWO_ONES)], variable_names="123456789")
    graph = RegionGraph.from_clusters(model, map(set, ["1245", "2356", "4578", "5689"]))

    def name(region):
        return "".join(sorted(region))

    assert {name(region): c for region, c in graph.counting_numbers.items()} == {
        **{"1245": 1, "2356": 1, "4578": 1, "5689": 1},
        **{"25": -1, "45": -1, "56": -1, "58": -1},
        "5": 1,
    }
    assert {(name(a), name(b)) for a, b in graph.to_networkx().edges} == {
        *[("1245", "25"), ("1245", "45"), ("2356", "25"), ("2356", "56")],
        *[("4578", "45"), ("4578", "58"), ("5689", "56"), ("5689", "58")],
        *[("25", "5"), ("45", "5"), ("56", "5"), ("58", "5")],
    }
    assert graph.check().valid


def test_what_no_cluster_covers_gets_a_region_of_its_own():
    model = Model([2] * 5, [([[0, 1], [3, 2]], NO_TWO_ONES)])
    assert RegionGraph.from_clusters(model, [[0, 1, 2]]).counting_numbers == {
        frozenset({0, 1, 2}): 1,
        frozenset({2, 3}): 1,
        frozenset({2}): -1,
        frozenset({4}): 1,
    }


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.int64, np.uint64])
def test_an_array_of_clusters_may_be_unsorted_and_repeat_itself(dtype):
    model, rows = hard_squares(4), plaquettes(4)
    untidy = np.hstack([rows[:, ::-1], rows[:, :1]]).astype(dtype)
    assert (
        RegionGraph.from_clusters(model, untidy).counting_numbers
        == RegionGraph.from_clusters(model, rows.tolist()).counting_numbers
    )


def test_sliding_rectangles_sum_to_one():
    report = RegionGraph.from_clusters(Model([2] * 42), windows((6, 7), (2, 3))).check()
    assert (report.valid, report.total, report.sums_to_one) == (True, 1, True)
    assert not report.exceeds_variables


def test_bars_are_valid_but_do_not_sum_to_one():
    bars = np.vstack([windows((6, 6), (1, 3)), windows((6, 6), (3, 1))])
    report = RegionGraph.from_clusters(Model([2] * 36), bars).check()
    assert (report.valid, report.total, report.sums_to_one) == (True, -24, False)


def test_plaquettes_of_a_cube_are_valid_but_do_not_sum_to_one():
    faces = np.vstack([windows((4, 4, 4), face) for face in [(1, 2, 2), (2, 1, 2), (2, 2, 1)]])
    report = RegionGraph.from_clusters(Model([2] * 64), faces).check()
    assert (report.valid, report.total, report.exceeds_variables) == (True, 28, False)


def test_all_triples_of_six_variables_cannot_be_maxent_normal():
    report = RegionGraph.from_clusters(Model([2] * 6), itertools.combinations(range(6), 3)).check()
    # 20 triples, 15 pairs with 1 − 4, and 6 variables with 1 − 10 + 15.
    assert (report.valid, report.total, report.exceeds_variables) == (True, 20 - 45 + 36, True)


def test_the_flow_does_not_show_plaquettes_to_be_convex():
    report = RegionGraph.from_clusters(hard_squares(8), plaquettes(8)).check()
    assert (report.negative_covered, report.negative_total) == (49, 84)
    assert not report.provably_convex
    assert "49 of 84" in str(report)


def test_the_flow_shows_a_single_loop_to_be_convex():
    ring = [[v, (v + 1) % 5] for v in range(5)]
    assert RegionGraph.from_clusters(Model([2] * 5), ring).check().provably_convex


def test_the_flow_takes_fractions():
    counts = {(0, 1): 1.5, (1, 2): 1.5, (0,): -0.5, (1,): -2, (2,): -0.5}
    report = RegionGraph.from_counting_numbers(Model([2] * 3), counts).check()
    assert report.valid
    assert report.negative_covered == pytest.approx(3)


def test_a_star_of_100_000_leaves_builds_and_solves():
    """Comparing all pairs of its regions would take 5e9 steps."""
    leaves = 100_000
    spokes = np.column_stack([np.zeros(leaves, int), np.arange(1, leaves + 1)])
    model = Model([2] * (leaves + 1), [(spokes, [[1, 3], [2, 2]]), ([[0]], [1, 2])])
    graph = RegionGraph.from_clusters(model, spokes)
    assert len(graph) == leaves + 1
    solution = solve(model, graph)
    assert solution.exact
    assert solution.log_z == pytest.approx(math.log(3) + leaves * math.log(4), rel=1e-11)
    assert solution.marginal(leaves) == pytest.approx([5 / 12, 7 / 12])


def test_an_exponential_closure_is_refused(monkeypatch):
    monkeypatch.setenv("GBP_REGIONS_MEMORY_GB", "0.01")
    with pytest.raises(TooLargeError, match="GB"):
        RegionGraph.from_clusters(Model([2] * 40), itertools.combinations(range(40), 39))


@pytest.mark.parametrize(
    ("counts", "problem"),
    [
        ({(0, 1): 1, (1, 2): 1}, r"variable 1: .* sum to 2"),
        ({(0, 1): 1, (2,): 1}, r"factor 1 on \(1, 2\) is in no region"),
        ({(0, 1): 1}, r"variable 2 is in no region"),
        ({(0, 1): 0.5, (1, 2): 0.5, (0,): 0.5, (2,): 0.5}, r"variable 1: .* not connected"),
        ({}, r"variable 0 is in no region"),
    ],
)
def test_check_reports_what_solve_refuses(counts, problem):
    graph = RegionGraph.from_counting_numbers(CHAIN, counts)
    assert not graph.check().valid
    with pytest.raises(InvalidRegionGraphError, match=problem) as error:
        solve(CHAIN, graph)
    assert graph.check().problems[0] in str(error.value)


def test_a_graph_is_checked_against_the_model_that_is_solved():
    graph = RegionGraph.from_clusters(CHAIN, [])
    assert graph.check().valid
    with pytest.raises(InvalidRegionGraphError, match=r"factor 0 on \(0, 2\)"):
        solve(Model([2] * 3, [([[0, 2]], NO_TWO_ONES)]), graph)


def test_a_graph_follows_names_to_a_model_that_orders_them_differently():
    graph = RegionGraph.from_clusters(Model([2] * 3, variable_names="abc"), [{"a", "b"}])
    model = Model([2] * 3, [([[1, 2]], NO_TWO_ONES)], variable_names="cab")
    assert solve(model, graph).log_z == pytest.approx(math.log(6))


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({(): 1}, "at least one variable"),
        ({(0, 1): 1, (1, 0): 1}, "given twice"),
        ({(0, 1): math.nan}, "not finite"),
        ({(0, 1): "one"}, "counting numbers must be"),
    ],
)
def test_malformed_counting_numbers_are_refused(counts, cause):
    with pytest.raises(InvalidRegionGraphError, match=cause):
        RegionGraph.from_counting_numbers(CHAIN, counts)


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ([[0, 3]], "no variable 3"),
        (np.array([[0, -1]]), "no variable -1"),
        ([["a"]], "no variable 'a'"),
        ([0, 1], "collection of variables"),
    ],
)
def test_malformed_clusters_are_refused(chosen, cause):
    with pytest.raises(ModelError, match=cause):
        RegionGraph.from_clusters(CHAIN, chosen)
