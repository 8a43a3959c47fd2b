import csv
import dataclasses
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from known import ENGINES, capacity, close, downlink, example, two_users

import noma_cvx as nc

DEFAULT = example("cache_aided")
SIX = nc.Order(i="B2 -> (A1, A2)", j="B2 -> B1")


def test_the_result_is_immutable_and_names_what_binds():
    result = nc.min_delivery_time(DEFAULT, "paper")
    assert result.binding == (
        "power budget",
        "user i, step 2: A2",
        "user i, step 2: A1 + A2",
        "user j, step 1: B2",
        "user j, step 2: B1",
    )
    assert (result.capacity, result.capacity_gap) == (
        close(77.6402865),
        close(78.5646869 / 77.6402865 - 1, 1e-5),
    )
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0
    with pytest.raises(TypeError):
        result.powers["A1"] = 0


@pytest.mark.parametrize("unit", [1, 1e-13])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda p, cap: [p["A1"] <= cap],
        lambda p, cap: p["A1"] - cap <= 0,
        lambda p, cap: [cp.norm(cp.hstack([p["A1"], 0]) / cap) <= 1],
    ],
)
def test_a_users_constraint(constraints, unit):
    system = DEFAULT.replace(
        {"power": DEFAULT.power * unit, "users.i.alpha": 1e-3 * unit, "users.j.alpha": 1e-2 * unit}
    )
    result = nc.min_delivery_time(system, constraints=lambda p: constraints(p, 0.1 * unit))
    assert (result.status, result.value) == ("optimal", close(92.7228467))
    capped = nc.min_delivery_time(system, SIX, constraints=lambda p: constraints(p, 0.001 * unit))
    assert capped.powers["A1"] == close(0.001 * unit) and "constraints[0]" in capped.binding


