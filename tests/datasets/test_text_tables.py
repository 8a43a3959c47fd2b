"""Text tables as loggers and spreadsheets write them."""

import math

import numpy as np
import pytest
from known import BEAM_CASES, capacity, close, miso
from own_tables import TIME, TIMES, TWO, UPLINK, batch_rows, batch_values, noma_time

import noma_cvx as nc


def test_the_closed_form_gives_the_known_answers():
    assert close([0.313264, 0.208922, 0.299941], 3e-6) == [TIME, *TIMES]


@pytest.mark.parametrize(
    "text",
    [
        "# t i_alpha j_alpha\n1 0.001 0.01\n2 0.001 0.1\n",
        "site  i_snr_db   j_snr_db\nhall 30 20\nroof\t30  10\n",
        "power,36 dBm\n\ni_snr_db,j_snr_db\n30,20\n30,10\n",
        "i_snr_db,j_snr_db\n30,20\n\ufeffi_snr_db,j_snr_db\n30,10\n",
        "user,snr_db\ni,30\nj,20\ni,30\nj,10\n",
        "UE;SNR (dB)\n1;30,0\n1;30,0\n2;20,0\n2;10,0\n",
        "slot,user_id,snr_db,note\n7,1,20,a\n8,0,30,b\n8,1,10,c\n7,0,30,d\n",
        "draw,user,gain\n1,i,1e-7\n,j,1e-8\n2,j,1e-9\n,i,1e-7\n",
        "id,user,gain\n1,i,1e-7\n2,j,1e-8\n3,i,1e-7\n4,j,1e-9\n",
    ],
)
def test_layouts(tmp_path, text):
    assert batch_values(tmp_path, text) == close(TIMES)


@pytest.mark.parametrize(
    "text",
    [
        "1e-7,1e-8\n1e-7,1e-9\n",
        "   1.0000000e-07   1.0000000e-08\n   1.0000000e-07   1.0000000e-09\n",
        "# gains\n1,0e-7;1,0e-8\n1,0e-7;1,0e-9\n",
        "j,i\n1e-8,1e-7\n1e-9,1e-7\n",
        "j,1e-8,1e-9\ni,1e-7,1e-7\n",
        "\t1e-7\t1e-8\n\t1e-7\t1e-9\n",
    ],
)
def test_a_bare_matrix_says_what_it_holds(tmp_path, text):
    assert batch_values(tmp_path, text, as_="gain") == close(TIMES)
    with pytest.raises(nc.InputError, match="--as"):
        batch_values(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1\n1e-7,1e-8\n1e-7,1e-9\n", "counts the columns"),
        (",0,1\n0,1e-7,1e-8\n1,1e-7,1e-9\n", "counts the columns"),
        (",0,1\nj,1e-8,1e-9\ni,1e-7,1e-7\n", "counts the columns"),
        ("draw,near,far\n1,1e-7,1e-8\n2,1e-7,1e-9\n", "'near', 'far' are read in this order"),
        ("near,far\n1e-7,1e-8\n1e-7,1e-9\n", "'near', 'far' are read in this order"),
    ],
)
def test_a_matrix_under_other_names(tmp_path, text, words):
    with pytest.warns(nc.NomaWarning, match=words):
        assert batch_values(tmp_path, text, as_="gain") == close(TIMES)


