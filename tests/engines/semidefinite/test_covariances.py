"""Constraints on the covariances, the CVXPY problem, and solvers that lie about beams."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import BEAM_CASES, capacity, close, heard, miso

import noma_cvx as nc
from noma_cvx.engines.convex import solvers

CASE = BEAM_CASES[1]
ALONE = miso(100, [[1, 2j, -0.5, 0.3 + 0.4j]])


def per_antenna(p):
    return cp.real(cp.diag(sum(p.covariances.values())))


@pytest.mark.parametrize("form", [per_antenna, lambda p: cp.max(per_antenna(p))])
@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.max_sum_rate])
def test_a_limit_on_each_antenna_gives_equal_gain_transmission(verb, form):
    result = verb(ALONE, constraints=lambda p: [form(p) <= 9])
    assert (result.status, result.value) == ("optimal", close(capacity(9 * 4**2)))
    assert np.abs(result.beams["A"]).ravel() == close([3] * 4, 1e-3)
    assert "constraints[0]" in result.binding


def test_a_limit_on_each_antenna_holds_under_rate_splitting():
    result = nc.max_min_rate(CASE.system, "rsma", constraints=lambda p: [per_antenna(p) <= 20])
    assert result.status == "optimal" and result.value < CASE.max_min
    assert np.all(sum(np.abs(w) ** 2 for w in result.beams.values()) <= 20 * (1 + 1e-9))


def test_a_limit_on_what_a_third_party_hears():
    # The beam (x, y) maximises (x + y)² with y² ≤ 4 and x² + y² ≤ 100.
    def quiet(p):
        return [cp.real(p.covariances["A"][1, 1]) <= 4]

    result = nc.max_min_rate(miso(100, [[1, 1]]), constraints=quiet)
    assert (result.status, result.value) == ("optimal", close(capacity((math.sqrt(96) + 2) ** 2)))


def test_a_limit_on_a_power_draws_no_warning():
    system = miso(100, [[1, 0], [0, 1]])
    result = nc.max_min_rate(system, constraints=lambda p: [p["A"] <= 3])
    assert (result.status, result.value) == ("optimal", close(2))


def test_constraints_that_leave_no_beams_are_infeasible():
    system = ALONE.replace(min_rates={"A": capacity(9 * 4**2) + 1e-3})
    assert nc.min_power(system, constraints=lambda p: [per_antenna(p) <= 9]).status == "infeasible"


def test_constraints_that_cannot_be_taken_say_why():
    with pytest.raises(nc.InputError, match="compare real parts"):
        nc.max_min_rate(ALONE, constraints=lambda p: [cp.diag(p.covariances["A"]) <= 9])
    with pytest.raises(nc.InputError, match="up to 16 antennas"):
        nc.max_min_rate(miso(1, [[1] * 17]), constraints=lambda p: [per_antenna(p) <= 1])


def test_the_cvxpy_problem_is_dpp_and_takes_new_rates():
    system = miso(100, [[0.6, 0.8j, 0, 0, 0], [0.4j, 0.3, 0, 0, 0]])  # at right angles
    sdp = nc.formulate(system, "sdma", rates={"A": 2, "B": 1})
    assert sdp.problem.is_dpp()
    for rates, watts in ({"A": 2, "B": 1}, 3 + 4), ({"A": 1, "B": 3}, 1 + 28):
        sdp.set_rates(rates)
        sdp.problem.solve(solver="CLARABEL")
        assert sdp.total_power.value == close(watts)
        assert sdp.shortfall() < 1e-6
    assert sdp.beams["B"].shape == (5, 1)
    assert heard([0.4j, 0.3, 0, 0, 0], sdp.beams["B"]) == close(7, 1e-5)


def test_the_cvxpy_problem_reaches_the_antennas():
    # With x² ≤ 1, the least power at which (x + y)² = 9 has y = 2.
    def limit(p):
        return [cp.real(p.covariances["A"][0, 0]) <= 1]

    sdp = nc.formulate(miso(100, [[1, 1, 0]]), "sdma", {"A": capacity(9)}, constraints=limit)
    sdp.problem.solve(solver="CLARABEL")
    assert sdp.total_power.value == close(5)
    assert sdp.power.covariances["A"].value[0, 1] == close(2, 1e-4)


def test_the_inequalities_are_in_the_covariances():
    explained = nc.explain(CASE.system, "sdma")
    assert "r_A <= C(h_i^H Q_A h_i / (h_i^H Q_B h_i + sigma2_i))" in str(explained)
    assert r"\succeq 0" in explained.latex()


LIES = {
    "says infeasible": lambda found: solvers.Solution("infeasible"),
    "sends nothing": lambda f: replace(f, point=np.append(0 * f.point[:-1], -0.5)),
    "makes up both": lambda f: replace(f, point=0 * f.point + 1, duals=0 * f.duals + 1),
    "makes up duals": lambda f: replace(f, duals=0 * f.duals + 1),
}


@pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("orders", ["sdma", "rsma"])
def test_solvers_that_all_lie_give_no_false_claim(monkeypatch, lie, orders):
    solve = solvers.Program.solve

    def lying(self, *numbers):
        found = solve(self, *numbers)
        return found if found.point is None else LIES[lie](found)

    monkeypatch.setattr(solvers.Program, "solve", lying)
    result = nc.max_min_rate(CASE.system, orders, time_limit=0.5)
    known = CASE.max_min if orders == "rsma" else 1 / CASE.sdma
    assert result.status != "infeasible"
    assert result.status == "failed" or (
        result.bounds[0] <= known * (1 + 2e-6) and result.bounds[1] >= known * (1 - 2e-6)
    )
