"""Time the paper's capacities against a yardstick solver, and measure the peak memory.

    python -m tests.benchmarks.capacities --yardstick PATH [--rows 1 6]

The yardstick is a Python file with ``PAPER``, a list of (size, window, limits), and
``log_z(size, window, limits)``. Each of the three has an entry for every axis, and a limit is
(d, k) with None for an infinite k.

The exit status is 0 if every target that was measured is met, 1 if one is missed, and 2 if the
yardstick is missing. In that case our own times and memory are still printed.
"""

import argparse
import importlib.util
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
MIN_SPEEDUP = 2.0
MAX_BYTES = 2e9
MAX_GAP_BITS = 5e-6


class Row(NamedTuple):
    size: tuple[int, ...]
    limits: tuple[tuple[int, int | None], ...]
    has_speed_target: bool = False


ROWS = {
    1: Row((300, 300), ((1, None), (1, None)), has_speed_target=True),
    2: Row((200, 200), ((1, None), (2, None))),
    3: Row((200, 200), ((1, None), (3, None))),
    4: Row((200, 200), ((1, None), (4, None))),
    5: Row((200, 200), ((1, None), (2, 4))),
    6: Row((400, 400), ((2, None), (2, None)), has_speed_target=True),
    7: Row((40, 40, 40), ((1, None), (1, None), (1, None))),
}
MEMORY_ROW = 6


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--yardstick", type=Path, metavar="PATH", help="the solver to beat")
    parser.add_argument(
        "--rows",
        type=int,
        nargs="+",
        choices=ROWS,
        default=list(ROWS),
        help=f"1 is 300x300, 2 to 5 are 200x200, {MEMORY_ROW} is 400x400 with its memory, 7 is 3-D",
    )
    return parser.parse_args()


def load_yardstick(path):
    if path is None or not path.is_file():
        return None
    spec = importlib.util.spec_from_file_location(path.stem, path)
    # Registered, because numba's cache looks a kernel's module up by name.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def peak_bytes(row):
    """The largest resident size of a new process that solves one row and nothing else."""
    program = f"import rll; rll.estimate_capacity({row.limits}, {row.size})"
    child = subprocess.Popen([sys.executable, "-c", program], cwd=ROOT)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def compare(rows, yardstick):
    """Print a line for each row, and yield each target that it misses."""
    import numba

    import rll

    rll.estimate_capacity("1,inf,2,4", 120)  # large enough to load the threaded kernels
    if yardstick:
        windows = {(size, limits): window for size, window, limits in yardstick.PAPER}
        yardstick.log_z((6, 6), (2, 2), ROWS[1].limits)
    print(f"threads: {numba.get_num_threads()}")
    print(f"{'row':30}{'bits':>10}{'sweeps':>8}{'ours, s':>9}{'yardstick, s':>14}{'ratio':>7}")
    for row in rows:
        estimate, ours = timed(rll.estimate_capacity, row.limits, row.size)
        name = f"{estimate.constraint} {'x'.join(map(str, row.size))}"
        line = f"{name:30}{estimate.bits:10.7f}{estimate.sweeps:8}{ours:9.2f}"
        if not estimate.converged:
            yield f"{name} did not converge"
        if not yardstick:
            print(f"{line}{'missing':>14}", flush=True)
            continue
        log_z, theirs = timed(yardstick.log_z, row.size, windows[row.size, row.limits], row.limits)
        print(f"{line}{theirs:14.2f}{theirs / ours:7.2f}", flush=True)
        bits = log_z / math.log(2) / math.prod(row.size)
        if not abs(bits - estimate.bits) <= MAX_GAP_BITS:
            yield f"{name} is {estimate.bits:.7f} bits, but the yardstick finds {bits:.7f}"
        if row.has_speed_target and theirs / ours < MIN_SPEEDUP:
            yield f"{name} is {theirs / ours:.2f} times as fast, under {MIN_SPEEDUP:g}"


def main():
    arguments, misses = parse_arguments(), []
    sys.path.insert(0, str(ROOT))
    # First, while this process is small: on Linux a child's peak starts at its parent's.
    if MEMORY_ROW in arguments.rows:
        peak = peak_bytes(ROWS[MEMORY_ROW])
        print(f"peak memory of (2,inf) 400x400: {peak / 1e9:.2f} GB", flush=True)
        if peak >= MAX_BYTES:
            misses.append(f"the peak memory is not under {MAX_BYTES / 1e9:g} GB")
    yardstick = load_yardstick(arguments.yardstick)
    misses += compare([ROWS[number] for number in arguments.rows], yardstick)
    for miss in misses:
        print(f"MISSED: {miss}", file=sys.stderr)
    if not yardstick:
        where = arguments.yardstick or "give --yardstick PATH"
        print(f"the yardstick is missing ({where}), so no ratio was measured", file=sys.stderr)
    return 1 if misses else 0 if yardstick else 2


if __name__ == "__main__":
    sys.exit(main())