def test_a_first_row_that_may_number_the_columns_is_named_and_kept(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 1 may only number the columns"):
        found = batch_values(tmp_path, "1,2\n0.001,0.01\n", as_="alpha")
    assert found == close([noma_time(1, 2), TIMES[0]])


@pytest.mark.parametrize(
    "text",
    [
        '"i_snr_db" "j_snr_db"\n"1" 30 20\n"2" 30 \n"3"  10\n',
        '"i_snr_db","j_snr_db"\n"4",30,20\n"7",30,\n"9",,10\n',
        "i_snr_db\tj_snr_db\n1\t30\t20\n2\t30\t\n3\t\t10\n",
    ],
)
def test_row_names_without_a_heading_are_never_read_as_channels(tmp_path, text):
    with pytest.warns(nc.NomaWarning, match="row.names = FALSE"):
        rows = batch_rows(tmp_path, text)
    assert [row["status"] for row in rows] == ["invalid"] * 3


def test_row_names_do_not_make_a_matrix_seem_transposed(tmp_path):
    with pytest.raises(nc.InputError, match="one cell short"):
        batch_rows(tmp_path, '"V1" "V2"\n"1" 0.001 0.01\n"2" 0.001 0.1\n', as_="alpha")


def test_one_stray_note_leaves_the_other_rows_alone(tmp_path):
    with pytest.warns(nc.NomaWarning, match="it has 3 cells"):
        found = batch_values(tmp_path, "i_snr_db,j_snr_db\n30,20,\n30,10,\n30,5,check\n")
    assert found[:2] == close(TIMES) and math.isnan(found[2])


def test_a_users_own_column_names(cli, tmp_path):
    nc.save(TWO, tmp_path / "two.toml")
    (tmp_path / "in.csv").write_text("SNR,Far [dB],i_alpha\n30,20,5\n30,10,5\n")
    words = ["batch", tmp_path / "two.toml", tmp_path / "in.csv", "-o", tmp_path / "out.csv"]
    with pytest.warns(nc.NomaWarning, match="'i_alpha' looks like a channel"):
        rows = batch_rows(
            tmp_path, tmp_path / "in.csv", column={"i_snr_db": "snr", "j_snr_db": "Far [dB]"}
        )
    assert [float(row["value"]) for row in rows] == close(TIMES) and rows[0]["SNR"] == "30"
    ran = cli(*words, "--column", "i_snr_db=SNR", "--column", "j_snr_db=Far [dB]", "--json")
    assert ran.data["used_columns"] == ["SNR", "Far [dB]"]
    for option, said in [("SNR=i_snr_db", "our name first"), ("j_snr_db=Fra", "no column 'Fra'")]:
        ran = cli(*words, "--column", option)
        assert ran.exit_code == 2 and said in ran.stderr


def test_own_names_in_a_table_by_user(tmp_path):
    text = "Shot,Phone,Level\n1,i,-40\n1,j,-50\n2,i,-40\n2,j,-60\n"
    column = {"problem": "Shot", "user": "Phone", "rx_dbm": "Level"}
    rows = batch_rows(tmp_path, text, column=column)
    assert [float(row["value"]) for row in rows] == close(TIMES)
    assert list(rows[1].items())[:3] == [("Shot", "2"), ("i_rx_dbm", "-40"), ("j_rx_dbm", "-60")]


def test_rows_by_user_are_never_paired_by_guess(tmp_path):
    with pytest.raises(nc.InputError, match="different numbers of rows"):
        batch_rows(tmp_path, "user,snr_db\ni,30\nj,20\nj,15\ni,30\nj,10\n")
    with pytest.raises(nc.InputError, match="number them from 1 to 2"):
        batch_rows(tmp_path, "user,snr_db\n1,30\n2,20\n3,15\n")
    with pytest.warns(nc.NomaWarning, match="line 4: this problem has no row for user i"):
        found = batch_values(tmp_path, "t,user,snr_db\n1,i,30\n1,j,20\n2,j,15\n3,i,30\n3,j,10\n")
    assert found[::2] == close(TIMES) and math.isnan(found[1])


def test_rows_by_user_and_transmitter(tmp_path):
    text = "user,tx,h\nbs,q,0.3-0.4i\nbs,p,(6.0e-01+8.0e-01j)\n"
    found = batch_values(tmp_path, text, UPLINK, objective="profile", orders="joint")
    assert found == close([2 * capacity(0.25)])


def test_complex_cells_name_the_remedy(tmp_path):
    with pytest.warns(nc.NomaWarning, match=r"line 2: .*bs_h_p.*\|h\|²"):
        batch_rows(tmp_path, "bs_gain_p,bs_gain_q\n0.6+0.8i,0.3-0.4i\n", UPLINK)


def test_dashes_stay_and_a_repeated_header_goes(tmp_path):
    head = "time,ping,i_snr_db,j_snr_db\n"
    with pytest.warns(nc.NomaWarning, match="line 3: j_snr_db"):
        rows = batch_rows(tmp_path, f"{head}1,-,30,20\n2,-,30,-\n{head}3,12,30,10\n")
    assert [(row["ping"], row["status"]) for row in rows] == [
        ("-", "optimal"),
        ("-", "invalid"),
        ("12", "optimal"),
    ]


def test_a_second_header_with_other_columns_is_refused(tmp_path):
    with pytest.raises(nc.InputError, match="line 3 is a second header"):
        batch_rows(tmp_path, "i_snr_db,j_snr_db\n30,20\nj_snr_db,i_snr_db\n10,30\n")


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("i_snr_db,j_snr_db\n[dB],dB\n30,20\n30,10\n", "line 2 is a row of units", TIMES),
        ("i_gain,j_alpha\ndB,dBm\n-70,10\n-70,20\n", "row of units", TIMES),
        ("i_snr_db,j_snr_db\n", "no rows", []),
        (
            "site,i_snr_db,j_snr_db\na,30,20\nb,30,10\nTotal,60,30\n",
            "line 4 is labelled 'Total'",
            [*TIMES, noma_time(1e-6, 1e-3)],
        ),
        (
            "i_snr_db,j_snr_db,k_snr_db\n30,20,5\n30,10,5\n",
            "'k_snr_db' looks like a channel",
            TIMES,
        ),
        ("i_snr_db,j_snr_db,RSSI\n30,20,5\n30,10,5\n", "'RSSI' looks like a channel", TIMES),
        ("i_snr_db,j_snr_db,Power (dBm)\n30,20,5\n30,10,5\n", "looks like a key", TIMES),
        ("i_snr_db,j_snr_db,users.i.cahce.B\n30,20,1\n30,10,1\n", "looks like a key", TIMES),
    ],
)
def test_what_is_doubtful_is_named(tmp_path, text, words, expected):
    with pytest.warns(nc.NomaWarning, match=words):
        assert batch_values(tmp_path, text) == close(expected)


