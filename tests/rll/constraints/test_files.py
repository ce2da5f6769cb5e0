"""Constraint files that could be misread, graphs in files, and constraints printed back."""

import pytest

import rll
from gbp_regions import TooLargeError
from rll import Constraint
from rll.cli import main
from rll.constraints.lookup import NAMED, make_constraint
from rll.constraints.pattern_files import parse_patterns

KINGS = "11\n\n1\n1\n\n1.\n.1\n\n.1\n1.\n"


@pytest.mark.parametrize(
    "text",
    [
        KINGS.replace(".", " "),
        "1 1\n\n1\n1\n\n1\n  1\n\n  1\n1\n",
        "1\t1\n\t\n1\t\n1\t\n\t\n1\t\n\t1\n\t\n\t1\n1\t\n",
        "1,1\n\n1,\n1,\n\n1,\n,1\n\n,1\n1,\n",
        "11\n\n1/1\n1 / 1\n 1/1 \n",
        "1,/,1",
        "1,,1",
        "1\t\t1",
        "11\n\n1 1",
        "1 0   1",
        "11\n\n1\n \n1",
        "1 0\n10",
    ],
)
def test_blanks_that_may_be_cells_are_refused(text):
    with pytest.raises(ValueError, match=r"^mine.txt, line \d+: .*('\.'|empty)"):
        parse_patterns(text, "mine.txt")


@pytest.mark.parametrize("text", ["11 101", "11, 101", "11,101", "11\t101", "1. .1", "1/1 1./.1"])
def test_several_patterns_on_a_line_are_refused(text):
    with pytest.raises(ValueError, match=r"line 1: .* one row or several patterns"):
        parse_patterns(text, "mine.txt")
    with pytest.raises(ValueError, match="one row or several patterns"):
        Constraint([text])


@pytest.mark.parametrize("patterns", [["1 \n 1"], [" 1\n1 "], ["1/1", "1 / 1"]])
def test_blanks_are_not_cells_in_python_either(patterns):
    with pytest.raises(ValueError, match=r"as '\.'"):
        Constraint(patterns)


@pytest.mark.parametrize(
    "text",
    [
        "10\n01",
        "1 0\n0 1",
        "1,0\n0,1",
        "1, 0\n0,1",
        "1\t0\t\t\n0\t1\t\t",
        "\t1\t0\n\t0\t1",
        ",1,0,\n,0,1,",
        "    10  # one\n    01",
        "1   0 \n0   1",
        "1 0 / 0 1",
        "10 / 01",
    ],
)
def test_blanks_that_only_keep_cells_apart_are_read(text):
    assert (
        parse_patterns(text, "mine.txt")
        == Constraint(["10/01"])
        == Constraint([text.replace("# one", "")])
    )


@pytest.mark.parametrize("text", ["1\n\n.1", "1.\n\n1", ". 1\n\n.\n1"])
def test_a_repeat_that_is_drawn_with_dots_leaves_no_doubt(text):
    assert parse_patterns(text, "mine.txt") == Constraint(["1"])


def test_an_indented_string_in_python():
    assert Constraint(["\n    10\n    01\n    ", "10\n        01"]) == Constraint(["10/01"])


EVEN = "a -> a: 1\na -> b: 0\nb -> a: 0\n"


def test_a_graph_in_a_file():
    for heading in ("graph:", "Graph: all", "graph: rows and columns", "graph: axis 1, vertical"):
        assert parse_patterns(f"{heading}\n{EVEN}", "even.txt") == make_constraint("even")
    rows = parse_patterns(f"graph: rows\n{EVEN}", "rows.txt")
    assert rll.count_arrays(rows, (3, 2)) == 7**2
    assert rll.count_arrays(rows, (2, 3)) == 4**3


def test_graphs_and_patterns_together():
    apart = "x -> x: 0\nx -> y: 1\ny -> x: 0\n"
    kings = parse_patterns(f"graph:\n{apart}\n1./.1\n.1/1.\n", "kings.txt")
    assert rll.count_arrays(kings, 6) == 202841  # OEIS A063443
    limit = rll.estimate_capacity(kings, "inf", precision=1e-4)
    assert limit.bits == pytest.approx(0.42507677, abs=limit.error)
    finite = rll.estimate_capacity(kings, 9).bits
    assert finite == pytest.approx(rll.estimate_capacity("kings", 9).bits, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (EVEN, 1, "must follow a heading"),
        ("graph: rows\n\n11", 1, "no edge"),
        (f"graph: diagonals\n{EVEN}", 1, "not 'diagonals'"),
        (f"graph: layers\n{EVEN}", 1, "past the file's 2 dimensions"),
        (f"graph:\n{EVEN}graph: rows\n{EVEN}", 5, "already have a graph"),
        ("graph:\na -> b", 2, "write an edge as"),
        ("graph:\na b 1", 2, "write an edge as"),
        ("graph:\na -> b: 01", 2, "not one symbol"),
        ("graph:\na -> b: 2", 2, "from 0 to 1"),
        (f"graph:\n{EVEN}alphabet: 3", 5, "before the first"),
    ],
)
def test_a_malformed_graph_gets_its_line_and_the_cause(text, line, cause):
    with pytest.raises(ValueError, match=f"^mine.txt, line {line}: .*{cause}"):
        parse_patterns(text, "mine.txt")


@pytest.mark.parametrize(
    "constraint",
    [
        *map(make_constraint, [*NAMED, "even", "odd", "charge-3", "2,7", "0,inf", "1,inf,0,3"]),
        make_constraint("even", 1),
        make_constraint("2,inf", 1),
        make_constraint("2,inf", 4),
        make_constraint("1,inf,2,inf,1,4,1,inf,0,3").with_automata(),
        Constraint(["z./..//../.a", "5"], 36, name="two\nlines"),
        parse_patterns("graph: columns\na -> b: 1\nb -> b: 0", "stranded"),
    ],
    ids=repr,
)
def test_a_description_reads_back_as_the_same_constraint(constraint):
    assert parse_patterns(constraint.describe(), "again") == constraint


def test_a_constraint_too_long_to_draw():
    with pytest.raises(TooLargeError, match="for a drawing"):
        make_constraint("1,1000000").describe()


def test_the_command_shows_what_was_understood(tmp_path, capsys):
    (tmp_path / "two.txt").write_text("11\n00\n")
    assert main(["show", str(tmp_path / "two.txt")]) == 0
    assert capsys.readouterr().out.endswith("1 forbidden pattern; '.' is any symbol\n\n11\n00\n")
