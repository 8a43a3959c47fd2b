"""One figure for each scheme, as bars."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from noma_cvx.plots.style import BLUE, as_text, finish


class Bar(NamedTuple):
    """A bar, and the `text` at its end."""

    label: str
    length: float
    text: str
    picked_out: bool


def draw_bars(ax: Axes, bars: Sequence[Bar], xlabel: str) -> Axes:
    """Draw the first at the top."""
    labels, lengths, texts, picked = zip(*reversed(bars), strict=True)
    colours = [BLUE if each else "0.7" for each in picked]
    names = list(map(as_text, labels))
    drawn = ax.barh(range(len(bars)), lengths, color=colours, height=0.65, tick_label=names)
    ax.bar_label(drawn, texts, padding=3, fontsize=8)
    ax.margins(x=0.1 + 0.02 * max(map(len, texts)))
    finish(ax, xlabel, "")
    ax.grid(False, axis="y")
    return ax
