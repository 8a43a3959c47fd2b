import math
import pickle

import numpy as np
import pytest
from known import FADINGS, close, downlink, example, within
from scipy import stats

import noma_cvx as nc
from noma_cvx.channels.quadrature import integrate

LINK = downlink(100, [1])


def gains(system, draws=20_000):
    return 1 / np.array(list(nc.draw_channels(system, draws).values()))


@pytest.mark.parametrize(
    ("channel", "law"),
    [
        ({"fading": "Nakagami", "nakagami_m": 0.7}, stats.gamma(0.7, scale=1 / 0.7)),
        ({"fading": stats.weibull_min(2, scale=3)}, stats.weibull_min(2, scale=3)),
        ({"fading": stats.rv_histogram(([1, 1], [0, 1, 2]), density=True)}, stats.uniform(0, 2)),
    ],
)
def test_draws_follow_the_law(channel, law):
    assert stats.kstest(gains(LINK.replace(channel=channel))[0], law.cdf).pvalue > 1e-3


def test_a_sweep_of_m_keeps_the_draws():
    first, second = (
        gains(LINK.replace(channel=FADINGS["nakagami"] | {"nakagami_m": m})) for m in (1, 3)
    )
    assert np.array_equal(first.argsort(), second.argsort())


def test_ranked_users_get_the_same_channels_weakest_first():
    system = example("monte_carlo")
    assert np.array_equal(
        gains(system.replace({"channel.ranked": "true"})), np.sort(gains(system), 0)
    )


def test_the_noise_figure_adds_to_the_density_alone():
    user = {"wants": "A", "path_loss": 100}
    keys = {"bandwidth": "1 MHz", "noise_density": "-174 dBm/Hz", "noise_figure": "9 dB"}
    system = nc.System(power=1, files={"A": 1e6}, users={"i": user}, **keys)
    assert nc.min_delivery_time(system).value == close(0.0860052)
    assert gains(system, 5) == close(gains(system.replace(noise_figure=None), 5) / 10**0.9)
    own = system.replace({"users.i.noise": 1e-10})
    assert nc.min_delivery_time(own).value == close(1)


@pytest.mark.parametrize(
    ("channel", "exists", "has_interval"),
    [
        ({"fading": "nakagami", "nakagami_m": 1}, False, False),
        ({"fading": "nakagami", "nakagami_m": 2}, True, False),
        ({"fading": "nakagami", "nakagami_m": 6}, True, True),
        ({"fading": stats.expon()}, False, False),
        ({"fading": stats.gamma(1.5)}, True, False),
        ({"fading": stats.uniform(0.5, 1)}, True, True),
        ({"fading": stats.lognorm(1.5)}, True, False),
    ],
)
def test_the_mean_time_exists_above_a_diversity_of_one(channel, exists, has_interval):
    best = nc.simulate(LINK.replace(channel=channel), draws=5000, schemes=[]).schemes["best"]
    assert (best.mean_exists, math.isfinite(best.mean_interval[0])) == (exists, has_interval)


def test_a_stronger_rank_has_more_diversity():
    system = downlink(10, (1, 1), [(1, 0), (0, 0)], channel={"ranked": True})
    schemes = nc.simulate(system, draws=50, schemes=["noma_no_cache"]).schemes
    assert schemes["best"].mean_exists and not schemes["noma_no_cache"].mean_exists


def test_a_folder_knows_the_order_of_ranked_users(tmp_path):
    system = downlink(10, (1, 1), channel={"ranked": True})
    swapped = system.replace(users=dict(reversed(list(system.users.items()))))
    nc.simulate(system, draws=10, output=tmp_path)
    with pytest.raises(nc.InputError, match="differs in: ranking"):
        nc.simulate(swapped, draws=10, output=tmp_path)
    assert swapped != system and swapped.replace(channel={}) == system.replace(channel={})


@pytest.mark.parametrize("k", [100, 200, 500])
def test_a_strong_direct_ray(k):
    system = example("outage").replace(channel={"fading": "rician", "rician_k": f"{k} linear"})
    for snr in (1e2, 1e4, 1e10):
        terms = np.arange(2000)
        expected = stats.poisson.pmf(terms, k) @ stats.gamma.cdf((k + 1) * 15 / snr, terms + 1)
        found = nc.outage(system.replace({"users.near.alpha": 1 / snr}))
        assert found.users["near"] == close(expected)
    rates = nc.ergodic_rates(system, draws=20_000)
    assert within(rates, "users.near", rates.users["near"])


