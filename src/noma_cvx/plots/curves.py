"""Curves along a sweep, with confidence bands, and distributions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError
from noma_cvx.model import units
from noma_cvx.plots.style import as_text, finish

_KINDS = {  # the last word of a key -> its kind of quantity and base unit
    **dict.fromkeys(("power", "alpha", "noise"), (units.POWER, "W")),
    **dict.fromkeys(("distance", "disc", "min_distance"), (units.LENGTH, "m")),
    **dict.fromkeys(("bandwidth", "frequency"), (units.FREQUENCY, "Hz")),
    **dict.fromkeys(("path_loss", "shadowing"), (units.DECIBELS, "dB")),
}
_MARKS: dict[str, Any] = {"markerfacecolor": "white", "linewidth": 1.3}


class Curve(NamedTuple):
    """A labelled line. Its `band` has a low and a high end for each point."""

    label: str
    style: Mapping[str, Any]
    x: Sequence[Any]
    y: ArrayLike
    band: ArrayLike = ()


def draw_sweep(ax: Axes, key: str, curves: Iterable[Curve], ylabel: str, *, log: bool) -> Axes:
    """Draw curves against the values of a swept key, as they were written."""
    xlabel = key
    for number, curve in enumerate(curves):
        x, xlabel = _positions(key, curve.x)
        ranks = np.arange(len(x)) if isinstance(x[0], str) else np.argsort(x)
        x, y, band = [x[k] for k in ranks], np.array(curve.y)[ranks], np.array(curve.band)[ranks]
        size = 4 if number else 7.5  # the first still shows under curves that coincide with it
        ax.plot(x, y, **curve.style, **_MARKS, markersize=size, label=as_text(curve.label))
        ax.fill_between(x, *band.T, color=curve.style["color"], alpha=0.18, linewidth=0)
    ax.set_yscale(_scale(ax.dataLim.intervaly, log))
    return finish(ax, as_text(xlabel), ylabel)


def draw_distributions(
    ax: Axes, curves: Iterable[Curve], xlabel: str, ylabel: str, *, log: bool
) -> Axes:
    """Draw cumulative distributions."""
    for curve in curves:
        ax.plot(curve.x, curve.y, **curve.style, label=as_text(curve.label), linewidth=1.3)
    ax.set(xscale=_scale(ax.dataLim.intervalx, log), ylim=(0, 1))
    return finish(ax, xlabel, ylabel)


def _scale(span: Sequence[float] | np.ndarray, log: bool) -> str:
    """Logarithmic if that is allowed, and the values span decades."""
    return "log" if log and span[1] > 20 * span[0] > 0 else "linear"


def _positions(key: str, values: Sequence[Any]) -> tuple[list[Any], str]:
    """Where the swept values lie on the axis, and its label with their unit."""
    kind, base = _KINDS.get(key.rsplit(".", 1)[-1].casefold(), (None, ""))
    if key.casefold().startswith("files."):
        kind, base = units.SIZE, "bits"
    try:
        numbers, written = zip(*(units.split(value, "") for value in values), strict=True)
        if len(set(written)) == 1:
            unit = written[0] or base
            return list(numbers), f"{key} ({unit})" if unit else key
        if kind:
            return [kind.read(value) for value in values], f"{key} ({base})"
    except InputError:
        pass
    return [as_text(value) for value in values], key
