"""What dual uplink powers prove of beams, where each user hears all the others as noise.

Give the users any powers q, with the noise at one. If none of their MMSE receivers passes its
target SINR, q is feasible for the dual of the semidefinite program, so the targets need Σ q.
"""

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.support.frozen import Complexes, Floats

_EPS = float(np.finfo(float).eps)


def uplink_sinrs(h: Complexes, q: Floats, receivers: Complexes) -> Floats:
    """Problems by users: an SINR that no receiver passes, whatever `receivers` are proposed.

    For any numbers a, user k's is at most q_k (‖h_k − Σ a_j q_j h_j‖² + Σ q_j |a_j|²), over the
    others j. The best are what they hear of its MMSE filter. No matrix is inverted.
    """
    users, antennas = h.shape[1:]
    heard = receivers @ h.conj().mT  # by receiver and user
    own, leaks = heard.diagonal(0, 1, 2), heard * (1 - np.eye(users))
    leaked = _weighed(leaks.real**2 + leaks.imag**2, q)
    lengths = own.conj() / (1 + leaked)
    factors = leaks * lengths[..., None] * q[:, None]
    norms, rounding = np.sqrt(energy(h)), 4 * (users + 8) * _EPS
    rest = np.sqrt(energy(h - factors @ h)) + rounding * (norms + _weighed(np.abs(factors), norms))
    return q * (rest**2 + leaked * np.abs(lengths) ** 2) * (1 + rounding + 4 * antennas * _EPS)


def _weighed(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("dkj,dj->dk", matrices, vectors)
