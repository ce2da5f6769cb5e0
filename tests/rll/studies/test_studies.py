"""Studies give the same numbers on any workers and after any interruption, and lose no row."""

import contextlib
import csv
import dataclasses
import io
import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rll
import rll.capacity.tasks
import rll.rates.estimates
from rll.cli import main
from rll.studies.result_files import ResultFile
from rll.studies.runner import run_study
from rll.studies.workers import Workers
from tests.rll.effort import large
from tests.support import ROOT

SWEEP = ["1,inf", "2,inf"], [2, 3], [-3, 3], 20
FORMAT_1 = Path(__file__).with_name("results_format_1.csv")


def rows_of(path, encoding="utf-8-sig", delimiter=","):
    with open(path, newline="", encoding=encoding) as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def wait_for_rows(path, count):
    deadline = time.monotonic() + 600
    while not (path.exists() and len(rows_of(path)) >= count):
        assert time.monotonic() < deadline, f"{path} never had {count} rows"
        time.sleep(0.01)


@pytest.fixture(scope="module")
def expected():
    return rll.study_rates(*SWEEP)


@pytest.fixture
def computed(monkeypatch):
    """Gains an entry for each result that is computed in this process."""
    calls = []

    def counted(original):
        return lambda *given, **named: calls.append(given) or original(*given, **named)

    for module, name in [
        (rll.rates.estimates, "_estimate"),
        (rll.capacity.tasks, "capacity_of"),
        (rll.capacity.tasks, "default_capacity"),
        (rll.capacity.tasks, "shannon_capacity"),
    ]:
        monkeypatch.setattr(module, name, counted(getattr(module, name)))
    return calls


def test_a_study_is_its_single_results_in_order(expected):
    pairs = [(constraint, size) for constraint in SWEEP[0] for size in SWEEP[1]]
    assert expected == [rate for pair in pairs for rate in rll.estimate_rates(*pair, *SWEEP[2:])]
    assert rll.study_capacities(*SWEEP[:2]) == [rll.estimate_capacity(*pair) for pair in pairs]


def test_two_jobs_give_the_same_numbers(expected):
    assert rll.study_rates(*SWEEP, jobs=2) == expected


def test_workers_share_out_the_threads():
    threads = [count for _, count in Workers(2, None).run([numba.get_num_threads] * 2, 2)]
    assert sum(threads) <= max(os.cpu_count(), 2)


def test_only_what_is_missing_is_computed(expected, computed, tmp_path):
    out = tmp_path / "study.csv"
    rll.study_capacities("kings", [3, math.inf], precision=1e-3, out=out)
    rll.study_rates("2,inf", 3, *SWEEP[2:], out=out)
    before = rows_of(out)
    computed.clear()
    assert rll.study_rates(*SWEEP, out=out) == expected
    assert len(computed) == 6
    assert rows_of(out)[:4] == before
    assert {float(row["bits"]) for row in rows_of(out)[2:]} == {rate.bits for rate in expected}
    limit = rll.estimate_capacity("kings", math.inf, precision=1e-3)
    assert rll.study_capacities("kings", math.inf, precision=1e-3, out=out) == [limit]
    assert len(computed) == 6


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"samples": 21},
        {"window": 3},
        {"method": "two-way"},
        {"sampler": "piecewise"},
        {"estimator": "output-entropy"},
        {"snr_db": 1e-9},
        {"channels": rll.IsiChannel([1, 0.1], 0), "snr_db": None},
        {"constraints": rll.Constraint(["11"], name="(1,inf)")},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_parameters_are_another_row(change, tmp_path):
    study = {"constraints": "1,inf", "sizes": 3, "snr_db": 0, "samples": 20}
    rll.study_rates(**study, out=tmp_path / "a.csv")
    assert rll.study_rates(**study | change, out=tmp_path / "a.csv") == rll.study_rates(
        **study | change
    )
    assert len(rows_of(tmp_path / "a.csv")) == 2


