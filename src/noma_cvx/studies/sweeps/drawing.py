"""What a sweep's picture shows: which figures, and as curves or as a map."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from noma_cvx.errors import InputError, brief, choose
from noma_cvx.io.files.readings import Reading, Series, follow
from noma_cvx.io.files.records import Record
from noma_cvx.plots.axis import axis_for, families_of, varies
from noma_cvx.plots.curves import Curve, curves_drawn, draw_sweep, require_same_unit
from noma_cvx.plots.maps import draw_regions, draw_values
from noma_cvx.plots.style import LOOKS, SCHEME_STYLES, curve_style
from noma_cvx.studies.sweeps.grid import Keys
from noma_cvx.system.declaration.names import find
from noma_cvx.system.orders.order import Order

_ORDER = "order"


class NotAtThesePoints(InputError):
    """The results lack what is to be drawn. Those at other points might have it."""


def keys_for(quantity: str, keys: Collection[str], choices: Sequence[str]) -> list[str]:
    """The keys that a list of patterns such as "users.*, system" matches."""
    found: list[str] = []
    for word in [quantity] if quantity in keys else brief(quantity).split(","):
        pattern = re.escape(word.strip()).replace(r"\*", ".*")
        try:
            found += [k for k in keys if re.fullmatch(pattern, k)] or [
                choose("quantity", word, choices)
            ]
        except InputError as error:
            raise NotAtThesePoints(str(error)) from None
    return found


class Drawing:
    """A sweep's points, without the axes that have only one value."""

    def __init__(
        self, keys: Keys, points: Sequence[Mapping[str, Any]], results: Sequence[Record]
    ) -> None:
        self.keys = tuple(axis for axis in keys if varies(axis, points)) or keys[:1]
        self.points, self.results = points, results

    def draw(
        self, new_axes: Callable[[], Axes], quantity: str | None, curves: bool, name: str | None
    ) -> Axes:
        """The axes are made last, so that a refusal leaves no empty figure behind."""
        as_map = len(self.keys) == 2 and not curves
        if len(self.keys) > 2 and not curves:
            raise InputError("plot: a map takes two axes. Sweep fewer keys, or ask for curves.")
        if (chosen := self._choose(quantity, as_map)) is None:
            if len(self.keys) > 2 or curves:
                raise InputError("quantity: the winning order is a map over one or two axes.")
            axes = [axis_for(keys, self.points) for keys in self.keys]
            return draw_regions(new_axes(), axes, self._winners())
        if not chosen.series:
            raise NotAtThesePoints("quantity: no point has such a figure. Draw the value instead.")
        if not as_map:
            return self._curves(new_axes, chosen, name)
        track, axes = chosen.series[0], [axis_for(keys, self.points) for keys in self.keys]
        label = ", ".join(filter(None, [track.label, self._doubt(track)]))
        heading = f"{chosen.heading}: {label}" if label else chosen.heading
        return draw_values(new_axes(), axes, track.value, heading, chosen.scale)

    def _choose(self, quantity: str | None, as_map: bool) -> Reading | None:
        """The figures to draw, or None for the winning order."""
        readings = follow([result._readings() for result in self.results])
        if not readings:
            raise InputError(f"plot: a result of `{self.results[0]._kind}` has no figure to draw.")
        if quantity is None:
            # A map shows one figure, so it takes one that is about all the users.
            whole = (
                r for r in readings.values() if as_map and not any(t.subject for t in r.series)
            )
            return next(whole, next(iter(readings.values())))
        has_order = hasattr(self.results[0], _ORDER)
        if (name := find(brief(quantity), [*readings, *[_ORDER] * has_order])) is not None:
            return readings.get(name)
        every = {t.key: (r, t) for r in readings.values() for t in r.series}
        keys = keys_for(quantity, every, [*readings, *[_ORDER] * has_order, *every])
        chosen = [every[key] for key in dict.fromkeys(keys) if key in every]
        if len({reading.heading for reading, _ in chosen}) != 1 or not {*keys} <= {*every}:
            raise InputError(f"quantity: {brief(quantity)} do not share an axis. Pick fewer.")
        if as_map and len(chosen) > 1:
            raise InputError("quantity: a map shows one figure. Pick one, or ask for curves.")
        return chosen[0][0]._replace(series=[track for _, track in chosen])

    def _doubt(self, track: Series) -> str:
        """A search that stopped short, or was local, must not be drawn as an optimum."""
        scheme = track.key.partition(".")[2]
        statuses = (
            getattr(result, "statuses", {}).get(scheme, getattr(result, "status", None))
            for result in self.results
            if result._kind in ("solve", "compare", "place")
        )
        return "unproven" * ("feasible" in statuses)

    def _winners(self) -> list[str | None]:
        orders: list[Order | None] = [getattr(result, _ORDER) for result in self.results]
        if not any(orders):
            raise NotAtThesePoints("quantity: no point has one best order. Draw the value instead.")
        # A named order is one region, though it loses steps where a part is empty.
        texts = (
            o and (f"Order {o.name}" if o.name else str(o) or "Nothing is sent") for o in orders
        )
        return [text.replace("->", "→") if isinstance(text, str) else None for text in texts]

    def _curves(self, new_axes: Callable[[], Axes], reading: Reading, name: str | None) -> Axes:
        families = families_of(self.keys[1:], self.points)
        if len(families) * len(reading.series) > LOOKS:
            raise InputError(
                f"quantity: {len(families) * len(reading.series)} curves are more than the {LOOKS} "
                f"that can be told apart. Pick one figure, such as {reading.series[0].key!r}, or "
                "sweep fewer values."
            )
        ax, axis, curves = new_axes(), axis_for(self.keys[0], self.points), list[Curve]()
        require_same_unit(ax, axis)
        subjects = list(dict.fromkeys(track.subject for track in reading.series))
        colours = before = curves_drawn(ax)
        for family, members in families.items():
            for track in reading.series:
                colour = colours + subjects.index(track.subject)
                style = curve_style(before + len(curves), colour, track.scheme)
                field, _, scheme = track.key.partition(".")
                if field in ("schemes", "energy") and len(families) == 1 and not before:
                    style = SCHEME_STYLES.get(scheme, style)  # as in every other picture
                curves.append(
                    Curve(
                        ", ".join(filter(None, [name, track.label, family, self._doubt(track)])),
                        style,
                        axis.positions[members],
                        track.value[members],
                        track.interval[members],
                        track.simulated[members],
                    )
                )
            colours += len(subjects)
        return draw_sweep(ax, axis, curves, reading.heading, reading.scale)
