"""An argument that a user has learnt on one function or command works on the others."""

from contextlib import nullcontext

import pytest
from known import ROOT, close

import noma_cvx as nc

PROBLEMS = ROOT / "problems"
OWN_ORDER = PROBLEMS / "own_order.toml"


def test_a_closed_form_takes_orders():
    system = nc.load(OWN_ORDER)
    order = nc.Order(i="B2 -> A1 -> A2", j="B2 -> B1")
    form = nc.closed_form(system, order).to_dict()
    assert form != nc.closed_form(system).to_dict()
    assert nc.closed_form(system, orders=order).to_dict() == form


def test_a_sweep_passes_its_orders_to_a_closed_form():
    swept = nc.sweep("closed_form", nc.load(OWN_ORDER), {"sic_residual": [0, 0.1]}, "mine")
    assert ["sic_residual" in str(point.result) for point in swept] == [False, True]


def test_a_sweep_of_solve_names_a_misspelt_option():
    with pytest.raises(nc.InputError, match="Did you mean 'tolerance'"):
        nc.sweep("solve", nc.load(OWN_ORDER), {"power": [1, 2]}, tolerence=1e-3)


@pytest.mark.parametrize(("objective", "split"), [("sum-rate", "sizes"), ("max-min", "free")])
def test_ergodic_rates_take_a_split(cli, tmp_path, objective, split):
    powers = {"A1": "10%", "A2": "10%", "B1": "30%", "B2": "50%"}
    system = nc.load(PROBLEMS / "cache_aided.toml").replace(powers=powers)
    nc.save(system, path := tmp_path / "given.toml")
    words = ("ergodic", path, "--orders", "paper", "--objective", objective, "--draws", 20)
    usual, chosen = (cli(*words, *more, "--json").data for more in ([], ["--split", split]))
    options = {"objective": objective, "split": split, "gap": False}
    each = nc.evaluate(system, "paper", channels=nc.draw_channels(system, 20), **options)
    assert chosen["sum_rate"] == close(sum(each.rates.values()).mean())
    assert chosen["sum_rate"] != close(usual["sum_rate"])


@pytest.mark.parametrize(("limit", "status"), [("2 min", 0), ("inf", 0), ("2 W", 2), ("-1", 2)])
def test_a_time_limit_may_have_a_unit_on_the_command_line(cli, limit, status):
    result = cli("solve", OWN_ORDER, "--time-limit", limit)
    assert (result.exit_code, "time_limit:" in result.stderr) == (status, bool(status))


def test_place_takes_jobs(cli):
    words = ("place", PROBLEMS / "placement.toml", "--jobs")
    assert cli(*words, 1).exit_code == 0
    assert "jobs: 0 is out of range" in cli(*words, 0).stderr


def test_explain_saves_its_result(cli, tmp_path):
    explained = nc.explain(nc.load(OWN_ORDER))
    assert cli("explain", OWN_ORDER, "-o", tmp_path / "rows.json").exit_code == 0
    assert nc.load_result(tmp_path / "rows.json") == explained


SIMULATE = ("simulate", OWN_ORDER, "--draws", 20, "--schemes", "oma", "--engine", "cvxpy")


@pytest.mark.parametrize(
    ("more", "label"),
    [([], "Share of draws"), (["--sweep", "power=1,2", "--quantity", "energy"], "Median energy")],
)
def test_simulate_draws_a_plot(cli, tmp_path, more, label):
    plot = tmp_path / "run.svg"
    assert cli(*SIMULATE, "--jobs", 1, "--plot", plot, "--columns", 1, *more).exit_code == 0
    assert label in plot.read_text("utf-8")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--columns", 1], "Add --plot"),
        (["--plot", "run.png", "--quantity", "mean"], "Add --sweep"),
        (["--plot", "run.png", "--sweep", "power=1,2", "--quantity", "men"], "mean 'mean'"),
        (["--plot", "run.doc"], "picture format"),
    ],
)
def test_simulate_refuses_a_bad_plot_before_it_runs(cli, tmp_path, monkeypatch, more, message):
    monkeypatch.chdir(tmp_path)
    result = cli(*SIMULATE, *more)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


@pytest.mark.parametrize("command", ["outage", "ergodic"])
def test_a_simulated_figure_moves_the_progress_bar(cli, monkeypatch, command):
    reports = []
    bar = nullcontext(lambda done, total: reports.append(done / total))
    monkeypatch.setattr("noma_cvx.cli.verbs.progress_bar", lambda title: bar)
    assert cli(command, PROBLEMS / "outage.toml", "--draws", 100).exit_code == 0
    assert reports[-1] == 1


def test_a_count_in_floating_point_is_not_called_out_of_range():
    with pytest.raises(nc.InputError, match=r"draws: 1000\.0 is not an integer"):
        nc.draw_channels(nc.load(OWN_ORDER), 1e3)
