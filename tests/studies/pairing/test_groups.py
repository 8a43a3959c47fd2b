"""Every objective and size, against brute force over every partition."""

import functools
import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from known import ROOT, capacity, close, downlink, downlink_power, example
from scipy.optimize import brentq, minimize
from toys.objective import LeastEnergy

import noma_cvx as nc
from noma_cvx.objectives.efficiency import Efficiency
from noma_cvx.objectives.max_min import MaxMin
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.studies.pairing.partitions import Partitions

POWER, CIRCUIT, AMPLIFIER = 6.0, 0.5, 0.8


def partitions(users, size, blocks=None):
    blocks = math.ceil(len(users) / size) if blocks is None else blocks
    if not users or len(users) > blocks * size:
        yield from [[]] * (not users)
        return
    for others in (c for n in range(size) for c in itertools.combinations(users[1:], n)):
        rest = [user for user in users[1:] if user not in others]
        yield from ([(users[0], *others), *more] for more in partitions(rest, size, blocks - 1))


class Cell:
    """A downlink, and its optima from the power of superposition alone.

    With `cached`, each user holds all of every other file, and so hears no interference.
    """

    def __init__(self, count, seed, cached, floors):
        random, self.cached = np.random.default_rng(seed), cached
        self.alphas, self.sizes = 10 ** random.uniform(-2, 0.3, count), random.uniform(1, 3, count)
        self.weights = random.uniform(0.5, 2, count) * (np.arange(count) % 3 != 1)
        self.least = random.uniform(0.3, 0.8, count) * (np.arange(count) % 4 != 2) * floors
        caches = (1 - np.eye(count)).tolist() if cached else None
        system = downlink(POWER, self.alphas, caches, circuit_power=CIRCUIT)
        sizes, weights, least = (
            {file: x for file, x in zip(system.files, figures, strict=True) if x}
            for figures in (self.sizes, self.weights, self.least)
        )
        self.system = system.replace(
            files=sizes, weights=weights, min_rates=least, amplifier_efficiency=AMPLIFIER
        )

    def power(self, group, rates):
        if self.cached:
            return self.alphas[group] @ (2**rates - 1)
        return downlink_power(self.alphas[group], rates)

    def scale(self, group, rates):
        return brentq(lambda s: self.power(group, rates(s)) - POWER, 0, 60, xtol=1e-13)

    def most(self, group, merit):
        """The power is convex in the rates, so a local search is exact."""
        least = self.least[group] + 1e-12
        found = minimize(
            lambda rates: -merit(rates, self.power(group, rates)),
            least + 0.05,
            method="SLSQP",
            bounds=[(low, 20) for low in least],
            constraints={"type": "ineq", "fun": lambda r: 1 - self.power(group, r) / POWER},
            options={"ftol": 1e-13, "maxiter": 500},
        )
        return -found.fun

    @functools.cache  # noqa: B019
    def block(self, objective, users, price=0.0):
        group = list(users)
        least, weights, sizes = self.least[group], self.weights[group], self.sizes[group]
        shares = weights / self.weights.sum()
        if objective == "power":
            return self.power(group, least)
        if objective in ("time", "total"):
            return 1 / self.scale(group, lambda s: np.maximum(least, s * sizes))
        if objective == "max-min":
            return self.scale(group, lambda s: np.maximum(least, s))
        if objective == "profile":
            return self.scale(group, lambda s: least + s * shares) if shares.any() else math.inf
        if objective == "proportional-fair":
            return self.most(group, lambda rates, _: shares @ np.log(rates))
        return self.most(group, lambda r, p: weights @ r - price * (CIRCUIT + p / AMPLIFIER))

    def value(self, objective, choices):
        """The best of some partitions."""
        if objective == "efficiency":

            def surplus(price):
                return max(sum(self.block(objective, g, price) for g in each) for each in choices)

            return brentq(surplus, 0, 30, xtol=1e-8)
        combine = {"time": max, "max-min": min, "profile": min}.get(objective, sum)
        values = [combine(self.block(objective, group) for group in each) for each in choices]
        best = min(values) if objective in ("time", "total", "power") else max(values)
        return math.exp(best) if objective == "proportional-fair" else best


NAMES = ["total", *OBJECTIVES]


def places(pairing):
    return [tuple(int(user[1:]) for user in group) for group in pairing.pairs]


