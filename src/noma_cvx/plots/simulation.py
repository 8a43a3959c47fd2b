"""Monte Carlo results: sweeps with confidence bands, and distributions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from noma_cvx.analytic.baselines import SCHEMES
from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.model import units
from noma_cvx.plots.style import (
    MARKERS,
    SCHEME_STYLES,
    as_text,
    axes_or_new,
    finish,
    offscreen,
    save_picture,
    unmarked,
)
from noma_cvx.studies.monte_carlo.simulation import CDF_LEVELS, Simulation, SweepPoint

_QUANTITIES = {
    "time": ("median", "Median delivery time (s)"),
    "energy": ("energy", "Median energy (J)"),
    "outage": ("outage", "Share of draws that miss the deadline"),
}
_KINDS = {  # the last word of a key -> its kind of quantity and base unit
    **dict.fromkeys(("power", "alpha", "noise"), (units.POWER, "W")),
    **dict.fromkeys(("distance", "disc", "min_distance"), (units.LENGTH, "m")),
    **dict.fromkeys(("bandwidth", "frequency"), (units.FREQUENCY, "Hz")),
    **dict.fromkeys(("path_loss", "shadowing"), (units.DECIBELS, "dB")),
}


def plot_sweep(
    simulation: Simulation, ax: Axes | None, quantity: str, titles: Mapping[str, str] = SCHEMES
) -> Axes:
    """Draw one statistic against the first swept key. Further keys give further curves."""
    field, ylabel = _QUANTITIES[choose("quantity", quantity, _QUANTITIES)]
    if field == "outage" and simulation.deadline is None:
        raise InputError("quantity: outage needs a deadline. Pass one to `simulate`.")
    ax, (key, *others) = axes_or_new(ax), simulation.at
    families: dict[str, list[SweepPoint]] = {}
    for point in simulation.sweep:
        families.setdefault(", ".join(f"{k} = {point.at[k]}" for k in others), []).append(point)
    xlabel = key
    for number, (family, points) in enumerate(families.items()):
        x, xlabel = _positions(key, [point.at[key] for point in points])
        ranks = np.arange(len(x)) if isinstance(x[0], str) else np.argsort(x)
        x, points = [x[k] for k in ranks], [points[k] for k in ranks]
        # With several families, every scheme of each would be too many curves to read.
        for scheme in ["best"] if others else simulation.schemes:
            style = SCHEME_STYLES[scheme]
            if others:
                style = list(SCHEME_STYLES.values())[number % len(SCHEME_STYLES)] | {
                    "marker": MARKERS[number % len(MARKERS)]
                }
            statistics = [point.schemes[scheme] for point in points]
            label = as_text(family or titles[scheme])
            ax.plot(
                x,
                [getattr(s, field) for s in statistics],
                **style,
                label=label,
                markersize=4,
                markerfacecolor="white",
                linewidth=1.3,
            )
            band = np.array([getattr(s, f"{field}_interval") for s in statistics])
            ax.fill_between(x, *band.T, color=style["color"], alpha=0.18, linewidth=0)
    low, high = ax.dataLim.intervaly
    if high > 20 * low > 0:
        ax.set_yscale("log")
    return finish(ax, as_text(xlabel), ylabel)


def _positions(key: str, values: Sequence[Any]) -> tuple[list[Any], str]:
    """Where the swept values lie on the axis, and its label with their unit."""
    kind, base = _KINDS.get(key.rsplit(".", 1)[-1].casefold(), (None, ""))
    if key.casefold().startswith("files."):
        kind, base = units.SIZE, "bits"
    try:
        numbers, written = zip(*(units.split(value, "") for value in values), strict=True)
        if len(set(written)) == 1:
            unit = written[0] or base
            return list(numbers), f"{key} ({unit})" if unit else key
        if kind:
            return [kind.read(value) for value in values], f"{key} ({base})"
    except InputError:
        pass
    return [as_text(value) for value in values], key


def plot_cdf(simulation: Simulation, ax: Axes | None, point: int) -> Axes:
    """Draw each scheme's distribution, from 0.5% to 99.5%."""
    chosen = simulation.sweep[whole_number("point", point, 0, len(simulation.sweep) - 1)]
    ax = axes_or_new(ax)
    for scheme, statistics in chosen.schemes.items():
        style = unmarked(scheme)
        ax.plot(statistics.cdf, CDF_LEVELS, **style, label=SCHEMES[scheme], linewidth=1.3)
    if simulation.deadline:
        ax.axvline(simulation.deadline, color="0.5", linewidth=0.8, label="Deadline")
    low, high = ax.dataLim.intervalx
    if high > 20 * low > 0:
        ax.set_xscale("log")
    ax.set_ylim(0, 1)
    ax.set_title(
        as_text(", ".join(f"{key} = {value}" for key, value in chosen.at.items())), fontsize=9
    )
    return finish(ax, "Delivery time (s)", "Share of draws that are done")


def save_plots(simulation: Simulation, folder: Path) -> None:
    """Write the pictures of a run's folder."""
    save_picture(plot_cdf(simulation, offscreen(), 0), folder / "cdf.png")
    for quantity in _QUANTITIES if simulation.at else ():
        if quantity != "outage" or simulation.deadline:
            save_picture(
                plot_sweep(simulation, offscreen(), quantity), folder / f"sweep_{quantity}.png"
            )
