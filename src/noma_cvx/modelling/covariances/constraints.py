"""A user's constraints where they may reach the covariances: in a proof, and at given beams."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.slack import slack_of
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.modelling.covariances.linear_limits import LinearLimits, as_matrices
from noma_cvx.modelling.inequalities import Cut
from noma_cvx.support.frozen import Complexes, Floats, Signals
from noma_cvx.support.limits import CONSTRAINED_ANTENNAS
from noma_cvx.system.orders.layout import Layout

_SLACK = 1e-9  # a solver reaches a boundary no more nearly
_ROUNDING = 1e-14
_RETREATS = (0.0, 4e-9, 2e-8, 1e-7)  # of all powers, as a solver overshoots a ceiling slightly
_FAR_RETREATS = (1e-5, 1e-3)  # where a cone hides the size of a leakage from the solver


class CovarianceConstraints(UserConstraints):
    """The entries become variables only once the user's function asks for the covariances."""

    _orders: tuple[int, ...] = ()  # of the matrices, from then on

    @staticmethod
    def covariances(
        layout: Layout, watts: cp.Expression, entries: Sequence[cp.Expression]
    ) -> Iterable[cp.Expression]:
        if not entries:
            raise InputError(
                "covariances: this problem works in the span of the channels, which a limit on "
                "an antenna would leave. Pass such a limit to `formulate` as `constraints`, "
                "or read the solution from `beams`."
            )
        return map(hermitian.expression, entries)

    @staticmethod
    def orders(layout: Layout) -> tuple[int, ...]:
        if max(layout.antennas) > CONSTRAINED_ANTENNAS and layout.link.has_limits:
            raise InputError(
                f"coherent: the transmitters of a file have up to {CONSTRAINED_ANTENNAS} antennas "
                "in all. Use fewer, or let their levels add."
            )
        if max(layout.antennas) > CONSTRAINED_ANTENNAS:
            raise InputError(
                f"constraints: those on the covariances take up to {CONSTRAINED_ANTENNAS} antennas "
                "on a transmitter. Constrain the powers instead, or use fewer antennas."
            )
        return tuple(layout.antennas[sender] for sender in layout.senders)

    def _declare_entries(self) -> Sequence[cp.Expression]:
        self._orders = self.orders(self._layout)
        self._leaves.append(entries := cp.Variable(sum(order**2 for order in self._orders)))
        return [entries[at] for at in hermitian.slices(self._orders)]

    def known(self, sent: Signals) -> Floats:
        return np.hstack([super().known(sent), hermitian.of_beams(sent, self._orders)])

    def units(self, powers: Floats) -> Floats:
        return np.append(powers, np.repeat(powers, np.square(self._orders) if self.entries else 0))

    @cached_property
    def limits(self) -> LinearLimits | None:
        """The linear rows, if they reach the antennas."""
        reach = self.form.linear and self.entries
        return LinearLimits(self.form, self._layout, self.entries) if reach else None

    def scaling(self, powers: Floats) -> tuple[Floats, Floats]:
        units, sizes = super().scaling(powers)
        if self.limits:
            sizes[np.flatnonzero(self.limits.ceilings)] = self.limits.sizes(powers)
        return units, sizes

    def ranges(self, ceilings: Floats) -> Floats:
        """The least and the most of each extra, where no power passes its ceiling."""
        most = self.units(ceilings) * (1 + _ROUNDING)
        least = np.where(np.arange(len(most)) < len(ceilings), 0.0, -most)
        return np.array(self.form.ranges(least, most))[:, len(most) :]

    def cut(self, duals: Floats, ranges: Floats) -> Cut:
        """A row that every solution obeys. Good duals make it tight.

        The extras cancel only within rounding, so it takes their `ranges`.
        """
        form, count, weights = self.form, self._watts.size, self.form.weights(duals)
        row, error = weights @ form.matrix, _ROUNDING * np.abs(weights) @ abs(form.matrix)
        known = count + self.entries
        with np.errstate(invalid="ignore"):
            ends = np.array([row - error, row + error])[:, None, known:] * ranges
        spare = np.where(np.isnan(ends), 0.0, ends).max(axis=(0, 1), initial=-np.inf).sum()
        spare += _ROUNDING * np.abs(weights) @ abs(form.rhs)
        if not np.isfinite(spare):
            return Cut()
        # No entry passes its codeword's power, so the rounding of each is charged to that.
        per_watt = row[:count] + np.bincount(self.units(np.arange(count)), error[:known])
        matrices = as_matrices(self._layout, row[count:known]) if self.entries else Cut().matrices
        return Cut(per_watt, matrices, float(weights @ form.rhs - spare))

    def within(self, beams: Complexes, extras: Floats) -> Complexes | None:
        """The beams, or slightly quieter ones, if all the constraints hold there."""
        beams = self.limits.trimmed(beams) if self.limits else beams
        excess = self.limits.excess(beams) if self.limits else 0.0
        further = [excess] if excess else []
        if self.entries and self.form.cones:
            further += _FAR_RETREATS
        for share in (*_RETREATS, *further):
            quieter = beams * np.sqrt(1 - share)
            # An extra may stand for a power, which falls too, or for a limit on one, which stays.
            kept = (1 - share, 1.0) if share and len(extras) else (1 - share,)
            if any(self._allow(quieter, extras * each) for each in kept):
                return quieter
        return None

    def _allow(self, beams: Complexes, extras: Floats) -> bool:
        powers, known = self._layout.link.watts(beams), self.known(beams)
        sizes = np.abs(self.matrix) @ powers + np.abs(self.rhs)
        if np.any(self.rhs - self.matrix @ powers > _SLACK * sizes):
            return False
        if self.limits:
            met = self.limits.met(beams, extras, _SLACK)
            if not self.form.cones:
                return bool(met.all()) and self._roughly_hold(known, extras)
            if not met[self.limits.ceilings].all():
                return False
        return self.hold(known, extras, _SLACK)

    def _roughly_hold(self, known: Floats, extras: Floats) -> bool:
        """Whether they hold as written, if each entry may be off by a share of the largest."""
        slacks, random = [], np.random.default_rng(0)
        steps = 1e-7 * known.max() * random.standard_normal((4, len(known)))
        for step in (0 * known, *steps):
            self._place(known + step, extras)
            slacks.append(np.hstack([slack_of(c) for c in self._given]))
        return bool(np.all(slacks[0] >= -np.ptp(slacks, axis=0)))
