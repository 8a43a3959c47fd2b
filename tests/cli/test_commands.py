import csv
import subprocess
import sys

import pytest
import typer
from known import ROOT, close

import noma_cvx as nc
from noma_cvx.cli.main import app

PROBLEMS = ROOT / "problems"
DEFAULT = PROBLEMS / "cache_aided.toml"
COMMANDS = list(typer.main.get_command(app).commands)


def test_the_main_job(cli):
    result = cli("solve", DEFAULT)
    assert (result.exit_code, result.stderr) == (0, "")
    for text in ("78.5647 s", "B2 -> B1", "0.279191", "2.03654", "77.6403 s (gap 1.19%)"):
        assert text in result.stdout


@pytest.mark.parametrize(
    ("name", "flags", "value"),
    [
        ("cache_aided", ["--orders", "paper", "--solver", "SCS", "--method", "plain"], 78.5646869),
        ("multiplexed", [], 77.6402865),
        ("imperfect", ["--engine", "compiled"], 125.738531),
        ("min_rates", ["--objective", "power"], 0.132),
        ("uplink", ["--objective", "profile", "--orders", "joint"], 4),
        ("interference", ["--objective", "sum-rate"], 4.655991),
    ],
)
def test_solve_as_json(cli, name, flags, value):
    result = cli("solve", PROBLEMS / f"{name}.toml", *flags, "--json")
    assert (result.exit_code, result.data["status"], result.data["value"]) == (
        0,
        "optimal",
        close(value),
    )


def test_mds_is_a_longer_file(cli):
    longer = nc.load(DEFAULT).replace(
        files={"A": 4.2e9, "B": 4.2e9},
        users={
            "i": {"wants": "A", "alpha": 1e-3, "cache": {"A": 0.2 / 1.05, "B": 0.8 / 1.05}},
            "j": {"wants": "B", "alpha": 1e-2, "cache": {"A": 0.8 / 1.05, "B": 0.2 / 1.05}},
        },
    )
    expected = nc.paper.proposition_4(longer.power, (1e-3, 1e-2), list(longer.parts.values())) / 5e6
    assert cli("solve", PROBLEMS / "mds.toml", "--orders", "paper", "--json").data[
        "value"
    ] == close(expected)


def test_an_infeasible_problem_exits_with_1(cli, tmp_path):
    nc.save(nc.load(PROBLEMS / "min_rates.toml").replace(power=0.1319), tmp_path / "p.toml")
    result = cli("solve", tmp_path / "p.toml", "--objective", "power", "--json")
    assert (result.exit_code, result.data["status"], result.data["value"]) == (
        1,
        "infeasible",
        None,
    )
    assert "0.132 W" in result.data["message"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("bandwidth", "bandwith", "bandwith: unknown key. Did you mean 'bandwidth'?"),
        ("5 MHz", "5 dBm", "bandwidth: 'dBm' is not a unit for a frequency. Write it like"),
        ("1e-3", "nan", "users.i.alpha: nan is not a finite number. Write it like"),
        ("A = 0.2", "A = 50", 'write "50%"'),
        (
            "1e-2",
            '1e-2\n[orders.x]\ni = "A1 -> A2"\nj = "B1 -> B3"',
            "orders.x.j: there is no codeword 'B3'",
        ),
        ("1e-2", '1e-2\n[orders.x]\ni = "A1 -> A2 -> A2"', "A2 is decoded twice. Remove"),
        (
            "1e-2",
            '1e-2\n[orders.x]\ni = "A1"\nj = "B1 -> B2"',
            "wants A2 but never decodes it. Add",
        ),
    ],
)
def test_bad_files_exit_with_2(cli, tmp_path, old, new, words):
    (tmp_path / "p.toml").write_text(DEFAULT.read_text().replace(old, new))
    result = cli("solve", tmp_path / "p.toml", "--json")
    assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "missing.toml"], "cannot read it"),
        (["solve", DEFAULT, "--objective", "power"], "Add a [min_rates] table"),
        (["solve", DEFAULT, "--tolerance", "0"], "tolerance"),
        (["solve", DEFAULT, "-o", DEFAULT], "this is the problem file"),
        (["pareto", DEFAULT, "--points", "999999999"], "from 2 to 10,000"),
        (["pareto", DEFAULT, "--plot", "figure.docx"], "no picture format"),
        (["pareto", DEFAULT, "-o", DEFAULT / "out.csv"], "cannot write there"),
        (["pareto", PROBLEMS / "sum_rate.toml", "--overlay", "capacity"], "applies to two users"),
        (["simulate", DEFAULT, "--sweep", "power=30,36 dBm"], "Give each value its unit"),
        (["simulate", DEFAULT, "--sweep", "power"], "--sweep"),
        (["simulate", DEFAULT, "-o", DEFAULT], "cannot write there"),
        (["new", DEFAULT], "already exists"),
        (["new", DEFAULT.parent, "--examples"], "Name a new folder"),
    ],
)
def test_bad_requests_exit_with_2(cli, words, message):
    result = cli(*words)
    assert result.exit_code == 2 and message in result.stderr


def test_the_examples_come_with_the_package(cli, tmp_path):
    assert cli("new", tmp_path / "problems", "--examples").exit_code == 0
    assert "78.5647" in cli("solve", tmp_path / "problems/cache_aided.toml").stdout


def test_pareto_writes_a_table_and_a_picture(cli, tmp_path):
    outputs = ("-o", tmp_path / "b.csv", "--plot", tmp_path / "b.pdf")
    result = cli("pareto", DEFAULT, "--points", 5, "--split", "sizes", *outputs, "--json")
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert [float(row["rate_i"]) for row in rows] == [
        p["rates"]["i"] for p in result.data["points"]
    ]
    assert len(rows) == 5 and (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")


def test_batch_with_a_bad_row_solves_the_rest_and_exits_with_2(cli, tmp_path):
    (tmp_path / "in.csv").write_text("i_snr_db,j_snr_db\n36,26\n36,?\n")
    result = cli("batch", DEFAULT, tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--json")
    assert (result.exit_code, result.data["counts"]) == (2, {"optimal": 1, "invalid": 1})
    assert "line 3" in result.stderr


def test_a_fault_of_our_own_is_not_status_1(cli, monkeypatch):
    monkeypatch.setattr("noma_cvx.load", lambda path: 1 / 0)
    result = cli("solve", DEFAULT)
    assert result.exit_code == 3 and "ZeroDivisionError" in result.stderr


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], {"cvxpy", "numba", "numpy", "sympy", "pandas"}),
        *(([name, "--help"], {"cvxpy", "numba", "sympy", "pandas"}) for name in COMMANDS),
        (["solve", DEFAULT, "--orders", "joint"], {"numba", "matplotlib", "sympy", "pandas"}),
        (["compare", DEFAULT], {"numba"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(words, absent):
    command = [sys.executable, "-X", "importtime", "-m", "noma_cvx", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "typer" in loaded and not loaded & absent
