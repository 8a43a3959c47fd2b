import contextlib
import csv
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import close, example

import noma_cvx as nc
from noma_cvx.io.files import tables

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
        "Survey of i_alpha and j_alpha, May\n,\n\n" + CLEAN.replace("01\n0", "01\n\n0") + ",,\n",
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
    assert list(row.values())[:4] == ["007", "0.001", "0.01", "optimal"]
    assert (row["order"], float(row["power_B2"])) == (
        "i: B2 -> (A1, A2); j: B2 -> B1",
        close(2.80711773),
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("abc,0.1", "i_alpha: 'abc' is not a number"),
        ("0.001,", "j_alpha: the value is missing"),
        ("0.001", "j_alpha: the value is missing"),
        ("nan,0.1", "the value is missing"),
        ("-100,0.1", "is negative"),
        ("0,001,0,1", "does not have 2 cells"),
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
        ("a,b\n1,2\n", "no column sets a channel.*j_snr_db"),
        ("", "it is empty"),
        ("i_alpha,i_snr_db,j_alpha\n", "set the same channel"),
        ("i_alpha,j_snr\n1,2\n", "user j has a link with no column"),
        (b"PK\x03\x04\x14\x00abcdefgh", "not a text file"),
        pytest.param(CLEAN + "1" * 2_000_000, "a line is longer", id="long line"),
    ],
)
def test_a_table_that_cannot_be_used(tmp_path, content, words):
    with pytest.raises(nc.InputError, match=words):
        run(tmp_path, content)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_user_without_a_column_keeps_its_channel_if_told_to(tmp_path):
    rows = run(tmp_path, "j_alpha\n0,01\n#\n0,1\n#eof\n", keep="i")
    assert [float(row["value"]) for row in rows] == close(TIMES)


def test_formulas_stay_text(tmp_path):
    data = DEFAULT.to_dict()
    data["users"]["=A1+1"] = data["users"].pop("i")
    data["users"]["j"] = data["users"].pop("j")
    (row,) = run(
        tmp_path, "=A1+1_alpha,j_snr_db,note\n0.001,-3,@SUM(A1)\n", nc.System.from_dict(data)
    )
    assert next(iter(row)) == "'=A1+1_alpha" and row["order"].startswith("'=A1+1: ")
    assert (row["j_snr_db"], row["note"]) == ("-3.0", "'@SUM(A1)")


def test_an_interrupt_keeps_the_old_output_and_the_finished_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 1)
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


@pytest.mark.parametrize("ending", ["csv", "mat"])
def test_an_interrupt_replaces_no_file_of_the_users(tmp_path, ending):
    def interrupt(done, total):
        raise KeyboardInterrupt

    table, other = tmp_path / f"z.partial.{ending}", tmp_path / f"z.partial-2.{ending}"
    table.write_text(CLEAN)
    other.write_text("mine")
    with pytest.raises(KeyboardInterrupt, match=rf"z\.partial-3\.{ending}"):
        nc.batch(DEFAULT, table, tmp_path / f"z.{ending}", progress=interrupt)
    assert (table.read_text(), other.read_text()) == (CLEAN, "mine")
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("form", [lambda path: path, lambda path: {"alpha": path}, nc.ChannelTable])
def test_the_output_never_replaces_the_input(tmp_path, form):
    (path := tmp_path / "in.csv").write_text(CLEAN)
    with pytest.raises(nc.InputError, match="this is the input table"):
        nc.batch(DEFAULT, form(path), path)
    assert path.read_text() == CLEAN


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_finished_table_is_kept_if_the_output_cannot_be_replaced(tmp_path, ending):
    (tmp_path / "in.csv").write_text(CLEAN)
    output, real = tmp_path / f"out.{ending}", Path.replace

    def held_open(draft, target):
        if Path(target) == output:
            raise PermissionError(13, "Permission denied")
        return real(draft, target)

    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.raises(nc.InputError, match=r"kept as .*out\.new"),
    ):
        patch.setattr(Path, "replace", held_open)
        nc.batch(DEFAULT, tmp_path / "in.csv", output)
    kept = (pd.read_csv if ending == "csv" else pd.read_excel)(tmp_path / f"out.new.{ending}")
    assert kept["value"].tolist() == close(TIMES) and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", ["out.xls", "out.npy", "out.png", "out.parquet"])
def test_a_format_that_is_not_written_is_refused_before_the_work(tmp_path, name):
    with pytest.raises(nc.InputError, match=r"Use \.json, \.csv, \.xlsx"):
        nc.batch(DEFAULT, {"i_alpha": 1, "j_alpha": 1}, tmp_path / name, progress=pytest.fail)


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
