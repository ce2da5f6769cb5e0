"""Constraints on which Kikuchi's approximation goes wrong, or converges only slowly."""

import itertools
import math

import pytest

import rll
from gbp_regions import ConvergenceWarning, TooLargeError
from gbp_regions.runtime import clock
from rll import Constraint
from rll.capacity import periodic, windows
from rll.capacity.checks import check_of
from rll.capacity.limits import Limit, WindowRun, limit_of
from rll.capacity.search import Sequence, WindowSearch
from rll.constraints.lattice import make_lattice

LIEB, DIMERS = 1.5 * math.log2(4 / 3), 0.4206334704  # OEIS A118273 and A143233
KNIGHTS = Constraint(["1../..1", "..1/1..", "1./../.1", ".1/../1."])


def colourings(dim):
    return Constraint([f"{c}{'/' * axis}{c}" for c in "012" for axis in range(dim)], 3)


def dimers():
    """0 and 1 are the halves of a lying domino, and 2 and 3 those of a standing one."""
    pairs = list(itertools.product(range(4), repeat=2))
    rows = [f"{a}{b}" for a, b in pairs if (a == 0) != (b == 1)]
    return Constraint(rows + [f"{a}/{b}" for a, b in pairs if (a == 2) != (b == 3)], 4)


@pytest.fixture
def guarded_in_full(monkeypatch):
    """Few windows, and the usual bounds to guard them."""
    monkeypatch.setattr(periodic, "DEFAULT_SECONDS", 2.0)
    monkeypatch.setattr("rll.capacity.infinite._GUARD_SECONDS", 0.5)
    monkeypatch.setattr("rll.capacity.infinite._PROOF_SECONDS", 0)


def test_a_false_value_on_a_given_window_has_not_converged():
    with pytest.warns(ConvergenceWarning, match="false value"):
        estimate = rll.estimate_capacity(colourings(3), 4, window=2)
    assert (estimate.converged, estimate.window) == (False, (2, 2, 2))
    truth = math.log2(rll.count_arrays(colourings(3), 4)) / 64
    assert estimate.bits > estimate.proven_upper == pytest.approx(truth)


@pytest.mark.large
def test_a_false_value_is_ruled_out_by_a_part_of_the_array():
    with pytest.warns(ConvergenceWarning, match="false value"):
        estimate = rll.estimate_capacity(colourings(3), 6, window=2)
    assert (estimate.converged, estimate.window) == (False, (2, 2, 2))
    block = math.log2(rll.count_arrays(colourings(3), (3, 3, 6))) / 54
    assert estimate.bits > estimate.proven_upper == pytest.approx(block)


@pytest.mark.large
def test_a_larger_window_mends_the_false_value():
    estimate = rll.estimate_capacity(colourings(3), 6)
    assert estimate.converged
    assert 0.55 < estimate.bits < 0.62 < estimate.proven_upper


def test_a_default_that_is_far_from_the_count_gives_way_to_it():
    estimate = rll.estimate_capacity(colourings(2), 9)
    assert (estimate.exact, estimate.basis, estimate.window) == (True, "count", ())
    assert estimate.bits == pytest.approx(math.log2(rll.count_arrays(colourings(2), 9)) / 81)


