"""Dirty-paper capacity, against closed forms and a program with a row for every set of users."""

import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import close, downlink_power, rayleigh_vectors

import noma_cvx as nc
from noma_cvx.checks.converses import capacity_for
from noma_cvx.system.declaration.system import layout_of
from noma_cvx.system.rule.demands import FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram

GOALS = Goal.SUM, Goal.SCALE, Goal.POWER


def cell(vectors, watts, **keys):
    users = {f"u{k:02}": {"wants": f"F{k:02}", "h": h, "noise": 1} for k, h in enumerate(vectors)}
    files = {user["wants"]: 1 for user in users.values()}
    return nc.System(power=watts, antennas=vectors.shape[1], files=files, users=users, **keys)


def region(users, watts):
    return capacity_for(layout_of(cell(np.ones((users, 2), complex), 1)), np.array([float(watts)]))


def program(goal, weights, floors=0.0, circuit=0.0):
    each = np.eye(len(weights))
    above = RateProgram.above(goal, each, floors + 0 * weights)
    if goal == Goal.SCALE:
        return above.rising(each, weights)
    return replace(above, prices=weights * goal.is_priced, circuit=circuit)


def optimum(vectors, watts, asked):
    return region(len(vectors), watts).optimum(vectors[None, :, None], FreeRates(asked))[0]


def over_all_sets(vectors, watts, asked, watt_price=0.0):
    users, antennas = vectors.shape
    powers, rates, scale = cp.Variable(users, nonneg=True), cp.Variable(users), cp.Variable()
    outers = [np.outer(h, h.conj()) for h in vectors]
    outers = [np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in outers]
    rows = [cp.sum(powers) <= watts, rates >= 0, scale >= 0, scale <= 100]
    if len(asked.least):
        rows.append(asked.sums @ rates >= asked.least + scale * asked.slopes)
    for size in range(1, users + 1):
        for some in itertools.combinations(range(users), size):
            heard = np.eye(2 * antennas) + sum(powers[k] * outers[k] for k in some)
            rows.append(cp.sum(rates[list(some)]) <= cp.log_det(heard) / math.log(4))
    merit = {Goal.SCALE: scale, Goal.POWER: -cp.sum(powers)}.get(asked.goal, asked.prices @ rates)
    return cp.Problem(cp.Maximize(merit - watt_price * cp.sum(powers)), rows).solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("goal", [*GOALS, Goal.RATIO])
@pytest.mark.parametrize(("users", "antennas"), [(3, 3), (4, 2), (5, 2)])
def test_it_agrees_with_a_row_for_every_set(goal, users, antennas):
    random = np.random.default_rng(users)
    vectors = rayleigh_vectors(users, users, antennas) * random.uniform(0.5, 2, (users, 1))
    asked = program(goal, random.uniform(0.5, 2, users), random.uniform(0, 0.8, users), 2.0)
    found = optimum(vectors, 30, asked)
    if goal == Goal.RATIO:  # at the best ratio as a watt's price, the rates just pay the circuit
        assert over_all_sets(vectors, 30, asked, found) == close(found * 2.0, 1e-5)
    else:
        assert found == close(over_all_sets(vectors, 30, asked), 1e-5)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("users", "level"), [(64, 30), (5, 1e-12), (5, 1e20)])
def test_orthogonal_vectors_share_the_power_alone(goal, users, level):
    """Water-filling gives these SNRs, and each goal is set so that they are its answer."""
    gains, snrs = np.geomspace(1, 100, users), level * np.linspace(2, 1, users)
    vectors = np.linalg.qr(rayleigh_vectors(1, users, users))[0] * np.sqrt(gains)[:, None]
    rates, watts, weights = np.log1p(snrs) / math.log(2), (snrs / gains).sum(), (1 + snrs) / gains
    asked, budget, expected = {
        Goal.SUM: (program(goal, weights), watts, weights @ rates),
        Goal.SCALE: (program(goal, rates), watts, 1.0),
        Goal.POWER: (program(goal, rates, rates), 1e3 * watts, -watts),
    }[goal]
    assert expected <= optimum(vectors, budget, asked) == close(expected, 1e-7)
    assert expected <= region(users, budget).best(vectors[None, :, None], asked)[1][0] < math.inf


