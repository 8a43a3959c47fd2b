"""MATLAB, NumPy and Excel files."""

import io
import pickle
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import BEAM_CASES, close, miso
from own_tables import TIMES, TWO, batch_rows, batch_values, values
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array

import noma_cvx as nc
from noma_cvx.support import limits

G = np.array([[1e-7, 1e-8], [1e-7, 1e-9]])
COLUMNS = {"i_gain": G[:, 0], "j_gain": G[:, 1]}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"G": G, "t": [1, 2], "title": "a run"}, {"as_": "gain"}),
        ({"G": G, "X": 2 * G}, {"column": {"gain": "G"}}),
        ({"gains": G}, {}),
        ({"H": np.sqrt(G) * 1j}, {}),
        ({"data": COLUMNS}, {}),
        ({"data": {"G": G}}, {"as_": "gain"}),
        ({"users": {"i": {"gain": G[:, 0]}, "j": {"gain": G[:, 1]}}}, {}),
        (COLUMNS | {"t": [1, 2], "grid": np.eye(3)}, {}),
        ({"user": np.array(["i", "j", "i", "j"], object), "gain": G.ravel()}, {}),
        ({"user": [1, 2, 1, 2], "gain": G.ravel()}, {}),
    ],
)
def test_matlab_files(tmp_path, variables, options):
    savemat(tmp_path / "in.mat", variables, do_compression=True)
    assert batch_values(tmp_path, tmp_path / "in.mat", **options) == close(TIMES)


def test_the_same_files_serve_channels(tmp_path):
    savemat(tmp_path / "named.mat", COLUMNS, format="4")
    savemat(tmp_path / "bare.mat", {"G": G})
    np.save(tmp_path / "bare.npy", np.asfortranarray(G))
    np.save(tmp_path / "records.npy", np.rec.fromarrays(G.T, names=list(COLUMNS)))
    np.savez_compressed(tmp_path / "named.npz", **COLUMNS)
    np.savez(tmp_path / "bare.npz", G)
    for name in ("named.mat", "named.npz", "records.npy"):
        assert values(tmp_path / name) == close(TIMES)
    for name in ("bare.mat", "bare.npy", "bare.npz"):
        assert values({"gain": str(tmp_path / name)}) == close(TIMES)
        with pytest.raises(nc.InputError, match=f"{name}: .*--as gain"):
            values(tmp_path / name)
    assert values(loadmat(tmp_path / "named.mat")) == close(TIMES)
    assert values({"gain": loadmat(tmp_path / "bare.mat")}) == close(TIMES)


@pytest.mark.parametrize(
    ("variables", "options", "words"),
    [
        ({"G": G, "X": 2 * G}, {"as_": "gain"}, r"any of G \(2, 2\), X .*--column gain=NAME"),
        ({"G": G, "K": 2}, {"as_": "gain"}, r"any of G \(2, 2\), K \(1, 1\)"),
        (COLUMNS | {"gain": G}, {}, "set the same channel"),
        ({"gain": np.ones((2, 3))}, {}, "transpose yours"),
        ({"alpha": G}, {}, "--as gain"),
        ({"h": G}, {}, "--as gain"),
        ({"G": np.ones((5, 3))}, {"as_": "gain"}, r"\(5, 3\) does not fit"),
        ({"i_gain": [1, 2], "j_gain": [1, 2, 3]}, {}, "i_gain has 2, j_gain has 3"),
        ({"G": G * 1j}, {"as_": "gain"}, r"\|h\|²"),
    ],
)
def test_what_is_not_clear_is_not_guessed(tmp_path, variables, options, words):
    savemat(tmp_path / "in.mat", variables)
    with pytest.raises(nc.InputError, match=words):
        batch_rows(tmp_path, tmp_path / "in.mat", **options)


def test_vectors_from_matlab(tmp_path):
    case = BEAM_CASES[2]
    savemat(tmp_path / "in.mat", {"H": np.array([case.vectors] * 3)})
    rows = batch_rows(tmp_path, tmp_path / "in.mat", miso(case.power, [[1, 0], [0, 1]]))
    assert [float(row["value"]) for row in rows] == close([case.best] * 3)
    assert (rows[0]["i_h_1"], rows[0]["i_h_2"]) == ("1.0+1.0j", "0.5+0.0j")


