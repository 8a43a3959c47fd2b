"""The two hops by way of a surface, as their keys imply them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from noma_cvx.channels.mean_gain import noise_of
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.links.antennas import energy
from noma_cvx.support.frozen import Complexes, Floats, Ints
from noma_cvx.system.declaration.schema import Hop, User
from noma_cvx.system.declaration.system import System, antenna_counts

# From the mean gains, any `h` and the counts of entries, each by transmitter, to the entries.
Entries = Callable[[Floats, Complexes | None, Ints], Complexes]


def to_the_surface(system: System, entries: Entries) -> Complexes:
    """Any draws by transmitters by antennas by elements."""
    assert system.surface
    count, antennas = system.surface.elements, antenna_counts(system)
    flat = _hop(system, system.surface, count * np.array(antennas), entries, 0.0)
    hop = np.zeros((*flat.shape[:-1], max(antennas), count), complex)
    for t, n in enumerate(antennas):  # elements come first, so more of them keep the first draws
        hop[..., t, :n, :] = flat[..., t, : n * count].reshape(*flat.shape[:-2], count, n).mT
    return hop


def from_the_surface(system: System, user: User, entries: Entries) -> Complexes:
    """Any draws by elements, over the noise's amplitude."""
    assert system.surface
    hop, counts = user.reflected or Hop(gain=0), np.array([system.surface.elements])
    flat = _hop(system, hop, counts, entries, system.channel.gain)
    return flat[..., 0, :] / np.sqrt(noise_of(system, user) or 1.0)


def as_given(means: Floats, ray: Complexes | None, counts: Ints) -> Complexes:
    """Without fading. A gain leaves the phases open, which is NaN."""
    return np.where(means > 0, np.nan, 0j)[:, None].repeat(counts.max(), 1) if ray is None else ray


def _hop(system: System, hop: Hop, counts: Ints, entries: Entries, boost: float) -> Complexes:
    own = hop.h or hop.gain
    each: list[Any] = (
        [own.get(t, 0.0) for t in system.transmitters] if isinstance(own, Mapping) else [own]
    )
    if hop.h:
        ray: Complexes = np.array(
            [np.pad(np.ravel(h), (0, counts.max() - np.size(h))) for h in each], complex
        )
        return entries(energy(ray) / counts, ray, counts)
    if hop.gain is not None:
        return entries(np.array(each, float), None, counts)
    loss = path_loss(system.channel, hop.distance) if hop.distance else hop.path_loss
    return entries(10 ** (np.array([boost]) / 10 - np.asarray(loss) / 10), None, counts)
