import math

import numpy as np
import pytest
from known import FADINGS, capacity, close, example, rayleigh_rate, within
from scipy import integrate, stats

import noma_cvx as nc

PAIR, FAR = example("outage"), 10**1.4


@pytest.mark.parametrize(
    ("fading", "expected"),
    [
        ("rayleigh", (3.7429718, 1.80960664, 1.87294372)),
        ("nakagami", (4.05855837, 1.99491505, 2.00850505)),
        ("rician", (4.06534013, 1.98239613, 2.00366948)),
    ],
)
def test_known_answers_by_both_routes(fading, expected):
    found = nc.ergodic_rates(PAIR.replace(channel=FADINGS[fading]), draws=50_000)
    assert found.method == "exact"
    assert (*found.users.values(), found.own_link["far"]) == close(expected)
    assert all(map(within, [found] * 3, ("users.near", "users.far", "own_link.far"), expected))
    assert found.sum_rate == close(sum(expected[:2])) and found.own_link["near"] == close(
        expected[0]
    )


def test_fixed_slots():
    expected = {"near": rayleigh_rate(100) / 2, "far": rayleigh_rate(FAR) / 2}
    assert dict(nc.ergodic_rates(PAIR).oma) == close(expected)


def test_extreme_snrs():
    low = nc.ergodic_rates(PAIR.replace({"users.near.alpha": 1e20, "users.far.alpha": 1e20}))
    # The weaker of two alike Rayleigh gains has half their mean.
    assert dict(low.users) == close({"near": 0.2e-20 / math.log(2), "far": 0.4e-20 / math.log(2)})
    high = nc.ergodic_rates(PAIR.replace({"users.near.alpha": 1e-25, "users.far.alpha": 1e-25}))
    assert dict(high.users) == close({"near": rayleigh_rate(0.2e25), "far": capacity(4)})


def test_ranked_users():
    found = nc.ergodic_rates(example("ranked"), draws=50_000)
    weakest = rayleigh_rate(100 / 3) - rayleigh_rate(40 / 3)
    strongest = 3 * rayleigh_rate(10) - 3 * rayleigh_rate(5) + rayleigh_rate(10 / 3)
    assert [found.users["weak"], found.users["strong"]] == close([weakest, strongest])
    assert dict(found.own_link) == close(dict(found.users))
    assert within(found, "users.middle", found.users["middle"])


def test_without_fading_it_is_the_rate_at_the_mean():
    found = nc.ergodic_rates(PAIR.replace({"channel.fading": "none"}), draws=100)
    expected = {"near": capacity(20), "far": capacity(0.8 * FAR / (0.2 * FAR + 1))}
    assert dict(found.users) == close(expected)
    assert found.intervals["users.near"] == close((expected["near"],) * 2)


def test_a_heavy_tail():
    found = nc.ergodic_rates(PAIR.replace({"channel.fading": stats.lomax(1)}))
    assert found.users["near"] == close(20 / 19 * math.log2(20))


def test_a_disc_with_shadowing():
    model = {"model": "log-distance", "exponent": 3, "reference_loss": 0, "shadowing": 6}
    user = {"wants": "A", "disc": 100, "noise": 1e-7}
    system = nc.System(power=1, files={"A": 1}, users={"u": user}, channel=model, powers={"A": 1})
    z, weights = np.polynomial.hermite_e.hermegauss(20)

    def at(distance):
        snrs = np.maximum(1e7 / distance**3 * 10 ** (0.6 * z), 2e-3)
        return weights @ [rayleigh_rate(snr) for snr in snrs] / weights.sum() * 2 * distance / 9900

    assert nc.ergodic_rates(system).sum_rate == close(integrate.quad(at, 10, 100)[0])


def test_an_uplink_has_the_same_sum_in_any_order():
    uplink = example("uplink").replace(powers={"A": 1, "B": 1})
    total = 2 * rayleigh_rate(10) - rayleigh_rate(5)
    for orders in (nc.Order(base="A -> B"), nc.Order(base="(A, B)"), "all"):
        found = nc.ergodic_rates(uplink, orders, draws=20_000)
        assert found.method == "simulated" and within(found, "sum_rate", total)
        assert within(found, "oma_files.A", rayleigh_rate(10) / 2)
    assert within(nc.ergodic_rates(uplink, nc.Order(base="A -> B")), "files.B", rayleigh_rate(5))


def test_a_set_of_orders_is_chosen_from_on_each_draw():
    found = nc.ergodic_rates(PAIR, "all", objective="max-min", draws=2000)
    channels = nc.draw_channels(PAIR, 2000)
    near, far = (1 / alphas for alphas in channels.values())
    weaker = np.minimum(near, far)
    least = np.max(
        [
            np.minimum(0.2 * near, 0.8 * weaker / (0.2 * weaker + 1)),
            np.minimum(0.8 * far, 0.2 * weaker / (0.8 * weaker + 1)),
            np.minimum(0.2 * near / (0.8 * near + 1), 0.8 * far / (0.2 * far + 1)),
        ],
        axis=0,
    )
    free = PAIR.replace(min_rates=None)
    graded = nc.evaluate(free, "all", channels=channels, objective="max-min", gap=False)
    assert graded.value == close(np.log2(1 + least))
    assert found.users["far"] == close(graded.rates["F"].mean()) and "each draw" in found.message


def test_refusals():
    with pytest.raises(nc.InputError, match="picks no rates"):
        nc.ergodic_rates(PAIR, objective="power")
    with pytest.raises(nc.InputError, match="no exact figure, as each draw takes the order"):
        nc.ergodic_rates(PAIR, "all", method="exact")
    with pytest.raises(nc.InputError, match="break the constraints"):
        nc.ergodic_rates(PAIR, nc.Order(near="N", far="F", constraints="N <= 0.1"))
