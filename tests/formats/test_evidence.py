"""Every form of evidence file."""

import numpy as np
import pytest

from gbp_regions.errors import ModelError
from gbp_regions.formats.files import read_evidence, write_evidence


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", {}),
        ("0", {}),
        ("1\n0\n", {}),
        ("/* none */\n", {}),
        ("1 1 0", {1: 0}),
        ("1\n1 4 2", {4: 2}),
        ("2 0 1 3 1", {0: 1, 3: 1}),
        ("2\n0 1\n3 1\n", {0: 1, 3: 1}),
        ("/* 2 of 9 */\n1\n2 0 1 3 1\n", {0: 1, 3: 1}),
        ("2 5 1 5 1", {5: 1}),
    ],
)
def test_forms(tmp_path, text, expected):
    (tmp_path / "e").write_text(text, "utf-16")
    assert read_evidence(tmp_path / "e") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2\n1 0 1\n1 0 0\n", "line 1: the file holds 2 samples"),
        ("2\n0\n1 3 1\n", "line 1: this could be 2 observations or 2 samples"),
        ("3 0 1 4 1", "line 1: 3 observation.* need 6 numbers"),
        ("0 1 1", "line 1: 0 observation"),
        ("2\n5 1\n5 0", "line 3: variable 5 is observed as both 1 and 0"),
        ("1\n5 -1", "line 2: .*whole number"),
        ("1\n5 yes", "line 2: 'yes'"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "e").write_text(text)
    with pytest.raises(ModelError, match=message):
        read_evidence(tmp_path / "e")


def test_writing(tmp_path):
    write_evidence({0: 1, np.int64(3): 1}, tmp_path / "e")
    assert (tmp_path / "e").read_text() == "2 0 1 3 1\n"
    write_evidence({4: 0}, tmp_path / "e.gz")
    assert read_evidence(tmp_path / "e.gz") == {4: 0}
    with pytest.raises(ModelError, match="numbers of variables"):
        write_evidence({"rain": 1}, tmp_path / "e")
