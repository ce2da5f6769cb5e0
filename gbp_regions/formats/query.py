"""A UAI query file for marginal MAP: a count, and then that many variables."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gbp_regions.formats.scopes import first_repeat
from gbp_regions.formats.text import read_source
from gbp_regions.formats.tokens import Tokens


def read_query(path: Path) -> list[int]:
    tokens = Tokens(read_source(path))
    numbers = tokens.whole(np.arange(len(tokens)), "each number in a query")
    count, *variables = numbers.tolist() or [0]
    if count != len(variables):
        cause = f"the count says {count} variable(s), but {len(variables)} follow it"
        raise tokens.error(0, f"{cause}; a query is a count and then the variables")
    if not count:
        raise tokens.error(0, "the query names no variable; it is a count and then the variables")
    if (repeat := first_repeat(numbers[1:])) is not None:
        raise tokens.error(1 + repeat, f"variable {variables[repeat]} is listed twice")
    return list(variables)
