"""The masks of interference channels: read from text or lists, checked, and written as text."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rll.capacity.windows import MAX_WINDOW_CELLS
from rll.constraints.patterns import MAX_DIM

Mask: TypeAlias = tuple[Any, ...]
"""Rows of weights as nested tuples, with two axes or more."""

# Each output has a likelihood for every setting of the cells under the mask.
MAX_WEIGHTS = 20
# So that no output, and no variance at any SNR, leaves the range of a float.
_LEAST_PEAK, _GREATEST_PEAK = 1e-100, 1e100
_GAP = re.compile(r"\s*,\s*|\s+")


def format_mask(mask: Mask) -> str:
    """A mask as ``--mask`` takes it."""
    depth = np.ndim(mask)
    if depth == 1:
        return ",".join(f"{weight:.12g}" for weight in mask)
    return ("/" * (depth - 1)).join(map(format_mask, mask))


def checked_mask(mask: Any) -> Mask:
    """A mask from text, from nested lists or from an array."""
    weights = np.atleast_2d(_rectangular(_parsed(mask) if isinstance(mask, str) else mask))
    if not np.isfinite(weights).all():
        raise ValueError(
            f"the mask's weights must be finite, not {weights[~np.isfinite(weights)][0]}"
        )
    peak, count = np.abs(weights).max(), np.count_nonzero(weights)
    if not peak:
        raise ValueError("the mask is all zero, so no output would depend on the array")
    if not _LEAST_PEAK <= peak <= _GREATEST_PEAK:
        raise ValueError(
            f"the mask's largest weight must be from {_LEAST_PEAK:g} to {_GREATEST_PEAK:g} in "
            f"size, not {peak:g}; scaling a mask changes no rate"
        )
    if count > MAX_WEIGHTS:
        raise ValueError(
            f"the mask is too large for any window: it has {count} weights that are not zero, "
            f"past the limit of {MAX_WEIGHTS}"
        )
    return _nested(weights + 0.0)  # which turns −0 into 0


def _parsed(text: str) -> list[Any]:
    """Nested lists, cut at the longest run of slashes first."""
    lines = re.split(r"\r*\n|\r", text.strip())
    if not all(map(str.strip, lines[1:])):
        raise ValueError("a blank line in the mask may part two layers; write // between layers")
    text = re.sub(r"\s*(/+)\s*|\s*\n\s*", lambda cut: cut[1] or "/", "\n".join(lines))
    depth = max(map(len, re.findall("/+", text)), default=0)
    if depth >= MAX_DIM:
        raise ValueError(f"the mask is past the limit of {MAX_DIM} dimensions")

    def split(part: str, slashes: int) -> list[Any]:
        if slashes:
            return [split(each, slashes - 1) for each in part.split("/" * slashes)]
        return _row(part) if part else []

    return split(text, depth)


def _row(text: str) -> list[float]:
    gaps = _GAP.findall(text)
    has_decimal_commas = re.search(r"\d,\d", text) and "." not in text and set(gaps) != {","}
    if len({"," in gap for gap in gaps}) > 1 or has_decimal_commas:
        raise ValueError(
            f"{text[:40]!r} in the mask may be several rows, or have decimal commas; write a mask "
            "as 1,0.5/0.5,0.25"
        )
    return [_weight(each) for each in _GAP.split(text)]


def _weight(text: str) -> float:
    try:
        return float(text.replace("\u2212", "-").replace("_", "?"))  # Python reads 1_0 as ten
    except ValueError:
        raise ValueError(
            f"{text[:40]!r} in the mask is not a number; write a mask as 1,0.5/0.5,0.25"
        ) from None


def _rectangular(mask: Any) -> NDArray[np.float64]:
    items: list[Any] = [np.asarray(mask) if hasattr(mask, "__array__") else mask]
    shape: list[int] = []
    while all(map(_is_row, items)) and len(shape) < MAX_DIM:
        rows = [list(item) for item in items]
        lengths = sorted(set(map(len, rows)))
        if len(lengths) > 1:
            raise ValueError(
                f"the mask is ragged: its rows or layers have the lengths {lengths[0]} and "
                f"{lengths[-1]}; fill them out with zeros"
            )
        shape.append(lengths[0])
        items = [item for row in rows for item in row]
        if not items:
            raise ValueError("the mask is empty; write one as 1,0.5/0.5,0.25")
        if len(items) > MAX_WINDOW_CELLS:
            raise ValueError(
                f"the mask is too large for any window: it is past the limit of "
                f"{MAX_WINDOW_CELLS} cells"
            )
    if any(map(_is_row, items)):
        raise ValueError("the mask is ragged: it has both rows and single weights")
    for item in items:
        if not isinstance(item, numbers.Real | np.bool_):
            raise ValueError(f"the mask must hold real numbers, not {item!r}")
    try:
        return np.array(items, np.float64).reshape(shape)
    except OverflowError:
        raise ValueError("the mask's weights must be finite as floats") from None


def _is_row(item: Any) -> bool:
    is_ordered = isinstance(item, Iterable) and not isinstance(item, str | bytes | set | Mapping)
    return is_ordered and getattr(item, "ndim", 1) > 0


def _nested(weights: NDArray[np.float64]) -> Mask:
    return tuple(weights.tolist() if weights.ndim == 1 else map(_nested, weights))
