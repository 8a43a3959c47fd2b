"""The space in which the beams are sought."""

import numpy as np

from noma_cvx.links.antennas import energy, stacked
from noma_cvx.modelling.covariances.linear_limits import LinearLimits
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.orders.layout import Layout


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each."""
    return matrices.conj().swapaxes(-1, -2)


class Span:
    """One channel, in an orthonormal basis for each transmitter.

    A beam gains nothing outside the span of the users' vectors. But a floor under a power may want
    one `spare` direction in which to waste it, and a limit on an antenna needs the `whole` space.
    """

    def __init__(
        self,
        layout: Layout,
        gains: Complexes,
        *,
        spare: bool,
        whole: bool,
        limits: LinearLimits | None = None,
    ) -> None:
        self.limits = limits if limits and limits.ceilings.any() else None
        self.layout, self.gains, self.links = layout, gains, energy(gains)
        units = gains / np.sqrt(np.where(self.links > 0, self.links, 1.0))[..., None]
        bases = []
        for sender, antennas in enumerate(layout.antennas):
            vectors = np.pad(units[:, sender, :antennas].T, ((0, 0), (0, int(spare))))
            bases.append(np.eye(antennas, dtype=complex) if whole else np.linalg.qr(vectors)[0])
        self.orders = tuple(bases[sender].shape[1] for sender in layout.senders)
        self._bases, units = stacked(bases, gains.shape[-1]), units[:, : len(bases)]
        self.units = (units.swapaxes(0, 1) @ self._bases.conj())[layout.senders]  # by codeword
        self.inside = np.arange(self._bases.shape[-1]) < np.array(self.orders)[:, None]

    def outward(self, factors: Complexes) -> Complexes:
        """Each codeword's columns on the antennas, from those in the basis."""
        return self._by_sender(self._bases, factors)

    def inward(self, beams: Complexes) -> Complexes:
        """The other way."""
        return self._by_sender(adjoint(self._bases), beams)

    def _by_sender(self, matrices: Complexes, columns: Complexes) -> Complexes:
        """A copy of a basis for each codeword could take hundreds of megabytes."""
        each = (
            matrices[sender] @ columns[..., k, :, :] for k, sender in enumerate(self.layout.senders)
        )
        return np.stack([*each], axis=-3)

    def levels(self, factors: Complexes) -> Floats:
        """Slots by codewords, for covariances that are each factor times its adjoint."""
        return np.vstack([energy(factors, (1, 2)), energy(self.units.conj() @ factors).T])

    def weighed(self, weights: Floats) -> Complexes:
        """For each codeword, the matrix W such that trace WQ is this weighted sum of its levels."""
        heard = (self.units.swapaxes(1, 2) * weights[1:].T[:, None]) @ self.units.conj()
        return heard + weights[0, :, None, None] * self.inside[:, None] * np.eye(heard.shape[-1])

    def whitening(self, weights: Floats) -> Complexes:
        """Matrices T that turn `weighed`, with a user's ceilings added, into the identity.

        Slot 0 needs weights above zero.
        """
        roots, order = np.sqrt(weights.T), self.inside.shape[1]
        rows = [self.units.conj() * roots[:, 1:, None], np.eye(order) * roots[:, :1, None]]
        if self.limits:
            rows.append(self.limits.roots(1 / weights[0]))
        # From a factor, because the matrix itself has lost half the digits of its small side.
        return np.linalg.inv(np.linalg.qr(np.hstack(rows), mode="r")) * self.inside[:, None]