@pytest.mark.parametrize(
    ("encoding", "delimiter", "point"),
    [("utf-8-sig", ";", ","), ("utf-16", "\t", "."), ("cp1252", ",", ".")],
)
def test_a_file_that_a_spreadsheet_saved(expected, computed, tmp_path, encoding, delimiter, point):
    out = tmp_path / "study.csv"
    rll.study_rates("1,inf", *SWEEP[1:], out=out)

    def as_shown(cell):
        is_real = re.fullmatch(r"-?\d+\.\d+(e-\d+)?", cell)
        truth = {"true": "TRUE", "false": "FALSE"}
        return f"{float(cell):.6g}".replace(".", point) if is_real else truth.get(cell, cell)

    lines = [[*map(as_shown, line), "é"] for line in csv.reader(io.StringIO(out.read_text()))]
    with out.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows(lines)
    saved = out.read_bytes()
    computed.clear()
    assert rll.study_rates(*SWEEP, out=out) == expected
    assert len(computed) == 4
    assert out.read_bytes().startswith(saved)
    assert rows_of(out, encoding, delimiter)[-1]["bits"] == str(expected[-1].bits).replace(
        ".", point
    )


def test_a_row_that_was_cut_short_is_computed_again(expected, computed, tmp_path):
    out = tmp_path / "study.csv"
    rll.study_rates(*SWEEP, out=out)
    out.write_bytes(out.read_bytes()[:-20])
    computed.clear()
    assert rll.study_rates(*SWEEP, out=out) == expected
    assert len(computed) == 1


@pytest.mark.filterwarnings("ignore:reused 1 row")
def test_a_file_of_format_1_still_resumes(computed, tmp_path):
    out = tmp_path / "old.csv"
    out.write_bytes(FORMAT_1.read_bytes())
    results = [
        *rll.study_capacities("1,inf", [10, math.inf], precision=1e-4, out=out),
        *rll.study_rates("kings", 4, 0, 20, out=out),
    ]
    assert [each.bits for each in results] == [float(row["bits"]) for row in rows_of(FORMAT_1)]
    assert (computed, out.read_bytes()) == ([], FORMAT_1.read_bytes())
    assert results[0].state_cells is False
    assert (results[-1].window_error, results[-1].bit_error_rate) == (math.inf, None)
    with pytest.raises(ValueError, match="no bit error rate"):
        rll.plot_bit_errors(results[-1:])


def test_what_an_old_row_lacks_is_shown_as_unknown(capsys, tmp_path):
    out = tmp_path / "old.csv"
    out.write_bytes(FORMAT_1.read_bytes())
    line = ["rate", "kings", "--size=4", "--snr=0", "--samples=20", f"--out={out}"]
    assert main([*line, "--plot", str(tmp_path / "old.png")]) == 0
    assert "unknown" in capsys.readouterr().out
    assert main([*line, "--json"]) == 0
    assert '"window_error": null' in capsys.readouterr().out


def test_a_reused_row_whose_method_was_corrected_gets_a_note(tmp_path):
    (task,) = rll.capacity.tasks.capacity_tasks(["1,inf"], [3])
    task = dataclasses.replace(task, corrected_in="99.0")
    assert run_study([task], tmp_path / "a.csv").notes == []
    with pytest.warns(UserWarning, match="reused 1 row"):
        run_study([task], tmp_path / "a.csv").complete()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"name,bits\nmine,0.5\n", "not one of rll's"),
        (b"\x89PNG\r\n\x1a\n\xff\xfe", "not one of rll's"),
        (b"rll_format,record\n2,rll2_" + b"A" * 20 + b"\n", "later release"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_untouched(capsys, tmp_path, content, cause):
    out = tmp_path / "theirs.csv"
    out.write_bytes(content)
    assert main(["capacity", "1,inf", "--size", "3", "--out", str(out)]) == 2
    assert cause in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), out.read_bytes()) == ([out], content)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", 'a;=A1,"=A1\n=A1'])
