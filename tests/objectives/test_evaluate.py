import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import capacity, close, downlink, example
from scipy.optimize import linprog

import noma_cvx as nc
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.checks.recheck import receptions
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.solvers.at_powers.polytope import best_vertex
from noma_cvx.system.declaration.system import layout_of, min_rates_of

PAIR, DEFAULT, FAR = example("outage"), example("cache_aided"), 10**1.4
FREE = PAIR.replace(min_rates=None)
SEEDS = st.integers(0, 2**32)


def test_sinrs_rates_and_the_gap():
    found, far = nc.evaluate(PAIR, objective="max-min"), 0.8 * FAR / (0.2 * FAR + 1)
    assert dict(found.sinr) == close(
        {"user near, step 1: F": 80 / 21, "user near, step 2: N": 20, "user far, step 1: F": far}
    )
    assert dict(found.rates) == close({"N": capacity(20), "F": capacity(far)})
    # Equal SINRs x need x (x + 1) / 100 + x / FAR = 1 W.
    best = capacity(max(np.roots([0.01, 0.01 + 1 / FAR, -1])))
    assert (found.value, found.optimum) == close((capacity(far), best))
    assert found.gap == close(1 - capacity(far) / best) and found.order.name == "sic"
    assert math.isnan(nc.evaluate(PAIR, gap=False).gap)


def test_a_rate_is_the_least_that_any_decoder_follows():
    found = nc.evaluate(FREE.replace({"users.near.snr": "10 dB"}), gap=False)
    assert found.rates["F"] == close(capacity(8 / 3)) and found.value == close(1 / capacity(2))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("orders", ["all", "paper", "regions"])
def test_the_solvers_own_powers_have_no_gap_even_as_float32(objective, orders):
    system = DEFAULT.replace(min_rates={"A": 1, "B1": 2}, weights={"A2": 1, "B2": 2})
    best = nc.sweep("solve", system, {"bandwidth": [1]}, orders, objective=objective)[0]
    powers = {name: np.float32(watts) for name, watts in best.powers.items()}
    found = nc.evaluate(system.replace(bandwidth=1), orders, powers=powers, objective=objective)
    assert found.status == "feasible" and abs(found.gap) < 2e-6
    assert best.bounds[0] * (1 - 2e-6) <= found.value <= best.bounds[1] * (1 + 2e-6)


def polytopes(system, orders, watts):
    layout, gains = layout_of(system), fixed_gains(system)
    for order in nc.list_orders(system, orders):
        each = [list(receptions(order, layout, gains, watts, r)) for r in np.eye(len(layout.parts))]
        yield np.array([[s.rate for s in steps] for steps in each]).T, [s.capacity for s in each[0]]


@given(SEEDS, st.sampled_from(["cache_aided", "multiplexed", "same_file", "uplink", "imperfect"]))
def test_the_best_order_and_point_are_those_of_a_linear_program(seed, name):
    random, system = np.random.default_rng(seed), example(name)
    parts, orders = list(system.parts), {"uplink": "joint", "cache_aided": "paper"}.get(name)
    system = system.replace(
        weights=dict(zip(parts, random.uniform(0.1, 1, len(parts)), strict=True)),
        min_rates={part: random.choice([0, 0.1, 0.5]) for part in parts},
    )
    watts = random.dirichlet(np.ones(len(layout_of(system).codewords))) * (system.power or 1)
    least, prices, sizes = (
        min_rates_of(system),
        [*system.weights.values()],
        [*system.parts.values()],
    )
    sums, speeds = [], []
    for load, caps in polytopes(system, orders, watts):
        if np.all(load @ least <= caps):
            bounds = [(x, None) for x in least]
            sums.append(-linprog(np.negative(prices), load, caps, bounds=bounds).fun)
            shares = np.column_stack([-np.eye(len(parts)), np.divide(sizes, max(sizes))])
            rows = np.vstack([np.column_stack([load, 0 * load[:, 0]]), shares])
            cost, sides = [0] * len(parts) + [-1], [*caps, *[0] * len(parts)]
            speeds.append(-linprog(cost, rows, sides, bounds=[*bounds, (0, None)]).fun)
    total, time = (
        nc.evaluate(system, orders, powers=watts, objective=objective, gap=False)
        for objective in ("sum-rate", "time")
    )
    assert total.status == time.status == ("feasible" if sums else "infeasible")
    if sums:
        assert total.value == close(max(sums)) == close(np.dot(prices, [*total.rates.values()]))
        assert time.value == close(max(sizes) / system.bandwidth / max(speeds))
        assert np.all([*time.rates.values()] >= least * (1 - 1e-9))


