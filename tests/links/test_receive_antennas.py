"""Users with several antennas, whose rows are log dets."""

import itertools

import numpy as np
import pytest
from known import capacity, close

import noma_cvx as nc

H = np.array([[1, 0.5j], [0.6, 0.3 + 0.4j], [0.2 - 0.1j, 0.7]])


def uplink(h=H, power=10, **keys):
    files = "ABCDEFGH"[: len(h)]
    paths = {f"T{file}": own for file, own in zip(files, h, strict=True)}
    return nc.System(
        files=dict.fromkeys(files, 1),
        transmitters={f"T{file}": {"power": power, "sends": file} for file in files},
        users={"bs": {"wants": list(files), "antennas": h.shape[1], "noise": 1, "h": paths}},
        **keys,
    )


def log_det(h, watts):
    return np.linalg.slogdet(np.eye(h.shape[1]) + (h.T * np.array(watts)[..., None, :]) @ h.conj())[
        1
    ] / np.log(2)


def drawn(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("objective", "orders", "value"),
    [
        ("sum-rate", "all", 6.471513),
        ("max-min", "sdma", 0.989592),
        ("max-min", "all", 1.981159),
        ("max-min", "joint", 2.157171),
        ("power", "all", 12.559946),
    ],
)
def test_known_answers(objective, orders, value):
    system = uplink(min_rates=dict.fromkeys("ABC", 1.5) if objective == "power" else None)
    best = nc.solve(system, orders, objective=objective)
    assert (best.status, best.value) == ("optimal", pytest.approx(value, abs=1e-6))


def test_the_heaviest_is_decoded_last():
    best = nc.max_sum_rate(uplink(weights={"A": 1, "B": 3, "C": 2}))
    assert best.order["bs"] == "A -> C -> B"
    assert best.value == close(log_det(H, [[10, 10, 10], [0, 10, 10], [0, 10, 0]]).sum(), 1e-6)


def test_five_transmitters_reach_the_polymatroid():
    h, weights = drawn(2, 5, 4), [3, 1, 4, 2, 5]
    subsets = np.array([*itertools.product((0, 1), repeat=5)][1:])
    best = nc.max_min_rate(uplink(h), "joint")
    shared = log_det(h, 10 * subsets) / subsets.sum(axis=1)
    assert (best.status, best.value) == ("optimal", close(shared.min(), 1e-6))
    best = nc.max_sum_rate(uplink(h, weights=dict(zip("ABCDE", weights, strict=True))))
    heavier = np.array(weights) > np.arange(5)[:, None]
    assert (best.status, best.value) == ("optimal", close(log_det(h, 10 * heavier).sum(), 1e-6))


@pytest.mark.parametrize("seed", range(4))
def test_another_antenna_never_hurts(seed):
    h = drawn(seed, 3, 3)
    for orders, objective in ("sdma", "max-min"), ("all", "max-min"), ("sdma", "sum-rate"):
        each = [nc.solve(uplink(h[:, :n]), orders, objective=objective) for n in (1, 2, 3)]
        assert {best.status for best in each} == {"optimal"}
        assert all(fewer.value <= more.bounds[1] for fewer, more in itertools.pairwise(each))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", ["sum-rate", "efficiency", "proportional-fair"])
def test_no_powers_on_a_grid_pass_a_bound(seed, objective):
    h = drawn(seed, 3, 2)
    watts = np.array([*itertools.product(np.append(0, np.geomspace(0.05, 10, 25)), repeat=3)])
    rates = np.array([log_det(h, watts) - log_det(h, watts * (1 - own)) for own in np.eye(3)]).clip(
        0
    )
    merit = {
        "sum-rate": rates.sum(axis=0),
        "efficiency": rates.sum(axis=0) / (1 + watts.sum(axis=1)),
        "proportional-fair": rates.prod(axis=0) ** (1 / 3),
    }[objective][rates[0] >= 0.3].max()
    best = nc.solve(uplink(h, circuit_power=1, min_rates={"A": 0.3}), "sdma", objective=objective)
    assert best.status == "optimal"
    assert merit * (1 - 1e-5) <= best.value <= merit * 1.02


@pytest.mark.parametrize("power", [1e-4, 1e9])
def test_a_second_antenna_that_hears_nothing_changes_nothing(power):
    one = uplink(H[:, :1], power, sic_residual=0.01)
    two = uplink(H[:, :1] * [0.6, 0.8j], power, sic_residual=0.01)
    for orders in "all", "joint":
        best = nc.max_min_rate(two, orders)
        assert best.status == "optimal"
        assert best.value == close(nc.max_min_rate(one, orders).value, 1e-5)


def test_antennas_at_both_ends_need_fixed_beams():
    h = drawn(1, 3, 2)
    system = nc.System(power=10, antennas=2, users={"i": {"antennas": 3, "noise": 1, "h": h}})
    with pytest.raises(nc.InputError, match="beams must be fixed"):
        nc.max_min_rate(system)
    best = nc.max_min_rate(system, beams="mrt")
    assert best.value == close(capacity(10 * np.linalg.norm(h, 2) ** 2), 1e-6)
    assert np.linalg.norm(h.conj() @ best.beams["i"]) ** 2 == close(2**best.value - 1, 1e-6)
    assert nc.System.from_dict(system.to_dict()) == system


def test_users_may_differ_in_their_antennas_also_in_a_table():
    users = {"i": {"antennas": 3, "noise": 1, "gain": 1}, "j": {"noise": 1, "gain": 0.5}}
    system = nc.System(power=10, users=users)
    table = nc.draw_channels(system, 3)
    assert (table["i_h"].shape, table["j_h"].shape) == ((3, 3), (3, 1))
    gains = {f"{name}_gain": np.sum(abs(table[f"{name}_h"]) ** 2, axis=1) for name in "ij"}
    plain = nc.max_min_rate(system.replace({"users.i.antennas": 1}), channels=gains)
    assert nc.max_min_rate(system, channels=table).value == close(plain.value, 1e-6)


def test_the_outage_is_that_of_maximum_ratio_combining():
    system = nc.System(
        power=1, users={"i": {"antennas": 2, "noise": 1, "gain": 1}}, min_rates={"i": 1}
    )
    assert nc.outage(system, powers={"i": 1}).system == pytest.approx(1 - 2 / np.e, abs=0.005)


def test_an_orders_own_limit_holds():
    best = nc.max_min_rate(uplink(H[:2]), nc.Order(bs="A -> B", constraints=["B <= 1"]))
    assert (best.status, best.value) == ("optimal", close(capacity(0.61), 1e-6))


def test_rates_beyond_the_budgets_are_proved_infeasible():
    for orders in "all", "joint":
        assert (
            nc.min_power(uplink(min_rates=dict.fromkeys("ABC", 2.2)), orders).status == "infeasible"
        )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: uplink().replace({"users.bs.antennas": 3}), "each of the 3 receive antenna"),
        (lambda: uplink().replace({"users.bs.antennas": 257}), "from 1 to 256"),
        (
            lambda: nc.solve(uplink(), constraints=lambda p: [p["A"] <= 1]),
            "constraints: .*antennas",
        ),
        (lambda: nc.solve(uplink(), engine="cvxpy"), "engine: .*antennas"),
        (lambda: nc.solve(uplink(), beams="zf"), "always has the MMSE receiver"),
        (lambda: nc.Block(uplink()), "antennas: a block"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(nc.InputError, match=words):
        call()
