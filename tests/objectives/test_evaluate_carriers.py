"""Given powers over carriers, against a brute force that shares no code with the package."""

import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, downlink
from scipy.optimize import linprog

import noma_cvx as nc

PAIR = downlink(20, [[1, 4], [5, 2]], carriers=2)
WATTS = {"A": [2, 6], "B": [8, 3]}
SUM = {"objective": "sum-rate", "gap": False}
# On each carrier the stronger user cancels the other, and the noise is half of alpha.
A, B = (capacity(4) + capacity(6 / 5)) / 2, (capacity(8 / 4.5) + capacity(3)) / 2


def corners(levels, wanted, cached, residual, leak):
    """The rates of the codewords under each order. `levels` is users by codewords, over noise."""
    on, each = np.flatnonzero(levels.any(axis=0)), []
    for level, wants, holds in zip(levels, wanted, cached, strict=True):
        heard, own, each = [c for c in on if not holds[c]], {*on[wants[on]]}, [*each, []]
        for size in range(len(heard) + 1):
            for chain in itertools.permutations(heard, size):
                if own <= {*chain} and (not chain or chain[-1] in own):
                    left, rates = np.where(holds, leak, 1) * level, np.full(len(level), np.inf)
                    for c in chain:
                        rates[c] = capacity(level[c] / (1 + left.sum() - left[c]))
                        left[c] *= residual
                    each[-1].append(rates)
    rates = np.array([np.min(chains, axis=0) for chains in itertools.product(*each)])
    return np.unique(np.where(np.isinf(rates), 0, rates), axis=0)


def case(kind, random):
    """A system of three codewords, its powers, and their total rates under every choice."""
    alphas, watts = random.uniform(0.2, 6, (3, 3)), random.uniform(0.3, 2, (3, 3))
    watts[random.integers(3), 0] = 0
    names, wanted, cached = "ABC", np.eye(3, dtype=bool), np.zeros((3, 3), bool)
    keys = {"sic_residual": 0.05 * (kind != "plain"), "cic_residual": 0.02, "circuit_power": 3}
    gains = np.repeat(1 / alphas[:, None], 3, axis=1)  # users by codewords by carriers
    system = downlink(20, alphas.tolist(), carriers=3, **keys)
    if kind == "caches":  # u1 holds half of A
        system = downlink(20, alphas[:2].tolist(), [(0, 0), (0.5, 0)], carriers=3, **keys)
        names, gains = ("A1", "A2", "B2"), gains[:2]
        wanted, cached = np.array([[1, 1, 0], [0, 0, 1]]) > 0, np.array([[0, 0, 0], [1, 0, 0]]) > 0
    elif kind == "uplink":
        user = {"wants": [*names], "noise": 1, "gain": dict(zip("abc", 1 / alphas, strict=True))}
        senders = {name.lower(): {"power": 7, "sends": name} for name in names}
        system = system.replace(power=None, transmitters=senders, users={"bs": user})
        gains, wanted, cached = 1 / alphas[None], np.ones((1, 3), bool), cached[:1]
    each = (
        corners(3 * gains[..., n] * watts[:, n], wanted, cached, keys["sic_residual"], 0.02) / 3
        for n in range(3)
    )
    totals = next(each)
    for rates in each:
        totals = (totals[:, None] + rates).reshape(-1, 3)
    return system, dict(zip(names, watts, strict=True)), totals


