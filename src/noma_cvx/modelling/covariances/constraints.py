"""A user's constraints where they may reach the covariances' entries, as well as the powers."""

from collections.abc import Iterable
from itertools import pairwise

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.user_constraints import UserConstraints
from noma_cvx.support.frozen import Floats, Signals
from noma_cvx.support.limits import CONSTRAINED_ANTENNAS
from noma_cvx.system.orders.layout import Layout


def entry_ends(layout: Layout) -> list[int]:
    """Where the coordinates of each covariance begin, and where the last end."""
    return np.cumsum([0, *np.square(layout.antennas)[layout.senders]]).tolist()


class CovarianceConstraints(UserConstraints):
    """The entries become variables only once the user's function asks for the covariances."""

    def _covariances(self) -> Iterable[cp.Expression]:
        if max(self._layout.antennas) > CONSTRAINED_ANTENNAS:
            raise InputError(
                f"constraints: those on the covariances take up to {CONSTRAINED_ANTENNAS} antennas "
                "on a transmitter. Constrain the powers instead, or use fewer antennas."
            )
        ends = entry_ends(self._layout)
        self._leaves.append(entries := cp.Variable(ends[-1]))
        return (hermitian.expression(entries[start:end]) for start, end in pairwise(ends))

    def known(self, sent: Signals) -> Floats:
        orders = np.array(self._layout.antennas)[self._layout.senders] if self.entries else ()
        each = (sent[k, :n] @ sent[k, :n].conj().T for k, n in enumerate(orders))
        return np.hstack([super().known(sent), *map(hermitian.coordinates, each)])

    def units(self, powers: Floats) -> Floats:
        counts = np.diff(entry_ends(self._layout)) * bool(self.entries)
        return np.append(powers, np.repeat(powers, counts))
