"""Columns that set other keys than channels, and given powers."""

import math

import numpy as np
import pandas as pd
import pytest
from known import capacity, close, example
from own_tables import TIMES, TWO, batch_rows, batch_values, noma_time, values
from scipy.io import savemat

import noma_cvx as nc
from noma_cvx.support import limits

DEFAULT = example("cache_aided")
CACHED = {"i_snr_db": 36, "j_snr_db": 26, "users.i.cache.B": [0, 0.5, 0]}


def test_a_cache_for_each_row():
    results = nc.min_delivery_time(DEFAULT, channels=CACHED)
    assert results.value == close([107.030, 87.154, 107.030], 1e-5)
    assert results.powers["B1"][0] == 0 == results.rates["B1"][2] < results.powers["B1"][1]
    assert sum(results.powers.values()) == close([DEFAULT.power] * 3)
    assert ["B1" in order["j"] for order in results.order] == [False, True, False]


def test_the_same_in_a_batch(tmp_path):
    text = "i_snr_db;j_snr_db;users.i.cache.B\n36;26;0\n36;26;0,5\n36;26;2\n36;26;50%\n36;26;\n"
    with pytest.warns(nc.NomaWarning, match="line [46]: users.i.cache.B"):
        rows = batch_rows(tmp_path, text, DEFAULT)
    assert [row["status"] == "invalid" for row in rows] == [False, False, True, False, True]
    assert [float(rows[k]["value"]) for k in (0, 1, 3)] == close([107.030, 87.154, 87.154], 1e-5)
    assert (rows[0]["power_B1"], rows[2]["power_B1"]) == ("0.0", "")


def test_channel_columns_are_read_with_the_rows_own_power_and_noise():
    gains = {"i_gain": 1e-7, "j_gain": 1e-8}
    assert values(gains | {"power": ["30 dBm", "100 mW"]}) == close(
        [TIMES[0], noma_time(0.01, 0.1)]
    )
    assert values(gains | {"users.j.noise": [1e-10, 1e-9]}) == close(TIMES)
    assert values({"i_snr_db": 30, "j_snr_db": 20, "power": [1, 5]}) == close([TIMES[0]] * 2)


def test_keys_alone_make_a_table(tmp_path):
    text = "users.*.gain,files.A,files.B\n-80 dB,1,1\n-80 dB,2 bit,2\n"
    assert batch_values(tmp_path, text) == close(noma_time(0.01, 0.01) * np.array([1, 2]))


def test_rate_splitting_and_a_utility_follow_the_keys():
    table = {"power": [1, 0.1], "i_gain": 1e-7, "j_gain": 1e-8}
    split = nc.max_sum_rate(TWO, "rsma", channels=table)
    assert split.value == close([capacity(1000), capacity(100)], 1e-3)
    own = nc.max_sum_rate(TWO, channels=table, utility=lambda rates: 2 * rates["j"])
    assert own.value == close([2 * capacity(100), 2 * capacity(10)], 2e-3)


def test_a_key_and_a_column_may_set_different_links_of_a_user():
    uplink, first = example("uplink"), {"base_gain_phone1": 7}
    both = nc.max_sum_rate(uplink, "joint", channels=first | {"users.base.gain.phone2": 8})
    assert both.value == close([capacity(7 + 8)], 1e-6)
    with pytest.raises(nc.InputError, match="set the same channel"):
        nc.max_sum_rate(uplink, "joint", channels=first | {"users.base.gain.phone1": 8})


def test_refusals(monkeypatch):
    with pytest.raises(nc.InputError, match="set the same channel"):
        values({"j_snr_db": 20, "users.j.gain": 1e-8})
    monkeypatch.setattr(limits, "TABLE_SETTINGS", 2)
    with pytest.raises(nc.InputError, match="over 2 different systems"):
        values({"power": [1, 2, 3, 1]})


def time_at(a, b, alpha_i, alpha_j):
    """User i removes B first, and j decodes B under A."""
    return 1 / min(capacity(a / alpha_i), capacity(b / (a + alpha_j)))


def test_evaluate_takes_keys_missing_rows_and_many_powers():
    table = {"i_gain": 1e-7, "j_gain": [1e-8, math.nan, 1e-8], "users.j.noise": [1e-9, 1, 1e-10]}
    with pytest.warns(nc.NomaWarning, match="1 of 3 rows"):
        graded = nc.evaluate(TWO, channels=table, powers={"A": [0.01, 0.5, 0.02], "B": 0.9})
    assert list(graded.status) == ["feasible", "invalid", "feasible"]
    assert graded.value[::2] == close(
        [time_at(0.01, 0.9, 1e-3, 0.1), time_at(0.02, 0.9, 1e-3, 0.01)]
    )
    assert graded.optimum[::2] == close(TIMES[::-1])
    assert graded.sinr["user j, step 1: B"][::2] == close([0.9 / 0.11, 0.9 / 0.03])


