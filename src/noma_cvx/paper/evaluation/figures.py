"""The panels of the paper's evaluation."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from noma_cvx.plots.printing import save_picture
from noma_cvx.plots.regions import draw_region, finish_region, mark_groups, mark_largest_sum
from noma_cvx.plots.style import (
    BLUE,
    ORANGE,
    PURPLE,
    SKY,
    offscreen,
    unmarked,
)
from noma_cvx.studies.baselines.schemes import SCHEMES
from noma_cvx.studies.monte_carlo.result import Simulation
from noma_cvx.studies.regions.boundary import Boundary, outline, winners

_SIZE = (4.6, 4.3)
_LABELS = {"Capacity": "Capacity, Case I"}
# Cases II and IV lie on NOMA's curve, so they are drawn wide and underneath.
_CASE_STYLES: dict[str, dict[str, Any]] = {
    "II": {"color": ORANGE, "linestyle": "-", "linewidth": 5.5, "alpha": 0.45, "zorder": 1.5},
    "IV": {"color": SKY, "linestyle": "-", "linewidth": 2.5, "zorder": 1.6},
    "III": {"color": PURPLE, "linestyle": "-."},
    "I": {"color": BLUE, "linestyle": "-", "zorder": 2.5},
}


def save_regions(regions: Mapping[str, Boundary], weak_alpha: float, stem: Path) -> None:
    """A panel of Fig. 3: the four cases and the baselines."""
    ax = offscreen(size=_SIZE)
    for name, region in regions.items():
        label = f"Case {name}" if name in _CASE_STYLES else _LABELS.get(name, name)
        draw_region(
            ax, *outline(region, "ij"), label, **_CASE_STYLES.get(name) or unmarked(name.lower())
        )
    for case in ("I", "III"):
        mark_groups(ax, winners(regions[case], "ij"), ("Order 6", "Order 1", "Order 3"))
    points, best = outline(regions["I"], "ij")
    assert best is not None
    mark_largest_sum(ax, points, best, best.sum())
    ax.set_title(rf"$\alpha_i = 0.001$ W, $\alpha_j = {weak_alpha:g}$ W", fontsize=9)
    _save(finish_region(ax, [f"Rate of user ${u}$ (bit/s/Hz)" for u in "ij"]), stem)


def save_sweep(run: Simulation, quantity: str, xlabel: str, title: str, stem: Path) -> None:
    """A panel of Figs. 4 to 6."""
    run = replace(run, labels=SCHEMES | {"best": "Proposed"})  # as the paper names them
    ax = run.plot(offscreen(size=_SIZE), quantity=quantity)
    ax.set_xlabel(xlabel)
    ax.set_title(title, fontsize=9)
    _save(ax, stem)


def _save(ax: Axes, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_picture(ax, stem.with_suffix(suffix))
