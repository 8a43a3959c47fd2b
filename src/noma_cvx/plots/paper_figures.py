"""The panels of the paper's evaluation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from noma_cvx.analytic.baselines import SCHEMES
from noma_cvx.optimize.boundary import Boundary
from noma_cvx.plots.boundary import draw_region, mark_largest_sum, mark_orders
from noma_cvx.plots.simulation import plot_sweep
from noma_cvx.plots.style import BLUE, ORANGE, PURPLE, SKY, finish, offscreen, save_picture
from noma_cvx.studies.monte_carlo.simulation import Simulation

_SIZE = (4.6, 4.3)
# Cases II and IV lie on NOMA's curve, so they are drawn wide and underneath.
_CASE_STYLES: dict[str, dict[str, Any]] = {
    "II": {"color": ORANGE, "linestyle": "-", "linewidth": 5.5, "alpha": 0.45, "zorder": 1.5},
    "IV": {"color": SKY, "linestyle": "-", "linewidth": 2.5, "zorder": 1.6},
    "III": {"color": PURPLE, "linestyle": "-."},
    "I": {"color": BLUE, "linestyle": "-", "zorder": 2.5},
}


def save_regions(regions: Mapping[str, Boundary], weak_alpha: float, stem: Path) -> list[Path]:
    """A panel of Fig. 3: the four cases and the baselines."""
    ax = offscreen(size=_SIZE)
    for name, region in regions.items():
        if name in _CASE_STYLES:
            draw_region(ax, region, f"Case {name}", **_CASE_STYLES[name])
        else:
            draw_region(ax, region, "Capacity, Case I" if name == SCHEMES["capacity"] else name)
    for case in ("I", "III"):
        mark_orders(ax, regions[case], ("Order 6", "Order 1", "Order 3"))
    mark_largest_sum(ax, regions["I"])
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_title(rf"$\alpha_i = 0.001$ W, $\alpha_j = {weak_alpha:g}$ W", fontsize=9)
    return _save(finish(ax, "Rate of user $i$ (bit/s/Hz)", "Rate of user $j$ (bit/s/Hz)"), stem)


def save_sweep(run: Simulation, quantity: str, xlabel: str, title: str, stem: Path) -> list[Path]:
    """A panel of Figs. 4 to 6."""
    ax = plot_sweep(run, offscreen(size=_SIZE), quantity, SCHEMES | {"best": "Proposed"})
    ax.set_xlabel(xlabel)
    ax.set_title(title, fontsize=9)
    return _save(ax, stem)


def _save(ax: Axes, stem: Path) -> list[Path]:
    return [save_picture(ax, stem.with_suffix(suffix)) for suffix in (".png", ".pdf")]
