"""Any text for a constraint, a size, a list or a pattern file gives a result or our own error."""

import contextlib
import io

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from rll import Constraint
from rll.capacity.windows import make_tiling
from rll.cli import main
from rll.constraints.lattice import make_lattice
from rll.constraints.pattern_files import parse_patterns, read_constraint
from rll.inputs.settings import parse_number_list
from rll.inputs.shapes import parse_size_list
from tests.rll.effort import few_or_many

WORDS = [*"0123,:x×-+. ()[]\t\0²٣", "inf", "∞", "nan", "1e3", "1e999", "9" * 30, "kings"]
LINES = ["11", "1/1", "1.", "12", "", "--", "#", "alphabet: 3", "dimensions: 3", "version: 9", ":"]
texts = st.lists(st.sampled_from(WORDS), max_size=6).map("".join) | st.text(max_size=8)
lists = st.lists(st.sampled_from(["0", "1", "2", "5", "inf", "9" * 12]), min_size=1, max_size=4)


def is_ours(error):
    """Raised by a line of the package, and not by a conversion that it let through."""
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    is_conversion = str(error).startswith(("invalid literal", "could not convert", "embedded"))
    package = trace.tb_frame.f_globals["__name__"].partition(".")[0]
    return package in ("rll", "gbp_regions") and not is_conversion


def outcome(function, *arguments):
    try:
        return function(*arguments) is not None
    except ValueError as error:
        return is_ours(error)


@few_or_many(100, 300, texts)
def test_lists(text):
    assert outcome(parse_size_list, text)
    assert outcome(parse_number_list, text, "SNR")


@few_or_many(
    100,
    300,
    texts | lists.map(",".join),
    texts | lists.map("x".join),
    st.none() | lists.map("x".join),
)
def test_constraints_sizes_and_windows(constraint, size, window):
    assert outcome(lambda: make_tiling(make_lattice(constraint, size, None, window), window))


@settings(max_examples=200)
@given(st.lists(st.sampled_from(LINES) | texts).map("\n".join), st.binary(max_size=3))
def test_pattern_files(tmp_path_factory, text, noise):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_bytes(noise + text.encode())
    assert outcome(read_constraint, path)


EDGES = st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=6)  # from, symbol, to
STYLES = ["n{} -> n{}: {}", "{}->{}:{}", "  é{} → é{} : {}  # an edge", "_{}\t--> _{}: {},"]
PIECES = ["", "\n", "\n\n", "graph", ":", "->", "rows", "axis 9", "all", ",", "#", "1", "7", "/"]


def graph_file(rows, columns, style):
    lines = ["alphabet: 3"]
    for heading, edges in (("rows", rows), ("columns", columns)):
        lines += [f"graph: {heading}", *(style.format(u, v, symbol) for u, symbol, v in edges)]
    return "\n".join(lines)


@given(EDGES, EDGES, st.sampled_from(STYLES))
def test_graphs_read_as_they_were_written(rows, columns, style):
    graphs = (nx.MultiDiGraph((u, v, {"symbol": s}) for u, s, v in e) for e in (rows, columns))
    constraint = Constraint.from_graph(*graphs, alphabet=3)
    assert parse_patterns(graph_file(rows, columns, style), "mine.txt") == constraint
    assert parse_patterns(constraint.describe(), "shown.txt") == constraint


@few_or_many(100, 3000, st.builds(graph_file, EDGES, EDGES, st.sampled_from(STYLES)), st.data())
def test_damaged_graphs(text, data):
    for _ in range(data.draw(st.integers(1, 2))):
        at, cut = data.draw(st.sampled_from(range(len(text)))), data.draw(st.integers(0, 5))
        text = text[:at] + data.draw(st.sampled_from(PIECES) | texts) + text[at + cut :]
    try:
        constraint = parse_patterns(text, "mine.txt")
    except ValueError as error:
        assert is_ours(error)  # noqa: PT017
        assert str(error).startswith("mine.txt")  # noqa: PT017
    else:
        assert parse_patterns(constraint.describe(), "shown.txt") == constraint


@given(st.sampled_from(["capacity", "count", "sample"]), texts | lists.map(",".join))
def test_the_command(command, constraint):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main([command, "--size", "3", "--", constraint])
    assert (status, err.getvalue().count("error:")) in [(0, 0), (2, 1)]
