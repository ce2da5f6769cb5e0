"""The atlas: Shannon capacities of many constraints, with proven bounds and published values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import quote

from rll.capacity.narrowing import narrowed
from rll.capacity.result import CapacityEstimate
from rll.capacity.tasks import capacity_tasks
from rll.codes.tasks import CodeRate, code_task
from rll.constraints.lattice import Lattice
from rll.constraints.lookup import NAMED, make_constraint
from rll.inputs.shapes import format_lengths
from rll.proofs.bounds import CapacityBounds
from rll.proofs.tasks import bounds_task
from rll.reports.bound_plots import plot_bounds
from rll.reports.digits import rounded, rounded_up
from rll.reports.published import PUBLISHED
from rll.studies.runner import Task

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results: TypeAlias = Mapping[tuple[str, str], Any]

SECTIONS = {
    "The same (d,k) on both axes": [
        f"{d},{k}" for d in range(5) for k in [*range(d + 1, 8), "inf"]
    ],
    "The paper's mixed constraints": [
        f"1,inf,{limits}" for limits in ("2,inf", "3,inf", "4,inf", "2,4", "2,3")
    ],
    "Named constraints": [*NAMED, "even", "odd", "charge-3"],
}

_HEAD = """\
# Atlas of Shannon capacities

Look up here how many bits per cell a large two-dimensional array holds under a
[constraint](constraints.md): each row has an estimate and a proven interval. This command writes
the page, and takes up where it left off if it is stopped:

```sh
rll atlas --out atlas.csv --plot atlas.png > atlas.md  # minutes
```

- The bounds are those of [`rll bounds`](counts-and-bounds.md) on its default budget, and are
  proven. Their last digits may differ between machines.
- The estimate and its error are those of [`rll capacity --size inf`](capacities.md), narrowed by
  the bounds where those say more. The estimate is rounded two digits into its error.
- The window is the last of the growing boxes of cells on which the estimate was solved. "States"
  means that its cells carry the states of their row and column, and "extrapolated" that the
  estimate is the limit of the windows.
- Where the windows did not settle, only the proven interval is known. The estimate is then their
  best value, and the error is its distance to the farther bound.
- The code's rate is that of [`rll code`](codes.md) on pages of 512x512, with every overhead
  counted. It is blank where no window or seam gives a code. A page's free edges hold a little
  more than its inside, so the rate can pass the Shannon capacity.
"""
_PAGE = 512, 512
_COLUMNS = (
    "Constraint",
    "Window",
    "Estimate",
    "Error",
    "Lower bound",
    "Upper bound",
    "Code's rate",
    "Published",
)


def atlas_tasks() -> dict[tuple[str, str], Task[Any]]:
    """The work, by constraint and kind."""
    tasks: dict[tuple[str, str], Task[Any]] = {}
    for name in _names():
        constraint = make_constraint(name)
        (tasks[name, "capacity"],) = capacity_tasks([constraint], [math.inf])
        tasks[name, "bounds"] = bounds_task(constraint)
        tasks[name, "code"] = code_task(Lattice(constraint, _PAGE))
    return tasks


def atlas_page(results: Results, picture: Path | None = None) -> str:
    lines = [_HEAD]
    if picture is not None:
        lines.append(f"![The proven intervals and the estimates]({quote(picture.name)})\n")
    for title, names in SECTIONS.items():
        lines += [f"## {title}\n", _line(_COLUMNS), _line(["---"] * len(_COLUMNS))]
        for name in names:
            bounds = results[name, "bounds"]
            cells = *_estimate_cells(_narrowed(results, name)), *_bound_cells(bounds)
            rate, published = (
                _rate_cell(results[name, "code"]),
                PUBLISHED.get(bounds.constraint, ""),
            )
            lines.append(_line([bounds.constraint, *cells, rate, published]))
        lines.append("")
    return "\n".join(lines)


def plot_atlas(results: Results, ax: Axes) -> Axes:
    estimates = [_narrowed(results, name) for name in _names()]
    return plot_bounds([results[name, "bounds"] for name in _names()], ax, estimates=estimates)


def _names() -> list[str]:
    return [name for names in SECTIONS.values() for name in names]


def _narrowed(results: Results, name: str) -> CapacityEstimate:
    return narrowed(results[name, "capacity"], results[name, "bounds"])


def _estimate_cells(estimate: CapacityEstimate) -> list[str]:
    if not estimate.error:
        return ["", f"{estimate.bits:g}", "exact"]
    notes = [format_lengths(estimate.window), *["states"] * estimate.state_cells]
    notes += ["extrapolated"] * (estimate.basis == "extrapolation")
    bits = f"{estimate.bits:.{min(1 - math.floor(math.log10(estimate.error)), 12)}f}"
    error = rounded_up(estimate.error + abs(float(bits) - estimate.bits))
    return [", ".join(notes) if estimate.converged else "did not settle", bits, error]


def _bound_cells(bounds: CapacityBounds) -> list[str]:
    lower = rounded(bounds.lower, ROUND_FLOOR) if bounds.lower else "0"
    return [lower, rounded(bounds.upper, ROUND_CEILING)]


def _rate_cell(code: CodeRate) -> str:
    return "" if code.rate is None else f"{math.floor(code.rate * 1e4) / 1e4:.4f}"


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
