"""One rate is shared out in blocks, and a run that stops loses only those in hand."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rll
from rll.rates.averages import Average
from rll.studies.blocks import BlockFolder
from rll.studies.records import this_release
from tests.support import ROOT

POINT = {"samples": 800, "channels": rll.IsiChannel("1,-0.5", 2)}


@pytest.fixture(scope="module")
def expected():
    return rll.estimate_rates("1,inf", 3, **POINT)


@pytest.fixture
def blocks_run(monkeypatch):
    """The blocks that this process runs. It is interrupted at any that is put in ``stops``."""

    class Log(list):
        stops = ()

    log, run = Log(), Average.run

    def logged(self, block, show_progress):
        if block in log.stops:
            raise KeyboardInterrupt
        log.append(block)
        return run(self, block, show_progress)

    monkeypatch.setattr(Average, "run", logged)
    return log


def interrupted(out, blocks_run):
    blocks_run.stops = (3,)
    with pytest.raises(KeyboardInterrupt):
        rll.study_rates("1,inf", 3, **POINT, out=out)
    blocks_run.stops = ()
    blocks_run.clear()
    (kept,) = out.with_name("point.csv.blocks").iterdir()
    return kept


def test_two_workers_give_the_same_numbers(expected):
    assert rll.study_rates("1,inf", 3, **POINT, jobs=2) == expected


def test_only_missing_and_damaged_blocks_are_run_again(expected, blocks_run, tmp_path):
    kept = interrupted(tmp_path / "point.csv", blocks_run)
    kept.write_bytes(kept.read_bytes()[:-5])
    assert rll.study_rates("1,inf", 3, **POINT, out=tmp_path / "point.csv") == expected
    assert blocks_run == [2, 3, 4]
    assert [path.name for path in tmp_path.iterdir()] == ["point.csv"]


def test_blocks_of_another_release_are_not_used(blocks_run, tmp_path, monkeypatch):
    interrupted(tmp_path / "point.csv", blocks_run)
    monkeypatch.setattr("rll.studies.blocks.this_release", lambda: "99.0")
    blocks_run.stops = (1,)
    with pytest.raises(KeyboardInterrupt):
        rll.study_rates("1,inf", 3, **POINT, out=tmp_path / "point.csv")
    assert blocks_run == [0]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("a \n\u2028"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab"), inner, max_size=2),
    max_leaves=4,
)
# With a sound checksum, as another release might write them.
FOREIGN = st.one_of(
    st.sampled_from([b"{", b"\xff", b"3", b"[]", b'["0.3", 4, 0, 1, "more"]']),
    st.sampled_from([-1, 4, "0", [0], None]).map(
        lambda number: json.dumps([this_release(), 4, number, 1]).encode()
    ),
)


@given(st.dictionaries(st.integers(0, 3), VALUES, min_size=1), FOREIGN, st.data())
def test_damaged_blocks_are_lost_and_never_changed(tmp_path_factory, values, foreign, data):
    out = tmp_path_factory.mktemp("blocks") / "point.csv"
    folder, path = BlockFolder(out), out.with_name("point.csv.blocks") / "rate"
    for number, value in values.items():
        folder.add("rate", 4, number, value)
    whole = path.read_bytes() + b"\n%08x %s" % (zlib.crc32(foreign), foreign)
    path.write_bytes(whole)
    assert (folder.read("rate", 4), folder.read("rate", 3)) == (values, {})

    at, cut = data.draw(st.integers(0, len(whole))), data.draw(st.integers(0, 30))
    path.write_bytes(whole[:at] + data.draw(st.binary(max_size=4)) + whole[at + cut :])
    kept = folder.read("rate", 4)
    assert all(values[number] == value for number, value in kept.items())
    for number in values.keys() - kept.keys():
        folder.add("rate", 4, number, values[number])
    assert folder.read("rate", 4) == values


def test_a_file_in_the_way_of_the_blocks_is_left_alone(tmp_path):
    (tmp_path / "point.csv.blocks").write_text("mine")
    assert rll.study_rates("1,inf", 3, 0, 20, out=tmp_path / "point.csv")
    assert (tmp_path / "point.csv.blocks").read_text() == "mine"


def test_a_block_that_fails_ends_only_its_own_rate(blocks_run, tmp_path):
    with pytest.raises(ValueError, match="admits no array"):
        rll.study_rates(["3,inf,1,2", "1,inf"], 8, 0, 260, out=tmp_path / "point.csv")
    assert blocks_run == [0, 0, 1, 2]
    assert "(1,inf)" in (tmp_path / "point.csv").read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.large
def test_a_killed_run_keeps_its_blocks(blocks_run, tmp_path):
    out, line = tmp_path / "point.csv", "-m rll rate 1,inf --size 4 --snr 0 --samples 5120 --jobs 2"
    command = [sys.executable, *line.split(), "--out", out]

    def saved():
        return sum(path.read_text().count("\n") for path in tmp_path.glob("*.blocks/*"))

    with subprocess.Popen(command, cwd=ROOT, start_new_session=True) as process:
        try:
            while saved() < 3:
                assert process.poll() is None
                time.sleep(0.01)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    kept, resumed = saved(), rll.study_rates("1,inf", 4, 0, 5120, out=out)
    assert len(blocks_run) == 21 - kept
    assert resumed == rll.estimate_rates("1,inf", 4, 0, 5120)
