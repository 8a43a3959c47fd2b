"""Fixed-slot OMA: equal shares of the time, each at full power.

Each user with something to receive has a slot. It divides equally among the transmitters that
serve the user, so the phones of an uplink have equal slots too.
"""

import numpy as np

from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout


def link_parts(layout: Layout) -> Floats:
    """Users by transmitters by parts: 1 where the user gets the part from the transmitter."""
    sent = np.eye(len(layout.transmitters))[layout.part_senders].T
    return layout.wanted[:, None, :] * sent


def slot_shares(layout: Layout) -> Floats:
    """Users by transmitters: each link's share of the time."""
    used = link_parts(layout).sum(axis=2) > 0
    slots = np.count_nonzero(used.any(axis=1)) * used.sum(axis=1, keepdims=True)
    return used / np.maximum(slots, 1)