@pytest.mark.parametrize(
    "text",
    [
        'i_alpha,j_alpha\n0.001,"2,400"\n0.001,"1,250.5"\n',
        "i_alpha;j_alpha\n0,001;2.400\n0,001;1.250,5\n",
    ],
)
def test_a_thousands_mark_is_learnt_from_other_cells(tmp_path, text):
    assert batch_values(tmp_path, text) == close([noma_time(1e-3, 2400), noma_time(1e-3, 1250.5)])


def test_the_rates_follow_the_released_columns(tmp_path):
    (row,) = batch_rows(tmp_path, "i_snr_db,j_snr_db,rate_A\n30,20,mine\n")
    assert list(row)[3:] == [
        *("status", "value", "order", "power_A", "power_B", "message", "result_rate_A", "rate_B")
    ]
    assert (row["rate_A"], float(row["rate_B"])) == ("mine", close(1 / TIMES[0]))


def test_a_gap_between_spaces_is_doubted(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 3 has fewer cells than the header"):
        found = batch_values(tmp_path, "i_snr_db j_snr_db n\n30 20 1\n30 10\n")
    assert found == close(TIMES)


def test_the_commas_of_a_list_are_no_decimal_marks(tmp_path):
    rows = batch_rows(tmp_path, 'i_snr_db,j_snr_db,users.i.cache.B\n30.000,20,"[[0,1]]"\n')
    assert rows[0]["status"] == "optimal"


def test_a_first_row_of_nans_keeps_its_place(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 1: i_snr_db: nan"):
        found = batch_values(tmp_path, "nan nan\n30 20\n30 10\n", as_="snr_db")
    assert found[1:] == close(TIMES)


def test_the_numbers_of_users_are_no_channels(tmp_path):
    text = "user,level\n1,30\n2,20\n"
    with pytest.raises(nc.InputError, match="--column snr_db='level'"):
        batch_rows(tmp_path, text, as_="snr_db")
    found = batch_values(tmp_path, text, as_="snr_db", column={"snr_db": "level"})
    assert found == close(TIMES[:1])


def test_a_bare_matrix_of_vectors(tmp_path):
    case = BEAM_CASES[2]
    np.savetxt(tmp_path / "in.txt", np.array(case.vectors, complex))
    rows = batch_rows(tmp_path, tmp_path / "in.txt", miso(case.power, [[1, 0], [0, 1]]), as_="h")
    assert [float(row["value"]) for row in rows] == close([case.best])


def test_a_column_that_could_pair_the_rows_is_named(tmp_path):
    text = "episode,user,snr_db\n1,i,30\n2,i,30\n2,j,10\n1,j,20\n"
    with pytest.warns(nc.NomaWarning, match="--column problem=episode"):
        batch_rows(tmp_path, text)
    assert batch_values(tmp_path, text, column={"problem": "episode"}) == close(TIMES)


def test_keys_in_a_table_by_user(tmp_path):
    text = "user,gain,power\ni,1e-7,\nj,1e-8,100 mW\n"
    assert batch_values(tmp_path, text) == close([noma_time(0.01, 0.1)])
    with pytest.warns(nc.NomaWarning, match="'bandwidth' is not used, as it differs"):
        found = batch_values(tmp_path, "user,gain,bandwidth\ni,1e-7,2\nj,1e-8,3\n")
    assert found == close(TIMES[:1])
    with pytest.warns(nc.NomaWarning, match="a header and no rows"):
        assert batch_rows(tmp_path, "user,gain\n") == []


def test_a_unit_in_a_users_own_heading_counts(tmp_path):
    table = {"G (dB)": [-70], "j_gain": [1e-8], "Tx_dBm": [20]}
    for given in (table, "G (dB),j_gain,Tx_dBm\n-70,1e-8,20\n"):
        found = batch_values(tmp_path, given, column={"i_gain": "G (dB)", "power": "Tx_dBm"})
        assert found == close([noma_time(0.01, 0.1)])
    summary = nc.batch(TWO, table, tmp_path / "out.npz", column={"i_gain": "G (dB)"})
    assert summary.to_pandas()["G (dB)"].tolist() == [-70]


@pytest.mark.filterwarnings("ignore:.*row of units")
def test_a_unit_that_a_column_cannot_have(tmp_path):
    with pytest.raises(nc.InputError, match="amplitudes, which cannot be in dB"):
        batch_rows(tmp_path, "i_h,j_h\ndB,dB\n-70,-80\n")
    with pytest.warns(nc.NomaWarning, match="'linear' is not a unit for a figure in dB"):
        assert math.isnan(batch_values(tmp_path, "i_snr_db,j_snr_db\ndB,lin\n30,100\n")[0])
