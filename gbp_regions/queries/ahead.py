"""Compiling every kernel ahead of its use, by asking each kind of question of a small model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from gbp_regions.cases.circuit import plan_circuit
from gbp_regions.cases.evaluation import Weights, evaluate
from gbp_regions.engine.beliefs import RegionBeliefs
from gbp_regions.engine.methods.convergence import SweepLimit
from gbp_regions.engine.runs import Runner
from gbp_regions.exact.dense_tree import DenseTree
from gbp_regions.exact.direct import Direct
from gbp_regions.exact.sliced_passes import sliceable
from gbp_regions.model.bayesian import normalise_all
from gbp_regions.model.named import Model, flat_of
from gbp_regions.model.restriction import clamp
from gbp_regions.options import METHODS, Options
from gbp_regions.queries.batch import solve_batch
from gbp_regions.queries.choosing import select_regions
from gbp_regions.queries.marginals import solve
from gbp_regions.queries.maximising import solve_map
from gbp_regions.queries.periodic import solve_periodic
from gbp_regions.queries.samples import Sampler
from gbp_regions.regions.elimination import Room, search_orders
from gbp_regions.regions.graph import RegionGraph
from gbp_regions.regions.strategies import bethe
from gbp_regions.runtime.memo import Recent
from gbp_regions.runtime.numpy_fallbacks import without_numpy_fallbacks
from gbp_regions.runtime.progress import work_progress
from gbp_regions.runtime.ragged import Flags, Ragged
from gbp_regions.runtime.rows import MOST_FEW
from gbp_regions.runtime.waiting import compiling

_APART = [[1, 1], [1, 0]]


def compile_kernels(show_progress: bool = False) -> None:
    """Fill the cache of machine code, so that later runs on such a processor wait for nothing.

    The commands ``gbp-regions compile`` and ``rll compile`` call this.
    """
    compiling.is_expected = True
    with without_numpy_fallbacks(), warnings.catch_warnings(action="ignore"):
        for ask in work_progress(list(_questions()), "compiling", show_progress):
            ask()


def _questions() -> Iterator[Callable[[], object]]:
    grid, with_zeros = _grid(5), _grid(5, has_zeros=True)
    # Above 256 states, a variable's values are stored in another type.
    many_states = _grid(2, states=257)
    for model in (grid, with_zeros):
        for regions in ("auto", "bethe", "factors", "loops", "junction-tree"):
            yield partial(_ask_all, model, regions)
        yield partial(_ask_all, model, "auto", 4)
    for method in METHODS:
        yield partial(solve, grid, "loops", method=method, max_sweeps=200)
    yield partial(_ask_all, many_states, "bethe")
    for states in range(3, MOST_FEW + 1):
        yield partial(solve, _grid(2, states), "bethe")
    yield lambda: solve(_grid(5, coupling=6), "loops", max_sweeps=2000)
    yield lambda: list(solve_batch([grid, _grid(5, coupling=0.3)], "loops"))
    yield partial(
        solve_periodic, 2, [([(0, 0), (0, 1)], _APART), ([(0, 0), (1, 0)], _APART)], (2, 2)
    )
    yield partial(solve, grid, select_regions(grid, "loops"), {0: 1})
    yield lambda: select_regions(_grid(18), "junction-tree")  # wide enough for annealing
    yield _in_slices
    yield _as_the_plugin_does
    yield partial(
        solve, _grid(6, coupling=4, has_zeros=True), max_states=4, precision=1e-6, work_limit=0.5
    )
    yield _from_given_beliefs
    yield lambda: RegionGraph.from_counting_numbers(Model([2]), {(0,): 1}).check()


class _AllInSlices(DenseTree):
    @cached_property
    def _is_sliced(self) -> Flags:
        return sliceable(self._buckets, self._elimination)


def _in_slices() -> None:
    """The kernels that only the largest junction trees call from Python."""
    grid = clamp(flat_of(_grid(3)), {}).model  # with the types of array that ``solve`` passes on
    search = search_orders(grid.scopes, grid.cardinalities, Room(states=64, entries=1000))
    _AllInSlices(grid, search.elimination).marginals()


def _as_the_plugin_does() -> None:
    """The kernels that only pgmpy's models reach, without importing it."""
    coin = flat_of(Model([2], [([[0]], [0.5, 0.5])]))
    normalise_all(coin.tables, coin.cardinalities)
    Direct(coin, None).answer([0], {}, [], None, is_joint=True)
    circuit = plan_circuit(coin, np.zeros(1, np.bool_), [0])
    assert circuit is not None
    evaluate(circuit, Weights.of(coin), np.zeros((1, 1), np.int32))


def _from_given_beliefs() -> None:
    """The kernels of the search for phases and of ``fit``, whose runs do not start uniform."""
    grid, runner = flat_of(_grid(3)), Runner(Options(), Recent(1))
    start = Ragged(np.arange(0, 20, 2), np.full(18, 0.5))
    plan, outcome = runner.run(grid, bethe(grid), SweepLimit(1), 0.1, start)
    tables = Ragged(plan.table_starts, np.exp(outcome.estimate.log_tables))
    RegionBeliefs(plan.outer, plan.states, tables, grid.cardinalities).expected_counts(grid)


def _ask_all(model: Model, regions: str, max_states: int | None = None) -> None:
    graph = select_regions(model, regions, max_states)
    # A strategy sees the model with the evidence taken out, and a graph sees all of it.
    for solution in (solve(model, regions, {0: 0}, max_states), solve(model, graph)):
        _ = solution.marginal(1), solution.belief(solution.regions[0]), solution.log_z_bounds
    Sampler(model, graph).draw(2, seed=0)
    solve_map(model, regions, max_states=max_states)
    solve_map(model, regions, max_states=max_states, variables=model.variables[::2])
    for piecewise in (False, True):
        Sampler(model, regions, max_states=max_states, piecewise=piecewise).draw(2, seed=0)


def _grid(side: int, states: int = 2, coupling: float = 1, has_zeros: bool = False) -> Model:
    cells = np.arange(side**2).reshape(side, side)
    ends = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
    edges = np.concatenate([np.column_stack([one.ravel(), other.ravel()]) for one, other in ends])
    tables = np.exp(
        np.random.default_rng(0).uniform(-coupling, coupling, (len(edges), states, states))
    )
    if has_zeros:
        tables[:, 1, 1] = tables[0, 1] = 0
    return Model([states] * side**2, [(edges, tables)])
