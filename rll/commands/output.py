"""What the commands print and save."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Print aligned columns under a header, leaving out any column that is empty."""
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [columns, *([row[name] or "-" for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        click.echo("  ".join(cells).rstrip())


def print_json(rows: Sequence[Mapping[str, object]]) -> None:
    click.echo("[\n" + ",\n".join(f"  {json.dumps(row, allow_nan=False)}" for row in rows) + "\n]")


def check_picture_path(path: Path) -> None:
    """Refuse a path that could not be saved to, before the work and not after it."""
    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise ValueError(f"cannot save {path}: its name must end in {', '.join(_PICTURE_FORMATS)}")
    if not path.parent.is_dir():
        raise ValueError(f"cannot save {path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"cannot save {path}: it is not writable")


def save_picture(path: Path, draw: Callable[[Axes], object]) -> None:
    from matplotlib.figure import Figure  # with no pyplot, so that no screen is needed

    figure = Figure(figsize=(7, 4.5), dpi=150, layout="constrained")
    draw(figure.subplots())
    figure.savefig(path)
