import math

import numpy as np
import pytest
from known import ENGINES, capacity, close, downlink, example
from scipy.optimize import minimize_scalar

import noma_cvx as nc


@pytest.mark.parametrize(
    ("name", "value", "powers"),
    [
        ("sum_rate", 16.1719273, [0.017, 0.243, 3.74]),
        ("interference", 4.655991, [0, 0.121482, 0.9, 0]),
    ],
)
@pytest.mark.parametrize("engine", ENGINES)
def test_known_optima_with_a_proven_gap(name, value, powers, engine):
    result = nc.max_sum_rate(example(name), tolerance=1e-5, engine=engine)
    assert (result.status, result.value) == ("optimal", close(value))
    assert value - 5e-7 <= result.bounds[1] <= result.value * (1 + 1e-5)  # it has six decimals
    assert list(result.powers.values()) == pytest.approx(powers, rel=1e-4, abs=1e-9)


def test_five_users_are_settled_by_the_converse():
    alphas, weights = np.array([0.001, 0.004, 0.02, 0.1, 0.5]), np.array([1, 1.5, 2, 2.6, 3.4])
    # Each layer of power z goes to the user with the largest weight / (alpha + z).
    edges = (weights[:-1] * alphas[1:] - weights[1:] * alphas[:-1]) / np.diff(weights)
    levels = np.concatenate([[0], edges, [2]])
    assert np.all(np.diff(levels) > 0)
    optimum = weights @ np.log2((alphas + levels[1:]) / (alphas + levels[:-1]))
    system = downlink(2, alphas, weights=dict(zip("ABCDE", weights, strict=True)))
    result = nc.max_sum_rate(system, tolerance=1e-9)
    assert (result.status, result.value) == ("optimal", close(optimum, 1e-9))
    assert result.bounds[1] >= optimum


@pytest.mark.parametrize("log", [np.log, math.log])
def test_proportional_fairness(log):
    def fairness(p):
        return -math.log(capacity(p / 0.01)) - math.log(capacity((4 - p) / (p + 0.1)))

    optimum = -minimize_scalar(fairness, bounds=(1e-6, 3.9), options={"xatol": 1e-10}).fun
    result = nc.max_sum_rate(
        downlink(4, (0.01, 0.1)), utility=lambda r: log(r["u0"]) + log(r["u1"]), engine="compiled"
    )
    assert (result.status, result.value) == ("optimal", close(optimum))


def test_a_minimum_rate_and_a_residual():
    system = downlink(4, (0.01, 0.1), min_rates={"B": 2}, sic_residual=0.001)
    strong = (4 - 3 * 0.1) / 4  # B just meets its rate
    expected = 2 + capacity(strong / (0.01 + 0.001 * (4 - strong)))
    assert nc.max_sum_rate(system, tolerance=0.01).value == close(expected)
    assert nc.max_sum_rate(system.replace(min_rates={"B": 9})).status == "infeasible"


def test_a_files_weight_prices_all_its_parts():
    system = example("cache_aided").replace(weights={"A": 2, "B": 2})
    assert nc.max_sum_rate(system, "paper", tolerance=0.01).value == close(2 * 18.6039, 1e-5)


@pytest.mark.parametrize(
    ("utility", "words"),
    [
        (lambda r: -r["u0"], "increasing"),
        (lambda r: r["x"], "u0, u1"),
        (lambda r: r["u0"] * np.nan, "NaN"),
    ],
)
def test_bad_utilities(utility, words):
    with pytest.raises(nc.InputError, match=words):
        nc.max_sum_rate(downlink(4, (0.01, 0.1)), utility=utility, engine="compiled")


def test_the_uplinks_sum_rate_is_its_capacity():
    result = nc.max_sum_rate(example("uplink"))
    assert (result.status, result.bounds) == ("optimal", close((4, 4)))


@pytest.mark.parametrize("least", [min, np.min])
def test_a_utility_that_reduces_over_the_users(least):
    def utility(r):
        return r["u0"] + r["u1"] + 3 * least([r["u0"], r["u1"]])

    # The optimum has equal rates, where x = 2^rate solves 0.1 x² + 0.9 x - 1 = 10.
    rate = np.log2(np.roots([0.1, 0.9, -11]).max())
    result = nc.max_sum_rate(downlink(10, (0.1, 1)), utility=utility, engine="compiled")
    assert (result.status, result.value) == ("optimal", close(5 * rate, 1e-3))
    assert result.bounds[1] >= 5 * rate * (1 - 1e-9)
