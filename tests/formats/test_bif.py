"""BIF files, in the layouts and with the faults that pgmpy's reader alone would misread."""

import pytest

from gbp_regions.errors import ModelError
from gbp_regions.formats.files import read_model

CLEAN = """network garden {
}
variable rain {
  type discrete [ 2 ] { yes, no };
}
variable Property {
  type discrete [ 3 ] { très wet, <5, table };
}
probability ( rain ) {
  table 0.2, 0.8;
}
probability ( Property | rain ) {
  (no) 0.1, 0.2, 0.7;
  (yes) 0.5, 0.5, 0.0;
}
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.bif").write_text(text, encoding)
    return read_model(tmp_path / "m.bif")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        " ".join(CLEAN.split()),
        CLEAN.replace("\n", " \r\n").replace(" ", "\xa0"),
        CLEAN.replace("variable", "VARIABLE").replace("table 0.2", "Table 2E-1"),
        CLEAN.replace("rain", '"rain"').replace("no };", 'no }; property "at = {1; 2}";'),
        "# one\n/* variable x {\n} */" + CLEAN.replace("0.8;", "0.8; // two"),
    ],
)
def test_layouts(tmp_path, text):
    model = read(tmp_path, text, "utf-16")
    assert list(model.variables) == ["rain", "Property"]
    assert list(model.states("Property")) == ["très wet", "<5", "table"]
    scope, table = max(model.factors, key=lambda factor: len(factor[0]))
    by_rain = table if scope[0] == "rain" else table.T
    assert by_rain.tolist() == [[0.5, 0.5, 0], [0.1, 0.2, 0.7]]


def test_names_in_a_code_page_get_a_warning(tmp_path):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert read(tmp_path, CLEAN, "cp1252").states("Property")[0] == "très wet"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (CLEAN, "", "line 1: .*no variable"),
        ("variable rain", "varible rain", "line 3: .*'varible'"),
        ("[ 2 ]", "[ 2000000 ]", "line 4: .*2000000 different states"),
        ("variable Property", "variable Rain", "line 6: .*already taken"),
        ("probability ( rain ) {\n  table 0.2, 0.8;\n}", "", "line 3: .*no probability block"),
        ("| rain", "| snow", "line 12: .*'snow' is not declared"),
        ("  (no) 0.1, 0.2, 0.7;\n", "", "line 12: .*1 row"),
        ("(no)", "(maybe)", "line 13: 'maybe'"),
        ("(no)", "(yes)", "line 14: .*already given"),
        ("(no)", "default", "line 13: expected `table`"),
        ("0.2, 0.8", "0,2, 0,8", "line 10: expected 2 probabilities, not 4"),
        ("0.0;", "1e-999;", "line 14: .*too small"),
        ("0.0;", "-0.1;", "line 14: .*negative"),
        ("0.0;\n}", "0.0;", "line 12: .*must have the form"),
    ],
)
def test_a_broken_file_gets_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ModelError, match=f"m.bif, {message}"):
        read(tmp_path, CLEAN.replace(old, new))
