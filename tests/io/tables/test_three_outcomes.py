"""Input is read as meant, or its row is invalid, or it is refused with the cause and the remedy."""

import gzip
import math
import struct

import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from known import ROOT, capacity, close, example, miso
from own_tables import CELL, LOSSES, THREE, TIMES, TWO, batch_rows, batch_values, values
from scipy.io import savemat
from scipy.io.matlab import MatlabOpaque

import noma_cvx as nc
from noma_cvx.io.files import tables

GAINS = 10.0 ** (-LOSSES / 10)
LOSS_TABLE = "i_path_loss,j_path_loss\n105,120\n107,118\n110,130\n"
invalid_rows = pytest.mark.filterwarnings("ignore:.*(line|index) [0-9]:noma_cvx.errors.NomaWarning")


@pytest.fixture
def rates(tmp_path):
    """The max-min rate of each row in the cell, and NaN for an invalid one."""

    def run(table, **options):
        rows = batch_rows(tmp_path, table, CELL, **{"objective": "max-min"} | options)
        assert all(row["status"] == ("optimal" if row["value"] else "invalid") for row in rows)
        return [float(row["value"] or "nan") for row in rows]

    return run


def near(expected):
    return pytest.approx(expected, rel=5e-6, nan_ok=True)


def test_loop_counters_are_no_channels(tmp_path, rates):
    savemat(path := tmp_path / "in.mat", {"S": [[20, 10], [18, 9], [15, 3]], "i": 3, "j": 2})
    with pytest.raises(nc.InputError, match=r"any of S \(3, 2\), i \(1, 1\), j \(1, 1\)"):
        rates(path, as_="snr_db")
    assert rates(path, column={"snr_db": "S"}) == near([2.78925, 2.49667, 1.43532])
    chosen = nc.ChannelTable(path, column={"snr_db": "S"})
    assert nc.max_min_rate(CELL, channels=chosen).used_columns == ("S",)


def test_loop_counters_do_not_rival_a_named_matrix(tmp_path, rates):
    savemat(path := tmp_path / "in.mat", {"gain": GAINS, "i": 3, "j": 2})
    assert rates(path, as_="gain") == near(THREE)


def test_a_shape_never_chooses_the_variable(tmp_path, rates):
    vectors = {"g1": [1e-11, 2e-11, 3e-11], "g2": [3e-13, 2e-13, 1e-13], "a": [0.2, 0.8]}
    savemat(path := tmp_path / "in.mat", vectors)
    with pytest.raises(nc.InputError, match=r"any of g1 .*, g2 .*, a "):
        rates(path, as_="gain")
    assert rates(path, as_="gain", column={"i_gain": "g1", "j_gain": "g2"})[0] == near(3.59033)


def test_a_key_beside_an_unnamed_matrix_is_no_table(tmp_path, rates):
    savemat(path := tmp_path / "in.mat", {"G": GAINS, "sic_residual": 0})
    with pytest.raises(nc.InputError, match="no column sets a channel among G, sic_residual"):
        rates(path)
    assert rates(path, as_="gain") == near(THREE)


def test_no_rows_are_taken_for_a_title(rates):
    assert rates("users.j.path_loss\n130 dB\n" * 2, keep="i") == near(THREE[2:] * 2)
    for text in ("105,120\ni,j\n107,118\n", "# i j\n105 120\n# j i\n118 107\n"):
        with pytest.raises(nc.InputError, match="is another header"):
            rates(text, as_="path_loss")
    assert rates("# i j\n105 120\n# i j\n107 118\n", as_="path_loss") == near(THREE[:2])


def test_a_polars_frame_is_read_by_its_names():
    frame = pl.DataFrame({"j_alpha": [1e-2, 1e-1], "i_snr_db": [30, 30]})
    assert values(frame, TWO.replace({"users.*.alpha": 1})) == close(TIMES)


def test_a_matlab_table_names_its_remedy():
    table = MatlabOpaque(np.array([(b"T", np.ones((2, 1)))], [("s0", object), ("arr", object)]))
    with pytest.raises(nc.InputError, match="needs MATLAB's writetable"):
        values({"gain": {"__header__": b"", "None": table}})


def test_blocked_first_rows_keep_their_places(rates):
    text = "-Inf,-Inf\n-Inf,-Inf\n-105,-120\n-107,-118\n-110,-130\n"
    assert rates(text, as_="gain_db") == near([0, 0, *THREE])


