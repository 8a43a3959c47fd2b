"""What all the pictures share. Nothing here touches Matplotlib's global style."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from noma_cvx.io.files.readings import Scale
from noma_cvx.plots.fonts import find_fonts, with_fonts

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers vary too.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
VERMILION, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = "os^Dv<>PXh*p"
SCHEME_STYLES: dict[str, dict[str, Any]] = {
    "best": {"color": BLUE, "linestyle": "-", "marker": "o"},
    "paper": {"color": SKY, "linestyle": (0, (4, 4)), "marker": "x"},
    "capacity": {"color": "black", "linestyle": ":", "marker": "None"},
    "noma": {"color": GREEN, "linestyle": "--", "marker": "s"},
    "noma_no_cache": {"color": ORANGE, "linestyle": "-.", "marker": "^"},
    "oma": {"color": VERMILION, "linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "marker": "D"},
    "oma_as_printed": {"color": PURPLE, "linestyle": (0, (2, 1)), "marker": "v"},
    "sdma": {"color": ORANGE, "linestyle": (0, (4, 1, 1, 1)), "marker": "<"},
    "sc-sic": {"color": SKY, "linestyle": (0, (3, 2)), "marker": ">"},
    "rsma": {"color": PURPLE, "linestyle": (0, (8, 1.5)), "marker": "P"},
    "coded_multicast": {"color": "0.25", "linestyle": (0, (1, 3)), "marker": "X"},
    "multiplexed": {"color": "0.5", "linestyle": (0, (7, 2)), "marker": "+"},
    "random_phases": {"color": PURPLE, "linestyle": (0, (1, 1)), "marker": "*"},
    "no_surface": {"color": "0.4", "linestyle": (0, (6, 3)), "marker": "h"},
}
SIZE = (5.2, 3.9)  # inches
_SIZE_3D = (3.5, 3.9)  # one column of a journal
_DASHES = (
    "-",
    "--",
    ":",
    "-.",
    (0, (5, 1.5, 1, 1.5, 1, 1.5)),
    (0, (7, 2)),
    (0, (2, 1)),
    (0, (1, 3)),
)
_OURS = "noma-cvx"
_FILLS = ("none", "full", "left")
LOOKS = len(MARKERS) * len(_FILLS)


def unmarked(scheme: str) -> dict[str, Any]:
    """A scheme's line, without its markers."""
    return {**SCHEME_STYLES[scheme], "marker": "None"}


def curve_style(number: int, colour: int, dashes: int) -> dict[str, Any]:
    """A curve's look. The first `LOOKS` numbers differ in their markers, so also in grey."""
    chosen = (*COLOURS, "0.2")[colour % (len(COLOURS) + 1)]
    return {
        "color": chosen,
        "linestyle": _DASHES[dashes % len(_DASHES)],
        "marker": MARKERS[number % len(MARKERS)],
        "fillstyle": _FILLS[number // len(MARKERS) % len(_FILLS)],
        "markerfacecolor": chosen,
    }


def as_text(text: object) -> str:
    """A user's text, safe from being read as a formula or as a label to hide."""
    escaped = str(text).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def axes_or_new(ax: Axes | None, *, three_d: bool = False) -> Axes:
    """The caller's axes, or those of a new pyplot figure, which a notebook then shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _fill(pyplot.figure(figsize=SIZE), three_d)


def offscreen(*, three_d: bool = False, size: tuple[float, float] = SIZE) -> Axes:
    """Axes that pyplot knows nothing of, for a file."""
    return _fill(Figure(figsize=size), three_d)


def _fill(figure: Figure, three_d: bool) -> Axes:
    if three_d:  # a constrained layout collapses around 3-D axes with a legend below them
        figure.set_size_inches(_SIZE_3D)
        return figure.add_axes((0.12, 0.25, 0.77, 0.75), projection="3d")
    figure.set(layout_engine="constrained", gid=_OURS)
    return figure.add_subplot()


def grow_for_legend(ax: Axes) -> Axes:
    """Grow a figure of our own by a legend below its axes, which would otherwise squeeze them."""
    figure, legend = ax.get_figure(root=True), ax.get_legend()
    if figure and figure.get_gid() == _OURS and legend and not legend.get_frame_on():
        with with_fonts(ax):
            figure.set_figheight(SIZE[1] + legend.get_window_extent().height / figure.dpi)
    return ax


def scale_for(span: Sequence[float] | np.ndarray, scale: Scale) -> str:
    """Matplotlib's scale for values from the first to the second."""
    return ("log" if span[1] > 20 * span[0] > 0 else "linear") if scale == "auto" else scale


def finish(ax: Axes, xlabel: str, ylabel: str, note: str = "") -> Axes:
    """Label the axes, and add the grid and the legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    add_legend(ax, note)
    return ax


def add_legend(ax: Axes, note: str = "", *, below: bool = False) -> None:
    """A legend of what has a label, with the note as its title. It is the picture's last text."""
    handles, labels = ax.get_legend_handles_labels()
    place: dict[str, Any] = {"framealpha": 0.9}
    if not labels:
        find_fonts(ax)
        return
    longest = max(map(len, labels))
    if below or len(labels) > 4 or longest > 45:  # it would cover the curves
        place = {
            "frameon": False,
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans),
            "ncols": 1 if longest > 34 else 2 if longest > 18 else 3,
        }
    ax.legend(handles, labels, fontsize=8, title=note or None, title_fontsize=8, **place)
    find_fonts(ax)
