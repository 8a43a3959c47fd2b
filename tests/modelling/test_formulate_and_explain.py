import cvxpy as cp
import numpy as np
import pytest
from known import BEAM_CASES, SOLVERS, close, example, miso

import noma_cvx as nc
from noma_cvx.modelling.program import Program

DEFAULT = example("cache_aided")
SIX = nc.Order(i="B2 -> (A1, A2)", j="B2 -> B1")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [1, 1e-13])
def test_formulate_gives_a_dpp_problem_that_solves_again(solver, unit):
    i, j = 1e-3 * unit, 1e-2 * unit
    system = DEFAULT.replace({"power": 4 * unit, "users.i.alpha": i, "users.j.alpha": j})
    lp = nc.formulate(system, SIX, rates={"A1": 3, "A2": 1, "B1": 3, "B2": 1})
    assert isinstance(lp.problem, cp.Problem) and lp.problem.is_dpp()
    assert "user i, step 2: A1 + A2" in lp.constraints
    lp.problem.solve(solver=solver.upper())
    watts = [lp.power[name].value for name in ("A1", "A2", "B1", "B2")]
    assert watts == close([14 * i, i, 7 * (i + j), 8 * (i + j)], 1e-4)
    assert lp.shortfall() < 1e-4
    lp.set_rates({"A": 40})
    assert lp.power["A1"].value is None
    lp.problem.solve(solver=solver.upper())
    assert lp.problem.status.startswith("infeasible")


def test_a_formulation_can_be_extended():
    lp = nc.formulate(DEFAULT, SIX, rates={"A2": 1})
    cp.Problem(lp.problem.objective, [*lp.problem.constraints, lp.power["A2"] >= 0.002]).solve()
    assert lp.total_power.value == close(0.002, 1e-5)


def test_explain_prints_each_row_with_its_user_and_step():
    explanation = nc.explain(DEFAULT.replace(sic_residual=0.01), SIX)
    rows = {row.name: row for row in explanation.orders[0].inequalities}
    assert len(rows) == 7
    row = rows["user j, step 2: B1"]
    assert row.text == "r_B1 <= C(p_B1 / (p_A2 + 0.01 p_B2 + alpha_j))"
    assert row.linear == "p_B1 - (2^r_B1 - 1) (p_A2 + 0.01 p_B2) >= (2^r_B1 - 1) alpha_j"
    assert row.latex in explanation.latex() and r"\alpha_{\text{j}}" in row.latex


@pytest.mark.parametrize(
    ("system", "order"),
    [(DEFAULT, SIX), (BEAM_CASES[2].system, "sdma"), (miso(9, np.eye(3) + 0.2j), "sdma")],
)
def test_formulate_gives_the_program_that_min_power_solves(monkeypatch, system, order):
    system, calls, solve = system.replace(min_rates={"A": 0.4, "B": 0.2}), [], Program.solve

    def recorded(program, cost, matrix, rhs, seconds):
        found = solve(program, cost, matrix, rhs, seconds)
        calls.append((cost, matrix, rhs, found.point))
        return found

    monkeypatch.setattr(Program, "solve", recorded)
    nc.min_power(system, order, engine="cvxpy")
    cost, matrix, rhs, point = next(call for call in calls if call[0][:-1].any())
    problem = nc.formulate(system, order).problem
    given = {name: parameter.value for name, parameter in problem.param_dict.items()}
    # The engine adds a margin that it keeps at zero, and allows a little for a solver's errors.
    assert given["cost"] == pytest.approx(cost[:-1], rel=1e-6, abs=1e-12)
    assert given["rows"] == pytest.approx(matrix[:-1, :-1], rel=1e-6, abs=1e-12)
    assert given["thresholds"] == pytest.approx(rhs[:-1], rel=1e-6)
    assert problem.solve(solver="CLARABEL") == close(cost @ point, 1e-6)


def test_a_formulation_keeps_the_parameters_of_its_constraints():
    floor = cp.Parameter(nonneg=True)
    lp = nc.formulate(DEFAULT, SIX, {"A2": 1}, constraints=lambda p: [p["A2"] >= floor])
    for floor.value in 0.002, 0.003:
        lp.problem.solve(solver="CLARABEL")
        assert lp.total_power.value == close(floor.value, 1e-5)
