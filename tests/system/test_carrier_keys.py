"""A user's channel as a list by carrier: reading, refusing, saving and sweeping it."""

import pickle

import numpy as np
import pytest

import noma_cvx as nc
from noma_cvx.channels.gains import edge_gains, fixed_gains
from noma_cvx.channels.mean_gain import noise_watts
from noma_cvx.cli.sweeps import read_sweep
from noma_cvx.studies.sweeps.grid import grid_of, systems_on
from noma_cvx.system.declaration.system import layout_of, numbers_of
from noma_cvx.system.orders.carriers import one_carrier

UPLINK = {
    "power": None,
    "transmitters": {"S": {"power": 1, "sends": "A"}, "T": {"power": 2, "sends": "B"}},
}
BASE = {"wants": ["A", "B"], "noise": 4}
MIXED = UPLINK | {
    "transmitters": UPLINK["transmitters"] | {"T": {"power": 2, "sends": "B", "antennas": 2}}
}


def lone(user, **keys):
    return nc.System(**{"power": 10, "carriers": 3, **keys}, users={"i": user})


CASES = [
    ({"alpha": [1, "500 mW", 4]}, {}, [[1, 2, 0.25]]),
    ({"alpha": np.array([[1, 0.5, 4]])}, {}, [[1, 2, 0.25]]),
    ({"alpha": 2}, {}, [[0.5] * 3]),
    ({"alpha": [2]}, {"carriers": 1, "users_per_carrier": 1}, [[0.5]]),
    ({"snr": ["10 dB", 0, "5 linear"]}, {}, [[1, 0, 0.5]]),
    ({"path_loss": (10, "20 dB", 0), "noise": 0.1}, {}, [[1, 0.1, 10]]),
    ({"gain": [0.0, 2.0, 8.0], "noise": 4}, {}, [[0, 0.5, 2]]),
    ({"h": [2, "4j", [2, 2]], "noise": 4}, {}, [[1, 4, 2]]),
    ({"h": [2, 4], "noise": 4}, {"carriers": 2}, [[1, 4]]),
    ({"h": [[2, 4]], "noise": 4}, {"carriers": 2}, [[5, 5]]),
    ({"h": [2, 4], "noise": 4}, {"carriers": 2, "antennas": 2}, [[[1, 2], [1, 2]]]),
    ({"h": 2 * np.eye(2), "noise": 4}, {"carriers": 2, "antennas": 2}, [np.eye(2)]),
    ({"h": [[2, 4], [0, 0], [6, 8]], "noise": 4}, {"antennas": 2}, [[[1, 2], [0, 0], [3, 4]]]),
    ({"h": [[2, 4], [0, 0], [6, 8]], "noise": 4}, {"antennas": 3}, [[[1 + 2j, 0, 3 + 4j]] * 3]),
    ({"h": ["2 4j", "6 8"], "noise": 4}, {"carriers": 2, "antennas": 2}, [[[1, 2j], [3, 4]]]),
    (BASE | {"gain": {"S": [4, 0, 8], "T": 2}}, UPLINK, [[1, 0, 2], [0.5] * 3]),
    (
        BASE | {"h": {"S": [2, 4, 6], "T": [2, "2j"]}},
        MIXED,
        [[[1, 0], [2, 0], [3, 0]], [[1, 1j]] * 3],
    ),
]


@pytest.mark.parametrize(("user", "keys", "expected"), CASES)
def test_the_channel_is_read_and_survives_every_copy(user, keys, expected, tmp_path):
    system = lone(user, **keys)
    copies = [system.replace(), pickle.loads(pickle.dumps(system))]
    copies += [nc.System.from_dict(system.to_dict()), nc.System.from_dict(numbers_of(system))]
    for name in ("p.toml", "p.json"):
        nc.save(system, tmp_path / name)
        copies.append(nc.load(tmp_path / name))
    for copy in copies:
        assert copy == system and hash(copy) == hash(system)
        np.testing.assert_allclose(fixed_gains(copy), [expected], rtol=1e-14)
    one = one_carrier(system)
    assert layout_of(one).link is not layout_of(system).link and one.carriers == 1
    np.testing.assert_allclose(noise_watts(one), noise_watts(system), rtol=1e-14)
    np.testing.assert_allclose(edge_gains(one), edge_gains(system), rtol=1e-14)


