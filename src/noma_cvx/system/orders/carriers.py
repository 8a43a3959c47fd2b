"""What one carrier of a system is like, and who counts towards its limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from noma_cvx.links.carriers import KEYS
from noma_cvx.support.frozen import Floats, Signals, remembered
from noma_cvx.system.declaration.consistency import CHANNEL_KEYS
from noma_cvx.system.declaration.system import System, derived, unallocated
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, make_order

BY_CARRIER = make_order({})  # stands for the order of an answer in which each carrier has its own


class Members(NamedTuple):
    """The users, or in an uplink the transmitters. A part is on a carrier with all of its own."""

    kind: str
    names: tuple[str, ...]
    parts: Floats  # members by parts


def members_of(layout: Layout) -> Members:
    """Those whom `users_per_carrier` and `carriers_per_user` count."""
    if len(layout.users) == 1 and len(layout.transmitters) > 1:
        sends = layout.part_senders == np.arange(len(layout.transmitters))[:, None]
        return Members("transmitter", layout.transmitters, 1.0 * sends)
    return Members("user", layout.users, layout.wanted)


@dataclass(frozen=True, eq=False)
class Spread:
    """One answer, carrier by carrier. Its rates are per hertz of the whole band, so they add up."""

    sent: Signals  # carriers by codewords, and with antennas by those and by columns
    rates: Floats  # carriers by parts
    orders: tuple[Order, ...] | None  # or else each user cancels all the weaker ones' codewords


@remembered
def one_carrier(system: System) -> System:
    """With the same parts, codewords and orders, and no carriers. Its channel only stands in."""
    data = system.to_dict() | dict.fromkeys(KEYS) | unallocated(system)
    for user in data["users"].values():
        user.update({key: _first(user[key], key, system) for key in CHANNEL_KEYS if key in user})
    return derived(data)


def _first(value: object, key: str, system: System) -> object:
    return value
