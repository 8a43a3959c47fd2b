"""Draws on carriers: what they share, their laws, and what leaves them as they are."""

import numpy as np
import pytest
from scipy import stats

import noma_cvx as nc
from noma_cvx.channels.draws import draw_gains, extreme_snrs
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.studies.monte_carlo.summary import has_no_mean_time
from noma_cvx.system.declaration.system import layout_of

CELL = nc.System(
    power=10,
    carriers=40,
    channel={"shadowing": 8},
    users={name: {"disc": "1 km", "noise": 1e-13} for name in "ij"},
)
LAWS = [
    ({}, stats.expon()),
    ({"fading": "rician", "rician_k": "3 linear"}, stats.ncx2(2, 6, scale=1 / 8)),
    ({"fading": "nakagami", "nakagami_m": 2}, stats.gamma(2, scale=0.5)),
]


def lone(user, **keys):
    return nc.System(power=10, carriers=3, users={"i": user}, **keys)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(("channel", "law"), LAWS)
def test_each_carrier_fades_by_itself_about_its_own_mean(channel, law, antennas):
    means = np.linspace(1, 5, 34)
    system = nc.System(
        power=1, carriers=34, antennas=antennas, channel=channel, users={"i": {"alpha": 1 / means}}
    )
    gains = draw_gains(system, 1, 0, 3000)[:, 0, 0]
    fades = ((abs(gains) ** 2 if antennas > 1 else gains[..., None]) / means[:, None]).reshape(
        3000, -1
    )
    assert stats.kstest(fades[:, ::3].ravel(), law.cdf).pvalue > 1e-3
    pairs = np.corrcoef(np.hstack([fades[1:], fades[:-1]]).T)  # also with the draw before
    assert abs(pairs - np.eye(len(pairs))).max() < 5.5 / np.sqrt(3000)


def test_position_and_shadowing_are_those_of_one_carrier():
    still = CELL.replace({"channel.fading": "none"})
    one = draw_gains(still.replace(carriers=None), 3, 19_990, 20)
    np.testing.assert_allclose(draw_gains(still, 3, 19_990, 20), np.stack([one] * 40, -1), 1e-14)


@pytest.mark.parametrize(("antennas", "start"), [(1, 19_985), (2, 485)])
def test_chunks_limits_and_more_carriers_keep_the_draws(antennas, start):
    system = CELL.replace(antennas=antennas)
    whole = draw_gains(system, 5, start, 30)
    chunks = [draw_gains(system, 5, start + k, n) for k, n in ((0, 7), (7, 1), (8, 22))]
    assert np.array_equal(np.concatenate(chunks), whole)
    assert np.array_equal(draw_gains(system.replace(carriers=3), 5, start, 30), whole[:, :, :, :3])
    one = system.replace(carriers=None)
    limited = draw_gains(one.replace(users_per_carrier=1), 5, start, 30)
    assert np.array_equal(limited[:, :, :, 0], draw_gains(one, 5, start, 30))


def test_each_carrier_has_its_own_direct_ray():
    user = {"h": [["1", "2j"], [0, 0], [3, -1]], "noise": 4}
    with pytest.raises(nc.InputError, match=r"channel\.fading"):
        draw_gains(lone(user, antennas=2), 0, 0, 1)
    system = lone(user, antennas=2, channel={"fading": "rayleigh"})
    assert nc.System.from_dict(system.to_dict()).to_dict()["channel"] == {"fading": "rayleigh"}
    still = system.replace({"channel.fading": "none"})
    np.testing.assert_allclose(draw_gains(still, 0, 0, 2)[1], fixed_gains(still))
    rician = system.replace(channel={"fading": "rician", "rician_k": "3 linear"})
    mean = draw_gains(rician, 0, 0, 4000).mean(axis=0)
    np.testing.assert_allclose(mean, np.sqrt(0.75) * fixed_gains(still), atol=0.04)


def test_the_statistics_count_the_carriers_that_are_heard():
    full, some, one = (lone({"gain": g, "noise": 1}) for g in ([1, 1e-3, 1], [1, 0, 1], [0, 0, 1]))
    assert [(x := layout_of(s)).link.pooled_fades(x) for s in (full, some, one)] == [3, 2, 1]
    assert has_no_mean_time(one) and not has_no_mean_time(some)
    # A Rayleigh fade of x has the chance x, and the range goes down to a chance of 2e-12 or less.
    assert extreme_snrs(full)[0] == pytest.approx(extreme_snrs(some)[0] - 30)
    assert extreme_snrs(some)[0] == pytest.approx(10 + 10 * np.log10(2e-12))