@given(SEEDS)
def test_vertices_for_many_problems_at_once(seed):
    random = np.random.default_rng(seed)
    load = np.vstack([random.integers(0, 2, (6, 4)), np.ones((1, 4))])
    caps, prices = random.choice([0, 1, 2, 2.5], (7, 8)), random.choice([0, 1, 1, 2.5], 4)
    rates = best_vertex(load, caps, prices)
    assert np.all(load @ rates <= caps + 1e-12)
    assert prices @ rates == pytest.approx([-linprog(-prices, load, cap).fun for cap in caps.T])


def test_a_joint_step_shares_its_sum_rate_fairly():
    found = nc.evaluate(example("uplink"), "joint", powers=[1, 1], objective="max-min")
    assert dict(found.rates) == close({"A": 2, "B": 2}) and found.order["base"] == "(A, B)"


def test_uneven_minimum_rates_count_towards_a_users_rate():
    system = downlink(1, (1 / 15, 1e-9), min_rates={"A": 2}).replace(
        {"files.C": 1, "users.u0.wants": ["A", "C"]}
    )
    order = nc.Order(u0="(A, C)", u1="(A, C) -> B")
    found = nc.evaluate(system, order, powers=[0.5, 1e-3, 0.25], objective="max-min", gap=False)
    # A keeps its minimum, and C takes the rest of what the two carry together.
    assert found.value == close(capacity(11.25 / 1.015)) and found.rates["A"] == close(2)