@invalid_rows
@pytest.mark.parametrize("gap", [0, 1])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_row_without_values_keeps_its_place(rates, gap, header, delimiter):
    frame = pd.DataFrame(np.insert(LOSSES * 1.0, gap, np.nan, 0))
    text = frame.to_csv(sep=delimiter, index=False, header=header and ["i", "j"])
    expected = near(np.insert(THREE, gap, np.nan).tolist())
    assert rates(text, as_="path_loss") == expected
    assert rates(text + f"{delimiter}\n\n" * 3, as_="path_loss") == expected


@invalid_rows
def test_gaps_in_a_workbook_in_one_column_and_between_blocks(tmp_path, rates, monkeypatch):
    frame = pd.DataFrame({"i_path_loss": [105, None, 110], "j_path_loss": [120, None, 130]})
    frame.to_excel(tmp_path / "in.xlsx", index=False, startrow=2)
    assert rates(tmp_path / "in.xlsx") == near([THREE[0], math.nan, THREE[2]])
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 3)
    text = 'j_path_loss\n130\n""\n\n\n\n\n130\n\n\n\n\n'
    assert rates(text, keep="i") == near([THREE[2], *[math.nan] * 5, THREE[2]])
    assert rates("user,path_loss\ni,105\nj,120\n,\ni,107\nj,118\n") == near(THREE[:2])


def test_the_index_of_a_frame_counts_as_columns(rates):
    frame = pd.DataFrame(
        {"draw": [1, 2, 2, 1], "user": [*"iijj"], "path_loss": [105, 107, 118, 120]}
    )
    for index in ("draw", ["draw", "user"]):
        assert rates(frame.set_index(index)) == near(THREE[:2])
    assert rates(frame.set_index("draw", drop=False)) == near(THREE[:2])
    wide = frame.pivot(index="draw", columns="user", values="path_loss").rename_axis("episode")
    assert rates(wide, as_="path_loss") == near(THREE[:2])
    labelled = wide.add_suffix("_path_loss").set_axis(["hall", "Total"])
    with pytest.warns(nc.NomaWarning, match="labelled 'Total'"):
        assert rates(labelled) == near([THREE[0], math.nan])


@invalid_rows
def test_a_placeholder_is_the_number_as_typed(rates):
    text = "i_gain,j_gain\n-105 dB,-120 dB\n-105 dB,-125 dB\n"
    assert rates(text, missing=-125) == near([THREE[0], math.nan])


def test_an_option_that_names_a_column_is_never_passed_over(rates):
    column = {"i_path_loss": "1", "j_path_loss": "0"}
    assert rates("0,1\n120,105\n", column=column) == near(THREE[:1])
    with pytest.raises(nc.InputError, match="no column 'B'"):
        rates("120,105\n", column={"i_path_loss": "B"}, as_="path_loss")


@invalid_rows
def test_readings_of_different_instants_are_not_paired(rates):
    text = "Time(sec) user path_loss\n0 1 105\n0 2 120\n1 1 107\n2 1 110\n2 2 130\n3 2 100\n"
    assert rates(text.replace(" ", "\t")) == near([THREE[0], math.nan, THREE[2], math.nan])


def test_matlabs_common_factor_is_not_dropped(rates):
    with pytest.raises(nc.InputError, match=r"line 3 is the factor.*writematrix"):
        rates("G =\n\n   1.0e-10 *\n\n    0.3162    0.0100\n    0.1995    0.0158\n", as_="gain")


def test_a_linear_snr(rates):
    text = "% time cellId IMSI rsrp sinr\n0.1 1 1 4e-13 60\n0.1 1 2 5e-14 8\n0.2 1 1 3e-13 45\n"
    text = (text + "0.2 1 2 3e-14 5\n").replace(" ", "\t").replace("%\t", "% ")
    assert rates(text, column={"user": "IMSI", "snr_linear": "sinr"})[0] == near(2.48163)


