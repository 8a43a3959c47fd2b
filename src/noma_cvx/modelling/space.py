"""The CVXPY side of a link: what a solver chooses, and what the users then hear.

Every row is linear in the *levels*, an array of slots by codewords. Slot 0 holds the watts. A user
hears one slot, times the link's gains. Where only powers are chosen, that is slot 0 too.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import ClassVar

import numpy as np

from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.conic_form import ConicForm
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.inequalities import EPS, Cut, Inequalities
from noma_cvx.modelling.program import routes
from noma_cvx.support.frozen import Floats, Gains, Ints, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable

SAFE = 1e-13  # more than the rounding of any sum in a relaxation, and counted against its bound
_TOGETHER = 2000  # entries, which take NumPy about as long as the calls do


class Space(ABC):
    """What can be sent under the orders of one table, the budgets and a user's constraints."""

    constraints_type: ClassVar[type[UserConstraints]]
    solvers: ClassVar[tuple[str, ...]]  # those that have its cones

    def __init__(
        self, table: RowTable, layout: Layout, budgets: Floats, constraints: Constraints | None
    ) -> None:
        self.table, self.layout, self.budgets = table, layout, budgets
        self.constrained = bool(constraints or table.own)
        self.user = self.constraints_type.read(constraints, layout) if constraints else None
        no_rows = ConicForm(np.zeros((0, len(layout.senders))), np.zeros(0), (), 0)
        self.form = self.user.form if self.user else no_rows
        self._last: tuple[object, Inequalities] | None = None
        self._shares: dict[int, float] = {}

    def widen(self, *, constrained: bool, entries: bool) -> None:
        """Allow for constraints that it is not told of: on the powers, or on the `entries` too."""
        self.constrained |= constrained or entries

    def fits(self, rows: int, *, relaxed: bool = False) -> bool:
        """Whether a program with so many rows, at fixed rates or `relaxed`, has room in memory."""
        return True

    def routes(self, solver: str) -> tuple[str, ...]:
        """The chosen solver and then those to fall back on."""
        return tuple(name for name in routes(solver) if name in self.solvers)

    def rows(self, order: int, channel: Gains, rates: Floats, padding: float = 0) -> Inequalities:
        """Put a channel and rates into an order's rows, and add a user's linear ones.

        They ask as much more as a share of `padding` on the rates would, but cross no step.
        """
        table, every = self.table, self._every(channel, rates, padding)
        sinr, own = table.rows_of[order], table.own_of[order]
        shared = np.arange(len(table.rows) + len(table.own), len(every.rhs))
        rows = every.only(np.concatenate([sinr, len(table.rows) + own, shared]))
        for at, k in enumerate(own, start=len(sinr)):
            rows.rhs[at] = -_offset(table, k, self.layout.gains(channel))
        return rows

    def least_share(self, order: int, channel: Gains, rates: Floats) -> float:
        """See `Inequalities.least_shares`. A search will ask it of the order's neighbours too."""
        every, height = self._every(channel, rates), self.table.height
        if order not in self._shares:
            count = 1 + _TOGETHER // (height * len(self.layout.senders))
            first = order - order % count
            some = self.table.rows_of[first : first + count]
            rows = np.full((len(some), height), -1)  # a budget's row asks for nothing
            for line, own in zip(rows, some, strict=True):
                line[: len(own)] = own
            self._shares.update(
                enumerate(every.only(rows.ravel()).least_shares(len(some)).tolist(), first)
            )
        return self._shares[order]

    def _every(self, channel: Gains, rates: Floats, padding: float = 0) -> Inequalities:
        """The last are kept, as a search asks about order after order."""
        key = channel.tobytes(), rates.tobytes(), padding
        if self._last is None or self._last[0] != key:
            self._last, self._shares = (key, self._every_row(channel, rates, padding)), {}
        return self._last[1]

    def _every_row(self, channel: Gains, rates: Floats, padding: float) -> Inequalities:
        """Those of all the orders. The right-hand sides of their own constraints are left open."""
        table, senders, budgets = self.table, self.layout.senders, self.budgets
        loads, gains = table.load @ rates, self.layout.gains(channel)
        steepness = table.law.steepness(loads)
        sinr = table.law.threshold(loads) * (1 + padding * steepness)
        signal, noise = table.heard(np.arange(len(loads)), gains)
        blocks = [
            (signal - sinr[:, None] * noise, sinr),
            (table.own_powers, np.full(len(table.own), np.nan)),
            *([(self.user.matrix, self.user.rhs)] if self.user else []),
            (-1.0 * (senders == np.arange(len(budgets))[:, None]), -budgets),
        ]
        matrix, rhs = map(np.concatenate, zip(*blocks, strict=True))
        spill = np.zeros(matrix.shape)
        spill[: len(loads)] = sinr[:, None] * table.errors(np.arange(len(loads)), gains)
        if not self.slots.any():  # every row reads the watts
            matrix, spill = matrix - spill, 0 * spill
        leverage, slots = np.zeros(len(rhs)), np.zeros(len(rhs), int)
        leverage[: len(loads)], slots[: len(loads)] = steepness, self.slots[table.user]
        # The law magnifies the rounding of a load.
        magnified = (1 + leverage) * (len(rates) + 4) * (np.arange(len(rhs)) < len(loads))
        error = EPS * (magnified + len(senders) + 4)
        reads = 1.0 * (slots == np.arange(self.slots.max() + 1)[:, None])
        return Inequalities(matrix, rhs, leverage, error, spill, budgets, senders, reads)

    def scaling(self, powers: Floats) -> tuple[Floats, Floats]:
        """Units for the form's variables, and what to divide its rows by, near these powers."""
        return self.user.scaling(powers) if self.user else (powers, np.zeros(0))

    def simpler(self, channel: Gains, sent: Signals) -> Iterable[Signals]:
        """Other things to send that may do as well for its first order, the simplest first."""
        return ()

    def cut(self, duals: Floats) -> Cut:
        """What duals of the form add to a proof about the rows. Leaving it out is always safe."""
        return Cut()

    @property
    @abstractmethod
    def slots(self) -> Ints:
        """The slot that each user hears."""

    @abstractmethod
    def variables(self, channel: Gains, tops: Floats) -> "Variables":
        """Those that are near one where the levels are near their `tops`."""


