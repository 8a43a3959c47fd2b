"""A bound of the compiled engine moves only on checked evidence."""

import os
import subprocess
import sys
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from known import ROOT, capacity, close, downlink, eighteen_decades

import noma_cvx as nc
from noma_cvx.solvers.compiled.evidence import proven_cost
from noma_cvx.solvers.compiled.jit import kernel
from noma_cvx.solvers.compiled.rule import UNIT, threshold
from noma_cvx.solvers.compiled.simplex import CUTOFF, SOLVED, follow, restart, solve, tableau

pytestmark = pytest.mark.filterwarnings("ignore:compiled failed")


@pytest.mark.parametrize("many", [False, True])
def test_a_joint_step_that_misleads_the_simplex(many):
    system, order = eighteen_decades()
    channels = {"i_gain_s": [1e13], "i_gain_t": 1e12, "j_gain_s": 1e18, "j_gain_t": 1}
    result = nc.min_delivery_time(
        system, order, engine="compiled", channels=channels if many else None
    )
    assert np.all(result.status == "optimal") and np.ravel(result.value)[0] == close(1.0476402)


@pytest.mark.parametrize("decibels", [60, 160, 290])
def test_it_proves_a_limit_that_interference_sets_without_a_fallback(decibels):
    alpha = 10 ** (-decibels / 10)
    result = nc.max_min_rate(
        downlink(1, (alpha, alpha)), nc.Order(u0="A", u1="B"), engine="compiled"
    )
    assert (result.status, result.solver) == ("optimal", None)
    assert result.bounds[0] * (1 - 1e-12) <= capacity(1 / (1 + 2 * alpha)) <= result.bounds[1]


def test_no_weights_at_all_prove_a_cost_above_that_of_a_solution():
    @kernel
    def check(t, outcome):
        return proven_cost(t, 3, outcome, np.inf)

    random, useful = np.random.default_rng(0), 0
    for _ in range(3000):
        t, point = tableau(4, 3), 10 ** random.uniform(-20, 0, 3)
        signs = np.where(np.eye(4, 3), 1, random.choice([-1e-3, 0, 0], (4, 3)))
        t.matrix[3:] = signs * 10 ** random.uniform(-1, 1, (4, 3)) / point
        t.cost[:] = 1
        # Each row is met at the point, in exact arithmetic, with next to no room.
        exact = [
            sum(map(Fraction.__mul__, map(Fraction, row), map(Fraction, point)))
            for row in t.matrix[3:]
        ]
        t.rhs[3:] = np.nextafter(list(map(float, exact)), -np.inf)
        t.active[:], t.edges[:] = (3, 4, 5), np.linalg.inv(t.matrix[3:6] * point).T * point
        t.prices[:] = t.edges @ t.cost * (1 + random.normal(0, 10 ** random.uniform(-17, 0), 3))
        t.slopes[:] = -random.random(3)
        assert check(t, 6) == 0
        cost = check(t, CUTOFF)
        assert Fraction(cost) <= sum(map(Fraction, point))
        useful += cost > 0.999 * point.sum()
    assert useful > 2000


def test_a_small_threshold_is_right_to_two_roundings():
    @kernel
    def least_sinr(nats):
        return threshold(nats)

    with localcontext(prec=80):
        for nats in [*np.geomspace(1e-40, 0.25, 200), *np.linspace(0.2, 0.25, 200)]:
            assert abs(Decimal(least_sinr(nats)) / (Decimal(nats).exp() - 1) - 1) < 2 * UNIT


def test_a_vertex_follows_its_rows():
    @kernel
    def moved(t, after):
        restart(t, 3)
        outcome = solve(t, 3, 3, 6, np.inf)
        for row, column in np.ndindex(3, 3):
            t.matrix[3 + row, column] = after[row, column]
        return outcome == SOLVED and follow(t, 3)

    t, heard = tableau(3, 3), np.array([[0, 0, 0], [1, 0, 2], [3, 1, 0]])
    t.cost[:], t.rhs[3:] = (1, 2, 3), (4, 5, 6)
    t.matrix[3:], after = np.eye(3) - 0.1 * heard, np.eye(3) - 0.2 * heard
    assert moved(t, after)
    assert t.x == close(np.linalg.solve(after, t.rhs[3:]))
    assert t.prices == close(np.linalg.solve(after.T, t.cost)[t.active - 3])
    t.matrix[3:] = np.eye(3) - 0.1 * heard
    assert not moved(t, np.eye(3) - heard)  # the last two drown each other


LYING_SIMPLEX = """
import warnings
import noma_cvx as nc
from noma_cvx.solvers.compiled import branching, listing, simplex
from noma_cvx.solvers import planning

def lie(t, n, first, end, cutoff):
    outcome = simplex.solve(t, n, first, end, cutoff)
    return {verdict} if outcome == simplex.SOLVED and simplex.total_cost(t, n) > 0.01 else outcome

warnings.simplefilter("ignore")
listing.solve = branching.solve = lie
system = nc.load("problems/min_rates.toml")
print(nc.min_power(system, engine="compiled").value)
two = nc.load("problems/cache_aided.toml")
print(nc.min_delivery_time(two, "paper", engine="compiled").value)
planning._WORTH_LISTING = 0
print(nc.min_delivery_time(nc.load("problems/own_order.toml"), "all", engine="compiled").value)
"""


@pytest.mark.parametrize("verdict", ["simplex.CUTOFF", "end - 1"])
def test_a_simplex_that_wrongly_gives_up_moves_no_bound(verdict):
    printed = subprocess.check_output(
        [sys.executable, "-c", LYING_SIMPLEX.format(verdict=verdict)],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},  # so that the kernels can be patched
        cwd=ROOT,
    )
    assert list(map(float, printed.split())) == close([0.132, 78.5646869, 4.87953], 2e-6)


def test_two_gains_that_differ_though_their_inverses_do_not():
    gains = (9.086052123940504e-13, 9.086052123940505e-13)
    assert 1 / gains[0] == 1 / gains[1]
    users = {
        u: {"wants": f, "noise": 1, "gain": g} for u, f, g in zip("ij", "AB", gains, strict=True)
    }
    system = nc.System(power=1, files={"A": 1, "B": 1}, users=users, min_rates={"B": 1e-14})
    order = nc.Order(i="A", j="B", constraints="A - B >= alpha_j - alpha_i")
    result = nc.min_power(system, order, engine="compiled")
    needed, lead = (
        np.expm1(1e-14 * np.log(2)) / gains[1],
        1 / Fraction(gains[1]) - 1 / Fraction(gains[0]),
    )
    assert result.value == close(2 * needed + float(lead)) and lead < -1e-3 * needed
