"""The ``rll`` command. It imports the engine only once there is work, so that help is instant."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gbp_regions import METHODS, ConvergenceWarning
from rll.output import check_picture_path, print_json, print_table, save_picture
from rll.shapes import format_lengths, parse_size_list

if TYPE_CHECKING:
    from rll.capacity import CapacityEstimate

_BAD_INPUT, _NOT_CONVERGED, _INTERRUPTED = 2, 3, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]}, no_args_is_help=True)
@click.version_option(package_name="gbp-regions")
def rll() -> None:
    """Run-length-limited channels, by generalized belief propagation.

    A CONSTRAINT is d,k for every axis, or d1,k1,d2,k2,... with the horizontal axis first. k may be
    inf. For example: rll capacity 1,inf --size 300
    """


@rll.command()
@click.argument("constraints", metavar="CONSTRAINT...", nargs=-1, required=True)
@click.option("--size", required=True, help="N or WxH[xD...]; a list 10,20,40; or a range 2:300.")
@click.option("--dim", type=int, help="Dimensions. [default: 2, or what the input implies]")
@click.option("--window", help="The sliding basic region, N or WxH. [default: the paper's]")
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", type=click.Path(path_type=Path), help="Save capacity against size.")
def capacity(
    constraints: Sequence[str],
    size: str,
    dim: int | None,
    window: str | None,
    method: str,
    as_json: bool,
    plot: Path | None,
) -> int:
    """Estimate the noiseless capacity, in bits per cell."""
    sizes = parse_size_list(size)
    check_picture_path(plot)

    from tqdm import tqdm

    from rll.capacity import capacity_of
    from rll.lattice import make_lattice
    from rll.plots import plot_capacities
    from rll.windows import make_tiling

    # All input is checked before any work starts.
    tilings = [
        make_tiling(make_lattice(constraint, each, dim, window), window)
        for constraint in constraints
        for each in sizes
    ]
    shown = sys.stderr.isatty()
    estimates, failures = [], []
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
                estimates.append(capacity_of(tiling, method, shown))
            except ValueError as error:  # the other results are still worth having
                failures.append(error)
            bar.update(tiling.lattice.cells)

    if not estimates:
        raise failures[0]
    if as_json:
        print_json([dataclasses.asdict(estimate) for estimate in estimates])
    else:
        print_table([_capacity_row(estimate) for estimate in estimates])
    if plot is not None:
        save_picture(plot, lambda ax: plot_capacities(estimates, ax))
    unsettled = sum(not estimate.converged for estimate in estimates)
    if unsettled:
        click.echo(f"warning: {unsettled} of {len(estimates)} results did not converge", err=True)
    if failures:
        raise failures[0]
    return _NOT_CONVERGED if unsettled else 0


def _capacity_row(estimate: CapacityEstimate) -> dict[str, str]:
    lower, upper = estimate.lower_estimate, estimate.upper_estimate
    status = "converged" if estimate.converged else "NOT CONVERGED"
    return {
        "constraint": estimate.constraint,
        "size": format_lengths(estimate.size),
        "window": format_lengths(estimate.window),
        "bits/cell": f"{estimate.bits:.6f}",
        "status": "exact" if estimate.exact else status,
        "sweeps": str(estimate.sweeps),
        "Shannon capacity (estimated bounds)": (
            f"at most {upper:.4f}" if lower is None else f"{lower:.4f} to {upper:.4f}"
        ),
    }


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and turn any bad input into one line and an exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the results say it
            return int(rll.main(arguments, "rll", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _BAD_INPUT
    except click.ClickException as error:
        cause = error.format_message()
    except (ValueError, OSError) as error:
        cause = str(error)
    except MemoryError:
        cause = "the machine ran out of memory"
    except click.Abort:
        click.echo("interrupted", err=True)
        return _INTERRUPTED
    click.echo(f"error: {' '.join(cause.split())}", err=True)
    return _BAD_INPUT
