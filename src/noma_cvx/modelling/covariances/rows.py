"""One order's rows over the levels of the covariances."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.modelling.covariances.span import Span, adjoint
from noma_cvx.modelling.inequalities import EPS, Cut, Inequalities
from noma_cvx.support.frozen import Complexes, Floats

_DEAREST = 1e7  # interference is priced at no more than this many signals, for rounding's sake


@dataclass(frozen=True, eq=False)
class LevelRows(Inequalities):
    """Their sizes are those of regularised zero forcing, and eigenvalues give their proofs."""

    span: Span

    @property
    def decoders(self) -> np.ndarray:
        """Users by codewords: where a signal counts towards a rate."""
        return self.useful[1:]

    def rough_point(self, *, full_power: bool) -> Complexes:
        aims = _normalised(self._zero_forcing()[0].sum(axis=2, keepdims=True), 1)
        powers = self._powers(self.span.levels(aims), full_power=full_power)
        return self.span.outward(aims) * np.sqrt(self._within_budgets(powers))[:, None, None]

    def tops(self, levels: Floats) -> Floats:
        """For each level, the most that its rows would bear beside these."""
        bearable = np.full_like(self.harms, np.inf)
        np.divide(self.demands(levels)[:, None], self.harms, bearable, where=self.harms > 0)
        tops = np.full_like(levels, np.inf)
        np.minimum.at(tops, self.slots, np.where(bearable > 0, bearable, np.inf))
        tops[0] = levels[0]
        return np.maximum(tops, 1e-24 * tops[0])

    def _shapes(self) -> Floats:
        aims, whiten = self._zero_forcing()
        aims = np.concatenate([_normalised(aims, 1), 1e-4 * _normalised(whiten, (1, 2))], axis=2)
        shapes = self.span.levels(aims)
        return shapes / shapes[0]

    def _zero_forcing(self) -> tuple[Complexes, Complexes]:
        """Each codeword's beam for each user who decodes it, and what whitens the others."""
        heard = (self.reads * self.sinr @ self.harms)[1:] > 0
        loudness = np.where(heard & ~self.decoders, self.span.links[:, self.senders], 0.0)
        whiten = self.span.whitening(np.vstack([len(self.senders) / self.ceilings, loudness]))
        aims = whiten @ adjoint(whiten) @ self.span.units.swapaxes(1, 2)
        return aims * self.decoders.T[:, None], whiten

    def _peaks(self, weights: Floats, cut: Cut) -> Floats:
        weights = _moderated(weights)
        sizes = np.abs(weights).sum(axis=0) + np.abs(cut.matrices).sum(axis=(1, 2))
        # The allowance covers the basis, the sums and the eigenvalues.
        values = np.linalg.eigvalsh(self.span.weighed(weights) + cut.matrices)
        return values[:, -1] + 64 * EPS * sizes

    def _affordable(self, gain: Floats, cost: Floats, cut: Cut) -> Floats:
        net = _moderated(gain - cost)
        gains, costs = (self.span.weighed(np.maximum(each, 0)) for each in (net, -net))
        values, vectors = np.linalg.eigh(costs - cut.matrices)
        floor = 1e-14 * np.maximum(np.abs(net).sum(axis=0), 1e-280)[:, None]
        whiten = vectors / np.sqrt(np.maximum(values, floor))[:, None]
        return 1 / np.maximum(np.linalg.eigvalsh(adjoint(whiten) @ gains @ whiten)[:, -1], 1.0)


def _moderated(weights: Floats) -> Floats:
    return np.maximum(weights, -_DEAREST * (np.maximum(weights, 0).sum(axis=0) + abs(weights[0])))


def _normalised(values: Complexes, axis: int | tuple[int, ...]) -> Complexes:
    lengths = np.expand_dims(np.sqrt(energy(values, axis)), axis)
    return values / np.where(lengths > 0, lengths, 1.0)
