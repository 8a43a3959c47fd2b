"""A user's CVXPY constraints, of every kind and with variables of their own."""

import math

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, downlink, example

import noma_cvx as nc

pytestmark = pytest.mark.filterwarnings(r"ignore:\s*Explicitly invoking", "ignore:.*not DPP")
DEFAULT = example("cache_aided")
SIX = nc.Order(i="B2 -> (A1, A2)", j="B2 -> B1")
ALONE = downlink(4, [0.1])
TWO = downlink(4, [0.01, 0.1])
SIC = nc.Order(u0="B -> A", u1="B")


def using(rule, **attributes):
    return lambda x, cap: rule(x, cap, cp.Variable(**attributes))


# Each says that x is at most the cap.
CAPS = {
    "variable": using(lambda x, c, t: [x <= t, t <= c]),
    "stale variable": using(lambda x, c, t: [x <= t, t <= c], value=1e-6),
    "equality": using(lambda x, c, t: [x == t, t <= c]),
    "unbounded variables": using(lambda x, c, t: [x <= cp.sum(t), cp.sum(t) <= c], shape=2),
    "bounds": lambda x, c: [x <= cp.Variable(bounds=[0, c])],
    "parameter": lambda x, c: [x * cp.Parameter(value=2.0) <= 2 * c, x <= np.inf],
    "NonNeg": lambda x, c: [cp.NonNeg(c - x)],
    "NonPos": lambda x, c: [cp.NonPos(x - c)],
    "Zero": using(lambda x, c, t: [cp.Zero(x + t - c)], nonneg=True),
    "SOC": lambda x, c: [cp.SOC(cp.Constant(5 * c), cp.hstack([3 * x, 4 * c]))],
    "norm": using(lambda x, c, t: [cp.norm(cp.hstack([x - t, t])) <= c / math.sqrt(2)]),
    "ExpCone": lambda x, c: [cp.ExpCone(x, cp.Constant(c), cp.Constant(c * math.e))],
    "log": lambda x, c: [cp.log(2 - x / c) >= 0],
    "PSD": lambda x, c: [cp.bmat([[c, x], [x, c]]) >> 0],
    "matrix": using(lambda x, c, m: [m[0, 2] == x, cp.trace(m) <= 2 * c], shape=(3, 3), PSD=True),
    "PowCone3D": lambda x, c: [cp.PowCone3D(cp.Constant(c), cp.Constant(c), x, 0.3)],
    "PowConeND": lambda x, c: [cp.PowConeND(cp.Constant([c] * 3), x, np.array([0.2, 0.3, 0.5]))],
}


@pytest.fixture(params=CAPS)
def cap(request):
    return CAPS[request.param]


def test_every_kind_has_true_bounds(cap):
    result = nc.max_rate_profile(ALONE, constraints=lambda p: cap(p["A"], 0.3))
    assert (result.status, result.value) == ("optimal", close(2))
    assert result.bounds[0] <= 2 * (1 + 1e-9) and result.bounds[1] >= 2
    assert "constraints[0]" in result.binding


def test_every_kind_in_the_least_power(cap):
    system = ALONE.replace(min_rates={"A": 1})
    result = nc.min_power(system, constraints=lambda p: cap(1 - p["A"], 0.5))
    assert (result.status, result.value) == ("optimal", close(0.5))
    idle = nc.min_power(system, constraints=lambda p: cap(p["A"], 0.5))
    assert idle.value == close(0.1)


def test_every_kind_can_be_contradicted(cap):
    result = nc.max_rate_profile(ALONE, constraints=lambda p: [*cap(p["A"], 0.3), p["A"] >= 0.31])
    assert result.status == "infeasible" and "conflict" in result.message


def test_every_kind_in_a_formulation(cap):
    lp = nc.formulate(ALONE, nc.Order(u0="A"), {"A": 1}, constraints=lambda p: cap(1 - p["A"], 0.5))
    lp.problem.solve(solver=cp.CLARABEL)
    assert lp.total_power.value == close(0.5, 1e-5)


def test_free_rates_follow_every_kind(cap):
    # The sum rate rises with the strong user's share, up to its cap.
    boundary = nc.pareto(TWO, SIC, points=2, constraints=lambda p: cap(p["A"], 0.3))
    assert sum(boundary.max_sum_rate.rates.values()) == close(capacity(30) + capacity(3.7 / 0.4))
    assert boundary.exact and boundary.max_sum_rate.status == "optimal"


def test_the_local_search_of_a_utility_follows_every_kind(cap, request):
    result = nc.max_sum_rate(
        TWO,
        SIC,
        utility=lambda r: r["u0"] + r["u1"],
        constraints=lambda p: cap(p["A"], 0.3),
        tolerance=0.2,
    )
    # The boxes stop 20% short, so these digits are the local search's.
    digits = 1e-5 if "matrix" in request.node.name else 1e-6  # 1.4e-6 on the lowest versions
    assert result.value == close(capacity(30) + capacity(3.7 / 0.4), digits)


def test_a_variable_made_outside_and_used_again():
    t = cp.Variable()

    def constraints(p):
        return [p["A1"] <= t, t <= 0.1]

    boundary = nc.pareto(DEFAULT, SIX, points=3, constraints=constraints)
    assert sum(boundary.max_sum_rate.rates.values()) == close(15.262, 1e-4)
    best = nc.max_sum_rate(TWO, SIC, constraints=lambda p: [p["A"] <= t, t <= 0.3])
    assert best.value == close(capacity(30) + capacity(3.7 / 0.4))


def test_only_what_leaves_no_room_binds():
    t, u = cp.Variable(), cp.Variable()
    result = nc.max_rate_profile(
        ALONE, constraints=lambda p: [p["A"] <= t, t <= 0.3, p["A"] <= u, u <= 0.4]
    )
    assert [b for b in result.binding if "constraints" in b] == ["constraints[0]", "constraints[1]"]


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (lambda x: x <= cp.Variable(name="on", boolean=True), "variable on is boolean"),
        (lambda x: x <= cp.Variable(name="n", integer=True), "variable n is integer"),
        (lambda x: cp.FiniteSet(x, [1, 2]), "FiniteSet is discrete"),
        (lambda x: x <= cp.Parameter(name="most"), "parameter most has no value"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(constraint, words):
    with pytest.raises(nc.InputError, match=rf"constraints\[1\]: .*{words}"):
        nc.max_rate_profile(ALONE, constraints=lambda p: [p["A"] <= 1, constraint(p["A"])])


def test_a_solver_that_lacks_the_cone_is_passed_over():
    with pytest.warns(nc.NomaWarning, match="highs failed.*fell back on clarabel"):
        result = nc.max_rate_profile(
            ALONE, solver="highs", constraints=lambda p: CAPS["PSD"](p["A"], 0.3)
        )
    assert (result.status, result.value) == ("optimal", close(2))


@pytest.mark.filterwarnings("ignore:.*failed on a step", "ignore:The search stopped")
def test_a_bound_that_cannot_be_checked_says_so():
    t = cp.Variable(60)
    with pytest.warns(nc.NomaWarning, match="the solver's word"):
        result = nc.max_rate_profile(ALONE, constraints=lambda p: [p["A"] <= cp.sum(t), t <= 0.005])
    assert (result.status, result.value) == ("feasible", close(2)) and result.bounds[1] > 2.1
