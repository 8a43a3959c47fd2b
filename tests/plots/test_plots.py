import matplotlib
import pytest
from known import close, downlink, example
from matplotlib.figure import Figure

import noma_cvx as nc

DEFAULT = example("cache_aided")
AWKWARD = {  # each name, and how LaTeX must spell it
    "=A1+1": "=A1+1",
    "$x$": r"\$x\$",
    "a_b%": r"a\_b\%",
    "_hidden": r"\_hidden",
    r"$\oops{": r"\$\textbackslash{}oops\{",
}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_plots_take_and_return_axes_and_leave_the_style_alone():
    style = dict(matplotlib.rcParams)
    run = nc.simulate(
        example("monte_carlo"), draws=200, deadline=1000, sweep={"power": ["30 dBm", "10 W"]}
    )
    for draw in (
        nc.pareto(DEFAULT, points=4).plot,
        nc.compare(DEFAULT).plot,
        run.plot,
        run.plot_cdf,
    ):
        ax = Figure().add_subplot()
        assert draw(ax) is ax and "(" in ax.get_xlabel()
        assert draw().has_data()
    assert list(run.plot(quantity="outage").lines[0].get_xdata()) == close([1, 10])
    assert dict(matplotlib.rcParams) == style


def test_a_boundary_marks_its_orders_and_largest_sum_rate_and_overlays():
    ax = nc.pareto(DEFAULT, "paper", points=5, split="sizes", overlay="oma", hull=True).plot()
    nc.pareto(DEFAULT, "all", points=5).plot(ax, label="free", mark_orders=False)
    assert {
        "Paper's orders",
        "OMA",
        "With time sharing",
        "Order 6",
        "free",
        "Largest sum rate, 18.6",
    } <= set(legend(ax))


def test_three_users_are_a_surface_and_four_are_refused():
    ax = nc.pareto(example("sum_rate"), points=15).plot()
    assert ax.name == "3d" and ax.collections and ax.get_zlabel() == "Rate of user far (bit/s/Hz)"
    with pytest.raises(nc.InputError, match="two or three axes"):
        nc.pareto(DEFAULT, per="part", points=4).plot()


@pytest.mark.parametrize("name", AWKWARD)
def test_names_stay_text_in_plots_csv_latex_and_html(tmp_path, name):
    users = {name: {"wants": name, "alpha": 1}, "<b>": {"wants": "B", "alpha": 2}}
    order = {name: f"B -> {name}", "<b>": "B"}
    system = downlink(1, (1, 2)).replace(files={name: 1, "B": 1}, users=users, orders={name: order})
    boundary = nc.pareto(system, points=3)
    ax = boundary.plot()
    nc.save(ax, tmp_path / "plot.png")
    assert not matplotlib.cbook.is_math_text(ax.get_xlabel())
    assert legend(ax)[0].replace(r"\$", "$").lstrip("\u200b") == name
    nc.save(boundary, tmp_path / "points.csv")
    assert ",=" not in (tmp_path / "points.csv").read_text()
    latex = nc.explain(system).latex()
    assert rf"\text{{{AWKWARD[name]}}}" in latex
    assert name == "=A1+1" or f"{{{name}}}" not in latex
    for shown in (system, boundary, system.orders[name], nc.min_delivery_time(system)):
        assert "&lt;b&gt;" in shown._repr_html_()


def test_axes_are_saved_fit_to_print_and_data_is_not_saved_as_a_picture(tmp_path):
    mine = nc.Order(i="B2 -> (A1, A2)", j="B2 -> B1", name="mine")
    other = nc.Order(i="A1 -> A2", j="B1 -> B2", name="other")
    boundary = nc.pareto(DEFAULT, mine, points=3, split="sizes", overlay=other)
    ax = boundary.plot()
    assert legend(ax)[:-1] == ["mine", "other"]
    nc.save(ax, tmp_path / "region.pdf")
    written = (tmp_path / "region.pdf").read_bytes()
    assert written.startswith(b"%PDF") and b"/Type3" not in written
    with pytest.raises(nc.InputError, match="names a picture"):
        nc.save(boundary, tmp_path / "region.pdf")
    assert (tmp_path / "region.pdf").read_bytes() == written


def test_a_user_with_nothing_to_receive_gets_no_axis():
    ax = nc.pareto(example("same_file"), points=4, overlay="oma", hull=True).plot()
    assert (ax.name, ax.get_ylabel()) == ("rectilinear", "Rate of user j (bit/s/Hz)")


def test_the_line_goes_through_a_corner_between_its_points():
    (line, *_) = nc.pareto(DEFAULT, points=2).plot().lines
    x, y = line.get_data()
    assert len(x) == 3 and list(x) == sorted(x, reverse=True) and list(y) == sorted(y)
