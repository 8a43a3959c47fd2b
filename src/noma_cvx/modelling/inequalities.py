"""One order's rows as numbers: the sizes of their solutions, and what duals prove about them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from noma_cvx.support.frozen import Complexes, Floats, Ints, Signals

EPS = float(np.finfo(float).eps)
_UNDERFLOW = 1e-290  # more than one could hide


class Cut(NamedTuple):
    """A further row, with its weight: Σ (per_watt · trace Q + trace(matrix Q)) ≥ owed."""

    per_watt: Floats = np.zeros(1)
    matrices: Complexes = np.zeros((1, 1, 1), complex)
    owed: float = 0.0


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The SINR rows, the order's own, a user's linear ones, and then the budgets.

    Each reads one slot of the levels, in watts: `matrix[k] @ levels[slots[k]] >= rhs[k]`.
    A row that reads a user's slot must also outweigh `spill[k] @ levels[0]`, for a channel's error.
    `leverage` is how fast a row tightens, in relative terms, as all rates grow in proportion.
    `error` bounds the relative error of each number in a row, and of a sum along it.

    Levels with more slots than the powers need their own `rough_point`, `tops`, `_shapes`,
    `_peaks` and `_affordable`.
    """

    matrix: Floats
    rhs: Floats
    leverage: Floats
    error: Floats
    spill: Floats
    budgets: Floats
    senders: Ints
    reads: Floats  # slots by rows: 1 at each row's own

    def only(self, rows: Ints) -> "Inequalities":
        """Some of the rows. But for `least_shares`, they must end with the budgets."""
        numbers = self.matrix[rows], self.rhs[rows], self.leverage[rows], self.error[rows]
        return Inequalities(
            *numbers, self.spill[rows], self.budgets, self.senders, self.reads[:, rows]
        )

    def with_budgets(self, budgets: Floats) -> Self:
        """The same rows under other budgets."""
        return replace(self, rhs=np.append(self.rhs[: -len(budgets)], -budgets), budgets=budgets)

    @cached_property
    def slots(self) -> Ints:
        """The slot that each row reads."""
        return self.reads.argmax(axis=0)

    @cached_property
    def helps(self) -> Floats:
        """Rows by codewords: the factors above zero."""
        return np.maximum(self.matrix, 0)

    @cached_property
    def harms(self) -> Floats:
        """And the sizes of those below."""
        return np.maximum(-self.matrix, 0)

    @cached_property
    def sinr(self) -> np.ndarray:
        """Which rows ask for a rate."""
        return self.leverage > 0

    @cached_property
    def useful(self) -> np.ndarray:
        """Which levels count towards a rate."""
        return self.reads * self.sinr @ (self.helps > 0) > 0

    @property
    def ceilings(self) -> Floats:
        """The most that each codeword can have."""
        return self.budgets[self.senders]

    def demands(self, levels: Floats) -> Floats:
        """What each row must overcome at these levels."""
        harm = (self.harms * levels[self.slots]).sum(axis=1) + self.spill @ levels[0]
        return harm + np.abs(self.rhs)

    def supplies(self, levels: Floats) -> Floats:
        """And what it has to do that with."""
        return (self.helps * levels[self.slots]).sum(axis=1)

    def loosened(self, linear_error: float | None = None) -> tuple[Floats, Floats]:
        """A matrix and a right-hand side that every solution of the unrounded rows obeys.

        Exact arithmetic may give a smaller error for the rows that do not depend on the rates.
        """
        error = self.error
        if linear_error is not None:
            error = np.where(self.sinr, error, linear_error)
        matrix, rhs = self.matrix, self.rhs
        return matrix + error[:, None] * np.abs(matrix), rhs - error * np.abs(rhs)

    # Sizes. Levels span many decades, and a solver is only accurate on variables near one.

    def estimate(self, *, full_power: bool) -> Floats:
        """The levels, roughly: when all are least, or when a budget is used up."""
        shapes = self._shapes()
        return shapes * self._powers(shapes, full_power=full_power)

    def rough_point(self, *, full_power: bool) -> Signals:
        """Something to send that suits the rates, found without a solver."""
        return self._within_budgets(self._powers(self._shapes(), full_power=full_power))

    def tops(self, levels: Floats) -> Floats:
        """What to scale the variables by, for a solution near these levels."""
        return levels

    def _shapes(self) -> Floats:
        """The likely levels for each watt."""
        return np.ones((1, len(self.senders)))

    def _shares(self, powers: Floats) -> Floats:
        return np.bincount(self.senders, powers, len(self.budgets)) / self.budgets

    def _within_budgets(self, powers: Floats) -> Floats:
        return powers / self._shares(powers).max(initial=1.0)

    def _powers(self, shapes: Floats, *, full_power: bool) -> Floats:
        """The size of each power, if a watt gives these levels."""
        helps, harms = np.array([self.helps, self.harms]) * shapes[self.slots]
        harms += self.spill
        rows, columns = np.nonzero(helps)  # few, as most rows have one signal
        spread, ceilings = 1 / helps.sum(axis=1)[rows], self.ceilings

        def need(powers: Floats) -> Floats:
            most = np.zeros(len(powers))
            np.maximum.at(most, columns, spread * (harms @ powers + self.rhs)[rows])
            return most

        powers = need(np.zeros(len(ceilings)))
        for _ in range(len(powers) + 4):
            before, powers = powers, np.minimum(need(powers), ceilings)
            if np.array_equal(before, powers):
                break
        if not powers.any():
            return ceilings
        if full_power:
            for _ in range(6):
                powers = powers / (powers / ceilings).max()
                wanted = need(powers)
                # Half steps in the logarithm, or two interferers would swap sizes for ever.
                powers = np.sqrt(powers * wanted / max((wanted / ceilings).max(), 1e-300))
                if not powers.any():
                    return ceilings
            powers = powers / self._shares(powers).max()
        if powers.all():
            return powers
        # A codeword that no rate needs is counted in units too small to disturb any other.
        bearable = np.full_like(harms, np.inf)
        np.divide(self.demands(shapes * powers)[:, None], harms, bearable, where=harms > 0)
        idle = np.minimum(bearable[self.sinr].min(axis=0, initial=np.inf), powers[powers > 0].min())
        return np.where(powers > 0, powers, idle)

    # Proofs. They rest on this: no level passes its codeword's power.

    def least_shares(self, count: int) -> Floats:
        """Quick lower bounds on the largest share of a budget that the SINR rows need.

        The rows are those of `count` orders, equally many of each. A row with one signal bounds
        that level by the others' bounds, which then rise in turn.
        """
        sinr, (matrix, rhs) = self.sinr, self.loosened()
        matrix, rhs = np.where(sinr[:, None], matrix, 0.0), np.where(sinr, rhs, 0.0)
        helps, harms, width = np.maximum(matrix, 0), np.maximum(-matrix, 0), len(self.senders)
        orders = np.arange(count).repeat(len(rhs) // count)
        slots, levels = (
            orders * len(self.reads) + self.slots,
            np.zeros((count * len(self.reads), width)),
        )
        rows, columns = np.nonzero(helps * ((helps > 0).sum(axis=1, keepdims=True) == 1))
        at, signals, most = (
            slots[rows] * width + columns,
            helps[rows, columns],
            1e30 * self.ceilings[columns],
        )
        demands = rhs
        for _ in range(width + 1):
            np.maximum.at(levels.ravel(), at, np.minimum(demands[rows] / signals, most))
            demands = np.einsum("rc,rc->r", harms, levels[slots]) + rhs
        powers = levels.reshape(count, -1, width).max(axis=1)
        shares = powers @ (self.senders[:, None] == np.arange(len(self.budgets))) / self.budgets
        # What a joint row still lacks must come out of the budgets as well.
        lack = demands - (helps * powers[orders]).sum(axis=1)
        reach = np.maximum((helps * self.ceilings).max(axis=1), 1e-300)
        lack = (np.minimum(lack, 1e100 * reach) / reach).reshape(count, -1).max(axis=1, initial=0.0)
        largest = np.maximum(shares.max(axis=1), (shares.sum(axis=1) + lack) / len(self.budgets))
        return largest * (1 - EPS * (width + 4) - 1e-12)

    def out_of_reach(self) -> Floats | None:
        """Duals that refute the rows, if one alone asks for far more than the budgets."""
        reach = np.maximum(1e3 * (self.helps @ self.ceilings), _UNDERFLOW)
        far = np.isfinite(self.rhs) & (self.rhs > reach)
        if not far.any():
            return None
        return (np.arange(len(far)) == far.argmax()) / self.rhs[far.argmax()]

    def lower_bound(self, price: float, duals: Floats, total: float, cut: Cut) -> float:
        """A proven lower bound on `price` times the power, from any duals at all.

        It holds where no transmitter uses more than `total`. At no price, a positive bound proves
        that there is no solution.
        """
        count, most = len(self.budgets), np.minimum(self.budgets, total)
        duals = np.where(np.isfinite(duals) & (duals > 0), duals, 0.0)
        # The budgets count through `most`. Their duals only tell what a watt should be worth.
        worth, duals = duals[-count:][self.senders], np.append(duals[:-count], np.zeros(count))
        matrix, rhs = self.loosened()
        helps, harms = np.maximum(matrix, 0), np.maximum(-matrix, 0)
        rounding, best = EPS * (np.count_nonzero(duals) + count + 8), -np.inf
        passes = len(self.senders) + 2 if len(self.reads) == 1 else 3  # eigenvalues are dear
        for left in reversed(range(passes)):
            # Each is rounded against the proof, since the two may cancel and still dwarf the rest.
            gain, cost = self.reads * duals @ helps, self.reads * duals @ harms
            gain[0] += np.maximum(cut.per_watt, 0)
            cost[0] += np.maximum(-cut.per_watt, 0) + price + duals * (1 - self.error) @ self.spill
            gain, cost = gain * (1 + rounding), cost * (1 - rounding)
            if not np.isfinite(gain - cost).all():
                break
            peaks, excess = self._peaks(gain - cost, cut), np.zeros(count)
            np.maximum.at(excess, self.senders, peaks)
            terms = np.concatenate([duals * rhs, [cut.owed], -excess * most])
            if np.isfinite(size := np.abs(terms).sum()):
                unsure = rounding * size + _UNDERFLOW * (1 + most.sum())
                best = max(best, float(terms.sum() - unsure))
            lost = np.maximum(peaks - worth, 0) @ most[self.senders]
            if not left or (best > 0 and not price) or lost <= 1e-10 * (duals @ np.abs(rhs)):
                break
            # Noise in the dual of a very weak codeword's row ruins the bound, so shrink it.
            cost[0] += worth
            kept = self._affordable(gain, cost * (1 - rounding), cut)
            duals = duals * np.where(helps > 0, kept, 1.0).min(axis=1)
        return best

    def _peaks(self, weights: Floats, cut: Cut) -> Floats:
        """For each codeword, the most that a watt can add to this sum of levels, and to the cut."""
        return weights[0]

    def _affordable(self, gain: Floats, cost: Floats, cut: Cut) -> Floats:
        """For each codeword, the share of what it gains that its costs cover."""
        return np.divide(cost, gain, np.ones_like(gain), where=gain > cost)[0]
