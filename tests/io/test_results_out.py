"""Results as data frames, MATLAB and NumPy variables, and LaTeX tables."""

import math
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from known import BEAM_CASES, ROOT, capacity, close, example, heard
from own_tables import TIMES, TWO
from scipy.io import loadmat

import noma_cvx as nc

DATA = ROOT / "tests/data"
TABLE = {"id": [7, 8], "value": ["a", "b"], "i_snr_db": 30, "j_snr_db": [20, 10]}


def matlab(result, tmp_path):
    nc.save(result, tmp_path / "x.mat")
    return loadmat(tmp_path / "x.mat", simplify_cells=True)


@pytest.fixture
def many():
    return nc.min_delivery_time(TWO, channels=TABLE | {"site": "roof"})


def test_a_data_frame_has_the_inputs_beside_the_answers(many):
    frame = many.to_pandas()
    assert frame.iloc[1, :6].tolist() == [8, "b", 30, 10, "roof", "optimal"]
    assert list(frame)[:2] == ["id", "input_value"]
    assert frame["value"].tolist() == close(TIMES) == (1 / frame["rate_B"]).tolist()
    assert list(frame)[5:10] == ["status", "value", "order", "power_A", "power_B"]
    frame.loc[0, "value"] = 0
    assert many.value[0] > 0


def test_the_inputs_are_a_copy():
    snr = np.array([20.0, 10.0])
    results = nc.min_delivery_time(TWO, channels={"i_snr_db": 30, "j_snr_db": snr})
    snr[0] = 0
    assert results.inputs["j_snr_db"][0] == 20


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("format_1/solve", "power_A1"),
        ("format_1/pareto", "rate_i"),
        ("format_1/compare", "time_s"),
        ("format_1/simulate", "median"),
        ("format_1/pair", "time_s"),
        ("format_1/audit", "holds"),
        ("format_1/reproduce", "ours"),
        ("given_powers/evaluate", "gap"),
        ("given_powers/outage", "value"),
        ("given_powers/ergodic", "value"),
        ("given_powers/sweep", "value"),
        ("placement/place", "bits"),
        ("closed_forms/closed_form", "conditions"),
        ("many/evaluate_many", "j_snr_db"),
    ],
)
def test_every_table_is_a_data_frame(name, column):
    assert nc.load_result(DATA / f"{name}.json").to_pandas()[column].notna().any()


def test_what_is_no_table_says_so():
    with pytest.raises(nc.InputError, match="not one table"):
        nc.load_result(DATA / "certificates/certificate.json").to_pandas()


def test_matlab_gets_complex_beams(tmp_path):
    saved = matlab(nc.min_delivery_time(example("antennas")), tmp_path)
    assert (saved["status"], saved["value"]) == ("optimal", close(BEAM_CASES[1].best))
    assert capacity(heard([1] * 4, saved["beams"]["A"])) == close(1 / saved["value"])
    assert saved["beams"]["B"].dtype == complex


def test_matlab_gets_columns(many, tmp_path):
    saved = matlab(many, tmp_path)
    assert saved["value"] == close(TIMES) and list(saved["status"]) == ["optimal"] * 2
    assert list(saved["inputs"]["j_snr_db"]) == [20, 10]
    swept = matlab(nc.sweep(nc.min_delivery_time, TWO, {"users.*.gain": [1e-7, 1e-8]}), tmp_path)
    assert swept["sweep"]["at"]["users___gain"] == close([1e-7, 1e-8])
    assert swept["sweep"]["value"] == close([2 / capacity(1000), 2 / capacity(100)])


def test_numpy_needs_no_pickle(many, tmp_path):
    nc.save(many, tmp_path / "x.npz")
    with np.load(tmp_path / "x.npz", allow_pickle=False) as saved:
        arrays = dict(saved)
    assert arrays["rates.A"] == close(1 / np.array(TIMES)) and arrays["inputs.site"][1] == "roof"


def test_names_that_matlab_does_not_take(tmp_path):
    files = {"用户": 1, "1 a": 1, "1.a": 1}
    system = nc.System(power=7, files=files, users={"i": {"wants": list(files), "alpha": 1}})
    rates = matlab(nc.min_delivery_time(system, nc.Order(i="用户 -> 1 a -> 1.a")), tmp_path)[
        "rates"
    ]
    assert rates == close({"u7528u6237": 1, "x1_a": 1, "x1_a_2": 1})


@pytest.mark.parametrize("ending", ["json", "mat", "npz"])
@pytest.mark.parametrize("rows", [0, 1])
def test_the_shortest_tables_open_again(tmp_path, ending, rows):
    channels = {"i_h": np.ones((rows, 4)), "j_h": np.full((rows, 4), 1j)}
    results = nc.min_delivery_time(example("antennas"), channels=channels)
    nc.save(results, tmp_path / f"x.{ending}")
    assert nc.load_result(tmp_path / f"x.{ending}").to_dict() == results.to_dict()


def test_grades_survive_pickling():
    graded = nc.evaluate(TWO, powers={"A": [0.1, 0.2], "B": 0.8})
    assert pickle.loads(pickle.dumps(graded)).sinr["user i, step 2: A"] == close([1000, 2000])


def test_latex_keeps_users_text_as_text(tmp_path):
    results = nc.min_delivery_time(TWO, channels={"a&b": [r"[50% \x", "α_1"]} | TABLE)
    nc.save(results, tmp_path / "x.tex")
    text = (tmp_path / "x.tex").read_text("utf-8")
    assert r"a\&b" in text and r"[50\% \textbackslash{}x" in text and r"$\alpha$\_1" in text
    assert (
        "$0.208922$" in text and text.count(r"\begin{tabular}") == text.count(r"\end{tabular}") > 0
    )
    with pytest.raises(nc.InputError, match="takes 1,000 rows"):
        nc.save(
            nc.min_delivery_time(TWO, channels={"gain": np.full((1001, 2), 1e-7)}),
            tmp_path / "x.tex",
        )


