"""Clocks, peak memory, tables and models for the benchmarks.

A benchmark is a function that prints its figures and yields each target that it misses.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from gbp_regions import Model
from tests.support import grid_edges


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def best_of(runs, function, *arguments, **options):
    """The result and the least time, which is the one that other programs disturbed least."""
    return min((timed(function, *arguments, **options) for _ in range(runs)), key=lambda r: r[1])


def in_turns(*calls, seconds=2, rounds=1):
    """Each call's result and least time, over at least so many seconds and rounds.

    They take turns, so that a machine whose speed drifts treats them alike.
    """
    start, best = time.perf_counter(), [timed(call) for call in calls]
    while (rounds := rounds - 1) > 0 or time.perf_counter() - start < seconds:
        best = [
            min(old, timed(call), key=lambda r: r[1]) for old, call in zip(best, calls, strict=True)
        ]
    return best


def alone(function, *arguments):
    """The result of a call in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def peak_gb():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # Linux starts a child's ru_maxrss at its parent's.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024e-9


def _with_peak(function, *arguments):
    return function(*arguments), peak_gb()


def show(name, *cells):
    """A line of a table."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"{name:30}" + "".join(f"{text:>14}" for text in texts), flush=True)


def at_least(ratio, target, what):
    if not ratio >= target:
        yield f"{what}: {ratio:.3g} times, under {target:g}"


def ising(edges, coupling=0.5, field=0.5, seed=0):
    """Spins with couplings and fields drawn uniformly up to these sizes, of either sign."""
    random, count = np.random.default_rng(seed), int(edges.max()) + 1
    couplings = random.uniform(-coupling, coupling, (len(edges), 1, 1)) * [[1, -1], [-1, 1]]
    fields = random.uniform(-field, field, (count, 1)) * [1, -1]
    cells = np.arange(count)[:, np.newaxis]
    return Model(np.full(count, 2), [(edges, np.exp(couplings)), (cells, np.exp(fields))])


def ising_grid(side, seed=0):
    return ising(grid_edges(side), seed=seed)


def sparse_edges(count, degree=3, seed=0):
    """A random graph with about this many neighbours to a variable."""
    ends = np.sort(np.random.default_rng(seed).integers(count, size=(count * degree // 2, 2)))
    return np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)
