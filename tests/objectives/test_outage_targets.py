import math

import pytest
from known import FADINGS, close, downlink_power, example
from scipy import stats

import noma_cvx as nc
from noma_cvx.objectives.table import OBJECTIVES

TARGETS = example("outage_targets")
ALPHAS = {"near": 0.01 / -math.log(0.8), "far": 10**-1.4 / -math.log(0.9)}
AT_QUANTILES = TARGETS.replace(
    {f"users.{u}.alpha": alpha for u, alpha in ALPHAS.items()}
    | {f"users.{u}.outage": None for u in ALPHAS}
)


def test_the_known_least_power():
    best = nc.min_power(TARGETS)
    assert dict(best.powers) == close({"N": 0.134442604, "F": 0.512294940})
    assert best.value == close(0.646737544) == close(downlink_power(ALPHAS.values(), (2, 1)))
    assert nc.verify(nc.certify(TARGETS, objective="power"))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_objective_and_baseline_works_at_the_quantiles(objective):
    designed, plain = (nc.compare(s, objective=objective) for s in (TARGETS, AT_QUANTILES))
    assert dict(designed.schemes) == close(
        dict(plain.schemes), 1e-3 if "sum" in objective else 1e-6
    )


def test_regions_pairs_and_the_stronger_user_follow_the_targets():
    assert nc.pair(TARGETS).value == close(nc.min_delivery_time(AT_QUANTILES).value)
    designed, plain = (nc.pareto(s, points=3).rates["far"] for s in (TARGETS, AT_QUANTILES))
    assert designed == close(plain)
    assert "user far as the stronger" in str(
        nc.explain(TARGETS.replace({"users.near.outage": 1e-3}))
    )


@pytest.mark.parametrize(
    "change",
    [
        {"channel": FADINGS["nakagami"], "users.near.outage": 1e-9},
        {"channel": FADINGS["rician"] | {"shadowing": 8}, "users.near.outage": 0.9},
        {"channel.fading": stats.weibull_min(1.7)},
        {"channel.ranked": True, "users.near.snr": "14 dB"},
        {"users.far.disc": "1 km", "users.far.noise": "-110 dBm", "channel.shadowing": 4},
    ],
    ids=["nakagami", "shadowing", "scipy", "ranked", "disc"],
)
def test_the_least_powers_meet_the_targets_exactly(change):
    system = TARGETS.replace(change, min_rates={"N": 1e-5, "F": 0.1})
    best = nc.min_power(system)
    found = nc.outage(system, best.order, powers=best.powers)
    assert dict(found.users) == close({name: u.outage for name, u in system.users.items()}, 1e-5)


def test_a_column_sets_a_known_user_beside_one_with_a_target():
    mixed = TARGETS.replace({"users.near.outage": None})
    best = nc.min_power(mixed, channels=nc.ChannelTable({"near_alpha": [0.01]}, keep="far"))
    assert best.value[0] == close(downlink_power((0.01, ALPHAS["far"]), (2, 1)))


@pytest.mark.filterwarnings("ignore:.*allocations are infeasible")
def test_a_design_can_be_tried_on_draws():
    best, channels = nc.min_power(TARGETS), nc.draw_channels(TARGETS, 20_000)
    tried = nc.evaluate(TARGETS, best.order, powers=best.powers, channels=channels, gap=False)
    assert (tried.status == "feasible").mean() == pytest.approx(0.8 * 0.9, abs=0.012)


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: nc.simulate(TARGETS), "users.near.outage: .* `simulate` solves for each known"),
        (
            lambda: nc.min_power(TARGETS, channels={"alpha": [[1, 1]]}),
            "users.near.outage: .* a column",
        ),
        (lambda: nc.min_power(TARGETS.replace({"channel.ranked": True})), "ranked users differ"),
        (
            lambda: nc.max_min_rate(example("uplink").replace({"users.base.outage": 0.1})),
            "users.base.outage: user base hears several transmitters",
        ),
        (lambda: TARGETS.replace({"users.far.outage": 10}), "between 0 and 1"),
        (lambda: TARGETS.replace({"users.far.outage": 0}), "between 0 and 1"),
    ],
)
def test_refusals(work, words):
    with pytest.raises(nc.InputError, match=words):
        work()
