"""What result files record of their release, and how they bear being shared or edited."""

import csv
import importlib.metadata
import math
import shutil

import pytest

import rll
from rll.cli import main
from rll.studies.result_files import ResultFile
from tests.support import ROOT


def rows_of(path, encoding="utf-8"):
    with open(path, newline="", encoding=encoding) as file:
        return list(csv.DictReader(file))


@pytest.fixture
def old(tmp_path):
    return shutil.copy(ROOT / "tests/releases/0.1/results.csv", tmp_path)


def test_rows_say_which_release_made_them(old):
    rll.study_capacities("kings", [3], out=old)
    today = importlib.metadata.version("gbp-regions")
    assert [row["release"] for row in rows_of(old)] == ["0.1"] * 3 + [today]


def test_only_reused_rows_whose_method_was_corrected_are_mentioned(old, capsys, recwarn):
    assert main(["capacity", "1,inf", "--size", "10", "--out", old]) == 0
    assert capsys.readouterr().err == ""
    assert main(["capacity", "1,inf", "--size", "10,inf", "--precision", "1e-6", "--out", old]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: reused 1 row")
    assert "release 0.1" in line
    for _ in range(2):  # the second time, the row is this release's
        rll.study_capacities("1,inf", math.inf, precision=1e-3, out=old)
    assert not [each for each in recwarn if "corrected" in str(each.message)]
    with pytest.warns(UserWarning, match="since been corrected"):
        rll.study_capacities("1,inf", math.inf, precision=1e-6, out=old)


def test_two_studies_on_one_file_leave_one_row_each(tmp_path):
    out = tmp_path / "shared.csv"
    files = ResultFile(out), ResultFile(out)
    for own, file in enumerate(files):
        for name in ("both", f"only {own}"):
            file.add(name, {"name": name, "bits": own}, {"bits": own})
            file.save()
    assert [row["name"] for row in rows_of(out)] == ["both", "only 0", "only 1"]


@pytest.mark.parametrize("column", ["bits", "constraint", "size"])
def test_a_dropped_column_is_refilled(tmp_path, column):
    out, whole = tmp_path / "cut.csv", tmp_path / "whole.csv"
    rll.study_capacities("1,inf", [2, 3], out=out)
    rows = [{name: cell for name, cell in row.items() if name != column} for row in rows_of(out)]
    with open(out, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    for path in (out, whole):
        rll.study_capacities("1,inf", [2, 3, 4], out=path)
    assert rows_of(out) == rows_of(whole)


@pytest.mark.parametrize(("note", "encoding"), [("so… so", "cp1252"), ("a\u2028b\fc", "utf-8")])
def test_a_new_column_leaves_a_users_notes_whole(tmp_path, note, encoding):
    out = tmp_path / "noted.csv"
    header, *lines = (ROOT / "tests/releases/0.1/results.csv").read_text().splitlines()
    out.write_text("\n".join([f"{header},note", *(f"{line},{note}" for line in lines)]), encoding)
    rll.study_capacities("kings", [3], out=out)
    old = rows_of(out, encoding)[:3]
    assert [(row["note"], row["release"]) for row in old] == [(note, "0.1")] * 3


@pytest.mark.parametrize("name", ["x.xlsx", "x.XLS", "x.ods", "x.json"])
def test_a_name_that_promises_another_format_is_refused(tmp_path, name, old):
    with pytest.raises(ValueError, match="saved as CSV"):
        rll.study_capacities("1,inf", [2], out=tmp_path / name)
    assert not (tmp_path / name).exists()
    # Release 0.1 wrote CSV under such names, and those files still resume.
    assert len(ResultFile(shutil.copy(old, tmp_path / name)).records) == 3
