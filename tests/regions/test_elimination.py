"""The order search, and junction trees whose buckets are fused."""

import itertools

import networkx as nx
import numpy as np
import pytest

from gbp_regions import Model
from gbp_regions.exact import checkpoints, sliced_passes
from gbp_regions.exact.checkpoints import CheckpointedTree, checkpointed_bytes
from gbp_regions.exact.dense_tree import DenseTree
from gbp_regions.model.named import flat_of
from gbp_regions.regions import elimination
from gbp_regions.regions.annealed_elimination import anneal, contraction_tree
from gbp_regions.regions.elimination import Room, search_orders
from gbp_regions.runtime import threads
from gbp_regions.runtime.numpy_fallbacks import without_numpy_fallbacks
from gbp_regions.runtime.ragged import Ragged
from tests.support import marginal_of, random_model
from tests.wide_models import planar_glass

ROOM = Room(2**26, 2.5e8)


def replayed(scopes, order):
    """Each variable's neighbours when it goes, by networkx."""
    graph = nx.Graph(pair for scope in scopes for pair in itertools.combinations(scope, 2))
    for variable in order:
        yield (others := sorted(graph[variable]))
        graph.add_edges_from(itertools.combinations(others, 2))
        graph.remove_node(variable)


@pytest.mark.parametrize("late", [0, 8])
def test_annealing_beats_the_greedy_orders_on_each_component(late, monkeypatch):
    parts = [nx.random_regular_graph(3, count, seed=1) for count in (140, 120, 10)]
    edges = np.array(nx.disjoint_union_all(parts).edges)
    scopes, sizes, last = Ragged.from_matrix(edges), np.full(270, 2), np.arange(270) < late
    annealed = search_orders(scopes, sizes, ROOM, last=last).elimination
    again = search_orders(scopes, sizes, ROOM, last=last).elimination
    monkeypatch.setattr(elimination, "_SWEEPS", ())
    greedy = search_orders(scopes, sizes, ROOM, last=last).elimination
    assert annealed.entries < greedy.entries / 2
    assert annealed.separators.tolist() == list(replayed(edges.tolist(), annealed.order.tolist()))
    assert sorted(annealed.order) == list(range(270))
    assert last[annealed.order[270 - late :]].all()
    assert (again.order == annealed.order).all()


def test_a_node_keeps_the_variables_that_are_held_both_inside_and_outside_it():
    random = np.random.default_rng(0)
    scopes = Ragged.from_rows([random.choice(30, 3, replace=False) for _ in range(60)])
    tree = contraction_tree(scopes, np.arange(30), np.zeros(30, np.bool_))
    anneal(tree, random.integers(2, 5, 30), 300, seed=0)
    legs = [set(own[:count]) for own, count in zip(tree.legs, tree.leg_counts, strict=True)]

    def leaves(node):
        left, right = tree.children[node]
        return {node} if left < 0 else leaves(left) | leaves(right)

    every = set(np.flatnonzero(tree.children[:, 0] < 0))
    assert leaves(len(legs) - 1) == every
    for node in set(range(len(legs))) - every:
        inside, outside = (
            set().union(*(legs[leaf] for leaf in part))
            for part in (leaves(node), every - leaves(node))
        )
        assert legs[node] == inside & outside


