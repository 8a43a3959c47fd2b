"""A user's linear constraints on the covariances, each measured against its own size.

A limit on the leakage to a third party may be a millionth of the power, or zero. Measured against
the power, a solver would not see it, and an error that looks like rounding would buy real rate.
"""

import numpy as np

from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints.conic_form import ConicForm
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.orders.layout import Layout

_ROUNDING = 4e-15  # of a matrix's norm: a smaller eigenvalue has no sign
_LEAST = 1e-7  # of what a ceiling could hear: scaled by less, its dual's rounding spoils the proof


def as_matrices(layout: Layout, entries: Floats) -> Complexes:
    """For factors of the covariances' entries, each codeword's A that gives them as trace AQ."""
    sizes, order = [layout.antennas[sender] for sender in layout.senders], max(layout.antennas)
    matrices = np.zeros((*entries.shape[:-1], len(sizes), order, order), complex)
    for k, (size, at) in enumerate(zip(sizes, hermitian.slices(sizes), strict=True)):
        matrices[..., k, :size, :size] = hermitian.matrices(entries[..., at])
    return matrices


class LinearLimits:
    """The linear rows of a form. A *ceiling* reads Σ trace AQ ≤ L, with no A below zero."""

    def __init__(self, form: ConicForm, layout: Layout, coordinates: int) -> None:
        count, order = len(layout.codewords), max(layout.antennas)
        ends = [count, count + coordinates]
        per_watt, entries, self._extras = np.split(form.matrix[: form.linear], ends, axis=1)
        self._rhs = form.rhs[: form.linear]
        matrices = as_matrices(layout, entries) + per_watt[..., None, None] * np.eye(order)
        self._values, self._vectors = np.linalg.eigh(matrices)
        self._norms = np.abs(self._values).max(axis=2)
        self._values[np.abs(self._values) <= _ROUNDING * self._norms[..., None]] = 0.0
        self.ceilings = (self._values <= 0).all(axis=(1, 2)) & self._norms.any(axis=1)
        self.ceilings &= (self._rhs <= 0) & ~self._extras.any(axis=1)
        self._costs = -matrices[self.ceilings]

    def sizes(self, powers: Floats) -> Floats:
        """What to divide each ceiling by, when the powers are near these."""
        return np.maximum(-self._rhs, _LEAST * self._norms @ powers)[self.ceilings]

    def roots(self, powers: Floats) -> Complexes:
        """For each codeword an R, such that the ceilings keep Σ |RW|² at one or below."""
        shares = 1 / (self.sizes(powers) * len(self._costs))
        values, vectors = np.linalg.eigh(np.tensordot(shares, self._costs, 1))
        return np.sqrt(np.maximum(values, 0))[..., None] * vectors.conj().swapaxes(1, 2)

    def met(self, beams: Complexes, extras: Floats, slack: float) -> np.ndarray:
        """Which rows hold, within the share `slack` of their own terms."""
        terms, own = self._terms(beams), self._extras * extras
        short = self._rhs - terms.sum(axis=1) - own.sum(axis=1)
        sizes = np.abs(terms).sum(axis=1) + np.abs(own).sum(axis=1) + np.abs(self._rhs)
        return short <= slack * sizes + self._rounding(beams)

    def trimmed(self, beams: Complexes) -> Complexes:
        """Without the little that `met` would forgive above a tiny ceiling, as that buys rate."""
        over = self._rhs - self._terms(beams).sum(axis=1)
        little = np.minimum(self._rounding(beams), -0.01 * self._rhs)
        for k in np.flatnonzero(self.ceilings & (over > 0) & (over < little)):
            heard = self._vectors[k] * (self._values[k] < 0)[:, None]
            share = 1 - np.sqrt(self._rhs[k] / (self._rhs[k] - over[k]))
            beams = beams - share * heard @ (heard.conj().swapaxes(1, 2) @ beams)
        return beams

    def excess(self, beams: Complexes) -> float:
        """The share by which all powers must fall to meet the ceilings that are above zero."""
        rows = self.ceilings & (self._rhs < 0)
        return float(
            1 - 1 / (self._terms(beams).sum(axis=1)[rows] / self._rhs[rows]).max(initial=1)
        )

    def _rounding(self, beams: Complexes) -> Floats:
        return _ROUNDING * self._norms @ (abs(beams) ** 2).sum(axis=(1, 2))

    def _terms(self, beams: Complexes) -> Floats:
        """Each row's terms along its eigenvectors, where a small one keeps its digits."""
        along = (np.abs(self._vectors.conj().swapaxes(2, 3) @ beams) ** 2).sum(axis=3)
        return (self._values * along).reshape(len(along), -1)
