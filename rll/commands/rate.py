"""``rll rate``."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rll.commands.common import (
    check_outputs,
    constraints_argument,
    dim_option,
    exit_status,
    json_option,
    method_option,
    plot_option,
    sampler_option,
    seed_option,
    size_option,
    study_options,
    window_option,
)
from rll.commands.output import print_json, print_table, save_picture
from rll.inputs.settings import ESTIMATORS, parse_number_list
from rll.inputs.shapes import format_lengths, parse_size_list

if TYPE_CHECKING:
    from rll.rates.channels import Channel
    from rll.rates.estimates import RateEstimate


@click.command()
@constraints_argument
@size_option
@click.option("--snr", help="In dB; a list -10,0,10; or a range -10:10:2.")
@click.option(
    "--channel",
    type=click.Choice(["gaussian", "isi", "bsc", "erasure"]),
    default="gaussian",
    show_default=True,
    help="isi has intersymbol interference and Gaussian noise; bsc is binary symmetric.",
)
@click.option(
    "--mask",
    "masks",
    multiple=True,
    help="The weights of the interference, with / between rows: 1,0.5/0.5,0.25. May be repeated.",
)
@click.option("--probability", help="Of a flip or an erasure; a list; or a range 0:0.5:0.05.")
@click.option("--samples", type=int, default=1000, show_default=True, help="Arrays for each rate.")
@seed_option
@click.option(
    "--estimator",
    type=click.Choice(ESTIMATORS),
    default=ESTIMATORS[0],
    show_default=True,
    help="output-entropy is the paper's, with the same mean and more variance.",
)
@sampler_option
@dim_option
@window_option
@method_option
@json_option
@plot_option("Save the rate against the noise.")
@plot_option("Save the bit error rate likewise.", "--plot-errors")
@study_options
def rate(
    constraints: Sequence[str],
    size: str,
    snr: str | None,
    channel: str,
    masks: Sequence[str],
    probability: str | None,
    samples: int,
    seed: int,
    estimator: str,
    sampler: str,
    dim: int | None,
    window: str | None,
    method: str,
    as_json: bool,
    plot: Path | None,
    plot_errors: Path | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Estimate the information rate over a noisy channel, and the detector's bit error rate."""
    sizes, channels = parse_size_list(size), _channels(channel, masks, snr, probability)
    check_outputs(plot=plot, plot_errors=plot_errors, out=out)

    from rll.rates.estimates import Settings, rate_tasks, run_rates
    from rll.reports.plots import plot_bit_errors, plot_rates

    settings = Settings(samples, seed, estimator, sampler, method)
    tasks = rate_tasks(constraints, sizes, channels, settings, window, dim)
    study = run_rates(tasks, out, jobs, scheduler, sys.stderr.isatty())
    if rates := study.results:
        if as_json:
            print_json([_fields(each) for each in rates])
        else:
            print_table([_row(each) for each in rates])
        if plot is not None:
            save_picture(plot, lambda ax: plot_rates(rates, ax))
        if plot_errors is not None:
            save_picture(plot_errors, lambda ax: plot_bit_errors(rates, ax))
    return exit_status([each.converged for each in rates], study.failures, study.notes)


def _channels(
    name: str, masks: Sequence[str], snr: str | None, probability: str | None
) -> list[Channel]:
    from rll.rates.channels import BinarySymmetricChannel, ErasureChannel, GaussianChannel
    from rll.rates.interference import IsiChannel

    if masks and name != "isi":
        raise ValueError("--mask needs --channel isi")
    if name == "isi" and not masks:
        raise ValueError("--channel isi needs a --mask, such as 1,0.5/0.5,0.25")
    if name in ("gaussian", "isi"):
        if probability is not None:
            raise ValueError("--probability needs --channel bsc or --channel erasure")
        if snr is None:
            raise ValueError("give --snr, or --probability with --channel bsc or erasure")
        levels = parse_number_list(snr, "SNR")
        if name == "isi":
            return [IsiChannel(mask, level) for mask in masks for level in levels]
        return [GaussianChannel(level) for level in levels]
    if snr is not None or probability is None:
        raise ValueError(f"--channel {name} takes --probability, and no --snr")
    kind = BinarySymmetricChannel if name == "bsc" else ErasureChannel
    return [kind(each) for each in parse_number_list(probability, "probability")]


def _fields(rate: RateEstimate) -> dict[str, object]:
    error = rate.window_error
    return dataclasses.asdict(rate) | {"window_error": error if error < math.inf else None}


def _row(rate: RateEstimate) -> dict[str, str]:
    from rll.rates.masks import format_mask

    return {
        "constraint": rate.constraint,
        "size": format_lengths(rate.size),
        "window": format_lengths(rate.window),
        "channel": "" if rate.snr_db is not None else rate.channel,
        "mask": "" if rate.mask is None else format_mask(rate.mask),
        "SNR/dB": "" if rate.snr_db is None else f"{rate.snr_db:.12g}",
        "probability": "" if rate.probability is None else f"{rate.probability:.12g}",
        "bits/cell": f"{rate.bits:z.6f}",
        "stderr": f"{rate.stderr:.6f}",
        "window error": _window_error(rate),
        "bit errors": "" if rate.bit_error_rate is None else f"{rate.bit_error_rate:.3g}",
        "noiseless": f"{rate.capacity:.6f}",
        "unconverged runs": f"{rate.unconverged} of {rate.samples}",
        "status": "converged" if rate.converged else "NOT CONVERGED",
    }


def _window_error(rate: RateEstimate) -> str:
    if rate.exact:
        return "none"
    return f"{rate.window_error:.1e}" if rate.window_error < math.inf else "unknown"
