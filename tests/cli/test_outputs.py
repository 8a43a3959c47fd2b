"""An output has the format that it names, is refused before the work, and is never lost."""

import json
import os
import shutil
import tomllib
from pathlib import Path

import pytest
import scipy.io
from known import ROOT, close, downlink, example

import noma_cvx as nc
from noma_cvx.cli.pictures import QUANTITIES
from noma_cvx.io.files import atomic
from noma_cvx.studies.sweeps import sweep as sweeping

LINK = downlink(1, [1])


@pytest.fixture(autouse=True)
def problems(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("outage", "placement", "three_users", "monte_carlo"):
        shutil.copy(ROOT / f"problems/{name}.toml", name)
    nc.save(downlink(1, [1, 2, 3, 4]), "four")
    nc.save(LINK, "link")


SNR, POWER = "--sweep snr_db=0:5:20 --plot y.png", "--sweep power=1,2 --plot y.png"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve outage -o y.xls", "cannot be saved as .xls"),
        ("solve outage -o y.csv", "not one table"),
        ("evaluate outage -o y.csv", "not one table"),
        ("explain outage -o y.csv", "not one table"),
        ("compare outage -o y.toml", "Use .json"),
        ("pareto outage -o y.csv.gz", "cannot be saved as .gz"),
        ("closed-form outage -o y.txt", "cannot be saved as .txt"),
        ("pair outage -o y.pdf", "names a picture"),
        ("audit -o y.md", "cannot be saved as .md"),
        ("new y.json", "ending .toml"),
        ("solve outage --certificate y.toml", "Use .json"),
        ("place placement --extract F1 F2 y.csv", "Use .toml"),
        ("solve outage -o ./outage", "this is the problem file"),
        ("solve outage -o y.json --certificate sub/../y.json", "also the --output"),
        ("place placement -o y.json --extract F1 F2 y.json", "also the --output"),
        ("simulate monte_carlo -o y --plot y/cdf.png", "also written by --output"),
        (f"outage outage {SNR} --quantity sytem", "Did you mean 'system'"),
        (f"outage outage {SNR} --quantity users.nera", "Did you mean 'users.near'"),
        (f"solve outage {SNR} --quantity powers.X", "powers.N"),
        (f"solve outage {SNR} --objective power --quantity energy", "not known"),
        (f"solve outage {SNR} --quantity order --curves", "Leave out --curves"),
        (f"simulate monte_carlo {POWER} --quantity outage", "needs a deadline"),
        (f"simulate monte_carlo {POWER} --quantity mean", "does not exist"),
        (f"simulate monte_carlo {POWER} --objective max-min --quantity energy", "only a delivery"),
        ("pareto four --plot y.png", "this boundary has 4"),
        ("pareto link --plot y.png", "this boundary has 1"),
        ("pareto three_users --plot y.png --columns 1", "size of its own"),
    ],
)
def test_refused_before_the_work(cli, monkeypatch, words, message):
    for verb in ("pareto", "simulate", "audit", "pair", "closed_form", "explain"):
        monkeypatch.setattr(nc, verb, pytest.fail)
    monkeypatch.setattr(sweeping.SweepPlan, "run", pytest.fail)
    before = {path for path in Path().rglob("*") if path.is_file()}
    result = cli(*words.split())
    assert result.exit_code == 2 and message in result.stderr and not result.stdout
    assert {path for path in Path().rglob("*") if path.is_file()} == before


def test_a_plot_that_is_a_link_to_another_file_of_the_command(cli):
    Path("p.svg").symlink_to("outage")
    assert "the problem file" in cli("compare", "outage", "--plot", "p.svg").stderr
    Path("y.svg").symlink_to("y.json")
    assert "also the --output" in cli("compare", "outage", "--plot", "y.svg", "-o", "y.json").stderr


