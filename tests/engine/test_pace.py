"""The default method's pace: how many sweeps it takes, which no machine changes."""

import itertools

import numpy as np
import pytest

import rll
from gbp_regions import Model, RegionGraph, solve
from gbp_regions.engine.methods.boldness import SAFE, venturing
from gbp_regions.engine.planning.plan import make_plan
from gbp_regions.regions.graph import contents_of
from tests.support import NO_TWO_ONES, grid_edges, plaquettes


def in_a_field(side, seed):
    weights = np.exp(np.random.default_rng(seed).normal(size=(side**2, 1)) * [0, 1])
    cells = np.arange(side**2)[:, np.newaxis]
    return Model([2] * side**2, [(grid_edges(side), NO_TWO_ONES), (cells, weights)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("regions", ["bethe", "loops"])
def test_bold_sweeps_reach_the_safe_ones_answer_sooner(regions, seed):
    model = in_a_field(20, seed)
    bold, safe = solve(model, regions), solve(model, regions, damping=0)
    assert bold.converged
    assert bold.sweeps < 0.9 * safe.sweeps
    assert bold.log_z == pytest.approx(safe.log_z, abs=1e-8)
    assert bold.marginals() == pytest.approx(safe.marginals(), abs=1e-7)


@pytest.mark.parametrize("residual", [0.5, 1e-3, np.nan])
def test_a_run_that_gains_nothing_ends_at_a_safe_boldness(residual):
    graph = RegionGraph.from_clusters(in_a_field(4, 0), plaquettes(4))
    pace = venturing(make_plan(*contents_of(graph)))
    taken = [next(pace), *map(pace.send, itertools.repeat(residual, 30))]
    assert set(taken[10:]) == {SAFE}


def test_a_solid_settles_in_under_a_hundred_sweeps():
    small, large = (rll.estimate_capacity("1,inf", (n, n, n)).sweeps for n in (22, 30))
    assert max(small, large) < 100
