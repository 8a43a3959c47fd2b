"""One suite for every solver and engine."""

import math

import pytest
from known import (
    REFERENCE,
    SOLVERS,
    capacity,
    close,
    downlink,
    downlink_power,
    example,
    reference_system,
    two_users,
)

import noma_cvx as nc

pytestmark = pytest.mark.filterwarnings("ignore:.*fell back on")
DEFAULT = example("cache_aided")


@pytest.fixture(params=[*SOLVERS, "compiled"])
def route(request):
    if request.param == "compiled":
        return {"engine": "compiled"}
    return {"engine": "cvxpy", "solver": request.param}


@pytest.mark.parametrize("orders", ["all", "paper", "regions"])
def test_all_reference_rows(route, orders):
    tolerance = 1e-9 if route["engine"] == "compiled" else 1e-6
    for row in REFERENCE:
        result, expected = (
            nc.min_delivery_time(reference_system(row), orders, **route),
            row[f"time_{orders}"],
        )
        assert (result.status, result.value) == ("optimal", close(expected, tolerance)), row
        assert result.bounds[0] * (1 - 1e-11) <= expected <= result.bounds[1] * (1 + 1e-11), row
        if route["engine"] == "compiled":
            assert result.solver is None
        else:
            assert result.solver == route["solver"] or "fell back" in result.warnings[0]


def test_the_default_problem(route):
    result = nc.min_delivery_time(DEFAULT, **route)
    assert result.value == close(78.5646869)
    assert list(result.powers.values()) == close([0.279190864, 0.0031026, 0.891660516, 2.80711773])
    assert sum(result.rates.values()) == close(16.2923, 1e-5)
    assert result.energy == close(78.5646869 * 10**0.6)


@pytest.mark.parametrize(
    ("changes", "time"),
    [
        ({"users.j.alpha": 0.1}, 120.392010),
        ({"sic_residual": 0.01}, 118.890497),
        ({"sic_residual": 0.01, "cic_residual": 0.01}, 125.738531),
        ({"sic_residual": 0.1}, 197.808958),
        ({"users.i.alpha": 1e-16, "users.j.alpha": 1e-15, "power": 10**0.6 * 1e-13}, 78.5646869),
        ({"users.i.cache.A": 1}, 640 / capacity(10**2.6)),
    ],
)
def test_changes_to_the_default_problem(route, changes, time):
    assert nc.min_delivery_time(DEFAULT.replace(changes), **route).value == close(time)


def test_an_orders_own_constraint(route):
    orders = [nc.Order(order, constraints="A1 <= 100 mW") for order in nc.list_orders(DEFAULT)]
    result = nc.min_delivery_time(DEFAULT, orders, **route)
    assert result.value == close(92.7228467)
    six = nc.Order(i="B2 -> A1 -> A2", j="B2 -> B1", constraints="A1 <= 100 mW")
    capped = nc.min_delivery_time(DEFAULT, six, **route)
    assert capped.powers["A1"] == close(0.1) and "0.1 >= A1" in capped.binding


@pytest.mark.parametrize("bits", [1e-9, 4e9, 1e13])
def test_one_user_at_snr_one(route, bits):
    system = downlink(1, [1], bandwidth=1e6).replace({"files.A": bits})
    assert nc.min_delivery_time(system, **route).value == close(bits / 1e6)


def test_channels_twelve_decades_apart(route):
    result = nc.max_rate_profile(downlink(4, (1e-12, 1)), **route)
    assert dict(result.rates) == close({"A": math.log2(5), "B": math.log2(5)})


def test_largest_equal_rates(route):
    assert nc.max_rate_profile(downlink(1, (1 / 20, 1 / 10)), **route).rates["B"] == close(
        2.07621379
    )
    assert nc.max_rate_profile(example("uplink"), **route).rates["A"] == close(1.88813424)
    assert nc.max_rate_profile(example("uplink"), "joint", **route).rates["A"] == close(2)


