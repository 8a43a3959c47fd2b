"""A user's CVXPY constraints, of every kind and with variables of their own."""

import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from known import capacity, close, downlink, example

import noma_cvx as nc
from noma_cvx.modelling.constraints.conic_form import ConicForm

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


ONE = downlink(15, [1])
SHARES = np.array([0.1, 0.2, 0.3, 0.4])
# Each says that x is at most 5, in a way that CVXPY's own conic form gets wrong or hides.
FIVES = {
    "power": lambda x: [cp.power(x, 1.0004) <= 5**1.0004],
    "pnorm": lambda x: [cp.pnorm(cp.hstack([x, 5]), 1.7183) <= 5 * 2 ** (1 / 1.7183)],
    "geo_mean": lambda x: [
        cp.geo_mean(cp.hstack([20 - x, 1]), [math.pi, 1]) >= 15 ** (math.pi / (1 + math.pi))
    ],
    "quad_form": lambda x: [cp.quad_form(cp.hstack([1e6 * x, 1]), np.diag([1e-12, 1])) <= 26],
    "small real part": lambda x: [cp.real(x * (8e-6 + 2e-5j)) <= 4e-5],
    "indicator": lambda x: [cp.transforms.indicator([cp.power(x, 1.0004) <= 5**1.0004]) <= 0],
    "partial_optimize": lambda x: [
        partial_optimize(cp.Problem(cp.Minimize((t := cp.Variable()) ** 1.0004), [t >= x]), [t])
        <= 5**1.0004
    ],
    "diag": lambda x: [x <= cp.trace(d := cp.Variable((2, 2), diag=True)), cp.trace(d) ** 2 <= 25],
}
# And each of these holds at x = 5 but for rounding, and at no larger x.
ROUNDED = {
    "factors": lambda x: [0.1 * x + 0.2 * x == 0.3 * x, x <= 5],
    "constants": lambda x: [x + 0.1 + 0.2 <= x + 0.3, x <= 5],
    "phase": lambda x: [x * np.exp(1j * np.pi) == -5],
    "offset": lambda x: [x + 1019.1 <= 1024.1, x >= 5],
    "cone": lambda x: [cp.SOC(0.3 * x, cp.hstack([(0.1 + 0.2) * x])), x <= 5],
    "shares": lambda x: [
        (y := cp.Variable(4)) == (t := cp.Variable()) * SHARES,
        cp.sum(y) == t,
        x <= y[0],
        t <= 50,
    ],
}


@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.max_sum_rate])
@pytest.mark.parametrize("kind", FIVES | ROUNDED)
def test_constraints_mean_what_the_user_wrote(verb, kind):
    result = verb(ONE, constraints=lambda p: (FIVES | ROUNDED)[kind](p["A"]))
    assert (result.status, result.value) == ("optimal", close(capacity(5)))
    assert result.powers["A"] <= 5 * (1 + 1e-8) and result.bounds[1] >= capacity(5) * (1 - 1e-12)


def test_an_exponent_that_cvxpy_would_round_to_zero():
    result = nc.max_min_rate(ONE, constraints=lambda p: [(20 - p["A"]) ** 0.0004 >= 15**0.0004])
    assert (result.status, result.value) == ("optimal", close(capacity(5)))


@pytest.mark.filterwarnings("ignore::noma_cvx.NomaWarning")
def test_a_tiny_optimum_is_not_called_zero():
    result = nc.max_sum_rate(downlink(15, [1, 2]), constraints=lambda p: [sum(p.values()) <= 1e-14])
    assert 0 < result.value <= 1e-14 / math.log(2) * (1 + 1e-9) <= result.bounds[1] * (1 + 1e-8)


