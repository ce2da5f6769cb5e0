"""Hard squares on plaquettes against libDAI and quimb, and loopy BP against pyAgrum and PGMax."""

import math
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

from gbp_regions import ConvergenceWarning, Model, solve
from tests.benchmarks.measuring import at_least, best_of, ising_grid, show, timed
from tests.support import NO_TWO_ONES, grid_edges, hard_squares, plaquettes

TOL, SIDES, TARGET = 1e-9, (30, 60), 500
# Less damping takes fewer passes, until they diverge. The double loop is the last resort.
LIBDAI_SETTINGS = [*(f"doubleloop=0,damping={d}" for d in (0.1, 0.2, 0.3, 0.5)), "doubleloop=1"]


def our_hard_squares(side):
    """From the edges to the solution, regions included, as the peers' times are."""
    return best_of(10, lambda: solve(hard_squares(side), plaquettes(side), tol=TOL))


def run_libdai(executable, path, setting, seconds):
    """The chance of a 1 in each cell and the passes, or None if it does not converge in time."""
    method = (
        f"HAK[{setting},clusters=LOOP,loopdepth=4,init=UNIFORM,tol={TOL},maxiter=10000,"
        f"maxtime={min(seconds, 1e6)},verbose=1]"
    )
    line = [executable.resolve(), "--filename", path, "--marginals", "VAR", "--methods", method]
    run = subprocess.run(line, capture_output=True, text=True, check=False)
    passes = re.search(r"converged in (\d+) passes", run.stderr)
    return passes and (np.array(re.findall(r", ([-+.e\d]+)\)\)", run.stdout), float), passes[1])


def libdai(arguments):
    """hard squares on plaquettes, tol 1e-9, against libDAI's fastest converging setting"""
    if arguments.libdai is None or not arguments.libdai.is_file():
        print("libDAI is missing")
        return
    show("", "our sweeps", "its passes", "ours, s", "libDAI, s", "ratio")
    for side in SIDES:
        (solution, ours), edges = our_hard_squares(side), grid_edges(side).tolist()
        ones, best = [solution.marginal(v)[1] for v in range(side**2)], (math.inf, "", "")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "squares.fg")
            blocks = (f"\n2\n{a} {b}\n2 2\n3\n0 1\n1 1\n2 1\n" for a, b in edges)
            path.write_text(f"{len(edges)}\n{''.join(blocks)}")
            for setting in LIBDAI_SETTINGS:
                job = run_libdai, arguments.libdai, path, setting, 1.5 * best[0]
                found, seconds = timed(*job)
                if found and np.allclose(found[0], ones, rtol=0, atol=1e-4):  # it prints 4 digits
                    seconds = min(seconds, timed(*job)[1])  # ours too is the best of several runs
                    best = min(best, (seconds, found[1], setting))
                elif best[2]:
                    break  # out of time, and the later settings are slower still
        theirs, passes, setting = best
        if not setting:
            yield f"no setting of libDAI agrees at {side}x{side}"
        show(f"{side}x{side} {setting[-11:]}", solution.sweeps, passes, ours, theirs, theirs / ours)
        yield from at_least(theirs / ours, TARGET, f"libDAI at {side}x{side}")


def quimb(arguments):
    """hard squares on plaquettes, tol 1e-9, against quimb's HD1GBP"""
    try:
        with warnings.catch_warnings(action="ignore"):
            from quimb.experimental.belief_propagation.hd1gbp import HD1GBP
            from quimb.tensor import Tensor, TensorNetwork
    except ImportError:
        print("quimb is missing")
        return

    def run(side):
        edges, info = grid_edges(side).tolist(), {}
        table, number = np.array(NO_TWO_ONES, float), {tuple(e): i for i, e in enumerate(edges)}
        network = TensorNetwork([Tensor(table, [f"v{a}", f"v{b}"]) for a, b in edges])
        regions = [
            [number[a, b], number[c, d], number[a, c], number[b, d]]
            for a, b, c, d in plaquettes(side).tolist()
        ]
        gbp = HD1GBP(network, regions)
        gbp.run(tol=TOL, tol_rolling_diff=0, info=info)
        mantissa, exponent = gbp.contract(strip_exponent=True)
        return math.log(mantissa) + exponent * math.log(10), info["iterations"]

    show("", "our sweeps", "its sweeps", "ours, s", "quimb, s", "ratio")
    for side in SIDES:
        (solution, ours), ((log_z, sweeps), theirs) = our_hard_squares(side), timed(run, side)
        show(f"{side}x{side}", solution.sweeps, sweeps, ours, theirs, theirs / ours)
        if not math.isclose(log_z, solution.log_z, rel_tol=1e-8):
            yield f"quimb disagrees at {side}x{side}"
        yield from at_least(theirs / ours, TARGET, f"quimb at {side}x{side}")