@pytest.mark.parametrize("kind", ["plain", "residual", "caches", "uplink"])
@pytest.mark.parametrize("seed", range(4))
def test_every_objective_agrees_with_a_brute_force_over_the_orders(kind, seed):
    system, powers, totals = case(kind, random := np.random.default_rng(seed))
    weights, spent = random.uniform(0.5, 2, 3), np.sum([*powers.values()])
    least = totals[random.integers(len(totals))] * random.uniform(0.7, 1, 3) * (seed % 2)
    system = system.replace(
        weights=dict(zip(powers, weights, strict=True)),
        min_rates=dict(zip(powers, least, strict=True)),
    )
    met = totals[(totals >= least).all(axis=1)]
    counts = np.array([[1, 1, 0], [0, 0, 1]]) if kind == "caches" else np.eye(3)
    sizes, own = counts.T @ (1 / counts.sum(axis=1)), counts @ weights / counts.sum(axis=1)
    expected = {
        "sum-rate": max(met @ weights),
        "efficiency": max(met @ weights) / (3 + spent),
        "max-min": (met @ counts.T).min(axis=1).max(),
        "proportional-fair": np.prod((met @ counts.T) ** (own / own.sum()), axis=1).max(),
        "profile": ((met - least) / weights).min(axis=1).max() * weights.sum(),
        "time": (sizes / met).max(axis=1).min(),
    } | ({"power": spent} if least.any() else {})
    for objective, value in expected.items():
        split = None if objective in ("time", "profile", "power") else "free"
        found = nc.evaluate(
            system, "all", powers=powers, objective=objective, split=split, gap=False
        )
        assert found.value == close(value), objective
        rates = [found.rates[name] for name in powers]
        assert np.isclose(met, rates).all(axis=1).any()
    high = system.replace(min_rates=dict.fromkeys(powers, 2 * totals.min(axis=1).max()))
    found = nc.evaluate(high, "all", powers=powers, **SUM)
    assert found.status == "infeasible" and "50% of the minimum rates" in found.message


@pytest.mark.parametrize("seed", range(3))
def test_sizes_tie_the_totals_of_a_files_parts(seed):
    system, powers, totals = case("caches", np.random.default_rng(seed))
    a, b = 2 * totals[:, :2].min(axis=1), totals[:, 2]
    given = {"powers": powers, "split": "sizes", "gap": False}
    expected = {"sum-rate": a + b, "max-min": np.minimum(a, b), "proportional-fair": (a * b) ** 0.5}
    for objective, values in expected.items():
        assert nc.evaluate(system, "all", objective=objective, **given).value == close(values.max())
    # A1 keeps a minimum above its half of the user's rate, and so A2 needs less.
    met = totals[totals[:, 0] >= (least := 0.6 * expected["max-min"].max())]
    a = np.minimum(2 * met[:, 0], np.minimum(least, met[:, 1]) + met[:, 1].clip(least))
    found = nc.evaluate(
        system.replace(min_rates={"A1": least}), "all", objective="max-min", **given
    )
    assert found.value == pytest.approx(np.minimum(a, met[:, 2]).max(), rel=2e-6)


def test_joint_steps_reach_the_sum_of_the_capacity_regions_of_an_uplink():
    system, powers, _ = case("uplink", np.random.default_rng(1))
    system = system.replace(sic_residual=0, weights={"A": 1, "B": 3, "C": 2})
    levels = 3 * np.array([*system.users["bs"].gain.values()]) * [*powers.values()]
    subsets = np.array([*itertools.product((0, 1), repeat=3)])[1:]
    caps = np.log2(1 + subsets @ levels).sum(axis=1) / 3
    given = {"powers": powers, "gap": False}
    fair = nc.evaluate(system, "joint", objective="max-min", **given)
    assert fair.value == close(min(caps / subsets.sum(axis=1)))
    priced = nc.evaluate(system, "joint", objective="sum-rate", **given)
    assert priced.value == close(-linprog([-1, -3, -2], subsets, caps).fun)
    rates = cp.Variable(3)
    logs = cp.Problem(
        cp.Maximize(cp.log(rates) @ np.array([1, 3, 2]) / 6), [subsets @ rates <= caps]
    )
    mean = nc.evaluate(system, "joint", objective="proportional-fair", **given)
    assert mean.value == close(math.exp(logs.solve(cp.CLARABEL)))