@pytest.mark.filterwarnings("ignore:.*allocations are infeasible")
@given(SEEDS, st.sampled_from(list(OBJECTIVES)))
def test_a_set_too_large_to_list_gives_the_best_of_its_members(seed, objective):
    random = np.random.default_rng(seed)
    system = downlink(1, (0.01, 0.1), sic_residual=random.choice([0, 0.05]))
    wants = {
        "files.C": 2,
        "files.D": 0.5,
        "users.u0.wants": ["A", "C"],
        "users.u1.wants": ["B", "D"],
    }
    system = system.replace(wants, min_rates={"A": random.uniform(0, 0.3), "D": 0.05})
    given = {
        "powers": random.dirichlet(np.ones(4), 30),
        "channels": 10 ** random.uniform(-3, 0, (30, 2)),
        "objective": objective,
        "gap": False,
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("noma_cvx.solvers.at_powers.choice._WORTH_LISTING", 0)
        greedy, listed = (nc.evaluate(system, o, **given) for o in ("all", nc.list_orders(system)))
    assert list(greedy.status) == list(listed.status)
    np.testing.assert_allclose(greedy.value, listed.value, rtol=1e-8)


def test_a_minimum_rate_that_only_the_allowance_meets_does_not_stop_the_search():
    system = downlink(1, (1e-3, 1 / 300, 1e-2, 1 / 30), min_rates={"D": 3})
    best = nc.min_delivery_time(system)
    powers = {**best.powers, "D": best.powers["D"] * (1 - 1e-7)}
    assert nc.evaluate(system, powers=powers, gap=False).value == close(best.value)


def test_a_part_without_power_is_no_loss_while_a_minimum_covers_its_user():
    system = downlink(1, (0.1, 0.1), min_rates={"A": 2})
    system = system.replace({"files.C": 1, "users.u0.wants": ["A", "C"]})
    found = nc.evaluate(system, powers=[0.85, 0.15, 0], objective="max-min", gap=False)
    assert found.value == close(capacity(1.5))


def test_a_sum_rate_of_five_users_decodes_by_strength():
    alphas, watts = np.array([0.3, 0.001, 0.1, 0.01, 0.03]), np.array([0.1, 0.3, 0.2, 0.25, 0.15])
    found = nc.evaluate(downlink(1, alphas), powers=watts, objective="sum-rate", gap=False)
    noise = [watts[alphas < alpha].sum() + alpha for alpha in alphas]
    assert found.value == close(np.log2(1 + watts / noise).sum())


def test_eight_users():
    system, watts = downlink(255, [1] * 8), 2.0 ** np.arange(8)
    found = nc.evaluate(system, powers=watts, objective="max-min")
    assert (found.value, found.optimum) == close((1, 1)) and found.order["u7"] == "H"
    with pytest.raises(nc.InputError, match="Declare the orders"):
        nc.evaluate(system, powers=watts, objective="sum-rate")


def test_arrays_of_powers_and_channels():
    share, snr = np.linspace(0.05, 0.45, 50_000), np.linspace(10, 1000, 50_000)
    channels = {"near_alpha": 1 / snr, "far_alpha": 0.1}
    found = nc.evaluate(FREE, powers={"N": share, "F": 1 - share}, channels=channels, gap=False)
    far = 10 * (1 - share) / (10 * share + 1)
    np.testing.assert_allclose(found.value, 1 / np.log2(1 + np.minimum(far, share * snr)))
    np.testing.assert_allclose(found.sinr["user far, step 1: F"], far)
    assert len(found) == 50_000 and set(found.status) == {"feasible"}
    assert not found.value.flags.writeable and "rate_N" in found.to_pandas()


def test_the_gap_of_each_row_and_columns_as_results_name_them(tmp_path):
    channels = nc.draw_channels(FREE, 200)
    best = nc.max_min_rate(FREE, "all", channels=channels)
    powers = {name: x for name, x in best.to_pandas().items() if name.startswith("power_")}
    found = nc.evaluate(FREE, "all", powers=powers, channels=channels, objective="max-min")
    assert np.all(np.abs(found.gap) < 1e-9)
    fixed = nc.evaluate(FREE, "all", channels=channels, objective="max-min")
    assert fixed.gap == close(1 - fixed.value / best.value) and fixed.gap.min() > 0
    nc.save(fixed, tmp_path / "graded.csv")
    assert len((tmp_path / "graded.csv").read_text().splitlines()) == 201


def test_each_row_has_the_steps_of_its_own_order():
    found = nc.evaluate(FREE, "all", powers=[[0.2, 0.8], [0.9, 0.1]], gap=False)
    np.testing.assert_allclose(found.sinr["user near, step 2: N"], [20, np.nan])
    np.testing.assert_allclose(found.sinr["user far, step 2: F"], [np.nan, 0.1 * FAR])


def test_a_bad_row_has_no_figures_and_the_others_do():
    rows = [[0.2, 0.8 + 9e-7], [0.2, 0.8 + 2e-6], [-0.1, 0.5], [np.nan, 0.5], [0.9, 0.1]]
    with pytest.warns(nc.NomaWarning) as said:
        found = nc.evaluate(PAIR, powers=rows, objective="power")
    assert list(found.status) == ["feasible", "invalid", "invalid", "invalid", "infeasible"]
    assert "3 of 5 rows are invalid. In row 1, they add up to 1.000002 W" in str(said[0].message)
    assert found.gap[0] == close(1 / (0.03 + 0.03 + 1 / FAR) - 1, 2e-6)
    assert np.isnan(found.value[1:]).all() and found.rates["N"][4] == close(capacity(90))


def test_what_is_infeasible_says_why():
    missed = nc.evaluate(PAIR.replace({"min_rates.F": 2.2}))
    assert missed.status == "infeasible" and math.isnan(missed.value) and missed.optimum > 0
    assert "user far, step 1: F carries 2.11635 bit/s/Hz, and needs 2.2" in missed.message
    assert "step 2: N carries 0" in nc.evaluate(FREE, powers={"N": 0, "F": 1}).message
    outside = nc.evaluate(PAIR, nc.Order(near="N", far="F", constraints="N <= 0.1"))
    assert outside.order is None and "constraints of every order" in outside.message


def test_nothing_to_send():
    system = downlink(1, (1, 1), [(1, 0), (0, 1)], min_rates={"A": 1})
    assert (nc.evaluate(system).value, nc.evaluate(system).gap) == (0, 0)
    assert nc.outage(system).system == nc.ergodic_rates(system).sum_rate == 0


def test_shares_follow_their_transmitters_budget():
    system = example("uplink").replace({"transmitters.phone2.power": 4})
    found = nc.evaluate(system, powers={"a": "50 %", "B": "25%"}, gap=False)
    assert dict(found.powers) == {"A": 0.5, "B": 1}
    assert nc.evaluate(PAIR, powers={"N": "20 dBm", "F": "800 mW"}).powers["N"] == close(0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"powers": {"N": 0.2}}, "none is given for F"),
        ({"powers": {"N": 0.2, "G": 0.8}}, "powers.G: there is no codeword"),
        ({"powers": {"N": 0.2, "power_N": 0.2, "F": 0}}, "given twice"),
        ({"powers": {"N": 20, "F": 80}}, 'add up to 100 W.*"20%"'),
        ({"powers": {"N": "120%", "F": 0}}, "powers.N: '120%' is no share"),
        ({"powers": {"N": -1, "F": 1}}, "N has -1 W"),
        ({"powers": [0.1, 0.2, 0.3]}, r"shape \(3,\) does not fit"),
        ({"powers": [0.1j, 0.2]}, "complex128 values are not watts"),
        (
            {"powers": np.full((3, 2), 0.1), "channels": {"alpha": np.ones((2, 2))}},
            "3 allocations for 2",
        ),
    ],
)
def test_refusals(options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.evaluate(PAIR, **options)
