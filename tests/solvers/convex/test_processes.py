"""Ctrl-C and forks in the middle of a solve."""

import os
import signal
import threading

import pytest
from known import SOLVERS, close, example

import noma_cvx as nc
from noma_cvx.modelling.program import LOCK

DEFAULT = example("cache_aided")


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("solver", "key", "code"), [("scs", "status_val", -5), ("ecos", "exitFlag", -4)]
)
def test_a_solver_that_takes_ctrl_c_hands_it_back(monkeypatch, cli, ctrl_c, solver, key, code):
    if solver not in SOLVERS:
        pytest.skip(f"{solver} is not installed")
    module = pytest.importorskip(solver)
    solve = module.solve

    def interrupted(*arguments, **options):
        solution = solve(*arguments, **options)
        solution["info"][key] = code
        if solver == "scs":
            print("Failure:interrupted")
        return solution

    monkeypatch.setattr(module, "solve", interrupted)
    result = cli("solve", "problems/cache_aided.toml", "--solver", solver)
    assert (result.exit_code, result.stdout) == (130, "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_a_fork_while_another_thread_solves(solver):
    solving, forking = threading.Event(), threading.Event()
    os.register_at_fork(before=forking.set)

    def solve():
        with LOCK:
            solving.set()
            forking.wait()
            nc.min_delivery_time(DEFAULT, solver=solver)

    thread = threading.Thread(target=solve)
    thread.start()
    solving.wait()
    if not (child := os.fork()):
        try:
            signal.alarm(60)  # a hang must not outlive the test
            os._exit(nc.min_delivery_time(DEFAULT, solver=solver).value != close(78.5646869))
        finally:
            os._exit(2)
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
