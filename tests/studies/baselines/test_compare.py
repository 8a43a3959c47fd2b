import math

import pytest
from known import REFERENCE, capacity, close, downlink, downlink_power, example, reference_system

import noma_cvx as nc
from noma_cvx.model.orders.catalogue import multiplexed
from noma_cvx.studies.baselines.conventional import plain_noma

NAMES = ("best", "capacity", "noma", "noma_no_cache", "oma", "oma_as_printed")


@pytest.mark.parametrize(
    ("alpha_j", "times"),
    [
        (0.01, (78.5646869, 77.6402865, 108.869410, 136.086762, 127.583475, 253.500444)),
        (0.1, (120.392010, 120.094414, 128.802300, 161.002875, 173.121403, 333.130464)),
    ],
)
def test_the_default_problem(alpha_j, times):
    expected = dict(zip(NAMES, times, strict=True)) | {"paper": times[0], "multiplexed": times[1]}
    comparison = nc.compare(example("cache_aided").replace({"users.j.alpha": alpha_j}))
    assert dict(comparison.schemes) == close(expected, 2e-8)


def test_the_reference_columns():
    for row in REFERENCE:
        comparison = nc.compare(reference_system(row), engine="compiled")
        assert not comparison.warnings
        for name in ("capacity", "noma", "oma"):
            assert comparison.schemes[name] == close(row[f"time_{name}"], 1e-9), row


def test_declared_schemes_through_cvxpy_match_the_closed_forms():
    for row in REFERENCE:
        system = reference_system(row)
        best = nc.min_delivery_time(
            multiplexed(system, "i" if row["alpha_i"] <= row["alpha_j"] else "j")
        )
        assert (best.engine, best.value) == ("cvxpy", close(row["time_capacity"]))
        assert best.capacity == close(row["time_capacity"], 1e-9)
        assert nc.min_delivery_time(plain_noma(system, cache=True)).value == close(row["time_noma"])


def test_three_users_say_what_does_not_apply():
    comparison = nc.compare(example("three_users"))
    assert set(comparison.not_applicable) == {"paper", "capacity", "oma_as_printed"}
    assert "'joint'" in comparison.not_applicable["capacity"]
    assert comparison.schemes["oma"] == close(sum(1 / capacity(4 / a) for a in (0.001, 0.01, 0.1)))


def test_baselines_meet_the_minimum_rates_too():
    comparison = nc.compare(downlink(4, (0.01, 0.1), min_rates={"B": 5}))
    assert comparison.schemes["oma"] == close(1 / (capacity(400) * (1 - 5 / capacity(40))))
    for name in ("best", "noma", "capacity"):
        assert comparison.schemes[name] == close(1 / capacity(0.9 / 32 / 0.01))
    hopeless = nc.compare(downlink(4, (0.01, 0.1), min_rates={"B": 6}))
    assert set(hopeless.statuses.values()) == {"infeasible"}
    assert all(map(math.isnan, hopeless.schemes.values()))


@pytest.mark.parametrize("share_of_b", [0.2, 1])
def test_fully_cached_files(share_of_b):
    system = example("cache_aided").replace({"users.i.cache.A": 1, "users.j.cache.B": share_of_b})
    schemes = dict(nc.compare(system).schemes)
    assert schemes.pop("noma_no_cache") == close(136.086762)
    assert list(schemes.values()) == close([800 * (1 - share_of_b) / capacity(10**2.6)] * 7)


def test_noma_asks_nothing_of_a_user_who_holds_a_shared_file():
    two = downlink(10, (0.1, 1))
    three = two.replace(
        {"users": two.to_dict()["users"] | {"k": {"wants": "A", "alpha": 100, "cache": {"A": 1}}}}
    )
    time = nc.compare(three).schemes["noma"]
    assert downlink_power((0.1, 1), [1 / time] * 2) == close(10)


def test_noma_sends_a_shared_file_to_those_who_lack_each_stretch():
    users = {
        "i": {"wants": "A", "alpha": 0.1},
        "j": {"wants": "A", "alpha": 1, "cache": {"A": 0.75}},
    }
    times = nc.compare(nc.System(power=10, files={"A": 1}, users=users)).schemes
    assert downlink_power((0.1, 1), (0.75 / times["noma"], 0.25 / times["noma"])) == close(10)
    assert times["noma_no_cache"] == close(1 / capacity(10))


def test_noma_without_a_cache_keeps_the_minimum_rate_of_a_cached_file():
    system = downlink(10, (0.1, 1), [(0, 0), (0, 1)], min_rates={"B": 3})
    time = nc.compare(system).schemes["noma_no_cache"]
    assert downlink_power((0.1, 1), (1 / time, 3)) == close(10)
    statuses = nc.compare(system.replace(min_rates={"B": 5})).statuses
    assert (statuses["best"], statuses["noma_no_cache"]) == ("optimal", "infeasible")
