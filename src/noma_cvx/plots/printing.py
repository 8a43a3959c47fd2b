"""Writing a picture, cropped or at the width of a journal's columns."""

import textwrap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from noma_cvx.errors import InputError, whole_number
from noma_cvx.io.files.atomic import check_writable, replacing
from noma_cvx.io.files.formats import format_of
from noma_cvx.io.files.text import PathLike
from noma_cvx.plots.fonts import embedding_type, find_fonts, with_fonts

# The width of IEEE's columns, and the height of all but the legend, in inches.
_SIZES = {1: (3.5, 2.6), 2: (7.16, 3.4)}
_POINTS, _DPI = 8, 300
_LETTERS = 14  # to an inch of legend, with space for the line's sample
_DRAWING = threading.RLock()  # Matplotlib's font and formula caches are shared between threads


def check_picture(path: PathLike, columns: int | None = None) -> str:
    """The format that the path names. Call it before the work."""
    kind = format_of(path, "picture")
    if columns is not None:
        whole_number("columns", columns, 1, len(_SIZES))
    check_writable(path)
    return kind


def save_picture(ax: Axes, path: PathLike, columns: int | None = None) -> Path:
    """Write the axes' figure, fit to print."""
    figure, kind = ax.get_figure(root=True), check_picture(path, columns)
    assert figure is not None
    with _DRAWING, with_fonts(ax), ExitStack() as stack:
        # The setting has no other handle, and is put back at once.
        fonts = embedding_type(figure)
        stack.enter_context(rc_context({"pdf.fonttype": fonts, "ps.fonttype": fonts}))
        if columns:
            screen = figure.dpi
            figure.set_dpi(_DPI)  # text has other widths on a screen's coarse grid
            try:
                _fit(figure, ax, *_SIZES[columns])
            finally:
                figure.set_dpi(screen)
        if kind == "eps":
            stack.enter_context(without_transparency(figure))
        with replacing(path) as draft:
            figure.savefig(
                draft,
                format=kind,
                dpi=_DPI,
                bbox_inches=figure.bbox_inches if columns else "tight",
                pad_inches=0.25 if ax.name == "3d" else 0.05,
            )
    return Path(path)


def _fit(figure: Figure, ax: Axes, width: float, height: float) -> None:
    """Lay the figure out at this width, with its legend below in as many columns as fit."""
    if ax.name == "3d":
        raise InputError("columns: a surface has a size of its own. Leave this option out.")
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    for each in figure.axes:
        each.tick_params(which="both", labelsize=_POINTS)
        for ruler in (each.xaxis, each.yaxis):
            ruler.offsetText.set_fontsize(_POINTS)
            length = width - 0.8 if ruler is each.xaxis else height - 0.5
            ruler.label.set(fontsize=_POINTS, text=_wrapped(ruler.label.get_text(), 1.2 * length))
        each.title.set_fontsize(_POINTS)
    figure.set_size_inches(width, height)
    legends = [*filter(None, (each.get_legend() for each in figure.axes)), *figure.legends]
    for text in (text for legend in legends for text in (*legend.get_texts(), legend.get_title())):
        text.set_fontsize(_POINTS)
    if len(legends) != 1:  # several panels keep their own
        return
    # From the legend and not the lines, in case its owner has renamed them.
    old, labels = legends[0], [text.get_text() for text in legends[0].get_texts()]
    handles = list(filter(None, old.legend_handles))
    for count in range(min(len(labels), 6), 0, -1):
        old.remove()
        old = figure.legend(
            handles,
            [_wrapped(label, width) for label in labels],
            loc="outside lower center",
            ncols=count,
            title=old.get_title().get_text() or None,
            fontsize=_POINTS,
            title_fontsize=_POINTS,
            frameon=False,
            columnspacing=1.0,
            handlelength=2.6,
            borderpad=0.1,
        )
        find_fonts(ax)
        box = old.get_window_extent()
        if box.width < 0.98 * width * figure.dpi:
            break
    figure.set_size_inches(width, height + box.height / figure.dpi)


def _wrapped(text: str, inches: float) -> str:
    formula = "$" in text.replace(r"\$", "")  # a line break would end it
    return text if formula else textwrap.fill(" ".join(text.split("\n")), int(_LETTERS * inches))


@contextmanager
def without_transparency(figure: Figure) -> Iterator[None]:
    """Draw what is translucent in opaque colours that hide nothing, and then put it back.

    EPS has no transparency, so a pale band would come out solid and hide its curve.
    """
    with ExitStack() as undo:
        for legend in figure.findobj(Legend):
            undo.callback(legend.get_frame().set_alpha, legend.get_frame().get_alpha())
            legend.get_frame().set_alpha(1)
        for ax in figure.axes:
            for area in list(ax.collections):
                alpha = area.get_alpha()
                if isinstance(area, PolyCollection) and isinstance(alpha, float) and alpha < 1:
                    undo.callback(area.set_visible, area.get_visible())
                    # A translucent surface leaves its rim, which is drawn as lines.
                    if ax.name != "3d" and area.get_visible():
                        _add_stand_ins(ax, area, alpha, undo)
                    area.set_visible(False)
        yield


def _add_stand_ins(ax: Axes, band: PolyCollection, alpha: float, undo: ExitStack) -> None:
    """The band's colour on white paper, below the grid; and its outline, above all the bands."""
    ink = 1 - np.reshape(band.get_facecolor(), (-1, 4))[:, :3]
    shapes = [np.asarray(path.vertices) for path in band.get_paths()]
    for each in (
        PolyCollection(shapes, facecolors=1 - alpha * ink, linewidths=0, zorder=0.4),
        PolyCollection(shapes, facecolors="none", edgecolors=1 - 0.45 * ink, linewidths=0.3),
    ):
        each.set_transform(band.get_transform())
        undo.callback(ax.add_collection(each, autolim=False).remove)
