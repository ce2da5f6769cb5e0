"""A constraint on an array of a given size: its kernels, as a model for the engine or for pgmpy."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbp_regions import Model, require_memory
from rll.constraints import ConstraintLike, RunLengths, parse_limits
from rll.shapes import Shape, SizeLike, format_lengths, in_array_order, is_whole, parse_lengths

MAX_DIM = 16
_BYTES_PER_KERNEL_ENTRY = 48
_BYTES_PER_PGMPY_FACTOR = 3000


@dataclass(frozen=True)
class Lattice:
    """Cells are numbered in array order, so the horizontal axis varies fastest."""

    constraint: RunLengths
    shape: Shape

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def label(self) -> str:
        return f"{self.constraint.name} at {format_lengths(self.shape[::-1])}"

    def numbering(self) -> NDArray[np.int32]:
        return np.arange(self.cells, dtype=np.int32).reshape(self.shape)

    @property
    def kernel_entries(self) -> float:
        """The size of all kernels' tables together. A finite k costs 2^(k + 1)."""
        occupied = {pattern.cells for pattern in self.constraint.patterns(self.shape)}
        return sum(2.0 ** min(len(cells), 1000) for cells in occupied)

    def kernels(self) -> list[tuple[NDArray[np.int32], NDArray[np.float64]]]:
        """For each set of cells that patterns occupy, all its placements and their shared table.

        The table is 0 at the patterns and 1 elsewhere. A pattern counts only where it lies wholly
        inside the array.
        """
        require_memory(
            _BYTES_PER_KERNEL_ENTRY * self.kernel_entries, f"the kernels of {self.constraint.name}"
        )
        by_cells = defaultdict(list)
        for pattern in self.constraint.patterns(self.shape):
            by_cells[pattern.cells].append(pattern)
        numbering, groups = self.numbering(), []
        for cells, patterns in by_cells.items():
            table = np.ones((2,) * len(cells))
            for pattern in patterns:
                table[pattern.symbols] = 0
            offsets = np.ravel_multi_index(tuple(zip(*cells, strict=True)), self.shape)
            corners = placements(numbering, patterns[0].extent)
            groups.append((corners[:, np.newaxis] + offsets.astype(np.int32), table))
        return groups

    def model(self) -> Model:
        return Model(np.full(self.cells, 2), self.kernels())


def placements(numbering: NDArray[np.int32], extent: Shape) -> NDArray[np.int32]:
    """The first cell of every box of this extent that fits in the array."""
    fits = (slice(max(0, n - e + 1)) for n, e in zip(numbering.shape, extent, strict=True))
    return numbering[tuple(fits)].ravel()


def make_lattice(
    constraint: ConstraintLike,
    size: SizeLike,
    dim: int | None = None,
    window: SizeLike | None = None,
) -> Lattice:
    """Check the input, and settle the dimension: 2, unless something given implies another."""
    limits, lengths = parse_limits(constraint), parse_lengths(size, "size")
    sides = None if window is None else parse_lengths(window, "window")
    if dim is not None and not (is_whole(dim) and dim >= 1):
        raise ValueError(f"dim must be a whole number from 1, not {dim!r}")
    claims = {
        "dim": dim,
        "the constraint": len(limits) if len(limits) > 1 else None,
        "the size": len(lengths) if isinstance(lengths, tuple) else None,
        "the window": len(sides) if isinstance(sides, tuple) else None,
    }
    implied = {source: int(axes) for source, axes in claims.items() if axes is not None}
    if len(set(implied.values())) > 1:
        listed = ", ".join(f"{source} gives {axes}" for source, axes in implied.items())
        raise ValueError(f"the number of dimensions does not agree: {listed}")
    axes = next(iter(implied.values()), 2)
    if axes > MAX_DIM:
        raise ValueError(f"{axes} dimensions are past the limit of {MAX_DIM}")
    per_axis = limits * axes if len(limits) == 1 else limits[::-1]
    return Lattice(RunLengths(per_axis), in_array_order(lengths, axes))


def factor_graph(constraint: ConstraintLike, size: SizeLike, *, dim: int | None = None) -> Any:
    """The constraint as a pgmpy ``FactorGraph``, whose partition function counts the arrays.

    Variables are named by their place in the array: (row, column) in two dimensions, and
    (layer, row, column) in three.
    """
    lattice = make_lattice(constraint, size, dim)
    work = f"a pgmpy graph of {lattice.label}"
    factor_bytes = _BYTES_PER_PGMPY_FACTOR * sum(lattice.constraint.reach(lattice.shape))
    require_memory(lattice.cells * factor_bytes, work)
    require_memory(lattice.cells * (factor_bytes + 8 * lattice.kernel_entries), work)
    from pgmpy.factors.discrete import DiscreteFactor
    from pgmpy.models import FactorGraph

    names = list(np.ndindex(lattice.shape))
    kernels = lattice.kernels()
    # pgmpy learns a variable's cardinality only from a factor, so a free cell gets a flat one.
    is_free = np.ones(lattice.cells, np.bool_)
    for scopes, _ in kernels:
        is_free[scopes] = False
    kernels.append((np.flatnonzero(is_free).astype(np.int32)[:, np.newaxis], np.ones(2)))
    factors = [
        DiscreteFactor([names[cell] for cell in scope], table.shape, table.copy())
        for scopes, table in kernels
        for scope in scopes.tolist()
    ]
    graph = FactorGraph()
    graph.add_nodes_from(names)
    graph.factors.extend(factors)  # add_factors takes quadratic time
    graph.add_edges_from((name, factor) for factor in factors for name in factor.variables)
    return graph
