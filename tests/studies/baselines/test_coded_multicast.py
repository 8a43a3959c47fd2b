import numpy as np
import pytest
from hypothesis import given
from known import ALPHAS, SIZES, capacity, close, example, two_users
from scipy.optimize import minimize_scalar

import noma_cvx as nc
from noma_cvx.objectives.table import named
from noma_cvx.studies.baselines.coded_multicast import CodedMulticast


def optimum(system, alphas, objective="time"):
    gains = 1 / np.array(alphas, float)[:, :, None]
    return CodedMulticast(system, gains).optimum(named(objective).demand(system))


def by_hand(power, alphas, sizes):
    (a1, a2, b1, b2), (i, j) = sizes, (capacity(power / alpha) for alpha in alphas)
    xor = min(a1, b1)
    return xor / min(i, j) + (a1 - xor + a2) / i + (b1 - xor + b2) / j


def test_the_default_problem_with_either_user_the_stronger():
    times = optimum(example("cache_aided"), [(1e-3, 1e-2), (1e-2, 1e-3)])
    assert list(times) == close([87.4473583] * 2, 1e-9)


@given(ALPHAS, SIZES)
def test_the_xor_goes_at_the_weaker_rate_and_the_rest_by_oma(alphas, sizes):
    time = optimum(two_users(4, alphas, sizes), [alphas])[0]
    assert time == close(by_hand(4, alphas, sizes), 1e-9)


def test_a_minimum_rate_takes_its_share_of_the_time():
    system = two_users(15, (1, 5), (1, 1, 2, 1), min_rates={"A2": 2})
    # A2 takes half of the time at 4 bit/s/Hz. In the rest, three bits go at 2 bit/s/Hz.
    assert optimum(system, [(1, 5)])[0] == close(3, 1e-9)
    slots = CodedMulticast(system, 1 / np.array([(1, 5), (15, 5)])[:, :, None])
    assert list(slots.meets(np.array([0, 2, 0, 0]))) == [True, False]


def test_the_fairest_rate():
    system = two_users(15, (1, 5), (1, 1, 1, 1))
    assert optimum(system, [(1, 5)], "max-min")[0] == close(1 / (0.5 / 4 + 1 / 2), 1e-9)


def test_the_least_power_has_two_slots():
    system = two_users(1e3, (1, 5), (1, 1, 1, 1), min_rates={"A": 2, "B": 2})
    least = minimize_scalar(
        lambda t: t * (2 ** (1 / t) - 1) + 5 * (1 - t) * (2 ** (2 / (1 - t)) - 1),
        bounds=(0.05, 0.95),
        options={"xatol": 1e-10},
    )
    assert list(optimum(system, [(1, 5), (5, 1)], "power")) == close([least.fun] * 2, 1e-9)


@pytest.mark.parametrize(
    ("system", "objective", "words"),
    [
        (example("three_users"), "time", "two users"),
        (example("cache_aided").replace(antennas=2), "time", "one antenna"),
        (example("cache_aided"), "sum-rate", "fixed proportions"),
    ],
)
def test_where_it_does_not_apply(system, objective, words):
    with pytest.raises(nc.InputError, match=words):
        nc.compare(system, objective=objective, schemes="coded_multicast")


def test_compare_shows_it_where_it_applies():
    system = example("cache_aided")
    found = nc.compare(system)
    assert found.schemes["coded_multicast"] == close(87.4473583, 1e-9)
    assert found.energy["coded_multicast"] == close(87.4473583 * system.power, 1e-9)
    assert "coded_multicast" in nc.compare(system, objective="sum-rate").not_applicable


def test_simulate_runs_it_by_default():
    system = example("cache_aided")
    run = nc.simulate(system, draws=21)
    alphas = zip(*nc.draw_channels(system, 21).values(), strict=True)
    times = [by_hand(system.power, each, (480, 160, 480, 160)) for each in alphas]
    assert run.schemes["coded_multicast"].median == close(np.median(times))


def test_a_simulation_runs_it_on_request():
    system, options = example("cache_aided"), {"draws": 51, "jobs": 1}
    run = nc.simulate(system, "paper", schemes="coded_multicast", **options)
    drawn = zip(*nc.draw_channels(system, 51).values(), strict=True)
    times = [by_hand(system.power, alphas, (480, 160, 480, 160)) for alphas in drawn]
    assert run.schemes["coded_multicast"].median == close(np.median(times), 1e-9)
