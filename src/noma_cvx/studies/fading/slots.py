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
        self.senders = np.array([sender for _, sender in distinct], np.int64)
        self.watts = np.bincount(layout.senders, watts, len(layout.transmitters))[self.senders]
        self.audiences = layout.wanted @ self.parts.T > 0  # users by slots
        self._links, self._beams = self.senders, None
        if layout.has_antennas:
            alone = system.replace(unallocated(system), codewords=None, orders=None)
            self._beams = Steering(alone, np.zeros(len(keys)), "mrt")
            self._links = np.array([keys.index(key) for key in distinct], np.int64)

    def snrs(self, channels: Gains) -> Floats:
        """Problems by users by slots. With antennas, each slot has the beam `mrt`."""
        gains = self._beams.gains(channels) if self._beams else channels
        return gains[:, :, self._links] * self.watts
