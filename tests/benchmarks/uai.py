"""Accuracy on a folder of UAI models, and on generated models of the hardest families.

The mean marginal error is the absolute error averaged over a variable's states, then over the
unobserved variables with more than one state.
"""

import itertools
import math
import warnings

import numpy as np

from gbp_regions import ConvergenceWarning, read_evidence, read_model, solve
from tests.benchmarks.measuring import ising, ising_grid, show, timed
from tests.support import grid_edges


def published(path):
    """log10 Z and the marginals, from the files beside a model."""
    words = {end: path.with_name(f"{path.name}.{end}").read_text().split() for end in ("PR", "MAR")}
    numbers, marginals = iter(words["MAR"][2:]), []
    for states in numbers:
        marginals.append([*map(float, itertools.islice(numbers, int(states)))])
    return float(words["PR"][-1]), marginals


def scored(cases, options):
    """Print a line for each case, and return its errors in log10 Z and in the marginals."""
    show("", "log10 Z error", "marginals", "status", "seconds")
    errors = []
    for name, model, evidence, (log10_z, marginals) in cases:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            solution, seconds = timed(solve, model, evidence=evidence, **options)
        free = [v for v in model.variables if v not in evidence and len(marginals[v]) > 1]
        gap = np.mean([np.abs(solution.marginal(v) - marginals[v]).mean() for v in free])
        errors.append((abs(solution.log_z / math.log(10) - log10_z), gap))
        status = "converged" if solution.converged else "unsettled"
        show(name, *errors[-1], "exact" if solution.exact else status, seconds)
    errors = np.array(errors)
    show("median", *np.median(errors, axis=0))
    print(f"under 0.001: {sum(errors[:, 1] < 0.001)}; over 0.05: {sum(errors[:, 1] > 0.05)}")
    return errors


def warm_up():
    for max_states in (None, 512, 4):
        solve(ising_grid(14), max_states=max_states)


def uai(arguments):
    """a folder of UAI models, against the answers beside them"""
    paths = sorted(arguments.uai.glob("*.uai")) if arguments.uai else []
    if not paths:
        print("the models are missing")
        return
    warm_up()
    cases = [(p.stem, read_model(p), read_evidence(f"{p}.evid"), published(p)) for p in paths]
    print("-- defaults, with a time limit of 20 s")
    gaps = scored(cases, {"time_limit": 20})[:, 1]
    if np.mean(gaps < 0.001) < 0.85 or np.mean(gaps > 0.05) > 0.05:
        yield "too few UAI models are accurate with the defaults"
    print("-- at most 4096 states")
    if (np.median(scored(cases, {"max_states": 4096}), axis=0) > [0.016, 0.003]).any():
        yield "the median errors at 4096 states are too large"


def torus_edges(side):
    cells = np.arange(side**2).reshape(side, side)
    return np.vstack([np.c_[cells.ravel(), np.roll(cells, 1, axis).ravel()] for axis in (0, 1)])


def bipartite_edges(side):
    return np.array(list(itertools.product(range(side), range(side, 2 * side))))


def families(arguments):
    """generated spin glasses and dense bipartite models, against a junction tree of any size"""
    warm_up()
    cases = []
    for name, edges, couplings in [
        ("grid 20x20", grid_edges(20), (2, 10)),
        ("torus 10x10", torus_edges(10), (2, 10)),
        ("bipartite 20+20", bipartite_edges(20), (0.5, 3)),
        ("bipartite 22+22", bipartite_edges(22), (0.5, 3)),
        ("bipartite 24+24", bipartite_edges(24), (0.5, 3)),
    ]:
        for seed, coupling in enumerate(couplings):
            model = ising(edges, coupling, field=1, seed=seed)
            exact = solve(model, "junction-tree", max_states=2**29)
            truth = exact.log_z / math.log(10), [*map(exact.marginal, model.variables)]
            cases.append((f"{name}, up to {coupling}", model, {}, truth))
    print("-- defaults, with a time limit of 20 s")
    if np.mean(scored(cases, {"time_limit": 20})[:, 1] < 0.001) < 0.85:
        yield "too few generated models are accurate with the defaults"
    print("-- at most 4096 states")
    scored(cases, {"max_states": 4096})
