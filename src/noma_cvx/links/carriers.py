"""Several equal carriers, each a link of one kind, and the limits on who goes on which.

The channel has an axis of carriers after that of the transmitters. Its noise is the whole band's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import VectorLink, unit_ray
from noma_cvx.links.link import Link
from noma_cvx.support import limits
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel, Declaration, User
    from noma_cvx.system.orders.layout import Layout

KEYS = ("carriers", "users_per_carrier", "carriers_per_user", "carrier_power")
_GROUP = 32  # carriers whose draws lie together in a stream. Saved runs depend on it


@dataclass(frozen=True)
class Carriers(Link):
    """The search gets the link of `each` carrier. This one answers for the band as a whole."""

    each: Link
    count: int
    users_per_carrier: int | None
    carriers_per_user: int | None
    carrier_power: float | None
    blocked: tuple[tuple[int, int, int], ...] = ()  # each user, transmitter and carrier of no gain

    key, is_linear, lacks = "carriers", False, "one carrier"

    def __post_init__(self) -> None:
        vars(self).update(
            explicit_keys=self.each.explicit_keys,
            array_kind=self.each.array_kind,
            draws_per_stream=max(self.each.draws_per_stream // self.count, 1),  # only their chunks
        )

    def apart(self, channel: Gains) -> Gains:
        """With the carriers first, as channels of `each`."""
        return np.moveaxis(channel, -2 if self.each.has_vectors else -1, 0)

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        """Those of the best carrier, which no spread over the others passes."""
        gains = self.each.gains(layout, self.apart(channel)).max(axis=0)
        return gains[..., self.each.columns(layout)]

    def baselines(self, *, cached: bool) -> set[str]:
        return {"oma", *["noma", "noma_no_cache"] * cached}

    def check(self, problem: Declaration) -> None:
        if problem.channel.ranked:
            raise InputError(
                "channel.ranked: on carriers, users have no one order of strength. Remove this key."
            )
        for name in (name for name, user in problem.users.items() if user.outage is not None):
            raise InputError(
                f"users.{name}.outage: carriers are assigned for a known channel, and this target "
                "is for an unknown one. Remove it, and use `noma-cvx simulate`."
            )
        self.each.check(problem)

    def require_fading(self, users: Mapping[str, User], law: Channel) -> None:
        if self.count > 1 and type(self.each).draw not in (Link.draw, VectorLink.draw):
            raise InputError("link: its own `draw` is for one carrier. Give the draws as channels.")
        self.each.require_fading(users, law)

    def strengths(self, channel: Gains) -> Floats:
        return self.each.strengths(self.apart(channel)).max(axis=0)

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        def on(n: int) -> Gains:
            own = [None if ray is None else ray[:, n] for ray in rays]
            return self.each.fixed(means[..., n], own, antennas)

        return np.stack([on(n) for n in range(self.count)], axis=2)

    def faded(
        self,
        law: Channel,
        seeds: np.random.SeedSequence,
        draws: range,
        mean: Floats,
        ray: Complexes | None,
        antennas: Ints,
    ) -> Gains:
        """One user's channel in these `draws` of a stream. Each carrier fades by itself."""
        from noma_cvx.links.fading import entries_at, powers_at  # SciPy loads slowly

        streams = [partial(self._uniform, seed, draws) for seed in seeds.spawn(len(antennas))]
        if not self.each.has_vectors:
            fades = [mean[:, t] * powers_at(law, stream) for t, stream in enumerate(streams)]
            return np.stack(fades, axis=1)
        vectors = np.zeros((*mean.shape, antennas.max()), complex)
        for t, (count, stream) in enumerate(zip(antennas.tolist(), streams, strict=True)):
            uniforms = np.array([[stream(3 * a + k) for k in range(3)] for a in range(count)])
            own = None if ray is None else unit_ray(ray[t, :, :count])
            entries = entries_at(law, np.moveaxis(uniforms, 0, -1), own)
            vectors[:, t, :, :count] = entries * np.sqrt(mean[:, t, :, None])
        return vectors

    def _uniform(self, seed: np.random.SeedSequence, draws: range, lane: int) -> Floats:
        """Draws by carriers. Each has a fixed place in the stream, so the others are skipped."""
        stream, size = np.random.PCG64(seed), self.each.draws_per_stream
        stream.advance(lane * size * limits.CARRIERS + draws.start * _GROUP)
        groups = np.empty((-(-self.count // _GROUP), len(draws), _GROUP))
        for group in groups:
            np.random.Generator(stream).random(out=group)
            stream.advance((size - len(draws)) * _GROUP)
        return np.hstack(list(groups))[:, : self.count]

    def pooled_fades(self, layout: Layout) -> int:
        """A part is lost only if every carrier fades that all its users hear."""
        shut = np.zeros((len(layout.parts), self.count), bool)
        for u, t, n in self.blocked:
            shut[:, n] |= (layout.wanted[u] > 0) & (layout.part_senders == t)
        fewest = self.count - int(shut.sum(axis=1).max(initial=0))
        if self.blocked and self.users_per_carrier:  # the others may need all but one of them
            fewest = 1
        return max(fewest, 1) * self.each.pooled_fades(layout)

    def worst(self, law: Channel, channel: Gains) -> Gains:
        return self.each.worst(law, channel)

    def widths(self, layout: Layout) -> Ints:
        return self.each.widths(layout)

    def most_draws(self, layout: Layout) -> int:
        entries = len(layout.users) * len(layout.transmitters) * self.count * max(layout.antennas)
        return max(limits.DRAWS // entries, 1)

    def table(self, layout: Layout, user: int, channel: Gains, noise: float) -> dict[str, Gains]:
        return self.each.table(layout, user, channel if self.count > 1 else channel[:, :, 0], noise)

    def from_h(self, h: Complexes) -> Gains:
        return self.each.from_h(h)

    def from_gain(self, gain: Floats) -> Gains:
        return self.each.from_gain(gain)


class _Tabled(Link):
    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return channel


TABLED = _Tabled()


def link_of_group(link: Link) -> Link:
    """A user's own link may read the whole layout, so a group gets its gains as the channel."""
    return TABLED if link.is_linear and not link.is_scalar else link
