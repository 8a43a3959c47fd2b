"""A solver chooses the powers. The levels have one slot, which holds them."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np

from noma_cvx.checks import simplex
from noma_cvx.errors import InputError
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.space import SAFE, Space, Variables
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.orders.layout import Layout


class PowerConstraints(UserConstraints):
    """Constraints that can reach nothing but the powers."""

    @staticmethod
    def covariances(
        layout: Layout, watts: cp.Expression, entries: Sequence[cp.Expression]
    ) -> Iterable[cp.Expression]:
        """A single antenna's covariance is its power."""
        if layout.link.has_vectors:
            raise InputError("constraints: this link chooses no covariances. Limit the powers.")
        return (cp.reshape(watts[k], (1, 1), order="C") for k in range(watts.size))


class PowerSpace(Space):
    """For every linear link."""

    constraints_type = PowerConstraints
    solvers = ("clarabel", "highs", "ecos", "scs")

    @property
    def slots(self) -> Ints:
        return np.zeros(len(self.layout.users), int)

    def variables(self, channel: Gains, tops: Floats) -> Variables:
        return ScaledPowers(self, tops, adds=tops)


class ScaledPowers(Variables):
    """Each power, as a share of its top."""

    def sent(self, point: Floats) -> Floats:
        return np.maximum(self.tops[0] * point, 0)

    def least(self, cost: Floats, duals: Floats) -> float:
        """A user's own variables have no bounds, so with them this takes exact arithmetic."""
        form, in_box, count = self.space.form, float(np.minimum(cost, 0).sum()), len(cost)
        if not len(form.rhs) or count + form.extras >= simplex.MOST_COLUMNS:
            return in_box
        tops = self.tops[0] * (1 + SAFE)
        per_watt = cost / tops
        if not (np.isfinite(per_watt).all() and np.isfinite(duals).all()):
            return in_box
        # The first variable is the cost above its least in the box.
        ends = np.vstack([np.eye(count), -np.eye(count), -per_watt])
        ends = np.pad(ends, ((0, 0), (1, form.extras)))
        ends[-1, 0] = 1.0
        cuts, cut_rhs = form.cuts(duals, SAFE / 100)
        found = simplex.minimise(
            np.ones(1),
            np.vstack([ends, np.column_stack([np.zeros(len(cuts)), cuts])]),
            np.hstack([np.zeros(count), -tops, -in_box, cut_rhs]),
        )
        return in_box + (found.bound if found else 0.0) - 2 * SAFE * float(np.abs(cost).sum())
