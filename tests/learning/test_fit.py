"""``fit`` against brute force, pgmpy's counting, and known weights."""

import itertools
import math
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from pgmpy import models
from pgmpy.factors.discrete import DiscreteFactor, TabularCPD
from pgmpy.inference import VariableElimination
from scipy.optimize import minimize
from scipy.special import logsumexp

from gbp_regions import (
    AccuracyWarning,
    ConvergenceWarning,
    GeneralizedBeliefPropagation,
    Model,
    ModelError,
    Sampler,
    ZeroProbabilityError,
    fit,
    solve,
)
from gbp_regions.learning import expectations
from gbp_regions.learning.expectations import OnRegions, OverRows, default_regions
from gbp_regions.learning.gradient import GradientAscent
from gbp_regions.learning.observations import observations_of
from gbp_regions.model.named import flat_of
from gbp_regions.queries.choosing import from_structure
from gbp_regions.testing import brute_force
from tests.support import grid_edges, random_model

SIZES, SCOPES = [2, 3, 2, 2, 2], [[0, 1], [1, 2], [2, 0], [2, 3, 4], [4, 0]]
TRUTH, FLAT = random_model(SIZES, SCOPES, strength=1), random_model(SIZES, SCOPES, strength=0)


def with_holes(rows, share=0.25, hidden=(), model=TRUTH):
    data = Sampler(model).draw(rows, seed=0)
    data[np.random.default_rng(0).random(data.shape) < share] = -1
    data[:, list(hidden)] = -1
    return data


def by_brute_force(data, prior):
    """The objective, as a function of all the log weights."""
    grid = np.array(list(itertools.product(*map(range, SIZES))))
    rows, repeats = np.unique(data, axis=0, return_counts=True)
    agrees = ((rows[:, None] < 0) | (rows[:, None] == grid)).all(axis=2)
    shapes = [[SIZES[v] for v in scope] for scope in SCOPES]
    firsts = np.cumsum([0, *map(math.prod, shapes)])
    entries = [np.ravel_multi_index(grid[:, s].T, n) for s, n in zip(SCOPES, shapes, strict=True)]

    def objective(theta):
        logs = theta[np.array(entries).T + firsts[:-1]].sum(axis=1)
        return repeats @ np.log(agrees @ np.exp(logs - logsumexp(logs))) - prior * theta @ theta / 2

    return objective, firsts[-1]


@pytest.mark.parametrize("way", ["circuits", "tree", "gbp", "rows by trees"])
def test_the_gradient_agrees_with_finite_differences(way, monkeypatch):
    data, flat = with_holes(12, hidden=[3]), flat_of(FLAT)
    seen = observations_of(flat, data, None)
    blank = seen._replace(states=np.full((1, 5), -1, np.int32), weights=np.ones(1))
    whole = OverRows(flat, blank) if way == "circuits" else OnRegions(flat, default_regions(flat))
    whole = OnRegions(flat, from_structure(flat, "bethe", None)) if way == "gbp" else whole
    if way == "rows by trees":
        monkeypatch.setattr(expectations, "plan_circuit", lambda *_: None)
    ours = GradientAscent(flat, seen, 0.7, math.inf, OverRows(flat, seen), whole).objective
    objective, count = by_brute_force(data, 0.7)
    objective = (lambda theta: ours(theta)[0]) if way == "gbp" else objective
    theta = np.random.default_rng(1).normal(0, 0.5, count)
    value, gradient = ours(theta)
    slopes = [(objective(theta + h) - objective(theta - h)) / 2e-4 for h in 1e-4 * np.eye(count)]
    assert value == pytest.approx(objective(theta), abs=1e-8)
    assert gradient == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize(("share", "hidden"), [(0, []), (0.25, []), (0.2, [2])])
