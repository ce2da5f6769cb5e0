"""A run that finds no compiled kernels, or nowhere to keep them."""

import contextlib
import math
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from gbp_regions.portfolio.marginals.methods import compiling
from gbp_regions.runtime.outside import Outside, is_available
from tests.support import ROOT, run_python

# The least work that compiles a kernel which is not one of the input's checks.
PROGRAM = """
from gbp_regions import Model, RegionGraph
print(RegionGraph.from_counting_numbers(Model([2]), {(0,): 1}).check().valid)
"""
SMALL_QUERIES = """
import importlib.resources, warnings
with warnings.catch_warnings(action="ignore", category=FutureWarning):
    from tests.pgmpy_support import shipped
    from gbp_regions import *
folder = importlib.resources.files("pgmpy") / "utils" / "example_models"
for name in ("alarm", "win95pts"):
    model, network = read_model(folder / f"{name}.bif.gz"), shipped(name)
    a, b, c, *_ = model.variables
    seen, gbp = {c: model.states(c)[0]}, GeneralizedBeliefPropagation(network)
    gbp.query([a, b], seen), gbp.query([a, b], seen, joint=False), gbp.log_partition_function(seen)
    gbp.map_query([a, b], seen), gbp.map_query(None, seen), gbp.sample(2000, seen, seed=0)
    gbp.max_marginal([a], seen), gbp.get_sepset_beliefs(), gbp.max_calibrate()
    table = gbp.sample(200, seed=0).drop(columns=[a, b]).shift()
    gbp.predict_probability(table), gbp.predict(table), gbp.log_likelihood(table)
    solve_map(model, evidence=seen), Sampler(model).draw(100)
    solution = solve(model, evidence=seen)
    print(solution.exact, solution.belief(solution.regions[0]).sum().round(9))
"""


def test_small_exact_queries_compile_nothing(tmp_path):
    run = run_python("-c", SMALL_QUERIES, NUMBA_CACHE_DIR=str(tmp_path))
    assert (run.stdout, run.stderr) == ("True 1.0\n" * 2, "")
    assert not list(tmp_path.rglob("*.kernel"))


def test_the_guides_pgmpy_example_prints_its_answer_and_no_notice(tmp_path):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "pgmpy.md").read_text("utf-8"))
    example = next(block for block in blocks if "GeneralizedBeliefPropagation" in block)
    run = run_python("-c", example, NUMBA_CACHE_DIR=str(tmp_path))
    assert run.returncode == 0
    assert run.stdout
    assert "gbp-regions is" not in run.stderr
    assert not list(tmp_path.rglob("*.kernel"))


def test_two_first_runs_at_once_say_that_they_compile_and_the_next_does_not(tmp_path):
    def run(_):
        return run_python("-c", PROGRAM, NUMBA_CACHE_DIR=str(tmp_path))

    with ThreadPoolExecutor(2) as pool:
        runs = [*pool.map(run, range(2)), run(2)]
    assert [each.stdout for each in runs] == ["True\n"] * 3
    assert max(each.stderr.count("compiling") for each in runs) == 1
    assert runs[2].stderr == ""


def test_a_terminal_sees_the_functions_counted(tmp_path):
    terminal = "import sys; sys.stderr.isatty = lambda: True"
    run = run_python("-c", terminal + PROGRAM, NUMBA_CACHE_DIR=str(tmp_path))
    assert run.stderr.count("gbp-regions is compiling") == 1
    assert re.search(r"compiling [\w.]+: \d+ functions so far", run.stderr)


def test_with_compiling_switched_off_exact_queries_work_and_the_rest_say_why_not():
    exact = "import gbp_regions as g; print(g.solve(g.Model([2], [([[0]], [1, 3])])).marginal(0))"
    run = run_python("-c", exact + PROGRAM, NUMBA_DISABLE_JIT="1")
    assert run.stdout == "[0.25 0.75]\n"
    assert run.stderr.splitlines()[-1].startswith("ValueError: NUMBA_DISABLE_JIT is set")


AFTERWARDS = """
import numpy as np
from gbp_regions import *
from tests.benchmarks.measuring import ising, ising_grid, sparse_edges
from tests.support import random_grid
for model in (ising_grid(15), ising(sparse_edges(400, 5), coupling=1), random_grid(6)):
    for regions, states in [("auto", None), ("auto", 16), ("bethe", None), ("loops", None)]:
        solve(model, regions, {1: 0}, states, time_limit=2).marginal(0)
        solve_map(model, regions, max_states=states, time_limit=1)
Sampler(ising_grid(8), "loops").draw(3)
"""


@pytest.mark.large
def test_after_compiling_ahead_nothing_compiles(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path)}
    ahead = run_python("-m", "gbp_regions", "compile", NUMBA_NUM_THREADS="1", **settings)
    assert (ahead.returncode, ahead.stdout) == (0, "")
    saved = sorted(tmp_path.rglob("*.kernel"))
    for program in (["-c", AFTERWARDS], ["-m", "rll", "capacity", "1,inf", "--size", "300"]):
        assert run_python(*program, NUMBA_NUM_THREADS="2", **settings).returncode == 0
    assert sorted(tmp_path.rglob("*.kernel")) == saved


BESIDE = """
from gbp_regions import solve
from gbp_regions.exact.buckets import send_messages
from gbp_regions.portfolio.marginals.methods.compiling import answers
from gbp_regions.sampling.sequential import _run_all
from tests.applied_models import MAGNET
print(len(list(answers(None))), len(_run_all.signatures), len(send_messages.signatures))
assert any("importance" in each.method for each in solve(MAGNET[0], work_limit=1).attempts)
print(5, len(_run_all.signatures), len(send_messages.signatures))
"""


def test_the_second_core_compiles_what_the_default_then_needs():
    before, after = run_python("-W", "ignore", "-c", BESIDE).stdout.splitlines()
    assert before == after


@pytest.mark.skipif(not is_available("numba"), reason="no second process can be run here")
def test_the_process_that_compiles_runs_to_its_end():
    helper = Outside(compiling.__file__, None)
    with contextlib.closing(helper):
        assert (len(helper.wait(math.inf)), helper.failure) == (5, "")
