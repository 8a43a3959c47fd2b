import math
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from known import ROOT, close, downlink, example
from matplotlib.image import imread

import noma_cvx as nc
from noma_cvx.plots.axis import axis_for
from noma_cvx.system.declaration.schema import Channel, Declaration, User

PAIR = example("outage")
CURVES = nc.sweep(nc.outage, PAIR, {"snr": "0:10:60 dB"}, draws=2000)
GRID = nc.sweep(nc.outage, PAIR, {"snr": "10:10:30 dB", "sic_residual": "1e-4:x10:1e-2"})


def labelled(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def test_outage_is_on_a_log_axis_with_the_simulation_as_markers():
    ax = CURVES.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Mean SNR (dB)", "Outage probability")
    markers, line = ax.lines[:2]
    assert line.get_label() == "near, NOMA" and "far, fixed-slot OMA" in labelled(ax)
    assert line.get_ydata() == close(-np.expm1(-15 / 10.0 ** np.arange(7)))
    assert markers.get_ydata()[2] == CURVES[2].simulated["users.near"]
    assert math.isnan(markers.get_ydata()[-1]) and markers.get_linestyle() == "None"
    assert (
        ax.get_yscale() == "log" == nc.sweep(nc.outage, PAIR, {"snr": "0:1 dB"}).plot().get_yscale()
    )


def test_no_two_curves_look_alike_even_in_grey_or_from_two_sweeps():
    ax = GRID.plot(curves=True)
    GRID.plot(ax, curves=True, label="again")
    looks = {(line.get_marker(), line.get_fillstyle()) for line in ax.lines}
    assert len(looks) == len(labelled(ax)) == 24
    assert "again, far, NOMA, SIC residual = 0.001" in labelled(ax)


def test_two_keys_give_a_map_of_the_value():
    ax = GRID.plot()
    assert (ax.get_ylabel(), ax.get_yscale()) == ("SIC residual", "log")
    shown = GRID.plot(quantity="users.near").collections[0].get_array()
    assert shown[2, 1] == close(0.156718580) and "Any user" in ax.figure.axes[1].get_ylabel()


def test_two_keys_give_a_map_of_the_winning_order():
    values = {"users.u0.alpha": [0.1, 0.3, 100], "users.u1.alpha": [0.2, 0.25]}
    system = downlink(10, (1, 1), min_rates={"A": 1})
    ax = nc.sweep(nc.min_delivery_time, system, values).plot(quantity="order")
    cells = {
        c.get_label(): [p.vertices[:4, 0].min() for p in c.get_paths()] for c in ax.collections
    }
    assert sorted(cells, key=cells.get) == ["u0: B → A; u1: B", "u0: A; u1: A → B", "No answer"]
    assert len({c.get_hatch() for c in ax.collections[:2]}) == 2


@pytest.mark.parametrize(("columns", "pixels"), [(1, 1050), (2, 2148)])
@pytest.mark.parametrize("kind", ["curves", "families", "map", "region"])
def test_a_figure_has_a_journals_width_with_its_legend_inside(kind, columns, pixels, tmp_path):
    ax = {
        "curves": CURVES.plot,
        "families": lambda: GRID.plot(curves=True, label="a label that is long enough to wrap"),
        "map": GRID.plot,
        "region": lambda: nc.pareto(PAIR, points=3, overlay="baselines").plot(),
    }[kind]()
    nc.save(ax, tmp_path / "a.png", columns=3 - columns)
    nc.save(ax, tmp_path / "a.png", columns=columns)
    assert imread(tmp_path / "a.png").shape[1] == pixels
    ax.figure.set_dpi(300)
    (left, low), (right, high) = ax.figure.get_tightbbox().get_points()
    assert min(left, low) >= 0 and right <= pixels / 300 and high <= ax.figure.get_figheight()
    assert len(ax.figure.legends) == (kind != "map") and ax.bbox.height > 1.8 * ax.figure.dpi


def test_a_legend_of_ones_own_is_kept(tmp_path):
    ax = GRID.plot(curves=True, quantity="system")
    ax.legend(["first", "second"])
    nc.save(ax, tmp_path / "a.png", columns=1)
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == ["first", "second"]


def test_runs_share_axes_whatever_they_swept():
    def run(values):
        return nc.simulate(downlink(1, [1]), draws=50, schemes=[], sweep=values)

    ax = run({"channel.fading": ["rayleigh"]}).plot()
    run({"channel.fading": ["none", "rayleigh"]}).plot(ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["rayleigh", "none"]
    assert ax.lines[1].get_xydata()[1] == close([1, 1])  # one bit at C(1)
    assert len(run({"power": [1, 2]}).plot(run({"power": ["30 dBm"]}).plot()).lines) == 2


def test_figures_are_picked_by_name():
    assert list(labelled(CURVES.plot(quantity="*.far"))) == ["far, NOMA", "far, fixed-slot OMA"]
    assert len(labelled(CURVES.plot(quantity="users.*, system"))) == 3


def test_infeasible_points_stay_on_the_axis_and_schemes_keep_their_looks():
    ax = nc.sweep(nc.compare, PAIR, {"min_rates.N": [2, 4, 20]}, objective="power").plot()
    assert list(labelled(ax)["Some curve has no value"].get_xdata()) == [20]
    assert ax.get_xlim()[1] > 20 and labelled(ax)["Capacity"].get_color() == "black"


def test_one_command_draws_the_figure(cli, tmp_path):
    words = ("--sweep", "snr=0:5:40 dB", "--plot", tmp_path / "a.pdf", "--columns", 1)
    assert cli("outage", ROOT / "problems/outage.toml", *words).exit_code == 0
    written = (tmp_path / "a.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in written and b"/Type3" not in written


@pytest.mark.parametrize(
    ("keys", "values", "label"),
    [
        (["power"], ["30 dBm", "40 dBm"], "Transmit power (dBm)"),
        (["power"], ["30 dBm", "2 W"], "Transmit power (W)"),
        (["files.A"], ["100 MB", "1 GB"], "Size of file A (MB)"),
        (["users.a.b.distance"], [1, 2], "Distance of user a.b (m)"),
        (["users.i.cache.B"], [0, 1], "Cached share of file B at user i"),
        (["users.*.snr"], ["1 dB"], "SNR of each user (dB)"),
        (["users.i.snr", "users.j.snr"], ["1 dB"], "SNR of user i and j (dB)"),
        (["powers.N"], ["10%"], "Power of codeword N (% of budget)"),
        (["channel.fading"], ["rayleigh", "none"], "Fading"),
    ],
)
def test_axes_have_plain_names(keys, values, label):
    assert axis_for(keys, [dict.fromkeys(keys, value) for value in values]).label == label


def test_no_key_is_left_dotted():
    keys = [*Declaration.model_fields, *(f"channel.{key}" for key in Channel.model_fields)]
    for key in [*keys, *(f"users.u.{key}" for key in User.model_fields)]:
        assert not {".", "_"} & set(axis_for([key], [{key: 1}]).label)


def test_names_stay_text(tmp_path):
    name = r"_$\oops{$"
    system = PAIR.replace(users={name: PAIR.users["near"], "=far": PAIR.users["far"]}, orders=None)
    found = nc.sweep(nc.outage, system, {f"users.{name}.snr": "0:5 dB", "min_rates.F": [1, 2]})
    for options in ({"curves": True}, {"quantity": f"users.{name}"}, {"quantity": "order"}):
        nc.save(ax := found.plot(**options), tmp_path / "a.png", columns=1)
        assert not matplotlib.cbook.is_math_text(ax.get_xlabel())


def test_refusals(tmp_path):
    three = nc.sweep(
        nc.outage, PAIR, {"snr": "1:2 dB", "sic_residual": [0, 0.1], "min_rates.N": "1:5"}
    )
    for work, words in [
        (lambda: GRID.plot(quantity="users.*"), "a map shows one figure"),
        (lambda: nc.sweep(nc.outage, PAIR, {"snr": ["1 linear"]}).plot(CURVES.plot()), "same unit"),
        (three.plot, "a map takes two axes"),
        (lambda: three.plot(curves=True), "40 curves are more than the 36"),
        (lambda: GRID.plot(quantity="nope"), "Use one of: users, system"),
        (lambda: nc.save(GRID, tmp_path / "a.json", columns=1), "only a picture has a width"),
    ]:
        with pytest.raises(nc.InputError, match=words):
            work()


def test_a_search_that_stopped_is_not_drawn_as_an_optimum():
    def stopped(system):
        found = nc.compare(system, schemes="oma")
        return replace(found, statuses={**found.statuses, "oma": "feasible"})

    ax = nc.sweep(stopped, example("max_min"), {"files.A": [1, 2]}).plot()
    assert ax.get_legend_handles_labels()[1] == ["Best of all orders", "OMA, unproven"]
