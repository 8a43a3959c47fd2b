"""Rate regions: a curve for two axes, and a surface for three. Points are rows of rates."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from noma_cvx.plots.fonts import find_fonts
from noma_cvx.plots.style import COLOURS, MARKERS, as_text, finish
from noma_cvx.support.frozen import Floats

_DASHES = ("-", "--", "-.", (0, (1, 1)))
_LIGHT = np.array([0.45, 0.1, 0.89])


def draw_region(
    ax: Axes, points: Floats, best: Floats | None, label: str, kept: Sequence[str] = (), **look: Any
) -> None:
    """The curve through `points` and `best`, or the surface.

    Each region gets another look, in none of the colours that are `kept` for baselines.
    """
    colours = [colour for colour in COLOURS if colour not in kept]
    drawn = sum(artist.get_gid() == "region" for artist in ax.get_children())
    look = look or {
        "color": colours[drawn % len(colours)],
        "linestyle": _DASHES[drawn % len(_DASHES)],
        "gid": "region",
    }
    if ax.name == "3d":
        _draw_surface(ax, points, look, as_text(label))
        return
    if len(points) == 1:  # the region is the rectangle below it
        points = points * [[1, 0], [1, 1], [0, 1]]
    elif best is not None:  # often a corner, which the line would cut
        before = np.count_nonzero(points[:, 1] * best[0] < points[:, 0] * best[1])
        points = np.insert(points, before, best, axis=0)
    ax.plot(*points.T, label=as_text(label), **look)


def draw_hull(ax: Axes, corners: Floats) -> None:
    """The corners of the time-sharing hull, joined where they lie in a plane."""
    if ax.name == "3d":
        ax.plot(*corners.T, "+", color="0.35", label="Corners of the time-sharing hull")
    else:
        ax.plot(*corners.T, color="0.35", linestyle=(0, (6, 2)), label="With time sharing")


def mark_groups(ax: Axes, groups: Iterable[tuple[str, Floats]], fixed: Sequence[str] = ()) -> None:
    """A marker for each named group of points. The names in `fixed` get the first markers."""
    # A name keeps its marker on axes that hold several regions.
    names = [gid for line in ax.get_lines() if (gid := line.get_gid() or "").startswith("group ")]
    for name, points in groups:
        known = f"group {name}" in names
        names.append(f"group {name}")
        number = list(dict.fromkeys([*(f"group {n}" for n in fixed), *names])).index(names[-1])
        ax.plot(
            *points.T,
            linestyle="None",
            marker=MARKERS[number % len(MARKERS)],
            markersize=3 if ax.name == "3d" else 4,
            color=COLOURS[number % len(COLOURS)],
            markerfacecolor="white",
            clip_on=False,
            label="" if known else as_text(name),
            gid=names[-1],
        )


def mark_largest_sum(
    ax: Axes, points: Floats, best: Floats, sum_rate: float, note: str = ""
) -> None:
    """A star, on a short line of slope -1 if the axes add up to the sum rate."""
    label = f"Largest sum rate, {sum_rate:.4g}{note}"
    ax.plot(*best[:, None], "*", color="black", markersize=9, clip_on=False, zorder=5, label=label)
    if len(best) == 2 and np.isclose(best.sum(), sum_rate):
        reach = 0.12 * points.max(axis=0).min() * np.array([-1, 1])
        ax.plot(best[0] + reach, best[1] - reach, color="black", linewidth=0.6)


def finish_region(ax: Axes, labels: list[str]) -> Axes:
    """Start the axes at zero, and label them."""
    if ax.name == "3d":
        return _finish_surface(ax, labels)
    ax.autoscale()
    ax.set(xlim=(0, None), ylim=(0, None))
    return finish(ax, *labels)


def _draw_surface(ax: Any, points: Floats, look: dict[str, Any], label: str) -> None:
    """The first region on the axes is a shaded solid. Others are veils, which hide nothing."""
    scaled = points / np.maximum(points.max(axis=0), 1e-300)
    # Seen from the origin the boundary does not fold, so triangulate the rates' shares.
    shares = scaled / np.maximum(scaled.sum(axis=1, keepdims=True), 1e-300)
    try:
        triangles = Triangulation(shares[:, 0] + shares[:, 1] / 2, shares[:, 1] * 0.866).triangles
    except (ValueError, RuntimeError):  # a user with no rate leaves only a line
        ax.plot(*points.T, **look, label=label)
        return
    a, b, c = scaled[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    sizes = np.linalg.norm(normals, axis=1)
    # Rounding leaves slivers along the rim, where the shares lie on one line.
    real = np.abs(np.linalg.det(shares[triangles])) > 1e-9
    tint = 0.7 - 0.6 * np.abs(normals[real] @ _LIGHT) / sizes[real]
    faces = 1 - tint[:, None] * (1 - np.array(to_rgb(look["color"])))
    paint = (
        {"facecolors": look["color"], "alpha": 0.15, "linewidths": 0}
        if ax.collections
        else {"facecolors": faces, "edgecolors": look["color"], "linewidths": 0.25}
    )
    ax.add_collection3d(Poly3DCollection(points[triangles[real]], gid=look.get("gid"), **paint))
    # Where one rate is at its least, the other two have their own boundary.
    for axis in range(3):
        rim = np.flatnonzero(scaled[:, axis] <= scaled[:, axis].min() + 1e-9)
        rim = rim[np.argsort(scaled[rim, axis - 1] - scaled[rim, axis - 2])]
        ax.plot(*points[rim].T, **{**look, "gid": None}, linewidth=1.1, label="" if axis else label)


def _finish_surface(ax: Any, labels: list[str]) -> Axes:
    """Label the axes, and look at the region from outside."""
    ax.computed_zorder = False
    ax.set(xlim=(0, ax.get_xlim()[1]), ylim=(0, ax.get_ylim()[1]), zlim=(0, ax.get_zlim()[1]))
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), labels, strict=True):
        axis.set_label_text(label, fontsize=8)
        axis.labelpad = -3
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_pane_color("white")
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.tick_params(labelsize=8, pad=-1)
    ax.view_init(elev=24, azim=42)
    ax.legend(fontsize=7, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.06))
    find_fonts(ax)
    return ax
