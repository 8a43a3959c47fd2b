"""One order's rows as numbers, with the scaling and the proofs that solvers need."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rows import RowTable

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`matrix @ p >= rhs`, in watts: the SINR rows, the order's own, and then the budgets.

    `leverage` is how fast a row tightens, in relative terms, as all rates grow in proportion.
    `error` bounds the relative error of each number in a row, and of a sum along it.
    """

    matrix: Floats
    rhs: Floats
    leverage: Floats
    error: Floats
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
        """Put a link's gains and some rates into the rows."""
        rows, own = table.rows_of[order], table.own_of[order]
        loads = table.load[rows] @ rates
        sinr, (signal, noise) = table.law.threshold(loads), table.heard(rows, gains)
        spent = senders == np.arange(len(budgets))[:, None]
        leverage = table.law.steepness(loads)
        linear = np.zeros(len(own) + len(budgets))
        # The law magnifies the rounding of a load.
        error = np.append((1 + leverage) * (len(rates) + 4), linear) + len(senders) + 4
        return cls(
            np.vstack([signal - sinr[:, None] * noise, table.own_powers[own], -1.0 * spent]),
            np.concatenate([sinr, [-_offset(table, k, gains) for k in own], -budgets]),
            np.append(leverage, linear),
            _EPS * error,
            budgets,
            senders,
        )

    def joined(self, matrix: Floats, rhs: Floats) -> "Inequalities":
        """With further rows before the budgets, which do not depend on the rates."""
        at = [-len(self.budgets)] * len(rhs)
        return replace(
            self,
            matrix=np.insert(self.matrix, at, matrix, axis=0),
            rhs=np.insert(self.rhs, at, rhs),
            leverage=np.insert(self.leverage, at, 0.0),
            error=np.insert(self.error, at, self.error[-1]),
        )

    def loosened(self, linear_error: float | None = None) -> tuple[Floats, Floats]:
        """A matrix and a right-hand side that every solution of the unrounded rows obeys.

        Exact arithmetic may give a smaller error for the rows that do not depend on the rates.
        """
        error = self.error
        if linear_error is not None:
            error = np.where(self.leverage > 0, error, linear_error)
        matrix, rhs = self.matrix, self.rhs
        return matrix + error[:, None] * np.abs(matrix), rhs - error * np.abs(rhs)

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
        sinr, (matrix, rhs) = self.leverage > 0, self.loosened()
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
        duals = np.where(np.isfinite(duals) & (duals > 0), duals, 0.0)
        matrix, rhs = self.loosened()
        helps, harms = np.maximum(matrix, 0), np.maximum(-matrix, 0)
        # Every sum below has terms of one sign, so its error is relative. Each is rounded
        # against the proof, since `gain` and `price` may cancel and still dwarf the rest.
        rounding = _EPS * (np.count_nonzero(duals) + len(cost) + 4)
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

    def out_of_reach(self) -> Floats | None:
        """Duals that refute the rows, if one alone asks for far more than the budgets."""
        far = self.rhs > 1e3 * (np.maximum(self.matrix, 0) @ self.ceilings)
        if not far.any():
            return None
        duals = np.zeros(len(far))
        duals[far.argmax()] = 1 / self.rhs[far.argmax()]
        return duals if self.refuted_by(duals) else None


def _offset(table: RowTable, own: int, gains: Floats) -> float:
    """What an order's own row adds to the powers. Alphas may cancel, so it is rounded only once."""
    terms = zip(table.own_alphas[own].tolist(), gains[:, 0].tolist(), strict=True)
    alphas = sum(Fraction(factor) / Fraction(gain) for factor, gain in terms if factor)
    return float(Fraction(table.own_constants[own]) + alphas)