@pytest.mark.parametrize(
    ("kind", "good", "bad", "words"),
    [
        ("rx_dbm", "-75,-90", "-81,114", "221 dB.*lost its minus sign"),
        ("gain", f"{GAINS[0, 0]},1e-12", "0.8,0.3", "lack the path loss"),
        ("gain", f"{GAINS[0, 0]},1e-12", "105,120", "a loss in dB"),
        ("gain_db", "-105,-120", "105,120", "a loss, which has the other sign"),
        ("path_loss", "105,120", "3e-11,1e-12", "not be in dB"),
        ("path_loss", "105,120", "-105,-120", "is negative"),
        ("snr_db", "32,17", "32,-128", "-128 dB.*placeholder.*--snr-range"),
        ("snr_db", "32,17", "32,-9999", "placeholder"),
    ],
)
def test_a_row_outside_the_range_is_invalid(rates, kind, good, bad, words):
    with pytest.warns(nc.NomaWarning, match=f"line 3: .*{words}"):
        assert rates(f"i_{kind},j_{kind}\n{good}\n{bad}\n") == near([THREE[0], math.nan])
    matrix = np.array([good.split(","), bad.split(",")], float)
    with pytest.warns(nc.NomaWarning, match=f"index 1: .*{words}"):
        results = nc.max_min_rate(CELL, channels={kind: matrix})
    assert results.status.tolist() == ["optimal", "invalid"]


@invalid_rows
@pytest.mark.parametrize("label", ["Total", "Grand total:", "Mean", "max"])
def test_a_total_is_invalid(rates, label):
    text = f"site,i_path_loss,j_path_loss\nmaxwell,105,120\n{label},107,118\n"
    assert rates(text) == near([THREE[0], math.nan])


def test_a_scheme_may_be_called_max(rates):
    assert rates("i_path_loss,j_path_loss,rule\n105,120,max\n") == near(THREE[:1])


def test_the_range_widens_and_a_placeholder_is_named(cli, tmp_path):
    nc.save(TWO.replace({"powers": {"A": 0.5, "B": 0.5}}), tmp_path / "p.toml")
    (tmp_path / "in.csv").write_text("i_snr_db,j_snr_db\n30,20\n130,130\n30,-99\n")
    problem, table, output = (tmp_path / name for name in ("p.toml", "in.csv", "out.csv"))
    for words in (["batch", problem, table], ["evaluate", problem, "--channels", table]):
        for options, expected in [
            ([], [False, True, False]),
            (["--snr-range", "-140,150", "--missing", "-99"], [False, False, True]),
        ]:
            assert cli(*words, "-o", output, *options).exit_code == 2
            assert (pd.read_csv(output)["status"] == "invalid").tolist() == expected
        assert "give two SNRs" in cli(*words, "-o", output, "--snr-range", "150").stderr
    wide = nc.ChannelTable({"i_snr_db": 130, "j_snr_db": 130}, snr_range=(-100, 130.5))
    assert values(wide) == close([2 / capacity(1e13)])


@pytest.mark.parametrize(
    "changes",
    [
        {"users.i.gain": 1e4, "users.j.gain": 1e-19},
        {"users.j.gain": 1e-9, "channel.shadowing": "20 dB"},
        {"users.j.gain": 1e-14, "channel.fading": "nakagami", "channel.nakagami_m": 0.5},
    ],
)
def test_the_problems_own_draws_are_in_range(changes):
    system = TWO.replace({"users.*.noise": 1e-3, "power": 1e7}).replace(changes)
    drawn = nc.draw_channels(system, 200_000)
    snrs = 10 * np.log10(system.power / np.array(list(drawn.values())))
    assert snrs.min() < -100 or snrs.max() > 120
    graded = nc.evaluate(system, channels=drawn, powers=[1, 1], objective="max-min", gap=False)
    assert set(graded.status) == {"feasible"}


def test_an_interferer_may_be_as_weak_as_it_likes():
    columns = {"i_h_west": [[1, 0]], "i_h_east": [1e-9, 0], "j_h_west": [0, 1e-9]}
    results = nc.max_min_rate(example("two_cells"), channels=columns | {"j_h_east": [0, 0.5j]})
    assert results.value == close([capacity(25)])


