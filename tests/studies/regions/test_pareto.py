import numpy as np
import pytest
from known import capacity, close, downlink_power, example, two_users

import noma_cvx as nc

DEFAULT = example("cache_aided")


@pytest.mark.parametrize(
    ("alpha_j", "corner_j", "best", "at_capacity"),
    [(0.01, 8.6406, 18.6039, 20.5999), (0.1, 5.3509, 15.3463, 17.3102)],
)
@pytest.mark.parametrize("orders", ["all", "regions"])
def test_the_default_boundaries(orders, alpha_j, corner_j, best, at_capacity):
    system = DEFAULT.replace({"users.j.alpha": alpha_j})
    boundary = nc.pareto(system, orders, points=6, overlay="baselines")
    assert len(boundary.points) == 6 and boundary.exact
    assert (boundary.rates["i"][0], boundary.rates["j"][-1]) == close((11.9593, corner_j), 1e-5)
    assert boundary.max_sum_rate.sum_rate == close(best, 1e-5)
    sums = {region.name: region.max_sum_rate.sum_rate for region in boundary.overlays}
    assert sums == close({"Capacity": at_capacity, "NOMA": 11.9593, "OMA": 11.9593}, 1e-5)


@pytest.mark.parametrize("case", ["I", "II", "III", "IV"])
def test_free_splits_match_the_closed_forms(case):
    sizes = (case in ("I", "III"), 1, case in ("I", "II"), 1)
    for point in nc.pareto(two_users(4, (0.01, 0.1), sizes), points=9).points:
        i, j = point.rates.values()
        apart = 0.01 * (2**i - 1) + 0.1 * (2**j - 1)
        needed = {"I": apart, "III": max(apart, 0.01 * (2 ** (i + j) - 1))}
        assert needed.get(case, downlink_power((0.01, 0.1), (i, j))) == close(4)


def test_the_best_split_of_one_order_can_be_interior():
    # A1 alone may not pass 0.05 W, so user i does best with some rate on each part.
    order = nc.Order(i="B2 -> (A1, A2)", j="B2 -> B1", constraints="A1 <= 0.05")
    for point in nc.pareto(DEFAULT, order, points=5).points[1:3]:
        assert point.powers["A1"] == close(0.05, 1e-3) and point.powers["A2"] > 0.05
        i, j = point.rates.values()
        # With B2 silent: p_A1 + p_A2 carries r_i, and p_A2 is what A1 may not take.
        own = 1e-3 * (2**i - 1)
        assert own + (2**j - 1) * (own - 0.05 + 1e-2) == close(DEFAULT.power)


def test_a_split_by_sizes_passes_through_the_delivery():
    symmetric = two_users(4, (0.01, 0.01), (3, 1, 3, 1))
    boundary = nc.pareto(symmetric, split="sizes", points=3)
    time = nc.min_delivery_time(symmetric).value
    assert boundary.exact and dict(boundary.points[1].rates) == close(
        {"i": 4 / time, "j": 4 / time}
    )
    assert all(p.part_rates["A1"] == close(3 * p.part_rates["A2"]) for p in boundary.points)


def test_cvxpy_gives_the_same_boundary():
    compiled = nc.pareto(DEFAULT, "paper", points=3)
    for options in ({"engine": "cvxpy"}, {"solver": "highs"}):
        other = nc.pareto(DEFAULT, "paper", points=3, **options)
        assert other.points[1].rates == close(dict(compiled.points[1].rates))


def test_a_boundary_under_a_constraint():
    boundary = nc.pareto(DEFAULT, "paper", points=2, constraints=lambda p: [p["A1"] + p["A2"] <= 1])
    assert boundary.rates["i"][0] == close(capacity(1000))


def test_per_part():
    rates = nc.pareto(DEFAULT, per="part", points=10).rates
    assert {part: r.max() for part, r in rates.items()} == close(
        {"A1": 11.9593, "A2": 11.9593, "B1": 8.6406, "B2": 8.6406}, 1e-5
    )