def test_a_large_array_does_not_wait_for_windows_that_fail_on_a_small_one(monkeypatch):
    solve, sizes = windows.solve, []

    def recorded(model, *arguments, **options):
        sizes.append(len(model.cardinalities))
        return solve(model, *arguments, **options)

    monkeypatch.setattr("rll.capacity.windows.solve", recorded)
    estimates = [rll.estimate_capacity(colourings(2), side) for side in (100, 10**4 // 4)]
    assert max(sizes, default=0) < 200
    assert [each.basis for each in estimates] == ["strips"] * 2
    assert estimates[0].bits > estimates[1].bits == pytest.approx(LIEB, abs=estimates[1].error)


@pytest.mark.parametrize(
    ("constraint", "size"),
    [("1,inf", (17, 16)), ("2,inf", (11, 70)), ("even", (8, 20)), ("0,1", (4, 4, 9))],
)
def test_the_check_holds_the_count(constraint, size):
    check = check_of(make_lattice(constraint, size))
    truth = math.log2(rll.count_arrays(constraint, size)) / math.prod(size)
    assert check.lower <= truth <= check.upper
    assert abs(check.bits - truth) <= check.error + 1e-12


@pytest.mark.usefixtures("guarded_in_full")
def test_colourings_in_three_dimensions_stay_within_their_bounds():
    with pytest.warns(ConvergenceWarning, match="proven to lie between"):
        estimate = rll.estimate_capacity(colourings(3), math.inf)
    assert (estimate.converged, estimate.basis) == (False, "bounds")
    assert 0.516 <= estimate.bits <= 0.545


@pytest.mark.usefixtures("guarded_in_full")
def test_a_time_limit_bounds_the_work(monkeypatch):
    """On a clock that only the solver moves, by a second for each run."""
    solve, runs = periodic.solve_periodic, []
    for module in (periodic, clock):
        monkeypatch.setattr(module, "now", lambda: len(runs))
    monkeypatch.setattr(
        periodic, "solve_periodic", lambda *a, **o: runs.append(o) or solve(*a, **o)
    )
    estimate = rll.estimate_capacity(colourings(3), math.inf, window=2, time_limit=3)
    assert [run["time_limit"] for run in runs] == [3, 2, 1]
    assert abs(estimate.bits - 0.53) < 0.015


def test_knights_stay_in_their_ordered_phase():
    estimate = rll.estimate_capacity(KNIGHTS, math.inf, precision=5e-6)
    assert abs(estimate.bits - 0.5035022) <= estimate.error <= 5e-6
    values = [bits for _, bits in estimate.sequence]
    assert values == sorted(values)


@pytest.mark.large
def test_a_window_has_one_value_alone_and_in_the_sequence():
    alone = rll.estimate_capacity(colourings(2), math.inf, window=(7, 2), precision=1e-2)
    assert alone.bits == pytest.approx(0.621988, abs=2e-6)
    grown = rll.estimate_capacity(colourings(2), math.inf, precision=1e-3)
    assert dict(grown.sequence)[7, 2] == pytest.approx(alone.bits, abs=1e-5)


@pytest.mark.large
def test_colourings_are_extrapolated_to_liebs_value():
    estimate = rll.estimate_capacity(colourings(2), math.inf, precision=1e-3)
    assert estimate.basis == "extrapolation"
    assert abs(estimate.bits - LIEB) <= estimate.error <= 1e-3


def test_dimers_are_extrapolated():
    estimate = rll.estimate_capacity(dimers(), math.inf, precision=2e-3)
    assert estimate.basis == "extrapolation"
    assert abs(estimate.bits - DIMERS) <= min(
        estimate.error, abs(estimate.sequence[-1][1] - DIMERS) / 3
    )


def test_odd_has_half_a_bit_within_the_noise_of_its_vanishing_states():
    estimate = rll.estimate_capacity("odd", math.inf)
    assert abs(estimate.bits - 0.5) <= estimate.error < 1e-4


@pytest.mark.large
def test_cells_with_states_agree_with_windows_on_symbols(monkeypatch):
    carrying = rll.estimate_capacity("0,3", math.inf, precision=1e-5)
    monkeypatch.setattr(periodic, "MAX_PLAIN_STATES", math.inf)
    plain = rll.estimate_capacity("0,3", math.inf, precision=1e-3)
    assert (carrying.state_cells, plain.state_cells) == (True, False)
    assert carrying.bits == pytest.approx(plain.bits, abs=1e-5)


@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
@pytest.mark.parametrize("shift", [-1, 0, 3])
@pytest.mark.parametrize("ripple", [0, 0.2])
def test_the_error_covers_a_power_law(power, shift, ripple):
    tails = {
        n: 0.01 * (n + shift) ** -power * (1 + ripple * (-1) ** n / n**2) for n in range(2, 14)
    }
    runs = [WindowRun((2, n), 0.5 - tail, True, 100) for n, tail in tails.items()]
    for count in range(3, len(runs) + 1):
        limit = limit_of(runs[:count])
        assert abs(limit.bits - 0.5) <= limit.error


class ScriptedWindows:
    """An ordered phase at period 2, with a fault at one length."""

    first, growth, axes = (2, 2), (0, 1), 2

    def __init__(self, fault):
        self.fault = fault

    def after(self, window):
        return 2, window[1] + 1

    def affordable_sweeps(self, window, period, seconds):
        return 1000 * (window[1] < 9 and period <= 2)

    def calibrated(self, run, period):
        return run

    def run(self, window, period, sweeps, wanted=0.0, perturbation=1.0):
        bits = 0.5 - 0.1 ** window[1] - 0.01 * (period == 1)
        return WindowRun(
            window, self.fault(bits, perturbation) if window[1] == 6 else bits, True, 100
        )


@pytest.mark.parametrize(
    ("fault", "lengths"),
    [
        pytest.param(
            lambda bits, perturbation: bits - 0.01 * (perturbation == 1), range(2, 9), id="saddle"
        ),
        pytest.param(lambda bits, perturbation: 1.0, [2, 3, 4, 5, 7, 8], id="past the bound"),
    ],
)
def test_a_step_that_jumps_is_redone_or_dropped(fault, lengths):
    search = WindowSearch(ScriptedWindows(fault), periodic.make_budget(None), 0.6, lambda _: False)
    sequence = search.best()
    assert [run.window[1] for run in sequence.runs] == list(lengths)
    assert abs(sequence.limit.bits - 0.5) <= sequence.limit.error < 1e-4


@pytest.mark.usefixtures("guarded_in_full")
def test_a_limit_that_the_bounds_refute_has_not_converged(monkeypatch):
    false = Sequence(1, [WindowRun((2, 2), 0.58, True, 10)], Limit(0.58, 1e-6))
    monkeypatch.setattr(WindowSearch, "best", lambda _: false)
    with pytest.warns(ConvergenceWarning):
        estimate = rll.estimate_capacity("1,inf", math.inf)
    assert not estimate.converged
    assert abs(estimate.bits - 0.5878911618) <= estimate.error + 1e-10 < 1e-4


def test_a_hopeless_window_is_refused_from_a_count_of_its_first_cells(monkeypatch):
    count, counted = windows.count_states, []
    monkeypatch.setattr(windows, "count_states", lambda m, v: counted.append(len(v)) or count(m, v))
    with pytest.raises(TooLargeError):
        rll.estimate_capacity("1,inf", 100, window=21)
    assert counted == [64]
