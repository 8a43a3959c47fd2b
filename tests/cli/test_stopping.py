"""A run that is stopped keeps what it finished, and leaves nothing else behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from known import ROOT, capacity, close, downlink

import noma_cvx as nc
from noma_cvx.io.files import atomic
from noma_cvx.studies.sweeps.sweep import SweepPlan

LINK = downlink(1, [1])
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def until(condition):
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.05)


def stop_after(count, error=KeyboardInterrupt):
    def progress(done, total):
        if done >= count:
            raise error

    return progress


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_sweep_in_python_keeps_its_finished_points(error):
    values = {"users.u0.alpha": [1, 2], "power": [3, 15]}
    with pytest.raises(error) as caught:
        nc.sweep(nc.max_min_rate, LINK, values, progress=stop_after(3, error))
    finished = caught.value.finished
    assert [point.value for point in finished] == close([2, 4, capacity(1.5)])
    assert "stopped after 3 of its 4 points" in str(finished)
    assert finished.plot().get_xlabel()


def test_a_simulated_sweep_without_a_folder_keeps_them_too():
    options = {"draws": 50, "jobs": 1, "schemes": []}
    with pytest.raises(KeyboardInterrupt) as caught:
        nc.simulate(LINK, sweep={"power": [1, 2, 3]}, progress=stop_after(100), **options)
    finished = caught.value.finished
    expected = nc.simulate(LINK, sweep={"power": [1, 2]}, **options)
    assert finished.to_dict()["sweep"] == expected.to_dict()["sweep"]
    assert "stopped after 2 of its 3 points" in str(finished)


def test_the_command_keeps_them_beside_earlier_files(cli, tmp_path, monkeypatch):
    nc.save(LINK, tmp_path / "p.toml")
    earlier = [tmp_path / "y.json", tmp_path / "y.partial.json"]
    for path in earlier:
        path.write_text("mine")
    run = SweepPlan.run
    monkeypatch.setattr(SweepPlan, "run", lambda plan, progress: run(plan, stop_after(2)))
    result = cli("solve", tmp_path / "p.toml", "--sweep", "power=3,15,63", "-o", earlier[0])
    assert result.exit_code == 130 and "stopped after 2 of its 3" in result.stdout
    assert "y.partial-2.json" in result.stderr and "exception" not in result.stderr
    assert [p.value for p in nc.load_result(tmp_path / "y.partial-2.json")] == close([0.5, 0.25])
    assert [path.read_text() for path in earlier] == ["mine", "mine"]


def test_an_error_at_a_later_point_keeps_the_earlier_ones(cli, tmp_path):
    words = ["--sweep", "powers.N=10:10:30%", "-o", tmp_path / "y.csv"]
    result = cli("outage", ROOT / "problems/outage.toml", *words)
    assert result.exit_code == 2 and "at powers.N = 30%" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["y.partial.csv"]
    assert len((tmp_path / "y.partial.csv").read_text().splitlines()) == 3


@posix
def test_the_next_run_removes_a_dead_draft_and_no_live_one(tmp_path):
    script = (
        "import os; from noma_cvx.io.files.atomic import replacing\n"
        "with replacing('a.csv') as draft: draft.write_text('half'); os.kill(os.getpid(), 9)"
    )
    with atomic.replacing(tmp_path / "live.csv") as live:
        live.write_text("whole")
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path)
        assert len(list(tmp_path.rglob("a.csv"))) == 1
        nc.save(LINK, tmp_path / "p.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["live.csv", "p.toml"]
    assert (tmp_path / "live.csv").read_text() == "whole"


@posix
@pytest.mark.parametrize("stop", ["SIGTERM", "SIGKILL"])
def test_a_signal_leaves_no_workers_and_no_temporary_folder(tmp_path, monkeypatch, stop):
    words = f"simulate {ROOT}/problems/max_min.toml --engine cvxpy --draws 9000 --schemes oma"
    process = psutil.Popen(
        [sys.executable, "-m", "noma_cvx", *words.split(), "--jobs", "2"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        until(lambda: list(tmp_path.glob(".*/*/chunks/*.npz")))
        workers = process.children(recursive=True)
    finally:
        process.send_signal(getattr(signal, stop))
    message = process.communicate(timeout=60)[1]  # the workers hold this pipe while they live
    assert len(workers) >= 2
    until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    if stop == "SIGTERM":
        assert process.returncode == 143 and "Terminated" in message and "Traceback" not in message
    else:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        nc.simulate(LINK, draws=5, schemes=[])
    assert not list(tmp_path.iterdir())
