"""The true capacities of finite arrays, and what they say of the infinite lattice."""

import math
import warnings

import pytest

import rll
from gbp_regions import Budget, ConvergenceWarning
from rll import cli
from rll.capacity.infinite import skips_cells
from rll.capacity.true_values import limit_from_squares
from rll.constraints.lookup import make_constraint
from tests.rll.exclusions import HARD_SQUARES, excluding


@pytest.mark.parametrize("name", ["1,inf", "2,inf", "0,2", "1,3", "kings", "even"])
@pytest.mark.parametrize("border", [None, 0])
def test_small_arrays_are_counted(name, border):
    if (name, border) in [("0,2", 0), ("1,3", 0)]:
        border = "torus"
    found = rll.estimate_capacity(name, 6, precision=1e-8, border=border)
    assert (found.exact, found.error, found.basis, found.border) == (True, 0, "count", border)
    count = rll.count_arrays(name, 6, border=border)
    assert found.bits == pytest.approx(math.log2(count) / 36, abs=1e-12)


@pytest.mark.in_full
def test_an_array_past_a_junction_tree_agrees_with_its_count():
    found = rll.estimate_capacity("1,inf", (20, 100), precision=1e-9, extend=False)
    assert (found.converged, found.exact, found.basis) == (True, False, "contraction")
    strips = [math.log2(rll.count_arrays("1,inf", (20, length))) for length in (30, 31)]
    truth = (strips[0] + 70 * (strips[1] - strips[0])) / 2000
    assert abs(found.bits - truth) < 1e-10 + found.error < 2e-9


@pytest.mark.in_full
def test_the_papers_largest_array():
    """The reference is extended from exact counts at 16, 18 and 20, with the known bulk term."""
    found = rll.estimate_capacity("1,inf", 300, precision=1e-8)
    assert found.error < 1e-8
    assert found.bits == pytest.approx(0.588537123, abs=found.error + 1e-9)


@pytest.mark.parametrize(("gap", "length"), [(70, 1000), (50, 150), (70, 20_000)])
def test_a_pattern_that_is_longer_than_the_small_arrays_is_not_missed(gap, length):
    """Each row is so many interleaved lines with no two 1s together."""
    apart = rll.Constraint(["1" + "." * (gap - 1) + "1"])
    lines = [rll.count_arrays("1,inf", len(range(at, length, gap)), dim=1) for at in range(gap)]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = rll.estimate_capacity(apart, (length, 2), precision=1e-6)
    assert abs(found.bits - math.log2(math.prod(lines)) / length) <= found.error + 1e-12 < 1e-3


def test_the_command_saves_true_values_apart_from_the_papers(tmp_path, capsys):
    line = f"capacity 1,inf --size 10 --out {tmp_path / 'rows.csv'}"
    for extra in ("", " --precision 1e-8") * 2:
        assert cli.main((line + extra).split()) == 0
        assert (
            f"{math.log2(2030049051145980050) / 100:.12f}" if extra else "2x2"
        ) in capsys.readouterr().out
    assert len((tmp_path / "rows.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dim": 3}, "need size inf"),
        ({"window": 3}, "no window"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_what_has_no_true_value_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        rll.estimate_capacity("1,inf", 5, precision=1e-6, **options)


def test_only_patterns_that_jump_need_the_check():
    names = "1,inf", "3,inf", "2,7", "kings", "no-isolated-bits", "even"
    assert not any(skips_cells(make_constraint(name)) for name in names)
    assert skips_cells(excluding((1, 4), (1, -2)))
    assert skips_cells(excluding((0, 2), (1, 0)))


def test_the_bulk_of_sheared_hard_squares():
    bits, error, _ = limit_from_squares(excluding((1, 4), (1, -2)), 1e-5, Budget(3))
    assert abs(bits - HARD_SQUARES) <= error < 1e-4


@pytest.mark.large
def test_windows_that_settle_by_chance_are_corrected():
    found = rll.estimate_capacity(excluding((1, 4), (1, -2)), math.inf)
    assert abs(found.bits - HARD_SQUARES) <= found.error < 1e-5
