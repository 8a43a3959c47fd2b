import csv
import json
import math
import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from known import ROOT, capacity, close, downlink, example

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import chunks, statistics

CELL = example("monte_carlo")
SMALL = {"orders": "paper", "draws": 45_000, "schemes": ["oma"], "seed": 3}


def test_the_reference_medians():
    run = nc.simulate(CELL, draws=200_000)
    expected = {
        "oma_as_printed": 2240,
        "noma_no_cache": 1514,
        "oma": 1304,
        "noma": 1212,
        "paper": 1175,
        "best": 1175,
        "capacity": 1089,
    }
    medians = {name: s.median for name, s in run.schemes.items()}
    assert medians.pop("multiplexed") == close(medians["capacity"])
    assert medians["capacity"] < medians.pop("coded_multicast") < medians["oma"]
    assert medians == close(expected, 0.02)
    best = run.schemes["best"]
    assert (
        not best.mean_exists
        and math.isnan(best.mean_interval[0])
        and "does not exist" in run.message
    )
    assert run.schemes["noma"].gain_interval[0] > 0 > run.schemes["capacity"].gain_interval[1]
    assert sum(win.share for win in run.wins.values()) == close(1)


def test_one_rayleigh_link_matches_its_distribution():
    best = nc.simulate(downlink(10, [1]), draws=100_000, deadline="1 s").schemes["best"]
    low, high = best.outage_interval
    assert low < 1 - math.exp(-0.1) < high < low + 0.005
    for level, (low, high) in best.quantile_intervals.items():
        assert low * 0.999 < 1 / capacity(-10 * math.log(float(level))) < high * 1.001
    assert best.energy == close(10 * best.median)


def test_the_intervals_cover_as_often_as_they_say():
    samples = np.sort(1 / np.random.default_rng(0).exponential(size=(1000, 60)))
    intervals = np.array([statistics.quantile_interval(sample, 0.5) for sample in samples])
    assert (
        0.94
        < np.mean((intervals[:, 0] < 1 / math.log(2)) & (1 / math.log(2) < intervals[:, 1]))
        < 0.99
    )
    assert math.isnan(statistics.quantile_interval(samples[0, :3], 0.5)[1])


def test_the_mean_exists_without_fading():
    best = nc.simulate(CELL.replace({"channel.fading": "none"}), draws=2000).schemes["best"]
    assert best.mean_exists and best.mean_interval[0] < best.mean < best.mean_interval[1]


def test_infeasible_draws_are_outages():
    with pytest.warns(nc.NomaWarning, match="give them an infinite delivery time"):
        run = nc.simulate(downlink(1, [1], min_rates={"A": 1}), draws=20_000, deadline=1e9)
    best = run.schemes["best"]
    assert best.outage == best.infeasible / 20_000 == close(1 - math.exp(-1), 0.02)
    assert math.isnan(best.median) and best.failed == 0


def test_schemes_sweep_points_and_verbs_see_the_same_draws():
    run = nc.simulate(
        CELL,
        draws=999,
        seed=5,
        sweep={"bandwidth": ["5 MHz"], "files.B": ["500 MB"], "users.i.cache.B": [0.8, 0.3]},
    )
    first, second = (point.schemes for point in run.sweep)
    assert dict(first["noma"].quantiles) == close(dict(second["noma"].quantiles), 1e-12)
    assert first["best"].median < second["best"].median
    results = nc.min_delivery_time(CELL, channels=nc.draw_channels(CELL, 999, seed=5))
    assert first["best"].median == close(np.median(results.value), 1e-9)


def test_cvxpy_and_a_search_simulate_too():
    options = {"draws": 5, "schemes": [], "jobs": 1}
    compiled, convex = (
        nc.simulate(CELL, engine=e, **options).schemes["best"] for e in ("compiled", "cvxpy")
    )
    assert convex.quantiles == close(dict(compiled.quantiles))
    three = nc.simulate(example("three_users").replace({"channel.fading": "none"}), **options)
    assert three.schemes["best"].median == close(0.212322638)


def test_any_number_of_workers_gives_the_same_numbers():
    one = nc.simulate(CELL, jobs=1, **SMALL).to_dict()
    assert nc.simulate(CELL, jobs=3, **SMALL).to_dict() == one
    with joblib.parallel_config(backend="loky"):
        assert nc.simulate(CELL, jobs=2, **SMALL).to_dict() == one
    assert (
        nc.simulate(CELL, **SMALL | {"seed": 4}).schemes["best"].median
        != one["schemes"]["best"]["median"]
    )


