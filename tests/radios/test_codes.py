"""Rate laws. The expected values are closed forms, or come from trying every choice."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from known import CODES, SHORT, carried, close
from scipy.optimize import brentq, minimize_scalar

import noma_cvx as nc

TABLE, GAP = {"table": CODES}, {"gap": "3 dB"}
RATES = np.array([0, *(rate for _, rate in CODES)])
SINRS = np.array([0, *(10 ** (float(db.split()[0]) / 10) for db, _ in CODES)])
each_engine = pytest.mark.parametrize("engine", ["cvxpy", "compiled"])
each_law = pytest.mark.parametrize("coding", [GAP, SHORT, TABLE], ids=["gap", "short", "table"])


def cell(coding, alphas=(1, 10), **keys):
    users = {name: {"alpha": alpha} for name, alpha in zip("ijklm", alphas, strict=False)}
    return nc.System(**{"power": 100, "users": users, "coding": coding} | keys)


def needed(coding, rate, share=1):
    if "table" in coding:
        return SINRS[np.searchsorted(RATES, rate - 1e-9)]
    return brentq(lambda x: carried(coding, x, share) - rate, 0, 1e30, xtol=1e-14, maxiter=500)


def least_power(alphas, sinrs):
    """Of superposition on one antenna, in the best sequence."""
    totals = []
    for sequence in itertools.permutations(range(len(alphas))):  # from the last to be decoded
        total, noise = 0, 0
        for k in sequence:
            noise = np.where(sinrs[k] > 0, np.maximum(noise, alphas[k]), noise)
            total = total + sinrs[k] * (total + noise)
        totals.append(total)
    return np.min(totals, axis=0)


@each_engine
@pytest.mark.parametrize(
    ("coding", "objective", "keys", "expected"),
    [
        (SHORT, "max-min", {"users": {"i": {"alpha": 10}}}, 3.026155),
        (SHORT, "power", {"min_rates": {"i": 2, "j": 1}}, 28.020667),
        (SHORT, "max-min", {}, 2.358750),
        (SHORT, "sum-rate", {"weights": {"i": 1, "j": 2}}, 7.102012),
        (GAP, "max-min", {}, 1.986730),
        (TABLE, "max-min", {}, 1),
        (TABLE, "sum-rate", {"weights": {"i": 1, "j": 2}}, 5),
    ],
)
def test_known_answers(coding, objective, keys, expected, engine):
    best = nc.solve(cell(coding, **keys), objective=objective, engine=engine)
    assert (best.status, best.value) == ("optimal", close(expected, 1e-6))


@pytest.mark.parametrize("seed", range(12))
def test_a_table_agrees_with_every_choice_of_rates(seed):
    random, count = np.random.default_rng(seed), 2 + seed % 3
    alphas, weights = 10 ** random.uniform(-1.5, 1.3, count), random.uniform(0.5, 2, count)
    rows = np.array([*itertools.product(range(len(RATES)), repeat=count)])
    watts = least_power(alphas, SINRS[rows].T)
    rates, watts = RATES[rows][watts <= 100], watts[watts <= 100]
    system = cell(TABLE, alphas, weights=dict(zip("ijkl", weights, strict=False)), circuit_power=9)
    expected = {
        "max-min": rates.min(axis=1).max(),
        "sum-rate": (rates @ weights).max(),
        "efficiency": (rates @ weights / (9 + watts)).max(),
        "profile": (rates / (weights / weights.sum())).min(axis=1).max(),
    }
    if count < 4:
        expected["proportional-fair"] = np.prod(rates ** (weights / weights.sum()), axis=1).max()
    for objective, value in expected.items():
        best = nc.solve(system, objective=objective)
        assert (objective, best.status, best.value) == (objective, "optimal", close(value, 1e-6))
        assert best.bounds[1] >= value * (1 - 1e-9)


@each_engine
@each_law
def test_many_draws_have_their_closed_form(coding, engine):
    alphas = 10 ** np.random.default_rng(1).uniform(-2, 3.5, (2, 60))
    table = {"i_alpha": alphas[0], "j_alpha": alphas[1]}
    best = nc.max_min_rate(cell(coding), channels=table, engine=engine)
    total = alphas.sum(axis=0)
    common = 200 / (total + np.sqrt(total**2 + 400 * alphas.min(axis=0)))
    assert set(best.status) == {"optimal"}
    assert best.value == pytest.approx(carried(coding, common), rel=1e-6, abs=1e-100)


@each_law
def test_the_tree_of_orders_takes_any_law(coding):
    alphas = [0.01, 0.05, 0.3, 1, 2]
    rates = [1, 0.5, 0.5, 0.4, 0.2]
    system = cell(coding, alphas, power=500, min_rates=dict(zip("ijklm", rates, strict=True)))
    expected = least_power(alphas, [needed(coding, rate) for rate in rates])
    assert nc.min_power(system).value == close(expected, 1e-7)


@pytest.mark.parametrize("coding", [GAP, SHORT])
@pytest.mark.parametrize("weights", [(1, 1), (1, 1.5), (1, 4)])
def test_free_rates_reach_the_best_split_of_the_power(coding, weights):
    near = np.append(0, np.geomspace(1e-3, 100, 200_000))
    rates = np.array([carried(coding, near), carried(coding, (100 - near) / (near + 10))])
    system = cell(coding, weights=dict(zip("ij", weights, strict=True)))
    assert nc.max_sum_rate(system).value == close((weights @ rates).max(), 1e-6)
    fair = np.prod(rates.T ** (np.divide(weights, sum(weights))), axis=1).max()
    assert nc.solve(system, objective="proportional-fair").value == close(fair, 2e-5)


@pytest.mark.parametrize("objective", ["max-min", "sum-rate", "efficiency"])
def test_limits_and_monotony(objective):
    def value(**keys):
        system = cell(None, weights={"i": 1, "j": 2}, circuit_power=5).replace(**keys)
        return nc.solve(system, objective=objective).value

    ideal = value()
    assert value(coding={"gap": "0 dB"}) == value(csi_error=0) == value(distortion=0) == ideal
    assert value(coding=SHORT | {"blocklength": 1e16}) == close(ideal, 1e-6)
    for worse in (
        [{"coding": SHORT | {"blocklength": n}} for n in (5000, 500, 50, 5)],
        [{"coding": {"gap": f"{db} dB"}} for db in (0.5, 3, 9)],
        [{"csi_error": e} for e in (0.001, 0.02, 0.5)],
        [{"distortion": k} for k in (0.001, 0.02, 0.5)],
    ):
        assert np.all(np.diff([ideal, *(value(**keys) for keys in worse)]) < 0)


def test_a_gap_of_nothing_keeps_what_is_shannons():
    system = cell({"gap": "0 dB"}, csi_error=0)
    assert nc.verify(nc.certify(system, objective="max-min"))


def test_an_oma_slot_has_its_share_of_the_block():
    def lead(share):
        return share * carried(SHORT, 100, share) - (1 - share) * carried(SHORT, 10, 1 - share)

    share = brentq(lead, 0.01, 0.99, xtol=1e-14)
    schemes = nc.compare(cell(SHORT), objective="max-min").schemes
    assert schemes["oma"] == close(share * carried(SHORT, 100, share))
    assert "capacity" not in schemes
    floor = brentq(lambda s: s * carried(SHORT, 10, s) - 1, 0.01, 1, xtol=1e-14)
    total = nc.compare(cell(SHORT, min_rates={"j": 1}), objective="sum-rate").schemes["oma"]
    assert total == close(1 + (1 - floor) * carried(SHORT, 100, 1 - floor))


@pytest.mark.parametrize("coding", [GAP, SHORT])
def test_the_least_power_of_oma(coding):
    def power(s):
        return s * needed(coding, 1 / s, s) + 10 * (1 - s) * needed(coding, 0.5 / (1 - s), 1 - s)

    best = minimize_scalar(power, bounds=(0.25, 0.75), method="bounded", options={"xatol": 1e-9})
    system = cell(coding, min_rates={"i": 1, "j": 0.5})
    assert nc.compare(system, objective="power").schemes["oma"] == close(best.fun, 1e-6)


def test_oma_on_a_table_may_alternate_between_rows():
    times = cp.Variable((2, len(RATES)), nonneg=True)
    watts = np.outer([1, 10], SINRS)
    limits = [cp.sum(times) <= 1, times[watts > 100] == 0]
    energy = cp.sum(cp.multiply(times, watts))
    least = cp.Problem(cp.Minimize(energy), [*limits, times @ RATES >= [1, 0.5]]).solve()
    system = cell(TABLE, min_rates={"i": 1, "j": 0.5}, circuit_power=20)
    assert nc.compare(system, objective="power").schemes["oma"] == close(least, 1e-6)
    ratio = nc.compare(system, objective="efficiency").schemes["oma"]
    gain = cp.Maximize(cp.sum(times @ RATES) - ratio * (20 + energy))
    assert abs(cp.Problem(gain, [*limits, times @ RATES >= [1, 0.5]]).solve()) < 1e-6


def test_a_user_below_the_first_row_gets_nothing():
    system = cell(TABLE, (1, 200))
    assert set(nc.compare(system, objective="max-min").schemes.values()) == {0}


def test_a_carrier_and_a_block_have_their_share_of_the_block():
    one = cell(SHORT, (10,))
    spread = max(carried(SHORT, 10, 1 / 2), carried(SHORT, 20, 1 / 2) / 2)
    assert nc.max_min_rate(one.replace(carriers=2)).value == close(spread, 1e-5)
    block = nc.Block(one, time=0.5, band=0.4)
    rate = nc.Problem(cp.Maximize(block.rate["i"]), [block]).solve()
    assert rate == close(0.2 * carried(SHORT, 10 / 0.4, 0.2), 1e-5)
    with pytest.raises(nc.InputError, match=r"coding\.blocklength.*fixed"):
        nc.Block(one, time=cp.Variable())


def test_blocks_on_a_table_may_share_the_time():
    time = cp.Variable(nonneg=True)
    near, far = nc.Block(cell(TABLE, (1,)), time=time), nc.Block(cell(TABLE, (10,)), time=1 - time)
    problem = nc.Problem(cp.Maximize(cp.minimum(near.rate["i"], far.rate["i"])), [near, far])
    assert (problem.solve(), problem.status) == (close(1 / (1 / 4 + 1 / 2), 1e-5), "optimal")


@each_law
def test_beams_take_any_law(coding):
    """On orthogonal vectors the users share the power, and nothing else."""
    users = {"i": {"h": [1, 0], "noise": 1}, "j": {"h": [0, 0.5], "noise": 1}}
    system, near = cell(coding, users=users, antennas=2), np.linspace(0, 100, 100_001)
    best = (carried(coding, near) + carried(coding, (100 - near) / 4)).max()
    assert nc.max_sum_rate(system, "sdma").value == close(best, 1e-5)
    assert nc.max_min_rate(system, "sdma").value == close(carried(coding, 20), 1e-5)
    least = nc.min_power(system.replace(min_rates={"i": 2, "j": 1}), "sdma")
    assert least.value == close(needed(coding, 2) + 4 * needed(coding, 1), 1e-5)


@each_law
def test_outage_and_mean_rates(coding):
    system = cell(coding, min_rates={"i": 1, "j": 0.5}, powers={"i": 20, "j": 80})
    order = nc.Order({"i": "j -> i", "j": "j"})
    missed, least = nc.outage(system, order), needed(coding, 0.5)
    assert missed.users["j"] == close(-np.expm1(-10 * least / (80 - 20 * least)))
    assert missed.oma["j"] == close(-np.expm1(-needed(coding, 1, 0.5) / 10))
    fades = -np.log1p(-(np.arange(2_000_000) + 0.5) / 2_000_000)
    mean = nc.ergodic_rates(system, order)
    assert (mean.method, mean.users["i"]) == (
        "exact",
        close(carried(coding, 20 * fades).mean(), 1e-5),
    )
    assert mean.oma["j"] == close(carried(coding, 10 * fades, 0.5).mean() / 2, 1e-5)


class Floored(nc.RateLaw):
    """Whole bits only, up to four. It gives no threshold."""

    def rate(self, sinr):
        return np.minimum(np.floor(np.log2(1 + sinr)), 4)


def test_a_law_of_ones_own_may_have_steps():
    system, rates = cell(Floored(), weights={"i": 1, "j": 2}), np.indices((5, 5)).reshape(2, -1)
    rates = rates[:, least_power((1, 10), 2.0**rates - 1) <= 100]
    assert nc.max_min_rate(system).value == close(rates.min(axis=0).max())
    best = nc.max_sum_rate(system)
    assert (best.status, best.value) == ("optimal", close(((1, 2) @ rates).max(), 1e-6))
    assert nc.min_power(system.replace(min_rates={"i": 4.5})).status == "infeasible"


@each_law
def test_a_problem_file_keeps_its_law(coding, tmp_path):
    system = cell(coding, csi_error="-20 dB", distortion="1%")
    nc.save(system, tmp_path / "cell.toml")
    assert nc.load(tmp_path / "cell.toml") == system == nc.System.from_dict(system.to_dict())


@pytest.mark.parametrize(
    ("coding", "cause"),
    [
        ({"table": [["3 dB", 1], ["0 dB", 2]]}, "coding.table: row 2 does not increase"),
        ({"table": [["0 dB", 1], ["3 dB", 1]]}, "coding.table: row 2 does not increase"),
        ({"table": [["0 dB", 0]]}, "coding.table: row 1 does not increase"),
        ({"table": [[0, 0.5], [3, 1]]}, "coding.table: row 1: 0 needs a unit"),
        ({"table": [[0.5, "0 dB"]]}, "coding.table: row 1"),
        ({"table": []}, "coding.table: give rows"),
        (SHORT | {"error": 0.5}, "coding.error: .*between 0 and 0.5"),
        (SHORT | {"error": 0}, "coding.error: .*between 0 and 0.5"),
        (SHORT | {"error": -1e-5}, "coding.error: .*between 0 and 0.5"),
        (SHORT | {"blocklength": 0.5}, "coding.blocklength: .*below 1"),
        ({"blocklength": 200}, "coding: blocklength and error go together"),
        ({"gap": "-1 dB"}, "coding.gap: .*ideal code"),
        ({"gap": 3}, "coding.gap: 3 needs a unit"),
        (SHORT | GAP, "coding: gap and blocklength"),
        ({"gapp": "3 dB"}, "coding.gapp: unknown key.*gap"),
        (nc.RateLaw(), "coding: it has neither"),
        ("short", "coding: .*no rate law"),
    ],
)
def test_a_bad_law_is_refused(coding, cause):
    with pytest.raises(nc.InputError, match=cause):
        cell(coding)


@each_law
def test_joint_steps_are_refused(coding):
    with pytest.raises(nc.InputError, match="joint steps are for Shannon's law"):
        nc.max_min_rate(cell(coding), "joint")


def test_a_time_has_no_mean_where_a_fade_can_stop_all_rates():
    users = {"i": {"wants": "A", "snr": "60 dB"}}
    channel = {"fading": "nakagami", "nakagami_m": 4}
    for coding, exists in (GAP, True), (TABLE, False):
        system = cell(coding, users=users, files={"A": 1}, channel=channel)
        assert nc.simulate(system, draws=50, schemes="oma").schemes["best"].mean_exists == exists


def test_a_table_far_below_the_noise():
    coding = {"table": [["-30 dB", 0.001], ["-29 dB", 0.0015]]}
    block = nc.Block(cell(coding, (670, 700), power=1))
    problem = nc.Problem(cp.Maximize(2 * block.rate["i"] + block.rate["j"]), [block])
    assert (problem.solve(), problem.status) == (close(0.003, 1e-5), "optimal")


def test_a_local_search_cannot_make_a_problem_unbounded():
    senders = {"S": {"power": 1, "sends": "i"}, "T": {"power": 1, "sends": "j"}}
    gains = (497.7329813146278, 216.61109515666723), (102.86819961209702, 751.8112697958644)
    users = {
        n: {"noise": 1, "gain": {"S": s, "T": t}} for n, (s, t) in zip("ij", gains, strict=True)
    }
    keys = {"power": None, "transmitters": senders, "weights": {"i": 0.79, "j": 1.63}}
    system = cell({"blocklength": 1, "error": 0.01}, users=users, **keys)
    assert nc.solve(system, objective="proportional-fair").value == close(0.610075, 1e-4)


@pytest.mark.filterwarnings("ignore:.*cannot meet")
def test_a_delivery_that_never_ends_has_endless_energy_under_oma():
    system = cell(TABLE, users={"i": {"wants": "A", "alpha": 30}}, files={"A": 1})
    schemes = nc.simulate(system, draws=101, schemes="oma").schemes
    assert schemes["oma"].infeasible == schemes["best"].infeasible > 0
    assert schemes["oma"].energy == close(100 * schemes["oma"].median)


@pytest.mark.parametrize(
    ("rate", "cause"),
    [(lambda x: 1 + x, "a rate of 0 must go"), (lambda x: 2 if x > 1 else 0, "for arrays")],
)
def test_a_bad_law_of_ones_own_is_refused(rate, cause):
    with pytest.raises(nc.InputError, match=cause):
        cell(type("Own", (nc.RateLaw,), {"rate": staticmethod(rate)})())


def test_a_law_of_ones_own_may_grow_without_end():
    law = type("Root", (nc.RateLaw,), {"rate": staticmethod(np.sqrt)})()
    assert nc.max_min_rate(cell(law, (1,))).value == close(10)
