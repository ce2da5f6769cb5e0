"""Blanks and commas only keep cells apart. A drawing in which they may mean more is refused."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

DONT_CARE = ".*?"
ADVICE = "draw a cell that does not matter as '.'"


def cells_of(row: str) -> str:
    """A row's marks, which are written all together or all apart."""
    groups = re.findall(r"[^\s,]+", row)
    if len(groups) > 1 and max(map(len, groups)) > 1:
        raise ValueError(
            f"{row.strip()[:40]!r} may be one row or several patterns; keep patterns apart with a "
            "blank line, and write a row's cells all together or all apart"
        )
    return "".join(groups)


def may_have_blank_cells(drawing: str) -> bool:
    """A drawing that has a mark for any symbol does not use blanks for that too."""
    return not any(mark in drawing for mark in DONT_CARE)


def check_no_blank_is_a_cell(rows: Sequence[str]) -> None:
    """Refuse rows whose marks do not stand under each other at even distances."""
    if not may_have_blank_cells("".join(rows)):
        return
    is_delimited = any(re.search(r"[,\t]", row.rstrip()) for row in rows)
    layouts = {_fields(row) if is_delimited else _columns(row) for row in rows}
    gaps = {b - a for places in layouts for a, b in itertools.pairwise(places)}
    if len(layouts) > 1 or len(gaps) > 1 or (is_delimited and gaps - {0, 1}):
        what = "an empty cell" if is_delimited else "a blank"
        raise ValueError(f"{what} may stand for any symbol here; line the rows up, and {ADVICE}")


def _columns(row: str) -> tuple[int, ...]:
    return tuple(mark.start() for mark in re.finditer(r"\S", row))


def _fields(row: str) -> tuple[int, ...]:
    """For each mark, how many delimiters stand before it."""
    fields = re.split("," if "," in row else "\t", row)
    return tuple(at for at, field in enumerate(fields) for _ in re.findall(r"\S", field))