def test_no_cell_opens_as_a_formula(tmp_path, name):
    out = tmp_path / "study.csv"
    rll.study_capacities(rll.Constraint(["11"], name=name), 3, out=out)
    for delimiter in ",;\t":
        lines = csv.reader(io.StringIO(out.read_text()), delimiter=delimiter)
        assert not [cell for line in lines for cell in line if re.match(r"\s*[-+=@]", cell)]


@given(st.integers(0, 1500), st.integers(0, 200), st.binary(max_size=20))
def test_a_damaged_file_is_refused_or_gives_only_true_records(tmp_path_factory, at, cut, noise):
    out, data = tmp_path_factory.mktemp("fuzz") / "damaged.csv", FORMAT_1.read_bytes()
    out.write_bytes(damaged := data[:at] + noise + data[at + cut :])
    try:
        file = ResultFile(out)
    except ValueError:
        assert out.read_bytes() == damaged
        return
    true = ResultFile(FORMAT_1).records
    assert all(true[identity] == record for identity, record in file.records.items())
    file.add("new", {"bits": 0.5}, {"bits": 0.5})
    file.save()
    assert ResultFile(out).records == file.records | {"new": {"bits": 0.5}}


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize(
    ("stop", "jobs"), [large("SIGKILL", "1"), large("SIGINT", "1"), ("SIGINT", "2")]
)
def test_a_stopped_study_keeps_its_rows(tmp_path, computed, stop, jobs):
    out, line = tmp_path / "study.csv", "-m rll rate 1,inf --size 3 --snr 0:90:0.1 --samples 20"
    with subprocess.Popen(
        [sys.executable, *line.split(), "--out", out, "--jobs", jobs],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell has its background jobs ignore Ctrl-C, and they would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for_rows(out, 3)
            os.killpg(process.pid, getattr(signal, stop))
            errors = process.communicate(timeout=300)[1]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    said = [line for line in errors.splitlines() if "compiling" not in line]
    assert said == (["interrupted"] if stop == "SIGINT" else [])
    assert process.returncode == (130 if stop == "SIGINT" else -signal.SIGKILL)
    snrs = [float(row["snr_db"]) for row in rows_of(out)]
    assert 3 <= len(snrs) < 901
    resumed = rll.study_rates("1,inf", 3, [*snrs, -1], 20, out=out)
    assert len(computed) == 1
    assert resumed[:3] == rll.estimate_rates("1,inf", 3, snrs[:3], 20)


def test_a_dask_cluster_gives_the_same_numbers(expected):
    distributed = pytest.importorskip("distributed")
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **where
    ) as cluster:
        assert rll.study_rates(*SWEEP, scheduler=cluster.scheduler_address) == expected


@pytest.mark.large
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    out, sweep = tmp_path / "study.csv", ("1,inf", 3, range(12), 300)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        victim, rows_at_the_kill = next(iter(cluster.workers.values())).pid, []

        def kill():
            wait_for_rows(out, 1)
            os.kill(victim, signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)
            rows_at_the_kill.append(len(rows_of(out)))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        rates = rll.study_rates(*sweep, out=out, scheduler=cluster.scheduler_address)
        killer.join()
        calls = [numba.get_num_threads] * 2
        assert dict(Workers(None, cluster.scheduler_address).run(calls, 2)) == {0: 1, 1: 1}
    assert rows_at_the_kill[0] < 12
    assert len(rows_of(out)) == 12
    assert rates == rll.study_rates(*sweep)


def test_one_failure_costs_no_other_result(capsys, tmp_path):
    out = tmp_path / "study.csv"
    assert main(["capacity", "3,inf,1,2", "1,inf", "--size", "20", "--out", str(out)]) == 2
    printed, errors = capsys.readouterr()
    assert "admits no array" in errors
    assert "(1,inf)" in printed
    assert [row["constraint"] for row in rows_of(out)] == ["(1,inf)"]
