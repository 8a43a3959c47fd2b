"""Tables of channels on several carriers."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

import noma_cvx as nc
from noma_cvx.channels.draws import draw_gains
from noma_cvx.io.tables.dataset import Dataset

USERS = {name: {"gain": 1, "noise": 1} for name in "ij"}
PAIR = nc.System(power=10, carriers=3, users=USERS)
BEAMS = PAIR.replace(antennas=2, channel={"fading": "rayleigh"})
UPLINK = nc.System(
    carriers=3,
    transmitters={"S": {"power": 1, "sends": "A"}, "T": {"power": 2, "sends": "B"}},
    users={"i": {"wants": ["A", "B"], "noise": 4, "gain": {"S": [1, 0, 2], "T": 2}}},
)
G = np.arange(1.0, 25).reshape(4, 2, 3)  # problems by users by carriers
H = np.stack([G + 1j, 2 - 1j * G], axis=-1)


def read(system, channels):
    with Dataset(system, channels) as dataset:
        return dataset.whole()


def assert_reads(system, channels, expected):
    problems = read(system, channels)
    assert not problems.faults
    np.testing.assert_allclose(problems.gains, expected, rtol=1e-12)
    np.testing.assert_allclose(read(system, problems.inputs()).gains, expected, rtol=1e-12)


def flat(kind, array, ending=""):
    return {
        f"{user}_{kind}{''.join(f'_{k + 1}' for k in at)}{ending}": array[:, u, *at]
        for u, user in enumerate("ij")
        for at in np.ndindex(array.shape[2:])
    }


def by_user(kind, array, form=np.asarray):
    return {f"{user}_{kind}": form(array[:, u]) for u, user in enumerate("ij")}


@pytest.mark.parametrize(
    "channels",
    [
        {"gain": G},
        {"snr_db": 10 * np.log10(10 * G)},
        by_user("alpha", 1 / G),
        by_user("gain", G, np.ndarray.tolist),
        by_user("h", 1j * G**0.5),
        pd.DataFrame(by_user("gain", G, list)),
        pd.DataFrame(by_user("gain", G, lambda rows: [list(row) for row in rows])),
        pd.DataFrame(by_user("h", 1j * G**0.5, list)),
        pd.DataFrame(flat("rx_dbm", 10 * np.log10(1e4 * G))),
        flat("h", 0.6 * G**0.5, "_re") | flat("h", 0.8 * G**0.5, "_im"),
        {"user": ["i", "j"] * 4, "gain": G.reshape(8, 3)},
        pd.DataFrame({"user": ["i", "j"] * 4, "gain": G.reshape(8, 3).tolist()}),
    ],
)
def test_every_layout_gives_the_same_gains(channels):
    assert_reads(PAIR, channels, G[:, :, None])


@pytest.mark.parametrize(
    "channels",
    [
        H,
        by_user("h", H),
        pd.DataFrame(by_user("h", H, list)),
        flat("h", H),
        flat("h", H.real, "_re") | flat("h", H.imag, "_im"),
    ],
)
def test_and_the_same_vectors(channels):
    assert_reads(BEAMS, channels, H[:, :, None])


def test_one_value_serves_all_the_carriers():
    assert_reads(PAIR, by_user("gain", G[..., 0]), G[:, :, None, :1].repeat(3, 3))
    assert read(PAIR, by_user("gain", G[:3, :, :1])).gains[2, 0, 0].tolist() == [13] * 3
    assert_reads(BEAMS, by_user("h", H[:, :, 0]), H[:, :, None, :1].repeat(3, 3))
    frame = pd.DataFrame({"i_gain": [1, 2, 3], "j_gain": 4})
    assert read(PAIR, frame).gains[1].tolist() == [[[2] * 3], [[4] * 3]]


def test_files(tmp_path):
    np.save(tmp_path / "g.npy", G)
    np.savez(tmp_path / "g.npz", gain=G)
    scipy.io.savemat(tmp_path / "g.mat", {"G": G})
    scipy.io.savemat(tmp_path / "users.mat", by_user("gain", G))
    pd.DataFrame(flat("gain", G)).to_csv(tmp_path / "g.csv")
    pd.DataFrame(flat("gain", G)).to_excel(tmp_path / "g.xlsx", index=False)
    pd.DataFrame(by_user("gain", G, list)).to_csv(tmp_path / "arrays.csv")
    pd.DataFrame(by_user("gain", G, np.ndarray.tolist)).to_csv(tmp_path / "lists.csv", sep=";")
    for path in tmp_path.iterdir():
        assert_reads(PAIR, {"gain": path}, G[:, :, None])


@pytest.mark.parametrize("system", [PAIR, BEAMS, UPLINK, PAIR.replace({"users.i.gain": [1, 0, 2]})])
@pytest.mark.parametrize("draws", [2, 3])
def test_drawn_channels_read_back(system, draws):
    assert_reads(system, nc.draw_channels(system, draws, seed=4), draw_gains(system, 4, 0, draws))


@pytest.mark.parametrize("system", [PAIR, BEAMS])
def test_limits_on_one_carrier_read_its_columns(system):
    system = system.replace(carriers=1, users_per_carrier=1)
    assert_reads(system, nc.draw_channels(system, 5), draw_gains(system, 0, 0, 5))


@pytest.mark.parametrize(
    ("system", "channels", "message"),
    [
        (PAIR, {"gain": G.swapaxes(1, 2)}, "problems by 2 users by 3 carriers"),
        (PAIR, {"gain": G[..., 0]}, "problems by 2 users by 3 carriers"),
        (PAIR, by_user("gain", G[..., :2]), r"i_gain has the shape \(4, 2\).* by 3 carriers"),
        (PAIR, by_user("gain", G[:3, :, 0]), r"problems or carriers\. Give \(1, 3\)"),
        (PAIR, {"gain": pd.DataFrame(G[0], index=["i", "j"])}, "problems or carriers"),
        (PAIR, flat("gain", G[..., :2]), "all from i_gain_1 to i_gain_3"),
        (PAIR, flat("gain", G) | {"i_gain": G[:, 0]}, "same channel"),
        (PAIR, flat("h", G, "_re"), "both _re and _im"),
        (PAIR, {"user": ["i", "j"] * 4, "gain": np.ones((8, 2))}, "by 3 carriers"),
        (BEAMS, by_user("h", H[:3, :, 0]), "problems or carriers"),
        (BEAMS, flat("h", H[:, :, 0]), "i_h_1_1 to i_h_3_2"),
        (BEAMS, {"gain": G}, "no direction"),
    ],
)
def test_wrong_shapes_are_refused(system, channels, message):
    with pytest.raises(nc.InputError, match=message):
        read(system, channels)


def test_every_carrier_of_a_row_is_checked():
    cells = ["[1 0 2]", "2", "[1, 2]", "[1, -1, 2]", "[1, 1, 1e-20]", "[1, nan, 1]", "[3 dB; 1; x]"]
    problems = read(PAIR, {"i_gain": cells, "j_gain": 1})
    assert problems.gains[:2, 0, 0].tolist() == [[1, 0, 2], [2, 2, 2]]
    reasons = ["lists 2", "carrier 2 is negative", "carrier 3 has an SNR of -190", "missing", "'x'"]
    assert all(why in fault for why, fault in zip(reasons, problems.faults, strict=True))


def test_a_row_may_set_the_limits_but_not_the_carriers():
    keys = {"users_per_carrier": [1, 2, 1, 1], "carrier_power (mW)": 5, "carriers": [3, 3, 3, 4]}
    problems = read(PAIR, by_user("gain", G) | keys)
    assert [(s.users_per_carrier, s.carrier_power) for s in problems.systems] == [
        (1, 5e-3),
        (2, 5e-3),
    ]
    assert problems.setting.tolist() == [0, 1, 0, -1]
    assert "cannot change the carriers" in problems.faults[0]
