"""What all the pictures share. Nothing here touches Matplotlib's global style."""

import threading
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from noma_cvx.errors import InputError
from noma_cvx.files.atomic import check_writable, replacing
from noma_cvx.files.formats import PICTURES, picture_format
from noma_cvx.files.text import PathLike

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
}
SIZE = (5.2, 3.9)  # inches
_SIZE_3D = (3.5, 3.9)  # one column of a journal

_DRAWING = threading.RLock()  # Matplotlib's font and formula caches are shared between threads


def unmarked(scheme: str) -> dict[str, Any]:
    """A scheme's line, without its markers."""
    return {**SCHEME_STYLES[scheme], "marker": "None"}


def nth_style(number: int) -> dict[str, Any]:
    """A look for each of several curves that are no schemes."""
    lines = list(SCHEME_STYLES.values())
    return lines[number % len(lines)] | {"marker": MARKERS[number % len(MARKERS)]}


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
    figure.set_layout_engine("constrained")
    return figure.add_subplot()


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, and add the grid and the legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > 4:  # it would cover the curves
        wide = max(map(len, labels)) > 34
        ax.legend(
            handles,
            labels,
            fontsize=8,
            frameon=False,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans),
            ncols=1 if wide else 2 if max(map(len, labels)) > 18 else 3,
        )
    elif labels:
        ax.legend(handles, labels, fontsize=8, framealpha=0.9)
    return ax


def check_picture_path(path: PathLike) -> str:
    """The format that the path names. Call it before the work."""
    kind = picture_format(path)
    if kind is None:
        raise InputError(
            f"{path}: its ending names no picture format. Use .{', .'.join(PICTURES)}."
        )
    check_writable(path)
    return kind


def save_picture(ax: Axes, path: PathLike) -> Path:
    """Write the axes' figure, fit to print."""
    figure, kind = ax.get_figure(root=True), check_picture_path(path)
    assert figure is not None
    # Publishers refuse Type 3 fonts. The setting has no other handle, and is put back at once.
    with _DRAWING, rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), replacing(path) as draft:
        figure.savefig(
            draft,
            format=kind,
            dpi=300,
            bbox_inches="tight",
            pad_inches=0.25 if ax.name == "3d" else 0.05,
        )
    return Path(path)
