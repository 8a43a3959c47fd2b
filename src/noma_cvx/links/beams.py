"""What beams cost, and what each user receives of them. Single antennas pass through unchanged."""

import numpy as np

from noma_cvx.support.frozen import Complexes, Floats, Gains, Signals
from noma_cvx.system.declaration.system import System, has_antennas
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.layout import Layout


def has_vectors(system: System) -> bool:
    """Whether it has antennas, or is written as if it had. Its results then have beams."""
    return has_antennas(system) or any(user.h for user in system.users.values())


def energy(values: Complexes, axis: int | tuple[int, ...] = -1) -> Floats:
    """The sum of the squared magnitudes."""
    return (values.real**2 + values.imag**2).sum(axis=axis)


def link_gains(gains: Gains) -> Floats:
    """Each link's gain over noise under its own best beam, which no other beam passes."""
    return energy(gains) if np.iscomplexobj(gains) else gains


def watts_of(sent: Signals) -> Floats:
    """Each codeword's power."""
    return energy(sent, (-2, -1)) if np.iscomplexobj(sent) else sent


def beam_gains(layout: Layout, gains: Complexes, beams: Complexes) -> Floats:
    """Users by codewords: hᴴQh over the noise for each watt. Leading axes broadcast."""
    heard = np.einsum("...kcn,...cnr->...kcr", gains[..., layout.senders, :].conj(), beams)
    watts = watts_of(beams)[..., None, :]
    return energy(heard) / np.where(watts > 0, watts, 1.0)


def per_watt(layout: Layout, gains: Gains, sent: Signals) -> tuple[Floats, Floats]:
    """The gains, in the columns that `layout.links` names, and the watts."""
    if not np.iscomplexobj(gains):
        return gains, sent
    assert np.iscomplexobj(sent), "with antennas, powers alone do not say what is received"
    return beam_gains(layout, gains, sent), watts_of(sent)


def stacked(matrices: list[Complexes], antennas: int) -> Complexes:
    """Matrices of any sizes as one array, padded with zeros."""
    columns = max((matrix.shape[-1] for matrix in matrices), default=1)
    leading = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    beams = np.zeros((*leading, len(matrices), antennas, max(columns, 1)), complex)
    for k, matrix in enumerate(matrices):
        beams[..., k, : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return beams


def by_codeword(layout: Layout, beams: Complexes) -> Beams:
    """Without the padding. A codeword that has no power keeps one column of zeros."""
    used = (np.abs(beams) > 0).any(axis=(*range(beams.ndim - 3), -2))
    columns = (used * np.arange(beams.shape[-1])).max(axis=1) + 1
    return Beams(
        (name, beams[..., k, : layout.antennas[sender], : columns[k]])
        for k, (name, sender) in enumerate(zip(layout.codeword_names, layout.senders, strict=True))
    )
