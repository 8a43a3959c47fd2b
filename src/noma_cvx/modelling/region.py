"""What one block allows, as conic rows. Its powers and rates are multiplied by its time.

Each row at a share of one becomes its perspective, in which the share multiplies the constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from noma_cvx.checks.converses import DegradedBroadcast
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.cones import Cone, Exponential, Linear
from noma_cvx.modelling.kinds import space_for
from noma_cvx.modelling.secants import Relaxed, Secants, Terms, kept_rows
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import capacity, carried_nats, nats
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import RowTable

_ENDLESS = 1e30  # for a term that has no bound. It is the largest SNR that a problem may have
_FAINT = 1e-8  # an SNR below which the converse's terms would cancel to nothing
_CONE = Exponential()


class Point(NamedTuple):
    """What a block sends and carries while it is on."""

    time: float
    band: float
    sent: Signals
    rates: Floats
    noise: Floats  # by user, over the least


@dataclass(frozen=True, eq=False)
class Region:
    """A block on one channel, which is over each user's least noise of `noises` watts."""

    layout: Layout
    budgets: Floats
    demand: RateProgram  # the minimum rates, and the fixed shares of pieces
    channel: Gains
    noises: Floats
    noisy: Sequence[int]  # the users whose noise is an expression
    used: frozenset[str]  # those of its `outputs` that the problem reads
    band: float | None  # None if it varies
    most_time: float
    most_share: float  # of the time times the band
    _terms: dict[tuple[RowTable, bool], tuple[Space, Terms]] = field(default_factory=dict)

    @cached_property
    def has_fixed_rates(self) -> bool:
        """Whether nothing asks for more than the minimum rates, so that every row is linear."""
        return not ("rates" in self.used or self.demand.shares_floors) and self.band is not None

    @property
    def only_total_counts(self) -> bool:
        """Whether the problem is the same for any powers that have the same sum."""
        return self.layout.is_degraded and "watts" not in self.used

    @property
    def has_converse(self) -> bool:
        """Whether the power that any code needs is a known convex function of the rates."""
        return DegradedBroadcast.accepts(self.layout) and not self.noisy

    def terms(self, table: RowTable, *, whole: bool = False) -> tuple[Space, Terms]:
        """Of a table of one order. Unless they are `whole`, a relaxation's rows may be fewer."""
        whole = whole or self.has_fixed_rates or not (table.noise.any() or self.noisy)
        if (table, whole) not in self._terms:
            space = space_for(table, self.layout, self.budgets, None)
            if self.used - {"rates"}:
                space.widen(
                    constrained=bool(self.used - {"rates", "total"}), entries="entries" in self.used
                )
            rows = table.rows_of[0] if whole else kept_rows(space, 0)
            self._terms[table, whole] = space, Terms.of(space, 0, self.channel, rows, self.noisy)
        return self._terms[table, whole]

    def widest(self, table: RowTable) -> tuple[Floats, Floats]:
        """The box of all that its interference terms can be."""
        forms = self.terms(table)[1].forms
        high = forms @ self.densest(forms.shape[1])
        return 0 * high, np.minimum(high, _ENDLESS)

    def densest(self, levels: int) -> Floats:
        """The most that each level can be, for a unit of the share."""
        sent = np.arange(levels) < levels - len(self.noisy)
        return np.where(sent & bool(self.band), 1 / (self.band or 1), _ENDLESS)

    def heard(self, point: Point) -> Gains:
        """The channel over the noise that there is at a point."""
        factors = self.layout.link.from_gain(1 / (point.noise * max(point.band, 1e-100)))
        return (self.channel.T * factors).T

    def is_within(self, order: Order, point: Point) -> bool:
        """Whether the point needs no allowance for a solver's last digits."""
        floors = (self.demand.sums @ point.rates >= self.demand.least)[self.demand.floors]
        return bool(floors.all()) and not (order.constraints or self.demand.has_ties)

    def outputs(self, point: Point) -> dict[str, Floats]:
        """What a problem can read of a point, but for the entries of the covariances."""
        layout = self.layout
        gains, watts = layout.link.per_watt(layout, self.channel, point.sent)
        received = gains[:, layout.columns] @ watts * self.noises
        each = {"rates": point.rates, "watts": watts, "total": watts.sum(keepdims=True)}
        return {name: point.time * x for name, x in (each | {"received": received}).items()}


