"""One order's rows as numbers, with the scaling and the proofs that solvers need."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.rows import RowTable
from noma_cvx.model.shannon import LN2, MOST_NATS, threshold


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`matrix @ p >= rhs`, in watts: the SINR rows, the order's own, and then the budgets.

    `leverage` is how fast a row tightens, in relative terms, as all rates grow in proportion.
    """

    matrix: Floats
    rhs: Floats
    leverage: Floats
    budgets: Floats
    senders: Ints

    @classmethod
    def of(
        cls,
        table: RowTable,
        order: int,
        senders: Ints,
        gains: Floats,
        budgets: Floats,
        rates: Floats,
    ) -> "Inequalities":
        """Put a channel and rates into the rows."""
        rows, own = table.rows_of[order], table.own_of[order]
        loads = table.load[rows] @ rates
        least, (signal, noise) = threshold(loads), table.heard(rows, senders, gains)
        spent = senders == np.arange(len(budgets))[:, None]
        nats = np.minimum(loads * LN2, MOST_NATS)
        leverage = np.divide(nats * (1 + least), least, np.zeros(len(rows)), where=nats > 0)
        return cls(
            np.vstack([signal - least[:, None] * noise, table.own_powers[own], -1.0 * spent]),
            np.concatenate([least, -table.own_offsets(gains)[own], -budgets]),
            np.concatenate([leverage, np.zeros(len(own) + len(budgets))]),
            budgets,
            senders,
        )

    @property
    def ceilings(self) -> Floats:
        """The most that each codeword can have."""
        return self.budgets[self.senders]

    def estimate(self, *, full_power: bool) -> Floats:
        """The size of each power, roughly: when all are least, or when a budget is used up.

        Powers span many decades, and a solver is only accurate on variables near one.
        """
        helps, harms = np.maximum(self.matrix, 0), np.maximum(-self.matrix, 0)
        total = helps.sum(axis=1, keepdims=True)
        spread = np.divide(helps > 0, total, np.zeros_like(helps), where=total > 0)

        def need(powers: Floats) -> Floats:
            return (spread * (harms @ powers + self.rhs)[:, None]).max(axis=0, initial=0.0)

        powers = need(np.zeros(len(self.senders)))
        for _ in range(len(powers) + 4):
            powers = np.minimum(need(powers), self.ceilings)
        if not powers.any():
            return self.ceilings
        if full_power:
            for _ in range(6):
                powers = powers / (powers / self.ceilings).max()
                wanted = need(powers)
                # Half steps in the logarithm, or two interferers would swap sizes for ever.
                powers = np.sqrt(powers * wanted / max((wanted / self.ceilings).max(), 1e-300))
                if not powers.any():
                    return self.ceilings
            powers = powers / np.max(
                np.bincount(self.senders, powers, len(self.budgets)) / self.budgets
            )
        # A codeword that no rate needs is counted in units too small to disturb any other.
        room = np.divide(
            self.demands(powers)[:, None], harms, np.full_like(harms, np.inf), where=harms > 0
        )
        idle = np.minimum(
            room[self.leverage > 0].min(axis=0, initial=np.inf), powers[powers > 0].min()
        )
        return np.where(powers > 0, powers, idle)

    def least_share(self) -> float:
        """A quick lower bound on the largest share of a budget that the SINR rows need.

        A row with one signal bounds that power by the others' bounds, which then rise in turn.
        """
        sinr = self.leverage > 0
        helps, harms = np.maximum(self.matrix[sinr], 0), np.maximum(-self.matrix[sinr], 0)
        rhs, alone = self.rhs[sinr], (helps > 0).sum(axis=1, keepdims=True) == 1
        per_watt = np.divide(alone, helps, np.zeros_like(helps), where=helps > 0)
        powers = np.zeros(len(self.senders))
        for _ in range(len(powers) + 1):
            need = (per_watt * (harms @ powers + rhs)[:, None]).max(axis=0, initial=0.0)
            powers = np.minimum(need, 1e30 * self.ceilings)
        shares = np.bincount(self.senders, powers, len(self.budgets)) / self.budgets
        # What a joint row still lacks must come out of the budgets as well.
        lack = (harms - helps) @ powers + rhs
        reach = np.maximum((helps * self.ceilings).max(axis=1), 1e-300)
        together = shares.sum() + np.max(np.minimum(lack, 1e100 * reach) / reach, initial=0.0)
        return float(max(shares.max(), together / len(shares)))

    def demands(self, powers: Floats) -> Floats:
        """What each row must overcome at these powers."""
        return np.maximum(-self.matrix, 0) @ powers + np.abs(self.rhs)

    def row_sizes(self, units: Floats) -> Floats:
        """What to divide each row by, when the powers are near `units`."""
        supply = np.maximum(self.matrix, 0) @ units
        sizes = np.maximum(self.demands(units), np.where(self.leverage > 0, supply / 100, supply))
        return np.where(sizes > 0, sizes, 1.0)

    def settle(self, powers: Floats) -> Floats:
        """Move each power in turn to the least that its rows allow.

        That removes a solver's last digits of error, and power that no rate needs.
        """
        powers = powers.copy()
        for _ in range(len(powers) + 1):
            before = powers.copy()
            for k, column in enumerate(self.matrix.T):
                powers[k] = 0.0
                rows = column > 0
                short = self.rhs[rows] - self.matrix[rows] @ powers
                powers[k] = np.max(short / column[rows], initial=0.0)
            if np.array_equal(before, powers):
                break
        return powers

    def lower_bound(self, cost: Floats, duals: Floats, most: Floats) -> float:
        """A proven lower bound on `cost @ p` over solutions below `most`, from any duals at all.

        With zero cost, a positive bound proves that there is no solution.
        """
        duals = np.maximum(np.nan_to_num(duals, posinf=0.0), 0)
        helps, harms = np.maximum(self.matrix, 0), np.maximum(-self.matrix, 0)
        best = -np.inf
        for _ in range(len(cost) + 2):
            gain, price = duals @ helps, cost + duals @ harms
            excess = np.maximum(gain - price, 0)
            rounding = 1e-14 * (duals @ np.abs(self.rhs))
            best = max(best, float(duals @ self.rhs - excess @ most - rounding))
            if not excess.any():
                break
            # Noise in the dual of a very weak codeword's row ruins the bound, so shrink it.
            keep = np.divide(price * (1 - 1e-15), gain, np.ones_like(gain), where=excess > 0)
            duals = duals * np.where(helps > 0, keep, 1.0).min(axis=1)
        return float(best)
