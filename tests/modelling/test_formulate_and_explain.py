import cvxpy as cp
import pytest
from known import SOLVERS, close, example

import noma_cvx as nc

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
