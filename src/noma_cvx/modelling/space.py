"""The CVXPY side of a link: what a solver chooses, and what the users then hear.

Every row is linear in the *levels*, an array of slots by codewords. Slot 0 holds the watts. A user
hears one slot, times the link's gains. Where only powers are chosen, that is slot 0 too.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.cones import Cone
from noma_cvx.modelling.constraints.conic_form import ConicForm
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import routes
from noma_cvx.support.frozen import Floats, Gains, Ints, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable

SAFE = 1e-13  # more than the rounding of any sum in a relaxation, and counted against its bound


class Space(ABC):
    """What can be sent under the orders of one table, the budgets and a user's constraints.

    An `extensible` space is for a program that the user solves. The constraints join that program
    as they are written, and more may follow, so the space does not read them into numbers.
    """

    constraints_type: ClassVar[type[UserConstraints]]

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        constraints: Constraints | None,
        *,
        extensible: bool = False,
    ) -> None:
        self.table, self.layout, self.budgets = table, layout, budgets
        self.constrained = bool(constraints or table.own)
        self.user = None
        if constraints and not extensible:
            self.user = self.constraints_type.read(constraints, layout)
        self.form = self.user.form if self.user else None

    @cached_property
    def height(self) -> int:
        """The most rows that an order has here."""
        return self.table.height + len(self.budgets) + (len(self.user.rhs) if self.user else 0)

    def routes(self, solver: str) -> tuple[str, ...]:
        """The chosen solver and then those to fall back on, of those that have the cones."""
        return routes(solver)

    @property
    @abstractmethod
    def slots(self) -> Ints:
        """The slot that each user hears."""

    @abstractmethod
    def rows(self, order: int, channel: Gains, rates: Floats) -> Inequalities:
        """Put a channel and rates into an order's rows, and add a user's linear ones."""

    @abstractmethod
    def variables(self, channel: Gains, tops: Floats) -> "Variables":
        """Those that are near one where the levels are near their `tops`."""

    @abstractmethod
    def rough_point(
        self, order: int, channel: Gains, rates: Floats, *, full_power: bool
    ) -> Signals:
        """Something to send that suits these rates and the budgets, found without a solver."""

    @abstractmethod
    def covariances(
        self, watts: cp.Expression, entries: Sequence[cp.Expression]
    ) -> Iterable[cp.Expression]:
        """Each codeword's matrix, from expressions for the watts and the variables' `entries`."""


@dataclass(frozen=True, eq=False)
class UserRows:
    """A user's conic form, scaled. `matrix @ variables + extras @ theirs - rhs` is in its cones."""

    matrix: Floats
    extras: Floats
    rhs: Floats
    sizes: Floats  # what each row was divided by
    units: Floats  # of the extras
    centre: Floats
    linear: int = 0
    cones: tuple[Cone, ...] = ()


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

    @cached_property
    def spread(self) -> Floats:
        """The same map as one matrix, of all the levels by all the variables."""
        owned = self.owners == np.arange(len(self.starts))[:, None]
        return (self.adds[:, None] * owned).reshape(-1, self.count)

    @property
    def entries(self) -> Sequence[Floats]:
        """For each codeword, its covariance's coordinates by its variables, if it has them all."""
        return ()

    @cached_property
    def user_rows(self) -> UserRows:
        """The constraints of the space that are not linear in the watts alone."""
        user, form = self.space.user, self.space.form
        if not (user and form):
            none = np.zeros(0)
            return UserRows(np.zeros((0, self.count)), np.zeros((0, 0)), none, none, none, none)
        known = self.spread[: len(self.starts)]
        if user.entries:
            known = np.vstack([known, block_diag(*self.entries)])
        units, sizes = self._scaling(form, user.units(self.tops[0]))
        ours, extras = np.split(form.matrix / sizes[:, None], [len(known)], axis=1)
        units, rhs = units[len(known) :], form.rhs / sizes
        return UserRows(
            ours @ known, extras * units, rhs, sizes, units, form.centre, form.linear, form.cones
        )

    def _scaling(self, form: ConicForm, units: Floats) -> tuple[Floats, Floats]:
        return form.scaling(units)

    @abstractmethod
    def sent(self, point: Floats) -> Signals:
        """What these values of the variables send."""

    def simplest(self, point: Floats, rows: Inequalities) -> Signals:
        """The simplest thing to send that does as well for these rows."""
        return self.sent(point)

    @abstractmethod
    def least(self, cost: Floats, duals: Floats) -> float:
        """A proven lower bound on `cost @ shares`, for the levels' shares of their tops up to one.

        The `duals` of the user's form may tighten it. It holds whatever they are.
        """