def test_the_optimum_is_that_of_brute_force(share, hidden):
    data = with_holes(400, share, hidden)
    objective, count = by_brute_force(data, 0.5)
    starts = np.random.default_rng(0).normal(size=(3, count))
    best = max(-minimize(lambda theta: -objective(theta), start).fun for start in starts)
    found = fit(FLAT, data, prior=0.5)
    theta = np.log(np.concatenate([table for _, table in found.model.factors], axis=None))
    assert (found.converged, found.exact, found.log_likelihood_error) == (True, True, 0)
    assert objective(theta) == pytest.approx(found.history[-1], abs=1e-8)
    assert objective(theta) >= best - 1e-5
    assert found.log_likelihood == pytest.approx(objective(theta) + theta @ theta / 4, abs=1e-8)


def test_a_shared_table_on_plaquettes_finds_the_coupling_where_bethe_cannot():
    def magnet(coupling):
        table = np.exp(coupling * np.array([[1, -1], [-1, 1]]))
        return Model([2] * 144, [(grid_edges(12), table)])

    data = Sampler(magnet(0.35)).draw(300, seed=0)
    fits = [
        fit(magnet(0), np.vstack([data, 1 - data]), regions=r) for r in ("auto", "loops", "bethe")
    ]
    couplings = [np.log(each.model.factors[0][1]).ravel() @ [1, -1, -1, 1] / 4 for each in fits]
    assert [each.exact for each in fits] == [True, False, False]
    assert couplings[:2] == pytest.approx([0.35, 0.35], abs=0.01)
    assert couplings[2] > 0.4
    assert fits[0].log_likelihood > fits[1].log_likelihood > fits[2].log_likelihood
    assert flat_of(fits[1].model).tables.rows == 1


def test_a_weight_counts_as_so_many_rows_and_zeros_stay():
    model = Model([2] * 3, [([[0, 1]], [[1, 1], [1, 0]]), ([[1, 2]], np.ones((2, 2)))])
    rows, repeats = np.array([[0, 0, 1], [1, 0, -1], [0, 1, 0], [1, 1, 1]]), [3, 1, 2, 0]
    weighted, repeated = fit(model, rows, weights=repeats), fit(model, rows.repeat(repeats, axis=0))
    assert weighted.log_likelihood == pytest.approx(repeated.log_likelihood)
    assert weighted.model.factors[0][1][1, 1] == 0
    with pytest.raises(ZeroProbabilityError, match="forbid row 3,"):
        fit(model, rows)


@pytest.mark.parametrize(
    ("scopes", "rows"),
    [
        ([[0, 1], [1, 2]], [[0, 0, 0], [0, 1, 1], [1, 0, 1], [0, 1, 0]]),
        # Each pair takes all its states, and yet no positive model has these marginals.
        ([[0, 1], [1, 2], [0, 2]], list(itertools.product([0, 1], repeat=3))[1:-1]),
    ],
)
def test_data_that_drives_a_weight_to_infinity_gives_a_finite_model_and_a_warning(scopes, rows):
    model = random_model([2] * 3, scopes, strength=0)
    with pytest.warns(AccuracyWarning, match="to 0 or to infinity"):
        found = fit(model, rows, prior=0)
    assert all(np.isfinite(np.log(table)).all() for _, table in found.model.factors)
    assert brute_force(found.model)[1][1, 1, 1] < 1e-6
    assert fit(model, rows).converged


def test_a_time_limit_returns_the_best_so_far():
    with pytest.warns(ConvergenceWarning, match="time limit"):
        found = fit(FLAT, with_holes(50), time_limit=0)
    assert not found.converged
    assert found.log_likelihood == pytest.approx(by_brute_force(with_holes(50), 0)[0](np.zeros(28)))


