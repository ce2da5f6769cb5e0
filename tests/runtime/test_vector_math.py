"""The engine's own exp and log, against the C library's."""

import math
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gbp_regions.runtime import vector_math

NORMAL_FLOATS = st.floats(sys.float_info.min, sys.float_info.max)


@settings(max_examples=300)
@given(st.floats(-707.99, 709))
@example(0.0)
@example(math.log(2) / 2)
def test_exp(x):
    assert vector_math.exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@pytest.mark.parametrize("x", [-708.0, -745.0, -1e5, -1e300, -math.inf])
def test_exp_underflows_to_zero(x):
    assert vector_math.exp(x) == 0


@settings(max_examples=300)
@given(NORMAL_FLOATS | st.floats(0.5, 2))
@example(1.0)
@example(math.sqrt(0.5))
@example(math.nextafter(math.sqrt(2), 0))
def test_log(x):
    assert vector_math.log(x) == pytest.approx(math.log(x), rel=1e-15, abs=0)


@pytest.mark.parametrize("length", [*range(18), 500_003])
def test_whole_arrays_are_converted_and_nothing_past_them(length):
    logs = np.random.default_rng(length).uniform(-700, 700, length + 8)
    values = logs.copy()
    np.testing.assert_allclose(vector_math.take_exps(values[:length]), np.exp(logs[:length]), 1e-15)
    np.testing.assert_allclose(vector_math.take_logs(values[:length]), logs[:length], 1e-15, 1e-15)
    assert values[length:].tolist() == logs[length:].tolist()


@given(NORMAL_FLOATS)
def test_split_loses_nothing(x):
    mantissa, exponent = vector_math.split(x)
    assert math.sqrt(0.5) <= mantissa < math.sqrt(2)
    assert math.ldexp(mantissa, int(exponent)) == x