@pytest.mark.parametrize("goal", [Goal.SCALE, Goal.POWER])
@pytest.mark.parametrize(("users", "spread", "most"), [(64, 100, 0.3), (64, 1, 0.3), (4, 1, 1e-5)])
def test_parallel_vectors_are_a_degraded_channel(goal, users, spread, most):
    gains = np.geomspace(1, spread, users)
    rates = np.random.default_rng(0).uniform(0, most, users)
    vectors, watts = np.outer(np.sqrt(gains), [0.6, 0.8j]), downlink_power(1 / gains, rates)
    if goal == Goal.SCALE:
        assert 1 <= optimum(vectors, watts, program(goal, rates)) == close(1, 1e-7)
    else:
        assert watts >= -optimum(vectors, 3 * watts, program(goal, rates, rates)) == close(watts)


@pytest.mark.parametrize(("users", "watts"), [(64, 100), (3, 1e-9), (5, 1e40)])
def test_users_spread_round_a_circle_share_the_sum_capacity(users, watts):
    """Equal powers fill both antennas evenly, and only time sharing gives equal rates."""
    angles = np.arange(users) * math.pi / users
    vectors = np.column_stack([np.cos(angles), 1j * np.sin(angles)])
    total = 2 * math.log1p(watts / 2) / math.log(2)
    for goal, expected in (Goal.SUM, total), (Goal.SCALE, total / users):
        assert expected <= optimum(vectors, watts, program(goal, np.ones(users))) == close(expected)


def test_a_blocked_user_gets_nothing_and_meets_no_floor():
    vectors, ones = np.array([[1, 1j], [0, 0]]), np.ones(2)
    assert optimum(vectors, 7.5, program(Goal.SUM, ones)) == close(4)
    assert optimum(vectors, 7.5, program(Goal.SCALE, ones)) == 0
    assert optimum(vectors, 7.5, program(Goal.POWER, ones)) == 0
    assert math.isnan(optimum(vectors, 7.5, floored := program(Goal.SUM, ones, 0.1)))
    assert region(2, 7.5).best(vectors[None, :, None], floored)[1][0] == -math.inf


def test_rates_are_ruled_out_only_beyond_the_region():
    gains, pair = np.eye(2, dtype=complex)[None, :, None], region(2, 3 + 7)
    assert not pair.rules_out(gains, np.array([2.0, 3.0]))[0]
    assert pair.rules_out(gains, np.array([2.0, 3.00001]))[0]
    assert pair.scale(gains, Ray.above(np.zeros(2), np.array([[2, 3], [1, 0.0]]))) == close(
        [1, math.log2(11)]
    )


@pytest.mark.parametrize("goal", [*GOALS, Goal.RATIO])
def test_many_channels_give_what_each_gives_alone(goal):
    channels = rayleigh_vectors(2, 12, 4, 1, 3)
    channels[3, 1] = 0
    asked = program(goal, np.array([1, 2, 1, 0.5]), 0.5 * (goal == Goal.POWER), 1.0)
    alone = [region(4, 10).best(one[None], asked)[1][0] for one in channels]
    assert region(4, 10).best(channels, asked)[1] == close(alone, 1e-7)


@pytest.mark.filterwarnings("ignore:.*stopped short")
def test_compare_has_the_capacity_of_64_users():
    system = cell(np.tile(np.eye(2, dtype=complex), (32, 1)), 30)
    compared = nc.compare(system, "sdma", objective="sum-rate", schemes="capacity", time_limit=0.1)
    assert compared.schemes["capacity"] == close(2 * math.log2(1 + 15))