def test_too_many_curves_stop_a_sweep_at_its_first_point(cli):
    more = ["--sweep", "min_rates.N=0.01:0.01:1", "--curves", "--json"]
    result = cli("outage", "outage", *SNR.split(), *more)
    assert result.exit_code == 2 and "told apart" in result.stderr
    assert len(result.data["sweep"]) == 1


def test_a_figure_that_the_first_point_lacks_is_still_drawn(cli):
    for quantity in ("powers.N", "powers", "order"):
        words = ["--sweep", "min_rates.N=20,2", "--quantity", quantity]
        assert cli("solve", "outage", *words, "--plot", f"{quantity}.png").exit_code == 0


@pytest.mark.parametrize("verb", QUANTITIES)
def test_every_figure_of_a_result_is_a_known_quantity(verb):
    result = getattr(nc, verb)(example("placement" if verb == "place" else "outage"))
    readings = result._readings()
    keys = {*readings, *(s.key for reading in readings.values() for s in reading.series)}
    assert {key.partition(".")[0] for key in keys} <= {*QUANTITIES[verb].replace(".", "").split()}


@pytest.mark.parametrize("name", ["cache_aided", "ranked", "antennas", "placement"])
def test_a_system_is_saved_in_the_format_that_is_named(name):
    nc.save(example(name), "x.json")
    nc.save(example(name), "x.TOML")
    assert json.loads(Path("x.json").read_text()) == tomllib.loads(Path("x.TOML").read_text())
    assert nc.load("x.json") == example(name)
    with pytest.raises(nc.InputError, match=r"Use \.toml, \.json"):
        nc.save(example(name), "x.mat")


@pytest.mark.parametrize("names", [("A-1", "A_1", "A_1_2"), ("A_1_2", "A_1", "A-1")])
def test_a_name_that_matlab_allows_keeps_its_field(names):
    rates = {"A-1": 1, "A_1": 2, "A_1_2": 3}
    users = {"i": {"wants": names, "alpha": 1}}
    system = nc.System(power=99, files=dict.fromkeys(names, 1), users=users, min_rates=rates)
    nc.save(best := nc.min_power(system), "y.mat")
    saved = scipy.io.loadmat("y.mat", simplify_cells=True)["rates"]
    assert saved == close({"A_1": 2, "A_1_2": 3, "A_1_3": 1})
    assert nc.load_result("y.mat") == best


def test_an_output_that_cannot_be_replaced_is_kept(cli, monkeypatch):
    def held_open(self, target):
        raise PermissionError(13, "Permission denied")

    for name in ("y.csv", "y.new.csv"):
        Path(name).write_text("mine")
    monkeypatch.setattr(Path, "replace", held_open)
    result = cli("compare", "link", "-o", "y.csv")
    assert result.exit_code == 2 and "kept as y.new-2.csv" in result.stderr
    assert Path("y.new-2.csv").read_text().startswith("scheme,")
    assert Path("y.csv").read_text() == Path("y.new.csv").read_text() == "mine"
    monkeypatch.setattr(Path, "rename", held_open)
    monkeypatch.setattr(atomic.tempfile, "tempdir", os.getcwd())
    with pytest.raises(nc.InputError, match="kept as") as caught:
        nc.save(LINK, "y.toml")
    assert nc.load(str(caught.value).split("kept as ")[1].removesuffix(".")) == LINK


def test_a_name_of_82_chinese_characters(cli):
    name = "信" * 82 + ".json"
    assert cli("solve", "link", "-o", name).exit_code == 0
    assert nc.load_result(name).value == close(1)
    with atomic.drafting(Path(name)) as draft:
        assert atomic.keep_beside(draft, Path(name), "partial").name == "信" * 80 + ".partial.json"


def test_an_eps_file_has_its_own_name_as_its_title(cli):
    cli("compare", "link", "--plot", "bars.eps")
    assert "%%Title: bars.eps\n" in Path("bars.eps").read_text("latin-1")
