"""``rll capacity``."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gbp_regions import METHODS, ZeroProbabilityError
from rll.commands.common import (
    NOT_CONVERGED,
    constraints_argument,
    dim_option,
    json_option,
    size_option,
)
from rll.output import check_picture_path, print_json, print_table, save_picture
from rll.shapes import format_lengths, parse_size_list

if TYPE_CHECKING:
    from rll.estimates import CapacityEstimate
    from rll.lattice import Lattice


@click.command()
@constraints_argument
@size_option
@dim_option
@click.option("--window", help="The sliding basic region, N or WxH. [default: the paper's]")
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--exact", is_flag=True, help="Also count exactly, and show GBP's error.")
@json_option
@click.option("--plot", type=click.Path(path_type=Path), help="Save capacity against size.")
def capacity(
    constraints: Sequence[str],
    size: str,
    dim: int | None,
    window: str | None,
    method: str,
    exact: bool,
    as_json: bool,
    plot: Path | None,
) -> int:
    """Estimate the noiseless capacity, in bits per cell."""
    sizes = parse_size_list(size)
    check_picture_path(plot)

    from tqdm import tqdm

    from rll.capacity import capacity_of
    from rll.lattice import make_lattice
    from rll.lookup import parse_constraint
    from rll.plots import plot_capacities
    from rll.windows import make_tiling

    # All input is checked before any work starts.
    tilings = [
        make_tiling(make_lattice(constraint, each, dim, window), window)
        for constraint in map(parse_constraint, constraints)
        for each in sizes
    ]
    shown = sys.stderr.isatty()
    exact_bits = _exact_bits([tiling.lattice for tiling in tilings], shown) if exact else {}
    estimates, truths, failures = [], [], []
    with tqdm(
        total=sum(tiling.lattice.cells for tiling in tilings),
        unit="cell",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=not shown or len(tilings) == 1,
    ) as bar:
        for tiling in tilings:
            try:
                if exact_bits.get(tiling.lattice) == -math.inf:  # which GBP does not always see
                    raise ZeroProbabilityError(f"{tiling.lattice.label} admits no array")
                estimates.append(capacity_of(tiling, method, shown))
                truths.append(exact_bits.get(tiling.lattice))
            except ValueError as error:  # the other results are still worth having
                failures.append(error)
            bar.update(tiling.lattice.cells)

    if not estimates:
        raise failures[0]
    results = list(zip(estimates, truths, strict=True))
    if as_json:
        print_json([_capacity_object(*result) for result in results])
    else:
        print_table([_capacity_row(*result) for result in results])
    if plot is not None:
        save_picture(plot, lambda ax: plot_capacities(estimates, ax))
    unsettled = sum(not estimate.converged for estimate in estimates)
    if unsettled:
        click.echo(f"warning: {unsettled} of {len(estimates)} results did not converge", err=True)
    if failures:
        raise failures[0]
    return NOT_CONVERGED if unsettled else 0


def _exact_bits(lattices: Sequence[Lattice], show_progress: bool) -> dict[Lattice, float]:
    from rll.counting import count_each

    counts = count_each(lattices, "leave out --exact for the estimate alone", show_progress)
    return {
        lattice: math.log2(count) / lattice.cells if count else -math.inf
        for lattice, count in zip(lattices, counts, strict=True)
    }


def _capacity_object(estimate: CapacityEstimate, truth: float | None) -> dict[str, object]:
    extra = {} if truth is None else {"exact_bits": truth, "gbp_error": estimate.bits - truth}
    return dataclasses.asdict(estimate) | extra


def _capacity_row(estimate: CapacityEstimate, truth: float | None) -> dict[str, str]:
    lower, upper = estimate.lower_estimate, estimate.upper_estimate
    status = "converged" if estimate.converged else "NOT CONVERGED"
    return {
        "constraint": estimate.constraint,
        "size": format_lengths(estimate.size),
        "window": format_lengths(estimate.window),
        "bits/cell": f"{estimate.bits:.6f}",
        "exact bits/cell": "" if truth is None else f"{truth:.6f}",
        "GBP's error": "" if truth is None else f"{estimate.bits - truth:+.1e}",
        "status": "exact" if estimate.exact else status,
        "sweeps": str(estimate.sweeps),
        "Shannon capacity (estimated bounds)": (
            f"at most {upper:.4f}" if lower is None else f"{lower:.4f} to {upper:.4f}"
        ),
    }
