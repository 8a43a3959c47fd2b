"""Maps over swept axes: of a value, and of the regions in which each label holds."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb

from noma_cvx.io.files.readings import Scale
from noma_cvx.plots.axis import Axis
from noma_cvx.plots.style import COLOURS, add_legend, as_text, scale_for
from noma_cvx.support.frozen import Floats, Ints

_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "|||", "+++", "ooo", "**", "OO")
_MOST_REGIONS = 11


def draw_values(ax: Axes, axes: Sequence[Axis], values: Floats, heading: str, scale: Scale) -> Axes:
    """Colour each point's cell by its value. One without a value is grey."""
    (x, column), (y, row) = map(_cells, axes)
    table = np.full((len(y) - 1, len(x) - 1), np.nan)
    table[row, column] = values
    known = values[np.isfinite(values) & ((values > 0) | (scale != "log"))]
    norm = scale_for((known.min(), known.max()), scale) if len(known) else "linear"
    mesh = ax.pcolormesh(x, y, table, norm=norm, cmap="viridis", rasterized=True)
    ax.set_facecolor("0.85")
    if len(known) < len(values):
        ax.fill([], [], color="0.85", label="No value" + ", or zero" * (norm == "log"))
    ax.figure.colorbar(mesh, ax=ax, label=as_text(heading))
    return _finish(ax, axes, x, y)


def draw_regions(ax: Axes, axes: Sequence[Axis], labels: Sequence[str | None]) -> Axes:
    """Fill each point's cell by its label, over one axis or two. Hatches set them apart in grey."""
    x, column = _cells(axes[0])
    y, row = _cells(axes[1]) if axes[1:] else (np.arange(2.0), np.zeros_like(column))
    ranked = [name for name, _ in Counter(filter(None, labels)).most_common()]
    common = ranked if len(ranked) <= _MOST_REGIONS else ranked[: _MOST_REGIONS - 1]
    others = f"{len(ranked) - len(common)} others"
    shown = np.array([name if name in common else others if name else "" for name in labels])
    corners = np.stack(
        [x[np.add.outer(column, [0, 1, 1, 0])], y[np.add.outer(row, [0, 0, 1, 1])]], axis=-1
    )
    for k, name in enumerate([*common, others, ""]):
        if (own := shown == name).any():
            colour = 0.45 + 0.55 * np.array(to_rgb(COLOURS[k % 6])) if name else "0.85"
            cells = PolyCollection(
                list(corners[own]),
                facecolor=colour,
                edgecolor="0.25",
                linewidth=0,
                antialiased=False,
                hatch=_HATCHES[k] if name else "",
                label=as_text(name or "No answer"),
            )
            ax.add_collection(cells)
    if not axes[1:]:
        ax.set_yticks([])
    return _finish(ax, axes, x, y)


def _cells(axis: Axis) -> tuple[Floats, Ints]:
    """The edges of the cells around an axis's values, and each point's cell."""
    values, index = np.unique(axis.positions, return_inverse=True)
    values = np.log(values) if axis.is_log else values
    halves = np.diff(values) / 2 if len(values) > 1 else np.array([0.5])
    edges = np.concatenate([values[:1] - halves[0], values[:-1] + halves, values[-1:] + halves[-1]])
    return np.exp(edges) if axis.is_log else edges, index


def _finish(ax: Axes, axes: Sequence[Axis], x: Floats, y: Floats) -> Axes:
    for axis, ruler in zip(axes, (ax.xaxis, ax.yaxis), strict=False):
        axis.mark(ruler)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    add_legend(ax, below=True)
    return ax
