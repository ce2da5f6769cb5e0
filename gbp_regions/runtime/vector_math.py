"""exp and log in plain arithmetic, for packs and for loops that compile to vector instructions.

numba calls the C library for these one number at a time, which would be most of a sweep.
"""

from __future__ import annotations

import math

from gbp_regions.runtime.compiling import hot_kernel, inlined
from gbp_regions.runtime.lanewise import (
    ROUNDER,
    WIDTH,
    Lanes,
    exponent,
    if_above,
    mantissa,
    power_of_two,
)
from gbp_regions.runtime.packs import load, store
from gbp_regions.runtime.ragged import Floats
from gbp_regions.runtime.threads import in_threads

LN2 = math.log(2)
# ln 2 in two parts, the first so short that its product with any exponent is exact.
_LN2_HIGH = math.ldexp(round(math.ldexp(LN2, 32)), -32)
_LN2_LOW = (LN2 - _LN2_HIGH) + 2.3190468138462996e-17
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(9, -1, -1))


def take_logs(values: Floats) -> Floats:
    """``log`` in place, on threads. It is several times as fast as numpy's without AVX-512."""
    in_threads(lambda a, b: _convert(values[a:b], True), 0, len(values), len(values))
    return values


def take_exps(values: Floats) -> Floats:
    """The same for ``exp``."""
    in_threads(lambda a, b: _convert(values[a:b], False), 0, len(values), len(values))
    return values


@hot_kernel
def _convert(values: Floats, to_logs: bool) -> None:
    for at in range(0, len(values), WIDTH):
        pack = load(values, at, len(values) - at)
        store(values, at, len(values) - at, log(pack) if to_logs else exp(pack))


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x = 2^k e^r with |r| ≤ ln 2 / 2, for x ≤ 709. Below −708, and at NaN, it is 0."""
    shifted = x * (1 / LN2) + ROUNDER
    k = shifted - ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return if_above(x, -708.0, _polynomial(_EXP_SERIES, r) * power_of_two(shifted))


@inlined
def split(x: Lanes) -> tuple[Lanes, Lanes]:
    """The m in [√½, √2) and the k with x = m 2^k, for a positive normal float."""
    return mantissa(x), exponent(x)


@inlined
def log(x: Lanes) -> Lanes:
    """ln x = k ln 2 + 2 atanh((m − 1) / (m + 1)), for a positive normal float."""
    m, k = split(x)
    s = (m - 1) / (m + 1)
    return k * LN2 + s * _polynomial(_ATANH_SERIES, s * s)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, highest power first, on the odd and the even powers side by side."""
    square = x * x
    odd = coefficients[0] * square + coefficients[2]
    even = coefficients[1] * square + coefficients[3]
    for i in range(4, len(coefficients), 2):
        odd = odd * square + coefficients[i]
        even = even * square + coefficients[i + 1]
    return odd * x + even
