"""Fewer beams for the same covariances' work. An interior-point solver returns the most."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares

from noma_cvx.links.antennas import energy, stacked
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.covariances.span import Span, adjoint
from noma_cvx.support.frozen import Complexes, Floats

NOISE = 1e-7  # of a covariance's largest eigenvalue: one below it is a solver's last digits
_STARTS = 4


def candidates(
    span: Span, factors: Complexes, decoders: np.ndarray, *, constrained: bool
) -> Iterator[Complexes]:
    """Factors to try in turn, those with the fewest columns first.

    `decoders` marks, by user and codeword, the signals that count. Without any, a codeword is not
    sent, unless a constraint may ask for its power.
    """
    needed = np.reshape(decoders.any(axis=0), (-1, 1, 1))
    yield factors[..., :1] * needed
    if constrained and not needed.all():
        yield factors[..., :1]
    if factors[..., 1:].any():
        yield fewer(span, factors * needed, decoders, keeping=False)
        if constrained:
            yield fewer(span, factors, decoders, keeping=True)
            yield factors


def fewer(span: Span, factors: Complexes, decoders: np.ndarray, *, keeping: bool) -> Complexes:
    """Factors that lose no signal, and add no interference and no power.

    For constraints' sake they may be `keeping` the power in each direction of the basis too. Those
    are the antennas themselves where the constraints reach them.
    """
    reduced = []
    for k, factor in enumerate(factors):
        factor, units = factor[:, energy(factor, 0) > 0], span.units[k]
        kept = span.orders[k] * keeping
        if factor.shape[1] > 1 and keeping:
            factor = _purified(factor, np.vstack([units, np.eye(len(factor))[:kept]]))
        elif factor.shape[1] > 1:
            # Keeping only what the decoders hear of it can only lower the covariance.
            heard = np.linalg.qr(adjoint(factor) @ units[decoders[:, k]].T)[0]
            factor = _purified(factor @ heard, units[energy(units) > 0])
        if factor.shape[1] > 1:
            factor = _matched(factor, units, decoders[:, k], kept)
        reduced.append(factor)
    return stacked(reduced, factors.shape[1])


def _purified(factor: Complexes, units: Complexes) -> Complexes:
    """Move along a direction that no level notices, to the edge of the cone, while there is one.

    That always ends at r columns with r² at most the number of levels.
    """
    while (rank := factor.shape[1]) > 1:
        heard = units @ factor.conj()
        heard /= np.sqrt(np.maximum(energy(heard), 1e-300))[:, None]
        rows = hermitian.coordinates(heard[:, :, None] * heard[:, None].conj())
        _, sizes, directions = np.linalg.svd(rows)
        if len(sizes) == rank**2 and sizes[-1] > 1e-11:
            break
        step = hermitian.matrices(directions[-1])
        cheaper = np.trace(factor @ step @ adjoint(factor)).real >= 0
        values, vectors = np.linalg.eigh(step if cheaper else -step)
        if values[-1] < 1e-6:  # it is as cheap either way, and only the other way has an edge
            values, vectors = -values[::-1], vectors[:, ::-1]
        factor = factor @ (vectors * np.sqrt(np.maximum(1 - values / values[-1], 0)))[:, :-1]
    return factor


def _matched(factor: Complexes, units: Complexes, decodes: np.ndarray, antennas: int) -> Complexes:
    """One mix of the columns that does as well as they do together, if a local search finds it."""
    others = np.eye(len(factor))[:antennas]
    heard, rank = np.vstack([units, others]).conj() @ factor, factor.shape[1]
    levels = np.append(energy(heard), energy(factor, (0, 1)))
    signs = np.append(np.where(decodes, -1.0, 1.0), np.ones(antennas + 1))

    def faults(x: Floats) -> Floats:
        mix = x[:rank] + 1j * x[rank:]
        own = np.append(np.abs(heard @ mix) ** 2, energy(factor @ mix))
        return np.maximum(signs * (own - levels) / np.where(levels > 0, levels, 1.0), 0)

    for phases in np.exp(2j * np.pi * np.random.default_rng(0).random((_STARTS, rank))):
        start = np.append(phases.real, phases.imag)
        found = least_squares(faults, start, xtol=1e-12, ftol=1e-4, gtol=1e-15, max_nfev=40)
        if found.fun.max() < 1e-9:
            return factor @ (found.x[:rank] + 1j * found.x[rank:])[:, None]
    return factor


def on_antennas(span: Span, factors: Complexes, budgets: Floats) -> Complexes:
    """The beams, within the budgets. Each column's phase makes it real at its loudest user."""
    layout, used = span.layout, np.flatnonzero(np.abs(factors).any(axis=(0, 1)))
    factors = factors[..., : used.max(initial=0) + 1]
    heard = span.units.conj() @ factors
    loudest = np.take_along_axis(heard, np.abs(heard).round(12).argmax(axis=1)[:, None], axis=1)
    beams = span.outward(factors * np.exp(-1j * np.angle(loudest)))
    return beams / np.sqrt(layout.link.overspent(layout, beams, budgets))[:, None, None]