def test_the_result_has_totals_carriers_and_sinrs():
    found = nc.evaluate(PAIR.replace(powers=WATTS), **SUM)
    assert dict(found.powers) == {"A": 8, "B": 11} and found.order is None
    assert dict(found.rates) == close({"A": A, "B": B}) and found.value == close(A + B)
    assert [str(each.order) for each in found.carriers] == [
        "u0: B -> A; u1: B",
        "u0: A; u1: A -> B",
    ]
    assert found.carriers[1].rates["B"] == close(1) and found.carriers[1].powers["B"] == 3
    assert found.sinr["carrier 2, user u1, step 1: A"] == close(6 / 4) and len(found.sinr) == 6
    assert "A 6, B 3" in str(found)


def test_declared_orders_skip_what_a_carrier_does_not_send():
    order, powers = nc.Order(u0="B -> A", u1="B"), {"A": [2, 0], "B": [8, 3]}
    found = nc.evaluate(PAIR, order, powers=powers, **SUM)
    assert dict(found.rates) == close({"A": capacity(4) / 2, "B": B})
    alone = nc.evaluate(PAIR, "sdma", powers=powers, **SUM)
    assert dict(alone.rates) == close({"A": capacity(2 / 8.5) / 2, "B": B})
    assert nc.evaluate(PAIR, "sc-sic", powers=WATTS, **SUM).value == close(A + B)
    barred = nc.Order(order, constraints="A <= 5")
    assert nc.evaluate(PAIR, barred, powers=powers, **SUM).value == close(found.value)
    assert "every order" in nc.evaluate(PAIR, barred, powers=WATTS, **SUM).message


def test_a_shared_codeword_serves_the_users_that_suit_each_carrier():
    system = PAIR.replace(codewords={"M": ["A", "B"]}, powers={"M": [3, 7]}, users_per_carrier=1)
    found = nc.evaluate(system, **SUM)
    assert dict(found.rates) == close({"A": capacity(6) / 2, "B": capacity(7) / 2})
    assert [str(each.order) for each in found.carriers] == ["u0: M", "u1: M"]
    # Together on the first carrier, both are held to the weaker one's SINR of 1.2.
    both = system.replace(users_per_carrier=None, min_rates={"A": 0.1, "B": 1.6})
    assert nc.evaluate(both, **SUM).value == close((capacity(1.2) + capacity(7)) / 2)
    with pytest.raises(nc.InputError, match="not under carriers_per_user"):
        nc.evaluate(system.replace(carriers_per_user=1), **SUM)


@pytest.mark.parametrize("objective", ["time", "max-min", "sum-rate", "proportional-fair"])
def test_a_codeword_without_power_gets_no_rate(objective):
    found = nc.evaluate(PAIR, powers={"A": [2, 0], "B": 0}, objective=objective, gap=False)
    assert dict(found.rates) == close({"A": capacity(4) / 2, "B": 0})
    assert ("never arrives" in found.message) == (objective == "time")
    assert (found.value == 0) == (objective in ("max-min", "proportional-fair"))
    silent = nc.evaluate(PAIR, powers={"A": 0, "B": 0}, objective=objective, gap=False)
    assert not silent.value > 0 and not silent.sinr


@pytest.mark.parametrize(
    "powers",
    [
        {"A": ["10%", "6 W"], "B": np.array([8, 3])},
        [{"A": 2, "B": 8}, {"A": 6, "B": "15%"}],
        {"A": [[2, 6], [2, 6], [2, 6]], "B": [8, 3]},
        {"A": [["10%", 6]], "B": np.array([[8, 3]])},
        np.array([[[2, 6], [8, 3]]]),
    ],
)
def test_the_forms_of_powers(powers):
    assert np.allclose(nc.evaluate(PAIR, powers=powers, **SUM).value, A + B)


def test_a_total_is_spread_evenly():
    flat, totals = downlink(20, [1, 5], carriers=4), {"A": "20%", "B": 16}
    assert nc.evaluate(flat, powers=totals, **SUM).value == close(capacity(4) + capacity(16 / 9))
    rows = {"A": np.array([[4], [1]]), "B": 0}
    assert nc.evaluate(flat, powers=rows, **SUM).value == close([capacity(4), 1])


