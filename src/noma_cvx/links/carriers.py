"""Several equal carriers, each a link of one kind, and the limits on who goes on which.

The channel has an axis of carriers after that of the transmitters. Its noise is the whole band's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.link import Link
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel, Declaration, User
    from noma_cvx.system.orders.layout import Layout

KEYS = ("carriers", "users_per_carrier", "carriers_per_user", "carrier_power")


@dataclass(frozen=True)
class Carriers(Link):
    """The search gets the link of `each` carrier. This one answers for the band as a whole."""

    each: Link
    count: int
    users_per_carrier: int | None
    carriers_per_user: int | None
    carrier_power: float | None

    key, is_linear, lacks = "carriers", False, "one carrier"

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
        self.each.require_fading(users, law)

    def strengths(self, channel: Gains) -> Floats:
        return self.each.strengths(self.apart(channel)).max(axis=0)

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        def on(n: int) -> Gains:
            own = [None if ray is None else ray[:, n] for ray in rays]
            return self.each.fixed(means[..., n], own, antennas)

        return np.stack([on(n) for n in range(self.count)], axis=2)
