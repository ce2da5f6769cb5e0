"""A large array as bulk, edges and corners, from GBP on a few small ones.

Past a few correlation lengths, one more line adds the same to ln Z wherever the array ends. So ln Z
is linear in each side: the bulk goes with their product, each edge with one, the corners with none.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numba

from gbp_regions import TooLargeError, thread_count
from rll.capacity.windows import Tiling, checked_states, make_tiling
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import Lattice
from rll.inputs.shapes import Shape, SizeLike

# Limits on the last two steps between fits, and on all that would follow if they shrank alike.
_MAX_STEP_BITS, _MAX_REST_BITS, _NOISE_BITS = 1.5e-8, 2e-9, 1e-10
_MIN_FITS, _MAX_FITS, _MAX_ENTRIES = 3, 9, 3e7


class _SideProgression(NamedTuple):
    """The sides that are solved.

    They keep the array's remainder by the step, because an ordered phase depends on it. A phase
    whose period does not divide the step makes the fits disagree.
    """

    least_side: int
    step: int
    share: float
    """Of the array's own cells, so that fits which fail cost about a full solution at most."""


_PROGRESSIONS = {2: _SideProgression(12, 12, 0.7), 3: _SideProgression(12, 4, 0.4)}


def large_tiling(lattice: Lattice, window: SizeLike | None) -> Tiling:
    """``make_tiling``, which here passes an array too large to solve if its fits are not."""
    try:
        return make_tiling(lattice, window)
    except TooLargeError as error:
        if len(list(fits_for(lattice))) < _MIN_FITS:
            raise
        try:
            part = make_tiling(replace(lattice, shape=max(_fit(lattice, 1))), window)
        except TooLargeError:
            raise error from None
        tiling = Tiling(replace(part.lattice, shape=lattice.shape), part.window)
        if not _affordable_fits(tiling):
            raise
        return tiling


def extended_bits(tiling: Tiling, bits_of: Callable[[Tiling], float | None]) -> float | None:
    """The capacity on this tiling, or None if that is better had from the whole array.

    Fits to ever larger arrays are made until their values for the array asked for settle.

    Args:
        bits_of: GBP's capacity of a small array, or None if it does not converge. Several
            threads may call it.
    """
    values: list[float] = []
    fits, solved = _affordable_fits(tiling), dict[Shape, Fraction]()

    def can_solve(needed: Iterable[Shape]) -> bool:
        shapes = sorted(set(needed) - solved.keys(), key=math.prod, reverse=True)
        found = _side_by_side(bits_of, [_resized(tiling, shape) for shape in shapes])
        pairs = zip(shapes, found, strict=True)
        solved.update((shape, Fraction(bits)) for shape, bits in pairs if bits is not None)
        return None not in found

    # The least array shows soonest if GBP fails. No value is believed before a few fits.
    if not (fits and can_solve([min(fits[0])]) and can_solve(itertools.chain(*fits[:_MIN_FITS]))):
        return None
    for fit in itertools.takewhile(can_solve, fits):
        total = sum(weight * math.prod(shape) * solved[shape] for shape, weight in fit.items())
        values.append(float(total / tiling.lattice.cells))
        steps = [abs(b - a) for a, b in itertools.pairwise(values)]
        if _have_settled(steps):
            return values[-1]
        if len(steps) > 1 and steps[-1] >= max(steps[-2], 10 * _MAX_STEP_BITS):
            break
    return None


def _side_by_side(
    bits_of: Callable[[Tiling], float | None], parts: list[Tiling]
) -> list[float | None]:
    """A small array cannot keep several threads busy, so each thread takes its own."""
    threads = thread_count()
    if (workers := min(threads, len(parts))) <= 1:
        return list(map(bits_of, parts))
    pool = ThreadPoolExecutor(workers, "rll", numba.set_num_threads, (threads // workers,))
    try:
        return list(pool.map(bits_of, parts))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _have_settled(steps: list[float]) -> bool:
    """A fit's error soon falls geometrically, so two steps tell how much is left.

    Before that it may rise and fall, and so one small step may be chance.
    """
    if len(steps) < 2 or max(steps[-2:]) > _MAX_STEP_BITS:
        return False
    before, last = steps[-2:]
    return max(before, last) <= _NOISE_BITS or last**2 <= _MAX_REST_BITS * (before - last)


def fits_for(lattice: Lattice) -> Iterator[tuple[dict[Shape, Fraction], int]]:
    """Each fit that is worth making, and the cells that it and those before it solve."""
    if len(lattice.shape) not in _PROGRESSIONS:
        return
    solved, most = set[Shape](), _PROGRESSIONS[len(lattice.shape)].share * lattice.cells
    for level in range(_MAX_FITS):
        fit = _fit(lattice, level)
        solved |= fit.keys()
        if (cells := sum(map(math.prod, solved))) > most:
            return
        yield fit, cells


def _affordable_fits(tiling: Tiling) -> list[dict[Shape, Fraction]]:
    """The fits within the limits of work and memory. Too few could not be checked."""
    fits = []
    with contextlib.suppress(TooLargeError):
        for fit, cells in fits_for(tiling.lattice):
            least, largest = _resized(tiling, min(fit)), _resized(tiling, max(fit))
            if least.is_chain or cells * checked_states(largest) > _MAX_ENTRIES:
                break
            fits.append(fit)
    return fits if len(fits) >= _MIN_FITS else []


def stretch_for(constraint: Constraint) -> int:
    """How many times the usual sides and steps are needed, for each to hold the longest rule.

    Arrays that are shorter than a pattern never meet it, and would all agree on a false value.
    """
    longest = max(
        1, *constraint.basic_window, *(each.depth for each in constraint.automata if each)
    )
    return math.ceil(longest / _PROGRESSIONS[2].least_side)


def _fit(lattice: Lattice, level: int) -> dict[Shape, Fraction]:
    """Small arrays, and the weights with which their ln Z sum to that of this shape.

    Axes of equal length grow together, so k of them give a polynomial of degree k in that length.
    The weights are those of Lagrange's interpolation. A short axis keeps its length.
    """
    shape, stretch, choices = lattice.shape, stretch_for(lattice.constraint), []
    least_side, step = (stretch * n for n in _PROGRESSIONS[len(shape)][:2])
    for length, degree in Counter(shape).items():
        first = least_side + length % step + level * step
        sides = range(first, first + (degree + 1) * step, step)
        nodes = sides if sides[-1] < length else [length]
        weights = (math.prod(Fraction(length - b, a - b) for b in nodes if b != a) for a in nodes)
        choices.append([(length, *each) for each in zip(nodes, weights, strict=True)])
    fit = {}
    for choice in itertools.product(*choices):
        side_of = {length: side for length, side, _ in choice}
        fit[tuple(side_of[n] for n in shape)] = Fraction(math.prod(w for _, _, w in choice))
    return fit


def _resized(tiling: Tiling, shape: Shape) -> Tiling:
    return Tiling(replace(tiling.lattice, shape=shape), tuple(map(min, tiling.window, shape)))
