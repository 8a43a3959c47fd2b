import numpy as np
import pytest
from known import close, downlink, downlink_power, example

import noma_cvx as nc
from noma_cvx.solvers import planning
from noma_cvx.solvers.compiled import branching


def test_five_users_without_caches():
    result = nc.min_delivery_time(downlink(2, (0.001, 0.004, 0.02, 0.1, 0.5)))
    assert (result.status, result.value) == ("optimal", close(0.667466257, 1e-8))


def test_three_users_with_nine_parts_confirmed_through_cvxpy():
    result = nc.min_delivery_time(example("three_users"))
    assert (result.status, result.value) == ("optimal", close(0.212322638, 1e-8))
    assert (result.engine, result.solver, result.warnings) == ("compiled", "clarabel", ())


@pytest.mark.parametrize(
    "alphas", [np.geomspace(0.001, 0.5, 8), np.full(8, 0.01), np.linspace(1, 1.1, 12)]
)
def test_many_users_match_the_closed_form(alphas):
    result = nc.min_delivery_time(downlink(2, alphas))
    assert result.status == "optimal"
    assert downlink_power(alphas, result.rates.values()) == close(2)


def small_problem(random):
    users = int(random.integers(2, 4))
    caches = random.random((2, 2)) if users == 2 else np.zeros((3, 3))
    caches[0, 1] = random.random()
    system = downlink(
        4,
        10 ** random.uniform(-3, 0.5, users),
        caches.tolist(),
        sic_residual=random.choice([0, 0.01, 0.3]),
        cic_residual=random.choice([0, 0.05]),
        min_rates={"A": random.uniform(0, 2), "B": random.uniform(0, 1)},
    )
    if random.random() < 0.6:
        return system
    files = list(system.files)
    data = system.to_dict() | {
        "power": None,
        "transmitters": {f: {"power": 2, "sends": f} for f in files},
    }
    for user in data["users"].values():
        user |= {"alpha": None, "noise": 1, "gain": {f: 10 ** random.uniform(-1, 3) for f in files}}
    return nc.System.from_dict(data)


@pytest.mark.parametrize("verb", [nc.min_delivery_time, nc.min_power, nc.max_rate_profile])
@pytest.mark.parametrize("orders", ["all", "joint"])
def test_the_search_agrees_with_listing(monkeypatch, verb, orders):
    random = np.random.default_rng(1)
    systems = [small_problem(random) for _ in range(40)]
    systems = [s for s in systems if orders == "all" or len(s.users) == 2]
    listed = [verb(system, nc.list_orders(system, orders), engine="compiled") for system in systems]
    monkeypatch.setattr(planning, "_WORTH_LISTING", 0)
    assert sum(result.status == "optimal" for result in listed) > 10
    for system, expected in zip(systems, listed, strict=True):
        found = verb(system, orders, engine="compiled")
        assert found.status == expected.status
        if expected.status == "optimal":
            assert (found.value, found.solver) == (close(expected.value, 1e-8), "clarabel")


@pytest.mark.parametrize("verb", [nc.min_delivery_time, nc.min_power])
def test_a_time_limit_gives_the_best_so_far_and_true_bounds(verb):
    system = downlink(
        40, np.linspace(1, 1.5, 6), sic_residual=0.02, min_rates=dict.fromkeys("ABCDEF", 0.3)
    )
    best = verb(system, time_limit=np.inf)
    with pytest.warns(nc.NomaWarning, match="stopped before its tolerance"):
        early = verb(system, time_limit=0)
    assert (best.status, early.status) == ("optimal", "feasible")
    assert 0 < early.bounds[0] <= best.value <= early.bounds[1] * (1 + 1e-9)
    assert verb(system, early.order).value == close(early.value)


def test_cvxpy_constraints_need_a_list():
    with pytest.raises(nc.InputError, match="Pass the orders to try"):
        nc.min_delivery_time(example("three_users"), constraints=lambda p: [p["A1"] <= 1])


def test_a_search_that_is_out_of_time_does_no_more_work(monkeypatch):
    system = downlink(4, 0.001 * 1.05 ** np.arange(12), sic_residual=0.05)
    explore, nodes = branching.explore, []
    monkeypatch.setattr(
        branching, "explore", lambda *given: nodes.append(given[-2]) or explore(*given)
    )
    with pytest.warns(nc.NomaWarning, match="stopped before"):
        result = nc.min_delivery_time(system, "joint", time_limit=0)
    assert sum(nodes) <= 100 and result.solver is None  # no search for the bound, and no CVXPY
    # The bound is then that of the same users without the residual.
    assert downlink_power(0.001 * 1.05 ** np.arange(12), [1 / result.bounds[0]] * 12) == close(
        4, 0.02
    )
