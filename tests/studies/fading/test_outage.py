import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import FADINGS, close, downlink, example, two_users, within
from scipy import integrate, stats

import noma_cvx as nc
from noma_cvx.checks.recheck import receptions
from noma_cvx.system.declaration.system import layout_of, min_rates_of

PAIR, RANKED, FAR = example("outage"), example("ranked"), 10**1.4
UPLINK = example("uplink").replace(powers={"A": "100%", "B": 1}, min_rates={"A": 1, "B": 1})
TWO_LINKS = UPLINK.replace(
    users={
        "i": {"wants": "A", "noise": 1, "gain": {"phone1": 20, "phone2": 9}},
        "j": {"wants": "B", "noise": 1, "gain": {"phone1": 4, "phone2": 30}},
    },
    sic_residual=0.05,
)


@pytest.mark.parametrize(
    ("fading", "expected"),
    [
        ("rayleigh", (0.139292024, 0.0641978426, 0.194547619)),
        ("nakagami", (0.0369363131, 0.00806343151, 0.0447019112)),
        ("rician", (0.0466721968, 0.0166335855, 0.0625294563)),
    ],
)
def test_known_answers_by_both_routes(fading, expected):
    found = nc.outage(PAIR.replace(channel=FADINGS[fading]), draws=100_000)
    assert found.method == "exact" and (*found.users.values(), found.system) == close(expected)
    assert dict(found.thresholds) == close({"near": 15, "far": 5 / 3})
    assert all(map(within, [found] * 3, ("users.near", "users.far", "system"), expected))


