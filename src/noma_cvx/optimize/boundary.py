"""The boundary of a rate region."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.engines.task import Status
from noma_cvx.files.records import Record
from noma_cvx.model.display import Table
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.order import Order, make_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Point:
    """A point of the boundary, with the order and the powers that reach it."""

    rates: Mapping[str, float]  # by user, or by part
    order: Order | None = None
    powers: Mapping[str, float] = FrozenMap()
    part_rates: Mapping[str, float] = FrozenMap()
    status: Status = "optimal"

    @property
    def sum_rate(self) -> float:
        """The sum of `rates`."""
        return sum(self.rates.values())


def chains_in_use(order: Order, points: Iterable[Point]) -> str:
    """The order's chains, without the codewords that get no power at these points."""
    sent = {name for point in points for name, watts in point.powers.items() if watts > 0}
    steps = {
        user: tuple(filter(None, (tuple(c for c in step if c in sent) for step in chain)))
        for user, chain in order.steps.items()
    }
    return str(make_order(steps))


@dataclass(frozen=True)
class Boundary(Record):
    """Points on the boundary of a rate region, each achieved and rechecked.

    `exact` is False where a free split was searched: no proof then excludes a better split.
    `hull` holds the corners of the time-sharing hull, if it was asked for.
    """

    _kind = "pareto"

    name: str
    status: Status
    per: str
    split: str
    points: tuple[Point, ...] = ()
    max_sum_rate: Point | None = None
    hull: tuple[Mapping[str, float], ...] = ()
    exact: bool = True
    overlays: "tuple[Boundary, ...]" = ()
    message: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def rates(self) -> Mapping[str, Floats]:
        """For each user or part, its rate at every point."""
        names = self.points[0].rates if self.points else ()
        return FrozenMap({n: np.array([point.rates[n] for point in self.points]) for n in names})

    def plot(
        self, ax: "Axes | None" = None, *, label: str | None = None, mark_orders: bool = True
    ) -> "Axes":
        """Draw it, marking the winning orders. Pass the axes of another to overlay them."""
        from noma_cvx.plots.boundary import plot_boundary

        return plot_boundary(self, ax, label, mark_orders)

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        codewords = list(self.points[0].powers) if self.points else []
        header = [*(f"rate_{n}" for n in self.rates), "order", *(f"power_{c}" for c in codewords)]
        return [*header, "status", "region"], [
            [
                *point.rates.values(),
                str(point.order or ""),
                *(point.powers.get(c) if region is self else None for c in codewords),
                point.status,
                region.name,
            ]
            for region in (self, *self.overlays)
            for point in region.points
        ]

    def _tables(self) -> list[Table]:
        rows = [
            (*p.rates.values(), p.order.name or chains_in_use(p.order, [p]) if p.order else "")
            for p in self.points
        ]
        facts: list[tuple[str, str]] = [("Status", self.status)]
        for region in (self, *self.overlays):
            if best := region.max_sum_rate:
                at = ", ".join(f"{name} {rate:.6g}" for name, rate in best.rates.items())
                name = "Largest sum rate" + ("" if region is self else f", {region.name}")
                facts.append((name, f"{best.sum_rate:.6g} bit/s/Hz at {at}"))
        facts += [("Note", note) for note in (self.message, *self.warnings) if note]
        header = [*(f"Rate of {name}" for name in self.rates), "Order"]
        title = f"Boundary of {self.name}, in bit/s/Hz"
        tables = [Table(title, header, rows)] if rows else []
        if self.hull:
            corners = [list(corner.values()) for corner in self.hull]
            tables.append(Table("Corners of the time-sharing hull", header[:-1], corners))
        return [*tables, Table("", (), facts)]