def test_a_workbook(tmp_path):
    rows = [["Survey"], [], [None, "site", "i_snr_db", "j_snr_db"], [None, "a\tb", 30, 20.0]]
    rows += [[None, "roof", 30, None], [None, "c\nd", "30 dB", 10]]
    path = workbook(tmp_path / "in.xlsx", notes=[["see the next sheet"]], data=rows)
    with pytest.warns(nc.NomaWarning, match="line 5: j_snr_db: the value is missing"):
        assert batch_values(tmp_path, path)[::2] == close(TIMES)
    path = workbook(tmp_path / "in.xlsx", may=G.tolist(), june=G.tolist())
    with pytest.raises(nc.InputError, match=r"sheets may, june. Choose with --sheet"):
        batch_values(tmp_path, path, as_="gain")
    assert batch_values(tmp_path, path, as_="gain", sheet="June") == close(TIMES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(600), "damaged"),
        (b"# Created by Octave 8.4.0\n# name: G\n 1 2\n", "Octave's own format.*-v7"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(50), "damaged"),
        (pickle.dumps(COLUMNS), "pickle"),
    ],
    ids=["7.3", "octave", "xls", "pickle"],
)
def test_other_formats_are_named(tmp_path, content, words):
    (tmp_path / "in.mat").write_bytes(content)
    with pytest.raises(nc.InputError, match=words):
        values({"gain": tmp_path / "in.mat"})


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", COLUMNS)
    np.savez(tmp_path / "in.npz", gain=np.array([1, "a"], object))
    monkeypatch.setattr(pickle, "load", pytest.fail)
    for name in ("in.npy", "in.npz"):
        with pytest.raises(nc.InputError, match="pickled"):
            values(tmp_path / name)


def test_sizes_are_checked_before_unpacking(tmp_path, monkeypatch):
    zeros = np.zeros((100_000, 2))
    savemat(tmp_path / "in.mat", {"data": {"gain": zeros}}, do_compression=True)
    np.savez_compressed(tmp_path / "in.npz", gain=zeros)
    with (tmp_path / "in.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
        np.lib.format.write_array_header_1_0(file, header)
    monkeypatch.setattr(limits, "TABLE_BYTES", 1_000_000)
    for name in ("in.mat", "in.npz", "in.npy"):
        assert (tmp_path / name).stat().st_size < 1_000_000
        with pytest.raises(nc.InputError, match="damaged" if name == "in.npy" else "1 MB unpacked"):
            values(tmp_path / name)


@given(st.sampled_from(["mat", "npz", "npy", "xlsx"]), st.floats(0.02, 0.9))
def test_a_file_that_was_cut_short_is_never_solved(tmp_path, kind, share):
    whole = io.BytesIO()
    if kind == "xlsx":
        workbook(whole, data=G.tolist())
    else:
        {"mat": lambda f, g: savemat(f, {"G": g}), "npz": np.savez, "npy": np.save}[kind](whole, G)
    assert zipfile.is_zipfile(whole) == (kind in ("npz", "xlsx"))
    (tmp_path / f"in.{kind}").write_bytes(whole.getvalue()[: int(share * len(whole.getvalue()))])
    with pytest.raises(nc.InputError):
        nc.batch(TWO, tmp_path / f"in.{kind}", tmp_path / "out.csv", as_="gain")


@pytest.mark.parametrize("saved", ["", "0", "10"])  # by openpyxl, XlsxWriter and a spreadsheet
def test_a_formula_needs_its_value(tmp_path, saved):
    rows = [["n", "i_snr_db", "j_snr_db"], [0, 30, 20], [None, "=B2", "=C2-10"]]
    with (
        zipfile.ZipFile(workbook(tmp_path / "first.xlsx", data=rows)) as first,
        zipfile.ZipFile(path := tmp_path / "in.xlsx", "w") as second,
    ):
        for name in first.namelist():
            text = re.sub(r"B2</f><v ?/?>(</v>)?", "B2</f><v>30</v>", first.read(name).decode())
            text = re.sub(r"-10</f><v ?/?>(</v>)?", f"-10</f><v>{saved}</v>", text)
            second.writestr(name, text.replace('fullCalcOnLoad="1"' * (saved == "10"), ""))
    if saved == "10":
        assert values(path) == close(TIMES)
        return
    with pytest.warns(nc.NomaWarning, match="line 3: i_snr_db: this formula has no value"):
        found = values(path)
    assert found[0] == close(TIMES[0]) and np.isnan(found[1])


def test_one_column_beside_an_index_with_no_heading(tmp_path):
    path = workbook(tmp_path / "in.xlsx", data=[[None, "j_snr_db"], [0, 20], [1, 10]])
    system = TWO.replace({"users.i.gain": 1e-7})
    assert values(nc.ChannelTable(path, keep="i"), system) == close(TIMES)


def test_a_sparse_matrix(tmp_path):
    savemat(tmp_path / "in.mat", {"gain": csc_array(G), "K": 2})
    assert values(tmp_path / "in.mat") == close(TIMES)
