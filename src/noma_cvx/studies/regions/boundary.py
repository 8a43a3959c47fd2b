"""The boundary of a rate region."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.readings import Reading, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.solvers.task import LOCAL, Status
from noma_cvx.studies.baselines.schemes import SCHEMES
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.orders.order import Order, like, make_order
from noma_cvx.system.orders.sets import ACCESS, WITH_NOMA

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_ORDERS = 6  # in a legend; the rest share one entry
_BASELINES = {SCHEMES[name]: name for name in ("capacity", "noma", "oma", "multiplexed")}
_SET_TITLES = {
    "all": "Single steps",
    WITH_NOMA: "Single steps and NOMA",
    "joint": "With joint steps",
    "paper": "Paper's orders",
    "regions": "Paper's regions",
    "declared": "Declared orders",
    **{name: name.upper() for name in ACCESS},
}


@dataclass(frozen=True)
class Point:
    """A point of the boundary, with the order and the powers that reach it."""

    rates: Mapping[str, float]  # by user, or by part
    order: Order | None = None
    powers: Mapping[str, float] = FrozenMap()
    part_rates: Mapping[str, float] = FrozenMap()
    status: Status = "optimal"
    bounds: tuple[float, float] | None = None  # of the sum rate along a profile that was searched

    @property
    def sum_rate(self) -> float:
        """The sum of the rates, in which a part that several users want counts once."""
        return sum((self.part_rates or self.rates).values())


def chains_in_use(order: Order, points: Iterable[Point]) -> str:
    """The order's chains, without the codewords that get no power at these points."""
    sent = {name for point in points for name, watts in point.powers.items() if watts > 0}
    steps = {
        user: like(chain, (tuple(c for c in step if c in sent) for step in chain))
        for user, chain in order.steps.items()
    }
    return str(make_order(steps))


@dataclass(frozen=True)
class Boundary(Record):
    """The boundary of a rate region, as `pareto` returns it.

    Attributes
    ----------
    name : str
        The name of the set of orders, or of the baseline.
    status : str
        It is "optimal"; "feasible" if some point stopped short of the tolerance; "infeasible" if
        the minimum rates cannot be met; or "failed".
    per : str
        Whose rates the axes show: "user", "file" or "part".
    split : str
        How a rate divides among the parts of the files: "free" or "sizes".
    points : tuple of Point
        Each has its `rates` in bit/s/Hz, and the `order` and `powers` that achieve them.
    max_sum_rate : Point or None
        The point with the largest sum rate, which need not be among `points`.
    hull : tuple of mapping
        The rates at the corners of the time-sharing hull, if it was asked for.
    exact : bool
        Whether the bounds of every point meet the tolerance.
    overlays : tuple of Boundary
        The further regions that were asked for.
    message : str
        What to know about the region, or why there is none.
    warnings : tuple of str
        The warnings of the search, such as a count of the points that stopped short.
    hull_gap : float or None
        No achievable point lies beyond the hull by more than this share. It is proved for two to
        four axes.
    local : bool
        Whether some points are only local optima, as `local=True` allows.

    Examples
    --------
    The sum rate is largest when the near user gets everything: log2(1 + 18) = 4.25 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> region = nc.pareto(system, points=3, engine="cvxpy")
    >>> len(region.points), round(region.max_sum_rate.sum_rate, 2)
    (3, 4.25)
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
    hull_gap: float | None = None
    local: bool = False

    @property
    def rates(self) -> Mapping[str, Floats]:
        """For each user, file or part on an axis, an array of its rates at the points."""
        names = self.points[0].rates if self.points else ()
        return FrozenMap({n: np.array([point.rates[n] for point in self.points]) for n in names})

    def plot(
        self, ax: "Axes | None" = None, *, label: str | None = None, mark_orders: bool = True
    ) -> "Axes":
        """Draw the region with its overlays and its hull, for two or three axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, such as those of another region. The default is a new figure.
        label : str, optional
            The region's name in the legend. The default is the name of its set of orders.
        mark_orders : bool, default True
            Whether to mark which order is the best at each point.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the picture, which `save` writes to a file.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
        >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
        >>> region = nc.pareto(system, points=3, engine="cvxpy")
        >>> region.plot(label="NOMA").get_xlabel()
        'Rate of user near (bit/s/Hz)'
        """
        from noma_cvx.plots import regions
        from noma_cvx.plots.style import as_text, axes_or_new, unmarked

        names = drawn_axes(self)
        ax = axes_or_new(ax, three_d=len(names) == 3)
        if (len(names) == 3) != (ax.name == "3d"):
            raise InputError('ax: three rates need projection="3d", and two need plain axes.')
        drawn = [each for each in (self, *self.overlays) if each.points]
        schemes = [_BASELINES.get(region.name.partition(",")[0]) for region in drawn]
        for k, region in enumerate(drawn):
            if region is not self and region.name in ACCESS:
                schemes[k] = region.name  # as in every other picture
        kept = [unmarked(scheme)["color"] for scheme in schemes if scheme]
        for region, scheme in zip(drawn, schemes, strict=True):
            title = _SET_TITLES.get(region.name, region.name)
            if region is self:
                title = label or title + ", on your codewords" * _has_own_codewords(self)
            title += LOCAL * (region.local and not region.exact)
            look = unmarked(scheme) if scheme else {}
            points, best = outline(region, names)
            if region.hull and len(names) == 2 and len(points) > 1:
                # Its corners lie on the boundary, where a line across them would show a false gain.
                points = np.vstack([points, _rows(region.hull, names)])
                points = points[np.argsort(np.arctan2(points[:, 1], points[:, 0]), kind="stable")]
            regions.draw_region(ax, points, best, title, kept, **look)
        if self.hull:
            regions.draw_hull(ax, _rows(self.hull, names))
        if mark_orders and not _is_one_order(self):
            regions.mark_groups(ax, winners(self, names))
        points, best = outline(self, names)
        if best is not None and self.max_sum_rate:
            regions.mark_largest_sum(
                ax, points, best, self.max_sum_rate.sum_rate, LOCAL * self.local
            )
        labels = [f"Rate of {self.per} {as_text(name)} (bit/s/Hz)" for name in names]
        return regions.finish_region(ax, labels)

    def _readings(self) -> dict[str, Reading]:
        sums = {r.name: r.max_sum_rate.sum_rate for r in (self, *self.overlays) if r.max_sum_rate}
        every = (self, *self.overlays)
        titles = {r.name: _SET_TITLES.get(r.name, r.name) + LOCAL * r.local for r in every}
        series = by_name("max_sum_rate", sums, titles)
        return {"max_sum_rate": Reading("Largest sum rate (bit/s/Hz)", series)}

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        codewords = list(self.points[0].powers) if self.points else []
        header = [*(f"rate_{n}" for n in self.rates), "order", *(f"power_{c}" for c in codewords)]
        return [*header, "status", "region", "bound_low", "bound_high"], [
            [
                *point.rates.values(),
                str(point.order or ""),
                *(point.powers.get(c) if region is self else None for c in codewords),
                point.status,
                region.name,
                *(point.bounds or (None, None)),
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
                facts.append((name + LOCAL * region.local, f"{best.sum_rate:.6g} bit/s/Hz at {at}"))
        summit = None if self.local and self.exact else self.max_sum_rate
        bounds = [p.bounds for p in (*self.points, summit) if p and p.bounds]
        if gaps := [high / low - 1 for low, high in bounds if low]:
            proven = "each point and the largest sum are" if summit else "each point is"
            facts.append(("Proven", f"{proven} optimal to a relative {max(gaps):.1e}"))
        if self.hull_gap is not None:
            proven = f"no achievable point passes it by more than a relative {self.hull_gap:.1e}"
            facts.append(("Hull", proven))
        facts += [("Note", note) for note in (self.message, *self.warnings) if note]
        header = [*(f"Rate of {name}" for name in self.rates), "Order"]
        title = f"Boundary of {self.name}{LOCAL * (self.local and not self.exact)}, in bit/s/Hz"
        tables = [Table(title, header, rows)] if rows else []
        if self.hull:
            corners = [list(corner.values()) for corner in self.hull]
            tables.append(Table("Corners of the time-sharing hull", header[:-1], corners))
        return [*tables, Table("", (), facts)]


def _is_one_order(boundary: Boundary) -> bool:
    return {point.order and point.order.name for point in boundary.points} == {boundary.name}


def _has_own_codewords(boundary: Boundary) -> bool:
    """Whether a set was searched on codewords that join parts. A baseline's others may win."""
    searched = boundary.name not in ("declared", *ACCESS) and not _is_one_order(boundary)
    return searched and any(0 < len(p.powers) < len(p.part_rates) for p in boundary.points)