def test_no_column_wins_over_another(rates):
    text = "i_alpha,j_alpha,i_path_loss,j_path_loss\n0.2,0.8,105,120\n"
    with pytest.raises(nc.InputError, match="'i_alpha' and 'i_path_loss' set the same channel"):
        rates(text)
    assert rates(text, as_="path_loss") == near(THREE[:1])
    assert rates(text, ignore="i_alpha, j_alpha") == near(THREE[:1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("user,snr_db\ni,20\njj,10\n", "has 'jj', and the problem has i, j"),
        ("user,path_loss\nj,130\n", "user i has a link with no column.*--keep i"),
        ("j_path_loss\n130\n", "user i has a link with no column.*--keep i"),
        ("power,snr_db\n1 W,5\n", "no column sets a channel among power, snr_db"),
        ("power,PL1,PL2\n1 W,105,120\n", "no column sets a channel among power, PL1, PL2"),
    ],
)
def test_the_problems_channel_never_stands_in_unasked(rates, text, words):
    with pytest.raises(nc.InputError, match=words):
        rates(text)
    if "--keep" in words:
        assert rates(text, keep="i") == near(THREE[2:])


@pytest.mark.parametrize(
    ("key", "unit", "number"), [("power", "dBm", 30), ("bandwidth", "MHz", 1), ("power", "W", 1)]
)
def test_a_key_needs_its_unit_and_is_then_used(tmp_path, key, unit, number):
    other = CELL.replace({key: f"{number + 19} {unit}"})

    def rate(heading, cell=number, **options):
        text = f"{heading},i_path_loss,j_path_loss\n{cell},105,120\n"
        return batch_values(tmp_path, text, other, objective="max-min", **options)

    with pytest.raises(nc.InputError, match=f"column '{key}' needs a unit"):
        rate(key)
    with pytest.raises(nc.InputError, match="needs a unit"):
        values(pd.DataFrame({key: [number], "i_snr_db": 3, "j_snr_db": 3}), other)
    assert rate(f"{key.title()} ({unit})") == rate(f"{key}_{unit.lower()}") == near(THREE[:1])
    for heading in (f"{key}/{unit}", f"{key} in {unit}", f'"{key}, {unit}"', f"{key}-{unit}"):
        assert rate(heading) == near(THREE[:1])
    assert rate(key, f"{number} {unit}") == near(THREE[:1])
    assert rate("x", column={f"{key} ({unit})": "x"}) == near(THREE[:1])


@invalid_rows
def test_cells_do_not_shift_left(rates):
    assert rates("t i_snr_db j_snr_db x\n1 20 10 5\n2 9 5\n") == near([2.78925, math.nan])


def test_a_bare_array_holds_alphas_only_for_users_who_have_them():
    with pytest.raises(nc.InputError, match=r'channels=\{"gain": matrix\}'):
        values(GAINS, CELL)
    alphas = TWO.replace({"users.*.alpha": 1})
    assert values(np.array([[1e-3, 1e-2], [1e-3, 1e-1]]), alphas) == close(TIMES)


def test_a_path_loss_in_h_needs_the_noise():
    system = TWO.replace({"users.*.snr": "10 dB"})
    with pytest.raises(nc.InputError, match="i_h needs the noise of user i"):
        values({"i_h": [5e-4j], "j_h": [1e-4]}, system)
    assert values({"i_h": [1000**0.5 * 1j], "j_h": [10]}, system) == close(TIMES[:1])


@pytest.mark.parametrize(
    ("form", "held"),
    [
        *[("0.0%", 0.2), (r"0.00\ %", 0.2), ("%0", 0.2), ("[Blue]0%", 0.2), ('0"%"', 20)],
        *[("0_%", 2), ('General" mW"', 2000), (r"0\ \m\W;[Red]\-0", 2000), ('0.000," kW"', 2)],
    ],
)
def test_a_workbook_cell_means_what_it_shows(tmp_path, form, held):
    book = openpyxl.Workbook()
    book.active.append(["i_snr_db", "j_snr_db", "power_A", "power_B"])
    book.active.append([30, 20, held, 0.8])
    book.active["C2"].number_format = form
    book.save(tmp_path / "in.xlsx")
    graded = nc.evaluate(TWO.replace({"power": 10}), channels=tmp_path / "in.xlsx", gap=False)
    assert [graded.powers["A"][0], graded.powers["B"][0]] == close([2, 0.8])


def test_a_zero_keeps_the_unit_of_its_format(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["i_snr_db", "j_snr_db", "power_A", "power_B", "run"])
    book.active.append([30, 20, 0, 0.8, 7])
    book.active["C2"].number_format, book.active["E2"].number_format = '0" dBm"', '"Run "0'
    book.save(tmp_path / "in.xlsx")
    graded = nc.evaluate(TWO, channels=tmp_path / "in.xlsx", gap=False)
    assert [graded.powers["A"][0], graded.inputs["run"][0]] == close([1e-3, 7])


