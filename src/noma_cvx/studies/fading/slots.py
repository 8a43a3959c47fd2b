"""Fixed-slot OMA: equal shares of the time, in which a transmitter spends what the allocation does.

Each audience has a share: a user, or all the users who want the same parts, which are then sent
once. It divides equally among the audience's transmitters, so an uplink has equal slots too.
"""

from collections import Counter

import numpy as np

from noma_cvx.channels.steering import Steering
from noma_cvx.studies.baselines.time_division import slot_levels
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, layout_of, unallocated
from noma_cvx.system.orders.layout import marks_by


class Slots:
    """One for each audience and transmitter, or set of them that send jointly."""

    def __init__(self, system: System, steering: Steering) -> None:
        layout, self._steering = layout_of(system), steering
        keys = [
            (p.wanted_by, own.tobytes())
            for p, own in zip(layout.parts, layout.sources, strict=True)
        ]
        self.parts, distinct = marks_by(keys), list(dict.fromkeys(keys))
        slots_of = Counter(audience for audience, _ in distinct)
        self.shares = np.array([1 / len(slots_of) / slots_of[users] for users, _ in distinct])
        self.laws = [layout.law.over(share) for share in self.shares.tolist()]
        self._spent = np.ravel(steering.watts) @ steering.shares.reshape(-1, len(layout.antennas))
        self.audiences = layout.wanted @ self.parts.T > 0  # users by slots
        self._alone = system  # with each part on a codeword of its own
        if system.codewords and not system.fixed_beams:
            self._alone = system.replace(
                unallocated(system), codewords=None, orders=None, beams=None
            )

    def snrs(self, channels: Gains) -> Floats:
        """Problems by users by slots. For want of a search, some have `mrt` or the given phases.

        They are over the noise with the channel's error, and have yet to be distorted.
        """
        layout = layout_of(self._alone)
        snrs, errors = slot_levels(self._alone, channels, self._spent)
        if np.isnan(snrs).any():
            rough = layout.link.rough_slot_snrs(
                layout, self._steering.through(channels), self._spent
            )
            snrs = np.where(np.isnan(snrs), rough, snrs)
        snrs = snrs / (1 + errors)
        slots = np.empty((*snrs.shape[:2], len(self.parts)))
        for k, own in enumerate(self.parts):
            slots[..., k] = snrs[..., own > 0].min(axis=-1)
        return slots
