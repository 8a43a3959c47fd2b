"""EPS has no transparency, so a pale band would come out solid and hide its curve."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend


@contextmanager
def without_transparency(figure: Figure) -> Iterator[None]:
    """Draw what is translucent in opaque colours that hide nothing, and then put it back."""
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