@pytest.mark.parametrize(
    ("data", "options", "error", "cause"),
    [
        (np.zeros((0, 5), int), {}, ValueError, "no rows"),
        (pd.DataFrame({0: []}), {}, ValueError, "no rows"),
        (np.full((2, 5), -1), {}, ValueError, "no observed cell"),
        ([[0, 3, 0, 0, 0]], {}, KeyError, "row 0, column 1"),
        (pd.DataFrame({1: [0, 7]}, ["a", "b"]), {}, KeyError, "row 'b', column 1"),
        (np.zeros((2, 5)), {}, ModelError, "integers of shape"),
        ([[0] * 5], {"weights": [-1]}, ValueError, "0 or more"),
        ([[0] * 5], {"weights": [1, 1]}, ValueError, "each of the 1 rows"),
        ([[0] * 5], {"prior": -1}, ValueError, "prior must be"),
        ([[0] * 5], {"tied": [[(0, 1), (2, 0)]]}, ModelError, "differ in shape"),
        ([[0] * 5], {"tied": [[(0, 2), (2, 0)]]}, ModelError, "no factor has that scope"),
    ],
)
def test_bad_input_is_named(data, options, error, cause):
    with pytest.raises(error, match=cause):
        fit(FLAT, data, **options)


def frame(data):
    names = {v: ["low", "mid", "high"] for v in range(5)}
    return pd.DataFrame({"abcde"[v]: [[*names[v], None][s] for s in data[:, v]] for v in names})


NETWORK = [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "e")]


def test_complete_data_is_counted_as_pgmpy_does():
    data = frame(with_holes(300, 0))
    ours, theirs = models.DiscreteBayesianNetwork(NETWORK), models.DiscreteBayesianNetwork(NETWORK)
    found = fit(ours, data, prior=0)
    theirs.fit(data)
    assert (ours.cpds, found.converged, found.model.check_model()) == ([], True, True)
    assert all(found.model.get_cpds(cpd.variable) == cpd for cpd in theirs.cpds)
    smoothed = fit(ours, data, prior=2).model.get_cpds("a").get_value(a="low")
    assert smoothed == pytest.approx(((data["a"] == "low").sum() + 2) / 304)


@pytest.mark.parametrize("hidden", [[], ["c"]])
def test_em_never_falls_and_ends_where_no_table_can_gain(hidden):
    data = frame(with_holes(300)).drop(columns=hidden)
    found = fit(models.DiscreteBayesianNetwork(NETWORK), data, prior=0.5)

    def objective(network):
        logs = sum(np.log(cpd.values).sum() for cpd in network.cpds)
        return GeneralizedBeliefPropagation(network).log_likelihood(data).sum() + logs / 2

    assert found.converged
    assert (np.diff(found.history) >= 0).all()
    assert objective(found.model) == pytest.approx(found.history[-1])
    for cpd in found.model.cpds:
        for change in (0.98, 1.02):
            moved = found.model.copy()
            moved.get_cpds(cpd.variable).values.flat[0] *= change
            moved.get_cpds(cpd.variable).normalize()
            assert objective(moved) < found.history[-1]


def test_restarts_find_the_classes_of_a_mixture():
    random = np.random.default_rng(0)
    chances = np.where(random.random((2000, 1)) < 0.3, 0.9, 0.2)
    data = pd.DataFrame(random.random((2000, 5)) < chances, columns=list("vwxyz"))
    network = models.DiscreteBayesianNetwork([("class", each) for each in data], latents={"class"})
    found = fit(network, data, tied=[list("vwxyz")])
    assert sorted(found.model.get_cpds("class").values) == pytest.approx([0.3, 0.7], abs=0.03)
    assert sorted(found.model.get_cpds("x").values[1]) == pytest.approx([0.2, 0.9], abs=0.02)
    assert (found.model.get_cpds("v").values == found.model.get_cpds("z").values).all()
    assert found.model.latents == {"class"}
    assert fit(network, data, tied=[list("vwxyz")]).history == found.history


def test_a_dynamic_network_shares_its_tables_across_time():
    chain = models.DynamicBayesianNetwork([(("s", 0), ("s", 1))])
    half = [[0.5, 0.5], [0.5, 0.5]]
    chain.add_cpds(
        TabularCPD(("s", 0), 2, [[0.5], [0.5]]), TabularCPD(("s", 1), 2, half, [("s", 0)], [2])
    )
    data = pd.DataFrame([[0, 0, 0, 1, 1], [1, 1, 0, 0, 0]], columns=[("s", t) for t in range(5)])
    fitted = fit(chain, data, prior=0).model
    assert fitted.get_cpds(("s", 1)).values.ravel() == pytest.approx([0.8, 1 / 3, 0.2, 2 / 3])