@pytest.mark.parametrize(
    ("keys", "powers", "words"),
    [
        ({}, {"A": [1, 2, 3], "B": 1}, r"A has the shape \(3,\), and carriers = 2"),
        ({}, {"A": [1], "B": 1}, r"A has the shape \(1,\), and carriers = 2"),
        ({}, {"A": np.ones((2, 1)), "B": 1}, r"A could hold .* \(problems, carriers\)"),
        ({}, np.ones((2, 2)), "problems, codewords, carriers"),
        ({}, {"A": [1, -2], "B": 1}, "A has -2 W"),
        ({}, {"A": [9, 9], "B": 3}, "21 W, and the power budget is 20 W"),
        ({"carrier_power": 9.5}, WATTS, "carrier_power = 9.5, and on carrier 1 they come to 10"),
        (
            {"users_per_carrier": 1},
            {"A": [0, 1], "B": 2},
            "users_per_carrier = 1, and on carrier 2",
        ),
        ({"carriers_per_user": 1}, {"A": [0, 1], "B": 2}, "carriers_per_user = 1, and for user u1"),
        ({"powers": {"A": [1, 2, 3]}}, None, "powers.A: it lists 3, and carriers = 2"),
        ({"powers": {"A": [1, "2 m"]}}, None, "powers.A: entry 2"),
    ],
)
def test_bad_powers_are_refused_with_the_key(keys, powers, words):
    with pytest.raises(nc.InputError, match=words):
        nc.evaluate(PAIR.replace(keys), powers=powers, **SUM)


@pytest.mark.parametrize("suffix", ["json", "mat", "npz"])
def test_many_allocations_have_invalid_rows_and_are_saved(tmp_path, suffix):
    powers = {"A": [[2, 6], [9, 6], [2, 0]], "B": [8, 3]}
    with pytest.warns(nc.NomaWarning, match="1 of 3 rows are invalid"):
        many = nc.evaluate(PAIR, powers=powers, **SUM)
    assert many.status.tolist() == ["feasible", "invalid", "feasible"]
    nc.save(many, path := tmp_path / f"many.{suffix}")
    for each in many, nc.load_result(path), pickle.loads(pickle.dumps(many)):
        assert each.value[::2] == close([A + B, capacity(4) / 2 + B])
        assert each.carrier_powers["A"][2].tolist() == [2, 0]
        assert each.carrier_rates["B"][0, 1] == close(1)
        assert each.sinr["carrier 1, user u0, step 2: A"][::2] == close([4, 4])
    nc.save(one := nc.evaluate(PAIR, powers=WATTS, **SUM), path := tmp_path / f"one.{suffix}")
    assert nc.load_result(path).carriers == one.carriers


def test_channels_take_an_allocation_each_or_one_for_all():
    gains = {"u0_alpha": np.array([[1, 4], [4, 1]]), "u1_alpha": np.array([[5, 2], [2, 5]])}
    mirrored = {name: np.array([watts, watts[::-1]]) for name, watts in WATTS.items()}
    assert nc.evaluate(PAIR, powers=mirrored, channels=gains, **SUM).value == close([A + B] * 2)
    assert nc.evaluate(PAIR.replace(powers=WATTS), channels=gains, **SUM).value[0] == close(A + B)
    with pytest.raises(nc.InputError, match="A could hold a power for each carrier, or a total"):
        nc.evaluate(PAIR, powers=WATTS, channels=gains, **SUM)
    with pytest.warns(nc.NomaWarning, match="spread evenly"):
        found = nc.evaluate(PAIR, channels=gains | {"power_A": [3, 12], "power_B": [0, 0]}, **SUM)
    assert found.value == close([1 + capacity(0.75) / 2, capacity(12) / 2 + 1])


def test_the_gap_is_to_the_water_filling_optimum():
    lone = downlink(4, [[2, 6]], carriers=2)
    found = nc.evaluate(lone, powers={"A": 4}, objective="sum-rate")
    best = (capacity(3) + capacity(1 / 3)) / 2
    assert found.gap == pytest.approx(1 - (capacity(2) + capacity(2 / 3)) / 2 / best, abs=1e-3)


