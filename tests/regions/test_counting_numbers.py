"""What counting numbers are, as properties that hold for any model and any clusters.

A region is a set of variables, and holds each factor whose scope it contains. The cluster
variation method takes the maximal clusters and all their intersections, and gives each region
c_R = 1 − Σ_{A ⊃ R} c_A. The strategies are public: use them on region choices of your own.
"""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbp_regions import METHODS, InvalidRegionGraphError, Model, RegionGraph, solve
from gbp_regions.testing import brute_force, clusters, junction_trees, models, region_graphs
from tests.support import are_connected, marginal_of, scopes_of


def naive_cluster_variation(model, chosen):
    """The definition, with every region compared with every other."""
    # A factor or a variable that no cluster covers is a cluster of its own.
    candidates = {*map(frozenset, [*chosen, *scopes_of(model), *zip(model.variables)])}
    regions = {r for r in candidates if not any(r < other for other in candidates)}
    while new := {a & b for a, b in itertools.combinations(regions, 2) if a & b} - regions:
        regions |= new

    counts = {}
    for region in sorted(regions, key=len, reverse=True):
        above = [other for other in counts if region < other]
        count = 1 - sum(counts[other] for other in above)
        # A region with c = 0 adds no entropy. It stays only if nothing else ties those above it.
        if count or not are_connected(above):
            counts[region] = count
    return counts


@given(models(), st.data())
def test_the_closure_equals_the_naive_one(model, data):
    chosen = data.draw(clusters(model))
    graph = RegionGraph.from_clusters(model, chosen)
    assert graph.counting_numbers == naive_cluster_variation(model, chosen)


@given(st.lists(st.sets(st.integers(0, 8), min_size=3, max_size=6), min_size=4, max_size=12))
def test_the_closure_equals_the_naive_one_when_clusters_overlap_deeply(chosen):
    model = Model([2] * 9)
    graph = RegionGraph.from_clusters(model, chosen)
    assert graph.counting_numbers == naive_cluster_variation(model, chosen)
    assert graph.check().valid


def test_a_region_that_counts_for_nothing_is_dropped():
    graph = RegionGraph.from_clusters(Model([2] * 5), [{0, 1, 2}, {0, 2, 3}, {0, 3, 4}])
    assert frozenset({0}) not in graph.counting_numbers
    assert graph.check().valid


def test_a_region_that_counts_for_nothing_stays_if_it_alone_connects_its_ancestors():
    model = Model([2] * 5, variable_names="vabcd")
    graph = RegionGraph.from_clusters(model, map(set, ["vab", "vbc", "vca", "vd"]))
    assert graph.counting_numbers[frozenset("v")] == 0

    without = {region: count for region, count in graph.counting_numbers.items() if count}
    (problem,) = RegionGraph.from_counting_numbers(model, without).check().problems
    assert "variable 'v'" in problem
    assert "not connected" in problem


@given(models(), st.data())
def test_each_variable_and_factor_is_counted_once_by_connected_regions(model, data):
    graph = data.draw(region_graphs(model))
    counts = graph.counting_numbers
    for scope in filter(None, [*zip(model.variables), *scopes_of(model)]):
        holders = [region for region in counts if region.issuperset(scope)]
        assert sum(counts[region] for region in holders) == 1
        assert are_connected(holders)
    assert graph.check().valid
    assert graph.check().problems == []


@given(models(), st.data())
def test_relabelling_and_reordering_change_nothing(model, data):
    chosen = data.draw(clusters(model))
    new = data.draw(st.permutations(model.variables))
    relabelled = Model(
        model.cardinalities[np.argsort(new)],
        [([[new[v] for v in scope]], table) for scope, table in reversed(model.factors)],
    )
    shuffled = [[new[v] for v in cluster] for cluster in data.draw(st.permutations(chosen))]

    before = RegionGraph.from_clusters(model, chosen).counting_numbers
    after = RegionGraph.from_clusters(relabelled, shuffled).counting_numbers
    assert after == {frozenset(new[v] for v in region): c for region, c in before.items()}


@given(models(), st.data(), st.sampled_from([-2, -1, -0.5, 0.001, 1, 3]))
def test_any_single_changed_number_is_caught(model, data, change):
    counts = data.draw(region_graphs(model)).counting_numbers
    for region in counts:
        changed = counts | {region: counts[region] + change}
        graph = RegionGraph.from_counting_numbers(model, changed)
        report = graph.check()

        culprits = [f"variable {v}:" for v in sorted(region)] + [
            f"factor {a} "
            for a, scope in enumerate(scopes_of(model))
            if scope and {*scope} <= region
        ]
        assert not report.valid
        for culprit, problem in zip(culprits, report.problems, strict=True):
            assert problem.startswith(culprit)
            assert f"sum to {1 + change:g}," in problem
        with pytest.raises(InvalidRegionGraphError):
            solve(model, graph)


@given(models(), st.data())
def test_a_mixture_of_valid_counting_numbers_is_valid_if_it_is_connected(model, data):
    first, second = (data.draw(region_graphs(model)).counting_numbers for _ in range(2))
    mixed = {r: first.get(r, 0) / 3 + second.get(r, 0) * 2 / 3 for r in first | second}
    connected = all(
        are_connected([region for region in mixed if region.issuperset(scope)])
        for scope in filter(None, [*zip(model.variables), *scopes_of(model)])
    )
    assert RegionGraph.from_counting_numbers(model, mixed).check().valid == connected


@given(models(), st.data())
def test_edges_join_each_region_to_the_smallest_that_contain_it(model, data):
    graph = data.draw(region_graphs(model))
    counts, drawn = graph.counting_numbers, graph.to_networkx()
    inclusions = nx.DiGraph((a, b) for a in counts for b in counts if b < a)
    assert set(drawn.edges) == set(nx.transitive_reduction(inclusions).edges)
    assert dict(drawn.nodes(data="counting_number")) == counts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("max_weight", [10, 1e300])
@given(data=st.data(), zeros=st.booleans())
def test_a_junction_tree_gives_exact_answers(method, max_weight, data, zeros):
    model, cliques = data.draw(junction_trees(zeros=zeros, max_weight=max_weight))
    log_z, joint = brute_force(model)
    solution = solve(model, cliques, method=method)

    assert solution.converged
    assert solution.exact or method != "auto"
    tolerance = 1e-10 if solution.exact else 1e-6
    assert solution.log_z == pytest.approx(log_z, abs=tolerance)
    for v in model.variables:
        assert solution.marginal(v) == pytest.approx(marginal_of(joint, [v]), abs=tolerance)
    for clique in map(sorted, cliques):
        assert solution.belief(clique) == pytest.approx(marginal_of(joint, clique), abs=tolerance)
