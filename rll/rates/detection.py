"""``detect``: each cell's posterior, given what a channel gave out."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbp_regions import (
    METHODS,
    AccuracyWarning,
    ConvergenceWarning,
    Model,
    Solution,
    ZeroProbabilityError,
    require_memory,
)
from rll.capacity.windows import Tiling
from rll.constraints.constraint import Constraint
from rll.constraints.lattice import make_lattice
from rll.constraints.lookup import ConstraintLike, parse_constraint
from rll.inputs.settings import check_choice
from rll.inputs.shapes import Shape, SizeLike
from rll.rates.channels import Channel, check_channel, name_of
from rll.rates.likelihoods import ChannelReader, Factors, Floats, Likelihood, offsets_of
from rll.rates.tilings import channel_tiling, enlarged, looped_axes

_MAX_EXACT_ENTRIES, _MAX_LARGER_ENTRIES = 2**24, 2**22
_TOLERANCE = 1e-7
# Posteriors that move this much from one window to the next, in some cell, are not to be trusted.
_MAX_CHANGE = 0.1
# GBP is slow to undo a strong likelihood, so the floor is lowered only if the result uses it.
_LOG_FLOORS = (-50.0, -700.0, -20_000.0)
_LEAST_LOG_WEIGHT = -700.0
_NEGLIGIBLE = 1e-9


def detect(
    constraint: ConstraintLike,
    outputs: Any,
    channel: Channel,
    *,
    size: SizeLike | None = None,
    window: SizeLike | None = None,
    method: str = "auto",
    show_progress: bool = False,
) -> Floats:
    """Each cell's posterior, for an array drawn uniformly from those that obey a constraint.

    The likeliest symbols, ``argmax(axis=-1)``, make the fewest errors on average. Together they
    need not obey the constraint.

    Args:
        constraint: As for ``estimate_capacity``.
        outputs: What ``channel.transmit`` gives for one array.
        channel: Any channel. One of a user's own may take more than two symbols.
        size: The array's lengths, horizontal first. By default they follow from the outputs.
        window: The sliding basic region. By default a small array is solved exactly, and a large
            one on a window a little larger than the least, where that is affordable.
        method: As for ``gbp_regions.solve``.
        show_progress: Show a progress bar if the work takes long.

    Returns:
        Probabilities, with the shape (height, width, alphabet) in two dimensions.

    Raises:
        ValueError: The input is malformed, or past the memory limit.
        ZeroProbabilityError: No admissible array could have given these outputs.

    Warns:
        ConvergenceWarning: GBP did not converge.
        AccuracyWarning: The default window and the least one differ by over 0.1 in some cell.

    Examples:
        >>> from rll import ErasureChannel
        >>> detect("1,inf", [[1, 2], [2, 2]], ErasureChannel(0.5))[..., 1]
        array([[1. , 0. ],
               [0. , 0.5]])
    """
    check_choice(method, METHODS, "method")
    check_channel(channel)
    given = parse_constraint(constraint)
    alphabet = given.alphabet if isinstance(given, Constraint) else 2
    reader = ChannelReader(channel, alphabet)
    logs, output_shape = reader.logs(_checked(outputs, channel, alphabet))
    dim = len(output_shape)
    asked = None if size is None else make_lattice(given, size, dim).shape
    shape = _input_shape(channel, reader, output_shape, asked)
    lattice = make_lattice(given, shape[::-1], dim, window)
    least = channel_tiling(lattice, offsets_of(channel, dim), window)
    likelihood = Likelihood.of(*reader.laid_out(logs, shape))

    tiling = least if window is not None else _affordable(least)
    posteriors, solution = _posteriors(tiling, likelihood, method, show_progress)
    if not solution.converged:
        message = f"GBP did not converge (residual {solution.residual:.2g}); try another window"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif not solution.exact and tiling != least:
        change = np.abs(posteriors - _posteriors(least, likelihood, method, False)[0]).max()
        if change > _MAX_CHANGE:
            message = f"the posteriors may be far off: a smaller window moves one by {change:.2g}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return posteriors


def _checked(outputs: Any, channel: Channel, alphabet: int) -> Any:
    """Our channels take arrays of numbers. A user's own may take anything."""
    if not type(channel).__module__.startswith("rll."):
        return np.asarray(outputs) if isinstance(outputs, list) else outputs
    if alphabet != 2:
        raise ValueError(f"{name_of(channel)} sends 2 symbols, but the constraint has {alphabet}")
    try:
        array = np.asarray(outputs)
    except ValueError:
        raise ValueError("the outputs must be a rectangular array") from None
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise ValueError("the outputs must be an array of one or more real numbers")
    if not np.isfinite(array).all():
        raise ValueError(f"the outputs must be finite, not {array[~np.isfinite(array)][0]}")
    require_memory(24.0 * array.size * 2 ** len(offsets_of(channel)), "the outputs' likelihoods")
    return array


