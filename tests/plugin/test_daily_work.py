"""Interventions, sets of states, models that change, dynamic networks, and files by name."""

import importlib.resources
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pgmpy.inference import CausalInference, VariableElimination

from gbp_regions import GeneralizedBeliefPropagation as GBP
from gbp_regions import Model, ModelError, TooLargeError, ZeroProbabilityError, read_model
from gbp_regions.exact.dense_tree import DenseTree
from tests.pgmpy_support import (
    AB,
    BC,
    TabularCPD,
    asia,
    bayesian,
    cases,
    factor,
    hidden_markov,
    markov,
    models,
    shipped,
)


def confounded():
    ones = np.reshape([0.1, 0.9, 0.2, 0.8, 0.3, 0.7, 0.4, 0.6], (2, 2, 2))
    halves = factor("z", [0.5, 0.5]), factor("r", [0.5, 0.5])
    x, y = factor("xz", [[0.8, 0.3], [0.2, 0.7]]), factor("yzxr", np.array([1 - ones, ones]))
    return bayesian(*halves, x, y)


@pytest.mark.parametrize(
    ("do", "evidence", "right", "pgmpys"),
    [({"x": 1}, {"r": 1}, 0.7, 0.5), ({"x": 1, "z": 0, "r": 1}, {}, 0.8, 0.7)],
)
def test_the_questions_that_the_guide_warns_of(do, evidence, right, pgmpys):
    network = confounded()
    assert GBP(network).query(["y"], evidence, do=do).values[1] == pytest.approx(right)
    theirs = CausalInference(network).query(["y"], do, evidence, show_progress=False)
    assert theirs.values[1] == pytest.approx(pgmpys), "if pgmpy is mended, so should the guide be"


@pytest.mark.parametrize("regions", ["auto", "junction-tree", "own"])
@given(case=cases(["bayesian"]), data=st.data())
def test_interventions_equal_the_truncated_product(case, data, regions):
    asked = case.asked[:2]
    do = {
        v: data.draw(st.sampled_from(states))
        for v, states in case.states.items()
        if v not in asked and v not in case.evidence and data.draw(st.integers(0, 3))
    }
    kept = [each for each in case.factors if each.variables[0] not in do]
    cut = case._replace(factors=kept, evidence=case.evidence | do)
    joint = cut.weights(asked)
    gbp = GBP(case.model, [list(case.states)] if regions == "own" else regions)
    seen = case.evidence, case.likelihoods
    if not (total := sum(joint.values())):
        with pytest.raises(ZeroProbabilityError):
            gbp.query(asked, *seen, do=do)
        return
    found = gbp.query(asked, *seen, do=do)
    states = itertools.product(*(found.state_names[v] for v in asked))
    assert found.values.ravel() == pytest.approx([joint[own] / total for own in states], abs=1e-9)
    assert gbp.log_partition_function(*seen, do=do) == pytest.approx(math.log(total), abs=1e-9)
    marginal = found.values.reshape(len(found.values), -1).sum(axis=1)
    assert gbp.solve(*seen, do=do).marginal(asked[0]) == pytest.approx(marginal, abs=1e-9)
    best = gbp.map_query(asked, *seen, do=do)
    assert joint[tuple(map(best.get, asked))] == pytest.approx(max(joint.values()))


def test_samples_under_an_intervention_leave_its_causes_alone():
    samples = GBP(confounded()).sample(20_000, seed=0, do={"x": 1})
    assert samples[["x", "z", "y"]].mean().tolist() == pytest.approx([1, 0.5, 0.5], abs=0.015)


def test_interventions_that_make_no_sense_are_refused():
    with pytest.raises(ModelError, match="needs a Bayesian network"):
        GBP(markov(AB)).query(["a"], do={"b": 0})
    with pytest.raises(ValueError, match="both `variables` and `do`"):
        GBP(confounded()).query(["x"], do={"x": 0})
    with pytest.raises(ZeroProbabilityError, match="'x' is set to one state"):
        GBP(confounded()).query(["y"], {"x": 1}, do={"x": 0})


def test_a_set_of_states_is_one_of_them_unless_it_is_a_name():
    table, both = [[1, 2], [3, 4], [5, 9]], frozenset("xy")
    gbp = GBP(markov(factor("ab", table, a=["x", "y", "z"])))
    assert gbp.query(["b"], {"a": {"x", "y"}}).values == pytest.approx([0.4, 0.6])
    assert gbp.query(["a"], pd.Series({"a": both})).values == pytest.approx([0.3, 0.7, 0])
    assert gbp.map_query(None, {"a": both}) == {"a": "y", "b": 1}
    assert gbp.log_partition_function({"a": both}) == pytest.approx(math.log(10))
    assert gbp.max_marginal(None, {"a": both}) == pytest.approx(4)
    with pytest.raises(KeyError, match="no state 'w'"):
        gbp.query(["b"], {"a": {"x", "w"}})
    with pytest.raises(ZeroProbabilityError):
        gbp.query(["b"], {"a": set()})
    named = GBP(markov(factor("ab", table, a=["x", "y", both])))
    assert named.query(["b"], {"a": {"x", "y"}}).values == pytest.approx([5 / 14, 9 / 14])


