"""Values that are used as written, with a warning that names what they more likely mean."""

import math
import pickle
import warnings

import pytest
from known import close

import noma_cvx as nc

LINK = {"power": 1, "bandwidth": "1 MHz", "noise_density": "-174 dBm/Hz", "files": {"A": 1e6}}
LOG = {"model": "log-distance", "exponent": 3}


def link(user=None, **keys):
    return nc.System(**LINK | keys, users={"i": {"wants": "A", **(user or {"distance": 100})}})


def seconds(loss_db):
    """The noise is -114 dBm, and the power 30 dBm."""
    return 1 / math.log2(1 + 10 ** ((144 - loss_db) / 10))


@pytest.mark.parametrize(
    ("user", "keys", "words"),
    [
        (None, {"channel": LOG | {"reference_loss": "-40 dB"}}, 'reference_loss: .*gain.*"40 dB"'),
        (None, {"channel": LOG | {"reference_loss": 1e-3}}, 'linear power gain.*"30 dB"'),
        (None, {"channel": LOG | {"frequency": 3.5}}, 'channel.frequency: .*"3.5 GHz"'),
        (None, {"channel": LOG | {"Frequency": "900"}}, '"900 MHz"'),
        (None, {"channel": LOG | {"exponent": 37.6}}, "exponent = 3.76"),
        (None, {"channel": {"shadowing": 64}}, 'variance.*"8 dB"'),
        (None, {"channel": {"gain": 1e-3}}, 'channel.gain: .*"-30 dB"'),
        (None, {"bandwidth": 20}, 'bandwidth: .*"20 MHz"'),
        (None, {"bandwidth": None}, "bandwidth: it is not given"),
        ({"alpha": 1}, {"bandwidth": 5, "files": {"A": "500 MB"}}, '"5 MHz"'),
        (None, {"noise_density": 174}, '"-174 dBm/Hz"'),
        (None, {"noise_density": "174 dBm/Hz"}, 'minus sign.*"-174 dBm/Hz"'),
        ({"path_loss": 90, "noise": "100 dBm"}, {}, 'users.i.noise: .*"-100 dBm"'),
        ({"path_loss": 1e-10}, {}, 'users.i.path_loss: .*linear power gain.*"100 dB"'),
        ({"path_loss": 3.5}, {}, "exponent = 3.5"),
        ({"gain": "100 dB"}, {}, 'users.i.gain: .*path loss.*"-100 dB"'),
        ({"gain": 100}, {}, 'path loss.*"-100 dB"'),
    ],
)
def test_the_likely_meaning_is_named_once(user, keys, words):
    with pytest.warns(nc.NomaWarning, match=words) as said:
        system = link(user, **keys)
    assert len(said) == 1
    # Any further warning would be an error.
    assert pickle.loads(pickle.dumps(system.replace(power=2))).power == 2


@pytest.mark.parametrize(
    ("user", "keys"),
    [
        ({"path_loss": 100}, {}),
        ({"path_loss": 0}, {}),
        ({"path_loss": "0.5 dB"}, {}),
        ({"path_loss": 3, "noise": 1}, {}),
        ({"gain": 100, "noise": 1}, {"bandwidth": 10}),
        ({"gain": 1}, {"bandwidth": 180e3}),
        ({"alpha": 1}, {"bandwidth": None}),
        (None, {"bandwidth": 1}),
        (None, {"noise_density": 1, "bandwidth": None}),
        (None, {"channel": LOG | {"frequency": "25 kHz", "reference_loss": 0}}),
        (None, {"channel": {"frequency": 3.5e9, "shadowing": 12, "gain": -20}}),
    ],
)
def test_sensible_values_pass_in_silence(user, keys):
    with warnings.catch_warnings(action="error"):
        link(user, **keys).replace(power=2)


def test_a_doubtful_value_is_used_as_written_and_the_remedy_gives_the_right_answer():
    with pytest.warns(nc.NomaWarning):
        system = link(channel=LOG | {"reference_loss": "-40 dB"})
    assert nc.min_delivery_time(system).value == close(seconds(20))
    mended = system.replace({"channel.reference_loss": "40 dB"})
    assert nc.min_delivery_time(mended).value == close(seconds(100)) == close(0.0684156)
    assert nc.min_delivery_time(link({"path_loss": 100}, noise_figure="9 dB")).value == close(
        0.0860052
    )


def test_studies_do_not_repeat_the_warning():
    with pytest.warns(nc.NomaWarning):
        system = link({"path_loss": 1e-10})
    with warnings.catch_warnings(action="error", category=nc.NomaWarning):
        nc.sweep(nc.compare, system, {"snr": ["10 dB", "20 dB"]}, schemes="noma")
        nc.simulate(system, draws=3, schemes="noma", engine="cvxpy", jobs=1)


def test_a_change_warns_and_many_alike_warn_once():
    users = {name: {"wants": "A", "path_loss": 100} for name in "ijk"}
    system = nc.System(**LINK, users=users)
    with pytest.warns(nc.NomaWarning, match="users.i.path_loss: .* 2 more") as said:
        system.replace({"users.*.path_loss": 1e-10})
    assert len(said) == 1
    with pytest.warns(nc.NomaWarning, match="users.j.path_loss: .* 1 more") as said:
        nc.sweep(nc.min_delivery_time, system, {"users.j.path_loss": [110, 1e-9, 1e-10]}, "sdma")
    assert len(said) == 1
