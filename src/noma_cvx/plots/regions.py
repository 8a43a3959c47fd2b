"""Rate regions: a curve for two axes, and a surface for three. Points are rows of rates."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from noma_cvx.plots.style import COLOURS, MARKERS, as_text, finish
from noma_cvx.plots.surface import draw_surface, finish_surface
from noma_cvx.support.frozen import Floats

_DASHES = ("-", "--", "-.", (0, (1, 1)))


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
        draw_surface(ax, points, look, as_text(label))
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


def mark_largest_sum(ax: Axes, points: Floats, best: Floats, sum_rate: float) -> None:
    """A star, on a short line of slope -1 if the axes add up to the sum rate."""
    label = f"Largest sum rate, {sum_rate:.4g}"
    ax.plot(*best[:, None], "*", color="black", markersize=9, clip_on=False, zorder=5, label=label)
    if len(best) == 2 and np.isclose(best.sum(), sum_rate):
        reach = 0.12 * points.max(axis=0).min() * np.array([-1, 1])
        ax.plot(best[0] + reach, best[1] - reach, color="black", linewidth=0.6)


def finish_region(ax: Axes, labels: list[str]) -> Axes:
    """Start the axes at zero, and label them."""
    if ax.name == "3d":
        return finish_surface(ax, labels)
    ax.autoscale()
    ax.set(xlim=(0, None), ylim=(0, None))
    return finish(ax, *labels)
