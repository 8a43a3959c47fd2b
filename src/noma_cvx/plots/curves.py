"""Curves along a sweep, with confidence bands or simulated markers, and distributions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError
from noma_cvx.io.files.readings import Scale
from noma_cvx.plots.axis import Axis
from noma_cvx.plots.style import as_text, finish, scale_for

_CURVE = "curve"
_MARKERS = 10  # along a curve of many points


class Curve(NamedTuple):
    """A labelled line. Its `band` has a low and a high end for each point.

    With `simulated` values, the markers show those and the line is exact.
    """

    label: str
    style: Mapping[str, Any]
    x: ArrayLike
    y: ArrayLike
    band: ArrayLike = ()
    simulated: ArrayLike = ()


def curves_drawn(ax: Axes) -> int:
    """How many curves of sweeps the axes already hold."""
    return sum((line.get_gid() or "").startswith(_CURVE) for line in ax.get_lines())


def require_same_unit(ax: Axes, axis: Axis) -> None:
    """Refuse axes whose curves run over another unit."""
    if curves_drawn(ax) > sum(line.get_gid() == _CURVE + axis.unit for line in ax.get_lines()):
        raise InputError(f"ax: its curves do not run over {axis.label}. Sweep in the same unit.")


def draw_sweep(ax: Axes, axis: Axis, curves: Sequence[Curve], ylabel: str, scale: Scale) -> Axes:
    """Draw curves along a swept axis."""
    marked = False
    curves = [curve._replace(x=axis.place(ax.xaxis, curve.x)) for curve in curves]
    if scale == "log" and not any(np.any(np.asarray(curve.y) > 0) for curve in curves):
        scale = "linear"
    for number, curve in enumerate(curves, start=curves_drawn(ax)):
        ranks = np.argsort(curve.x, kind="stable")
        x, y, band = (np.array(each, float)[ranks] for each in (curve.x, curve.y, curve.band))
        # The first still shows under curves that coincide with it.
        look: dict[str, Any] = {"markerfacecolor": "white", "markersize": 4 if number else 7}
        look |= curve.style
        step = max(len(x) // _MARKERS, 1)
        every: Any = (number % step, step)
        if np.isfinite(curve.simulated).any():
            unjoined: dict[str, Any] = look | {"linestyle": "None"}
            simulated, marked = np.array(curve.simulated)[ranks], True
            ax.plot(x, _shown(simulated, scale), **unjoined, markevery=every, zorder=3)
            every = []
        elif np.isfinite(band).any():
            band = _shown(band, scale)
            ax.fill_between(x, *band.T, color=look["color"], alpha=0.18, linewidth=0)
        ax.plot(
            x,
            _shown(y, scale),
            **look,
            markevery=every,
            linewidth=1.3,
            label=as_text(curve.label),
            gid=_CURVE + axis.unit,
        )
    ax.set_yscale(scale_for(ax.dataLim.intervaly, scale))
    if scale == "log":  # a probability, which needs a decade to show its scale
        ax.autoscale(axis="y")
        ax.set_ylim(top=max(ax.get_ylim()[1], min(10 * ax.dataLim.y0, 1.2)), auto=None)
    _mark_gaps(ax, curves)
    axis.mark(ax.xaxis)
    return finish(ax, ax.get_xlabel(), ylabel, "Lines are exact, and markers simulated" * marked)


def _mark_gaps(ax: Axes, curves: Sequence[Curve]) -> None:
    """A cross at the foot of each point that lacks a value, which also keeps it on the axis."""
    gaps = np.unique([x for c in curves for x in np.array(c.x)[np.isnan(np.array(c.y))]])
    if len(gaps):
        label = "No value" if len(curves) == 1 else "Some curve has no value"
        foot = ax.get_xaxis_transform()
        ax.plot(
            gaps, 0 * gaps + 0.025, "x", color="0.45", markersize=4, transform=foot, label=label
        )


def _shown(values: np.ndarray, scale: Scale) -> np.ndarray:
    """A zero has no place on a logarithmic axis."""
    return np.where(values > 0, values, np.nan) if scale == "log" else values


def draw_distributions(
    ax: Axes, curves: Iterable[Curve], xlabel: str, ylabel: str, scale: Scale
) -> Axes:
    """Draw cumulative distributions."""
    for curve in curves:
        ax.plot(curve.x, curve.y, **curve.style, label=as_text(curve.label), linewidth=1.3)
    ax.set(xscale=scale_for(ax.dataLim.intervalx, scale), ylim=(0, 1))
    return finish(ax, xlabel, ylabel)
