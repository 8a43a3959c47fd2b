"""Coordinates of the covariances that suit a solver."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from noma_cvx.modelling import hermitian
from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.span import Span, adjoint
from noma_cvx.modelling.inequalities import EPS, Inequalities
from noma_cvx.modelling.space import Space, Variables
from noma_cvx.support.frozen import Complexes, Floats

_DEFAULT_NOISE = 1e-5  # as `ranks.NOISE`, at a solver's default tolerances


class Frames(Variables):
    """Q = T X Tᴴ, with X near one in every direction wherever the levels are near their `tops`.

    At 60 dB a beam may leak only a millionth of its power, and no solver resolves that in Q.
    The tops are above zero. Only those of slot 0 have to be finite.
    """

    def __init__(self, space: Space, span: Span, tops: Floats) -> None:
        self._span = span
        self._transforms = transforms = span.whitening(1 / tops)
        # Codewords by coordinates: those that are variables, as the matrices differ in order.
        self._used = np.arange(span.inside.shape[1] ** 2) < np.square(span.orders)[:, None]
        heard = (span.units @ transforms.conj()).swapaxes(0, 1)
        each = [adjoint(transforms) @ transforms, *(heard[..., None] * heard[:, :, None].conj())]
        adds = hermitian.coordinates(np.array(each))[:, self._used]
        super().__init__(space, tops, adds, span.orders)

    @cached_property
    def entries(self) -> Sequence[Floats]:
        layout, entries = self.space.layout, []
        if self.blocks != tuple(layout.antennas[sender] for sender in layout.senders):
            return ()
        for transform, order in zip(self._span.outward(self._transforms), self.blocks, strict=True):
            own = transform[:order, :order]
            entries.append(hermitian.coordinates(own @ hermitian.basis(order) @ adjoint(own)).T)
        return entries

    def factors(self, point: Floats, noise: float = ranks.NOISE) -> Complexes:
        """Each covariance's columns, the largest first, down to the share `noise` of that."""
        values, vectors = (x[..., ::-1] for x in np.linalg.eigh(self._matrices(point)))
        values = np.where(values > noise * np.maximum(values[:, :1], 0), values, 0.0)
        return self._transforms @ (vectors * np.sqrt(values)[:, None])

    def sent(self, point: Floats) -> Complexes:
        """With every column, and within the budgets."""
        return ranks.on_antennas(self._span, self.factors(point), self.space.budgets)

    def exactly(self, point: Floats) -> Complexes:
        return ranks.on_antennas(self._span, self.factors(point, 0.0), self.space.budgets)

    def simplest(self, point: Floats, rows: Inequalities) -> Complexes:
        factors, keeping = self.factors(point, _DEFAULT_NOISE), self.space.constrained
        factors = ranks.fewer(self._span, factors, rows.useful[1:], keeping=keeping)
        return ranks.on_antennas(self._span, factors, self.space.budgets * np.inf)

    def least(self, cost: Floats, duals: Floats) -> float:
        """Below the tops, each X has a trace of at most one for each slot and one for ceilings."""
        tops, transforms = self.tops, self._transforms
        per_watt, extra, owed = self.space.cut(duals)
        weights = cost.reshape(tops.shape) / tops
        weights[0] -= per_watt
        matrices = self._matrices(self.spread(weights.reshape(1, -1))[0])
        matrices -= adjoint(transforms) @ np.broadcast_to(extra, matrices.shape) @ transforms
        if not np.isfinite(matrices).all():
            return -np.inf
        # A level that is far below its power magnifies the rounding of the user's vector.
        sizes = (np.abs(weights) * np.sqrt(tops * tops[0])).sum(axis=0)
        sizes += np.abs(extra).sum(axis=(1, 2)) * tops[0]
        lowest = np.linalg.eigvalsh(matrices)[:, 0] - 64 * EPS * sizes
        traces = len(tops) + bool(self._span.limits)
        return float(owed + 1.01 * traces * np.minimum(lowest, 0).sum())

    def _matrices(self, point: Floats) -> Complexes:
        """Each codeword's X, or whatever else has these coordinates."""
        values = np.zeros(self._used.shape)
        values[self._used] = point
        return hermitian.matrices(values)
