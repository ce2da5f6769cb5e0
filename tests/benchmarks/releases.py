"""The default beside that of version 0.2, which is taken from the repository's history."""

import collections
import contextlib
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import at_least, show, timed
from tests.benchmarks.portfolio import APPLIED
from tests.support import ROOT

RELEASE = "002a333"
# Each version reads a model's arrays and writes its answer. The first call loads the kernels.
SOLVE = """
import pickle, sys, time, warnings
from gbp_regions import Model, solve
warnings.simplefilter("ignore")
model = Model(*pickle.load(sys.stdin.buffer))
solve(model, time_limit=0.5)
start = time.process_time()
found = solve(model)
marginals = [found.marginal(v) for v in model.variables]
pickle.dump((time.process_time() - start, found.log_z, marginals), sys.stdout.buffer)
"""
GLASS = """
import numpy as np
from gbp_regions import Model, solve
random, cells = np.random.default_rng(0), np.arange(1600).reshape(40, 40)
edges = np.vstack([np.c_[g[:-1].ravel(), g[1:].ravel()] for g in (cells, cells.T)])
pairs = np.exp(random.uniform(-1, 1, (len(edges), 1, 1)) * [[1, -1], [-1, 1]])
fields = np.exp(random.uniform(-0.5, 0.5, (1600, 1)) * [1, -1])
solve(Model([2] * 1600, [(edges, pairs), (cells.reshape(-1, 1), fields)]))
"""


def python_in(folder, *arguments, given=None, **settings):
    """The output of Python, run on the packages in a folder."""
    settings = os.environ | settings | {"PYTHONPATH": str(folder)}
    line, options = [sys.executable, *arguments], {"input": given, "capture_output": True}
    return subprocess.run(line, cwd=folder, env=settings, check=True, **options).stdout


def with_empty_cache(*arguments, folder=ROOT):
    with tempfile.TemporaryDirectory() as cache:
        return python_in(folder, *arguments, NUMBA_CACHE_DIR=cache)


@contextlib.contextmanager
def _release(given):
    """Its folder, or None if this is no clone."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        export = ["git", "archive", "-o", archive, RELEASE]
        if not subprocess.run(export, cwd=ROOT, capture_output=True, check=False).returncode:
            with tarfile.open(archive) as files:
                files.extractall(folder, filter="data")
        elif not given:
            print(f"commit {RELEASE} is missing")
            folder = None
        yield given or folder


def _arrays(model):
    """Version 0.2 takes weights, and not their logarithms."""
    groups = collections.defaultdict(list)
    for scope, table in model.factors:
        groups[table.shape].append(([*map(model.variables.index, scope)], table))
    factors = [tuple(map(np.array, zip(*group, strict=True))) for group in groups.values()]
    return pickle.dumps((np.array(model.cardinalities), factors))


def _solved(folder, arrays, log_z, truth):
    """CPU seconds, and the errors of ln Z and of the marginals where they are known."""
    seconds, found, marginals = pickle.loads(python_in(folder, "-c", SOLVE, given=arrays))
    gaps = [np.nan] if truth is None else map(np.subtract, marginals, truth)
    return seconds, abs(found - (np.nan if log_z is None else log_z)), np.abs([*gaps]).mean()


def beside_release(arguments, models=None):
    """CPU seconds and true errors of the default on applied models: now, and then in 0.2"""
    with _release(arguments.release) as folder:
        if not folder:
            return
        for each in (ROOT, folder):
            python_in(each, "-m", "gbp_regions", "compile")
        show("", *2 * ["CPU seconds", "ln Z", "marginals"])
        ratios, goals = [], np.array([0.1, 0.01])
        for name, make in (models or APPLIED).items():
            model, *truths = make()
            ours, theirs = (_solved(each, _arrays(model), *truths) for each in (ROOT, folder))
            show(name, *ours, *theirs)
            ratios.append(theirs[0] / ours[0])
            if ((theirs[1:] <= goals) & (ours[1:] > goals)).any():
                yield f"{name} is less accurate than it was"
    show("times less CPU, geometric mean", ratio := np.exp(np.log(ratios).mean()))
    yield from at_least(ratio, 3, "the default's CPU time against 0.2's")


def first_wait(arguments):
    """whole programs with an empty cache, in seconds: now, and then in 0.2"""
    capacity = "-m", "rll", "capacity", "1,inf", "--size", "300"
    with _release(arguments.release) as folder:
        for name, line in (
            {"40x40 glass": ("-c", GLASS), "300x300": capacity}.items() if folder else ()
        ):
            ours, theirs = (timed(with_empty_cache, *line, folder=f)[1] for f in (ROOT, folder))
            show(name, ours, theirs, ours / theirs)
            if line != capacity:
                yield from at_least(theirs / ours, 2.5, "the first answer against 0.2's")