def drawn_axes(boundary: Boundary) -> list[str]:
    """The axes of its picture. A user with nothing to receive would only flatten it."""
    regions = [region.rates for region in (boundary, *boundary.overlays) if region.points]
    used = [name for name in boundary.rates if any(rates[name].any() for rates in regions)]
    names = used if len(used) >= 2 else list(boundary.rates)
    require_drawable(len(names))
    return names


def require_drawable(axes: int) -> None:
    """Refuse more or fewer axes than a picture has."""
    if axes not in (2, 3):
        raise InputError(
            f"plot: a picture takes two or three axes, and this boundary has {axes}. "
            "Choose others with `per`, or save the points as CSV."
        )


def outline(boundary: Boundary, names: Sequence[str]) -> tuple[Floats, Floats | None]:
    """The points as rows over these axes, and the point of the largest sum rate."""
    best, points = boundary.max_sum_rate, _rows((p.rates for p in boundary.points), names)
    return points, None if best is None else _rows([best.rates], names)[0]


def winners(boundary: Boundary, names: Sequence[str]) -> list[tuple[str, Floats]]:
    """Each winning order's label and points, the most frequent first."""
    won: dict[Order, list[Point]] = {}
    for point in boundary.points:
        if point.order is not None:
            won.setdefault(point.order, []).append(point)
    ranked = sorted(won.items(), key=lambda item: -len(item[1]))
    groups = [
        (f"Order {order.name}" if order.name else chains_in_use(order, at).replace("->", "→"), at)
        for order, at in ranked[:_NAMED_ORDERS]
    ]
    if rest := [point for _, at in ranked[_NAMED_ORDERS:] for point in at]:
        groups.append((f"{len(ranked) - _NAMED_ORDERS} other orders", rest))
    return [(label, _rows((point.rates for point in at), names)) for label, at in groups]


def _rows(points: Iterable[Mapping[str, float]], names: Sequence[str]) -> Floats:
    return np.array([[rates[name] for name in names] for rates in points])
