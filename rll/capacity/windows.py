"""Sliding basic regions: the paper's region graphs, in closed form."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gbp_regions import (
    Model,
    RegionGraph,
    Solution,
    TooLargeError,
    count_states,
    require_memory,
    solve,
)
from rll.constraints.borders import TORUS
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import Lattice, placements
from rll.inputs.shapes import Shape, SizeLike, format_lengths, in_array_order, parse_lengths

# Where the minimum is an ordered phase, an array's symmetry would hold the beliefs on a saddle, so
# they start off it.
PERTURBATION = 0.1
MAX_WINDOW_CELLS = 512
# A window on symbols sees more than the least one on states, and is kept while it is this small.
MAX_PLAIN_STATES = 2000
_MAX_EXACT_ENTRIES = 2e7
_COUNTED_CELLS, _HOPELESS_STATES = (64, 128, 256, MAX_WINDOW_CELLS), 1e11

# Peak memory, fitted from above to runs in one to four dimensions.
_BYTES_PER_STATE = 24
_BYTES_PER_REGION_CELL = 20
_BYTES_PER_EDGE = 64
_BYTES_PER_HELD_KERNEL = 48


@dataclass(frozen=True)
class Tiling:
    """A lattice and the window that slides over it, cut down to the lattice where it is larger."""

    lattice: Lattice
    window: Shape

    @property
    def is_chain(self) -> bool:
        """Whether the window slides along one axis at most, which makes the answer exact."""
        if self.lattice.border == TORUS:  # where it would slide round a ring
            return False
        return sum(w < n for w, n in zip(self.window, self.lattice.shape, strict=True)) <= 1

    @property
    def positions(self) -> int:
        """How many largest regions there are."""
        if self.is_chain:
            return self.lattice.cells - self.lattice.shortest_scan()[1] + 1
        return math.prod(n - w + 1 for n, w in zip(self.lattice.shape, self.window, strict=True))

    def region_graph(self, model: Model) -> RegionGraph:
        numbering = self.lattice.numbering()
        if self.is_chain:
            # Every chain that holds the kernels is exact. The cheapest moves a cell at a time.
            axes, length = self.lattice.shortest_scan()
            scan = numbering.transpose(axes).ravel()
            places = sliding_regions(np.arange(len(scan), dtype=np.int32), (length,))
            groups = [(scan[each], count) for each, count in places]
        elif self.lattice.border == TORUS:
            groups = torus_regions(numbering, self.window)
        else:
            groups = sliding_regions(numbering, self.window)
        regions = [(self.lattice.variables_of(cells), count) for cells, count in groups]
        return RegionGraph.from_counting_numbers(model, regions)

    def solve(self, model: Model, method: str, tol: float, **options: Any) -> Solution:
        """GBP for a model on this lattice. A chain is solved exactly, whatever the method."""
        graph, method = self.region_graph(model), "auto" if self.is_chain else method
        return solve(model, graph, method=method, tol=tol, perturbation=PERTURBATION, **options)


def sliding_regions(
    numbering: NDArray[np.int32], window: Shape
) -> list[tuple[NDArray[np.int32], int]]:
    """What the cluster variation method leaves of all placements of a window.

    For each set of s axes there are boxes one cell shorter on those axes, with counting number
    (−1)^s, wherever two windows overlap on each of them. In two dimensions that is w×h (+1),
    (w−1)×h (−1), w×(h−1) (−1) and (w−1)×(h−1) (+1).
    """
    choices = [(0, 1) if 1 < w < n else (0,) for w, n in zip(window, numbering.shape, strict=True)]
    groups = []
    for shrunk in itertools.product(*choices):
        box = tuple(w - s for w, s in zip(window, shrunk, strict=True))
        interior = tuple(slice(s, n - s) for s, n in zip(shrunk, numbering.shape, strict=True))
        offsets = numbering[tuple(map(slice, box))].ravel()
        corners = placements(numbering[interior], box)
        groups.append((corners[:, np.newaxis] + offsets, (-1) ** sum(shrunk)))
    return groups


def torus_regions(
    numbering: NDArray[np.int32], window: Shape
) -> list[tuple[NDArray[np.int32], int]]:
    """``sliding_regions`` with no edge: a box stands at every cell of an axis it slides on."""
    sides = list(zip(window, numbering.shape, strict=True))
    wrapped = np.pad(numbering, [(0, w - 1) for w in window], "wrap")
    corners = tuple(slice(n if w < n else 1) for w, n in sides)
    groups = []
    for shrunk in itertools.product(*((0, 1) if 1 < w < n else (0,) for w, n in sides)):
        box = tuple(map(operator.sub, window, shrunk))
        cells = sliding_window_view(wrapped, box)[corners].reshape(-1, math.prod(box))
        groups.append((cells.copy(), (-1) ** sum(shrunk)))
    return groups


def make_tiling(lattice: Lattice, window: SizeLike | None, holding: Shape | None = None) -> Tiling:
    """Check a window against the constraint and the limits, before anything large is allocated.

    With no window, the result may be on another lattice, whose cells carry states.

    Args:
        holding: A box, in array order, that the default window must hold too.
    """

    def tiled(lattice: Lattice) -> Tiling:
        asked = checked_window(lattice.rules, window, lattice.room)
        if window is None and lattice.holding is not None:
            asked = tuple(map(max, asked, lattice.holding))
        if lattice.border == TORUS:  # two windows must not meet at both their ends
            asked = tuple(
                w if n >= 2 * w - 1 else n for w, n in zip(asked, lattice.shape, strict=True)
            )
        return Tiling(lattice, tuple(map(min, asked, lattice.shape)))

    lattice = lattice if holding is None else replace(lattice, holding=holding)
    plain = tiled(lattice)
    if window is not None or lattice.by_automata or max(lattice.rules.reach(lattice.room)) <= 2:
        checked_states(plain)
        return plain
    try:
        states = checked_states(plain)
    except TooLargeError as error:
        try:
            checked_states(carrying := tiled(replace(lattice, by_automata=True)))
        except TooLargeError:
            raise error from None
        return carrying
    is_cheap_and_exact = plain.is_chain and states * plain.positions <= _MAX_EXACT_ENTRIES
    if states > MAX_PLAIN_STATES and not is_cheap_and_exact:
        with contextlib.suppress(TooLargeError):
            carrying = tiled(replace(lattice, by_automata=True))
            if checked_states(carrying) < states / 2:
                return carrying
    return plain


def checked_window(constraint: Constraint, window: SizeLike | None, shape: Shape | None) -> Shape:
    """The window in array order, if it holds each pattern that fits the shape."""
    if window is None:
        return constraint.basic_window
    asked = in_array_order(parse_lengths(window, "window"), constraint.dim)
    if any(side < need for side, need in zip(asked, constraint.reach(shape), strict=True)):
        raise ValueError(
            f"window {format_lengths(asked[::-1])} is too small for {constraint.name}, which "
            f"needs at least {format_lengths(constraint.reach(shape)[::-1])}"
        )
    return asked


def window_states(constraint: Constraint, window: Shape) -> float:
    """About how many states a window on the infinite lattice has, if it is within the limits."""
    work, cells = (
        f"{constraint.name} with a {format_lengths(window[::-1])} window",
        math.prod(window),
    )
    if cells > MAX_WINDOW_CELLS:
        raise TooLargeError(f"{work} is past the limit of {MAX_WINDOW_CELLS} cells in a window")
    states = region_states(Lattice(constraint, window), window)
    links = 3 ** sum(side > 1 for side in window)
    require_memory(states * (3 * _BYTES_PER_STATE + 3 * cells + 8 * links), work)
    return states


def checked_states(tiling: Tiling) -> float:
    """About how many states a largest region has, if the tiling is within the limits."""
    lattice, window, regions = tiling.lattice, tiling.window, tiling.positions
    work = f"{lattice.label} with a {format_lengths(window[::-1])} window"
    box, cells = window, math.prod(window)
    sliding = sum(1 < w < n for w, n in zip(window, lattice.shape, strict=True))
    if tiling.is_chain:
        work = f"the exact solution of {work}"
        box, cells, sliding = lattice.shape, lattice.shortest_scan()[1], 1
    variables = cells * lattice.variables_per_cell
    overhead = regions * (
        _BYTES_PER_REGION_CELL * variables * 2**sliding
        + _BYTES_PER_EDGE * 3**sliding
        + _BYTES_PER_HELD_KERNEL * cells * lattice.kernels_per_cell // 2
    )
    if len(box) > 4:  # where counting the states would keep a sure refusal waiting
        require_memory(overhead, f"the regions alone of {work}")
    states = region_states(lattice, box, cells if tiling.is_chain else None)
    needed = overhead + regions * _BYTES_PER_STATE * states * (1 + sliding / 2)
    require_memory(needed + 3 * variables * states, work)
    if cells > MAX_WINDOW_CELLS:
        raise TooLargeError(
            f"{work} has regions of {cells} cells, past the limit of {MAX_WINDOW_CELLS}; "
            f"it would need about {needed / 1e9:.3g} GB of memory"
        )
    return states


def region_states(lattice: Lattice, box: Shape, scanned: int | None = None) -> float:
    """About how many states a box inside the lattice has, or that many cells of its scan."""
    axes = lattice.shortest_scan()[0] if scanned else tuple(range(len(box)))
    cells = scanned or math.prod(box)
    # Once the box is known to be past a limit, to count the rest would keep a refusal waiting.
    for most in _COUNTED_CELLS:
        counted = min(cells, most)
        states = _first_cells_states(lattice, box, axes, counted)
        if counted == cells or states > _HOPELESS_STATES or cells > MAX_WINDOW_CELLS:
            break
    return math.exp(min(700, math.log(max(states, 1)) * cells / counted))


def _first_cells_states(lattice: Lattice, box: Shape, axes: Shape, counted: int) -> float:
    sides, room = list(box), counted
    for axis in reversed(axes):
        sides[axis] = min(sides[axis], room)
        room = -(-room // sides[axis])
    # On the lattice's edge an automaton is at its start, and has fewer states than elsewhere.
    margins = tuple(
        int(automaton is not None and side < length)
        for automaton, side, length in zip(
            lattice.rules.automata, sides, lattice.shape, strict=True
        )
    )
    block = replace(lattice, shape=tuple(map(operator.add, sides, margins)), border=None)
    return _count_first_cells(block, margins, axes, counted)


@functools.lru_cache(maxsize=256)
def _count_first_cells(block: Lattice, margins: Shape, axes: Shape, cells: int) -> float:
    inside = block.numbering()[tuple(slice(margin, None) for margin in margins)]
    variables = block.variables_of(inside.transpose(axes).ravel()[:cells])
    return count_states(block.model(), variables.tolist())