def test_the_command_reads_lists_from_the_file(cli, tmp_path):
    nc.save(PAIR.replace(powers={"A": ["10%", "6 W"], "B": [8, 3]}), file := tmp_path / "p.toml")
    shown = cli("evaluate", file, "--objective", "sum-rate", "--no-gap", "--json").data
    assert shown["value"] == close(A + B) and shown["carriers"][1]["powers"] == {"A": 6, "B": 3}


def test_sixty_users_search_only_those_on_each_carrier():
    alphas = np.random.default_rng(0).uniform(1, 9, (60, 20))
    users = {f"u{k}": {"alpha": own} for k, own in enumerate(alphas)}
    system = nc.System(power=60, carriers=20, users_per_carrier=3, users=users)
    powers = dict(zip(users, np.repeat(np.eye(20), 3, axis=0), strict=True))
    own = np.eye(3, dtype=bool)
    levels = (np.outer(20 / alphas[3 * n : 3 * n + 3, n], np.ones(3)) for n in range(20))
    each = [corners(level, own, own & False, 0, 0) / 20 for level in levels]
    assert nc.evaluate(system, powers=powers, **SUM).value == close(
        sum(rates.sum(axis=1).max() for rates in each)
    )
    fair = {"powers": powers, "objective": "max-min", "gap": False}
    assert nc.evaluate(system, **fair).value == close(min(r.min(axis=1).max() for r in each))
    with pytest.raises(nc.InputError, match="Declare an order"):
        nc.evaluate(system, **fair, time_limit=1e-9)
    with pytest.raises(
        nc.InputError, match=r"Declare the orders.* the 60 codewords that have power"
    ):
        nc.evaluate(system.replace(users_per_carrier=None), powers=dict.fromkeys(users, 1), **SUM)


def test_named_beams_follow_each_carrier_and_null_only_its_users():
    vectors = {"i": [["1", "0"], ["2", "0"]], "j": [["1", "1"]] * 2, "k": [["0", "1"], ["0", "3"]]}
    users = {name: {"h": h, "noise": 1} for name, h in vectors.items()}
    system = nc.System(power=9, antennas=2, carriers=2, users=users)
    powers = {"i": [3, 1], "j": [2, 0], "k": [0, 2]}
    found = nc.evaluate(system, "sdma", powers=powers, beams="zf", **SUM)
    rates = {"i": capacity(3) + capacity(8), "j": capacity(4), "k": capacity(36)}
    assert dict(found.rates) == close({name: rate / 2 for name, rate in rates.items()})
    assert np.abs(found.carriers[0].beams["i"]).ravel() == close([math.sqrt(1.5)] * 2)
    with pytest.raises(nc.InputError, match="beams: with carriers"):
        nc.evaluate(system, powers=powers, beams=dict.fromkeys(users, np.ones(2)), **SUM)


@pytest.mark.parametrize(
    "verb",
    [
        "outage",
        "ergodic_rates",
        "list_orders",
        "formulate",
        "certify",
        "closed_form",
        "cross_check",
        "place",
    ],
)
def test_what_is_for_one_carrier_says_so(verb):
    arguments = {"formulate": (PAIR, "sdma"), "cross_check": (lambda power: power, PAIR)}
    name = "a certificate" if verb == "certify" else f"`{verb}`"
    with pytest.raises(nc.InputError, match=f"^carriers: {name} is for one carrier"):
        getattr(nc, verb)(*arguments.get(verb, [PAIR]))


def test_explain_shows_one_carrier():
    shown = nc.explain(PAIR, "sdma")
    assert shown.orders == nc.explain(downlink(20, [1, 2]), "sdma").orders
    assert "1/N" in shown.message


def test_nothing_is_sent_to_a_user_who_holds_its_file():
    held = downlink(1, [1], [[1]], carriers=2)
    found = nc.evaluate(held, powers={}, objective="max-min", gap=False)
    assert (found.status, found.value, found.message) == ("feasible", 0, "")
