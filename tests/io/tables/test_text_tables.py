"""Text tables as loggers and spreadsheets write them."""

import math

import numpy as np
import pytest
from known import capacity, close, miso
from own_tables import TIME, TIMES, TWO, UPLINK, batch_rows, batch_values, noma_time

import noma_cvx as nc
from noma_cvx.io.files import tables
from noma_cvx.io.files.text import read_text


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
        "% t\ti_snr_db\tj_snr_db\n1\t30\t20\n# a gap\n2\t30\t10\n#eof\n",
        "i_snr_db|j_snr_db\n30|20|\n30|10|\n\x1a",
        "```\n,i_snr_db,j_snr_db\n0,30,20\n1,30,10\n```\n",
        'size,i_snr_db,j_snr_db\n5" nail,30,20\n"a, b\nc",30,10\n',
        "i_snr_db,j_snr_db\n[dB],dB\n30,20\n30,10\n",
        "i_gain,j_alpha\ndB,dBm\n-70,10\n-70,20\n",
        "# i_alpha j_alpha\n# mW mW\n1 10\n1 100\n",
        "i_alpha,j_alpha\n# mW\n0.001,0.01\n0.001,0.1\n",
        "i_alpha,j_alpha\n# calibrated\nµW,mW\n1000,10\n1000,100\n",
        pytest.param("# a setting\n" * 300 + "i_snr_db,j_snr_db\n30,20\n30,10\n", id="preamble"),
        "i_gain (linear),j_alpha [mW]\n1e-7,10\n1e-7,100\n",
        "i_snr_db,j_snr_db,k_snr_db,RSSI\n30,20,5,5\n30,10,5,5\n",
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
        "Gains,\n,\n1e-7,1e-8\n1e-7,1e-9\n,\n",
        "j,i\n1e-8,1e-7\n1e-9,1e-7\n",
        "j,1e-8,1e-9\ni,1e-7,1e-7\n",
        "\t1e-7\t1e-8\n\t1e-7\t1e-9\n",
        "G =\n\n   1e-7   1e-8\n   1e-7   1e-9\n\n# the end\n",
        "1e-7,1e-8,\n1e-7,1e-9,\n",
        ",0,1\n0,1e-7,1e-8\n1,1e-7,1e-9\n",
        ",0,1\nj,1e-8,1e-9\ni,1e-7,1e-7\n",
        "draw,j,i\n1,1e-8,1e-7\n2,1e-9,1e-7\n",
    ],
)
def test_a_bare_matrix_says_what_it_holds(tmp_path, text):
    assert batch_values(tmp_path, text, as_="gain") == close(TIMES)
    with pytest.raises(nc.InputError, match="--as"):
        batch_values(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1\n1e-7,1e-8\n", "line 1 seems to head the columns"),
        ("1,2\n1e-7,1e-8\n", "line 1 seems to head the columns"),
        ("title\ndraw,near,far\n1,1e-7,1e-8\n", "line 2 seems to head.*--column j_gain=NAME"),
        ("i,j,g1,g2\n3,2,1e-7,1e-8\n", "line 1 seems to head"),
        ('"V1" "V2"\n"1" 0.001 0.01\n"2" 0.001 0.1\n', "line 1 seems to head"),
        ('"x"\n"1" 1e-7\n"2" 1e-8\n', "line 1 seems to head"),
        ("# time gain\n1e-3 1e-7\n", "line 1 seems to head"),
        ("far,near\n\n1e-8,1e-7\n", "line 1 seems to head"),
        ("1e-7,1e-7,1e-7\n1e-8,1e-8,1e-9\n", "does not fit.*transpose"),
    ],
)
def test_a_matrix_whose_columns_could_be_anyones_is_refused(tmp_path, text, words):
    with pytest.raises(nc.InputError, match=words):
        batch_values(tmp_path, text, as_="gain")


@pytest.mark.parametrize("gap", ["nan nan", "NA NA", "#N/A #N/A", "30 x"])
@pytest.mark.parametrize("delimiter", " ,")
def test_a_first_row_without_readings_keeps_its_place(tmp_path, gap, delimiter):
    text = f"{gap}\n30 20\n30 10\n".replace(" ", delimiter)
    with pytest.warns(nc.NomaWarning, match="line 1: "):
        assert batch_values(tmp_path, text, as_="snr_db")[1:] == close(TIMES)