@pytest.mark.parametrize("unit", [1, 1e-13])
def test_five_links_with_interference_as_noise(route, unit):
    names = "ABCDE"
    system = nc.System(
        files=dict.fromkeys(names, 1),
        transmitters={name: {"power": 0.8, "sends": name} for name in names},
        users={
            name: {
                "wants": name,
                "noise": 0.1 * unit,
                "gain": {t: unit * (0.6 if t == name else 0.1) for t in names},
            }
            for name in names
        },
    )
    result = nc.max_rate_profile(system, nc.Order({name: name for name in names}), **route)
    assert 2 ** result.rates["A"] - 1 == close(8 / 7)


def test_least_power(route):
    system = example("min_rates")
    result = nc.min_power(system, **route)
    assert dict(result.powers) == close({"A": 0.003, "B": 0.013, "C": 0.116})
    assert (result.status, result.value) == ("optimal", close(0.132))
    for budget in (0.1321, 0.132):
        assert nc.min_power(system.replace(power=budget), **route).status == "optimal"
    short = nc.min_power(system.replace(power=0.1319), **route)
    assert (short.status, short.required_power) == ("infeasible", close(0.132))


def test_least_power_with_a_residual(route):
    system = downlink(10, (0.01, 0.1), min_rates={"A": 2, "B": 1}, sic_residual=0.05)
    # p_A = 3 (0.01 + 0.05 p_B) and p_B = p_A + 0.1
    weak = 0.13 / 0.85
    assert dict(nc.min_power(system, **route).powers) == close({"A": weak - 0.1, "B": weak})


def test_minimum_rates_in_a_profile(route):
    system = downlink(4, (0.01, 0.1), min_rates={"A": 1, "B": 2}, weights={"A": 3, "B": 0})
    result = nc.max_rate_profile(system, **route)
    assert result.rates["B"] == 2
    assert result.value == close(result.rates["A"] - 1)
    assert downlink_power((0.01, 0.1), result.rates.values()) == close(4)


def test_a_minimum_rate_is_a_floor_under_a_delivery(route):
    slack = nc.min_delivery_time(DEFAULT.replace(min_rates={"A": 1, "B": 1}), **route)
    assert slack.value == close(78.5646869)
    tight = nc.min_delivery_time(downlink(4, (0.01, 0.1), min_rates={"B": 5}), **route)
    # B's rate leaves p_A = (4 - 31 · 0.1) / 32.
    assert tight.value == close(1 / capacity(0.9 / 32 / 0.01))
    assert "minimum rate of B" in tight.binding


def test_equal_channels(route):
    system = two_users(3, (1, 1), (0, 1, 0, 2))
    assert nc.min_delivery_time(system, **route).value == close(3 / capacity(3))


def test_two_users_who_want_one_file(route):
    result = nc.min_delivery_time(example("same_file"), **route)
    half = 0.5 / result.value
    # User j holds the first half, so it hears only the second, which user i cancels or follows.
    first, second = sorted(result.powers.values())
    assert set(result.rates.values()) == {result.rates["A3"]} and result.rates["A3"] == close(half)
    assert first + second == close(4)
    threshold = 2**half - 1
    assert max(0.001 * (4**half - 1), 0.01 * threshold) == close(4)
    assert result.order["k"] == ""


def test_nothing_to_send(route):
    system = DEFAULT.replace({"users.i.cache.A": 1, "users.j.cache.B": 1})
    result = nc.min_delivery_time(system, "paper", **route)
    assert (result.status, result.value, result.energy, result.powers) == ("optimal", 0, 0, {})


def test_a_changed_channel_after_a_solve(route):
    first = nc.min_delivery_time(DEFAULT, "paper", **route)
    other = nc.min_delivery_time(DEFAULT.replace({"users.j.alpha": 0.1}), "paper", **route)
    assert (first.order.name, other.order.name, other.value) == ("6", "3", close(120.392010))
    assert nc.min_delivery_time(DEFAULT, "paper", **route) == first


def test_algorithm_one(route):
    result = nc.min_delivery_time(DEFAULT, "paper", method="plain", tolerance=1e-6, **route)
    assert (result.status, result.value) == ("optimal", close(78.5646869))
