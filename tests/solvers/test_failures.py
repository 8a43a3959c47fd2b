"""A solver that fails or lies never gives a wrong answer."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import close, downlink, example

import noma_cvx as nc
from noma_cvx.modelling import program as solvers
from noma_cvx.solvers.compiled import engine as compiled
from noma_cvx.solvers.task import FAILED

DEFAULT = example("cache_aided")


def sabotage(monkeypatch, fault, only="clarabel"):
    solve = solvers.Program.solve

    def wrapped(self, *numbers):
        found = solve(self, *numbers)
        return fault(found) if only in (None, self._solver) else found

    monkeypatch.setattr(solvers.Program, "solve", wrapped)


@pytest.mark.parametrize("error", [cp.SolverError, ValueError])
def test_a_failure_on_the_first_step(monkeypatch, error):
    run, calls = solvers.run, []

    def fail_once(*given):
        calls.append(given)
        if len(calls) == 1:
            raise error("no luck")
        return run(*given)

    monkeypatch.setattr(solvers, "run", fail_once)
    with pytest.warns(nc.NomaWarning, match="clarabel failed.*fell back on highs"):
        result = nc.min_delivery_time(DEFAULT)
    assert (result.status, result.value) == ("optimal", close(78.5646869))
    assert "highs" in result.solver and result.warnings


LIES = {
    "says infeasible": lambda found: solvers.Solution("infeasible"),
    "gives no power": lambda f: solvers.Solution(
        "optimal", np.append(0 * f.point[:-1], -0.5), 0 * f.duals
    ),
    "gives wrong powers": lambda f: solvers.Solution(
        "optimal", np.ones_like(f.point), np.ones_like(f.duals)
    ),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_solver_is_passed_over(monkeypatch, lie):
    sabotage(monkeypatch, LIES[lie])
    with pytest.warns(nc.NomaWarning, match="fell back"):
        assert nc.min_delivery_time(DEFAULT, "paper").value == close(78.5646869)


@pytest.mark.parametrize("status", ["infeasible", "user_limit", "SolverError"])
@pytest.mark.parametrize("verb", [nc.min_delivery_time, nc.min_power])
def test_when_every_solver_fails_it_is_not_infeasible(monkeypatch, verb, status):
    monkeypatch.setattr(solvers.Program, "solve", lambda *_: solvers.Solution(status))
    with pytest.warns(nc.NomaWarning):
        result = verb(
            DEFAULT.replace(min_rates={"A": 1}) if verb is nc.min_power else DEFAULT, "paper"
        )
    assert result.status == "failed" and np.isnan(result.value)


CHAINS = {"i": "B2 -> A1 -> A2", "j": "B2 -> B1"}
CAPS = {
    "own": {"orders": nc.Order(CHAINS, constraints="A1 <= 100 mW")},
    "linear": {"orders": nc.Order(CHAINS), "constraints": lambda p: [p["A1"] <= 0.1]},
    "variable": {
        "orders": nc.Order(CHAINS),
        "constraints": lambda p: [p["A1"] <= (t := cp.Variable()), t <= 0.1],
    },
    "curved": {"orders": nc.Order(CHAINS), "constraints": lambda p: [cp.square(p["A1"]) <= 0.01]},
}


def with_a_negative_margin(found):
    return solvers.Solution("optimal", np.append(0 * found.point[:-1], -0.5), found.duals)


@pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
@pytest.mark.parametrize("cap", CAPS)
@pytest.mark.parametrize("lie", [LIES["says infeasible"], with_a_negative_margin])
@pytest.mark.parametrize("verb", [nc.min_delivery_time, nc.min_power])
def test_no_status_makes_a_cap_infeasible(monkeypatch, verb, lie, cap):
    sabotage(monkeypatch, lambda found: found if found.point is None else lie(found), only=None)
    system = DEFAULT.replace(min_rates={"A": 1, "B": 1})
    result = verb(system, **CAPS[cap])
    assert result.status == "failed" or (lie is with_a_negative_margin and result.powers)
    if verb is nc.min_delivery_time and result.powers:
        assert result.bounds[0] <= 95.68


@pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
@pytest.mark.parametrize("floor", [lambda x: x >= 0.5, lambda x: cp.sqrt(x) >= 0.5**0.5])
def test_a_false_least_power_is_no_bound(monkeypatch, floor):
    def doubled(found):
        return found if found.point is None else replace(found, point=2 * found.point)

    sabotage(monkeypatch, doubled, only=None)
    system = downlink(4, [0.1], min_rates={"A": 1})
    result = nc.min_power(system, constraints=lambda p: [floor(p["A"])])
    assert result.status == "failed" or result.bounds[0] <= 0.5


def test_a_numerical_failure_exits_with_3(monkeypatch, cli):
    monkeypatch.setattr(solvers.Program, "solve", lambda *_: solvers.Solution("SolverError"))
    result = cli("solve", "problems/multiplexed.toml", "--json")
    assert (result.exit_code, result.data["status"], result.data["value"]) == (3, "failed", None)


def test_a_missing_solver_names_the_remedy(monkeypatch):
    monkeypatch.setattr(solvers, "_installed", lambda: ("clarabel", "scs"))
    with pytest.raises(nc.InputError, match=r"pip install ecos.*clarabel, scs"):
        nc.min_delivery_time(DEFAULT, solver="ecos")


def test_a_draw_that_the_kernel_cannot_settle_goes_to_cvxpy(monkeypatch):
    kernel = compiled.best_orders

    def lose_the_second(*arguments):
        kernel(*arguments)
        out = arguments[6]
        out.status[1:], out.value[1:], out.order[1:] = FAILED, np.nan, -1

    monkeypatch.setattr(compiled, "best_orders", lose_the_second)
    with pytest.warns(nc.NomaWarning, match="fell back on clarabel"):
        results = nc.min_delivery_time(DEFAULT, channels=[[1e-3, 1e-2], [1e-3, 1e-1]])
    assert results.value == close([78.5646869, 120.392010])
    assert list(results.status) == ["optimal"] * 2


def test_the_kernels_recheck_catches_wrong_rows(monkeypatch):
    pack = compiled.pack

    def without_interference(*arguments):
        packed = pack(*arguments)
        return packed._replace(noise=packed.noise * 0)

    monkeypatch.setattr(compiled, "pack", without_interference)
    with pytest.warns(nc.NomaWarning, match="compiled failed"):
        assert nc.min_delivery_time(DEFAULT, engine="compiled").value == close(78.5646869)


def test_a_joint_step_across_eleven_decades_keeps_its_digits():
    gains = ({"a": 1.2e5, "b": 4.3e10}, {"a": 7.9e3, "b": 5e7})
    system = nc.System(
        files={"A": 0.037, "B": 1.84},
        transmitters={"a": {"power": 0.68, "sends": "A"}, "b": {"power": 5.4, "sends": "B"}},
        users={
            "i": {"wants": "A", "noise": 1, "gain": gains[0]},
            "j": {"wants": "B", "noise": 1, "gain": gains[1], "cache": {"A": 0.89, "B": 0.3}},
        },
    )
    result = nc.min_delivery_time(system, nc.Order(i="(A1, A2, B2)", j="B2"), engine="compiled")
    # Only A2 disturbs user j, and it needs no more than user i's noise asks of it.
    disturbance = np.expm1(0.037 * 0.11 / result.value * np.log(2)) / 1.2e5 * 7.9e3
    assert result.value == close(1.84 * 0.7 / np.log2(1 + 5.4 * 5e7 / (1 + disturbance)), 1e-9)