@pytest.mark.parametrize("kind", ["power", "indicator", "diag"])
def test_a_formulation_and_a_boundary_mean_the_same(kind):
    def constraints(p):
        return FIVES[kind](p["A"])

    lp = nc.formulate(ONE, nc.Order(u0="A"), {"A": 1}, constraints=constraints)
    most = cp.Problem(cp.Maximize(lp.total_power), lp.problem.constraints).solve(cp.CLARABEL)
    assert most == close(5, 1e-5)
    boundary = nc.pareto(downlink(15, [1, 2]), SIC, points=2, constraints=constraints)
    assert boundary.points[0].rates["u0"] == close(capacity(5))


@pytest.mark.filterwarnings("ignore:The search stopped")
def test_shares_that_round_to_over_one_prove_nothing():
    def constraints(p):
        y, t = cp.Variable(4), cp.Variable(nonneg=True)
        return [y >= t * SHARES, cp.sum(y) <= t, p["A"] <= y[0]]

    assert nc.max_min_rate(ONE, constraints=constraints).bounds[1] >= 4


@pytest.mark.parametrize("own_scale", [False, True])
def test_a_fixed_beam_whose_matrix_is_hermitian_but_for_rounding(own_scale):
    users = {"u": {"wants": "A", "h": [1, 0], "noise": 1}}
    system = nc.System(power=10, antennas=2, files={"A": 1}, users=users, min_rates={"A": 1})
    v = np.array([1, 2 + 1j]) / math.sqrt(6)
    matrix = np.outer(v, v.conj()) + np.diag([0, 5e-19j])

    def along_v(p):
        return [p.covariances["A"] == (cp.Variable() if own_scale else p["A"]) * matrix]

    for verb, known in (nc.max_min_rate, 1.415037), (nc.max_sum_rate, 1.415037), (nc.min_power, 6):
        result = verb(system, constraints=along_v)
        assert (result.status, result.value) == ("optimal", close(known))


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (lambda x: cp.transforms.indicator([cp.FiniteSet(x, [1, 5])]) <= 0, "FiniteSet"),
        (lambda x: cp.transforms.indicator([x <= cp.Variable(integer=True)]) <= 0, "is integer"),
        (lambda x: cp.power(x, 1.0004) >= 2, "cannot show it convex"),
        (lambda x: cp.loggamma(x + 2) <= 3, "loggamma"),
        (lambda x: cp.log_normcdf(5 - x) >= -1, "log_normcdf"),
        (lambda x: cp.ExpCone(x, x**0, 9 * x**0).as_quad_approx(2, 1), "RelEntrConeQuad"),
        (lambda x: cp.von_neumann_entr(x * np.eye(2), (2, 1)) >= -1, "von_neumann_entr"),
        (lambda x: cp.quad_form(cp.hstack([x, 1]), np.diag([-1e-12, 1])) <= 2, "quad_form"),
        (lambda x: cp.perspective(cp.Variable() ** 1.0004, cp.Variable(nonneg=True)) <= x, "persp"),
    ],
)
def test_what_cvxpy_would_change_is_refused_by_name(constraint, words):
    with pytest.raises(nc.InputError, match=rf"constraints\[0\]: .*{words}"):
        nc.max_min_rate(ONE, constraints=lambda p: [constraint(p["A"])])


@pytest.mark.filterwarnings("ignore::noma_cvx.NomaWarning")
def test_a_wrong_conic_form_gives_no_answer_that_breaks_a_constraint(monkeypatch):
    of = ConicForm.of
    monkeypatch.setattr(ConicForm, "of", lambda p, *more: of(replace(p, rhs=2 * p.rhs), *more))
    assert nc.max_min_rate(ONE, constraints=lambda p: [p["A"] <= 5]).powers["A"] <= 5 * (1 + 1e-8)


def test_one_call_has_one_set_of_numbers_and_the_next_call_new_ones():
    caps = itertools.count(3)

    def constraints(p):
        return [p["A"] <= next(caps)]

    result = nc.max_sum_rate(ONE, constraints=constraints)
    assert (result.status, result.value) == ("optimal", close(2))
    assert nc.max_sum_rate(ONE, constraints=constraints).value >= capacity(4) * (1 - 1e-6)
