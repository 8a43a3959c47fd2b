"""A reflecting surface, around the link that remains once its phases are set.

For each transmit antenna, the channel holds the direct path and then the product of the two hops
through each element. A layout has only the link of `each`, and so the searches know no surface.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.links.antennas import VectorLink, energy
from noma_cvx.links.link import Link
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel, User
    from noma_cvx.system.orders.layout import Layout


@dataclass(frozen=True)
class Surface(VectorLink):
    """It answers for the channel, and for what holds whatever the phases are."""

    each: Link
    elements: int
    has_h: bool  # in its own hop

    key, is_linear, lacks = "surface", False, "a channel without phases to choose"

    def paths(self, channel: Gains) -> Complexes:
        """With an axis of antennas, and last one of the direct path and the elements."""
        antennas = channel.shape[-1] // (self.elements + 1)
        return channel.reshape(*channel.shape[:-1], antennas, self.elements + 1)

    def cascaded(self, direct: Complexes, first: Complexes, second: Complexes) -> Gains:
        """One user's channel. `first` is transmitters by antennas by elements."""
        paths = np.concatenate([direct[..., None], first * second[..., None, None, :]], axis=-1)
        return paths.reshape(*direct.shape[:-1], -1)

    def coefficients(self, channel: Gains, phases: Floats) -> Complexes:
        """Users by transmitters by antennas. Leading axes broadcast."""
        paths, turns = self.paths(channel), np.exp(1j * phases)[..., None, None, :, None]
        return paths[..., 0] + (paths[..., 1:] @ turns)[..., 0]

    def heard(self, coefficients: Complexes) -> Gains:
        """The channel of `each`."""
        return coefficients if self.each.has_vectors else energy(coefficients)

    def through(self, channel: Gains, phases: Floats) -> Gains:
        """The same, at these phases."""
        return self.heard(self.coefficients(channel, phases))

    def frozen(self, channel: Gains, phases: Floats | None) -> Gains:
        """A channel whose phases change nothing: as at these, or else without the surface."""
        paths = np.zeros_like(self.paths(channel))
        own = self.paths(channel)[..., 0] if phases is None else self.coefficients(channel, phases)
        paths[..., 0] = own
        return paths.reshape(channel.shape)

    def aligned(self, channel: Gains, weights: Complexes) -> Floats:
        """The phases at which Σ conj(weight) · coefficient is largest in size."""
        sums = np.einsum("...utm,...utmn->...n", weights.conj(), self.paths(channel))
        return np.angle(sums[..., 1:].conj() * np.where(sums[..., :1] == 0, 1, sums[..., :1]))

    def mode(self, channel: Gains, user: int) -> Complexes:
        """The weights that add up one user's paths, along the strongest direction of those."""
        paths = self.paths(channel)
        own, weights = paths[..., user, :, :, :], np.zeros(paths.shape[:-1], complex)
        flat = own.reshape(*own.shape[:-3], -1, self.elements + 1)
        strongest = np.linalg.eigh(flat @ flat.conj().mT)[1][..., -1]
        weights[..., user, :, :] = strongest.reshape(own.shape[:-1])
        return weights

    def random_phases(self) -> Floats:
        """One setting, drawn without regard to any channel."""
        return np.random.default_rng(0).uniform(-np.pi, np.pi, self.elements)

    def best_gains(self, layout: Layout, channel: Gains) -> Floats:
        """With all the paths in phase."""
        return np.sqrt(energy(self.paths(channel), -2)).sum(axis=-1) ** 2

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return self.best_gains(layout, channel)[..., layout.senders]

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        """The phases are set anew in each slot."""
        is_plain = (layout.wanted.sum(axis=0) == 1) & (max(layout.antennas) == 1)
        return np.where(
            is_plain, self.best_gains(layout, channel)[..., layout.part_senders], np.nan
        )

    def baselines(self, *, cached: bool) -> set[str]:
        return super().baselines(cached=cached) | {"no_surface", "random_phases"}

    def require_fading(self, users: Mapping[str, User], law: Channel) -> None:
        hops = (user.reflected.h for user in users.values() if user.reflected)
        self._require_law("the surface" * (self.has_h or any(hops)), law)
        super().require_fading(users, law)

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        """Of the direct paths. A gain leaves open the phase, on which the sum depends."""
        vectors = super().fixed(means, rays, antennas)
        vectors[np.array([ray is None for ray in rays])[:, None] & (means > 0)] = np.nan
        return vectors

    def widths(self, layout: Layout) -> Ints:
        return super().widths(layout) * (self.elements + 1)
