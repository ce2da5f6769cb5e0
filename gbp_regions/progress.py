"""A progress bar for runs whose length is not known beforehand."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def sweep_progress(show: bool, tol: float) -> Iterator[Callable[[float], None] | None]:
    """A callback for each sweep's residual. The bar fills as its digits approach ``tol``'s.

    It goes to standard error, and appears only once a run has taken a second.
    """
    if not show:
        yield None
        return
    from tqdm import tqdm

    digits, sweeps = -math.log10(max(tol, 1e-16)), 0
    layout = "{desc} |{bar}| {elapsed}"
    with tqdm(total=digits, delay=1, leave=False, bar_format=layout, miniters=0) as bar:

        def on_sweep(residual: float) -> None:
            nonlocal sweeps
            sweeps += 1
            reached = -math.log10(max(residual, 1e-300)) if residual < 1 else 0
            bar.set_description_str(f"sweep {sweeps}, residual {residual:.1e}", refresh=False)
            bar.n = min(reached, digits)
            bar.update(0)

        yield on_sweep
