"""What we use of Numba, CVXPY and ECOS beyond their public interfaces.

A failure here after an upgrade means that the interface has moved. The name of the test says which.
"""

import os
import signal
import sys
import threading

import cvxpy as cp
import numba
import numpy as np
import pytest
from known import SOLVERS, close, downlink

import noma_cvx as nc
from noma_cvx.modelling.constraints.cones import Exponential, SecondOrder
from noma_cvx.modelling.program import Program, Shape
from noma_cvx.solvers.compiled.cache import KernelCache
from noma_cvx.solvers.compiled.jit import kernel

LINK = downlink(4, [1])


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_numba_loads_and_saves_through_a_dispatchers_cache_attribute(monkeypatch):
    calls = []
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: calls.append("load"))
    monkeypatch.setattr(KernelCache, "save_overload", lambda *_: calls.append("save"))
    assert kernel(lambda x: 2 * x)(3) == 6
    assert calls == ["load", "save"]


def test_numbas_nrt_option_turns_reference_counting_off(monkeypatch):
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: None)
    with pytest.raises((RuntimeError, numba.NumbaError), match="NRT"):
        kernel(lambda n: len([n] * n))(3)


def test_cvxpys_reductions_give_a_users_variables_their_values():
    def constraints(p):
        cap = cp.Variable(nonneg=True)
        return [p["A"] <= cap, cp.square(cap) <= 9]

    assert nc.max_min_rate(LINK, constraints=constraints).powers["A"] == close(3)


def test_cvxpys_power_atom_says_that_it_rounded_and_has_an_exact_base_class():
    atom = cp.power(cp.Variable(), 0.123456789)
    assert atom.approx_error > 0
    assert not getattr(type(atom).__mro__[1](*atom.args, *atom.get_data()), "approx_error", 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_cvxpys_solver_interfaces_take_data_and_give_points_and_duals(solver):
    """The least x - y + z with 2x ≥ 6 and, where there are cones, |y| ≤ 2 and exp(x) ≤ z."""
    matrix = np.array([[2.0, 0, 0], [1, 0, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0], [0, 1, 0]])
    rhs, cost, e = np.array([6.0, 0, -1, 0, -2, 0]), np.array([1.0, -1, 1]), np.exp(3)
    if solver == "highs":
        found = Program(solver, Shape(1, 1, 0)).solve(cost[:1], matrix[:1, :1], rhs[:1], 9.0)
        assert [*found.point, *found.duals] == close([3, 0.5])
        return
    program = Program(solver, Shape(1, 1, 2, (Exponential(), SecondOrder(2))))
    found = program.solve(cost, matrix, rhs, 9.0)
    assert found.point == close([3, 2, e], 1e-6)
    assert found.duals == close([(1 + e) / 2, -e, 2 * e, 1, 1, -1], 1e-4)


def test_clarabels_callback_stops_it():
    found = Program("clarabel", Shape(1, 1, 0)).solve(np.ones(1), np.eye(1), np.ones(1), 0.0)
    assert found.point is None


@pytest.mark.skipif("ecos" not in SOLVERS or sys.platform != "linux", reason="needs ECOS on Linux")
def test_ecos_exports_its_record_of_a_signal_that_its_status_omits(monkeypatch, ctrl_c):
    import ecos

    def interrupted(*arguments, solve=ecos.solve, **options):
        timer = threading.Timer(0.15, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        solution = solve(*arguments, **options, max_iters=10)  # it misses a signal as it sets up
        timer.join()
        solution["info"]["exitFlag"] = 0
        return solution

    monkeypatch.setattr(ecos, "solve", interrupted)
    matrix = np.random.default_rng(0).normal(size=(900, 400))
    with pytest.raises(KeyboardInterrupt):
        Program("ecos", Shape(900, 0, 400)).solve(np.ones(400), matrix, -np.ones(900), np.inf)
