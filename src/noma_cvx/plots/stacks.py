"""Each carrier's powers, stacked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from noma_cvx.plots.style import COLOURS, add_legend, as_text, finish
from noma_cvx.support.frozen import Floats

_IN_THE_LEGEND = 20


def draw_stacks(ax: Axes, watts: Mapping[str, Floats]) -> Axes:
    """One colour for each codeword that has any power."""
    sent = {name: each for name, each in watts.items() if each.any()}
    count = len(next(iter(watts.values())))
    colours = COLOURS if len(sent) <= len(COLOURS) else colormaps["tab20"](np.arange(20))
    low = np.zeros(count)
    for k, (name, own) in enumerate(sent.items()):
        on, label = np.flatnonzero(own), as_text(name) if len(sent) <= _IN_THE_LEGEND else None
        look: dict[str, Any] = {
            "color": colours[k % len(colours)],
            "width": 0.85 if count <= 100 else 1.0,
        }
        ax.bar(on + 1, own[on], bottom=low[on], label=label, **look)
        low = low + own
    ax.set_xlim(0.4, count + 0.6)
    ax.set_ylim(0, 1.05 * low.max() or 1.0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finish(ax, "Carrier", "Power (W)")
    add_legend(ax, below=True)
    ax.grid(False, axis="x")
    return ax