@pytest.mark.parametrize("ending", ["csv", "xlsx", "mat", "npz", "json"])
def test_a_batch_in_each_format(tmp_path, ending):
    (tmp_path / "in.csv").write_text("site,i_snr_db,j_snr_db\nNA,30,20\nb,30,x\nc,30,10\n")
    with pytest.warns(nc.NomaWarning, match="line 3"):
        frame = nc.batch(TWO, tmp_path / "in.csv", tmp_path / f"out.{ending}").to_pandas()
    assert frame["site"].tolist() == ["NA", "b", "c"] and frame["status"][1] == "invalid"
    assert frame["rate_A"][::2].tolist() == close(1 / np.array(TIMES)) and math.isnan(
        frame["value"][1]
    )


def test_a_stopped_batch_keeps_its_rows_in_any_format(tmp_path):
    told = []

    def interrupt(done, total):
        told.append(done)
        raise KeyboardInterrupt

    (tmp_path / "in.csv").write_text("i_snr_db,j_snr_db\n" + "30,20\n" * 25)
    with pytest.raises(KeyboardInterrupt, match=r"out\.partial\.mat"):
        nc.batch(TWO, tmp_path / "in.csv", tmp_path / "out.mat", engine="cvxpy", progress=interrupt)
    assert nc.load_result(tmp_path / "out.partial.mat").value == close([TIMES[0]] * told[0])
    assert 0 < told[0] < 25
    assert not (tmp_path / "out.mat").exists()


@pytest.mark.parametrize("ending", ["csv", "xlsx", "npz"])
def test_labels_stay_labels(tmp_path, ending):
    text = "id,key,i_snr_db,j_snr_db\n007,-99999999999999999999,30,20\n010,1,30,10\n"
    (tmp_path / "in.csv").write_text(text)
    frame = nc.batch(TWO, tmp_path / "in.csv", tmp_path / f"out.{ending}").to_pandas()
    assert frame["id"].tolist() == ["007", "010"] and frame["key"][0] == "-99999999999999999999"
    assert frame["j_snr_db"].tolist() == [20, 10] and frame["value"].tolist() == close(TIMES)


def test_an_input_does_not_take_the_place_of_the_energy():
    table = {"i_snr_db": 30, "j_snr_db": [20, 10], "energy": [5, 6]}
    frame = nc.min_delivery_time(TWO, channels=table).to_pandas()
    assert frame["input_energy"].tolist() == [5, 6] and frame["energy"].tolist() == close(TIMES)


@pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
@pytest.mark.parametrize("ending", ["csv", "xlsx", "mat", "npz"])
def test_every_way_out_gives_one_table(tmp_path, ending):
    (path := tmp_path / "in.csv").write_text("site,n,i_snr_db,j_snr_db\na,1,30,20\nb,2,30,-128\n")
    results = nc.min_delivery_time(TWO, channels=path)
    table = results.to_pandas()
    assert list(table) == [
        *("site", "n", "i_snr_db", "j_snr_db", "status", "value", "order", "power_A", "power_B"),
        *("message", "rate_A", "rate_B", "bound_low", "bound_high", "energy"),
    ]
    assert table["value"][0] == close(TIMES[0]) and table["message"][1].startswith("line 3: j_snr")
    nc.save(results, tmp_path / f"saved.{ending}")
    summary = nc.batch(TWO, path, tmp_path / f"batch.{ending}")
    pd.testing.assert_frame_equal(summary.to_pandas(), table, check_dtype=False)
    for name in (tmp_path / f"saved.{ending}", tmp_path / f"batch.{ending}"):
        if ending in ("csv", "xlsx"):
            found = (pd.read_csv if ending == "csv" else pd.read_excel)(name)
            found = found.fillna({"order": "", "message": ""})
        else:
            arrays = loadmat(name, simplify_cells=True) if ending == "mat" else dict(np.load(name))
            found = pd.DataFrame({n: [x if np.size(x) else "" for x in arrays[n]] for n in table})
            assert nc.load_result(name).used_columns == ("i_snr_db", "j_snr_db")
        pd.testing.assert_frame_equal(found, table, check_dtype=False)


def test_users_text_stays_text_in_a_workbook(tmp_path):
    notes = ["=1+1", "#N/A", "007", "a\x07b"]
    results = nc.min_delivery_time(
        TWO, channels={"=n": notes, "i_snr_db": 30, "j_snr_db": [20] * 4}
    )
    nc.save(results, tmp_path / "x.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "x.xlsx").active["A"]
    assert [cell.value for cell in cells] == ["=n", *notes[:3], "a\ufffdb"]
    assert {cell.data_type for cell in cells} == {"s"}


@pytest.mark.parametrize("name", ["format_1/pareto", "format_1/audit", "given_powers/sweep"])
def test_any_table_is_a_workbook(tmp_path, name):
    nc.save(result := nc.load_result(DATA / f"{name}.json"), tmp_path / "x.xlsx")
    nc.save(result, tmp_path / "x.csv")
    pd.testing.assert_frame_equal(
        pd.read_excel(tmp_path / "x.xlsx"), pd.read_csv(tmp_path / "x.csv"), check_dtype=False
    )


def test_a_table_too_long_for_excel_is_refused_before_the_work(tmp_path):
    table = {"gain": np.full((1_048_576, 2), 1e-7)}
    with pytest.raises(nc.InputError, match="an Excel sheet takes 1,048,575 rows"):
        nc.batch(TWO, table, tmp_path / "x.xlsx", progress=pytest.fail)