@pytest.mark.parametrize(
    ("user", "keys", "message"),
    [
        ({"alpha": [1, 2]}, {}, r"users\.i\.alpha: it lists 2, and carriers = 3"),
        ({"alpha": [1]}, {}, r"users\.i\.alpha: it lists 1"),
        ({"alpha": [1, 2]}, {"carriers": None}, r"users\.i\.alpha: .*set carriers = 2"),
        ({"alpha": [1.0, -2.0, 3.0]}, {}, r"users\.i\.alpha: entry 2: .*negative"),
        ({"alpha": [1.0, np.nan, 3.0]}, {}, "entry 2: .*finite"),
        ({"gain": [0.0, 1e-200, 3.0], "noise": 1}, {}, "entry 2: .*out of range"),
        ({"alpha": np.ma.masked_equal([1, 2, 3], 2)}, {}, "entry 2: .*finite"),
        ({"gain": [1, 2j, 3], "noise": 1}, {}, "entry 2: .*complex"),
        ({"gain": [0, 0, 0], "noise": 1}, {}, "nothing is received"),
        ({"path_loss": [1, -80, 3], "noise": 1}, {}, "a loss is positive"),
        ({"alpha": [1, 1e40, 1]}, {}, "outside the limits"),
        ({"distance": [20, 30, 40], "noise": 1}, {}, r"users\.i\.distance: .*share a position"),
        ({"gain": 1, "noise": [1, 2, 3]}, {}, r"users\.i\.noise: .*whole band"),
        ({"h": [1, 2], "noise": 1}, {}, r"users\.i\.h: it lists 2"),
        ({"h": [[1, 2], [3, 4]], "noise": 1}, {"carriers": 2, "antennas": 2}, "could be one"),
        ({"h": [[1, 2, 3], [1, 2], [3, 4]], "noise": 1}, {"antennas": 2}, r"h, entry 1: it has 3"),
        (BASE | {"gain": {"S": [1, 2], "T": 2}}, UPLINK, r"users\.i\.gain\.S: it lists 2"),
        (BASE | {"gain": {"S": [0, 0, 0], "T": 2}}, UPLINK, "S sends A"),
        ({"alpha": 1}, {"channel": {"ranked": True}}, r"channel\.ranked"),
        ({"alpha": 1, "outage": 0.1}, {}, r"users\.i\.outage"),
        ({"alpha": 1, "carriers": 2}, {}, "a list of gains with a zero"),
    ],
)
def test_refusals_name_the_key(user, keys, message):
    with pytest.raises(nc.InputError, match=message):
        fixed_gains(lone(user, **keys))


@pytest.mark.parametrize(
    ("user", "keys", "message"),
    [
        ({"snr": ["1 dB", 2, 3]}, {}, r'^users\.i\.snr, entry 2: .*"2 dB".* 1 more such\.$'),
        ({"path_loss": [80, 90, 0.5], "noise": 1}, {}, "path_loss, entry 3: .*linear power gain"),
        ({"gain": [1e-9, 90, 1e-9], "noise": 1e-12}, {}, 'gain, entry 2: .*"-90 dB"'),
        ({"alpha": 1}, {"power": "36 dBm", "carrier_power": 20}, 'carrier_power: .*"20 dBm"'),
    ],
)
def test_a_slip_in_one_entry_stays_doubtful(user, keys, message):
    system = lone(user, **keys)
    for copy in (system, nc.System.from_dict(system.to_dict())):
        with pytest.raises(nc.InputError, match=message):
            layout_of(copy)
    assert layout_of(nc.System.from_dict(lone({"alpha": 1}, carrier_power=20).to_dict()))


def test_many_carriers_print_briefly():
    system = lone({"alpha": np.arange(1.0, 1025)}, carriers=1024, users_per_carrier=2)
    assert "1,024 carriers, users_per_carrier = 2" in str(system)
    assert all("1,021 more" in text and len(text) < 400 for text in (str(system), repr(system)))


def swept(system, option):
    return systems_on(system, grid_of(read_sweep([option]), 100))


def test_sweeps():
    flat = lone({"alpha": 2})
    assert [fixed_gains(s).shape[2] for s in swept(flat, "carriers=2,4,8")] == [2, 4, 8]
    points = swept(flat, "users_per_carrier=1,2; carriers_per_user=3,1; carrier_power=1 W,30 mW")
    assert [(s.users_per_carrier, s.carriers_per_user, s.carrier_power) for s in points] == [
        (1, 3, 1),
        (2, 1, 0.03),
    ]
    for option in (
        "users.i.alpha=[1,10,100],[100,10,1]",
        'users.*.snr=[10 dB,0 dB,-10 dB],["-10 dB", "0 dB", "10 dB"]',
    ):
        gains = [fixed_gains(s).ravel() for s in swept(flat, option)]
        np.testing.assert_allclose(gains, [[1, 0.1, 0.01], [0.01, 0.1, 1]])
    with pytest.raises(nc.InputError, match="it lists 3, and carriers = 2"):
        swept(lone({"alpha": [1, 2, 3]}), "carriers=2,3")


def test_a_swept_snr_is_that_of_the_best_carrier():
    users = {"i": {"alpha": [1, 2, 4]}, "j": {"snr": ["20 linear", 0, "5 linear"]}}
    users["k"] = {"gain": [1, 2, 3], "noise": 10}
    (system,) = swept(nc.System(power=10, carriers=3, users=users), "snr=20 dB")
    snrs = [[50, 25, 12.5], [100, 0, 25], [5, 10, 15]]
    np.testing.assert_allclose(10 * fixed_gains(system)[:, 0], snrs)
