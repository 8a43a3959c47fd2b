import math

import numpy as np
import pytest
from known import close

import noma_cvx as nc


def link(channel, **user):
    """One user with unit noise, whose alpha is therefore its loss."""
    users = {"u": {"wants": "A", "noise": 1, **user}}
    return nc.System(power=1e12, files={"A": 1}, users=users, channel=channel)


def loss(channel, draws=1, **user):
    return 10 * np.log10(
        nc.draw_channels(link({"fading": "none"} | channel, **user), draws)["u_alpha"]
    )


@pytest.mark.parametrize(
    ("model", "frequency", "losses"),
    [
        ("uma-nlos-36.814", 2e9, {100: 97.7381, 1000: 136.8245, 2000: 148.5906}),
        ("uma-los-38.901", 5e9, {100: 86.2362, 1000: 109.7252}),
        ("uma-nlos-38.901", 5e9, {100: 106.1356, 1000: 144.7641}),
        ("umi-los-38.901", 5e9, {100: 88.4122, 1000: 119.3114}),
        ("umi-nlos-38.901", 5e9, {100: 107.9432, 1000: 143.1886}),
    ],
)
def test_path_loss(model, frequency, losses):
    for distance, expected in losses.items():
        found = loss({"model": model, "frequency": frequency}, distance=distance)
        assert found[0] == pytest.approx(expected, abs=1e-4)


def test_log_distance_and_a_users_function():
    model = {"model": "log-distance", "exponent": 3, "reference_loss": "40 dB", "gain": "5 dB"}
    assert loss(model, distance=100)[0] == close(95)
    for log in (np.log10, math.log10):
        assert loss({"model": lambda d, log=log: 30 * log(d)}, 3, disc=100).max() <= 60
    with pytest.raises(nc.InputError, match="NaN"):
        loss({"model": lambda d: d * np.nan}, distance=100)


def test_a_solve_uses_the_path_loss_without_fading():
    system = link({}, distance="1 km").replace(power=10**13.68245)
    assert nc.min_delivery_time(system).value == close(1, 1e-4)
    with pytest.raises(nc.InputError, match="simulate"):
        nc.min_delivery_time(link({}, disc="1 km"))


@pytest.mark.parametrize(
    ("channel", "variance"), [({}, 1), ({"fading": "rician", "rician_k": "4 linear"}, 9 / 25)]
)
def test_fading_has_mean_one(channel, variance):
    gains = 1 / nc.draw_channels(link(channel, path_loss=0), 400_000)["u_alpha"]
    assert (gains.mean(), gains.var()) == (close(1, 0.01), close(variance, 0.02))


def test_shadowing_and_discs():
    shadowed = loss({"shadowing": "8 dB"}, 100_000, path_loss=100)
    assert (shadowed.mean(), shadowed.std()) == (close(100, 0.002), close(8, 0.02))
    distances = loss({"model": lambda d: d / 10, "min_distance": 100}, 100_000, disc=200) * 10
    assert 100 <= distances.min() < distances.max() <= 200
    assert np.median(distances) == close(math.sqrt((100**2 + 200**2) / 2), 0.01)


def test_a_model_is_extrapolated_only_on_purpose():
    with pytest.raises(nc.InputError, match=r'users.u.disc: .*5 km.*"6000 m exactly"'):
        nc.simulate(link({}, disc="1 km"), draws=50, sweep={"users.u.disc": [4000, 6000]})
    slope = 43.42 - 3.1 * math.log10(25)
    far, near = loss({}, distance="10 km exactly")[0], loss({}, distance="1 m")[0]
    assert far - near == close(4 * slope)
