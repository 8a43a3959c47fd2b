"""Rate regions: a curve for two axes, and a surface for three."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from noma_cvx.analytic.baselines import SCHEMES
from noma_cvx.errors import InputError
from noma_cvx.model.order import Order
from noma_cvx.optimize.boundary import Boundary, Point, chains_in_use
from noma_cvx.plots.style import COLOURS, MARKERS, as_text, axes_or_new, finish, unmarked
from noma_cvx.plots.surface import draw_surface, finish_surface

_NAMED_ORDERS = 6  # in the legend; the rest share one entry
_BASELINE_STYLES = {SCHEMES[name]: unmarked(name) for name in ("capacity", "noma", "oma")}
_DASHES = ("-", "--", "-.", (0, (1, 1)))


def dimensions(boundary: Boundary) -> int:
    """How many axes its picture has."""
    count = len(_axes(boundary))
    if count not in (2, 3):
        raise InputError(
            f"plot: a picture takes two or three axes, and this boundary has {count}. "
            "Choose others with `per`, or save the points as CSV."
        )
    return count


def _axes(boundary: Boundary) -> list[str]:
    """The axes to draw. A user with nothing to receive would only flatten the picture."""
    regions = [region.rates for region in (boundary, *boundary.overlays) if region.points]
    used = [name for name in boundary.rates if any(rates[name].any() for rates in regions)]
    return used if len(used) >= 2 else list(boundary.rates)


def _projected(boundary: Boundary, axes: Sequence[str]) -> Boundary:
    def kept(rates: Mapping[str, float]) -> dict[str, float]:
        return {name: rates[name] for name in axes}

    best = boundary.max_sum_rate
    return replace(
        boundary,
        points=tuple(replace(point, rates=kept(point.rates)) for point in boundary.points),
        max_sum_rate=best and replace(best, rates=kept(best.rates)),
        hull=tuple(map(kept, boundary.hull)),
        overlays=tuple(_projected(other, axes) for other in boundary.overlays),
    )


def plot_boundary(boundary: Boundary, ax: Axes | None, label: str | None, marked: bool) -> Axes:
    """Draw a boundary with its hull, winning orders, largest sum rate and overlays."""
    three_d = dimensions(boundary) == 3
    boundary = _projected(boundary, _axes(boundary))
    ax = axes_or_new(ax, three_d=three_d)
    if three_d != (ax.name == "3d"):
        raise InputError('ax: three rates need axes with projection="3d", and two need plain ones.')
    draw_region(ax, boundary, as_text(label or _title(boundary)))
    for other in boundary.overlays:
        if other.points:
            draw_region(ax, other, as_text(_title(other)))
    if boundary.hull:
        corners = np.array([list(corner.values()) for corner in boundary.hull])
        if three_d:
            ax.plot(*corners.T, "+", color="0.35", label="Corners of the time-sharing hull")
        else:
            ax.plot(*corners.T, color="0.35", linestyle=(0, (6, 2)), label="With time sharing")
    if marked and {p.order and p.order.name for p in boundary.points} != {boundary.name}:
        mark_orders(ax, boundary)
    mark_largest_sum(ax, boundary)
    labels = [f"Rate of {boundary.per} {as_text(name)} (bit/s/Hz)" for name in boundary.rates]
    if three_d:
        return finish_surface(ax, labels)
    ax.autoscale()
    ax.set(xlim=(0, None), ylim=(0, None))
    return finish(ax, *labels)


def _title(boundary: Boundary) -> str:
    sets = {
        "all": "All orders",
        "joint": "With joint steps",
        "paper": "Paper's orders",
        "regions": "Paper's regions",
        "declared": "Declared orders",
    }
    return sets.get(boundary.name, boundary.name)


def _points(boundary: Boundary) -> np.ndarray:
    return np.column_stack(list(boundary.rates.values()))


def draw_region(ax: Axes, boundary: Boundary, label: str, **style: Any) -> None:
    """The curve or the surface alone. Each further region on the axes gets another look."""
    drawn = sum(artist.get_gid() == "region" for artist in ax.get_children())
    baseline = _BASELINE_STYLES.get(boundary.name)
    look: dict[str, Any] = baseline or {
        "color": COLOURS[drawn % len(COLOURS)],
        "linestyle": _DASHES[drawn % len(_DASHES)],
        "gid": "region",
    }
    points = _points(boundary)
    if ax.name == "3d":
        draw_surface(ax, points, look, label)
        return
    if boundary.max_sum_rate:  # often a corner, which the line would cut
        x, y = boundary.max_sum_rate.rates.values()
        before = np.count_nonzero(points[:, 1] * x < points[:, 0] * y)
        points = np.insert(points, before, (x, y), axis=0)
    ax.plot(*points.T, label=label, **{**look, **style})


def mark_orders(ax: Axes, boundary: Boundary, fixed: Sequence[str] = ()) -> None:
    """A marker for each winning order. The labels in `fixed` always get the first markers."""
    winners: dict[Order, list[int]] = {}
    for k, point in enumerate(boundary.points):
        if point.order is not None:
            winners.setdefault(point.order, []).append(k)
    ranked = sorted(winners.items(), key=lambda item: -len(item[1]))
    groups = [
        (_order_label(order, [boundary.points[k] for k in at]), at)
        for order, at in ranked[:_NAMED_ORDERS]
    ]
    if rest := [k for _, at in ranked[_NAMED_ORDERS:] for k in at]:
        groups.append((f"{len(ranked) - _NAMED_ORDERS} other orders", rest))
    # An order keeps its marker on axes that hold several regions.
    names = [
        line.get_gid() for line in ax.get_lines() if (line.get_gid() or "").startswith("order ")
    ]
    for name, at in groups:
        known = f"order {name}" in names
        names.append(f"order {name}")
        number = list(dict.fromkeys([*(f"order {n}" for n in fixed), *names])).index(names[-1])
        ax.plot(
            *_points(boundary)[at].T,
            linestyle="None",
            marker=MARKERS[number % len(MARKERS)],
            markersize=3 if ax.name == "3d" else 4,
            color=COLOURS[number % len(COLOURS)],
            markerfacecolor="white",
            clip_on=False,
            label="" if known else name,
            gid=names[-1],
        )


def _order_label(order: Order, points: Sequence[Point]) -> str:
    if order.name:
        return as_text(f"Order {order.name}")
    return as_text(chains_in_use(order, points).replace("->", "→"))


def mark_largest_sum(ax: Axes, boundary: Boundary) -> None:
    """A star, on a short line of slope -1."""
    best = boundary.max_sum_rate
    if best is None:
        return
    at = np.array(list(best.rates.values()))
    label = f"Largest sum rate, {best.sum_rate:.4g}"
    ax.plot(*at[:, None], "*", color="black", markersize=9, clip_on=False, zorder=5, label=label)
    if len(at) == 2:
        reach = 0.12 * _points(boundary).max(axis=0).min()
        ax.plot(
            at[0] + np.array([-reach, reach]),
            at[1] - np.array([-reach, reach]),
            color="black",
            linewidth=0.6,
        )