@pytest.mark.parametrize("kind", ["bare", "markov", "factor graph"])
def test_the_result_is_a_new_pgmpy_model_with_the_names_of_the_old(kind):
    data, pairs = frame(with_holes(200, 0))[["a", "c", "d"]], [("a", "c"), ("c", "d"), ("a", "d")]
    names = dict.fromkeys("acd", ("low", "mid"))
    factors = [DiscreteFactor(p, [2, 2], [1] * 4, {v: [*names[v]] for v in p}) for p in pairs]
    edges = [(v, each) for each in factors for v in each.variables]
    model = (
        models.FactorGraph(edges) if kind == "factor graph" else models.DiscreteMarkovNetwork(pairs)
    )
    model.add_factors(*factors[: 3 * (kind != "bare")])
    found = fit(model, data, prior=0)
    assert (type(found.model), found.model.check_model()) == (type(model), True)
    assert all((each.values == 1).all() for each in model.factors)
    network = found.model.to_markov_model() if kind == "factor graph" else found.model
    joint = VariableElimination(network).query(["a", "c"], show_progress=False).normalize(False)
    share = ((data["a"] == "mid") & (data["c"] == "low")).mean()
    assert joint.get_value(a="mid", c="low") == pytest.approx(share, abs=1e-6)


def test_a_model_that_is_a_network_stays_one_with_its_scopes_as_they_were():
    network = Model([2, 2], [([[0]], [0.5, 0.5]), ([[0, 1]], [[0.5, 0.5], [0.5, 0.5]])])
    fitted = fit(network, [[0, 1], [0, 1], [0, 0], [1, 0]], prior=0).model
    assert fitted.factors[1][0] == (0, 1)
    assert fitted.factors[1][1].ravel() == pytest.approx([1 / 3, 2 / 3, 1, 0])
    assert solve(fitted).log_z == pytest.approx(0)


def test_the_history_is_plotted():
    matplotlib.use("agg")
    found = fit(FLAT, with_holes(50))
    gaps = found.plot().lines[0].get_ydata()
    assert gaps[0] == found.history[-1] - found.history[0] > gaps[-1]


def test_a_series_of_weights_follows_its_index():
    data = pd.DataFrame({"a": ["x", "y", "y"], "b": [0, 1, 0], "w": [7, 1, 2]})
    found = fit(models.DiscreteBayesianNetwork([("a", "b")]), data[::-1], 0, weights=data["w"])
    assert found.model.get_cpds("a").values == pytest.approx([0.7, 0.3])


def test_tied_columns_whose_states_are_out_of_step_are_refused():
    data = pd.DataFrame({"a": [0, 1], "b": ["x", "y"], "c": ["y", "z"]})
    with pytest.raises(ModelError, match="list the same states"):
        fit(models.DiscreteBayesianNetwork([("a", "b"), ("a", "c")]), data, tied=[["b", "c"]])


def test_classes_that_no_row_names_are_told_apart():
    random = np.random.default_rng(0)
    classes = random.integers(3, size=1500)
    data = pd.DataFrame(random.random((1500, 6)) < np.array([[0.5], [0.1], [0.9]])[classes])
    data["class"] = pd.Categorical(np.where(classes == 0, "a", None), list("abc"))
    found = fit(models.DiscreteBayesianNetwork([("class", v) for v in range(6)]), data)
    lower, higher = sorted(found.model.get_cpds(0).values[1, 1:])
    assert lower < 0.2 < 0.8 < higher


