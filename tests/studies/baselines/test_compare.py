import math

import cvxpy as cp
import numpy as np
import pytest
from known import (
    REFERENCE,
    capacity,
    close,
    downlink,
    downlink_power,
    example,
    reference_system,
    two_users,
)
from scipy.optimize import minimize_scalar

import noma_cvx as nc
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.system.declaration.system import layout_of
from noma_cvx.system.orders.catalogue import multiplexed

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
    expected["coded_multicast"] = 640 / capacity(10**0.6 / alpha_j) + 160 / capacity(10**3.6)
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
        assert nc.compare(system, schemes="noma").schemes["noma"] == close(row["time_noma"])


def test_three_users_say_what_does_not_apply():
    comparison = nc.compare(example("three_users"))
    assert set(comparison.not_applicable) == {
        "paper",
        "capacity",
        "oma_as_printed",
        "coded_multicast",
    }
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
    assert list(schemes.values()) == close([800 * (1 - share_of_b) / capacity(10**2.6)] * 8)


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


def test_noma_is_the_solvers_answer_and_matches_corollary_2():
    system = example("cache_aided")
    schemes = nc.compare(system).schemes
    for name, bits in (("noma", 3.2e9), ("noma_no_cache", 4e9)):
        closed = nc.paper.corollary_2(system.power, (1e-3, 1e-2), (0, bits, 0, bits)) / 5e6
        assert schemes[name] == close(closed, 1e-7)


def test_a_sum_rate_beside_its_baselines():
    comparison = nc.compare(example("cache_aided"), "paper", objective="sum-rate")
    expected = {"best": 18.6039, "paper": 18.6039, "capacity": 20.5999, "multiplexed": 20.5999}
    assert dict(comparison.schemes) == close(expected | {"noma": 11.9593, "oma": 11.9593}, 1e-5)
    assert set(comparison.not_applicable) == {"noma_no_cache", "oma_as_printed", "coded_multicast"}
    assert comparison.plot().get_xlabel() == "Weighted sum rate (bit/s/Hz)"


def two_random_users(random):
    """Caches, minimum rates and weights by part, and at times a file that both want."""
    system = two_users(10, 10 ** random.uniform(-2, 0.5, 2), random.uniform(0.1, 1, 4))
    if random.random() < 0.4:
        system = system.replace(
            {"files.C": 1, "users.i.wants": ["A", "C"], "users.j.wants": ["B", "C"]}
        )
    return system.replace(
        weights={part: random.uniform(0, 1) for part in system.parts},
        min_rates={part: random.uniform(0, 0.5) for part in system.parts if random.random() < 0.4},
    )


def test_the_sum_rate_at_capacity_is_that_of_the_regions_inequalities():
    random = np.random.default_rng(0)
    for system in (two_random_users(random) for _ in range(60)):
        (i, near), (j, far) = sorted(system.users.items(), key=lambda item: item[1].alpha)
        parts = {part.name: part for part in layout_of(system).parts}
        r = {name: cp.Variable() for name in parts}
        top = sum(r[n] for n, p in parts.items() if p.wanted_by == {i} and j not in p.known_by)
        bottom = sum(r[n] for n, p in parts.items() if j in p.wanted_by)
        heard = sum(r[n] for n, p in parts.items() if i not in p.known_by)
        ln2 = math.log(2)
        power = near.alpha * cp.exp(ln2 * (top + bottom)) + (far.alpha - near.alpha) * cp.exp(
            ln2 * bottom
        )
        region = [power - far.alpha <= 10, heard <= capacity(10 / near.alpha)]
        region += [rate >= system.min_rates.get(name, 0) for name, rate in r.items()]
        best = cp.Problem(cp.Maximize(sum(system.weights[n] * r[n] for n in r)), region).solve()
        contest = Schemes(system, None, named("sum-rate"))
        assert contest.run("capacity", fixed_gains(system)[None], Settings()).value[0] == close(
            best
        )