@pytest.mark.parametrize("objective", NAMES)
@pytest.mark.parametrize(
    ("count", "size", "cached", "floors"),
    [(5, 2, 0, 1), (6, 2, 1, 0), (6, 3, 0, 0), (5, 3, 1, 1), (5, 4, 0, 1), (5, 4, 1, 0)],
)
def test_against_every_partition(objective, count, size, cached, floors):
    cell = Cell(count, count + size, cached, floors or objective == "power")
    found = nc.pair(cell.system, objective=objective, size=size)
    choices = list(partitions(list(range(count)), size))
    best = cell.value(objective, choices)
    assert (found.status, found.value) == ("optimal", close(best, 1e-5))
    assert found.bounds[0] <= best * (1 + 1e-7) and best * (1 - 1e-7) <= found.bounds[1]
    assert found.bounds[0] == close(found.bounds[1], 1e-3)
    assert places(found) in choices
    assert cell.value(objective, [places(found)]) == close(best, 1e-5)
    ranked = np.argsort(cell.alphas).tolist()
    tiers = {
        (5, 2): [(0, 4), (1, 3), (2,)],
        (6, 2): [(0, 5), (1, 4), (2, 3)],
        (6, 3): [(0, 3, 5), (1, 2, 4)],
        (5, 3): [(0, 2, 4), (1, 3)],
        (5, 4): [(0, 2, 4), (1, 3)],
    }[count, size]
    usual = [tuple(sorted(ranked[k] for k in group)) for group in tiers]
    baseline = found.pairings["strongest_with_weakest"].value
    assert baseline == close(cell.value(objective, [usual]), 1e-5)


@pytest.mark.parametrize("split", ["sizes", "free"])
@pytest.mark.parametrize("objective", ["power", "max-min", "profile", "sum-rate"])
def test_partial_caches_against_each_pair_alone(objective, split):
    weights, least = {"A": 1, "B": 2, "C": 1.5, "D": 3}, {"A": 1, "B": 0.5, "C": 0.2, "D": 2}
    system = example("pairing").replace(weights=weights, min_rates=least)
    users = system.to_dict()["users"]

    def block(group):
        alone = system.replace(users={user: users[user] for user in group})
        value = nc.solve(alone, objective=objective, split=split, engine="compiled").value
        share = sum(weights[system.users[user].wants[0]] for user in group) / 7.5
        return value / share if objective == "profile" else value

    combine = min if objective in ("max-min", "profile") else sum
    values = [combine(map(block, each)) for each in partitions(list(users), 2)]
    found = nc.pair(system, objective=objective, split=split, engine="compiled")
    assert found.value == close((min if objective == "power" else max)(values), 1e-5)
    assert found.value == close(combine(block.value for block in found.blocks))
    assert min(abs(found.pairings["random"].value / value - 1) for value in values) < 1e-5


@pytest.mark.parametrize("objective", ["efficiency", "proportional-fair"])
def test_one_block_is_the_problem_itself(objective):
    system = downlink(4, [0.01, 0.3], [[0.1, 0.6], [0.4, 0.2]], circuit_power=0.2)
    system = system.replace(weights={"A": 1, "B": 2}, min_rates={"B": 1}, bandwidth="1 MHz")
    alone = nc.solve(system, objective=objective)
    assert nc.pair(system, objective=objective).value == close(alone.value, 1e-5)


def test_at_the_best_ratio_no_pairing_has_a_surplus():
    """With partial caches, by the search of a `Problem`."""
    caches = [[0, 0.6, 0.2], [0.4, 0, 0.7], [0, 0.3, 0]]
    system = downlink(4, [0.01, 0.03, 0.05], caches, circuit_power=0.3)
    found = nc.pair(system, objective="efficiency", split="free")

    def surplus(block):
        net = sum(block.rate.values()) - found.value * sum(block.power.values())
        return nc.Problem(cp.Maximize(net + 1), [block])

    assert found.status == "optimal"
    assert nc.pair(system, objective=surplus).value == close(2 + found.value * 2 * 0.3, 1e-4)


def test_a_block_that_costs_more_than_it_earns():
    """The far users' minimum rates take most of the power, and there is no circuit power."""
    cell = Cell(4, 1, cached=False, floors=True)
    cell.alphas, cell.weights = np.array([0.01, 0.02, 2, 3]), np.array([1, 1, 1, 1.0])
    cell.least = np.array([0, 0, 1, 1.0])
    system = downlink(POWER, cell.alphas, min_rates={"C": 1, "D": 1})

    def surplus(price):
        def net(group):
            return cell.most(list(group), lambda rates, watts: rates.sum() - price * watts)

        return max(sum(map(net, each)) for each in partitions([0, 1, 2, 3], 2))

    found, best = nc.pair(system, objective="efficiency"), brentq(surplus, 0, 30)
    assert (found.status, found.value) == ("optimal", close(best, 1e-5))
    assert found.bounds[1] >= best * (1 - 1e-7)


@pytest.mark.parametrize("objective", ["max-min", "proportional-fair"])
def test_a_lone_user_counts_the_sum_of_its_files(objective):
    system = downlink(6, [0.01, 0.01, 2]).replace({"files.D": 1, "users.u2.wants": ["C", "D"]})
    found, shared = nc.pair(system, objective=objective), capacity(600) / 2
    assert found.pairs == (("u0", "u1"), ("u2",)) or objective != "max-min"
    alone = nc.pair(system.replace({"users.u2.wants": "C"}), objective=objective)
    assert found.value == close(alone.value, 1e-5)
    assert found.value >= (2 if objective == "max-min" else (2 * shared**2) ** (1 / 3)) * (1 - 1e-5)


