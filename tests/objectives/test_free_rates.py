"""Sum rate, efficiency and free splits against known answers, on both engines."""

import json
import math

import numpy as np
import pytest
from known import ENGINES, ROOT, capacity, close, downlink, downlink_power, example
from link_families import links
from scipy.optimize import minimize_scalar

import noma_cvx as nc
from noma_cvx.solvers import clock

DEFAULT = example("cache_aided")
LINKS = json.loads((ROOT / "tests/data/links.json").read_text())
PAPER = {order.name: order for order in nc.list_orders(DEFAULT, "paper")}


def proves(result, value, digits, gap=1e-5):
    """Whether it is optimal, with bounds that hold a value that was rounded to some digits."""
    (low, high), slack = result.bounds, 0.5 * 10.0**-digits
    return (
        result.status == "optimal"
        and low - slack <= value <= high + slack <= low * (1 + gap) + slack
    )


@pytest.mark.parametrize("case", LINKS, ids=lambda case: case["id"])
def test_the_reference_links(case):
    system = links(case["gain"], case["noise"], case["weights"])
    assert proves(nc.max_sum_rate(system, "sdma", tolerance=1e-6), case["optimum"], 7, 1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", "2468")
def test_the_largest_equal_rate_of_a_free_split(name, engine):
    result = nc.max_min_rate(DEFAULT, PAPER[name], split="free", tolerance=1e-5, engine=engine)
    assert proves(result, 8.503490, 6) and result.capacity == close(capacity(10**3.6 / 10))
    assert result.rates["A1"] + result.rates["A2"] == close(result.value)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_default_sum_rate(engine):
    result = nc.max_sum_rate(DEFAULT, tolerance=1e-5, engine=engine)
    assert proves(result, 18.6039, 4) and result.engine == engine


@pytest.mark.parametrize("engine", ENGINES)
def test_the_known_efficiency(engine):
    result = nc.max_energy_efficiency(example("efficiency"), tolerance=1e-5, engine=engine)
    assert proves(result, 3.63640777, 8) and result.capacity == close(result.value)
    assert dict(result.rates) == close({"A": 2.98818, "B": 1}, 1e-5)
    assert result.value == close(
        sum(result.rates.values()) / (0.5 + sum(result.powers.values()) / 0.4)
    )
    assert "minimum rate of B" in result.binding


@pytest.mark.parametrize("engine", ENGINES)
def test_efficiency_with_a_residual_and_a_bandwidth(engine):
    def ratio(near):  # the far user just meets its rate
        far = near + 0.1
        return (1 + capacity(near / (0.01 + 0.01 * far))) / (0.5 + (near + far) / 0.4)

    best = -minimize_scalar(lambda p: -ratio(p), bounds=(0.02, 0.4), options={"xatol": 1e-12}).fun
    system = example("efficiency").replace(sic_residual=0.01, bandwidth="1 MHz")
    assert proves(nc.max_energy_efficiency(system, tolerance=1e-5, engine=engine), 1e6 * best, 4)


def test_efficiency_without_a_circuit_or_a_floor_says_where_its_supremum_is():
    with pytest.raises(nc.InputError, match=r"circuit_power.*zero power"):
        nc.max_energy_efficiency(downlink(1, (0.01, 0.1)))


def test_the_sizes_tie_cached_parts_unless_the_split_is_free():
    system = DEFAULT.replace(circuit_power=1)
    ratio = system.parts["A1"] / system.parts["A2"]
    for result in (nc.max_energy_efficiency(system), nc.max_sum_rate(system, split="sizes")):
        assert result.rates["A1"] == close(ratio * result.rates["A2"]) and "sizes" in result.message
    assert nc.max_sum_rate(system).rates["A2"] == 0
    with pytest.raises(nc.InputError, match="split: a delivery"):
        nc.min_delivery_time(system, split="free")


def test_a_free_split_sends_what_the_other_user_holds():
    system = DEFAULT.replace(min_rates={"A": 3, "B": 2})
    assert nc.min_power(system, split="free").value == close(1e-3 * 7 + 1e-2 * 3)
    too_much = nc.min_power(system.replace(min_rates={"A": 12, "B": 9}), split="free")
    assert too_much.required_power == close(1e-3 * (2**12 - 1) + 1e-2 * (2**9 - 1))
    equal = math.log2(1 + DEFAULT.power / 0.011)
    assert nc.max_rate_profile(DEFAULT, split="free").value == close(2 * equal)


@pytest.mark.parametrize("users", [2, 4, 8])
def test_downlinks_with_floors_on_many_channels(users):
    alphas = 0.3 / np.random.default_rng(users).exponential(size=(40, users))
    floors = dict.fromkeys("ABCDEFGH"[:users], 2 / users)
    results = nc.max_sum_rate(downlink(4, alphas[0], min_rates=floors), channels=alphas)
    for own, status, value in zip(np.sort(alphas), results.status, results.value, strict=True):
        left = 4.0  # each weaker user takes just what its floor needs
        for alpha in own[:0:-1]:
            left = (left + alpha) / 2 ** (2 / users) - alpha
        if downlink_power(own, floors.values()) > 4:
            assert status == "infeasible"
        else:
            assert (status, value) == (
                "optimal",
                close(2 - 2 / users + capacity(left / own[0]), 1e-9),
            )
    assert set(results.status) == {"optimal", "infeasible"}


def test_threads_give_the_same_numbers():
    alphas = 0.1 / np.random.default_rng(0).exponential(size=(300, 2))
    system = downlink(4, (1, 1), min_rates={"A": 1, "B": 1}, sic_residual=0.01)
    one, two = (nc.max_sum_rate(system, channels=alphas, jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.value, two.value)
    assert set(one.status) == {"optimal", "infeasible"}


@pytest.mark.parametrize("snr", [1e-9, 1e-3, 1e6, 1e14])
def test_extreme_snrs(snr):
    system = downlink(snr, (1, 3), sic_residual=1e-3)
    for orders in ("all", "sdma", "rsma"):
        result = nc.max_sum_rate(system, orders, tolerance=1e-6)
        assert (result.status, result.value) == ("optimal", close(capacity(snr)))


def test_a_set_too_large_to_list_is_searched_with_true_bounds():
    system = example("interference")
    best = nc.max_sum_rate(system, "all")
    order = nc.Order(r1="A", r2="D -> B", r3="A -> D -> C", r4="D")
    assert best.status == "optimal" and best.value == close(nc.max_sum_rate(system, order).value)
    with pytest.warns(nc.NomaWarning, match="stopped before"):
        early = nc.max_sum_rate(system, "all", time_limit=0)
    assert (
        early.status == "feasible" and early.value <= best.bounds[1] <= early.bounds[1] < math.inf
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_search_that_stops_early_keeps_true_bounds(engine):
    case = next(case for case in LINKS if case["id"].startswith("weak-K10"))
    twice = links(np.kron(np.eye(2), case["gain"]), case["noise"], case["weights"] * 2)
    with pytest.warns(nc.NomaWarning, match="stopped before"):
        result = nc.max_sum_rate(twice, "sdma", time_limit=0, engine=engine)
    assert result.bounds[0] - 1e-7 <= 2 * case["optimum"] < result.bounds[1] < math.inf


def test_a_constraint_goes_through_cvxpy():
    system = example("efficiency")
    result = nc.max_energy_efficiency(
        system, constraints=lambda p: [p["A"] <= 0.03], tolerance=1e-5
    )
    assert result.engine == "cvxpy" and proves(result, 3 / (0.5 + (0.03 + 0.13) / 0.4), 9)
    none = nc.max_sum_rate(system, constraints=lambda p: [p["A"] <= 0.001])
    assert none.status == "infeasible"


def test_oma_at_its_best_efficiency():
    def ratio(share):  # of the time for the near user; the far one just meets its rate
        far = (1 - share) * 0.1 * (2 ** (1 / (1 - share)) - 1)

        def at(p):
            return -(1 + share * capacity(p / 0.01)) / (0.5 + (far + share * p) / 0.4)

        return minimize_scalar(at, bounds=(0.05, 1), options={"xatol": 1e-12}).fun

    best = -minimize_scalar(ratio, bounds=(0.3, 0.7), options={"xatol": 1e-12}).fun
    schemes = nc.compare(example("efficiency"), objective="efficiency").schemes
    assert schemes["oma"] == close(best) and schemes["noma"] == close(3.63640777)


def test_given_powers_and_formulas_have_an_efficiency():
    system = example("efficiency")
    graded = nc.evaluate(system, powers={"A": 0.03, "B": 0.13}, objective="efficiency")
    assert (graded.value, graded.optimum) == close((3 / 0.9, 3.63640777))

    def full_power(power, alpha_u0):
        return {"value": capacity(power / alpha_u0) / (1 + power), "powers": {"A": power}}

    alone = downlink(1, [1], circuit_power=1)
    for power, verdict in ((1e-4, "agrees"), (100, "suboptimal")):
        ranges = {"power": power, "snr_db": (0, 20)}
        found = nc.cross_check(full_power, alone, objective="efficiency", ranges=ranges, draws=10)
        assert found.verdict == verdict


def test_a_loose_tolerance_still_gives_the_value_its_digits():
    system = example("imperfect")
    loose, fine = (nc.max_sum_rate(system, "paper", tolerance=gap) for gap in (0.1, 1e-5))
    assert loose.bounds[1] > fine.bounds[1] and loose.value == close(fine.value, 1e-8)


def test_constraints_that_allow_no_rate_give_a_proven_zero():
    silent = nc.Order(i="A1 -> A2", j="B1 -> B2", constraints="A1 + A2 <= 0")
    assert nc.pareto(DEFAULT, silent, points=3).exact
    result = nc.max_sum_rate(example("uplink"), constraints=lambda p: [x <= 0 for x in p.values()])
    assert (result.status, result.value) == ("optimal", 0)


def test_a_long_list_starts_with_the_usual_order(monkeypatch):
    monkeypatch.setattr(clock.Clock, "_now", 0.0)  # so that a busy machine cannot use up the grace
    alphas, floors = np.geomspace(0.001, 0.3, 6), dict.fromkeys("ABCDEF", 0.3)
    system = downlink(4, alphas, min_rates=floors, sic_residual=0.02)
    usual = nc.Order({f"u{k}": " -> ".join("ABCDEF"[k:][::-1]) for k in range(6)})
    with pytest.warns(nc.NomaWarning, match="stopped before"):
        hurried = nc.max_sum_rate(system, "all", time_limit=0)
    assert hurried.value >= nc.max_sum_rate(system, usual).value * (1 - 1e-3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("circuit", [0.1, 1e-5])
def test_the_efficiency_of_an_uplink(circuit, engine):
    # Only the stronger phone sends.
    found = minimize_scalar(
        lambda x: -capacity(10 * math.exp(x)) / (circuit + math.exp(x)), bounds=(-20, 0)
    )
    system = example("uplink").replace(circuit_power=circuit)
    result = nc.max_energy_efficiency(system, "sdma", engine=engine)
    assert (result.status, result.value) == ("optimal", close(-found.fun, 1e-5))