@pytest.mark.parametrize("seed", range(4))
def test_fused_buckets_agree_with_the_whole_table(seed, monkeypatch):
    monkeypatch.setattr(elimination, "_LEAST_FUSED_BITS", 7)
    random = np.random.default_rng(seed)
    sizes = [2, 3, 2, 2, 4, 2, 3, 2, 2, 3, 2, 2, 2, 2]
    model = random_model(sizes, [random.permutation(14)[:4].tolist() for _ in range(25)], seed)
    joint = np.ones(sizes)
    for scope, table in model.factors:
        joint = np.einsum(joint, range(14), table, list(scope), range(14))
    flat, last = flat_of(model), np.arange(14) >= 9
    order = search_orders(flat.scopes, flat.cardinalities, ROOM).elimination
    assert order.fused.sum() >= 3
    with without_numpy_fallbacks():
        tree, most = DenseTree(flat, order), DenseTree(flat, order, np.ones(14, np.bool_))
        late = search_orders(flat.scopes, flat.cardinalities, ROOM, last=last).elimination
        assert tree.log_z == pytest.approx(np.log(joint.sum()), abs=1e-10)
        samples = tree.sample(random.random((20_000, 14)))
        for variable in range(14):
            truth = marginal_of(joint, [variable]) / joint.sum()
            assert tree.marginals().row(variable) == pytest.approx(truth, abs=1e-12)
            counts = np.bincount(samples[:, variable], minlength=sizes[variable])
            assert counts / 20_000 == pytest.approx(truth, abs=0.02)
        pair = order.order[order.fused.argmax() + np.array([1, 0])].tolist()
        assert tree.listing(pair)[1] == pytest.approx(
            marginal_of(joint, pair).ravel() / joint.sum()
        )
        assert joint[tuple(most.best())] == joint.max()
        peaks = np.moveaxis(joint, pair, [0, 1]).max(axis=tuple(range(2, 14)))
        assert most.max_marginal(pair) == pytest.approx(np.log(peaks / joint.max()))
        summed = marginal_of(joint, range(9, 14))
        assert summed[tuple(DenseTree(flat, late, last).best()[9:])] == summed.max()


@pytest.mark.parametrize("tree", [DenseTree, CheckpointedTree])
@pytest.mark.parametrize("seed", range(4))
def test_slices_and_checkpoints_agree_with_the_whole_table(tree, seed, monkeypatch):
    monkeypatch.setattr(elimination, "_LEAST_FUSED_BITS", 11 + seed)
    monkeypatch.setattr(sliced_passes, "_LEAST_BITS", 4)
    monkeypatch.setattr(sliced_passes, "_LEAST_TREE_ENTRIES", 0)
    random, sizes = np.random.default_rng(seed), [2, 3, 2, 2, 4, 2, 3, *[2] * 11]
    factors, joint = [], np.ones(sizes)
    for _ in range(30):
        scope = random.permutation(18)[:4].tolist()
        shape = np.take(sizes, scope)
        table = random.lognormal(size=shape) * (random.random(shape) > 0.1)
        factors.append(([scope], table))
        joint = np.einsum(joint, range(18), table, scope, range(18))
    flat, found = flat_of(Model(sizes, factors)), []
    order = search_orders(flat.scopes, flat.cardinalities, ROOM).elimination
    for count in (1, 2):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        with without_numpy_fallbacks():
            found.append(((own := tree(flat, order)).log_z, own.marginals().values.tolist()))
    truth = np.concatenate([marginal_of(joint, [v]) for v in range(18)]) / joint.sum()
    assert found[0] == found[1]
    assert found[0][0] == pytest.approx(np.log(joint.sum()), abs=1e-10)
    assert found[0][1] == pytest.approx(truth, abs=1e-12)
    monkeypatch.setattr(checkpoints, "memory_limit", lambda: 0)
    for scope in [[5], *(scopes[0] for scopes, _ in factors)]:
        states, chances = own.listing(scope)
        truth = np.einsum(joint, range(18), scope) / joint.sum()
        assert chances == pytest.approx(truth[tuple(states)], abs=1e-12)


def test_checkpoints_store_a_small_part_of_a_long_tree():
    model, log_z, _ = planar_glass(14, 1)
    flat = flat_of(model)
    order = search_orders(flat.scopes, flat.cardinalities, ROOM).elimination
    assert CheckpointedTree(flat, order).log_z == pytest.approx(log_z, abs=1e-9)
    assert checkpointed_bytes(flat, order) < 0.6 * 8 * order.entries