@pytest.mark.parametrize(
    ("power", "rates"),
    [(10, (2, 1)), (0.75, (2, 2)), (10, (1e-5, 3e-5)), (10, (0, 3)), (1e9, (9, 14))],
)
def test_the_least_power_of_oma_is_that_of_the_best_slots(power, rates):
    system = downlink(power, (0.01, 0.1), min_rates=dict(zip("AB", rates, strict=True)))

    def mean_power(share):
        slots = zip((share, 1 - share), (0.01, 0.1), rates, strict=True)
        return sum(t * alpha * math.expm1(rate / t * math.log(2)) for t, alpha, rate in slots)

    shortest = max(rates[0] / capacity(power / 0.01), 1e-12), 1 - rates[1] / capacity(power / 0.1)
    inside = minimize_scalar(mean_power, bounds=shortest, options={"xatol": 1e-12}).fun
    expected = min(inside, *map(mean_power, shortest))
    assert nc.compare(system, objective="power").schemes["oma"] == close(expected, 1e-9)


def test_every_objective_agrees_with_closed_forms_for_a_downlink():
    system = downlink(100, (1, 4), weights={"A": 1, "B": 3}, min_rates={"A": 1, "B": 0.5})
    near, far = capacity(100), capacity(25)
    spare = 1 - 1 / near - 0.5 / far
    for objective, oma in {
        "max-min": 1 / (1 / near + 1 / far),
        "profile": spare / (0.25 / near + 0.75 / far),
        "sum-rate": 2.5 + 3 * far * spare,
    }.items():
        schemes = nc.compare(system, objective=objective).schemes
        assert schemes["oma"] == close(oma)
        assert [schemes["noma"], schemes["capacity"]] == close([schemes["best"]] * 2)
    hopeless = nc.compare(system.replace(min_rates={"B": 5}), objective="max-min")
    assert set(hopeless.statuses.values()) == {"infeasible"}


def test_noma_takes_weights_by_part():
    system = example("cache_aided").replace(weights={"A1": 3, "A2": 1, "B": 4})
    scale = nc.compare(system, objective="profile").schemes["noma"]
    assert downlink_power((1e-3, 1e-2), [scale / 2] * 2) == close(system.power)
    # Each file's rate goes to its dearer part, and the weights 3 and 4 then meet at this power.
    near = (3 * 1e-2 - 4 * 1e-3) / (4 - 3)
    best = 3 * capacity(near / 1e-3) + 4 * capacity((system.power - near) / (near + 1e-2))
    assert nc.compare(system, objective="sum-rate", schemes="noma").schemes["noma"] == close(best)


def test_schemes_are_named_for_what_they_are():
    assert nc.compare(example("own_order")).labels["best"] == "mine"
    pieces = downlink(10, (0.1, 1)).replace({"files.C": 1, "users.u0.wants": ["A", "C"]})
    assert nc.compare(pieces).labels["noma"] == "NOMA, split by file"
    assert nc.pareto(pieces, points=2, overlay="noma").overlays[0].name == "NOMA, split by file"
    assert nc.compare(example("uplink")).labels["noma"] == "NOMA"


def test_schemes_in_one_string_and_a_time_limit_with_its_unit():
    found = nc.compare(example("cache_aided"), schemes="oma, Multiplexed", time_limit="1 min")
    expected = {"best": 78.5646869, "oma": 127.583475, "multiplexed": 77.6402865}
    assert dict(found.schemes) == close(expected)
    assert Settings(time_limit="1.5 minutes").time_limit == 90
    with pytest.raises(nc.InputError, match=r"time_limit: 'W' is not a unit.*2 min"):
        Settings(time_limit="1 W")


def test_the_multiplexed_scheme_meets_capacity_whoever_is_the_stronger_in_a_draw():
    system = example("cache_aided").replace({"users.*.alpha": 0.01})
    run = nc.simulate(system, "paper", draws=40, schemes="capacity,multiplexed", jobs=1)
    ours, bound = run.schemes["multiplexed"], run.schemes["capacity"]
    assert ours.cdf == close(bound.cdf) and ours.mean == close(bound.mean)


def test_where_the_multiplexed_scheme_does_not_apply():
    with pytest.raises(nc.InputError, match="multiplexed scheme applies to two users"):
        nc.compare(example("three_users"), schemes="multiplexed")
    with pytest.raises(nc.InputError, match=r"not a set of orders.*`compare`"):
        nc.min_delivery_time(example("cache_aided"), "multiplexed")