def _input_shape(
    channel: Channel, reader: ChannelReader, output_shape: Shape, shape: Shape | None
) -> Shape:
    """The shape of the array sent. Only sending one tells how much longer its outputs are."""

    def outputs_for(shape: Shape) -> Shape:
        if reader.is_per_cell:
            return shape
        return reader.logs(channel.transmit(np.zeros(shape, np.int8), np.random.default_rng(0)))[1]

    if shape is None:
        longer = outputs_for(output_shape)
        shape = tuple(2 * n - m for n, m in zip(output_shape, longer, strict=False))
    if min(shape) < 1:
        raise ValueError(
            f"outputs of shape {output_shape} are fewer than {name_of(channel)} gives for one cell"
        )
    require_memory(8.0 * math.prod(shape) * 2 ** len(offsets_of(channel)), "an array of that size")
    if outputs_for(shape) != output_shape:
        raise ValueError(
            f"outputs of shape {output_shape} are not what {name_of(channel)} gives for an array "
            f"of shape {shape}; check them, or give the size"
        )
    return shape


def _affordable(least: Tiling) -> Tiling:
    """The whole array, or a window one cell longer on all axes, or on one, or else the least."""
    shape, looped = least.lattice.shape, looped_axes(least)
    if len(looped) < 2:
        return least
    if whole := enlarged(least, shape, _MAX_EXACT_ENTRIES):
        return whole
    for axes in (looped, looped[-1:]):
        growth = tuple(int(axis in axes) for axis in range(len(shape)))
        if larger := enlarged(least, growth, _MAX_LARGER_ENTRIES):
            return larger
    return least


def _posteriors(
    tiling: Tiling, likelihood: Likelihood, method: str, show_progress: bool
) -> tuple[Floats, Solution]:
    """Solve with the least likelihoods raised to a floor, which is exact if none of them is used.

    Outputs that look like a forbidden pattern do use one, and then the true values decide.
    """
    lattice, logs = tiling.lattice, likelihood.logs
    symbols, is_possible = lattice.symbol_variables(), logs > -np.inf
    for floor in _LOG_FLOORS:
        # A weight too small for a float is given as the product of several.
        copies = math.ceil(floor / _LEAST_LOG_WEIGHT)
        weights = np.exp(np.maximum(logs, floor) / copies) * is_possible
        factors = [(symbols.ravel()[c], tables) for c, tables in likelihood.factors(weights)]
        model = Model(lattice.cardinalities(), lattice.kernels() + factors * copies)
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                solution = tiling.solve(model, method, _TOLERANCE, show_progress=show_progress)
        except ZeroProbabilityError:
            raise ZeroProbabilityError(
                f"no array of {lattice.label} could have given these outputs"
            ) from None
        posteriors = solution.marginals()[symbols, : lattice.constraint.alphabet]
        is_floored = (is_possible & (logs < floor)).astype(np.float64)
        if not _uses(solution, symbols, posteriors, likelihood.factors(is_floored)):
            return posteriors, solution
    raise ValueError(
        f"under this channel, the outputs are too unlikely for every array of {lattice.label}, "
        f"by a factor of e^{-floor:.0f} or more; check the constraint and the noise level"
    )


def _uses(
    solution: Solution, symbols: NDArray[np.int32], posteriors: Floats, marks: Factors
) -> bool:
    """Whether the beliefs give any weight to the entries that are marked with a 1."""
    by_cell = posteriors.reshape(symbols.size, -1)
    for scopes, tables in marks:
        # No entry is likelier than any of its cells, and that clears nearly all outputs at once.
        bounds = tables
        for axis, cells in enumerate(scopes.T, 1):
            others = tuple(each for each in range(1, tables.ndim) if each != axis)
            bounds = np.minimum(bounds, np.expand_dims(by_cell[cells], others))
        for output in np.flatnonzero(bounds.reshape(len(scopes), -1).max(axis=1) > _NEGLIGIBLE):
            belief = solution.belief(symbols.ravel()[scopes[output]].tolist())
            if (belief * tables[output]).sum() > _NEGLIGIBLE:
                return True
    return False
