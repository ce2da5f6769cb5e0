"""Certificates: what they prove, and that each wrong one is refused with its cause."""

import ast
import copy
import dataclasses
import functools
import itertools
import json
import math
import operator
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbp_regions import ZeroProbabilityError
from rll import (
    Constraint,
    capacity_bounds,
    estimate_capacity,
    plot_bounds,
    study_bounds,
    verify_certificate,
)
from rll.cli import main
from rll.proofs import bounds, certificate_files, checker
from tests.rll.effort import large

HERE = Path(__file__).parent
CAPACITIES = {"hexagons": 0.4807676224, "runs": 0.2999, "even": 0.44}
IDENTITY = {"axes": [0, 1], "signs": [1, 1], "shift": [0, 0]}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Certificates of version 1, as they were first written, and a way to check an edited one."""
    path = tmp_path_factory.mktemp("certificates") / "edited.json"

    def verify(name, *edits):
        data = json.loads((HERE / f"certificate_1_{name}.json").read_text())
        for *keys, last, value in edits:
            parent = functools.reduce(operator.getitem, keys, data)
            parent[last] = value(parent[last]) if callable(value) else value
        path.write_text(json.dumps(data))
        return verify_certificate(path)

    return verify


@pytest.mark.parametrize(("name", "capacity"), CAPACITIES.items())
def test_version_1_holds_until_a_claim_is_tightened(saved, name, capacity):
    proven = saved(name)
    assert 0 < proven.lower < capacity < proven.upper < 0.7
    assert saved(name, ("claim", "upper", 0.9)).upper == 0.9
    for side, towards in (("lower", 1), ("upper", 0)):
        with pytest.raises(ValueError, match=f"its {side} bound: it claims .* give only"):
            saved(name, ("claim", side, lambda bits, end=towards: math.nextafter(bits, end)))


def test_the_bound_is_that_of_exact_fractions_rounded_outward(saved):
    data = json.loads((HERE / "certificate_1_hexagons.json").read_text())
    proof = data["lower_proof"]
    assert proof["reading"] == {"view": IDENTITY, "states": None}
    cells, sums = [tuple(site[:2]) for site in proof["sites"]], {}
    for symbols in itertools.product((0, 1), repeat=len(cells)):
        at = dict(zip(cells, symbols, strict=True))
        steps = (0, 1), (1, 0), (1, 1)
        if any(at[r, c] and at.get((r + dr, c + dc)) for r, c in cells for dr, dc in steps):
            continue
        weight = Fraction(1)
        for (dr, dc), table in zip(proof["shifts"], proof["tables"], strict=True):
            values = dict(zip(table["codes"], map(Fraction, table["values"]), strict=True))
            sources = [(r, c) for r, c in cells if (r + dr, c + dc) in at]
            weight *= values[int("".join(str(at[cell]) for cell in sources), 2)]
            weight /= values[int("".join(str(at[r + dr, c + dc]) for r, c in sources), 2)]
        past = tuple((at | {(0, 0): 0}).values())
        sums[past] = sums.get(past, 0) + weight
    least = min(sums.values())
    exact = (Decimal(least.numerator) / least.denominator).ln() / Decimal(2).ln()
    assert 0 < exact - Decimal(saved("hexagons").lower) < 1e-14


def without(item):
    return lambda items: [each for each in items if each != item]


def keep_first(table):
    return {name: column[:1] for name, column in table.items()}


@pytest.mark.parametrize(
    ("name", "edit", "cause"),
    [
        ("even", ("upper_proof", "reading", "states", None), "H1: .* left out"),
        ("even", ("upper_proof", "reading", "states", 0, [[0, -1]]), "H1: the graph of axis 0"),
        ("runs", ("lower_proof", "reading", "states", 1, [[0, 0]]), "H1: the graph of axis 1"),
        ("hexagons", ("lower_proof", "sites", lambda s: [*s, [0, 1, 0]]), "H2: .* must end"),
        ("hexagons", ("lower_proof", "sites", lambda s: [*s, s[0]]), "H2: .* twice"),
        ("even", ("upper_proof", "stages", -1, "sites", lambda s: [*s, [1, 0, 0]]), "H2"),
        (
            "hexagons",
            ("upper_proof", "stages", -1, "motions", 0, IDENTITY | {"signs": [1, -1]}),
            "H3",
        ),
        ("hexagons", ("lower_proof", "sites", without([-1, -1, 0])), "H4: a rule does not fit"),
        ("hexagons", ("lower_proof", "shifts", 0, [0, 1]), "H4: a shift"),
        ("hexagons", ("lower_proof", "seed", "values", [1]), "H5: the seed breaks"),
        (
            "hexagons",
            ("lower_proof", "tables", 0, lambda t: {k: v[1:] for k, v in t.items()}),
            "H5",
        ),
        ("runs", ("lower_proof", "seed", "values", lambda v: [1 - v[0], *v[1:]]), "H5"),
        (
            "hexagons",
            ("lower_proof", "tables", 0, lambda t: {k: v[:-1] for k, v in t.items()}),
            "H6",
        ),
        ("runs", ("lower_proof", "widths", [0]), "positive"),
        ("runs", ("lower_proof", "widths", [9999]), "too large"),
        ("runs", ("lower_proof", "table", keep_first), "give only|no finite bound"),
        ("runs", ("lower_proof", "table", "codes", -1, 2**62), "too large for its sites"),
        ("hexagons", ("upper_proof", "tables", 0, "values", 0, 0), "positive and finite"),
        ("hexagons", ("upper_proof", "tables", 0, "values", 0, math.nan), "positive and finite"),
        ("hexagons", ("upper_proof", "tables", 0, "values", 1, 1e308), "give only|no finite"),
        ("hexagons", ("upper_proof", "tables", 0, "codes", lambda c: c[::-1]), "must rise"),
        ("hexagons", ("upper_proof", "tables", lambda t: t[1:]), "needs one table"),
        ("hexagons", ("constraint", "name", "kings"), "not those of kings"),
        ("runs", ("constraint", "name", "(1,4)"), r"not those of \(1,4\)"),
        ("even", ("constraint", "graphs", [None, None]), "not those of even"),
        ("hexagons", ("claim", "lower", math.nan), "claim.lower must be a number"),
        ("hexagons", ("claim", {"lower": None, "upper": None}), "claims nothing"),
        ("hexagons", ("lower_proof", None), "no proof"),
        ("hexagons", ("version", 2), "version 2"),
        ("hexagons", ("format", "other"), "does not say"),
    ],
)
def test_each_hypothesis_is_checked(saved, name, edit, cause):
    with pytest.raises(ValueError, match=cause):
        saved(name, edit)


def test_seams_must_repeat(saved):
    stripes = {"sides": [1, 2], "values": [0, 1]}
    table = {"codes": [0], "values": [1]}
    reading = {"view": IDENTITY, "states": None}
    proof = {"reading": reading, "widths": [3], "seed": stripes, "table": table}
    free = ("constraint", "name", "free"), ("constraint", "forbidden", [])
    edits = *free, ("claim", {"lower": 0.999, "upper": None}), ("lower_proof", proof)
    with pytest.raises(ValueError, match="H7"):
        saved("hexagons", *edits)
    assert saved("hexagons", *edits, ("lower_proof", "widths", [4])).lower == 0.999


def test_a_negative_upper_bound_is_no_interval(saved, monkeypatch):
    monkeypatch.setattr(bounds, "proven_bits", lambda statement, proof: -0.5)
    with pytest.raises(ZeroProbabilityError, match="admits no array"):
        saved("hexagons", ("claim", {"lower": None, "upper": -0.25}))


def test_a_window_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr("rll.proofs.checker.system.MAX_CONFIGURATIONS", 2**16)
    far = [[-9, 2 * column, 0] for column in range(40)]
    with pytest.raises(ValueError, match="lists over 65,536 configurations"):
        saved("hexagons", ("upper_proof", "stages", 0, "sites", lambda s: s + far))


def places_in(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in list(value if isinstance(value, dict) else range(len(value)))[:6]:
            yield from places_in(value[key], (*path, key))


@pytest.mark.parametrize("examples", [60, large(3000)])
@pytest.mark.parametrize("name", CAPACITIES)
def test_any_damage_is_refused_or_harmless(saved, name, examples):
    places = list(places_in(json.loads((HERE / f"certificate_1_{name}.json").read_text())))[1:]
    values = [None, True, -1, 0, 1, 2, 0.5, 10**30, "x", [], [0], [[]], [0, 0], {}]

    @settings(derandomize=True, deadline=None, database=None, max_examples=examples)
    @given(st.sampled_from(places), st.sampled_from(values))
    def check(place, value):
        try:
            proven = saved(name, (*place, copy.deepcopy(value)))
        except ValueError as error:
            assert "edited.json" in str(error)  # noqa: PT017
        else:
            assert proven.lower < CAPACITIES[name] < proven.upper

    check()


@given(st.sampled_from(list(CAPACITIES)), st.data())
def test_damaged_text_is_refused_or_still_true(tmp_path_factory, name, data):
    path, whole = tmp_path_factory.getbasetemp() / "cut.json", HERE / f"certificate_1_{name}.json"
    text = whole.read_bytes()
    at = data.draw(st.sampled_from(range(len(text))))
    noise = data.draw(
        st.sampled_from([b"0", b"7", b"-", b"e9", b",1", b"]"]) | st.binary(max_size=3)
    )
    path.write_bytes(text[:at] + noise + text[at + data.draw(st.integers(0, 2)) :])
    try:
        proven = verify_certificate(path)
    except ValueError as error:
        assert "cut.json" in str(error)  # noqa: PT017
    else:
        assert proven.lower < CAPACITIES[name] < proven.upper


@pytest.mark.parametrize("name", CAPACITIES)
def test_a_certificate_is_written_as_it_was_read(tmp_path, name):
    whole = HERE / f"certificate_1_{name}.json"
    certificate_files.write_certificate(
        certificate_files.read_certificate(whole)[1], tmp_path / "c"
    )
    assert json.loads((tmp_path / "c").read_text()) == json.loads(whole.read_text())


def test_files_as_they_are_saved_and_as_they_are_damaged(tmp_path, monkeypatch):
    text, path = (HERE / "certificate_1_hexagons.json").read_text(), tmp_path / "c.json"
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding, newline="\r\n")
        assert verify_certificate(path, "hard-hexagons").constraint == "hard-hexagons"
    path.write_text(json.dumps(json.loads(text, parse_int=float), indent=2, sort_keys=True))
    assert verify_certificate(path).lower > 0.47
    with pytest.raises(ValueError, match="is about hard-hexagons, not"):
        verify_certificate(path, "1,inf")
    twice = text.replace('"claim"', '"claim": {"lower": 1, "upper": 1}, "claim"')
    for data, cause in [(text[:-99], "cut short"), ("[" * 10**6, "not JSON"), (twice, "twice")]:
        path.write_text(data)
        with pytest.raises(ValueError, match=cause):
            verify_certificate(path)
    monkeypatch.setattr(certificate_files, "MAX_BYTES", 100)
    for where, cause in [(path, "past the limit"), (tmp_path, "regular"), (path / "x", "read")]:
        with pytest.raises(ValueError, match=cause):
            verify_certificate(where)


def test_the_checker_shares_only_the_format_with_the_search():
    files = Path(checker.__file__).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    ours = {name for name in modules if name.startswith(("rll", "gbp_regions"))}
    assert {name for name in ours if not name.startswith(checker.__name__)} == {
        "rll.proofs.certificates"
    }


def test_the_commands_save_and_verify_the_same_bounds(tmp_path, capsys):
    path, out = str(tmp_path / "c.json"), str(tmp_path / "rows.csv")
    assert main(["bounds", "2,inf", "--certificate", path, "--out", out, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert main(["verify", path, "--json", "--constraint", "2,inf"]) == 0
    assert json.loads(capsys.readouterr().out) == printed
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rll.proofs.tasks.prove", None)  # the row is not computed again
        assert [vars(row) for row in study_bounds("2,inf", out=out)] == printed
        assert main(["bounds", "2,inf", "--out", out, "--plot", str(tmp_path / "b.png")]) == 0
    assert (tmp_path / "b.png").stat().st_size


def test_a_certificate_weaker_than_the_strips_says_so(tmp_path, capsys):
    assert main(["bounds", "1,inf", "--dim", "1", "--certificate", str(tmp_path / "c")]) == 0
    assert "the certificate proves only 0.69" in capsys.readouterr().err


def test_the_shortest_time_limit_still_gives_a_certificate(tmp_path):
    proven = capacity_bounds("0,2", time_limit=1e-9, certificate=tmp_path / "c")
    assert proven == verify_certificate(tmp_path / "c")
    assert 0.7 < proven.lower < 0.81639 < proven.upper < 0.9


def test_a_misleading_name_is_not_written(tmp_path):
    capacity_bounds(Constraint(["11"], dim=1, name="(2,7)"), certificate=tmp_path / "c")
    assert verify_certificate(tmp_path / "c").constraint.startswith("patterns-")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("0,2 0,3 --certificate c", "one constraint"),
        ("0,2 --certificate no/c", "no folder"),
        ("0,2 --certificate mine.txt", "left as it is"),
        ("0,2 --certificate a.csv --out a.csv", "both"),
        ("0,2 --certificate c --dim 4", "up to 3 dimensions"),
        ("0,2 --time-limit 0", "positive"),
        ("0,2 --time-limit nan", "positive"),
        ("0,2 --jobs 0", "jobs"),
    ],
)
def test_bad_options_are_refused_before_any_work(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bounds, "strip_bounds", None)
    Path("mine.txt").write_text("11\n")
    assert main(["bounds", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["11\n"]


def test_the_figure_has_a_bar_for_each_interval(saved):
    from matplotlib.figure import Figure

    results = [saved("hexagons"), saved("runs")]
    bars = plot_bounds(results, Figure().subplots()).patches
    ends = [end for bar in bars for end in (bar.get_y(), bar.get_y() + bar.get_height())]
    assert ends == pytest.approx([end for each in results for end in (each.lower, each.upper)])


def test_only_an_estimate_of_the_limit_is_drawn_on_its_interval(saved):
    from matplotlib.figure import Figure

    finite = dataclasses.replace(estimate_capacity("hard-hexagons", 3), error=1e-3)
    limit = dataclasses.replace(finite, size=(math.inf,) * 2, bits=0.48)
    ax = plot_bounds([saved("hexagons")], Figure().subplots(), estimates=[limit, finite])
    assert ax.lines[0].get_ydata().tolist() == [0.48]