def test_the_empty_rows_of_a_matrix_keep_their_places(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line [13]: "):
        assert batch_values(tmp_path, ",\n30,20\n,\n30,10\n", as_="snr_db")[1::2] == close(TIMES)


@pytest.mark.parametrize(
    "text",
    [
        '"i_snr_db" "j_snr_db"\n"1" 30 20\n"2" 30 \n"3"  10\n',
        '"i_snr_db","j_snr_db"\n"4",30,20\n"7",30,\n"9",,10\n',
    ],
)
def test_row_names_without_a_heading_are_never_read_as_channels(tmp_path, text):
    with pytest.warns(nc.NomaWarning, match="line [34]"):
        first, *others = batch_values(tmp_path, text)
    assert first == close(TIMES[0]) and np.isnan(others).tolist() == [True, True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("i_snr_db\tj_snr_db\n1\t30\t20\n2\t30\t\n", "more cells than line 1 has headings"),
        ("i_snr_db,j_snr_db\n30,5,20,5\n", "use decimal points"),
        ('site,i_snr_db,j_snr_db\n"a,30,20\nb,30,10\n', "after line 1 and never closed"),
        ('site,i_snr_db,j_snr_db\nx,1,1\n"a,30,20\n"b",30,10\n', "after line 2 and never closed"),
    ],
)
def test_a_table_whose_cells_cannot_be_told_apart_is_refused(tmp_path, text, words):
    with pytest.raises(nc.InputError, match=words):
        batch_rows(tmp_path, text)


def test_a_decimal_comma_does_not_move_into_an_empty_cell(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 3: it does not have 3 cells"):
        found = batch_values(tmp_path, "i_snr_db,j_snr_db,note\n30,20,\n30,5,10,\n30,10\n")
    assert found[::2] == close(TIMES) and math.isnan(found[1])


def test_lines_are_counted_through_blocks_and_cells_of_several_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 6)
    text = 'i_snr_db,j_snr_db,note\n30,20,"a\nb\nc"\n\n30,10\n30,10\n30,10\n30,x,\n1,2,3,4,5,6,7\n'
    with pytest.warns(nc.NomaWarning):
        rows = batch_rows(tmp_path, text)
    assert [row["message"][:7] for row in rows] == ["", "", "", "", "line 9:", "line 10"]
    assert rows[0]["note"] == "a\nb\nc" and float(rows[3]["value"]) == close(TIMES[1])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["José", "Søren", "£", "Straße", "Zoë", "“A”"])
def test_one_accent_is_read_rightly_wherever_it_comes(tmp_path, encoding, name):
    for before in ("", "\n" * 300_000 * (name == "José")):
        (tmp_path / "in.txt").write_text(f"n,i_snr_db,j_snr_db\n{before}{name},30,20\n", encoding)
        assert batch_rows(tmp_path, tmp_path / "in.txt")[0]["n"] == name
    (tmp_path / "in.txt").write_text(f"n = {name}", encoding)
    assert read_text(tmp_path / "in.txt", 100) == f"n = {name}"


