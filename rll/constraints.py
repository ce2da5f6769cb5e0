"""Constraints, as the patterns that they forbid.

Users list axes horizontal first. Everything here is in array order, horizontal last.
"""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from rll.shapes import Shape

ConstraintLike: TypeAlias = str | Sequence[float | None]

_INFINITY = ("inf", "infty", "infinity", "∞")


class Pattern(NamedTuple):
    """Symbols that may not stand together. The cells' least coordinate on each axis is 0."""

    cells: tuple[tuple[int, ...], ...]
    symbols: tuple[int, ...]

    @property
    def extent(self) -> Shape:
        return tuple(max(coordinates) + 1 for coordinates in zip(*self.cells, strict=True))


@dataclass(frozen=True)
class RunLengths:
    """At least d and at most k zeros between ones, for each axis. None is an infinite k."""

    limits: tuple[tuple[int, int | None], ...]

    @property
    def dim(self) -> int:
        return len(self.limits)

    @property
    def name(self) -> str:
        pairs = self.limits[:1] if len(set(self.limits)) == 1 else self.limits[::-1]
        return "(" + ",".join(f"{d},{'inf' if k is None else k}" for d, k in pairs) + ")"

    @property
    def basic_window(self) -> Shape:
        """The paper's basic region: k + 1 cells along an axis, or d + 1 when k is infinite."""
        return tuple(d + 1 if k is None else k + 1 for d, k in self.limits)

    def reach(self, shape: Shape) -> Shape:
        """The extent of the longest pattern on each axis, among those that fit the shape."""
        return tuple(
            k + 1 if k is not None and k < length else min(d + 1, length)
            for (d, k), length in zip(self.limits, shape, strict=True)
        )

    def patterns(self, shape: Shape) -> list[Pattern]:
        """The forbidden patterns that fit: two ones within d cells, and k + 1 zeros in a row."""
        patterns = []
        for axis, ((d, k), length) in enumerate(zip(self.limits, shape, strict=True)):
            lines: list[tuple[Sequence[int], int]]
            lines = [((0, gap), 1) for gap in range(1, min(d + 1, length))]
            if k is not None and k < length:
                lines.append((range(k + 1), 0))
            for offsets, symbol in lines:
                cells = tuple(tuple(o * (a == axis) for a in range(self.dim)) for o in offsets)
                patterns.append(Pattern(cells, (symbol,) * len(cells)))
        return patterns

    def guard_bands(self) -> Shape | None:
        """How many lines of one symbol on each axis let any two arrays stand side by side.

        Zeros do it when no k is finite, and ones when no d is positive. Otherwise nothing does.
        """
        if all(k is None for _, k in self.limits):
            return tuple(d for d, _ in self.limits)
        if all(d == 0 for d, _ in self.limits):
            return tuple(int(k is not None) for _, k in self.limits)
        return None


def parse_limits(constraint: ConstraintLike) -> tuple[tuple[int, int | None], ...]:
    """The (d, k) pairs as the user listed them: one for all axes, or one for each."""
    items: Sequence[object]
    if isinstance(constraint, str):
        items = re.split(r"\s*,\s*|\s+", re.sub(r"[()\[\]{}]", " ", constraint).strip())
    elif isinstance(constraint, Sequence):
        nested = [item if isinstance(item, tuple | list) else [item] for item in constraint]
        items = list(itertools.chain.from_iterable(nested))
    else:
        raise ValueError(f"a constraint is text such as '1,inf' or a tuple, not {constraint!r}")
    values = [_limit(item, constraint) for item in items]
    if not values or len(values) % 2:
        raise ValueError(
            f"constraint {constraint!r} has an odd count of limits ({len(values)}); "
            "give d,k once or for each axis"
            if values
            else "the constraint is empty; give d,k, such as 1,inf"
        )
    pairs = []
    for d, k in zip(values[::2], values[1::2], strict=True):
        if d is None:
            raise ValueError(f"constraint {constraint!r}: d must be finite and less than k")
        if k is not None and d >= k:
            raise ValueError(f"constraint {constraint!r}: d must be less than k, but d={d}, k={k}")
        pairs.append((d, k))
    return tuple(pairs)


def _limit(item: object, constraint: ConstraintLike) -> int | None:
    if isinstance(item, str):
        if item.lower() in _INFINITY:
            return None
        if re.fullmatch(r"[0-9]{1,18}", item):
            return int(item)
    elif item is None or item == math.inf:
        return None
    elif isinstance(item, numbers.Real) and float(item) >= 0 and float(item).is_integer():
        return int(float(item))
    raise ValueError(
        f"constraint {constraint!r}: {item!r} is not a limit; d and k are whole numbers from 0, "
        "and k may be inf"
    )
