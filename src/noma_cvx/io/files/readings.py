"""The figures of a result that a sweep can follow, in a table or as curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from noma_cvx.support.frozen import Floats

Scale = Literal["linear", "log", "auto"]  # the last is logarithmic if the values span decades


class Series(NamedTuple):
    """One figure. Curves of one `subject` share a colour, and of one `scheme` their dashes."""

    key: str  # its place in the result, such as "users.near"
    label: str
    value: float
    subject: int = 0
    scheme: int = 0
    interval: tuple[float, float] = (math.nan, math.nan)
    simulated: float = math.nan  # beside an exact value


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


@dataclass(frozen=True, eq=False)
class Track:
    """A series at every point of a sweep. It is NaN where a result lacks it."""

    key: str
    label: str
    subject: int
    scheme: int
    values: Floats
    intervals: Floats
    simulated: Floats


@dataclass(frozen=True, eq=False)
class Followed:
    """A reading at every point of a sweep."""

    heading: str
    tracks: Sequence[Track]
    scale: Scale


def follow(points: Sequence[Mapping[str, Reading]]) -> dict[str, Followed]:
    """The readings of many results, by quantity."""
    followed = {}
    for name, reading in {name: r for point in points for name, r in point.items()}.items():
        rows = [{s.key: s for s in point[name].series} if name in point else {} for point in points]
        tracks = []
        for key, one in {key: s for row in rows for key, s in row.items()}.items():
            every = [row.get(key, Series(key, "", math.nan)) for row in rows]
            columns = zip(*((s.value, s.interval, s.simulated) for s in every), strict=True)
            tracks.append(Track(key, one.label, one.subject, one.scheme, *map(np.array, columns)))
        followed[name] = Followed(reading.heading, tracks, reading.scale)
    return followed