class Variables(ABC):
    """What a solver chooses. Each variable adds to the levels of the one codeword that owns it.

    They are the coordinates of semidefinite matrices of the orders in `blocks`, one for each
    codeword. With no blocks, each codeword has one variable, which is at least zero.
    """

    def __init__(
        self, space: Space, tops: Floats, adds: Floats, blocks: tuple[int, ...] = ()
    ) -> None:
        self.space, self.tops, self.blocks = space, tops, blocks
        self.adds = adds  # slots by variables
        self.count = adds.shape[1]
        self.signed = 0 if blocks else self.count
        counts = np.square(blocks) if blocks else np.ones(self.count, int)
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.starts = np.cumsum(counts) - counts  # of each codeword's variables

    def levels(self, point: Floats) -> Floats:
        """Slots by codewords, at these values of the variables."""
        return np.add.reduceat(self.adds * point, self.starts, axis=1)

    def spread(self, rows: Floats) -> Floats:
        """Rows over the levels, slot after slot, as rows over the variables."""
        owned, each = np.split(self.adds, self.starts[1:], axis=1), len(self.starts)
        return np.hstack([rows[:, k::each] @ adds for k, adds in enumerate(owned)])

    @property
    def watts(self) -> Floats:
        """Each codeword's power, by the variables."""
        return self.adds[0] * (self.owners == np.arange(len(self.starts))[:, None])

    @property
    def entries(self) -> Sequence[Floats]:
        """For each codeword, its covariance's coordinates by its variables, if it has them all."""
        return ()

    def spread_form(self, rows: Floats) -> Floats:
        """As `spread`, for what a user's constraints read: the powers, and perhaps the entries."""
        count, user = len(self.starts), self.space.user
        spread = rows[:, :count] @ self.watts
        for start, each in zip(
            self.starts, self.entries if user and user.entries else (), strict=False
        ):
            own = slice(start, start + len(each))
            spread[:, own] += rows[:, count:][:, own] @ each
        return spread

    @abstractmethod
    def sent(self, point: Floats) -> Signals:
        """What these values of the variables send."""

    def exactly(self, point: Floats) -> Signals:
        """The same, with nothing dropped as a solver's last digits."""
        return self.sent(point)

    def simplest(self, point: Floats, rows: Inequalities) -> Signals:
        """The simplest thing to send that does as well for these rows."""
        return self.sent(point)

    @abstractmethod
    def least(self, cost: Floats, duals: Floats) -> float:
        """A proven lower bound on `cost @ shares`, for the levels' shares of their tops up to one.

        The `duals` of the user's form may tighten it. It holds whatever they are.
        """


def _offset(table: RowTable, own: int, gains: Floats) -> float:
    """What an order's own row adds to the powers. Alphas may cancel, so it is rounded only once."""
    terms = zip(table.own_alphas[own].tolist(), gains[:, 0].tolist(), strict=True)
    alphas = sum(Fraction(factor) / Fraction(gain) for factor, gain in terms if factor)
    return float(Fraction(table.own_constants[own]) + alphas)
