"""The figures of a result that a sweep can follow, in a table or as curves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

Scale = Literal["linear", "log", "auto"]  # the last is logarithmic if the values span decades


class Series(NamedTuple):
    """One figure. Curves of one `subject` share a colour, and of one `scheme` their dashes."""

    key: str  # its place in the result, such as "users.near"
    label: str
    value: Any  # from `follow`, this and the last two are arrays with an entry for each point
    subject: int = 0
    scheme: int = 0
    interval: Any = (math.nan, math.nan)
    simulated: Any = math.nan  # beside an exact value


class Reading(NamedTuple):
    """Figures that share an axis."""

    heading: str
    series: Sequence[Series]
    scale: Scale = "linear"


def by_name(
    field: str, figures: Mapping[str, float], labels: Mapping[str, str] | None = None
) -> list[Series]:
    """A series for each entry of a result's table."""
    return [
        Series(f"{field}.{name}", (labels or {}).get(name, name), value, k, k)
        for k, (name, value) in enumerate(figures.items())
    ]


def follow(points: Sequence[Mapping[str, Reading]]) -> dict[str, Reading]:
    """The readings of many results, by quantity. A figure is NaN where a result lacks it."""
    followed = {}
    for name, reading in {name: r for point in points for name, r in point.items()}.items():
        rows = [{s.key: s for s in point[name].series} if name in point else {} for point in points]
        series = []
        for key, one in {key: s for row in rows for key, s in row.items()}.items():
            every = [row.get(key, Series(key, "", math.nan)) for row in rows]
            numbers = zip(*((s.value, s.interval, s.simulated) for s in every), strict=True)
            value, interval, simulated = map(np.array, numbers)
            one = one._replace(value=value, interval=interval, simulated=simulated)
            # A sweep of the carriers turns OMA into OFDMA.
            labels = dict.fromkeys(s.label for s in every if s.label)
            series.append(one._replace(label=" or ".join(labels)) if len(labels) == 2 else one)
        followed[name] = reading._replace(series=series)
    return followed