def test_equal_cpds_in_both_slices_are_one_table():
    chain = models.DynamicBayesianNetwork([(("s", 0), ("s", 1)), (("s", 0), ("o", 0))])
    half = [[0.5, 0.5], [0.5, 0.5]]
    later = [(("s", 1), ("s", 0)), (("o", 0), ("s", 0)), (("o", 1), ("s", 1))]
    chain.add_cpds(*(TabularCPD(child, 2, half, [parent], [2]) for child, parent in later))
    chain.add_cpds(TabularCPD(("s", 0), 2, [[0.5], [0.5]]))
    columns = [(node, time) for node in "so" for time in range(4)]
    fitted = fit(chain, pd.DataFrame([[0, 0, 0, 0, 1, 0, 0, 0]], columns=columns), 0).model
    assert [fitted.get_cpds(("o", t)).values[1, 0] for t in (0, 1)] == pytest.approx([0.25] * 2)


def test_em_does_not_stop_at_its_start_when_most_rows_say_nothing():
    network = Model([2, 2], [([[0]], [0.5, 0.5]), ([[1, 0]], np.full((2, 2), 0.5))])
    rows, weights = [[0, -1], [1, -1], [0, 0], [0, 1], [1, 0], [1, 1]], [1e6, 1e6, 9, 1, 2, 8]
    table = fit(network, rows, prior=0, weights=weights).model.factors[1][1]
    assert table[0] == pytest.approx([0.9, 0.2], abs=0.01)


def test_a_class_that_is_named_only_in_rows_of_its_own_is_still_found():
    half = np.full((2, 2), 0.5)
    network = Model([2] * 4, [([[0]], [0.5, 0.5]), *(([[v, 0]], half) for v in (1, 2, 3))])
    rows = [[0, -1, -1, -1], [1, -1, -1, -1], [-1, 0, 0, 0], [-1, 1, 1, 1]]
    found = fit(network, rows, prior=0, weights=[1, 1, 50, 50])
    assert found.log_likelihood == pytest.approx(102 * math.log(0.5), abs=1e-3)


def test_a_rare_state_is_not_taken_for_an_unbounded_weight():
    pair, weights = Model([2, 2], [([[0, 1]], np.ones((2, 2)))]), np.array([5e4, 1, 5e4, 5e4])
    with warnings.catch_warnings(action="error"):
        found = fit(pair, [[0, 0], [0, 1], [1, 0], [1, 1]], prior=0, weights=weights)
    assert brute_force(found.model)[1].ravel() == pytest.approx(weights / weights.sum(), rel=0.01)


def test_an_unbounded_weight_is_noticed_beside_a_hidden_variable():
    model = random_model([2] * 3, [[0, 1], [1, 2]], strength=0)
    with pytest.warns(AccuracyWarning, match="to 0 or to infinity"):
        fit(model, [[0, 0, -1], [0, 1, -1], [1, 0, -1], [0, 0, -1]], prior=0)


def test_a_tie_turns_an_edge_the_way_that_it_names_it():
    ring = [("a", "b"), ("b", "c"), ("c", "a")]
    data = pd.DataFrame([[0, 1, 2], [1, 2, 0], [2, 0, 1]] * 20, columns=list("abc"))
    found = fit(models.DiscreteMarkovNetwork(ring), data, tied=[ring]).model
    assert {tuple(each.variables) for each in found.factors} == set(ring)
    assert all(each.values[0, 1] > 10 * each.values[1, 0] for each in found.factors)


def test_a_factor_is_tied_as_itself_and_not_by_its_scope():
    chain = models.DiscreteMarkovNetwork([("a", "b"), ("b", "c")])
    factors = [
        DiscreteFactor(s, [2, 2], [1, 1, 1, n])
        for n, s in enumerate(map(list, ("ab", "ab", "bc")), 1)
    ]
    chain.add_factors(*factors)
    data = pd.DataFrame([[0, 0, 1], [1, 1, 0], [1, 1, 1], [0, 0, 1]], columns=list("abc"))
    first, second, third = (f.values for f in fit(chain, data, tied=[factors[1:]]).model.factors)
    assert np.array_equal(second, third)
    assert not np.allclose(first, third)


def test_a_model_with_no_factors_is_refused():
    with pytest.raises(ValueError, match="no factors"):
        fit(Model([2], []), [[0]])
