"""The space in which the beams are sought, and coordinates that suit a solver.

Every row is linear in the levels. Slot 0 holds each codeword's power, trace Q. Slot 1 + k holds
uᴴQu, where u is user k's channel at unit length.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noma_cvx.links.antennas import energy, stacked
from noma_cvx.modelling import hermitian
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
        self._limits = limits if limits and limits.ceilings.any() else None
        self.layout, self.gains, self.links = layout, gains, energy(gains)
        units = gains / np.sqrt(np.where(self.links > 0, self.links, 1.0))[..., None]
        bases = []
        for sender, antennas in enumerate(layout.antennas):
            vectors = np.pad(units[:, sender, :antennas].T, ((0, 0), (0, int(spare))))
            bases.append(np.eye(antennas, dtype=complex) if whole else np.linalg.qr(vectors)[0])
        self.orders = tuple(bases[sender].shape[1] for sender in layout.senders)
        self.bases = stacked(bases, gains.shape[-1])[layout.senders]  # by codeword
        self.units = np.einsum("cnd,kcn->ckd", self.bases.conj(), units[:, layout.senders])
        self.inside = np.arange(self.bases.shape[-1]) < np.array(self.orders)[:, None]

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
        if self._limits:
            rows.append(self._limits.roots(1 / weights[0]))
        # From a factor, because the matrix itself has lost half the digits of its small side.
        return np.linalg.inv(np.linalg.qr(np.hstack(rows), mode="r")) * self.inside[:, None]


@dataclass(frozen=True, eq=False)
class Frames:
    """Q = T X Tᴴ, with X near one in every direction wherever the levels are near their `tops`.

    At 60 dB a beam may leak only a millionth of its power, and no solver resolves that in Q.
    """

    span: Span
    tops: Floats  # slots by codewords, above zero. Only those of slot 0 have to be finite.

    @cached_property
    def transforms(self) -> Complexes:
        """Each codeword's T."""
        return self.span.whitening(1 / self.tops)

    @cached_property
    def used(self) -> np.ndarray:
        """Codewords by coordinates: those that are a solver's variables."""
        orders = np.array(self.span.orders)
        return np.arange(orders.max() ** 2) < orders[:, None] ** 2

    @cached_property
    def levels(self) -> Floats:
        """Slots by codewords by coordinates: what each of a codeword's own adds to its level."""
        heard = self.span.units @ self.transforms.conj()
        each = [adjoint(self.transforms) @ self.transforms, *heard.swapaxes(0, 1)]
        each[1:] = [v[:, :, None] * v[:, None].conj() for v in each[1:]]
        return hermitian.coordinates(np.array(each))

    @cached_property
    def spread(self) -> Floats:
        """The same as one matrix, of all the levels by all the variables."""
        owner = np.nonzero(self.used)[0] == np.arange(len(self.used))[:, None]
        return (self.levels[:, self.used][:, None] * owner).reshape(-1, owner.shape[1])

    @cached_property
    def entries(self) -> Floats:
        """The covariances' coordinates by the variables, where the span is the whole space."""
        size = np.count_nonzero(self.used)
        entries, start = np.zeros((size, size)), 0
        for transform, order in zip(self.transforms, self.span.orders, strict=True):
            own, at = transform[:order, :order], slice(start, start := start + order**2)
            entries[at, at] = hermitian.coordinates(own @ hermitian.basis(order) @ adjoint(own)).T
        return entries

    def matrices(self, variables: Floats) -> Complexes:
        """Each codeword's X, or whatever else has these coordinates."""
        values = np.zeros(self.used.shape)
        values[self.used] = variables
        return hermitian.matrices(values)

    def factors(self, variables: Floats, least: float = 0.0) -> Complexes:
        """Each covariance's columns, the largest first, down to the share `least` of that."""
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(self.matrices(variables)))
        values = np.where(values > least * np.maximum(values[:, :1], 0), values, 0.0)
        return self.transforms @ (vectors * np.sqrt(values)[:, None])
