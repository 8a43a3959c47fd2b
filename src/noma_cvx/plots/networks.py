"""A map of base stations and users. Positions are complex numbers, in metres."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from noma_cvx.plots.style import add_legend, as_text, finish
from noma_cvx.support.frozen import Complexes


def draw_network(
    ax: Axes, others: Complexes, links: Mapping[str, tuple[complex, complex]], radius: float
) -> Axes:
    """`links` holds the position of each user, and of the station that serves it."""
    serving = np.array([*{station for _, station in links.values()}])
    others = others[~np.isin(others, serving)]
    ax.plot(others.real, others.imag, "^", color="0.6", label="Interfering station")
    ax.plot(serving.real, serving.imag, "k^", markersize=8, label="Serving station")
    for name, ends in links.items():
        x, y = np.real(ends), np.imag(ends)
        ax.plot(x, y, "o-", markevery=[0], markersize=5, label=as_text(f"User {name}"))
    ax.set(xlim=(-radius, radius), ylim=(-radius, radius), aspect="equal")
    add_legend(finish(ax, "x (m)", "y (m)"), below=True)
    return ax
