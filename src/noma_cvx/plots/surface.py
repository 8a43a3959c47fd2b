"""A rate region of three axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from noma_cvx.plots.fonts import find_fonts
from noma_cvx.support.frozen import Floats

_LIGHT = np.array([0.45, 0.1, 0.89])


def draw_surface(ax: Any, points: Floats, look: dict[str, Any], label: str) -> None:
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


def finish_surface(ax: Any, labels: list[str]) -> Axes:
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
