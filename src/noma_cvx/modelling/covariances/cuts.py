"""A user's conic constraints, beside the covariances: in a proof, and at given beams."""

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.covariances.linear_limits import LinearLimits, as_matrices
from noma_cvx.modelling.covariances.span import Span
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.orders.layout import Layout

_SLACK = 1e-9  # a solver reaches a boundary no more nearly
_ROUNDING = 1e-14
_RETREATS = (0.0, 4e-9, 2e-8, 1e-7)  # of all powers, as a solver overshoots a ceiling slightly
_FAR_RETREATS = (1e-5, 1e-3)  # where a cone hides the size of a leakage from the solver


class Cuts:
    """What is in the `form` of some constraints. There may be none."""

    def __init__(self, user: UserConstraints | None, layout: Layout, budgets: Floats) -> None:
        self._user, self._layout = user, layout
        self.form = form = user.form if user else None
        self.extras = user.extras if user and form else 0
        self.reach_antennas = bool(user and form and user.entries)
        self.limits = (
            LinearLimits(form, layout) if form and form.linear and self.reach_antennas else None
        )
        self._known = len(layout.codewords) + (user.entries if user else 0)
        if user and form:
            self._owners = user.units(np.arange(0.0, len(layout.codewords))).astype(int)
            most = user.units(budgets[layout.senders]) * (1 + _ROUNDING)
            least = np.where(np.arange(len(most)) < len(layout.codewords), 0.0, -most)
            self._ranges = np.array(form.ranges(least, most))[:, self._known :]

    def cut(self, span: Span, duals: Floats) -> tuple[Floats, Complexes, float]:
        """Numbers a, matrices A and a constant b: any solution has Σ (a trace Q + trace AQ) ≥ b.

        Good duals make it tight. The extras cancel only within rounding, so it takes their ranges.
        """
        count, order = span.inside.shape
        per_watt, matrices = np.zeros(count), np.zeros((count, order, order), complex)
        if not self.form:
            return per_watt, matrices, 0.0
        weights = self.form.weights(duals)
        row, error = weights @ self.form.matrix, _ROUNDING * np.abs(weights) @ abs(self.form.matrix)
        left, unsure = row[self._known :], error[self._known :]
        with np.errstate(invalid="ignore"):
            ends = np.array([left - unsure, left + unsure])[:, None] * self._ranges
        spare = np.where(np.isnan(ends), 0.0, ends).max(axis=(0, 1), initial=-np.inf).sum()
        spare += _ROUNDING * np.abs(weights) @ abs(self.form.rhs)
        if not np.isfinite(spare):
            return per_watt, matrices, 0.0
        if self.reach_antennas:
            matrices = as_matrices(self._layout, row[count : self._known], order)
        # No entry passes its codeword's power, so the rounding of each is charged to that.
        per_watt = row[:count] + np.bincount(self._owners, error[: self._known])
        return per_watt, matrices, float(weights @ self.form.rhs - spare)

    def within(self, beams: Complexes, extras: Floats) -> Complexes | None:
        """The beams, or slightly quieter ones, if all the user's constraints hold there."""
        excess = self.limits.excess(beams) if self.limits else 0.0
        further = [excess] if excess else []
        if self.reach_antennas and self.form and self.form.cones:
            further += _FAR_RETREATS
        for share in (*_RETREATS, *further):
            quieter = beams * np.sqrt(1 - share)
            # An extra may stand for a power, which falls too, or for a limit on one, which stays.
            kept = (1 - share, 1.0) if share and self.extras else (1 - share,)
            if any(self._allow(quieter, extras * each) for each in kept):
                return quieter
        return None

    def _allow(self, beams: Complexes, extras: Floats) -> bool:
        if not (user := self._user):
            return True
        powers, known = energy(beams, (-2, -1)), user.known(beams)
        sizes = np.abs(user.matrix) @ powers + np.abs(user.rhs)
        if np.any(user.rhs - user.matrix @ powers > _SLACK * sizes):
            return False
        if self.form and self.limits:
            met = self.limits.met(beams, extras, _SLACK)
            if not self.form.cones:
                return bool(met.all()) and user.roughly_hold(known, extras)
            if not met[self.limits.ceilings].all():
                return False
        return user.hold(known, extras, _SLACK)