def test_a_users_own_draws():
    snrs = np.random.default_rng(3).uniform(0, 30, (2, 200_000))
    own = {"near_snr_linear": snrs[0], "far_snr_linear": snrs[1]}
    found, rates = nc.outage(PAIR, channels=own), nc.ergodic_rates(PAIR, channels=own)
    assert dict(found.users) == {"near": np.mean(snrs[0] < 15), "far": np.mean(snrs[1] < 5 / 3)}
    assert (found.draws, found.method) == (200_000, "simulated")
    assert rates.own_link["near"] == close(np.log2(1 + 0.2 * snrs[0]).mean())


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"far_snr_linear": [1, np.nan]}, {}, "far_snr_linear"),
        ({"sic_residual": [0, 0.1]}, {}, "only a channel"),
        ({"power_N": [0.1, 0.2]}, {}, "only a channel"),
        ({"near_snr_linear": [], "far_snr_linear": []}, {}, "no rows"),
        ({}, {"draws": 5}, "replace the draws"),
    ],
)
def test_own_draws_are_taken_whole_or_refused(columns, options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.outage(
            PAIR,
            channels={"near_snr_linear": [1, 2], "far_snr_linear": [1, 2]} | columns,
            **options,
        )


def test_a_residual_and_fixed_slots():
    found = nc.outage(PAIR.replace(sic_residual=0.01))
    assert found.users["near"] == close(0.156718580)
    assert dict(found.oma) == close({"near": 0.139292024, "far": 0.112575784})
    assert found.oma_system == close(-math.expm1(-15 / 100 - 3 / FAR))


def test_tiny_probabilities_keep_their_digits():
    stronger = {"users.near.snr": "80 dB", "users.far.snr": "74 dB"}
    found = nc.outage(PAIR.replace(stronger, channel=FADINGS["nakagami"]))
    assert list(found.users.values()) == close([4.4999991e-14, 8.8049614e-15])
    assert found.system == close(4.4999991e-14 + 8.8049614e-15)


@pytest.mark.parametrize("orders", [None, "all"])
@pytest.mark.parametrize("change", [{"min_rates.F": 2.4}, {"powers": {"N": "50%", "F": "50%"}}])
def test_an_outage_of_one_at_every_snr_names_the_step(orders, change):
    found = nc.outage(PAIR.replace(change), orders)
    assert dict(found.users) == {"near": 1, "far": 1} and math.isnan(found.thresholds["far"])
    assert "user far is 1 at every SNR: user far, step 1: F needs" in found.message


def test_an_outage_that_only_rounds_to_one_gets_no_such_message():
    found = nc.outage(PAIR.replace({"users.far.snr": "-30 dB"}))
    assert (found.users["far"], found.message) == (1, "")


def test_ranked_users():
    found = nc.outage(RANKED, draws=200_000)
    expected = [0.0282061014, 0.00690369874, 0.00466590591]
    assert found.method == "exact" and list(found.users.values()) == close(expected)
    # The joint density of three ranked uniforms is 6.
    a, b, c = (-math.expm1(-snr / 100) for snr in found.thresholds.values())
    served = integrate.quad(lambda y: 6 * (y - a) * (1 - max(y, c)), b, 1, points=[c])[0]
    assert found.system == close(1 - served)
    assert all(within(found, f"users.{user}", x) for user, x in found.users.items())
    assert within(found, "system", found.system) and within(found, "oma_system", found.oma_system)


def test_ranked_users_that_differ_are_simulated():
    found = nc.outage(PAIR.replace({"channel.ranked": True}))
    assert found.method == "simulated" and "differ" in found.message
    # The first listed gets the weaker of the two draws.
    assert within(found, "users.near", -math.expm1(-15 / 100 - 15 / FAR))


def test_the_intervals_cover_about_95_per_cent():
    runs = [nc.outage(PAIR, method="simulated", draws=1000, seed=seed) for seed in range(300)]
    covered = sum(
        low <= 0.139292024 <= high for low, high in (r.intervals["users.near"] for r in runs)
    )
    assert 276 <= covered <= 298 and runs[0].users["near"] == runs[0].simulated["users.near"]


def test_an_uplink_is_simulated_for_each_file():
    found = nc.outage(UPLINK, nc.Order(base="A -> B"))
    # A needs 10 x >= 1 + 5 y, and B then needs 5 y >= 1.
    first, both = math.exp(-0.1) / 1.5, math.exp(-0.1 - 1.5 * 0.2) / 1.5
    assert found.method == "simulated" and "several transmitters" in found.message
    assert within(found, "files.A", 1 - first) and within(found, "files.B", 1 - both)
    assert found.users["base"] == found.files["B"] == found.system
    assert within(found, "oma_files.B", -math.expm1(-3 / 5))
    with pytest.raises(nc.InputError, match="no exact figure, as user base hears several"):
        nc.outage(UPLINK, method="exact")


@pytest.mark.parametrize("system", [UPLINK, TWO_LINKS], ids=["uplink", "links"])
def test_the_greedy_chain_fails_on_the_same_draws_as_every_listed_one(system):
    shares = dict.fromkeys(system.parts, "45%")
    system = system.replace(powers=shares, min_rates=dict.fromkeys(system.parts, 0.4), orders=None)
    greedy = nc.outage(system, "all", draws=5000)
    listed = nc.outage(system, nc.list_orders(system, "all"), draws=5000)
    assert greedy.simulated == listed.simulated and 0 < greedy.system < 1


@given(
    st.lists(st.floats(0.02, 1), min_size=4, max_size=4),
    st.lists(st.floats(0, 0.8), min_size=4, max_size=4),
    st.sampled_from([0, 0.02, 1]),
    st.sampled_from(["all", "joint", "paper"]),
)
def test_a_threshold_is_where_the_best_chain_starts_to_pass_the_recheck(
    shares, rates, left, orders
):
    system = two_users(
        1,
        (0.01, 0.1),
        (1, 1, 1, 1),
        sic_residual=left,
        cic_residual=left / 2,
        min_rates=dict(zip(("A1", "A2", "B1", "B2"), np.round(rates, 3), strict=True)),
    )
    watts, mirror = np.divide(shares, sum(shares)), system.replace({"users.i.alpha": 1})
    listed = {*nc.list_orders(system, orders), *nc.list_orders(mirror, orders)}

    def served(user, gain):
        given = layout_of(system), np.full((2, 1), gain), watts, min_rates_of(system)
        return any(
            all(s.capacity >= s.rate for s in receptions(order, *given) if s.user == user)
            for order in listed
        )

    found = nc.outage(system, orders, powers=watts)
    for (user, least), alpha in zip(found.thresholds.items(), (0.01, 0.1), strict=True):
        if math.isnan(least):
            assert not served(user, 1e12) and found.users[user] == 1
        else:
            assert served(user, least * (1 + 1e-7)) and not (
                least and served(user, least * 0.99999)
            )
            assert found.users[user] == close(-math.expm1(-least * alpha))


def test_sixteen_users_need_no_list_of_orders():
    names = [chr(ord("A") + k) for k in range(16)]
    watts = 2.0 ** np.arange(16) / 2**16
    system = downlink(1, [1e-6] * 16, min_rates=dict.fromkeys(names, 1))
    # Each codeword has 2^-16 W more than all that lie under it.
    found = nc.outage(system, powers=watts)
    assert list(found.thresholds.values()) == close([2**16] * 16)


def cell(**channel):
    model = {"model": "log-distance", "exponent": 4, "reference_loss": 0, "min_distance": 1}
    user = {"wants": "A", "disc": 10, "noise": 1e-5}
    keys = {"powers": {"A": 1}, "min_rates": {"A": 1}, "channel": model | channel}
    return nc.System(power=1, files={"A": 1}, users={"u": user}, **keys)


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-18])
def test_a_disc(noise):
    # With u the squared distance, the mean gain over noise is 1 / (noise u²).
    expected = integrate.quad(lambda u: -math.expm1(-noise * u * u) / 99, 1, 100, epsabs=0)[0]
    assert nc.outage(cell().replace({"users.u.noise": noise})).system == close(expected)