def test_a_constraint_in_the_other_objectives():
    system = example("min_rates")
    order = nc.Order(near="C -> B -> A", middle="C -> B", far="C")
    floor = nc.min_power(system, order, constraints=lambda p: [p["A"] >= 0.01])
    assert dict(floor.powers) == close({"A": 0.01, "B": 0.02, "C": 0.13})
    alone = downlink(4, [0.1])
    for verb in (nc.max_rate_profile, nc.max_sum_rate):
        assert verb(alone, constraints=lambda p: [cp.square(p["A"]) <= 1]).value == close(
            capacity(10)
        )


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda p: [p["A1"] >= 5], "conflict with each other or with the budget"),
        (lambda p: [p["A1"] <= 0], "no rate at all"),
    ],
)
def test_impossible_constraints(constraints, words):
    result = nc.min_delivery_time(DEFAULT, SIX, constraints=constraints)
    assert result.status == "infeasible" and words in result.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": lambda p: [p["A9"] <= 1]}, "no codeword 'A9'"),
        ({"constraints": lambda p: [cp.square(p["A1"]) >= 1]}, "convex"),
        ({"constraints": lambda p: [True]}, "no CVXPY constraint"),
        ({"constraints": [1]}, "give a function"),
        ({"constraints": lambda p: [], "engine": "compiled"}, "engine='cvxpy'"),
        ({"solver": "gurobi"}, "clarabel, ecos, scs, highs"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"orders": "declared"}, "declares none"),
        ({"orders": []}, "orders: give"),
        ({"channels": {"i_alpha": [-1], "j_alpha": 1}}, "index 0: i_alpha: it is negative"),
        ({"channels": {"i_alpha": [1], "j_alfa": [1]}}, "user j has a link with no column"),
        ({"channels": [1, 2]}, r"an array of shape \(2,\)"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.min_delivery_time(DEFAULT, **options)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_infeasible_problem_names_the_demands_that_conflict(engine):
    system = downlink(1, (0.01, 0.1, 0.1), min_rates={"A": 0.001, "B": 2, "C": 2})
    result = nc.min_delivery_time(system, engine=engine)
    assert result.status == "infeasible"
    assert "rates of B (2 bit/s/Hz) and C (2 bit/s/Hz) conflict" in result.message
    assert result.required_power == close(1.5, 1e-3)
    jammed = nc.min_power(
        downlink(1, (1, 1), min_rates={"A": 2, "B": 2}), nc.Order(u0="A", u1="B"), engine=engine
    )
    assert jammed.required_power is None and "interference sets the limit" in jammed.message


@pytest.mark.parametrize("engine", ENGINES)
def test_arrays_of_channels(engine):
    columns = {"i_alpha": [1e-3, 1e-3, 1e-2], "J snr (dB)": [26, 16, 36]}
    results = nc.min_delivery_time(DEFAULT, "paper", channels=columns, engine=engine)
    assert results.value == close([78.5646869, 120.392010, 78.5646869])
    assert [order.name for order in results.order] == ["6", "3", "6"]
    assert results.powers["B2"][0] == close(2.80711773) == results.powers["A2"][2]
    assert not results.value.flags.writeable


def test_each_channel_has_its_own_status():
    system = example("min_rates").replace(power=0.2)
    alphas = np.array([0.001, 0.01, 0.1]) * [[1], [2], [0.5]]
    results = nc.min_power(system, channels=alphas)
    assert list(results.status) == ["optimal", "infeasible", "optimal"]
    assert results.value[[0, 2]] == close([0.132, 0.066]) and results.order[1] is None
    assert len(nc.min_power(system, channels=alphas[:0])) == 0


def test_arrays_of_uplink_gains():
    columns = {"base_gain_phone1": [10, 5], "base_gain_phone2": [5, 10]}
    assert nc.max_rate_profile(example("uplink"), channels=columns).rates["A"] == close(
        [1.88813424] * 2
    )


@pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
def test_a_set_and_an_order_together(engine, tmp_path):
    mine = nc.Order(i="A2 -> B2 -> A1", j="A2 -> B2 -> B1", name="mine")
    system = two_users(10, (1, 1.25), (7, 6, 5, 3), orders={"mine": mine})
    assert nc.min_delivery_time(system, "paper, mine", engine=engine).value == close(4.8795, 2e-5)
    assert len(nc.list_orders(system, ["paper", mine])) == 10
    # With the users' channels swapped and far apart, the paper's orders are relabelled and win.
    channels = {"i_alpha": [1, 100], "j_alpha": [1.25, 0.01]}
    many = nc.min_delivery_time(system, ["paper", mine], channels=channels, engine=engine)
    assert [order.name == "mine" for order in many.order] == [True, False]
    nc.save(many, tmp_path / "many.csv")
    with (tmp_path / "many.csv").open() as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == list(many.value)


def test_a_column_that_is_no_channel_is_not_ignored_silently():
    with pytest.raises(nc.InputError, match="'i_cache_A' looks like a key"):
        nc.min_delivery_time(
            example("cache_aided"), channels={"i_alpha": 1, "j_alpha": 2, "i_cache_A": [0, 1]}
        )


def test_a_sum_rate_on_many_channels():
    results = nc.max_sum_rate(downlink(10, (1, 1)), channels=[[0.1, 1], [2, 0.5]])
    assert results.value == close([capacity(100), capacity(20)])
    assert results.rates["B"] == pytest.approx([0, capacity(20)], abs=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_bounds_that_meet_only_the_absolute_floor_say_so(engine):
    system = downlink(1, (1e-10, 1e-10), sic_residual=1, min_rates={"A": 31})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = nc.max_rate_profile(system, engine=engine)
    low, high = result.bounds
    # Nothing cancels, so the shares 1 - 2^-r of the received power add up to 1 / (1 + α / P).
    scale = 2 * capacity(2**-31 - 1e-10)
    assert low * (1 - 1e-4) <= scale <= high * (1 + 1e-4)
    assert (
        high - low <= 1e-6 * high
        or result.status == "feasible"
        or "absolute floor" in result.message
    )


@pytest.mark.filterwarnings("ignore:.*fell back")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_delivery_that_interference_makes_very_slow_is_not_infeasible(engine):
    system = nc.System(
        files={"A": 1, "B": 1},
        transmitters={"s": {"power": 1, "sends": "A"}, "t": {"power": 1, "sends": "B"}},
        users={
            "i": {"wants": "A", "noise": 1, "gain": {"s": 1e10, "t": 1e29}},
            "j": {"wants": "B", "noise": 1, "gain": {"s": 1e29, "t": 1e3}},
        },
        min_rates={"A": 30},
    )
    result = nc.min_delivery_time(system, nc.Order(i="A", j="B"), engine=engine)
    watts = (1e10 / (2**30 - 1) - 1) / 1e29  # what A's rate leaves for B
    assert result.value == close(1 / capacity(1e3 * watts / (1 + 1e29)))