def test_a_user_with_nothing_to_receive_does_not_count(tmp_path):
    system = downlink(3, [1, 1, 1], [[0, 0, 0], [0, 1, 0], [0, 0, 1]])
    found = nc.pair(system, objective="max-min")
    assert (found.status, found.value) == ("optimal", close(2))
    nc.save(found, tmp_path / "idle.json")
    assert nc.load_result(tmp_path / "idle.json") == found


@pytest.mark.parametrize("size", [3, 4])
@pytest.mark.parametrize("count", [7, 9, 10])
def test_any_costs(count, size):
    """Over twelve decades, with groups that are barred, and true costs that may be lower."""
    random, search = np.random.default_rng(count), Partitions(count, size, 60)
    costs = 10 ** random.uniform(-6, 6, len(search.groups))
    costs[random.random(len(costs)) < 0.3] = np.inf
    lows, place = costs * random.uniform(0.5, 1, len(costs)), search.groups.index
    every = np.array([[*map(place, each)] for each in partitions(list(range(count)), size)])
    for least, combine in ((search.least_total, np.sum), (search.least_worst, np.max)):
        chosen, bound = least(costs, lows)
        assert combine(costs[chosen]) == close(combine(costs[every], axis=1).min(), 1e-9)
        assert 0.49 * combine(costs[chosen]) <= bound <= combine(lows[every], axis=1).min()
        assert search.proven and chosen.tolist() in np.sort(every).tolist()


@pytest.mark.parametrize("objective", ["total", "max-min"])
def test_out_of_time_the_bounds_hold(objective):
    cell = Cell(9, 0, cached=False, floors=False)
    with pytest.warns(UserWarning, match="not proven"):
        found = nc.pair(cell.system, objective=objective, size=3, time_limit=0)
    best = cell.value(objective, list(partitions(list(range(9)), 3)))
    assert found.status == "feasible" and found.bounds[0] <= best * (1 + 1e-7)
    assert best <= found.bounds[1] * (1 + 1e-7) < math.inf


@pytest.mark.parametrize("objective", ["power", "max-min", "sum-rate", "efficiency"])
def test_groups_that_cannot_meet_the_rates(objective):
    """Each can be served alone, but no two can share a block."""
    system = downlink(4, [1] * 4, min_rates=dict.fromkeys("ABCD", 2), circuit_power=1)
    assert nc.pair(system, objective=objective, size=3).status == "infeasible"


@pytest.mark.parametrize("objective", ["sum-rate", "efficiency"])
def test_a_local_optimum_is_labelled(objective):
    system = example("pairing").replace(circuit_power=1)
    best = nc.pair(system, objective=objective).value
    found = nc.pair(system, objective=objective, local=True)
    assert "local optimum" in str(found)
    assert found.bounds[0] <= best * (1 + 1e-6) and best <= found.bounds[1] * (1 + 1e-6)


class Level(MaxMin):
    name = "level"


class Thrift(Efficiency):
    name = "thrift"


def test_objectives_of_your_own():
    cell, choices = Cell(5, 3, cached=False, floors=False), list(partitions([*range(5)], 2))
    assert nc.pair(cell.system, objective=Level()).value == close(cell.value("max-min", choices))
    cell.least = cell.sizes / 4
    joules = 4 * cell.value("power", choices)
    assert nc.pair(cell.system, objective=LeastEnergy(4)).value == close(joules)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"size": 5}, "size"),
        ({}, {"size": 2.5}, "size"),
        ({}, {"objective": "rate"}, "objective"),
        ({}, {"split": "free"}, "split"),
        ({}, {"objective": "power"}, "min_rates"),
        ({}, {"objective": "efficiency"}, "circuit_power"),
        ({"circuit_power": 1}, {"objective": Thrift()}, "'thrift'"),
        ({"weights": {"A4": 1}}, {"objective": "sum-rate"}, "weights.A4.*by file"),
        ({"weights": {"A": 1}, "users.u1.cache.A": 1}, {"objective": "sum-rate"}, "weights"),
        ({}, {"orders": "paper", "size": 4}, "two users"),
    ],
)
def test_refusals(changes, options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.pair(example("pairing").replace(changes), **options)


def test_too_many_groups_are_refused():
    system = nc.System(power=1, users={f"u{k}": {"alpha": 1} for k in range(1000)})
    with pytest.raises(nc.InputError, match=r"size: 1000 users make .* the limit is"):
        nc.pair(system, objective="max-min", size=4)


def test_tables_sweeps_and_saving(tmp_path):
    system = downlink(3, [1] * 5)
    found = nc.pair(system, objective="sum-rate", size=3)
    assert [*found.to_pandas()] == ["user", "partner", "partner_2", "value", "order"]
    assert "Weighted sum rate (bit/s/Hz)" in str(found)
    for name in ("groups.json", "groups.npz"):
        nc.save(found, tmp_path / name)
        assert nc.load_result(tmp_path / name) == found
    swept = nc.sweep(nc.pair, system, {"power": [3, 15]}, objective="sum-rate", size=3)
    assert swept.to_pandas()["pairings.best"].tolist() == close([4, 8])
    assert "Bounds" not in str(nc.load_result(ROOT / "tests/data/format_1/pair.json"))