def test_the_uplink_and_its_hull():
    single, joint = (
        nc.pareto(example("uplink"), s, points=41, hull=True) for s in ("all", "joint")
    )
    for a, b in (point.rates.values() for point in joint.points):
        assert max(a / capacity(10), b / capacity(5), (a + b) / 4) == close(1)
    assert min(p.sum_rate for p in single.points[17:24]) < 3.9
    corners = np.array([list(corner.values()) for corner in single.hull])
    assert len(corners) < 10
    # Time sharing reaches the sum rate of joint decoding, between the two orders' corners.
    on_face = corners[np.isclose(corners.sum(axis=1), 4, rtol=1e-6)]
    assert sorted(on_face[:, 0]) == close([4 - capacity(5), capacity(10)])


def test_three_users():
    boundary = nc.pareto(example("sum_rate"), points=30, hull=True)
    assert len(boundary.points) == 28 == len(boundary.hull)  # the region is strictly convex
    for point in boundary.points:
        assert downlink_power((0.001, 0.01, 0.1), point.rates.values()) == close(4)


def test_minimum_rates_and_idle_users():
    floored = nc.pareto(DEFAULT.replace(min_rates={"B": 2}), points=3, split="sizes")
    assert floored.rates["j"].min() == close(2)
    assert nc.pareto(DEFAULT.replace(min_rates={"B": 20})).status == "infeasible"
    idle = nc.pareto(DEFAULT.replace({"users.j.cache.B": 1}))
    assert [dict(point.rates) for point in idle.points] == [close({"i": 11.9593, "j": 0}, 1e-5)]


def test_baselines_put_a_free_split_on_a_shared_file():
    users = {"i": {"wants": ["A", "C"], "alpha": 0.5}, "j": {"wants": ["B", "C"], "alpha": 1}}
    system = nc.System(power=10, files=dict.fromkeys("ABC", 1), users=users)
    bound, oma = nc.pareto(system, points=9, overlay=["capacity", "oma"]).overlays
    for region in (bound, oma):
        assert region.max_sum_rate.sum_rate == close(capacity(20))  # C counts once
    for r_i, r_j in zip(*bound.rates.values(), strict=True):  # j's rate is all on C
        assert downlink_power((0.5, 1), (max(r_i - r_j, 0), r_j)) == close(10)
    for r_i, r_j in zip(*oma.rates.values(), strict=True):
        assert max(r_i - r_j, 0) / capacity(20) + r_j / capacity(10) == close(1)


def test_oma_puts_a_free_split_on_the_better_transmitter():
    system = nc.System(
        files=dict.fromkeys("ABC", 1),
        transmitters={"T": {"power": 1, "sends": ["A", "C"]}, "S": {"power": 1, "sends": ["B"]}},
        users={
            "i": {"wants": ["A", "B"], "noise": 1, "gain": {"T": 1, "S": 100}},
            "j": {"wants": "C", "noise": 1, "gain": {"T": 3, "S": 0}},
        },
    )
    (oma,) = nc.pareto(system, points=5, overlay="oma").overlays
    assert oma.rates["i"] / capacity(100) + oma.rates["j"] / capacity(3) == close(1)


def separate_links(*snrs):
    names = "ABC"[: len(snrs)]
    return nc.System(
        files=dict.fromkeys(names, 1),
        transmitters={name: {"power": 1, "sends": name} for name in names},
        users={
            n: {"wants": n, "noise": 1, "gain": {n: snr}}
            for n, snr in zip(names, snrs, strict=True)
        },
    )


@pytest.mark.parametrize("snrs", [(10, 10), (10, 300), (10, 10, 3)])
def test_the_hull_holds_a_corner_that_falls_between_its_points(snrs):
    boundary = nc.pareto(separate_links(*snrs), hull=True, split="sizes", points=6)
    assert max(sum(c.values()) for c in boundary.hull) == close(sum(map(capacity, snrs)))


def test_the_hull_holds_both_corners_of_a_pentagon():
    hull = nc.pareto(example("uplink"), "joint", hull=True, points=4).hull
    for corner in ([capacity(10), 4 - capacity(10)], [4 - capacity(5), capacity(5)]):
        assert close(corner) in [list(rates.values()) for rates in hull]


