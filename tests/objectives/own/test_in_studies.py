"""Proportional fairness and a user's problem as objectives, and problems without files."""

import math

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close
from known_problems import downlink, links, rates, uplink

import noma_cvx as nc

FAIR, TWO, THREE = "proportional-fair", downlink(18, [1, 2]), downlink(100, (1, 4, 20))


def worst(block):
    return nc.Problem(cp.Maximize(cp.min(rates(block))), [block])


def logs(block):
    return nc.Problem(cp.Maximize(cp.sum(cp.log(rates(block)))), [block])


def max_min(near, far, power=18):
    return np.log2(1 + 2 * power / (near + far + np.sqrt((near + far) ** 2 + 4 * near * power)))


def test_known_geometric_means():
    best = nc.max_proportional_fair(THREE)
    assert (best.status, best.value, best.engine) == ("optimal", close(1.844401), "cvxpy")
    assert nc.max_proportional_fair(links(), "sdma").value == close(math.exp(2.718104 / 3), 1e-5)


def test_weights_share_out_the_rate_of_like_users():
    best = nc.max_proportional_fair(downlink(15, [1, 1], weights={"A": 3, "B": 1}))
    assert (best.value, dict(best.rates)) == (close(3**0.75), close({"A": 3, "B": 1}, 1e-3))


def test_sixteen_like_users():
    assert nc.max_proportional_fair(downlink(255, [1] * 16)).value == close(0.5)


def test_a_blocked_user_makes_the_mean_zero():
    found = nc.max_proportional_fair(
        uplink(A=1, B=1), channels={"bs_gain_A": [1], "bs_gain_B": [0]}
    )
    assert (found.status[0], found.value[0]) == ("optimal", pytest.approx(0, abs=1e-9))


def test_fairness_under_constraints_and_floors():
    capped = nc.max_proportional_fair(
        downlink(99, [1, 1]), constraints=lambda p: [sum(p.values()) <= 15]
    )
    assert capped.value == close(2)
    assert nc.max_proportional_fair(downlink(15, [1, 1], min_rates={"A": 3})).value == close(3**0.5)
    lacking = nc.max_proportional_fair(downlink(15, [1, 1], min_rates={"A": 5}))
    assert (lacking.status, lacking.required_power) == ("infeasible", close(31))


def test_fair_oma_gives_each_user_an_equal_slot():
    rows = nc.compare(THREE, objective=FAIR).schemes
    alone = [capacity(100 / alpha) / 3 for alpha in (1, 4, 20)]
    assert (rows["oma"], rows["noma"]) == close((np.prod(alone) ** (1 / 3), 1.844401))


@pytest.mark.parametrize("alphas", [(1e4, 2e4), (1e3, 2e3), (1e-6, 1e3), (1e-2, 1e7)])
def test_fairness_in_a_deep_fade(alphas):
    table = nc.compare(downlink(1, alphas), objective=FAIR, schemes="oma, capacity")
    assert set(table.statuses.values()) == {"optimal"}
    oma = math.sqrt(math.prod(capacity(1 / alpha) for alpha in alphas)) / 2
    assert table.schemes["oma"] == close(oma, 1e-5)
    assert table.schemes["best"] == close(table.schemes["capacity"], 1e-5)


def test_a_pair_receives_what_its_users_do():
    users = {"A": {"gain": 1, "noise": 0.01}, "B": {"gain": 0.2, "noise": 0.01}}
    paired = nc.pair(
        nc.System(power=10, users=users),
        objective=lambda b: nc.Problem(cp.Maximize(sum(b.received.values())), [b]),
    )
    assert paired.value == close(12)


@pytest.mark.filterwarnings("ignore:oma")
def test_no_share_is_gained_over_a_baseline_that_is_infeasible():
    cell = TWO.replace({"min_rates": {"A": 1.95, "B": 1.95}, "channel.fading": "none"})
    run = nc.simulate(cell, objective=logs, draws=2, schemes="oma", jobs=1)
    assert math.isnan(run.schemes["oma"].gain)


def test_fairness_at_given_powers():
    assert nc.evaluate(TWO, objective=FAIR, powers={"A": 3, "B": 15}).value == close(2)
    joint = nc.evaluate(uplink(A=1, B=1), "joint", objective=FAIR, powers={"A": 7.5, "B": 7.5})
    assert joint.value == close(2)
    steady = TWO.replace({"channel.fading": "none"})
    assert nc.ergodic_rates(
        steady, objective=FAIR, powers={"A": 3, "B": 15}, draws=2
    ).sum_rate == close(4)


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "agrees"), (0.9, "suboptimal"), (1.1, "unachievable")]
)
def test_a_formula_for_fairness(factor, verdict):
    def formula(power, alpha_A, w_A):
        return factor * math.log2(1 + power / alpha_A)

    assert nc.cross_check(formula, downlink(15, [1]), objective=FAIR, draws=5).verdict == verdict


