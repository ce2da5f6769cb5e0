"""The default method: its time on applied models, and how often its stated errors hold."""

import dataclasses
import math
import time
from unittest import mock

import numpy as np

from gbp_regions.portfolio.marginals import solving
from gbp_regions.portfolio.marginals.methods import METHODS
from gbp_regions.portfolio.policy import Errors, Policy, using
from tests import applied_models, calibration_models, irregular_models, wide_models
from tests.benchmarks.measuring import ising, ising_grid, show, sparse_edges
from tests.benchmarks.uai import warm_up
from tests.support import solve_quietly

FITTED = (
    *("annealing_caution", "bound_caution", "belief_caution", "chain_caution", "pooled_share"),
    *("step_multiples", "off_lattice_multiple", "large_first_step"),
    "witness_share",
)
APPLIED = {
    "depth map, 32x32, 16": lambda: applied_models.depth_map(32, 16),
    "opinions, 5,000": lambda: applied_models.opinions(5000, sweeps=60_000),
    "diagnosis, 150 and 18": lambda: applied_models.diagnosis(150, 18, 35),
    "magnet beside a grid": lambda: applied_models.magnet_and_grid(60, 0.01),
    "grid in a field, 60x60": lambda: (ising_grid(60), None, None),
    "glass to 3, 40x40": lambda: wide_models.planar_glass(40, 3),
    "magnet on a torus, 64x64": lambda: (*wide_models.ising_torus(64, 0.5), None),
    "surface code, 30x30": lambda: (irregular_models.surface_code(30, 0.1), None, None),
    "parity code, 504": lambda: (wide_models.parity_code(504, 0.75), None, None),
    "two layers, 28 and 40": lambda: wide_models.bipartite(28, 40, 0.5),
    "cold picture, 40x40": lambda: applied_models.cold_picture(40),
    "sudoku": applied_models.sudoku,
    "dense magnet, 40": lambda: applied_models.MAGNET,
    "cubic lattice, 10^3": lambda: (ising(wide_models.torus_edges(10, 10, 10), 0.4), None, None),
    "cubic magnet, 14^3": lambda: (_cubic_magnet(14), None, np.full((14**3, 2), 0.5)),
    "mesh, 2,000": lambda: (ising(irregular_models.mesh(2000, 0)), None, None),
    "sparse graph, 2,000": lambda: (ising(sparse_edges(2000), 0.8), None, None),
}


def _cubic_magnet(side):
    edges = wide_models.torus_edges(side, side, side)
    return wide_models.spin_model(side**3, edges, np.full(len(edges), 0.35), np.zeros(side**3))


def applied(arguments):
    """the default for marginals on applied models: CPU time, and true and stated errors"""
    warm_up()
    show("", "CPU seconds", "true error", "stated", "covered")
    for name, make in APPLIED.items():
        (model, _, truth), start = make(), time.process_time()
        found = solve_quietly(model, task="MAR")
        seconds, method = time.process_time() - start, found.method + "*" * (not found.converged)
        gaps, stated = (
            np.full((2, 1), np.nan) if truth is None else applied_models.errors_of(found, truth)
        )
        rounding = 1e-10 if found.exact else 0.0
        covered = np.nan if truth is None else np.mean(gaps <= stated + rounding)
        show(name, seconds, gaps.mean(), found.marginal_error, covered, f" {method}")
        if not found.converged or found.marginal_error > 0.01 or covered < 0.9:
            yield f"{name} has no useful error"


def _coverage(rows):
    """Of ln Z, of the mean marginal error, and of each variable's."""
    means = np.mean([np.less_equal(row.true, row.stated) for row in rows], axis=0)
    return *means, np.mean([row.variables_covered for row in rows])


def _slack(rows):
    return np.median([r.stated for r in rows], axis=0) / np.median([r.true for r in rows], axis=0)


def calibration(arguments):
    """stated errors against true ones on the default budget, with the exact methods kept out"""
    warm_up()
    kinds = calibration_models.KINDS + calibration_models.UNSEEN
    cases = calibration_models.cases(arguments.calibration_models, 2026, kinds)
    rows = calibration_models.measured(cases)
    show(f"{len(rows)} are not exact", "ln Z covered", "marginals", "variables", "median error")
    for kind in [*dict.fromkeys(row.kind for row in rows), "all"]:
        own = [row for row in rows if kind in (row.kind, "all")]
        show(kind, *_coverage(own), *np.median([row.true for row in own], axis=0))
        if min(_coverage(own)) < (0.95 if kind == "all" else 0.9):
            yield f"the stated errors hold too seldom on {kind}"
    show("median stated / median true", *_slack(rows))
    show("stated as unknown", *np.isinf([row.stated for row in rows]).sum(axis=0))
    if any(row.has_false_bound for row in rows):
        yield "a bound is false"


def _scaled(value, factor):
    if isinstance(value, Errors):
        return Errors(*_scaled(dataclasses.astuple(value), factor))
    return tuple(factor * each for each in value) if isinstance(value, tuple) else factor * value


def fitting(arguments):
    """the coverage when each fitted number of the policy is halved or doubled, on 0.5 of work"""
    warm_up()
    cases = list(calibration_models.cases(arguments.calibration_models, seed=7))
    show("", "ln Z covered", "marginals", "variables", "stated / true", "marginals")
    for name, factor in [("work", 1), *((name, f) for name in FITTED for f in (0.5, 2))]:
        with using(Policy(**{name: _scaled(getattr(Policy, name), factor)})):
            rows = calibration_models.measured(cases, work_limit=0.5)
        show(f"{name} x {factor}" if factor != 1 else "as it is", *_coverage(rows), *_slack(rows))
        if factor == 1 and min(_coverage(rows)) < 0.9:
            yield "the policy's errors hold too seldom on little work"


def _cost(model, **options):
    """The work, the stated errors, and the attempts."""
    found = solve_quietly(model, **options)
    errors = np.maximum([found.log_z_error, found.marginal_error], 1e-6)
    return sum(each.work for each in found.attempts), errors, found.attempts


def ablation(arguments, models=None):
    """each method taken out in turn, on the models where it gave the answer: what that costs"""
    warm_up()
    models = {name: (make()[0], None) for name, make in (models or APPLIED).items()}
    kinds = calibration_models.cases(len(calibration_models.KINDS), seed=7)
    models |= {kind: (model, states) for kind, model, _, _, states in kinds}
    winners, everyone = set(), set()
    show("without", "work, times", "ln Z error", "marginals")
    for name, (model, states) in models.items():
        work, errors, attempts = _cost(model, max_states=states)
        everyone |= {(each.method, each.variant) for each in attempts if each.component}
        for source in {(each.method, each.variant) for each in attempts if "CHOSEN" in each.note}:
            if source == ("gbp", ""):  # which the others start from
                winners.add(source)
                continue
            with mock.patch.object(solving, "METHODS", [_unless(source, m) for m in METHODS]):
                more_work, larger, _ = _cost(model, max_states=states)
            with np.errstate(invalid="ignore"):
                ratios = more_work / work, *(larger / errors)
            show(" ".join(source), *ratios, f" {name}")
            if math.prod(ratios) > 2:
                winners.add(source)
    for source in everyone - winners:
        yield f"{' '.join(source).strip()} wins on no kind of model"


def _unless(source, make):
    def made(component):
        if ((method := make(component)).name, method.variant) == source:
            method.suits = lambda: False
        return method

    return made
