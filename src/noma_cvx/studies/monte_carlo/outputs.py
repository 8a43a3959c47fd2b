"""The tables and plots in a run's folder."""

from pathlib import Path

from noma_cvx.io.files.folders import SUMMARY
from noma_cvx.io.files.spreadsheet import write_table
from noma_cvx.objectives.objective import Objective
from noma_cvx.studies.monte_carlo.result import Simulation, figure_size
from noma_cvx.studies.saving import save


def file_names(objective: Objective, swept: bool) -> list[str]:
    """The tables and plots that a run may write into its folder."""
    curves = (objective.name, "outage", *["energy"] * objective.is_delivery) if swept else ()
    return [SUMMARY, "summary.csv", "wins.csv", "cdf.png", *(f"sweep_{c}.png" for c in curves)]


def write_outputs(simulation: Simulation, folder: Path) -> None:
    """Those of them that this run has."""
    from noma_cvx.plots.printing import save_picture
    from noma_cvx.plots.style import offscreen

    save(simulation, folder / SUMMARY)
    save(simulation, folder / "summary.csv")
    wins = [
        (*point.at.values(), order, win.share, *win.interval)
        for point in simulation.sweep
        for order, win in point.wins.items()
    ]
    header = [*simulation.at, "order", "share", "share_low", "share_high"]
    write_table(folder / "wins.csv", {n: [row[k] for row in wins] for k, n in enumerate(header)})
    size = figure_size(simulation)
    save_picture(simulation.plot_cdf(offscreen(size=size)), folder / "cdf.png")
    quantities = {simulation.objective: "value"}
    if simulation._measure.is_delivery:
        quantities["energy"] = "energy"
    every = (each for point in simulation.sweep for each in point.schemes.values())
    if simulation.deadline or any(each.outage > 0 for each in every):
        quantities["outage"] = "outage"
    for name, quantity in quantities.items() if simulation.at else ():
        ax = simulation.plot(offscreen(size=size), quantity=quantity)
        save_picture(ax, folder / f"sweep_{name}.png")