def test_the_command(cli, tmp_path):
    nc.save(THREE, path := tmp_path / "three.toml")
    assert cli("solve", path, "--objective", FAIR, "--json").data["value"] == close(1.844401)


def test_a_problem_in_compare():
    rows = nc.compare(TWO, objective=worst).schemes
    oma = 1 / (1 / capacity(18) + 1 / capacity(9))
    assert [rows[s] for s in ("best", "noma", "capacity", "oma")] == close([2, 2, 2, oma], 1e-5)


def test_oma_spends_least_on_equal_slots():
    def cheap(block):
        return nc.Problem(cp.Minimize(block.total_power), [block, rates(block) >= 1])

    assert nc.compare(downlink(18, [1, 1]), objective=cheap).schemes["oma"] == close(3, 1e-5)


def test_a_scheme_that_lacks_what_is_read_does_not_apply():
    def capped(block):
        return nc.Problem(cp.Maximize(block.rate["A"]), [block, block.power["A"] <= 3])

    table = nc.compare(TWO, objective=capped)
    assert table.schemes["best"] == close(2) and "block.power" in table.not_applicable["capacity"]


def test_a_problem_in_batch_and_sweep(tmp_path):
    rows = nc.batch(
        TWO, {"A_alpha": [1, 4], "B_alpha": [2, 1]}, tmp_path / "x.csv", objective=worst
    )
    assert rows.to_pandas()["value"].tolist() == close([2, max_min(1, 4)], 1e-5)
    swept = nc.sweep(nc.solve, TWO, {"power": [18, 30]}, objective=worst)
    assert [each.value for each in swept] == close([2, max_min(1, 2, 30)], 1e-5)


def test_a_problem_in_simulate(tmp_path):
    drawn = nc.draw_channels(TWO, 8, seed=1)
    expected = max_min(*np.sort([drawn["A_alpha"], drawn["B_alpha"]], axis=0))
    options = {"draws": 8, "seed": 1, "schemes": "capacity", "jobs": 1, "output": tmp_path}
    for _ in range(2):  # the second resumes
        run = nc.simulate(TWO, objective=worst, **options)
        assert [s.mean for s in run.schemes.values()] == close([expected.mean()] * 2, 1e-5)
    with pytest.raises(nc.InputError, match="different run"):
        nc.simulate(TWO, objective=logs, **options)


def test_values_below_zero_stay_so():
    cell = downlink(0.1, [1], channel={"fading": "none"})
    run = nc.simulate(cell, objective=logs, draws=2, schemes="oma", jobs=1)
    assert run.schemes["best"].mean == close(math.log(capacity(0.1)), 1e-5)


def test_a_problem_in_pair(tmp_path):
    alphas = 1, 2, 5, 30
    paired = nc.pair(downlink(18, alphas), objective=worst)
    totals = [max_min(1, a) + max_min(*(b for b in alphas[1:] if b != a)) for a in alphas[1:]]
    assert (paired.status, paired.value) == ("optimal", close(max(totals), 1e-5))
    assert "Time" not in str(paired)
    nc.save(paired, tmp_path / "pairs.json")
    assert nc.load_result(tmp_path / "pairs.json") == paired


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: nc.solve(TWO, objective=lambda block: block.rate["A"]), "objective.*nc.Problem"),
        (lambda: nc.solve(TWO, objective=lambda block: block.rate["Z"]), "objective: rate.Z"),
        (lambda: nc.evaluate(TWO, objective=worst, powers=[1, 1]), "objective.*built-in"),
        (lambda: nc.max_proportional_fair(TWO, engine="compiled"), "engine"),
        (lambda: nc.certify(TWO, objective=FAIR), "no certificate"),
        (lambda: nc.min_delivery_time(TWO), "files.*sizes"),
        (lambda: nc.pair(TWO), "files.*sizes"),
        (lambda: TWO.replace({"users.A.cache": {"B": 0.5}}), "files.*caches"),
        (lambda: nc.System(power=1, files={"A": 1}, users={"A": {"alpha": 1}}), "wants"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(nc.InputError, match=cause):
        attempt()


def test_a_problem_without_files_stays_so(tmp_path):
    nc.save(TWO, tmp_path / "two.toml")
    assert nc.load(tmp_path / "two.toml") == TWO != TWO.replace(files={"A": 1, "B": 1})
    assert "files" not in TWO.to_dict()
    assert list(TWO.replace({"users.C": {"alpha": 3}}).parts) == ["A", "B", "C"]
    assert nc.explain(TWO).parts["A"].bits is None
    assert nc.max_min_rate(TWO).value == close(2)
    assert nc.pareto(TWO, points=3, overlay="oma").points
