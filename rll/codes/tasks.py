"""The rate of a constraint's code, as a row of a study."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from rll.codes.design import NoCodeError, design_code
from rll.constraints.lattice import Lattice
from rll.studies.runner import Task

# For the progress bar, a design counts as an array of this many cells.
_COST = 80_000


@dataclass(frozen=True)
class CodeRate:
    rate: float | None
    """None where no code was found."""


def code_task(page: Lattice) -> Task[CodeRate]:
    parameters = {"constraint_key": page.constraint.key, "size": page.shape[::-1]}
    names = {"constraint": page.constraint.name}
    return Task("code", CodeRate, names, parameters, functools.partial(_rate, page), _COST)


def _rate(page: Lattice, show_progress: bool) -> CodeRate:
    try:
        code = design_code(page.constraint, page.shape[::-1], show_progress=show_progress)
    except NoCodeError:
        return CodeRate(None)
    return CodeRate(code.rate)