def test_a_batch_is_a_training_set_that_evaluate_reads_back(tmp_path):
    summary = nc.batch(DEFAULT, pd.DataFrame(CACHED), tmp_path / "out.csv")
    nc.batch(DEFAULT, CACHED, tmp_path / "out.npz")
    frame = nc.min_delivery_time(DEFAULT, channels=CACHED).to_pandas()
    for table in (summary.to_pandas(), frame, tmp_path / "out.csv", tmp_path / "out.npz"):
        graded = nc.evaluate(DEFAULT, channels=table)
        assert graded.value == close([107.030, 87.154, 107.030], 1e-5)
        assert graded.gap == pytest.approx(0, abs=1e-6)


def test_the_command_grades_an_allocation_from_matlab(cli, tmp_path):
    nc.save(TWO, tmp_path / "two.toml")
    gains, powers = [[1e-7, 1e-8], [1e-7, 1e-9]], [[0.02, 0.9], [0.01, 0.9]]
    savemat(tmp_path / "in.mat", {"G": gains, "powers": powers})
    words = ["evaluate", tmp_path / "two.toml", "--channels", tmp_path / "in.mat", "--as", "gain"]
    ran = cli(*words, "--json", "-o", tmp_path / "out.csv")
    assert ran.data["value"] == close(
        [time_at(0.02, 0.9, 1e-3, 0.01), time_at(0.01, 0.9, 1e-3, 0.1)]
    )
    assert pd.read_csv(tmp_path / "out.csv")["optimum"].tolist() == close(TIMES)
    assert "2 feasible" in cli(*words).stdout
    assert "cannot be swept" in cli(*words, "--sweep", "power=1,2").stderr
    assert "Add --channels" in cli(*words[:2], *words[4:]).stderr


@pytest.mark.parametrize(
    "name",
    ["antennas", "min_rate_A", "user.i.cache.B", "orders.mine.i", "Tx power (dBm)", "i_noise"],
)
def test_a_key_that_no_row_can_set_is_refused(tmp_path, name):
    text = f"i_snr_db,j_snr_db,{name}\n30,20,2\n"
    with pytest.raises(nc.InputError, match=r"looks like a key.*--ignore"):
        batch_rows(tmp_path, text)
    assert batch_values(tmp_path, text, ignore=[name]) == close(TIMES[:1])


@pytest.mark.parametrize(
    ("name", "cell"), [("users.i.cahce.B", 1), ("Power", "high"), ("users.k.wants", "A")]
)
def test_a_key_that_the_problem_refuses_costs_its_row(tmp_path, name, cell):
    with pytest.warns(nc.NomaWarning, match="line 2"):
        (row,) = batch_rows(tmp_path, f"i_snr_db,j_snr_db,{name}\n30,20,{cell}\n")
    assert row["status"] == "invalid"


@pytest.mark.parametrize("name", ["p_A", "A_power", "beam_A", "power_C"])
def test_an_allocation_that_would_not_be_graded_is_refused(tmp_path, name):
    (tmp_path / "in.csv").write_text(f"i_snr_db,j_snr_db,{name}\n30,20,0.1\n")
    system = TWO.replace({"powers": {"A": 0.2, "B": 0.8}})
    with pytest.raises(nc.InputError, match=f"'{name}'|beams are not read"):
        nc.evaluate(system, channels=tmp_path / "in.csv", gap=False)


def test_a_budget_cannot_change_under_a_pinned_snr():
    pinned = TWO.replace({"users.i.snr": "20 dB", "users.j.snr": "10 dB"})
    for table in ({"power": [1, 100]}, nc.ChannelTable({"power": 9, "i_alpha": 1}, keep="j")):
        with pytest.raises(nc.InputError, match="snr is the SNR at full power"):
            values(table, pinned)
    table = {"power": [1, 0.1], "i_alpha": 1e-3, "j_alpha": 1e-2}
    assert values(table, pinned) == close([TIMES[0], noma_time(0.01, 0.1)])


@pytest.mark.parametrize(
    "note",
    [
        {"paths": [[1, 2], [3]]},
        {"powers": [1, 2, 3]},
        {"seed": None},
        {"site": np.array([b"\xff", b"a"])},
        {"H2": np.ones((2, 4))},
    ],
)
def test_an_entry_that_sets_nothing_may_hold_anything(note):
    assert values({"i_snr_db": 30, "j_snr_db": [20, 10]} | note) == close(TIMES)


def test_a_unit_may_stand_in_full_width_brackets():
    system = nc.System(power=1, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    table = {"i_alpha": [1], "power（W）": [15]}
    assert nc.min_delivery_time(system, channels=table, engine="cvxpy").value == pytest.approx([2])


def test_a_kept_user_follows_a_path_loss_function_that_changes():
    losses = [100.0]
    system = nc.System(
        power=1,
        users={"i": {"alpha": 1}, "j": {"distance": "900 m", "noise": 1e-12}},
        channel={"model": lambda metres: losses[-1] + 0 * metres},
    )
    table = nc.ChannelTable({"i_alpha": [1e-9]}, keep="j")
    for loss, snr in (100.0, 100), (110.0, 10):
        losses.append(loss)  # i needs almost no power, so j gets its own capacity
        assert nc.max_min_rate(system, channels=table).value == close([np.log2(1 + snr)], 1e-4)