def test_one_stray_note_leaves_the_other_rows_alone(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 4: it does not have 2 cells"):
        found = batch_values(tmp_path, "i_snr_db,j_snr_db\n30,20\n30,10\n30,5,check\n")
    assert found[:2] == close(TIMES) and math.isnan(found[2])


def test_a_users_own_column_names(cli, tmp_path):
    nc.save(TWO, tmp_path / "two.toml")
    (tmp_path / "in.csv").write_text("SNR,Far [dB],i_alpha\n30,20,5\n30,10,5\n")
    words = ["batch", tmp_path / "two.toml", tmp_path / "in.csv", "-o", tmp_path / "out.csv"]
    column = {"i_snr_db": "snr", "j_snr_db": "Far [dB]"}
    rows = batch_rows(tmp_path, tmp_path / "in.csv", column=column)
    assert [float(row["value"]) for row in rows] == close(TIMES) and rows[0]["SNR"] == "30.0"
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
    assert list(rows[1].items())[:3] == [
        ("Shot", "2"),
        ("i_rx_dbm", "-40.0"),
        ("j_rx_dbm", "-60.0"),
    ]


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
    with pytest.warns(nc.NomaWarning, match=r"line 2: .*the kind h.*\|h\|²"):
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
    with pytest.raises(nc.InputError, match="line 3 is another header"):
        batch_rows(tmp_path, "i_snr_db,j_snr_db\n30,20\nj_snr_db,i_snr_db\n10,30\n")


def test_a_header_alone_gives_a_header_alone(tmp_path):
    assert batch_rows(tmp_path, "i_snr_db,j_snr_db\n") == []
    assert ",status,value," in (tmp_path / "out.csv").read_text()
    with pytest.raises(nc.InputError, match="a header and no rows"):
        batch_rows(tmp_path, "user,gain\n")


@pytest.mark.parametrize(
    "text",
    [
        'i_alpha,j_alpha\n0.001,"2,400"\n0.001,"1,250.5"\n',
        "i_alpha;j_alpha\n0,001;2.400\n0,001;1.250,5\n",
    ],
)
def test_a_thousands_mark_is_learnt_from_other_cells(tmp_path, text):
    assert batch_values(tmp_path, text) == close([noma_time(1e-3, 2400), noma_time(1e-3, 1250.5)])


def test_an_input_does_not_take_the_name_of_an_answer(tmp_path):
    (row,) = batch_rows(tmp_path, "i_snr_db,j_snr_db,rate_A\n30,20,mine\n")
    assert (row["input_rate_A"], float(row["rate_A"])) == ("mine", close(1 / TIMES[0]))


def test_the_commas_of_a_list_are_no_decimal_marks(tmp_path):
    rows = batch_rows(tmp_path, 'i_snr_db,j_snr_db,users.i.cache.B\n30.000,20,"[[0,1]]"\n')
    assert rows[0]["status"] == "optimal"


def test_the_numbers_of_users_are_no_channels(tmp_path):
    text = "user,level\n1,30\n2,20\n"
    with pytest.raises(nc.InputError, match="--column snr_db=NAME"):
        batch_rows(tmp_path, text, as_="snr_db")
    found = batch_values(tmp_path, text, as_="snr_db", column={"snr_db": "level"})
    assert found == close(TIMES[:1])


def test_a_bare_matrix_of_vectors(tmp_path):
    np.savetxt(tmp_path / "in.txt", [[3, 4j], [0, 1 + 0j]])
    rows = batch_rows(tmp_path, tmp_path / "in.txt", miso(1, [[1, 0]]), as_="h")
    assert [float(row["value"]) for row in rows] == close([1 / capacity(25), 1])


def test_a_column_that_could_pair_the_rows_must_be_named(tmp_path):
    text = "episode,user,snr_db\n1,i,30\n2,i,30\n2,j,10\n1,j,20\n"
    with pytest.raises(nc.InputError, match=r"'episode' could say so.*--column problem=NAME"):
        batch_rows(tmp_path, text)
    assert batch_values(tmp_path, text, column={"problem": "episode"}) == close(TIMES)
    assert batch_values(tmp_path, text, ignore="episode") == close(TIMES[::-1])


def test_keys_in_a_table_by_user(tmp_path):
    text = "user,gain,power\ni,1e-7,\nj,1e-8,100 mW\n"
    assert batch_values(tmp_path, text) == close([noma_time(0.01, 0.1)])
    with pytest.warns(nc.NomaWarning, match="bandwidth differs within this problem"):
        (row,) = batch_rows(tmp_path, "user,gain,bandwidth\ni,1e-7,2 Hz\nj,1e-8,3 Hz\n")
    assert row["status"] == "invalid"


def test_a_unit_in_a_users_own_heading_counts(tmp_path):
    table = {"G (dB)": [-70], "j_gain": [1e-8], "Tx_dBm": [20]}
    for given in (table, "G (dB),j_gain,Tx_dBm\n-70,1e-8,20\n"):
        found = batch_values(tmp_path, given, column={"i_gain": "G (dB)", "power": "Tx_dBm"})
        assert found == close([noma_time(0.01, 0.1)])
    summary = nc.batch(TWO, table, tmp_path / "out.npz", column={"i_gain": "G (dB)"})
    assert summary.to_pandas()["G (dB)"].tolist() == [-70]


def test_a_unit_that_a_column_cannot_have(tmp_path):
    with pytest.raises(nc.InputError, match="'dB' is not a unit for an amplitude"):
        batch_rows(tmp_path, "i_h,j_h\ndB,dB\n-70,-80\n")
    with pytest.raises(nc.InputError, match="'linear' is not a unit for a figure in dB"):
        batch_rows(tmp_path, "i_snr_db,j_snr_db\ndB,linear\n30,100\n")
