"""One order's rows over the levels of the covariances: their sizes, and what duals prove."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.covariances.span import Span, adjoint
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.support.frozen import Complexes, Floats, Ints
from noma_cvx.system.rule.rows import RowTable

EPS = float(np.finfo(float).eps)
_DEAREST = 1e7  # interference is priced at no more than this many signals, for rounding's sake


@dataclass(frozen=True, eq=False)
class LevelRows:
    """The rows that single antennas have, each reading its own slot of the levels."""

    span: Span
    rows: Inequalities  # with each link's gain under its best beam
    slots: Ints

    @classmethod
    def of(
        cls,
        span: Span,
        table: RowTable,
        order: int,
        budgets: Floats,
        rates: Floats,
        user: UserConstraints | None = None,
    ) -> "LevelRows":
        """Put a channel and rates into an order's rows, and add a user's linear ones."""
        senders = span.layout.senders
        rows = Inequalities.of(table, order, senders, span.links[:, senders], budgets, rates)
        rows = rows.joined(user.matrix, user.rhs) if user else rows
        slots = 1 + table.user[table.rows_of[order]]
        return cls(span, rows, np.append(slots, np.zeros(len(rows.rhs) - len(slots), int)))

    @cached_property
    def helps(self) -> Floats:
        """Rows by codewords: the factors above zero."""
        return np.maximum(self.rows.matrix, 0)

    @cached_property
    def harms(self) -> Floats:
        """And the sizes of those below."""
        return np.maximum(-self.rows.matrix, 0)

    @cached_property
    def sinr(self) -> np.ndarray:
        """Which rows ask for a rate."""
        return self.rows.leverage > 0

    @cached_property
    def _marks(self) -> Floats:
        return 1.0 * (np.arange(1 + len(self.span.links))[:, None] == self.slots)

    @cached_property
    def decoders(self) -> np.ndarray:
        """Users by codewords: where a signal counts towards a rate."""
        return (self._marks @ (self.helps * self.sinr[:, None]))[1:] > 0

    def demands(self, levels: Floats) -> Floats:
        """What each row must overcome at these levels."""
        return (self.harms * levels[self.slots]).sum(axis=1) + np.abs(self.rows.rhs)

    def least_share(self) -> float:
        """A quick lower bound on the largest share of a budget that the SINR rows need.

        Each user's rows bound the levels that it hears, and no level passes its codeword's power.
        """
        rows, (matrix, rhs) = self.rows, self.rows.loosened()
        helps, harms = np.maximum(matrix, 0) * self.sinr[:, None], np.maximum(-matrix, 0)
        alone = (helps > 0).sum(axis=1, keepdims=True) == 1
        per_watt = np.divide(alone, helps, np.zeros_like(helps), where=helps > 0)
        levels = np.zeros((len(self._marks), len(rows.senders)))
        for _ in range(len(rows.senders) + 1):
            need = per_watt * ((harms * levels[self.slots]).sum(axis=1) + rhs)[:, None]
            np.maximum.at(levels, self.slots, np.minimum(need, 1e30 * rows.ceilings))
        shares = np.bincount(rows.senders, levels.max(axis=0), len(rows.budgets)) / rows.budgets
        return float(shares.max() * (1 - rows.error[-1] - 1e-12))

    def estimate(self, *, full_power: bool) -> Floats:
        """The levels, roughly: those of regularised zero forcing, with its powers estimated."""
        span, rows = self.span, self.rows
        heard = (self._marks @ (self.harms * self.sinr[:, None]))[1:] > 0
        loudness = np.where(heard & ~self.decoders, span.links[:, rows.senders], 0.0)
        whiten = span.whitening(np.vstack([len(rows.senders) / rows.ceilings, loudness]))
        aims = whiten @ adjoint(whiten) @ span.units.swapaxes(1, 2)  # a column for each user
        aims = np.concatenate([aims * self.decoders.T[:, None], 1e-4 * whiten], axis=2)
        lengths = np.sqrt(energy(aims, 1))[:, None]
        aims[..., : len(heard)] /= np.where(lengths > 0, lengths, 1.0)[..., : len(heard)]
        aims[..., len(heard) :] /= np.sqrt(energy(whiten, (1, 2)))[:, None, None]
        shapes = span.levels(aims)
        shapes /= shapes[0]
        along = replace(rows, matrix=rows.matrix * shapes[self.slots])
        return shapes * along.estimate(full_power=full_power)

    def tops(self, levels: Floats) -> Floats:
        """For each level, the most that its rows would bear beside these."""
        room = np.full_like(self.harms, np.inf)
        np.divide(self.demands(levels)[:, None], self.harms, room, where=self.harms > 0)
        tops = np.full_like(levels, np.inf)
        np.minimum.at(tops, self.slots, np.where(room > 0, room, np.inf))
        tops[0] = np.minimum(tops[0], levels[0])
        return np.maximum(tops, 1e-24 * tops[0])

    def lower_bound(
        self, price: float, duals: Floats, most: Floats, cut: tuple[Floats, Complexes, float]
    ) -> float:
        """A proven lower bound on `price` times the power, from any duals at all.

        It holds where each transmitter uses at most `most`. At no price, a positive bound proves
        that there is no solution. A `cut` is a further row, with its weight: see `Cuts`.
        """
        rows, budgets = self.rows, len(self.rows.budgets)
        duals = np.where(np.isfinite(duals) & (duals > 0), duals, 0.0)
        # The budgets count through `most`. Their duals only tell what a watt should be worth.
        worth, duals = duals[-budgets:][rows.senders], np.append(duals[:-budgets], [0.0] * budgets)
        matrix, rhs = rows.loosened()
        helps, harms = np.maximum(matrix, 0), np.maximum(-matrix, 0)
        rounding, best = EPS * (np.count_nonzero(duals) + 8), -np.inf
        per_watt, extra, owed = cut
        for _ in range(3):
            gain, cost = ((self._marks * duals) @ each for each in (helps, harms))
            cost[0] += price
            net = gain * (1 + rounding) - cost * (1 - rounding)
            net[0] += per_watt
            net = np.maximum(net, -_DEAREST * (np.maximum(net, 0).sum(axis=0) + np.abs(net[0])))
            if not np.isfinite(net).all():
                break
            sizes = np.abs(net).sum(axis=0) + np.abs(extra).sum(axis=(1, 2))
            # The allowance covers the basis, the sums and the eigenvalues.
            peaks = np.linalg.eigvalsh(self.span.weighed(net) + extra)[:, -1] + 64 * EPS * sizes
            excess = np.zeros(budgets)
            np.maximum.at(excess, rows.senders, peaks)
            terms = np.hstack([duals * rhs, owed, -excess * most])
            if np.isfinite(terms).all() and np.abs(terms).sum() > 1e-280:
                best = max(best, float(terms.sum() - rounding * np.abs(terms).sum()))
            if (peaks - worth) @ (most[rows.senders] * (peaks > worth)) <= 1e-10 * (
                duals @ abs(rhs)
            ):
                break
            # Noise in the dual of a very weak codeword's row ruins the bound, so shrink it.
            net[0] -= worth
            duals = duals * np.where(helps > 0, self._affordable(net, extra), 1.0).min(axis=1)
        return best

    def _affordable(self, net: Floats, extra: Complexes) -> Floats:
        """For each codeword, the share of what it gains that its costs cover in every direction."""
        gain, cost = np.maximum(net, 0), np.maximum(-net, 0)
        values, vectors = np.linalg.eigh(self.span.weighed(cost) - extra)
        floor = 1e-14 * np.maximum(np.abs(net).sum(axis=0), 1e-280)[:, None]
        whiten = vectors / np.sqrt(np.maximum(values, floor))[:, None]
        ratios = np.linalg.eigvalsh(adjoint(whiten) @ self.span.weighed(gain) @ whiten)[:, -1]
        return 1 / np.maximum(ratios, 1.0)
