"""Each way to state a channel gives the same problem."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from known import capacity, close, example
from own_tables import GAINS, TIME, TWO, UPLINK, values

import noma_cvx as nc

DB = 10 * np.log10(GAINS)


@pytest.mark.parametrize(
    ("kind", "figures"),
    [
        ("gain", GAINS),
        ("gain_db", DB),
        ("path_loss", -DB),
        ("Pathloss (dB)", -DB),
        ("rx_dbm", DB + 30),
        ("snr_db", DB + 100),
        ("snr_linear", GAINS * 1e10),
        ("alpha", 1e-10 / GAINS),
        ("h", np.sqrt(GAINS) * [0.6 + 0.8j, -1j]),
    ],
)
def test_every_kind_of_column(kind, figures):
    assert values({f"i_{kind}": [figures[0]], f"j_{kind}": [figures[1]]}) == close([TIME], 2e-6)
    assert values({kind: [figures]}) == close([TIME], 2e-6)


def test_the_power_and_the_antenna_gain_count_as_they_do_in_a_problem_file():
    system = nc.System(
        power=4,
        noise_density=1e-10,
        channel={"gain": "10 dB"},
        files={"A": 1},
        users={"i": {"wants": "A", "snr": "0 dB"}},
    )
    assert values({"i_path_loss": 100}, system) == close([1 / capacity(40)])
    assert values({"i_gain_db": -100}, system) == close([1 / capacity(4)])
    assert values({"i_rx_dbm": -70}, system) == close([1 / capacity(1)])


def test_a_gain_needs_the_noise():
    with pytest.raises(nc.InputError, match=r"i_gain needs the noise of user i.*noise_density"):
        values({"i_gain": 1e-8, "j_gain": 1e-9}, example("cache_aided"))


def test_one_named_transmitter_takes_an_array_or_its_name():
    data = example("cache_aided").to_dict()
    data["transmitters"] = {"bs": {"power": data.pop("power"), "sends": ["A", "B"]}}
    system = nc.System.from_dict(data)
    for channels in ([[1e-3, 1e-2]], {"i_alpha_bs": 1e-3, "j_snr_db_bs": 26}):
        assert values(channels, system) == close([78.5646869])


def test_complex_numbers_are_coefficients():
    h = {"bs_gain_p": np.array([0.6 + 0.8j]), "bs_gain_q": np.array([0.3 - 0.4j])}
    with pytest.raises(nc.InputError, match=r"bs_gain_p.*kind h.*\|h\|²"):
        nc.max_rate_profile(UPLINK, "joint", channels=h)
    named = {name.replace("gain", "h"): column for name, column in h.items()}
    for channels in (named, {"h": [[0.6 + 0.8j, 0.3 - 0.4j]]}):
        assert nc.max_rate_profile(UPLINK, "joint", channels=channels).value == close(
            [2 * capacity(0.25)]
        )
    with pytest.raises(nc.InputError, match=r"kind h.*\|h\|²"):
        values(np.array([[1j, 1]]), example("cache_aided"))


@pytest.mark.parametrize("shape", [(2,), (2, 1), (1, 2)])
def test_vectors_as_loadmat_gives_them(shape):
    channels = {"i_alpha": np.array([[1e-3]]), "j_alpha": np.reshape([1e-2, 1e-1], shape)}
    assert values(channels) == close([0.208922, 0.299941], 3e-6)


@pytest.mark.parametrize(
    "column",
    [
        np.ma.masked_equal([20, 255, 10], 255),
        [20, None, 10],
        pd.Series([20, math.nan, 10]),
        pd.Series([20, None, 10], dtype="Int64"),
        pd.Series(["20 dB", "-", "10"]),
    ],
)
def test_a_missing_value_costs_its_row_alone(column):
    with pytest.warns(nc.NomaWarning, match=r"1 of 3 rows.*index 1: j_snr_db"):
        results = nc.min_delivery_time(TWO, channels={"i_snr_db": 30, "j_snr_db": column})
    assert list(results.status) == ["optimal", "invalid", "optimal"]
    assert results.value[::2] == close([0.208922, 0.299941], 3e-6)
    assert np.isnan([results.value[1], results.powers["A"][1]]).all() and results.order[1] is None


def test_a_table_with_no_good_row_is_refused():
    with pytest.raises(nc.InputError, match="index 0: j_snr_db: the value is missing"):
        values({"i_snr_db": 30, "j_snr_db": [math.nan]})


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (2, 2, 5)])
def test_a_matrix_is_never_turned_to_fit(shape):
    with pytest.raises(nc.InputError, match=r"does not fit. Give one of problems by 2 users"):
        values({"gain": np.full(shape, 1e-7)})


def test_a_data_frame_of_gains_is_read_by_its_users_names():
    frame = pd.DataFrame({"j": [GAINS[1]], "i": [GAINS[0]]})
    results = nc.min_delivery_time(TWO, channels={"gain": frame})
    assert results.value == close([TIME], 2e-6) and results.powers["A"] < results.powers["B"]


def test_an_index_of_users_outranks_the_positions():
    def strong_user(data):
        rates = nc.max_sum_rate(TWO, channels={"gain": data}).rates
        return rates["A"].tolist()

    assert strong_user(pd.Series({"j": 1e-9, "i": 1e-7})) == close([np.log2(1001)], 1e-3)
    frame = pd.DataFrame([[1e-9, 1e-9], [1e-7, 1e-8]], index=["j", "i"])
    assert strong_user(frame) == close(np.log2([1001, 101]), 1e-3)
    with pytest.raises(nc.InputError, match=r"far.*near.*--column"):
        strong_user(pd.DataFrame({"far": [1e-9], "near": [1e-7]}))


@pytest.mark.parametrize("saved", [False, True])
def test_rows_that_bear_the_users_names_are_not_taken_for_problems_of_two_cells(tmp_path, saved):
    links = {"noise": 1, "gain": {"p": 1, "q": 1}}
    system = nc.System(
        files={"A": 1, "B": 1},
        transmitters={"p": {"power": 1, "sends": "A"}, "q": {"power": 1, "sends": "B"}},
        users={"i": {"wants": "A", **links}, "j": {"wants": "B", **links}},
    )
    table = pd.DataFrame([[28, 3], [1, 6]], index=["j", "i"], columns=["q", "p"])
    table.to_csv(path := tmp_path / "in.csv")
    with pytest.raises(nc.InputError, match="j_gain_q"):
        values({"gain": path if saved else table}, system)


def test_fractions_are_numbers():
    assert values({"i_alpha": [Fraction(1, 1000)], "j_alpha": Decimal("0.01")}) == close(
        [0.208922], 3e-6
    )