@pytest.mark.parametrize("hole", [np.nan, None, pd.NA, np.float32("nan")])
def test_a_missing_value_in_a_dict_is_not_observed(hole):
    found = GBP(asia()).query(["lung"], {"dysp": "yes", "smoke": hole, "lung": hole})
    assert found.values[0] == pytest.approx(0.102759, abs=1e-6)


def test_a_replaced_or_edited_cpd_is_followed():
    network = bayesian(factor("a", [0.5, 0.5]), factor("ba", [[0.9, 0.2], [0.1, 0.8]]))
    gbp, blank = GBP(network), pd.DataFrame(index=[0])

    def answers():
        clique = next(each for each in gbp.get_clique_beliefs().values() if "b" in each.variables)
        beliefs = clique.marginalize(set(clique.variables) - {"b"}, inplace=False)
        table = gbp.predict_probability(blank)["b_0"][0]
        return [gbp.query(["b"]).values[0], gbp.solve().marginal("b")[0], beliefs.values[0], table]

    assert answers() == pytest.approx([0.55] * 4)
    network.add_cpds(TabularCPD("a", 2, [[0.1], [0.9]]))
    assert answers() == pytest.approx([0.27] * 4)
    network.get_cpds("a").values[:] = [1, 0]
    assert answers() == pytest.approx([0.9] * 4)
    network.remove_cpds("b")
    for _ in range(2):
        with pytest.raises(ModelError, match="'b' has no CPD"):
            gbp.query(["a"])


def test_added_and_removed_factors_are_followed():
    network = markov(AB)
    gbp, extra = GBP(network, iter([iter("ab")])), factor(*BC)
    assert gbp.log_partition_function() == pytest.approx(math.log(10))
    network.add_edge("b", "c")
    network.add_factors(extra)
    assert gbp.variables == ["a", "b", "c"]
    assert gbp.log_partition_function() == pytest.approx(math.log(42))
    network.remove_factors(network.factors[0])
    network.remove_node("a")
    with pytest.raises(ModelError, match="no variable 'a'"):  # which its cluster still holds
        gbp.query(["b"])
    gbp = GBP(network := markov(AB, AB))
    network.factors.pop()
    assert gbp.query(["a"]).values == pytest.approx([0.3, 0.7])


def test_a_dynamic_network_equals_forward_backward_over_2000_steps():
    random, steps = np.random.default_rng(0), 2000
    start, (move, emit) = random.dirichlet([1] * 3), random.dirichlet([1] * 3, (2, 3))
    seen = random.integers(3, size=steps)
    forward, backward, log_z = np.empty((steps, 3)), np.ones((steps, 3)), 0.0
    for t in range(steps):
        forward[t] = (forward[t - 1] @ move if t else start) * emit[:, seen[t]]
        log_z += math.log(forward[t].sum())
        forward[t] /= forward[t].sum()
    for t in reversed(range(steps - 1)):
        backward[t] = move @ (backward[t + 1] * emit[:, seen[t + 1]])
        backward[t] /= backward[t].sum()
    smoothed = forward * backward / (forward * backward).sum(axis=1, keepdims=True)

    gbp = GBP(hidden_markov(start, move, emit))
    evidence = {("o", t): state for t, state in enumerate(seen.tolist())}
    found = gbp.query((("s", t) for t in range(steps)), evidence, joint=False)
    np.testing.assert_allclose([each.values for each in found.values()], smoothed, atol=1e-10)
    assert gbp.log_partition_function(evidence) == pytest.approx(log_z, abs=1e-8)
    ahead = gbp.query([("s", steps + 1)], evidence).values
    assert ahead == pytest.approx(forward[-1] @ move @ move, abs=1e-10)
    early = pd.DataFrame([dict(itertools.islice(evidence.items(), 50))])
    filtered = gbp.predict_probability(early, [("s", 49)])
    assert filtered.iloc[0].tolist() == pytest.approx(forward[49], abs=1e-10)
    assert gbp.query([("s", 9)], {("o", 3): 0}, do={("s", 8): 2}).values == pytest.approx(move[2])