def test_users_who_lack_the_same_file_have_one_rate():
    system = example("same_file").replace({"users.*.cache": None, "users.k": None})
    boundary = nc.pareto(system, split="sizes", overlay="oma")
    (point,), (oma,) = boundary.points, boundary.overlays[0].points
    assert [*point.rates.values(), *oma.rates.values()] == close([capacity(400)] * 4)
    assert "rise together" in boundary.message and len(boundary.plot().lines[0].get_xdata()) == 3


def test_a_shared_file_leaves_no_repeated_points():
    rates = nc.pareto(example("same_file"), points=12).rates
    assert np.all(np.hypot(np.diff(rates["i"]), np.diff(rates["j"])) > 1e-3) and rates[
        "j"
    ].max() == close(capacity(400))


def test_the_largest_sum_rate_does_not_depend_on_having_points_near_it():
    capped = nc.Order(i="B2 -> A1 -> A2", j="B2 -> B1", constraints="A1 <= 0.1")
    assert nc.pareto(DEFAULT, capped, points=2).max_sum_rate.sum_rate == close(15.262, 1e-4)


def test_each_point_and_the_hull_are_proven(tmp_path):
    # Case I with a free split: each user gets only the part that the other holds.
    boundary = nc.pareto(two_users(4, (0.01, 0.1), (1, 1, 1, 1)), points=7, hull=True)
    for point in (*boundary.points, boundary.max_sum_rate):
        low, high = point.bounds
        assert low == close(point.sum_rate, 1e-12) and low <= high <= low * (1 + 1e-5)
        i, j = (rate * high / low for rate in point.rates.values())
        assert 0.01 * (2**i - 1) + 0.1 * (2**j - 1) >= 4 * (1 - 1e-12)
    corners = np.array([list(corner.values()) for corner in boundary.hull])[::-1]
    watts = np.linspace(0, 4, 999)
    i, j = np.log2(1 + np.array([watts / 0.01, (4 - watts) / 0.1])) / (1 + boundary.hull_gap)
    assert 0 < boundary.hull_gap <= 1e-4 and np.all(j <= np.interp(i, *corners.T))
    nc.save(boundary, tmp_path / "b.json")
    assert nc.load_result(tmp_path / "b.json") == boundary


def test_the_largest_sum_by_sizes_where_one_part_has_a_floor():
    system = two_users(4, (0.01, 0.1), (1, 1, 1, 1), min_rates={"A1": 2.5, "B2": 0.5})
    boundary = nc.pareto(system, split="sizes", points=400)
    best = nc.pareto(system, split="sizes", points=2).max_sum_rate
    assert best.status == "optimal"
    assert best.sum_rate * 0.999 <= max(p.sum_rate for p in boundary.points) <= best.bounds[1]


def test_points_that_stop_early_are_not_exact():
    with pytest.warns(nc.NomaWarning, match="stopped short|lies between"):
        boundary = nc.pareto(
            example("interference"), "rsma", points=10, tolerance=1e-12, time_limit=0
        )
    assert not boundary.exact and boundary.status == "feasible"
    assert all(p.bounds[0] <= p.bounds[1] < np.inf for p in boundary.points)


def test_none_means_the_default_and_overlays_come_in_one_string():
    plain = nc.pareto(DEFAULT, "paper", points=2, overlay=None, split=None)
    assert (plain.split, plain.overlays) == ("free", ())
    region = nc.pareto(DEFAULT, "paper", points=2, overlay="capacity, multiplexed")
    assert [each.name for each in region.overlays] == ["Capacity", "Multiplexed"]
    assert [each.max_sum_rate.sum_rate for each in region.overlays] == close([20.5999] * 2, 1e-5)
    region.plot()


def test_a_declared_order_named_multiplexed_keeps_its_name():
    (own,) = nc.pareto(example("multiplexed"), points=2, overlay="multiplexed").overlays
    assert own.name == "multiplexed"


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "Single steps"), ({"codewords": {"M": ["A", "B"]}}, "Single steps, on your codewords")],
)
def test_the_legend_says_that_declared_codewords_were_kept(keys, words):
    users = {"i": {"wants": "A", "alpha": 0.1}, "j": {"wants": "B", "alpha": 2}}
    system = nc.System(power=10, files={"A": 1, "B": 1}, users=users, **keys)
    assert nc.pareto(system, points=3).plot().get_legend_handles_labels()[1][0] == words
