"""Large arrays as bulk, edges and corners, against GBP on the whole."""

import json
import math

import pytest

import rll
from gbp_regions import TooLargeError
from rll.capacity.large_arrays import extended_bits, large_tiling
from rll.cli import main
from rll.constraints.lattice import make_lattice


@pytest.mark.parametrize(
    ("constraint", "size"),
    [
        ("1,inf", 156),
        ("1,inf", (900, 20)),
        pytest.param("kings", (301, 190), marks=pytest.mark.large),
        pytest.param("2,inf", 300, marks=pytest.mark.large),
        pytest.param("1,inf,2,4", 200, marks=pytest.mark.large),
        pytest.param("1,inf", (72, 72, 72), marks=pytest.mark.large),
    ],
)
def test_the_value_is_that_of_the_whole_array(constraint, size):
    extended, whole = (rll.estimate_capacity(constraint, size, extend=e) for e in (True, False))
    assert (extended.basis, whole.basis) == ("bulk", "window")
    assert (extended.size, extended.window, extended.converged) == (whole.size, whole.window, True)
    assert extended.bits == pytest.approx(whole.bits, abs=1e-8)


def test_a_million_on_a_side_nears_the_infinite_lattice(capsys):
    assert main(["capacity", "1,inf", "--size", "1000000", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    limit = rll.estimate_capacity("1,inf", math.inf, window=2).sequence[0][1]
    assert row["basis"] == "bulk"
    assert 0 < row["bits"] - limit < 3e-7


@pytest.mark.parametrize("size", [5003, (4001, 307)], ids=str)
@pytest.mark.parametrize(
    ("extra", "is_fitted"),
    [
        (lambda n: 0.3 * (n % 4), True),
        (lambda n: math.exp(-n / 2), True),
        (lambda n: 0.3 * (n % 7) ** 2, False),
        (lambda n: 0.1 * math.log(n), False),
    ],
    ids=["period 4", "short range", "period 7", "long range"],
)
def test_only_a_count_that_is_linear_in_each_side_is_extended(size, extra, is_fitted):
    def bits_of(tiling):
        shape = tiling.lattice.shape
        return math.prod(0.8 * n + 0.2 + extra(n) for n in shape) / math.prod(shape)

    tiling = large_tiling(make_lattice("1,inf", size), None)
    bits = extended_bits(tiling, bits_of)
    assert (bits is not None) == is_fitted
    assert bits is None or bits == pytest.approx(bits_of(tiling), abs=1e-8)


@pytest.mark.parametrize("size", [(500, 500), (500, 500, 500), (999, 400, 100)], ids=str)
@pytest.mark.parametrize("reach", [1, 2, 5, 12])
@pytest.mark.parametrize("strength", [1e-6, 1e-4])
def test_a_faint_effect_of_long_range_is_not_missed(size, reach, strength):
    def bits_of(tiling):
        shape = tiling.lattice.shape
        sides = (0.8 * n + 0.2 * (n % 2) + strength * math.exp(-n / reach) for n in shape)
        return math.prod(sides) / math.prod(shape)

    tiling = large_tiling(make_lattice("1,inf", size), None)
    bits = extended_bits(tiling, bits_of)
    assert bits is not None or reach > 1
    assert bits is None or bits == pytest.approx(bits_of(tiling), abs=1e-8)


def test_fits_that_disagree_give_way_to_the_whole_array(monkeypatch):
    monkeypatch.setattr("rll.capacity.large_arrays._have_settled", lambda steps: False)
    monkeypatch.setattr("rll.capacity.large_arrays._MAX_FITS", 3)
    assert rll.estimate_capacity("1,inf", (600, 20)).basis == "window"
    with pytest.raises(TooLargeError, match="do not extend"):
        rll.estimate_capacity("1,inf", (10**9, 20))
