"""A figure of proven intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rll.reports.digits import rounded_up
from rll.reports.plots import constraint_label, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rll.capacity.result import CapacityEstimate
    from rll.proofs.bounds import CapacityBounds

_FEW = 8  # intervals, whose labels fit side by side


def plot_bounds(
    bounds: Iterable[CapacityBounds],
    ax: Axes | None = None,
    *,
    estimates: Iterable[CapacityEstimate] = (),
) -> Axes:
    """Draw each proven interval as a bar. Its width is written above, as many are too thin to see.

    Args:
        bounds: The intervals, from left to right.
        ax: Where to draw.
        estimates: Those that converged at size inf are dots on their constraints' bars.
    """
    ax, results = ax or new_axes(), list(bounds)
    places = range(len(results))
    angle, size = (0, 9) if len(results) <= _FEW else (90, 6.5)
    lowers, widths = [b.lower for b in results], [b.upper - b.lower for b in results]
    label = "proven interval, and its width"
    ax.bar(places, widths, 0.6, lowers, color="#9ecae1", edgecolor="C0", linewidth=0.8, label=label)
    for place, result in enumerate(results):
        ax.annotate(
            rounded_up(widths[place]),
            (place, result.upper),
            (0, 4),
            textcoords="offset points",
            ha="center",
            va="bottom",
            rotation=angle,
            fontsize=size,
        )
    settled = {
        (each.constraint, len(each.size)): each.bits
        for each in estimates
        if each.converged and math.inf in each.size
    }
    dots = {
        at: settled[key]
        for at, b in enumerate(results)
        if (key := (b.constraint, b.dim)) in settled
    }
    if dots:
        ax.plot([*dots], [*dots.values()], "o", color="C3", markersize=2.5, label="GBP's estimate")
    names = [
        constraint_label(b.constraint) + ("" if b.dim == 2 else f", {b.dim}-D") for b in results
    ]
    ax.set_xticks(
        places, names, rotation=angle or (20 if len(results) > 4 else 0), fontsize=size + 0.5
    )
    ax.set_xlim(-1, len(results))
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], -0.01))
    ax.set_ylabel("Shannon capacity (bits per symbol)")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(axis="y", alpha=0.25)
    ax.legend()
    return ax