def test_a_disc_without_fading_is_a_share_of_its_area():
    system = cell(fading="none").replace({"users.u.noise": 1 / 9.99**4})
    assert nc.outage(system).system == close((100 - 9.99**2) / 99)


@pytest.mark.parametrize(("m", "decibels"), [(1, 0.1), (1, 8), (2.5, 0.1), (2.5, 8)])
def test_shadowing_far_into_its_tail(m, decibels):
    channel = {"fading": "nakagami", "nakagami_m": m, "shadowing": decibels}
    found = nc.outage(PAIR.replace({"users.near.snr": "200 dB"}, channel=channel))
    # The CDF is (m x)^m / Γ(m + 1) there, and the shadowing's moment has a closed form.
    moment = math.exp((m * decibels * math.log(10) / 10) ** 2 / 2)
    assert found.users["near"] == close((m * 15e-20) ** m / math.gamma(m + 1) * moment)


def test_shadowing_alone_and_with_a_disc():
    found = nc.outage(PAIR.replace(channel={"fading": "none", "shadowing": 6}))
    assert found.users["near"] == close(stats.norm.cdf(10 * math.log10(0.15) / 6))
    found = nc.outage(cell(shadowing=8, **FADINGS["rician"]), draws=200_000)
    assert found.method == "exact" and within(found, "system", found.system)


def test_a_scipy_law_is_taken_as_it_is():
    found = nc.outage(PAIR.replace({"channel.fading": stats.uniform(0.1, 2)}), draws=50_000)
    assert dict(found.users) == close({"near": 0.025, "far": 0}) and within(found, "system", 0.025)


def test_a_user_with_nothing_to_receive_has_no_outage_and_no_slot():
    system = downlink(1, (0.1, 0.1), [(1, 0), (0, 0)], min_rates={"A": 1, "B": 1})
    found = nc.outage(system, powers={"B1": 0, "B2": 1})
    assert dict(found.users) == dict(found.oma) == close({"u0": 0, "u1": -math.expm1(-0.1)})


def test_an_order_whose_constraints_the_powers_break_is_left_out():
    capped = nc.Order(near="F -> N", far="F", constraints="N <= 0.1")
    assert nc.outage(PAIR, [capped, nc.Order(near="N", far="F")]).users["near"] == 1
    with pytest.raises(nc.InputError, match="break the constraints of every order"):
        nc.outage(PAIR, capped)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"powers": None}, {}, r"none is given for N, F.*\[powers\]"),
        ({"min_rates": None}, {}, "an outage needs target rates"),
        ({"powers.N": 0.3}, {}, "add up to 1.1 W, and the power budget is 1 W"),
        ({}, {"powers": {"N": [0.1, 0.2], "F": 0.5}}, "use `sweep`"),
        ({}, {"orders": nc.Order(near="N", far="F", constraints="N <= alpha_far")}, "alphas"),
        ({}, {"method": "guess"}, "method: 'guess' is not known"),
        ({}, {"draws": 0}, "draws: 0 is out of range"),
        ({"users.far.alpha": 1e-40}, {}, "outside the limits"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.outage(PAIR.replace(change), **options)
