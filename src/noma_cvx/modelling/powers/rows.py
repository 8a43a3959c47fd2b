"""One order's rows over the powers: their sizes, and what duals prove."""

import numpy as np

from noma_cvx.modelling.inequalities import EPS, Inequalities
from noma_cvx.support.frozen import Floats


class PowerRows(Inequalities):
    """`matrix @ powers >= rhs`."""

    def estimate(self, *, full_power: bool) -> Floats:
        helps, harms = self.helps, self.harms
        total = helps.sum(axis=1, keepdims=True)
        spread = np.divide(helps > 0, total, np.zeros_like(helps), where=total > 0)
        rows, columns = np.nonzero(spread)  # few, as most rows have one signal
        spread = spread[rows, columns]

        def need(powers: Floats) -> Floats:
            most = np.zeros(len(powers))
            np.maximum.at(most, columns, spread * (harms @ powers + self.rhs)[rows])
            return most

        powers = need(np.zeros(len(self.senders)))
        for _ in range(len(powers) + 4):
            before, powers = powers, np.minimum(need(powers), self.ceilings)
            if np.array_equal(before, powers):
                break
        if not powers.any():
            return self.ceilings[None]
        if full_power:
            for _ in range(6):
                powers = powers / (powers / self.ceilings).max()
                wanted = need(powers)
                # Half steps in the logarithm, or two interferers would swap sizes for ever.
                powers = np.sqrt(powers * wanted / max((wanted / self.ceilings).max(), 1e-300))
                if not powers.any():
                    return self.ceilings[None]
            powers = powers / np.max(
                np.bincount(self.senders, powers, len(self.budgets)) / self.budgets
            )
        # A codeword that no rate needs is counted in units too small to disturb any other.
        bearable = np.full_like(harms, np.inf)
        np.divide(self.demands(powers[None])[:, None], harms, bearable, where=harms > 0)
        idle = np.minimum(bearable[self.sinr].min(axis=0, initial=np.inf), powers[powers > 0].min())
        return np.where(powers > 0, powers, idle)[None]

    def tops(self, levels: Floats) -> Floats:
        return levels

    def least_share(self) -> float:
        """A row with one signal bounds that power by the others' bounds, which rise in turn."""
        sinr, (matrix, rhs) = self.sinr, self.loosened()
        helps, harms = np.maximum(matrix[sinr], 0), np.maximum(-matrix[sinr], 0)
        rhs, alone = rhs[sinr], (helps > 0).sum(axis=1, keepdims=True) == 1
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
        return float(max(shares.max(), together / len(shares)) * (1 - self.error[-1]))

    def cleared_by(self, powers: Floats) -> bool:
        """Whether the constraints on the powers, other than budgets, hold beyond all rounding."""
        own = np.flatnonzero(self.leverage[: -len(self.budgets)] == 0)
        matrix, rhs = self.matrix[own], self.rhs[own]
        sizes = np.abs(matrix) @ powers + np.abs(rhs)
        return bool(np.all(matrix @ powers - rhs >= self.error[own] * sizes))

    def met_by(self, powers: Floats, slack: float) -> bool:
        """Whether every row holds, within rounding and a relative `slack`."""
        sizes = np.abs(self.matrix) @ powers + np.abs(self.rhs)
        return bool(np.all(self.rhs - self.matrix @ powers <= (slack + 4 * self.error) * sizes))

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
        duals = np.where(np.isfinite(duals) & (duals > 0), duals, 0.0)
        matrix, rhs = self.loosened()
        helps, harms = np.maximum(matrix, 0), np.maximum(-matrix, 0)
        # Every sum below has terms of one sign, so its error is relative. Each is rounded
        # against the proof, since `gain` and `price` may cancel and still dwarf the rest.
        rounding = EPS * (np.count_nonzero(duals) + len(cost) + 4)
        best = -np.inf
        for _ in range(len(cost) + 2):
            gain, price = duals @ helps * (1 + rounding), (cost + duals @ harms) * (1 - rounding)
            excess = np.maximum(gain - price, 0)
            owed = duals @ np.maximum(rhs, 0) * (1 - rounding)
            spare = (duals @ np.maximum(-rhs, 0) + excess @ most) * (1 + rounding)
            # An overflow proves nothing, and nor does what an underflow could have hidden.
            if np.isfinite(price.sum() + owed + spare) and owed > 1e-290 * (1 + most.sum()):
                best = max(best, float(owed - spare))
            if not excess.any():
                break
            # Noise in the dual of a very weak codeword's row ruins the bound, so shrink it.
            keep = np.divide(price * (1 - rounding), gain, np.ones_like(gain), where=excess > 0)
            duals = duals * np.where(helps > 0, keep, 1.0).min(axis=1)
        return float(best)

    def refuted_by(self, duals: Floats) -> bool:
        """Whether the duals weigh the rows into a contradiction."""
        return self.lower_bound(np.zeros(len(self.senders)), duals, self.ceilings) > 0