def matlab_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_every_version_of_matlab(tmp_path, rates):
    assert rates(matlab_73(tmp_path / "a.mat", gain=GAINS)) == near(THREE)
    assert rates(matlab_73(tmp_path / "b.mat", H=GAINS**0.5 * (0.6 + 0.8j))) == near(THREE)
    header = struct.pack(">5i", 1000, 3, 2, 0, 5) + b"gain\0"
    (tmp_path / "c.mat").write_bytes(header + GAINS.T.astype(">f8").tobytes())
    assert rates(tmp_path / "c.mat") == near(THREE)


def test_the_axes_of_vectors_in_matlabs_newest_format(tmp_path):
    path = matlab_73(tmp_path / "a.mat", H=np.array([[[3, 4j]], [[1, 0]], [[0, 2]]]))
    assert values(path, miso(1, [[1, 0]])) == close(1 / np.log2([26, 2, 5]))


def test_other_programs_tables(tmp_path, rates):
    assert rates('"i_path_loss" "j_path_loss"\n"1" 105 120\n"2" 107 118\n"3" 110 130\n') == near(
        THREE
    )
    (tmp_path / "in.csv.gz").write_bytes(packed := gzip.compress(LOSS_TABLE.encode()))
    assert rates(tmp_path / "in.csv.gz") == near(THREE)
    (tmp_path / "in.csv.gz").write_bytes(packed[:-12])
    with pytest.raises(nc.InputError, match="cut short"):
        rates(tmp_path / "in.csv.gz")
    with pytest.raises(nc.InputError, match=r"Octave's own format.*'-v7'"):
        rates("# Created by Octave 8.4.0\n# name: gain\n 1e-11 1e-12\n", as_="gain")


def test_an_old_workbook(rates):
    path = ROOT / "tests/data/tables/losses.xls"
    assert rates(path) == near(THREE)
    graded = nc.evaluate(CELL.replace(power=10), channels=path, gap=False)
    assert (graded.powers["A"][0], graded.inputs["site"][0]) == (close(2), "café")


def test_a_sign_after_a_plus(rates):
    text = "3e-06+4e-06i,6e-07+8e-07i\n3e-06+-4e-06i,6e-07+-8e-07i\n"
    assert rates(text, as_="h") == near([4.6842] * 2)


def test_the_last_line_of_a_log_is_a_comment(rates):
    text = "time;pl;dl_snr\n1000;130;2.0\n2000;130;21\n#eof\n"
    assert rates(text, column={"j_path_loss": "pl"}, keep="i") == near(THREE[2:] * 2)


@pytest.mark.parametrize(
    ("engine", "orders"), [("compiled", None), ("cvxpy", None), ("auto", "rsma")]
)
def test_a_blocked_user_is_solved(tmp_path, rates, engine, orders):
    np.save(path := tmp_path / "in.npy", np.array([[5e-6, 0], [0, 0]], complex))
    options = {"as_": "h", "engine": engine, "orders": orders}
    assert rates(path, objective="sum-rate", **options) == pytest.approx([10.2923, 0], 1e-4)
    assert rates(path, **options) == [0, 0]
    needs, table = CELL.replace(min_rates={"A": 1}), nc.ChannelTable(path, as_="h")
    least = nc.min_power(needs, orders, channels=table, engine=engine)
    assert least.status.tolist() == ["optimal", "infeasible"]
    assert least.value[0] == close(10**-13.7 / 2.5e-11)


def test_too_many_cells_are_refused_before_they_are_unpacked(tmp_path, rates, monkeypatch):
    np.savez_compressed(tmp_path / "in.npz", gain=np.zeros((20_000_001, 1)))
    monkeypatch.setattr(np, "load", pytest.fail)
    with pytest.raises(nc.InputError, match="limit of 20,000,000 cells"):
        rates(tmp_path / "in.npz")
    (tmp_path / "in.csv").write_text("i_snr_db,j_snr_db" + ",x" * 98 + "\n" + "1,1\n" * 200_000)
    monkeypatch.setattr(pd, "read_csv", pytest.fail)
    with pytest.raises(nc.InputError, match="limit of 20,000,000 cells"):
        values(tmp_path / "in.csv")
