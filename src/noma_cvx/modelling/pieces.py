"""What one block allows, as conic rows. Its powers and rates are multiplied by its time.

Each row at a share of one becomes its perspective, in which the share multiplies the constant.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from noma_cvx.checks.converses import DegradedBroadcast
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.cones import Cone, Exponential, Linear, SecondOrder
from noma_cvx.modelling.needs import is_flat, near_point
from noma_cvx.modelling.region import ENDLESS, LEAST, Point, Region
from noma_cvx.modelling.secants import Intervals, Relaxed, Secants
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import capacity, carried_nats, nats
from noma_cvx.system.rule.rows import RowTable

_WEAK = 1e-2  # an SNR below which an exponential cone is too flat for a solver
_CLEAR = 2e-7  # by which an SINR passes a step of a law, so that a solver's last digits reach it
_CONE = Exponential()


class Piece:
    """A block's rows for one order, over variables of its own, of which all are scaled alike.

    Those are the time, the share, the link's variables, the noises' excesses, the rates, and any
    that the rows add. `matrix @ v` lies in `cones`.
    """

    box: Intervals | None = None  # if it has secants
    _secants: Secants | None = None
    _is_weak = False  # whether a series stands in for their cones
    _first = _width = 0  # the secants' first row, and their variables

    def __init__(
        self,
        region: Region,
        table: RowTable,
        high: Floats | float = ENDLESS,
        *,
        whole: bool = False,
    ):
        """It is scaled for interference terms of up to `high`, and has no rows on the rates yet."""
        self.region, (space, terms) = region, region.terms(table, whole=whole)
        self.terms, layout, excesses = terms, region.layout, len(region.noisy)
        count, watts = len(layout.codewords), region.budgets[layout.senders]
        tops = terms.tops(np.full(len(terms.forms), high) * (region.band or ENDLESS))
        tops = np.maximum(tops[: len(tops) - excesses].reshape(-1, count), 1e-40)
        self._link = link = space.variables(region.channel, tops * watts)
        shares = link.spread(np.diag(1 / np.tile(watts, len(tops))))
        share = region.most_share if region.most_share < np.inf else region.usual_share
        time = region.most_time if region.most_time < np.inf else share / (region.band or 1)
        time, share = time or 1.0, share or 1.0
        alone = capacity(terms.signal.sum(axis=1))[:, None]
        rates = np.where((terms.load > 0) & (alone > 0), alone, 1.0 + alone.max()).min(axis=0)
        self.units = np.hstack(
            [time, share, [time] * link.count, [share] * excesses, share * rates]
        )
        # Copies, so that the square over the link's variables is not kept.
        each = np.split(np.eye(len(self.units)), np.cumsum([1, 1, link.count, excesses]))
        self._time, self._share, excess, self._rates = map(np.copy, each[:2] + each[3:])
        sent, self._sent = each[2], slice(2, 2 + link.count)
        self._levels = np.vstack([shares @ sent, excess])
        self._rows: list[tuple[Floats, int]] = []  # each beside its first column
        self.cones: list[Cone] = []

        # What holds whatever the rates need: signs, budgets, minimum rates and the link's cones.
        demand, powers = region.demand, self._levels[:count] * watts[:, None]
        self._add(np.vstack([self._time, self._share, sent[: link.signed], self._rates]))
        self._add(terms.limits @ self._levels - terms.offsets[:, None] * self._time)
        floors = demand.sums @ self._rates - demand.least[:, None] * self._time
        self._add(floors[demand.floors])
        self._add(demand.ties[::2] @ self._rates, is_zero=True)
        for order, at in zip(link.blocks, hermitian.slices(link.blocks), strict=True):
            cone, inside = hermitian.cone(order)
            self._add(inside, [cone], first=2 + at.start)

        gains = layout.gains(region.channel) * region.noises[:, None]
        heard = self._levels[: len(shares)].reshape(len(tops), count, -1)[space.slots]
        self.outputs = {
            "shares": np.vstack([self._time, self._share]),
            "noise": (self._share + excess) / share,
            "rates": self._rates,
            "watts": powers,
            "total": powers.sum(axis=0, keepdims=True),
            "received": np.einsum("uc,ucv->uv", gains[:, layout.columns] * watts, heard)
            + layout.errors(gains) @ powers,
        }
        if "entries" in region.used:
            self.outputs["entries"] = block_diag(*link.entries) @ sent

    @classmethod
    def relaxed(
        cls, region: Region, table: RowTable, box: Intervals | None, floors: Floats
    ) -> "Piece":
        """It holds every point in the box whose rates, for a unit of share, meet the `floors`."""
        box = box or region.widest(table)
        if region.has_fixed_rates or (table.law.is_shannon and not len(box.low)):
            return cls.inside(region, table, None)
        piece = cls(region, table, box.high)
        piece.box = box
        t = piece._more(np.clip(carried_nats(box.high), 1e-30, 1 + carried_nats(box.low)))
        x, r, share = map(piece._padded, (piece._levels, piece._rates, piece._share))
        tops = region.densest(len(x))
        piece._secants = secants = Secants(piece.terms, box, tops, floors, (x, r, t))
        with np.errstate(all="ignore"):
            (linear, rhs), (conic, conic_rhs) = secants.linear, secants.conic
        piece._first, piece._width = piece.height, len(piece.units)
        piece._add(linear - rhs[:, None] * share)
        most = ((piece.terms.signal + piece.terms.heard @ piece.terms.forms) @ tops).max()
        piece._is_weak = most < _WEAK
        if piece._is_weak:
            right = conic[2::3] / -conic_rhs[2::3, None]
            left = conic[::3] - (conic_rhs[::3] + np.log(-conic_rhs[2::3]))[:, None] * share
            piece._add_logarithms(left, right, np.full(len(right), most))
        else:
            piece._add(conic - conic_rhs[:, None] * share, [_CONE] * (len(conic) // 3))
        return piece

    @classmethod
    def inside(cls, region: Region, table: RowTable, near: Point | None) -> "Piece":
        """All its points are achievable, as a tangent at `near` replaces each term's logarithm.

        It holds them all if the rates are fixed, or under Shannon's law without interference.
        """
        space, terms = region.terms(table, whole=True)
        levels, rows, law = np.zeros(len(terms.forms)), table.rows_of[0], table.law
        if near is not None and not region.has_fixed_rates:
            gains, watts = (x[None] for x in region.layout.per_watt(region.heard(near), near.sent))
            heard = (1 + table.received(gains, watts)[1]) * table.quiet(gains, watts)
            heard = heard[rows, 0] * near.noise[table.user[rows]] - 1
            levels = np.maximum(heard[terms.heard.argmax(axis=0)], 0)
        loose = ENDLESS if space.slots.max() == 0 and near is None else 1e2
        piece = cls(region, table, loose * (1 + levels), whole=True)
        share, at = piece._share, 1 + (terms.heard @ levels)[:, None]
        signal, noise = terms.signal @ piece._levels, terms.heard @ terms.forms @ piece._levels
        if region.has_fixed_rates:
            least = region.demand.least_rates
            loads = terms.load @ least / (region.band or 1)
            piece._add(piece._rates - least[:, None] * piece._time, is_zero=True)
            sinrs = law.threshold(loads) * (1 + _CLEAR * (near is not None) * is_flat(law, loads))
            piece._add(signal - sinrs[:, None] * (noise + share))
            return piece
        need, curved = nats(terms.load) @ piece._rates, np.ones(len(rows), bool)
        if near is not None and not law.is_shannon:  # a rate stays on its step, or has a tangent
            reached = law.rate(table.sinrs(gains, watts)[rows, 0] * (1 + 1e-4))
            asked, least = terms.load @ near.densities, terms.load @ region.least_densities
            tops, slopes, offsets = near_point(law, terms.load, asked, reached, least)
            loads, curved = terms.load @ piece._rates, np.isnan(tops)
            need, tops = slopes[:, None] * loads + offsets[:, None] * share, np.nan_to_num(tops)
            sinrs = law.threshold(tops)[:, None] * (1 + _CLEAR)
            piece._add((tops[:, None] * share - loads)[~curved])
            piece._add((signal - sinrs * (noise + share))[~curved])
        left = need + np.log(at) * share + (noise + share) / at - share
        most = (terms.signal + terms.heard @ terms.forms) @ region.densest(len(piece._levels))
        piece._add_logarithms(left[curved], (noise + signal)[curved], most[curved])
        return piece

    def with_converse(self, *, by_codeword: bool = False) -> "Piece":
        """Add the power that any code needs: Σ (α_k − α_k+1) (2^R_k − 1), for running sums R.

        It counts some parts only. `by_codeword`, the power is that of their codewords alone.
        """
        region, layout = self.region, self.region.layout
        own = nats(self._rates)
        if self._secants and not layout.law.is_shannon:
            own, extra = self._secants.part_needs
            own = self._padded(own) + extra[:, None] * self._padded(self._share)
        channel = region.channel
        if self.box and layout.is_impaired:  # the box shows a power that is sent at least
            sent = region.budgets[0] * np.max(self.box.low / (self.terms.forms.max(axis=1) + LEAST))
            errors, gains = layout.errors(channel)[:, :1], channel[:, :1]
            channel = gains / (1 + sent * (errors + layout.distortion * (errors + gains)))
        for gains, parts in DegradedBroadcast(layout, region.budgets).layers(channel):
            if (heard := gains > 0).any():
                snrs = gains[heard] * region.budgets[0]
                sinrs = self._more(np.minimum(snrs, np.sqrt(snrs)))
                total = self.output("total")
                if by_codeword:
                    counted = np.unique(layout.carriers[parts.any(axis=0)])
                    total = self.output("watts")[counted].sum(axis=0, keepdims=True)
                self._add(total + np.diff(1 / gains[heard], append=0.0) @ sinrs)
                needs = np.cumsum(parts[heard] @ self._padded(own), axis=0)
                self._add_logarithms(needs, sinrs, snrs / (region.band or 1 / ENDLESS))
        return self

    def with_slots(self, snrs: Floats) -> "Piece":
        """Add OMA's rows. Each part has a slot, and at most its budget for that long."""
        layout, budgets = self.region.layout, self.region.budgets
        slots, energies = np.split(self._more(np.full(2 * len(snrs), 1 / len(snrs))), 2)
        spent = (layout.carriers == np.arange(len(layout.codewords))[:, None]) * budgets[
            layout.part_senders
        ]
        self._add(
            np.vstack([energies, slots - energies, self._padded(self._share) - slots.sum(axis=0)])
        )
        self._add(self.output("watts") - spent @ energies, is_zero=True)
        self._add_logarithms(nats(self._padded(self._rates)), snrs[:, None] * energies, snrs, slots)
        return self

    @property
    def matrix(self) -> Floats:
        """All its rows."""
        matrix, top = np.zeros((self.height, len(self.units))), 0
        for rows, first in self._rows:
            matrix[top : (top := top + len(rows)), first : first + rows.shape[1]] = rows
        return matrix

    @property
    def height(self) -> int:
        """How many there are."""
        return sum(len(rows) for rows, _ in self._rows)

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
        time, share = np.maximum(own[:2], LEAST)
        rates, noise = np.maximum(self._rates @ own, 0) / time, np.ones(len(layout.users))
        band, sent = share / time, self._link.exactly(own[self._sent] / time)
        noise[list(region.noisy)] = np.maximum(self.outputs["noise"] @ own, 1e-100)
        point = Point(time, band, sent, rates, noise)
        if simplest:
            rows = self._link.space.rows(0, region.channel, 1 + 0 * rates)
            sent = self._link.simplest(own[self._sent] / time, rows)
        over = layout.link.overspent(layout, sent, region.budgets)
        return point._replace(sent=(sent.T / over).T)

    def blamed(self, v: Floats, duals: Floats) -> Relaxed:
        """Which interference terms are to blame for this point, which has these rows' duals."""
        if self._secants is None:
            return Relaxed(np.nan, blame=np.zeros(0))
        share = max(v[1], 1e-100)
        with np.errstate(all="ignore"):
            point, own = v[: self._width] / share, duals[self._first :] * share
            own[len(self._secants.linear[1]) :] *= not self._is_weak
            return self._secants.relaxed(np.nan, point, own)

    def _more(self, sizes: Floats) -> Floats:
        """New variables, of these sizes for a unit of share."""
        self.units = np.append(self.units, sizes * self.units[1])
        return np.eye(len(sizes), len(self.units), len(self.units) - len(sizes))

    def _padded(self, rows: Floats) -> Floats:
        return np.hstack([rows, np.zeros((len(rows), len(self.units) - rows.shape[1]))])

    def _add(
        self, rows: Floats, cones: Sequence[Cone] = (), *, is_zero: bool = False, first: int = 0
    ) -> None:
        if len(rows):
            self._rows.append((rows, first))
            self.cones += cones or [Linear(len(rows), is_zero)]

    def _add_logarithms(
        self, left: Floats, right: Floats, most: Floats, shares: Floats | None = None
    ) -> None:
        """That left ≤ share · ln(1 + right / share), where right / share never passes `most`.

        At a low SNR, three terms of the exponential's series stand in. They lack under 5e-8 of it.
        """
        shares = 0 * left + self._padded(self._share) if shares is None else shares
        weak, width = most < _WEAK, left.shape[1]
        rows = np.stack([left, shares, shares + right], axis=1)[~weak]
        self._add(rows.reshape(-1, width), [_CONE] * len(rows))
        if not weak.any():
            return
        square, cube = np.split(self._more(np.ones(2 * weak.sum())), 2)
        unit, s = np.maximum(most[weak, None], 1 / ENDLESS), self._padded(shares[weak])
        x, y = self._padded(left[weak]) / unit, self._padded(right[weak]) / unit
        if not self.terms.law.is_shannon:  # a line may fall below zero, and these cones cannot
            above = self._more(np.ones(len(x)))
            self._add(above - self._padded(x))
            x, y, s, square, cube = above, *map(self._padded, (y, s, square, cube))
        series = x + unit * square / 2 + unit**2 * cube / 6
        self._add(np.vstack([y - series, 2 * s - square, 2 * s - cube]))
        rows = np.stack([square + s, square - s, 2 * x, cube + x, cube - x, 2 * square], axis=1)
        self._add(rows.reshape(-1, len(self.units)), [SecondOrder(3)] * (2 * len(x)))