class Piece:
    """A block's rows for one order, over variables of its own, of which all are scaled alike.

    Those are the time, the share, the link's variables, the noises' excesses, the rates, and any
    that the rows add. `matrix @ v` lies in `cones`.
    """

    box = np.zeros(0), np.zeros(0)  # of the terms that have secants
    _secants: Secants | None = None
    _first = _width = 0  # the secants' first row, and their variables

    def __init__(self, region: Region, table: RowTable, high: Floats, *, whole: bool = False):
        """It is scaled for interference terms of up to `high`, and has no rows on the rates yet."""
        self.region, (space, terms) = region, region.terms(table, whole=whole)
        self.terms, layout, excesses = terms, region.layout, len(region.noisy)
        count, watts = len(layout.codewords), region.budgets[layout.senders]
        tops = terms.tops(high * (region.band or _ENDLESS))[: -excesses or None].reshape(-1, count)
        self._tops = tops = np.maximum(tops, 1e-40)
        self._link = link = space.variables(region.channel, tops * watts)
        shares = link.spread / np.tile(watts, len(tops))[:, None]
        time, share = (x if 0 < x < np.inf else 1.0 for x in (region.most_time, region.most_share))
        alone = capacity(terms.signal.sum(axis=1))[:, None]
        rates = np.where((terms.load > 0) & (alone > 0), alone, 1.0 + alone.max()).min(axis=0)
        self.units = np.hstack(
            [time, share, [time] * link.count, [share] * excesses, share * rates]
        )
        self._time, self._share, sent, excess, self._rates = np.split(
            np.eye(len(self.units)), np.cumsum([1, 1, link.count, excesses])
        )
        self._sent, self._levels = sent, np.vstack([shares @ sent, excess])
        self._rows: list[Floats] = []
        self.cones: list[Cone] = []

        demand, powers = region.demand, self._levels[:count] * watts[:, None]
        self._add(np.vstack([self._time, self._share, sent[: link.signed], self._rates]))
        self._add(terms.limits @ self._levels - terms.offsets[:, None] * self._time)
        floors = demand.sums @ self._rates - demand.least[:, None] * self._time
        self._add(floors[demand.floors])
        self._add(demand.ties[::2] @ self._rates, is_zero=True)
        for order, at in zip(link.blocks, hermitian.slices(link.blocks), strict=True):
            cone, inside = hermitian.cone(order)
            self._add(inside @ sent[at], [cone])
        gains = layout.link.gains(layout, region.channel)[:, layout.columns] * watts
        heard = (shares @ sent).reshape(len(tops), count, -1)[space.slots]
        self.outputs = {
            "shares": np.vstack([self._time, self._share]),
            "noise": (self._share + excess) / share,
            "rates": self._rates,
            "watts": powers,
            "total": powers.sum(axis=0, keepdims=True),
            "received": np.einsum("uc,ucv->uv", gains * region.noises[:, None], heard),
        }
        if "entries" in region.used:
            self.outputs["entries"] = block_diag(*link.entries) @ sent

    @classmethod
    def relaxed(
        cls, region: Region, table: RowTable, box: tuple[Floats, Floats] | None, floors: Floats
    ) -> "Piece":
        """It holds every point in the box whose rates, for a unit of share, meet the `floors`."""
        box = box or region.widest(table)
        if region.has_fixed_rates or not len(box[0]):
            return cls.inside(region, table, None)
        piece = cls(region, table, box[1])
        piece.box = box
        t = piece._more(np.clip(carried_nats(box[1]), 1e-30, 1 + carried_nats(box[0])))
        x, r, share = map(piece._padded, (piece._levels, piece._rates, piece._share))
        tops = region.densest(len(x))
        piece._secants = secants = Secants(piece.terms, box, tops, floors, (x, r, t))
        with np.errstate(all="ignore"):
            (linear, rhs), (conic, conic_rhs) = secants.linear, secants.conic
        piece._first, piece._width = piece.height, len(piece.units)
        piece._add(linear - rhs[:, None] * share)
        piece._add(conic - conic_rhs[:, None] * share, [_CONE] * (len(conic) // 3))
        return piece

    @classmethod
    def inside(cls, region: Region, table: RowTable, near: Point | None) -> "Piece":
        """All its points are achievable, as a tangent at `near` replaces each term's logarithm.

        It holds them all if the rates are fixed, or if there is no interference.
        """
        space, terms = region.terms(table, whole=True)
        levels = np.zeros(len(terms.forms))
        if near is not None and not region.has_fixed_rates:
            layout = region.layout
            gains, watts = layout.link.per_watt(layout, region.heard(near), near.sent)
            heard = table.received(gains[None], watts[None])[1][table.rows_of[0], 0]
            heard = (1 + heard) * near.noise[table.user[table.rows_of[0]]] - 1
            levels = np.maximum(heard[terms.heard.argmax(axis=0)], 0)
        loose = _ENDLESS if space.slots.max() == 0 and near is None else 1e2
        piece = cls(region, table, loose * (1 + levels), whole=True)
        share, at = piece._share, 1 + (terms.heard @ levels)[:, None]
        signal, noise = terms.signal @ piece._levels, terms.heard @ terms.forms @ piece._levels
        if region.has_fixed_rates:
            least = region.demand.least_rates
            sinrs = table.law.threshold(terms.load @ least / (region.band or 1))[:, None]
            piece._add(piece._rates - least[:, None] * piece._time, is_zero=True)
            piece._add(signal - sinrs * (noise + share))
            return piece
        need = nats(terms.load) @ piece._rates
        left = need + np.log(at) * share + (noise + share) / at - share
        piece._add(signal - need)  # a cone loses this at a low SNR
        piece._add_logarithms(left, share + noise + signal)
        return piece

    def with_converse(self) -> "Piece":
        """Add the power that any code needs: Σ (α_k − α_k+1) 2^R_k − α_1, for running sums R."""
        region = self.region
        converse = DegradedBroadcast(region.layout, region.budgets)
        for gains, parts in converse.layers(region.channel):
            if not (heard := gains * region.budgets[0] > _FAINT).any():
                continue
            alphas, reach = 1 / gains[heard], 1 + gains[heard] * region.budgets[0]
            grown = self._more(np.sqrt(reach))
            rates, share, total = map(
                self._padded, (self._rates, self._share, self.outputs["total"])
            )
            needs = nats(parts[heard]) @ rates
            self._add(total + alphas[0] * share + np.diff(alphas, append=0.0) @ grown)
            self._add(total - alphas @ needs)  # for a low SNR
            self._add_logarithms(np.cumsum(needs, axis=0), grown)
        return self

    @property
    def matrix(self) -> Floats:
        """All its rows."""
        return np.vstack([*map(self._padded, self._rows)])

    @property
    def height(self) -> int:
        """How many there are."""
        return sum(map(len, self._rows))

    def constraints(self, scaled: cp.Expression) -> list[cp.Constraint]:
        """The same for CVXPY, where `scaled` holds the variables in their units."""
        ends = np.cumsum([len(cone.centre) for cone in self.cones])
        constraints = []
        for cone, rows in zip(self.cones, np.split(self.matrix * self.units, ends), strict=False):
            if cone == _CONE:
                shift = np.log(max(rows[2].sum() / rows[1].sum(), 1.0)) / 2
                rows = np.array([rows[0] - shift * rows[1], rows[1], rows[2] / np.exp(shift)])
            sizes = np.abs(rows).max(axis=1 if isinstance(cone, Linear) else None, keepdims=True)
            constraints.append(cone.constraint(rows / np.where(sizes > 0, sizes, 1.0) @ scaled))
        return constraints

    def output(self, name: str) -> Floats:
        """The map from its variables to something that a problem reads."""
        return self._padded(self.outputs[name])

    def point(self, v: Floats, *, simplest: bool = False) -> Point:
        """What the variables mean, within the budgets. The rates are still only a claim."""
        region, own, layout = self.region, v[: self._time.shape[1]], self.region.layout
        time, share = np.maximum(own[:2], 1e-100)
        rates, noise = np.maximum(self._rates @ own, 0) / time, np.ones(len(layout.users))
        band, sent = region.band or share / time, self._link.sent(self._sent @ own / time)
        noise[list(region.noisy)] = np.maximum(self.outputs["noise"] @ own, 1e-100)
        point = Point(time, band, sent, rates, noise)
        if simplest:
            rows = self._link.space.rows(0, region.channel, 1 + 0 * rates)
            sent = self._link.simplest(self._sent @ own / time, rows)
        spent = np.bincount(layout.senders, layout.link.watts(sent), len(region.budgets))
        over = np.maximum(spent / region.budgets, 1)[layout.senders]
        return point._replace(sent=(sent.T / over).T)

    def blamed(self, v: Floats, duals: Floats) -> Relaxed:
        """Which interference terms are to blame for this point, which has these rows' duals."""
        if self._secants is None:
            return Relaxed(np.nan, blame=np.zeros(0))
        share = max(v[1], 1e-100)
        with np.errstate(all="ignore"):
            point, own = v[: self._width] / share, duals[self._first :] * share
            return self._secants.relaxed(np.nan, point, own)

    def _more(self, sizes: Floats) -> Floats:
        """New variables, of these sizes for a unit of share."""
        self.units = np.append(self.units, sizes * self.units[1])
        return np.eye(len(self.units))[len(self.units) - len(sizes) :]

    def _padded(self, rows: Floats) -> Floats:
        return np.hstack([rows, np.zeros((len(rows), len(self.units) - rows.shape[1]))])

    def _add(self, rows: Floats, cones: Sequence[Cone] = (), *, is_zero: bool = False) -> None:
        if len(rows):
            self._rows.append(rows)
            self.cones += cones or [Linear(len(rows), is_zero)]

    def _add_logarithms(self, left: Floats, right: Floats) -> None:
        """That left ≤ share · ln(right / share)."""
        rows = np.stack([left, 0 * left + self._padded(self._share), right], axis=1)
        self._add(rows.reshape(-1, left.shape[1]), [_CONE] * len(left))
