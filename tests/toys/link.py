"""Kinds of link that the package does not know."""

import numpy as np

from noma_cvx.links.antennas import VectorLink
from noma_cvx.links.link import Link


class Polarised(Link):
    """Each file has a polarisation of its own. A user hears only `leak` of the others'."""

    def __init__(self, leak):
        self.leak = leak

    def gains(self, layout, channel):
        aligned = [[c.wanted_by(user) for c in layout.codewords] for user in layout.users]
        return channel[..., layout.senders] * np.where(aligned, 1, self.leak)


class MatchedBeams(VectorLink):
    """Each codeword's beam points at the first user who wants it."""

    def gains(self, layout, channel):
        owners = [[c.wanted_by(u) for u in layout.users].index(True) for c in layout.codewords]
        beams = channel[..., owners, layout.senders, :]
        beams = beams / np.linalg.norm(beams, axis=-1, keepdims=True)
        heard = (channel[..., layout.senders, :].conj() * beams[..., None, :, :]).sum(axis=-1)
        return abs(heard) ** 2
