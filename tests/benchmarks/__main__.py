"""Measure this project beside its peers, in one run, and check that the answers agree.

    python -m tests.benchmarks [PART ...] [--yardstick FILE] [--libdai FILE] [--uai FOLDER]

With no PART, all are run. A peer that is not installed or not given is reported as missing. The
exit status is 1 if a target that was measured is missed, and 0 otherwise.
"""

import argparse
import importlib
import sys
from pathlib import Path

PARTS = {
    "capacities": "yardstick",
    "fields": "yardstick",
    "rates": "yardstick",
    "libdai": "peers",
    "quimb": "peers",
    "extension": "large_arrays",
    "threads": "scaling",
    "side_by_side": "scaling",
    "growth": "scaling",
    "scale": "scaling",
    "start": "scaling",
    "bnlearn": "networks",
    "elimination": "networks",
    "grid": "networks",
    "loops": "networks",
    "uai": "uai",
    "wide": "uai",
    "families": "uai",
    "irregular": "regions",
    "pure_uai": "regions",
    "choosing": "regions",
    "phases": "regions",
    "pedigrees": "planar",
    "glasses": "planar",
    "exclusions": "planar",
    "applied": "portfolio",
    "calibration": "portfolio",
    "fitting": "portfolio",
    "ablation": "portfolio",
    "beside_release": "releases",
    "first_wait": "releases",
    "tables": "learning",
    "coupling": "learning",
    "em": "learning",
    "codes": "codes",
    "easy": "uai",
    "joint_map": "maximising",
    "marginal_map": "maximising",
    "denoising": "maximising",
    "plain_bp": "pictures",
    "pgmax": "pictures",
    "expansion": "pictures",
    "large_defaults": "pictures",
    "interference": "interference",
    "workers": "interference",
    "cold": "first_use",
    "saved": "first_use",
    "queries": "first_use",
    "bethe": "peers",  # last, because a process that has loaded JAX must not fork
}


def parse_arguments():
    parser = argparse.ArgumentParser(
        "python -m tests.benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--yardstick", type=Path, help="a Python file; see yardstick.py here")
    parser.add_argument("--plain-bp", type=Path, help="a Python file; see pictures.py here")
    parser.add_argument("--libdai", type=Path, help="libDAI's executable testdai")
    parser.add_argument("--uai", type=Path, help="a folder of X.uai, with .evid, .PR and .MAR")
    parser.add_argument("--uai-wide", type=Path, help="the same, of models too wide to be exact")
    parser.add_argument("--uai-map", type=Path, help="a folder for MAP; see maximising.py here")
    parser.add_argument("--release", type=Path, help="version 0.2's files, to keep its kernels")
    parser.add_argument("--calibration-models", type=int, default=216, help="how many to draw")
    parser.add_argument("--cap", type=float, default=30, help="pgmpy's seconds for each network")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}")
    return arguments


def main():
    arguments, misses = parse_arguments(), []
    for name in arguments.parts or PARTS:
        part = getattr(importlib.import_module(f"tests.benchmarks.{PARTS[name]}"), name)
        print(f"\n== {name}: {part.__doc__.splitlines()[0]}", flush=True)
        misses += part(arguments)
    for miss in misses:
        print(f"MISSED: {miss}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
