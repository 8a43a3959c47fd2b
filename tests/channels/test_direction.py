"""A vector h does not say how it fades, so the user must."""

import json
import math
import pickle

import pytest
from known import close
from scipy.special import exp1
from toys.link import MatchedBeams

import noma_cvx as nc

UNSAID = nc.System(
    power=10,
    antennas=2,
    beams="zf",
    files={"A": 1, "B": 1},
    users={
        "i": {"wants": "A", "h": [1, 0], "noise": 1},
        "j": {"wants": "B", "h": [1, 0.01], "noise": 1},
    },
    powers={"A": 5, "B": 5},
)
RAYLEIGH = UNSAID.replace({"channel.fading": "rayleigh"})
RUN = {"draws": 2, "schemes": [], "jobs": 1}


@pytest.mark.parametrize(
    "draw",
    [
        nc.ergodic_rates,
        nc.draw_channels,
        lambda system: nc.outage(system.replace(min_rates={"A": 1})),
        lambda system: nc.sweep(nc.ergodic_rates, system, {"snr": ["10 dB"]}),
        lambda system: nc.ergodic_rates(system.replace({"channel.shadowing": "3 dB"})),
        lambda _: nc.ergodic_rates(RAYLEIGH.replace({"channel.fading": None})),
    ],
)
def test_whatever_draws_fading_asks_which(draw):
    with pytest.raises(nc.InputError, match=r'channel.fading: .*"none".*"rician".*"rayleigh"'):
        draw(UNSAID)


def test_a_fixed_channel_needs_no_answer():
    (point,) = nc.sweep(nc.evaluate, UNSAID, {"power": [10]}, "sdma")
    assert point.rates["B"] == close(math.log2(1 + 5e-4))


def test_each_answer_gives_its_own_rates():
    """Zero forcing leaves 0.01 of the fixed h, and one of two Rayleigh antennas of mean 1/2."""
    laws = {"channel.fading": ["none", "rayleigh"]}
    still, faded = nc.sweep(nc.ergodic_rates, UNSAID, laws, "sdma", draws=20_000)
    assert still.users["j"] == close(math.log2(1 + 5e-4))
    assert faded.users["i"] == close(math.exp(0.4) * exp1(0.4) / math.log(2), 0.02)


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_the_default_law_is_an_answer_that_lasts(tmp_path, ending):
    nc.save(RAYLEIGH.replace(power=20), path := tmp_path / f"p.{ending}")
    system = nc.System.from_dict(pickle.loads(pickle.dumps(nc.load(path))).to_dict())
    system = UNSAID.replace(channel=system.channel)
    assert len(nc.sweep(nc.ergodic_rates, system, {"snr": "0:10:10 dB"}, "sdma", draws=9)) == 2
    nc.save(UNSAID, path)
    with pytest.raises(nc.InputError, match="how it fades"):
        nc.draw_channels(nc.load(path))


def test_a_run_begun_without_the_key_resumes_with_it(tmp_path):
    with pytest.raises(nc.InputError, match="how it fades"):
        nc.simulate(UNSAID, "sdma", output=tmp_path, **RUN)
    assert not list(tmp_path.iterdir())
    nc.simulate(RAYLEIGH, "sdma", output=tmp_path, **RUN)
    # Earlier releases left a default out of a run's identity.
    assert "channel" not in json.loads((tmp_path / "run.json").read_text())["run"]["problem"]
    inside = nc.System.from_dict(nc.load_result(tmp_path).problem)
    assert nc.draw_channels(inside, 2)["i_h"] == close(nc.draw_channels(RAYLEIGH, 2)["i_h"])


def test_beams_whose_lengths_contradict_the_powers_are_refused():
    beams = {"A": [1, 0], "B": [0, 2]}
    with pytest.raises(nc.InputError, match=r"powers=None.*powers=system.powers"):
        nc.evaluate(UNSAID, "sdma", beams=beams)
    by_length = nc.evaluate(UNSAID.replace(powers=None), "sdma", beams=beams)
    by_table = nc.evaluate(UNSAID, "sdma", beams=beams, powers=UNSAID.powers)
    assert (by_length.rates["A"], by_table.rates["A"]) == (close(1), close(math.log2(6)))


def test_vectors_of_one_entry_are_not_ranked():
    """Sorting would rank them by their real parts."""
    users = {"i": {"wants": "A", "alpha": 1}, "j": {"wants": "B", "alpha": 1}}
    system = nc.System(power=10, files={"A": 1, "B": 1}, users=users, link=MatchedBeams())
    with pytest.raises(nc.InputError, match=r"channel\.ranked: with antennas"):
        system.replace({"channel.ranked": True})
