import asyncio
import importlib

import distributed
import joblib
import numpy as np
import pytest
from known import example

import noma_cvx as nc
from noma_cvx.solvers.compiled import runner
from noma_cvx.studies import workers

# Three chunks, with a function that plain pickle cannot carry.
CELL = example("monte_carlo").replace({"channel.model": lambda d: 30 * np.log10(d) + 40})
RUN = {
    "orders": "paper",
    "draws": 1,
    "schemes": [],
    "engine": "cvxpy",
    "sweep": {"power": [1, 2, 4]},
}
LOCAL = {
    "n_workers": 1,
    "threads_per_worker": 1,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def expected():
    return nc.simulate(CELL, jobs=1, **RUN).to_dict()


@pytest.fixture
def cluster():
    """A cluster in this process, whose answers a test can change."""
    with distributed.LocalCluster(**LOCAL, processes=False) as made:
        yield made


def machine(cluster, name):
    return cluster.scheduler if name == "scheduler" else cluster.workers[0]


def answer(cluster, name, reply):
    """Make a machine give `reply` to the question for its noma-cvx."""
    question = "run_function" if name == "scheduler" else "run"
    machine(cluster, name).handlers[question] = lambda **asked: reply


@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading", "sequential"])
def test_every_joblib_backend(expected, monkeypatch, backend):
    monkeypatch.setattr(workers, "_TASKS_IN_A_ROUND", 1)
    with joblib.parallel_config(backend=backend):
        assert nc.simulate(CELL, jobs=2, **RUN).to_dict() == expected


def test_the_dask_backend_of_joblib(expected, cluster):
    with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        assert nc.simulate(CELL, jobs=2, **RUN).to_dict() == expected


@pytest.mark.parametrize("name", ["scheduler", "worker"])
def test_another_dask(cluster, name):
    versions = {"packages": {"distributed": "2020.1.0"}}
    machine(cluster, name).handlers["versions"] = lambda packages=None: versions
    with pytest.raises(nc.InputError, match=rf"the {name} at tcp.* has Dask 2020\.1\.0.*pip"):
        nc.simulate(CELL, scheduler=cluster.scheduler_address, **RUN)


@pytest.mark.parametrize("name", ["scheduler", "worker"])
def test_a_machine_without_the_package(cluster, name):
    missing = ModuleNotFoundError("No module named 'noma_cvx'")
    answer(cluster, name, distributed.core.error_message(missing))
    with pytest.raises(nc.InputError, match=f"the {name} at tcp.* cannot import noma-cvx"):
        nc.simulate(CELL, scheduler=cluster.scheduler_address, **RUN)


def test_another_release_is_warned_of_from_a_notebook_too(expected, cluster):
    async def cell():
        return nc.simulate(CELL, scheduler=cluster.scheduler_address, **RUN)

    answer(cluster, "worker", {"status": "OK", "result": "0.0.1"})
    with pytest.warns(nc.NomaWarning, match=r"has noma-cvx 0\.0\.1"):
        assert asyncio.run(cell()).to_dict() == expected


def test_a_module_of_the_users_that_the_cluster_lacks(cluster):
    class Loss:
        def __call__(self, distance):
            return 100 + 0 * distance

        def __reduce__(self):
            return importlib.import_module, ("my_path_losses",)

    system = CELL.replace({"channel.model": Loss()})
    with pytest.raises(nc.InputError, match=r"cannot load the work .*my_path_losses"):
        nc.simulate(system, scheduler=cluster.scheduler_address, **RUN)


def test_a_scheduler_that_is_gone(cluster, monkeypatch):
    address = cluster.scheduler_address
    cluster.close()
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(nc.InputError, match="cannot reach"):
        nc.simulate(CELL, scheduler=address, **RUN)


def test_the_versions_of_a_worker_are_recorded_and_a_mismatch_is_said(tmp_path):
    theirs = {"numpy": "1.0", "numba": "0.1", "cvxpy": "0.2"}
    for name, version in theirs.items():
        (tmp_path / f"{name}-{version}.dist-info").mkdir()
        metadata = f"Name: {name}\nVersion: {version}\n"
        (tmp_path / f"{name}-{version}.dist-info/METADATA").write_text(metadata)

    def install(folder):
        import sys

        from noma_cvx.studies.monte_carlo import chunks

        sys.path.insert(0, folder)
        chunks.versions()
        sys.path.remove(folder)

    with distributed.LocalCluster(**LOCAL, processes=True) as made:
        with distributed.Client(made, set_as_default=False) as client:
            client.run(install, str(tmp_path))
        with pytest.warns(nc.NomaWarning, match=r"cvxpy 0\.2 .*numba 0\.1 .*numpy 1\.0 "):
            run = nc.simulate(CELL, scheduler=made.scheduler_address, **RUN)
    assert run.other_versions == {name: (version,) for name, version in theirs.items()}
    assert "numpy 1.0" in str(run)


@pytest.mark.parametrize(("configured", "jobs", "used"), [(1, None, 1), (3, None, 3), (3, 2, 2)])
def test_parallel_config_sets_the_default_of_jobs(monkeypatch, configured, jobs, used):
    seen, start, run = [], joblib.Parallel.__call__, runner.run
    monkeypatch.setattr(
        joblib.Parallel,
        "__call__",
        lambda self, tasks: seen.append(self.n_jobs) or start(self, tasks),
    )
    with joblib.parallel_config(n_jobs=configured):
        nc.simulate(CELL, jobs=jobs, **RUN | {"engine": "compiled"})
        monkeypatch.setattr(
            runner, "run", lambda *given, **more: seen.append(given[-1]) or run(*given, **more)
        )
        nc.min_delivery_time(CELL, "paper", channels=nc.draw_channels(CELL, 9), jobs=jobs)
    assert len(seen) > 1 and set(seen) == {used}


def test_an_initializer_of_the_users_still_runs(tmp_path):
    with joblib.parallel_config("loky", initializer=(tmp_path / "started").touch):
        nc.simulate(CELL, jobs=2, **RUN)
    assert (tmp_path / "started").exists()
