"""The ``rll capacity`` command, and the figure that it draws."""

import dataclasses
import functools
import json
import math
import sys

import pytest
import tqdm
from matplotlib.figure import Figure

import rll
import rll.capacity.finite
from gbp_regions import solve
from rll.cli import main
from tests.support import run_python


@pytest.fixture
def capacity(capsys):
    """Run the command, for its exit status, standard output and standard error."""
    return lambda line, *more: (main(["capacity", *line.split(), *more]), *capsys.readouterr())


def test_the_table(capacity):
    status, out, err = capacity("1,inf --size 2,30")
    header, small, big = out.splitlines()
    assert (status, err) == (0, "")
    assert "estimated" in header
    assert small.split()[:5] == ["(1,inf)", "2x2", "2x2", f"{math.log2(7) / 4:.6f}", "exact"]
    assert big.split()[:5] == ["(1,inf)", "30x30", "2x2", "0.594338", "converged"]
    assert big.endswith("0.5566 to 0.5943")
    assert big.index("0.594338") == header.index("bits")


def test_json_has_an_object_for_each_constraint_and_size(capacity):
    status, out, err = capacity("1,inf 2,inf --size 3,4 --window 4 --json")
    rows = json.loads(out)
    assert (status, err) == (0, "")
    assert [row["converged"] for row in rows] == [True] * 4
    counts = [2 ** (row["bits"] * math.prod(row["size"])) for row in rows]
    assert counts == pytest.approx([63, 1234, 34, 356])


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ("--size 2:4", [[2, 2], [3, 3], [4, 4]]),
        ("--size 2:7:2", [[2, 2], [4, 4], [6, 6]]),
        ("--size 5,2x3,1:2", [[5, 5], [2, 3], [1, 1], [2, 2]]),
        ("--size 4 --dim 1", [[4]]),
        ("--size 2 --dim 3", [[2, 2, 2]]),
        ("--size 2x3x4", [[2, 3, 4]]),
    ],
)
def test_lists_ranges_and_dimensions(capacity, options, sizes):
    assert [row["size"] for row in json.loads(capacity(f"1,inf --json {options}")[1])] == sizes


def test_the_method_and_the_window_reach_the_solver(capacity):
    (row,) = json.loads(capacity("1,inf --size 8 --window 3x2 --method two-way --json")[1])
    expected = rll.estimate_capacity("1,inf", 8, (3, 2), "two-way")
    assert (row["bits"], row["sweeps"], row["window"]) == (expected.bits, expected.sweeps, [3, 2])


def test_a_result_that_did_not_converge_is_printed_with_status_3(capacity, monkeypatch):
    monkeypatch.setattr("rll.capacity.windows.solve", functools.partial(solve, max_sweeps=3))
    status, out, err = capacity("1,inf --size 2,10 --json")
    assert status == 3
    assert [row["converged"] for row in json.loads(out)] == [True, False]
    assert "did not converge" in err
    assert "NOT CONVERGED" in capacity("1,inf --size 10")[1]


def test_progress_goes_to_a_terminals_standard_error(capacity, monkeypatch):
    bar = tqdm.tqdm
    at_once = {"delay": 0, "mininterval": 0}
    monkeypatch.setattr(tqdm, "tqdm", lambda *given, **options: bar(*given, **options | at_once))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = capacity("1,inf --size 10 --json")
    assert len(json.loads(out)) == 1
    assert "residual" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("3,2 --size 5", "d must be at most k"),
        ("1,inf,2 --size 5", "odd count"),
        ("1,inf 3,2 --size 5", "d must be at most k"),
        ("1,inf --size 0", "at least 1"),
        ("1,inf --size 0:4", "at least 1"),
        ("1,inf --size 5:2", "empty"),
        ("1,inf --size 2:5:0", "empty"),
        ("1,inf --size ten", "'ten'"),
        ("1,inf --size 1:999999999999", "limit"),
        ("1,inf --size 5,1000000 --no-extend", "GB"),
        ("1,inf --size 100 --window 12", "GB"),
        ("2,inf --size 9 --window 2", "too small"),
        ("1,inf --size 4x4 --dim 3", "dimensions"),
        ("1,inf --size 4 --dim 0", "dim"),
        ("1,inf --size 4 --method gibbs", "gibbs"),
        ("1,inf --size 4 --plot figure.doc", "figure.doc"),
        ("1,inf --size 4 --plot no/such/figure.png", "no folder"),
        ("1,inf", "--size"),
        ("--size 4", "CONSTRAINT"),
        ("3,inf,1,2 --size 20", "admits no array"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capacity, line, cause):
    status, out, err = capacity(line)
    assert (status, out) == (2, "")
    assert len(err.splitlines()) == 1
    assert cause in err


def test_the_status_reaches_the_shell():
    run = run_python("-m", "rll", "capacity", "1,inf", "--size", "0")
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize(("name", "start"), [("c.png", b"\x89PNG"), ("c.pdf", b"%PDF")])
def test_plot_saves_a_picture_and_still_prints(capacity, tmp_path, name, start):
    status, out, _ = capacity("1,inf --size 2:4 --plot", str(tmp_path / name))
    assert (status, len(out.splitlines())) == (0, 4)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_figure_is_capacity_against_size_with_the_known_bounds_dotted():
    big, small = (rll.estimate_capacity("2,inf", size) for size in (6, 3))
    unsettled = dataclasses.replace(big, converged=False)
    curve, lower, upper, cross = rll.plot_capacities([unsettled, small], Figure().subplots()).lines
    assert curve.get_xydata().tolist() == [[3, small.bits], [6, big.bits]]
    assert (lower.get_ydata()[0], upper.get_ydata()[0]) == (0.4453, 0.4457)
    assert lower.is_dashed()
    assert upper.is_dashed()
    assert cross.get_xydata().tolist() == [[6, big.bits]]
