"""libDAI's labels, index order and sparse tables."""

import numpy as np
import pytest

from gbp_regions.errors import ModelError, TooLargeError
from gbp_regions.formats.files import read_model

CLEAN = "# by libDAI\n2\n\n2\n40 7\n2 3\n3\n1 0.5\n2 4\n5 6\n\n1\n7\n3\n1\n0 9\n"


def read(tmp_path, text):
    (tmp_path / "m.fg").write_text(text)
    return read_model(tmp_path / "m.fg")


def test_labels_are_names_and_missing_entries_are_zero(tmp_path):
    model = read(tmp_path, CLEAN)
    assert model.variables == (7, 40)
    assert [(scope, table.tolist()) for scope, table in model.factors] == [
        ((40, 7), [[0, 4, 0], [0.5, 0, 6]]),
        ((7,), [9, 0, 0]),
    ]


def test_the_first_variable_changes_fastest(tmp_path):
    entries = "".join(f"{index} {index + 1}\n" for index in reversed(range(24)))
    model = read(tmp_path, f"2\n3\n2 0 1\n2 3 4\n24\n{entries}\n0\n\n\n1\n0 5\n")
    assert model.variables == range(3)
    (scope, table), (_, constant) = model.factors
    assert (scope, constant) == ((2, 0, 1), 5)
    assert np.array_equal(table, np.arange(1, 25).reshape((2, 3, 4), order="F"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("40 7", "7 7", "line 5: factor 0 repeats variable 7"),
        ("40 7", "9007199254740993 7", "line 5: a variable's label"),
        ("\n7\n3", "\n7\n2", "line 14: variable 7 has 2 states here, but 3"),
        ("5 6", "6 6", "line 10: the index 6 is outside"),
        ("5 6", "1 6", "line 10: .*index 1 twice"),
        ("5 6", "5 -6", "line 10: .*negative"),
        ("3\n3\n", "3\n3000000000\n", "line 7: .*ends after"),
        ("DAI\n2", "DAI\n1", "line 12: .*left over"),
        ("DAI\n2", "DAI\n3", "line 16: the file ends before"),
    ],
)
def test_a_broken_file_gets_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ModelError, match=f"m.fg, {message}"):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_huge_sparse_table_is_refused(tmp_path):
    with pytest.raises(TooLargeError, match="dense tables"):
        read(tmp_path, f"1 60 {' '.join(map(str, range(60)))} {'2000000000 ' * 60} 1 0 1")