def bethe(arguments):
    """the time of a sweep of loopy BP, with set-up taken out"""
    show("", "ours, ms", "peer, ms", "ratio", "marginal gap")
    for name, model, prepare in [
        ("pyAgrum, 30x30 Bayesian grid", bayesian_grid(30), pyagrum_sweeps),
        ("PGMax, 300x300 Ising grid", ising_grid(300), pgmax_sweeps),
    ]:
        try:
            their_sweeps = prepare(model)
            marginals = their_sweeps(60)
        except (ImportError, AttributeError) as error:  # the latter from a JAX too new for PGMax
            print(f"{name}: missing ({error})")
            continue
        solution = solve(model, "bethe")
        gap = float(np.abs(marginals - np.array([*map(solution.marginal, model.variables)])).max())
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            ours = per_sweep(lambda n, model=model: solve(model, "bethe", tol=0, max_sweeps=n))
        theirs = per_sweep(their_sweeps)
        show(name, 1e3 * ours, 1e3 * theirs, theirs / ours, gap)
        if not gap <= 1e-4:
            yield f"{name} disagrees"


def per_sweep(run):
    """Few enough that no solver has come to rest."""
    return (best_of(7, run, 12)[1] - best_of(7, run, 2)[1]) / 10


def bayesian_grid(side):
    """Each cell depends on the ones above it and to its left, and is last in its scope."""
    random, groups = np.random.default_rng(0), []
    for cell in range(side**2):
        scope = [cell - side] * (cell >= side) + [cell - 1] * (cell % side > 0) + [cell]
        groups.append(([scope], random.dirichlet([1, 1], [2] * (len(scope) - 1))))
    return Model([2] * side**2, groups)


def pyagrum_sweeps(model):
    import pyagrum

    network = pyagrum.BayesNet()
    for scope, table in model.factors:
        network.add(pyagrum.RangeVariable(f"v{scope[-1]}", "", 0, 1))
        for parent in reversed(scope[:-1]):
            network.addArc(parent, scope[-1])
        network.cpt(scope[-1]).fillWith(table.ravel().tolist())

    def run(sweeps):
        inference = pyagrum.LoopyBeliefPropagation(network)
        inference.setEpsilon(0)
        inference.setMinEpsilonRate(0)
        inference.setMaxIter(sweeps)
        inference.makeInference()
        return np.array([inference.posterior(v).toarray() for v in model.variables])

    return run


def pgmax_sweeps(model):
    import jax
    from pgmax import fgraph, fgroup, infer, vgroup

    spins = vgroup.NDVarArray(num_states=2, shape=(len(model.variables),))
    pairs = [(scope, table) for scope, table in model.factors if len(scope) == 2]
    fields = np.log([table for scope, table in model.factors if len(scope) == 1])
    graph, names = fgraph.FactorGraph(variable_groups=spins), spins[:]
    graph.add_factors(
        fgroup.PairwiseFactorGroup(
            variables_for_factors=[[names[a], names[b]] for (a, b), _ in pairs],
            log_potential_matrix=np.log([table for _, table in pairs]),
        )
    )
    bp = infer.build_inferer(graph.bp_state, backend="bp")
    start = bp.init(evidence_updates={spins: fields})
    sweep = jax.jit(lambda state, n: bp.run(state, n, 0.0, 1.0), static_argnums=1)
    return lambda n: np.asarray(infer.get_marginals(bp.get_beliefs(sweep(start, n)))[spins])