def fatal_off_the_main_process():
    home = os.getpid()

    def loss(distance):
        if os.getpid() != home:
            os._exit(1)
        return 30 * np.log10(distance) + 40

    return CELL.replace({"channel.model": loss})


def test_a_real_dask_cluster():
    import distributed

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options, scheduler_kwargs={"allowed_failures": 0}) as cluster:
        remote = nc.simulate(CELL, scheduler=cluster.scheduler_address, **SMALL)
        assert remote.to_dict() == nc.simulate(CELL, **SMALL).to_dict()
        with pytest.raises(nc.SolverError, match="A worker died"):
            nc.simulate(fatal_off_the_main_process(), draws=10, scheduler=cluster.scheduler_address)


def test_a_dead_local_worker():
    with (
        joblib.parallel_config(backend="loky"),
        pytest.raises(nc.SolverError, match="A worker died"),
    ):
        nc.simulate(fatal_off_the_main_process(), jobs=2, **SMALL)


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(nc.InputError, match=r"pip install .dask\[distributed\]"):
        nc.simulate(CELL, scheduler="unused")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_and_loses_nothing(tmp_path, monkeypatch, stop):
    words = [
        "simulate",
        ROOT / "problems/monte_carlo.toml",
        "--orders",
        "paper",
        "--schemes",
        "oma",
        "--seed",
        "3",
    ]
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "noma_cvx",
            *words,
            "--draws",
            "20000000",
            "--jobs",
            "1",
            "-o",
            tmp_path,
        ],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(list(tmp_path.glob("chunks/*.npz"))) < 2 and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(getattr(signal, stop))
    message = process.communicate()[1]
    if stop == "SIGINT":
        assert process.returncode == 130 and "resumes" in message and "Traceback" not in message
    expected, starts, draw = nc.simulate(CELL, **SMALL).to_dict(), [], chunks.draw_gains
    monkeypatch.setattr(
        chunks, "draw_gains", lambda *given: starts.append(given[2]) or draw(*given)
    )
    assert nc.simulate(CELL, output=tmp_path, **SMALL).to_dict() == expected
    assert starts == [40_000]


def test_a_folder_holds_one_run(tmp_path):
    options = {
        "draws": 100,
        "deadline": "1 h",
        "sweep": {"power": ["30 dBm", "40 dBm"]},
        "output": tmp_path,
    }
    run = nc.simulate(CELL, **options)
    manifest = json.loads((tmp_path / "run.json").read_text())
    assert nc.System.from_dict(manifest["run"]["problem"]) == CELL
    assert manifest["run"]["seed"] == 0 and "numba" in manifest["versions"]
    assert nc.load_result(tmp_path).to_dict() == run.to_dict()
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert (rows[9]["power"], float(rows[9]["median"])) == (
        "40 dBm",
        run.sweep[1].schemes["best"].median,
    )
    assert len(list(tmp_path.glob("*.png"))) == 4
    for system, more, key in (
        (CELL.replace(sic_residual=0.1), {}, "problem"),
        (CELL, {"seed": 1}, "seed"),
    ):
        with pytest.raises(nc.InputError, match=f"differs in: {key}"):
            nc.simulate(system, **options, **more)
    next(tmp_path.glob("chunks/*.npz")).write_bytes(b"damaged")
    assert nc.simulate(CELL, **options).to_dict() == run.to_dict()


def test_two_path_loss_functions_are_told_apart(tmp_path):
    nc.simulate(CELL.replace({"channel.model": lambda d: 100 + 0 * d}), draws=10, output=tmp_path)
    with pytest.raises(nc.InputError, match="differs in: path_loss"):
        nc.simulate(
            CELL.replace({"channel.model": lambda d: 110 + 0 * d}), draws=10, output=tmp_path
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 10**12}, "draws: .*100,000,000"),
        ({"draws": 10**7, "engine": "cvxpy"}, "pass the limit"),
        ({"sweep": {"powr": [1]}}, "sweep: powr: unknown key"),
        ({"sweep": {"power": range(1, 10**9)}}, "more than 1,000 points"),
        ({"schemes": ["tdma"]}, "schemes: 'tdma'"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.simulate(CELL, **options)
