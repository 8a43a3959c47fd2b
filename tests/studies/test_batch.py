import contextlib
import csv
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import close, example

import noma_cvx as nc
from noma_cvx.files import tables

DEFAULT = example("cache_aided")
CLEAN = "i_alpha,j_alpha\n0.001,0.01\n0.001,0.1\n"
TIMES = [78.5646869, 120.392010]


def run(tmp_path, content, system=DEFAULT, **options):
    table, output = tmp_path / "in.csv", tmp_path / "out.csv"
    table.write_bytes(content if isinstance(content, bytes) else content.encode())
    nc.batch(system, table, output, **options)
    with output.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        "# " + CLEAN.replace(",", " "),
        "Survey of i_alpha and j_alpha, May\n,\n\n" + CLEAN.replace("01\n0", "01\n\n,\n0") + ",,\n",
        ' I Alpha , "J-ALPHA",\n 0.001 , 1E-2,\n"0,001",1e−1,\n',
        'note,j_snr_db,i_alpha\n"two\nlines, ""quoted""",26,1 mW\ncafé,16 dB,0 dBm\n'.encode(
            "cp1252"
        ),
    ],
)
def test_as_people_save_it(tmp_path, content):
    assert [float(row["value"]) for row in run(tmp_path, content)] == close(TIMES)


@pytest.mark.parametrize("engine", ["compiled", "cvxpy"])
def test_the_output_repeats_the_input_and_adds_the_results(tmp_path, engine):
    (row,) = run(tmp_path, "value,i_alpha,j_alpha\n007,1e-3,0.01\n", orders="paper", engine=engine)
    assert list(row.values())[:4] == ["007", "1e-3", "0.01", "optimal"]
    assert (row["order"], float(row["power_B2"])) == (
        "i: B2 -> (A1, A2); j: B2 -> B1",
        close(2.80711773),
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("abc,0.1", "i_alpha: 'abc' is not a number"),
        ("0.001,", "j_alpha: the cell is empty"),
        ("0.001", "j_alpha: the cell is empty"),
        ("nan,0.1", "not a finite number"),
        ("-100,0.1", "snr_db"),
        ("0,001,0,1", "4 cells"),
        ('"0.001,0.1', "never closed"),
        ('"1,234",0.1', "decimals or thousands"),
    ],
)
def test_a_bad_row_is_reported_and_the_others_are_solved(tmp_path, line, words):
    content = "title\n" + CLEAN.replace("01\n0", f"01\n\n{line}\n0")
    with pytest.warns(nc.NomaWarning, match=f"line 5: .*{words}"):
        first, bad, last = run(tmp_path, content)
    assert (bad["status"], bad["value"]) == ("invalid", "") and words in bad["message"]
    assert [float(first["value"]), float(last["value"])] == close(TIMES)


def test_a_point_among_decimal_commas_is_not_guessed(tmp_path):
    with pytest.warns(nc.NomaWarning, match="line 3: .*'1.000' could mark decimals or thousands"):
        run(tmp_path, "i_alpha;j_alpha\n0,5;1,000\n0,5;1.000\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,b\n1,2\n", "no column sets a channel.*i_alpha"),
        ("", "no column sets a channel"),
        ("i_alpha,i_snr_db,j_alpha\n", "set the same channel"),
        ("i_alpha,j_snr\n1,2\n", "If it is j_snr_db"),
        (b"PK\x03\x04\x14\x00abcdefgh", "not a text file"),
        pytest.param(CLEAN + "1" * 2_000_000, "line 4 is longer", id="long line"),
    ],
)
def test_a_table_that_cannot_be_used(tmp_path, content, words):
    with pytest.raises(nc.InputError, match=words):
        run(tmp_path, content)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_missing_user_keeps_its_channel_and_says_so(tmp_path):
    with pytest.warns(nc.NomaWarning, match="user i has a link with no column"):
        assert [float(row["value"]) for row in run(tmp_path, "j_alpha\n0,01\n0,1\n")] == close(
            TIMES
        )


def test_formulas_stay_text(tmp_path):
    data = DEFAULT.to_dict()
    data["users"]["=A1+1"] = data["users"].pop("i")
    data["users"]["j"] = data["users"].pop("j")
    (row,) = run(
        tmp_path, "=A1+1_alpha,j_snr_db,note\n0.001,-3,@SUM(A1)\n", nc.System.from_dict(data)
    )
    assert next(iter(row)) == "'=A1+1_alpha" and row["order"].startswith("'=A1+1: ")
    assert (row["j_snr_db"], row["note"]) == ("-3", "'@SUM(A1)")


def test_an_interrupt_keeps_the_old_output_and_the_finished_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CHARACTERS", 10)
    (tmp_path / "out.csv").write_text("old")

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"out\.partial\.csv"):
        run(tmp_path, CLEAN, progress=interrupt)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "in.csv",
        "out.csv",
        "out.partial.csv",
    ]
    assert (tmp_path / "out.csv").read_text() == "old"
    (row,) = csv.DictReader((tmp_path / "out.partial.csv").read_text().splitlines())
    assert float(row["value"]) == close(TIMES[0])


@settings(max_examples=200)
@given(
    st.sampled_from([CLEAN, CLEAN.replace(",", ";"), ""]), st.text('019.,;e-"\t\n\r x') | st.text()
)
def test_any_table_is_solved_or_is_an_input_error(tmp_path, head, tail):
    with contextlib.suppress(nc.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", nc.NomaWarning)
        rows = run(tmp_path, head + tail, orders="paper")
        assert [float(row["value"]) for row in rows[:2]] == close(TIMES)
        assert all((row["status"] == "invalid") == bool(row["message"]) for row in rows)
