"""The schemes' delivery times as bars."""

import math

from matplotlib.axes import Axes

from noma_cvx.analytic.comparison import TITLES, Comparison
from noma_cvx.plots.style import BLUE, axes_or_new, finish


def plot_comparison(comparison: Comparison, ax: Axes | None) -> Axes:
    """Draw the fastest at the top, and pick out the best order."""
    ax = axes_or_new(ax)
    times = sorted(comparison.schemes.items(), key=lambda item: (not math.isnan(item[1]), -item[1]))
    bars = ax.barh(
        [TITLES[name] for name, _ in times],
        [0 if math.isnan(time) else time for _, time in times],
        color=[BLUE if name == "best" else "0.7" for name, _ in times],
        height=0.65,
    )
    figures = [comparison.statuses[n] if math.isnan(time) else f"{time:.4g}" for n, time in times]
    ax.bar_label(bars, figures, padding=3, fontsize=8)
    ax.margins(x=0.14)
    finish(ax, "Delivery time (s)", "")
    ax.grid(False, axis="y")
    return ax