def test_a_dynamic_network_aligns_its_slices_states_by_name():
    network = models.DynamicBayesianNetwork([(("s", 0), ("s", 1)), (("u", 0), ("s", 1))])
    first, later = {("s", 0): ["x", "y"], ("u", 0): [0, 1]}, {("s", 1): ["y", "x"]}
    moves = [[0.1, 0.3, 0.6, 1], [0.9, 0.7, 0.4, 0]]
    network.add_cpds(
        TabularCPD(("s", 0), 2, [[1], [0]], state_names=first),
        TabularCPD(("u", 0), 2, [[0.5], [0.5]]),
        TabularCPD(("s", 1), 2, moves, [("s", 0), ("u", 0)], [2, 2], first | later),
    )
    found = GBP(network).query([("s", 2)])
    assert found.state_names == {("s", 2): ["x", "y"]}
    assert found.values[1] == pytest.approx(0.8 * 0.2 + 0.2 * 0.8)


def test_what_a_dynamic_network_lacks_is_named():
    network = hidden_markov([0.5, 0.5], np.eye(2), np.eye(2))
    for name in [("s", -1), ("q", 3), "s"]:
        with pytest.raises(ModelError, match="no variable"):
            GBP(network).query([name])
    with pytest.raises(TooLargeError, match="time slices"):
        GBP(network).query([("s", 10**12)])
    del network.cpds[1]
    with pytest.raises(ModelError, match=r"\('s', 1\) has no CPD"):
        GBP(network)


def test_a_file_is_queried_by_name_as_the_network_that_it_is():
    path = importlib.resources.files("pgmpy") / "utils" / "example_models" / "child.bif.gz"
    question = ["Disease", "Age"], {"LowerBodyO2": "<5"}
    gbp, network = GBP(read_model(path)), shipped("child")
    expected = VariableElimination(network).query(*question, show_progress=False)
    assert gbp.query(*question) == expected
    do = {"Sick": "yes"}
    assert gbp.query(*question, do=do) == GBP(network).query(*question, do=do)


def test_a_model_is_a_network_only_if_its_factors_are_conditionals():
    def model(table, scope):
        return Model([2, 2], [([[0]], [0.3, 0.7]), ([scope], table)])

    table = np.array([[0.9, 0.1], [0.2, 0.8]])
    for network in (model(table, [0, 1]), model(table.T, [1, 0])):
        assert GBP(network).query([0], do={1: 1}).values == pytest.approx([0.3, 0.7])
        assert GBP(network).query([1]).values == pytest.approx([0.41, 0.59])
    other = GBP(model(table, [1, 0]))
    assert other.query([0]).values == pytest.approx(np.array([0.33, 0.63]) / 0.96)
    with pytest.raises(ModelError, match="needs a Bayesian network"):
        other.query([0], do={1: 1})


@pytest.mark.parametrize(
    ("asked", "evidence"),
    [
        (["y"], {}),
        ([14, 2], {"y": 1, 7: 0}),
        (["root", 3], {"y": 0}),
        (list(range(5, 15)), {"y": 1}),
    ],
)
def test_a_child_with_many_parents_needs_no_junction_tree(asked, evidence, monkeypatch):
    random = np.random.default_rng(0)
    ones, chances = random.random([2] * 15), random.dirichlet([1, 1], (15, 2)).transpose(0, 2, 1)
    parents = [factor([v, "root"], table) for v, table in enumerate(chances[:2])]
    parents += [factor([v], chances[v, :, 0]) for v in range(2, 15)]
    child = factor(["y", *range(15)], np.array([1 - ones, ones]))
    network = bayesian(factor(["root"], [0.4, 0.6]), *parents, child)
    question = asked, evidence, [factor([4], [0.2, 3])]
    expected = GBP(network, "junction-tree").query(*question)
    monkeypatch.delattr(DenseTree, "__init__")
    np.testing.assert_allclose(GBP(network).query(*question).values, expected.values, atol=1e-13)
    first = GBP(network).query(*question, joint=False)[asked[0]].values
    assert first == pytest.approx(expected.values.reshape(2, -1).sum(axis=1), abs=1e-13)


def test_states_that_are_renamed_in_place_are_noticed():
    model = markov(factor(*AB), factor(*BC))
    gbp = GBP(model)
    before = gbp.query(["b"], {"a": 1}).values
    model.factors[0].state_names["a"][:] = ["no", "yes"]
    assert gbp.query(["b"], {"a": "yes"}).values == pytest.approx(before)


def test_a_best_weight_that_fits_no_float_is_pointed_out():
    model = markov(*(factor(pair, np.full((2, 2), 1e200)) for pair in ("ab", "bc")))
    with pytest.warns(RuntimeWarning, match="solve_map gives its logarithm"):
        assert GBP(model).max_marginal(["a"]) == math.inf
