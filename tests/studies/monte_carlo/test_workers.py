import asyncio
import importlib

import distributed
import joblib
import numpy as np
import pytest
from known import example

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import workers

# Three chunks, with a function that plain pickle cannot carry.
CELL = example("monte_carlo").replace({"channel.model": lambda d: 30 * np.log10(d) + 40})
RUN = {
    "orders": "paper",
    "draws": 1,
    "schemes": [],
    "engine": "cvxpy",
    "sweep": {"power": [1, 2, 4]},
}


@pytest.fixture(scope="module")
def expected():
    return nc.simulate(CELL, jobs=1, **RUN).to_dict()


@pytest.fixture
def cluster():
    """A cluster in this process, whose answers a test can change."""
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as made:
        yield made


def machine(cluster, name):
    return cluster.scheduler if name == "scheduler" else cluster.workers[0]


def answer(cluster, name, reply):
    """Make a machine give `reply` to the question for its noma-cvx."""
    question = "run_function" if name == "scheduler" else "run"
    machine(cluster, name).handlers[question] = lambda **asked: reply


@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading", "sequential"])
def test_every_joblib_backend(expected, monkeypatch, backend):
    monkeypatch.setattr(workers, "_CHUNKS_IN_A_ROUND", 1)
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
