"""One order's rows over the levels of the covariances: their sizes, and what duals prove."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.modelling.covariances.span import Span, adjoint
from noma_cvx.modelling.inequalities import EPS, Inequalities
from noma_cvx.modelling.powers.rows import PowerRows
from noma_cvx.support.frozen import Complexes, Floats, Ints

_DEAREST = 1e7  # interference is priced at no more than this many signals, for rounding's sake


@dataclass(frozen=True, eq=False)
class LevelRows(Inequalities):
    """The rows of the gains under each user's best beam. An SINR row reads its user's slot."""

    span: Span

    @cached_property
    def slots(self) -> Ints:
        return np.append(1 + self.users, np.zeros(len(self.rhs) - len(self.users), int))

    @cached_property
    def _marks(self) -> Floats:
        return 1.0 * (np.arange(1 + len(self.span.links))[:, None] == self.slots)

    @cached_property
    def decoders(self) -> np.ndarray:
        """Users by codewords: where a signal counts towards a rate."""
        return (self._marks @ (self.helps * self.sinr[:, None]))[1:] > 0

    def least_share(self) -> float:
        """Each user's rows bound the levels that it hears, and no level passes its power."""
        matrix, rhs = self.loosened()
        helps, harms = np.maximum(matrix, 0) * self.sinr[:, None], np.maximum(-matrix, 0)
        alone = (helps > 0).sum(axis=1, keepdims=True) == 1
        per_watt = np.divide(alone, helps, np.zeros_like(helps), where=helps > 0)
        levels = np.zeros((len(self._marks), len(self.senders)))
        for _ in range(len(self.senders) + 1):
            need = per_watt * ((harms * levels[self.slots]).sum(axis=1) + rhs)[:, None]
            np.maximum.at(levels, self.slots, np.minimum(need, 1e30 * self.ceilings))
        shares = np.bincount(self.senders, levels.max(axis=0), len(self.budgets)) / self.budgets
        return float(shares.max() * (1 - self.error[-1] - 1e-12))

    def estimate(self, *, full_power: bool) -> Floats:
        """The levels, roughly: those of regularised zero forcing, with its powers estimated."""
        span = self.span
        heard = (self._marks @ (self.harms * self.sinr[:, None]))[1:] > 0
        loudness = np.where(heard & ~self.decoders, span.links[:, self.senders], 0.0)
        whiten = span.whitening(np.vstack([len(self.senders) / self.ceilings, loudness]))
        aims = whiten @ adjoint(whiten) @ span.units.swapaxes(1, 2)  # a column for each user
        aims = np.concatenate([aims * self.decoders.T[:, None], 1e-4 * whiten], axis=2)
        lengths = np.sqrt(energy(aims, 1))[:, None]
        aims[..., : len(heard)] /= np.where(lengths > 0, lengths, 1.0)[..., : len(heard)]
        aims[..., len(heard) :] /= np.sqrt(energy(whiten, (1, 2)))[:, None, None]
        shapes = span.levels(aims)
        shapes /= shapes[0]
        matrix = self.matrix * shapes[self.slots]
        along = PowerRows(
            matrix, self.rhs, self.leverage, self.error, self.budgets, self.senders, self.users
        )
        return shapes * along.estimate(full_power=full_power)

    def tops(self, levels: Floats) -> Floats:
        """For each level, the most that its rows would bear beside these."""
        bearable = np.full_like(self.harms, np.inf)
        np.divide(self.demands(levels)[:, None], self.harms, bearable, where=self.harms > 0)
        tops = np.full_like(levels, np.inf)
        np.minimum.at(tops, self.slots, np.where(bearable > 0, bearable, np.inf))
        tops[0] = np.minimum(tops[0], levels[0])
        return np.maximum(tops, 1e-24 * tops[0])

    def lower_bound(
        self, price: float, duals: Floats, most: Floats, cut: tuple[Floats, Complexes, float]
    ) -> float:
        """A proven lower bound on `price` times the power, from any duals at all.

        It holds where each transmitter uses at most `most`. At no price, a positive bound proves
        that there is no solution. A `cut` is a further row, with its weight: see `Cuts`.
        """
        budgets = len(self.budgets)
        duals = np.where(np.isfinite(duals) & (duals > 0), duals, 0.0)
        # The budgets count through `most`. Their duals only tell what a watt should be worth.
        worth, duals = duals[-budgets:][self.senders], np.append(duals[:-budgets], [0.0] * budgets)
        matrix, rhs = self.loosened()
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
            np.maximum.at(excess, self.senders, peaks)
            terms = np.hstack([duals * rhs, owed, -excess * most])
            if np.isfinite(terms).all() and np.abs(terms).sum() > 1e-280:
                best = max(best, float(terms.sum() - rounding * np.abs(terms).sum()))
            if (peaks - worth) @ (most[self.senders] * (peaks > worth)) <= 1e-10 * (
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
