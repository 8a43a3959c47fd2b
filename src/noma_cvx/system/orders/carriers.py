"""What one carrier of a system is like, and who counts towards its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.links.carriers import KEYS
from noma_cvx.support.frozen import Floats, FrozenMap, Signals, remembered
from noma_cvx.system.declaration.consistency import CHANNEL_KEYS
from noma_cvx.system.declaration.per_carrier import PerCarrier
from noma_cvx.system.declaration.system import System, derived, on_a_share, unallocated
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
    """With the same parts, codewords, orders and noises, and each link as on its best carrier."""
    users = {
        name: user.model_copy(update={key: _best(key, getattr(user, key)) for key in CHANNEL_KEYS})
        for name, user in system.users.items()
    }
    one = derived(system.to_dict() | dict.fromkeys(KEYS) | unallocated(system) | {"users": users})
    return on_a_share(one, 1 / system.carriers)


def _best(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenMap({name: _best(key, each) for name, each in value.items()})
    if not isinstance(value, PerCarrier):
        return value
    sizes = energy(np.array(value)) if key == "h" else np.array(value)
    return value[sizes.argmin() if key in ("alpha", "path_loss") else sizes.argmax()]
