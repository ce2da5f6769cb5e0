"""The settings of samples, rates and studies: their names, and their checks."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from rll.inputs.shapes import is_whole, parse_size_list

SAMPLERS = ("uniform", "piecewise")
ESTIMATORS = ("information-density", "output-entropy")
MAX_LEVELS = 10_000

_NUMBER = re.compile(r"[-+]?([0-9]{1,18}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?")


def check_choice(value: object, choices: Sequence[str], what: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")


def checked_whole(value: Any, least: int, what: str) -> int:
    if not (is_whole(value) and value >= least):
        raise ValueError(f"{what} must be a whole number from {least}, not {value!r}")
    return int(value)


def checked_real(value: Any, least: float, most: float, what: str) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and least <= value <= most):
        raise ValueError(f"{what} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value) + 0.0  # which turns −0 into 0


def check_positive(value: Any, what: str) -> None:
    """Of a setting that may be left out, such as a time limit."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (is_real and 0 < value < math.inf):
        raise ValueError(f"{what} must be a positive number, not {value!r}")


def as_list(given: Any, what: str) -> list[Any]:
    """The items of a collection, or a single thing as the only item."""
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    items = [given] if is_single or getattr(given, "ndim", 1) == 0 else list(given)
    if not items:
        raise ValueError(f"the list of {what} is empty")
    return items


def as_constraint_list(constraints: Any) -> list[Any]:
    """A sequence of numbers is one constraint's limits."""
    items = as_list(constraints, "constraints")
    return [tuple(items)] if isinstance(items[0], numbers.Real) else items


def as_size_list(sizes: Any) -> list[Any]:
    """A tuple is one size, as it is everywhere else, and text is read as ``--size`` is."""
    if isinstance(sizes, str):
        return parse_size_list(sizes)
    return [sizes] if isinstance(sizes, tuple) else as_list(sizes, "sizes")


def parse_number_list(text: str, what: str) -> list[float]:
    """Numbers separated by commas, each alone or an inclusive ``FIRST:LAST[:STEP]``.

    Ranges are stepped in decimal, so that ``0:1:0.1`` holds the very 0.3 that a user types.
    """
    values: list[Decimal] = []
    for item in text.replace("\u2212", "-").split(","):
        parts = [part.strip() for part in item.split(":")]
        if len(parts) > 3 or not all(map(_NUMBER.fullmatch, parts)):
            raise ValueError(f"{what} {item!r} is not a number, nor a range FIRST:LAST[:STEP]")
        first, *rest = map(Decimal, parts)
        last, step = [*(rest or [first]), Decimal(1)][:2]
        if step <= 0 or last < first:
            raise ValueError(f"{what} range {item!r} is empty: it must rise, in steps above 0")
        if last - first >= step * (MAX_LEVELS - len(values)):
            raise ValueError(f"{what} {item!r} is past the limit of {MAX_LEVELS:,} values")
        values += [first + step * index for index in range(int((last - first) // step) + 1)]
    return [float(value) for value in values]
