"""What a call leaves until it is read, remembers, and does in place of compiling."""

import copy
import math
import pickle
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import noma_cvx as nc
from noma_cvx.checks.converses import DegradedBroadcast
from noma_cvx.objectives import first_call
from noma_cvx.solvers.compiled.engine import CompiledEngine
from noma_cvx.solvers.free_rates.rate_search import RateSearch
from noma_cvx.solvers.methods.method import Method
from noma_cvx.solvers.task import FAILED, FEASIBLE
from noma_cvx.support.compiling import PROCESS, before_compiling

USERS = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
# Both get 2 bit/s/Hz from 3 W and 15 W, and the near user alone gets log2(19).
PAIR = nc.System(power=18, files={"A": 8, "B": 8}, users=USERS)


def test_capacity_is_computed_once_and_only_when_read(monkeypatch):
    calls, optimum = [], DegradedBroadcast.optimum
    monkeypatch.setattr(DegradedBroadcast, "optimum", lambda *a: calls.append(1) or optimum(*a))
    result = nc.min_delivery_time(PAIR, "sdma")
    assert not calls
    assert result.capacity_gap == pytest.approx(result.value / 4 - 1)
    assert result.capacity == pytest.approx(4) and len(calls) == 1


def test_an_unread_result_is_copied_and_saved_in_full(tmp_path):
    def reopened(result):
        nc.save(result, tmp_path / "result.json")
        return nc.load_result(tmp_path / "result.json")

    for twin in (reopened, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))):
        other = twin(result := nc.min_delivery_time(PAIR))
        assert other.capacity == pytest.approx(4) and "power budget" in other.binding
        assert other == result and str(other) == str(result)


def test_what_binds_is_fixed_before_a_parameter_changes():
    most = cp.Parameter(value=1.0)
    read, unread = (nc.max_min_rate(PAIR, constraints=lambda p: [p["A"] <= most]) for _ in "ab")
    binding, most.value = read.binding, 10.0
    assert any("constraint" in name for name in binding) and unread.binding == binding


def test_equal_systems_and_orders_keep_their_own_names():
    turned = PAIR.replace(users=dict(reversed(USERS.items())))
    assert turned == PAIR
    for system, name in [(PAIR, "one"), (turned, "one"), (PAIR, "two")] * 2:
        order = nc.Order(near="B -> A", far="B", name=name)
        found = nc.max_min_rate(system, order, channels=np.array([[1.0, 2.0]]))
        assert (found.order[0].name, list(found.order[0])) == (name, list(system.users))
        assert list(found.inputs) == [f"{user}_alpha" for user in system.users]


def test_new_systems_and_changed_lists_get_new_answers():
    for size in range(1, 80):  # more than are remembered, so that their ids come round again
        system = PAIR.replace(files={"A": size, "B": size})
        assert nc.min_delivery_time(system, engine="compiled").value == pytest.approx(size / 2)
    orders = [nc.Order(near="A", far="B")]
    assert nc.max_min_rate(PAIR, orders).value < 1
    orders.append(nc.Order(near="B -> A", far="B"))
    assert nc.max_min_rate(PAIR, orders).value == pytest.approx(2)


@pytest.fixture
def cold(monkeypatch):
    """As if no kernel were ready. It lists those that would have been compiled."""
    compiled, compile_ = [], CompiledEngine.compile

    def counted(engine):
        before_compiling()
        compiled.append(engine)
        compile_(engine)

    monkeypatch.setattr(CompiledEngine, "compile", counted)
    monkeypatch.setattr(PROCESS, "spare_seconds", 1000.0)
    monkeypatch.setattr(first_call, "_SECONDS", 60.0)
    return compiled


def test_one_small_problem_compiles_nothing(cold):
    result = nc.max_sum_rate(PAIR)
    assert (result.engine, result.solver, result.status) == ("cvxpy", "clarabel", "optimal")
    assert result.value == pytest.approx(math.log2(19))
    short = nc.max_sum_rate(PAIR.replace(min_rates={"A": 3, "B": 3}))
    assert (short.status, short.required_power) == ("infeasible", pytest.approx(7 + 7 * (7 + 2)))
    compared = nc.compare(PAIR, objective="sum-rate", schemes="noma")
    assert list(compared.schemes.values()) == pytest.approx([math.log2(19)] * 2)
    assert not cold and PROCESS.spare_seconds < 1000


@pytest.mark.parametrize(
    "options", [{"engine": "compiled"}, {"local": True}, {"channels": np.array([[1, 2]])}]
)
def test_other_calls_compile(cold, options):
    assert nc.max_sum_rate(PAIR, **options).engine == "compiled" and cold


def test_a_sweep_and_a_spent_allowance_compile(cold):
    assert nc.sweep(nc.max_sum_rate, PAIR, {"power": [1, 2]})[0].engine == "compiled"
    PROCESS.spare_seconds = 1e-9
    assert [nc.max_sum_rate(PAIR).engine for _ in range(2)] == ["cvxpy", "compiled"]


def ending(monkeypatch, status, engine):
    """Make the engine's searches over free rates end with this status."""
    many = RateSearch.many

    def cut_short(search, *given):
        answers = many(search, *given)
        if search._plan.engine.name == engine:
            answers.status[:] = status
            answers.order[answers.status == FAILED] = -1
        return answers

    monkeypatch.setattr(RateSearch, "many", cut_short)


@pytest.mark.parametrize("status", [FEASIBLE, FAILED])
def test_what_cvxpy_does_not_settle_is_compiled(cold, monkeypatch, status):
    ending(monkeypatch, status, "cvxpy")
    result = nc.max_sum_rate(PAIR)
    assert (result.engine, result.solver, result.status) == ("compiled", None, "optimal")


def test_an_empty_cache_stays_empty(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = """
import sys, noma_cvx as nc
from noma_cvx.objectives import first_call
first_call._SECONDS = 60
print(nc.max_sum_rate(nc.load(sys.argv[1])).engine)
"""
    problem = Path(__file__).parents[2] / "problems/cache_aided.toml"
    done = subprocess.run([sys.executable, "-c", script, problem], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("cvxpy\n", "") and not any(tmp_path.rglob("*.nb?"))


def test_a_local_optimum_is_no_shortfall(monkeypatch):
    ending(monkeypatch, FEASIBLE, "compiled")
    one = nc.max_sum_rate(PAIR, local=True)
    assert (one.status, one.warnings) == ("feasible", ()) and "local optimum" in one.message
    many = nc.max_sum_rate(PAIR, local=True, channels=np.array([[1, 2], [1, 3]]))
    assert not many.warnings and "local optimum" in str(many)


def test_more_time_is_no_remedy_for_too_large_a_program(monkeypatch):
    monkeypatch.setattr(Method, "setup_seconds", lambda *_: math.inf)
    ending(monkeypatch, FEASIBLE, "compiled")
    with pytest.warns(nc.NomaWarning, match="too large to prove.*local=True"):
        nc.max_sum_rate(PAIR)
    ending(monkeypatch, FAILED, "compiled")
    message = nc.max_sum_rate(PAIR).message
    assert "too large to prove" in message and "time limit" not in message
