"""One order's rows as numbers, on one channel and at given rates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rows import RowTable

EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Inequalities(ABC):
    """The SINR rows, the order's own, a user's linear ones, and then the budgets.

    Each reads one slot of the levels, in watts: `matrix[k] @ levels[slots[k]] >= rhs[k]`.
    `leverage` is how fast a row tightens, in relative terms, as all rates grow in proportion.
    `error` bounds the relative error of each number in a row, and of a sum along it.
    """

    matrix: Floats
    rhs: Floats
    leverage: Floats
    error: Floats
    budgets: Floats
    senders: Ints
    users: Ints  # of the SINR rows

    @classmethod
    def of(
        cls,
        table: RowTable,
        order: int,
        senders: Ints,
        gains: Floats,
        budgets: Floats,
        rates: Floats,
        user: UserConstraints | None = None,
        **fields: Any,
    ) -> Self:
        """Put a link's gains and some rates into the rows. A subclass may have more `fields`."""
        rows, own = table.rows_of[order], table.own_of[order]
        loads = table.load[rows] @ rates
        sinr, (signal, noise) = table.law.threshold(loads), table.heard(rows, gains)
        blocks = [
            (signal - sinr[:, None] * noise, sinr),
            (table.own_powers[own], [-_offset(table, k, gains) for k in own]),
            *([(user.matrix, user.rhs)] if user else []),
            (-1.0 * (senders == np.arange(len(budgets))[:, None]), -budgets),
        ]
        matrix, rhs = map(np.concatenate, zip(*blocks, strict=True))
        leverage, linear = table.law.steepness(loads), np.zeros(len(rhs) - len(rows))
        # The law magnifies the rounding of a load.
        error = EPS * (np.append((1 + leverage) * (len(rates) + 4), linear) + len(senders) + 4)
        leverage = np.append(leverage, linear)
        return cls(matrix, rhs, leverage, error, budgets, senders, table.user[rows], **fields)

    def with_budgets(self, budgets: Floats) -> Self:
        """The same rows under other budgets."""
        return replace(self, rhs=np.append(self.rhs[: -len(budgets)], -budgets), budgets=budgets)

    @cached_property
    def slots(self) -> Ints:
        """The slot that each row reads."""
        return np.zeros(len(self.rhs), int)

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

    def loosened(self, linear_error: float | None = None) -> tuple[Floats, Floats]:
        """A matrix and a right-hand side that every solution of the unrounded rows obeys.

        Exact arithmetic may give a smaller error for the rows that do not depend on the rates.
        """
        error = self.error
        if linear_error is not None:
            error = np.where(self.sinr, error, linear_error)
        matrix, rhs = self.matrix, self.rhs
        return matrix + error[:, None] * np.abs(matrix), rhs - error * np.abs(rhs)

    @property
    def ceilings(self) -> Floats:
        """The most that each codeword can have."""
        return self.budgets[self.senders]

    def demands(self, levels: Floats) -> Floats:
        """What each row must overcome at these levels."""
        return (self.harms * levels[self.slots]).sum(axis=1) + np.abs(self.rhs)

    def supplies(self, levels: Floats) -> Floats:
        """And what it has to do that with."""
        return (self.helps * levels[self.slots]).sum(axis=1)

    def out_of_reach(self) -> Floats | None:
        """Duals that refute the rows, if one alone asks for far more than the budgets."""
        # No level passes its codeword's power. The floor covers what an underflow could hide.
        reach = np.maximum(1e3 * (self.helps @ self.ceilings), 1e-290)
        far = np.isfinite(self.rhs) & (self.rhs > reach)
        if not far.any():
            return None
        duals = np.zeros(len(far))
        duals[far.argmax()] = 1 / self.rhs[far.argmax()]
        return duals

    @abstractmethod
    def estimate(self, *, full_power: bool) -> Floats:
        """The levels, roughly: when all are least, or when a budget is used up.

        They span many decades, and a solver is only accurate on variables near one.
        """

    @abstractmethod
    def tops(self, levels: Floats) -> Floats:
        """What to scale the variables by, for a solution near these levels."""

    @abstractmethod
    def least_share(self) -> float:
        """A quick lower bound on the largest share of a budget that the SINR rows need."""


def _offset(table: RowTable, own: int, gains: Floats) -> float:
    """What an order's own row adds to the powers. Alphas may cancel, so it is rounded only once."""
    terms = zip(table.own_alphas[own].tolist(), gains[:, 0].tolist(), strict=True)
    alphas = sum(Fraction(factor) / Fraction(gain) for factor, gain in terms if factor)
    return float(Fraction(table.own_constants[own]) + alphas)
