"""Figures in the style of the paper's."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rll.published import KNOWN_BOUNDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rll.estimates import CapacityEstimate


def plot_capacities(estimates: Iterable[CapacityEstimate], ax: Axes | None = None) -> Axes:
    """Draw capacity against size, with published bounds on the Shannon capacity as dotted lines.

    There is a curve for each constraint. A cross marks an estimate that did not converge.
    """
    from matplotlib.ticker import MaxNLocator

    ax = ax or new_axes()
    curves = defaultdict(list)
    for estimate in estimates:
        curves[estimate.constraint, len(estimate.size)].append(estimate)
    for (constraint, dim), curve in curves.items():
        curve.sort(key=_side)
        name = _label(constraint) + ("" if dim == 2 else f", {dim}-D")
        points = [_side(e) for e in curve], [e.bits for e in curve]
        (line,) = ax.plot(*points, marker="o", markersize=4 if len(curve) < 40 else 0, label=name)
        for index, bound in enumerate(KNOWN_BOUNDS.get((constraint, dim), ())):
            label = None if index else f"{name}: known bounds on the Shannon capacity"
            ax.axhline(bound, color=line.get_color(), linestyle=(0, (1, 2)), label=label)
    everything = [estimate for curve in curves.values() for estimate in curve]
    unsettled = [(_side(e), e.bits) for e in everything if not e.converged]
    if unsettled:
        ax.plot(*zip(*unsettled, strict=True), "kx", markersize=9, label="not converged")
    are_square = all(len(set(e.size)) == 1 for e in everything)
    ax.set_xlabel("channel width $m$" if are_square else "channel size (geometric mean of sides)")
    ax.set_ylabel("capacity (bits per symbol)")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def new_axes() -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7, 4.5), layout="constrained")[1]


def _side(estimate: CapacityEstimate) -> float:
    return round(math.pow(math.prod(estimate.size), 1 / len(estimate.size)), 9)


def _label(name: str) -> str:
    """A constraint's name for a legend. Only in (d, k) limits does "inf" mean infinity."""
    is_limits = re.fullmatch(r"\((\d+|inf)(,(\d+|inf))+\)", name)
    return name.replace("inf", "∞") if is_limits else _literal(name)


def _literal(text: str) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from the legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")
