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
        alone = system.replace(unallocated(system), codewords=None, orders=None, beams=None)
        self._steering = Steering(
            alone, np.zeros(len(keys)), None if layout.link.is_linear else "mrt"
        )
        self._columns = [layout_of(alone).columns[own > 0] for own in self.parts]

    def snrs(self, channels: Gains) -> Floats:
        """Problems by users by slots. Where beams are chosen, each slot has `mrt`."""
        gains = self._steering.gains(channels)
        snrs = np.empty((*gains.shape[:2], len(self.watts)))
        for k, columns in enumerate(self._columns):
            snrs[..., k] = gains[..., columns].min(axis=-1) * self.watts[k]
        return snrs