def test_a_law_with_a_floor_can_always_meet_a_minimum_rate():
    system = LINK.replace({"channel.fading": stats.uniform(0.5, 1)})
    for rate, exists in ((math.log2(50.99), True), (math.log2(51.001), False)):
        run = nc.simulate(system.replace(min_rates={"A": rate}), draws=20, schemes=[])
        assert run.schemes["best"].mean_exists == exists


def test_a_folder_knows_a_law_by_its_values(tmp_path):
    laws = [stats.rv_histogram((counts, [0, 1, 2]), density=True) for counts in ([1, 1], [1, 2])]
    first, second = (LINK.replace({"channel.fading": law}) for law in laws)
    run = nc.simulate(first, draws=10, output=tmp_path)
    assert nc.load_result(tmp_path).problem["channel"]["fading"].startswith("scipy:")
    assert nc.simulate(first, draws=10, output=tmp_path).to_dict() == run.to_dict()
    with pytest.raises(nc.InputError, match="differs in: fading"):
        nc.simulate(second, draws=10, output=tmp_path)
    with pytest.raises(nc.InputError, match="cannot go into a problem file"):
        nc.save(first, tmp_path / "problem.toml")


def test_the_new_keys_survive_a_problem_file(tmp_path):
    system = example("ranked").replace(
        {"channel.fading": "nakagami", "channel.nakagami_m": 2, "users.weak.outage": "1%"},
        noise_density=1e-20,
        noise_figure=7,
    )
    nc.save(system, tmp_path / "problem.toml")
    assert nc.load(tmp_path / "problem.toml") == system and system.powers["W"] == "60%"
    assert system.replace({"channel.fading": "rayleigh"}).channel.nakagami_m is None


def test_simulate_says_that_it_does_not_use_given_powers():
    run = nc.simulate(example("outage").replace(min_rates=None), objective="max-min", draws=10)
    assert "so [powers] is not used" in run.message


@pytest.mark.parametrize(
    ("law", "name"),
    [(stats.rayleigh(), "rayleigh"), (stats.rice(1), "rician"), (stats.nakagami(2), "nakagami")],
)
def test_a_law_of_amplitudes_is_refused_unless_it_is_meant_for_the_power(law, name):
    meant = LINK.replace({"channel.fading": {"power_gain": law}}).replace(bandwidth=2)
    with pytest.raises(nc.InputError, match=f'describes an amplitude.*"{name}".*power_gain'):
        LINK.replace({"channel.fading": law})
    still, drawn = (
        1 / next(iter(nc.draw_channels(system, 20_000).values()))
        for system in (LINK.replace({"channel.fading": "none"}), pickle.loads(pickle.dumps(meant)))
    )
    assert (drawn / still).mean() == close(law.mean(), 0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel.fading": "nakagami"}, "channel.nakagami_m: .* go together"),
        ({"channel.nakagami_m": 2}, "channel.nakagami_m: .* go together"),
        ({"channel": {"fading": "nakagami", "nakagami_m": 0.2}}, "from 0.5"),
        ({"channel.fading": stats.norm()}, "no values below zero"),
        ({"channel.fading": stats.poisson(3)}, "continuous"),
        ({"channel.fading": stats.gamma}, "with all its parameters"),
        ({"channel.fading": stats.gamma([1, 2])}, "one continuous distribution"),
        ({"channel.fading": np.random.default_rng}, "frozen SciPy distribution"),
        ({"channel.ranked": "maybe"}, "channel.ranked: .* true, false"),
        ({"noise_figure": 9}, "added to the noise density"),
        ({"noise_figure": -9, "noise_density": 1}, "can only add noise"),
        ({"powers.B": 1}, "powers.B: there is no codeword 'B'"),
        ({"powers.A": "-1%"}, "powers.A: '-1%' is no share"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(nc.InputError, match=words):
        LINK.replace(change)


def test_several_transmitters_cannot_be_ranked():
    with pytest.raises(nc.InputError, match="no one order of strength"):
        example("interference").replace({"channel.ranked": True})


def test_each_integral_has_its_own_accuracy_and_finds_a_step():
    steps = np.geomspace(1e-6, 0.99, 2500)
    found = integrate(lambda x, k: (x < steps[k]) * steps[k] ** 4, [0, 1], len(steps))
    assert found == close(steps**5, 1e-7)


def test_an_integral_that_does_not_settle_is_a_failure():
    random = np.random.default_rng(0)
    with pytest.raises(nc.SolverError, match="did not converge"):
        integrate(lambda x, k: random.random(x.shape), [0, 1], 1)
