"""Fixed-slot OMA: equal shares of the time, in which a transmitter spends what the allocation does.

Each audience has a share: a user, or all the users who want the same parts, which are then sent
once. It divides equally among the audience's transmitters, so an uplink has equal slots too.
"""

from collections import Counter

import numpy as np

from noma_cvx.channels.steering import Steering
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, layout_of, unallocated
from noma_cvx.system.orders.layout import marks_by


class Slots:
    """One for each audience and transmitter."""

    def __init__(self, system: System, watts: Floats) -> None:
        layout = layout_of(system)
        keys = [(p.wanted_by, t) for p, t in zip(layout.parts, layout.part_senders, strict=True)]
        self.parts, distinct = marks_by(keys), list(dict.fromkeys(keys))
        slots_of = Counter(audience for audience, _ in distinct)
        self.shares = np.array([1 / len(slots_of) / slots_of[users] for users, _ in distinct])
        senders = np.array([sender for _, sender in distinct], np.int64)
        self.watts = np.bincount(layout.senders, watts, len(layout.transmitters))[senders]
        self.audiences = layout.wanted @ self.parts.T > 0  # users by slots
        self._alone = system  # with each part on a codeword of its own
        if system.codewords:
            self._alone = system.replace(
                unallocated(system), codewords=None, orders=None, beams=None
            )

    def snrs(self, channels: Gains) -> Floats:
        """Problems by users by slots. Where the best gain needs a search, each slot has `mrt`."""
        layout = layout_of(self._alone)
        gains = layout.link.slot_gains(layout, channels)
        if np.isnan(gains).any():
            steering = Steering(self._alone, np.zeros(len(layout.parts)), "mrt")
            gains = steering.gains(channels)[..., layout.columns[layout.carriers]]
        snrs = np.empty((*gains.shape[:2], len(self.watts)))
        for k, own in enumerate(self.parts):
            snrs[..., k] = gains[..., own > 0].min(axis=-1) * self.watts[k]
        return snrs
