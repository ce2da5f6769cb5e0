"""``sample_arrays`` and ``rll sample``: every array is admissible, and all are equally likely."""

import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import chisquare

import rll
from gbp_regions import ZeroProbabilityError
from rll.cli import main
from rll.constraints.lookup import make_constraint
from tests.rll.effort import large
from tests.support import count_by_rows, obeys

INF = math.inf


def is_admissible(array, horizontal, vertical):
    rows, columns = array.tolist(), array.T.tolist()
    return all(obeys(x, *horizontal) for x in rows) and all(obeys(x, *vertical) for x in columns)


def tallied(arrays):
    """The different 4x4 arrays of bits, and how often each came."""
    codes = arrays.reshape(-1, 16) @ 2 ** np.arange(16)
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    return arrays[firsts], counts


@pytest.mark.parametrize("sampler", ["uniform", "piecewise"])
@pytest.mark.parametrize(
    "limits", [((1, INF), (1, INF)), ((1, 3), (1, 3)), ((0, 2), (0, 2)), ((1, INF), (2, 4))]
)
@pytest.mark.parametrize("size", [12, large(30)])
def test_every_array_is_admissible(limits, sampler, size):
    # A window forces the path that large arrays take.
    window = make_constraint(limits).basic_window[::-1] if size < 30 else None
    arrays = rll.sample_arrays(limits, size, count=4, sampler=sampler, window=window)
    assert len({array.tobytes() for array in arrays}) == 4
    assert all(is_admissible(array, *limits) for array in arrays)


@pytest.mark.parametrize(
    ("limits", "window"),
    [((1, INF), None), ((1, INF), 2), ((2, INF), 3), ((1, 3), None), ((1, 2), 3)],
    ids=str,
)
def test_all_arrays_are_equally_likely(limits, window):
    """A window forces the path that large arrays take."""
    total = count_by_rows(4, 4, limits, limits)
    arrays = rll.sample_arrays(limits, 4, count=max(20 * total, 10_000), window=window)
    distinct, counts = tallied(arrays)
    assert len(distinct) == total
    assert all(is_admissible(array, limits, limits) for array in distinct)
    assert chisquare(counts).pvalue > 1e-3


def test_the_papers_sampler_is_only_near_uniform():
    arrays = rll.sample_arrays("1,inf", 4, count=200_000, sampler="piecewise")
    counts = tallied(arrays)[1]
    assert len(counts) == 1234
    assert chisquare(counts).pvalue < 1e-6


def test_large_arrays_have_the_published_density():
    """Baxter, "Planar lattice gases with nearest-neighbour exclusion", finds 0.22657."""
    interior = rll.sample_arrays("1,inf", 30, count=400)[:, 5:-5, 5:-5]
    assert interior.mean() == pytest.approx(0.22657, abs=0.003)


@pytest.mark.parametrize(
    ("size", "shape"), [((20, 10), (10, 20)), ((7,), (7,)), ((2, 3, 4), (4, 3, 2))]
)
def test_sizes_are_horizontal_first(size, shape):
    assert rll.sample_arrays("1,3", size, count=5).shape == (5, *shape)


@pytest.mark.parametrize("size", [6, 30])
def test_a_seed_decides_the_arrays(size):
    three, five, other = (
        rll.sample_arrays("1,inf", size, count, seed) for count, seed in [(3, 1), (5, 1), (3, 2)]
    )
    assert np.array_equal(three, five[:3])
    assert not np.array_equal(three, other)


def test_any_alphabet():
    colourings = rll.Constraint(["00", "11", "22", "0/0", "1/1", "2/2"], alphabet=3)
    arrays = rll.sample_arrays(colourings, 16, count=3)
    assert set(arrays.ravel()) == {0, 1, 2}
    assert np.diff(arrays, axis=1).all()
    assert np.diff(arrays, axis=2).all()


def test_a_constraint_with_no_array():
    with pytest.raises(ZeroProbabilityError, match="no array"):
        rll.sample_arrays("3,inf,1,2", 20)


def test_the_command_prints_and_draws_what_the_function_returns(capsys, tmp_path):
    arrays, line = rll.sample_arrays("1,3", (6, 4), 2, seed=3), "1,3 --size 6x4 --count 2 --seed 3"
    assert main(["sample", *line.split(), "--plot", str(tmp_path / "a.png")]) == 0
    printed = [block.split() for block in capsys.readouterr().out.split("\n\n")]
    assert printed == [["".join(map(str, row)) for row in array] for array in arrays]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["sample", *line.split(), "--json"]) == 0
    assert [each["array"] for each in json.loads(capsys.readouterr().out)] == arrays.tolist()
    assert rll.plot_arrays(arrays, Figure().subplots()).images[0].get_array().sum() == arrays.sum()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": -1}, "number of arrays"),
        ({"count": 10**12}, "GB"),
        ({"seed": -1}, "seed"),
        ({"sampler": "gibbs"}, "gibbs"),
        ({"window": 1}, "too small"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        rll.sample_arrays("1,inf", 5, **options)
