"""Bounds that stay true, and tight, where rounding matters."""

import itertools
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, downlink, eighteen_decades, example

import noma_cvx as nc
from noma_cvx.checks import simplex
from noma_cvx.modelling.inequalities import Cut, Inequalities
from noma_cvx.solvers import clock
from noma_cvx.solvers.convex import engine, lp
from noma_cvx.solvers.orders import convex_search

SIC = nc.Order(u0="B -> A", u1="B")


def test_a_joint_step_across_eighteen_decades():
    result = nc.min_delivery_time(*eighteen_decades(), engine="cvxpy")
    assert (result.status, result.value) == ("optimal", close(1.0476402, 2e-7))


def test_a_sum_that_rounds_to_zero_refutes_nothing():
    # The rows add up to 2⁻⁶⁰ p₀ ≥ 2⁻⁷⁰, and p = (1, 1) meets each. Two budgets follow.
    matrix = np.array([[1.0, -1.0], [2.0**-60, 0.0], [-1.0, 1.0], *-np.eye(2)])
    rhs, none = np.array([0.0, 2.0**-70, 0.0, -1.0, -1.0]), np.zeros(5)
    rows = Inequalities(
        matrix, rhs, none, none, 0 * matrix, np.ones(2), np.arange(2), np.ones((1, 5))
    )
    assert not rows.lower_bound(0.0, np.ones(5), math.inf, Cut()) > 0


@pytest.mark.parametrize("decades", [10, 20, 29])
def test_where_interference_sets_the_limit(decades):
    # Each user hears the other as noise, so both reach the SINR 1 / (1 + 2α).
    system = downlink(1, [10.0**-decades] * 2)
    result = nc.max_rate_profile(system, nc.Order(u0="A", u1="B"), engine="cvxpy", tolerance=1e-11)
    assert result.status == "optimal"
    assert result.value == close(2 * capacity(1 / (1 + 2 * 10.0**-decades)), 1e-11)


@pytest.mark.parametrize("kind", ["own", "linear", "variable"])
def test_a_constraint_is_not_missed_for_the_sake_of_rate(kind):
    left, t = 2.0**-24, cp.Variable()
    order = nc.Order(SIC, constraints=f"B >= {1 - left!r}") if kind == "own" else SIC
    constraints = {
        "linear": lambda p: [p["B"] >= 1 - left],
        "variable": lambda p: [p["B"] >= t, t >= 1 - left],
    }.get(kind)
    system = downlink(1, [1e-3, 1e-2])
    result = nc.max_rate_profile(system, order, engine="cvxpy", constraints=constraints)
    assert (result.status, result.rates["A"]) == ("optimal", close(capacity(left / 1e-3)))
    assert result.rates["A"] <= capacity(left / 1e-3) * (1 + 1e-12)


def test_constraints_that_agree_only_in_decimals():
    order = nc.Order(SIC, constraints=["A >= 0.1", "B >= 0.2", "A + B <= 0.3"])
    result = nc.max_rate_profile(downlink(1, [0.01, 0.1]), order, engine="cvxpy")
    assert (result.status, result.rates["B"]) == ("optimal", close(1))


def test_a_tiny_rate_is_not_taken_for_none():
    order = nc.Order(u0="A", constraints="A <= 1e-40")
    result = nc.min_delivery_time(downlink(1, [1]), order, engine="cvxpy")
    assert (result.status, result.value) == ("optimal", close(1 / capacity(1e-40)))


@pytest.mark.parametrize("gap", [1, 1e-12])
def test_contradictory_constraints_of_an_order(gap):
    order = nc.Order(SIC, constraints=["A - B >= 0.1", f"A - B <= {0.1 * (1 - gap)!r}"])
    assert nc.min_delivery_time(downlink(1, [0.01, 0.1]), order).status == "infeasible"


def test_exact_programs_against_their_vertices():
    random = np.random.default_rng(0)
    for _ in range(200):
        matrix, rhs = random.integers(-3, 4, (4, 2)), random.integers(-3, 3, 4)
        rows = [*np.column_stack([matrix, rhs]).tolist(), [1, 0, 0], [0, 1, 0]]
        vertices = [
            (Fraction(e * d - b * f, a * d - b * c), Fraction(a * f - e * c, a * d - b * c))
            for (a, b, e), (c, d, f) in itertools.combinations(rows, 2)
            if a * d != b * c
        ]
        costs = [x + y for x, y in vertices if all(a * x + b * y >= e for a, b, e in rows)]
        least, found = min(costs, default=math.inf), simplex.minimise(np.ones(2), matrix, rhs)
        assert found.bound <= least and found.bound == close(least, 1e-15)


class Ticking:
    """A clock that gains a fixed time at each look."""

    def __init__(self, step):
        self._times = itertools.count(step=step)

    def monotonic(self):
        return next(self._times)


@pytest.mark.filterwarnings("ignore:The search stopped")
@pytest.mark.parametrize("verb", [nc.min_delivery_time, nc.min_power])
def test_when_time_is_up_the_bounds_are_true(monkeypatch, verb):
    system = example("cache_aided").replace(min_rates={"A": 1, "B": 1})
    best, statuses = verb(system).value, set()
    for step in (3, 0.1, 0.05, 0.03):
        ticking = Ticking(step)
        for module in (clock, convex_search, engine, lp):
            monkeypatch.setattr(module, "time", ticking)
        result = verb(system, engine="cvxpy", time_limit=1)
        statuses.add(result.status)
        assert result.bounds[0] <= best * (1 + 1e-9) and best <= result.bounds[1] * (1 + 1e-6)
    assert "feasible" in statuses


def test_a_small_list_is_solved_under_any_time_limit():
    assert nc.min_delivery_time(example("cache_aided"), time_limit=0).status == "optimal"
