"""The orders that the kernels for beams take, and the channel as they see it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from noma_cvx.links.antennas import Covariances
from noma_cvx.support.frozen import Complexes, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order


@dataclass(frozen=True, eq=False)
class Streams:
    """A private codeword for each of some `users`, and perhaps last one that all decode first."""

    users: Ints
    codewords: Ints

    @property
    def has_common(self) -> bool:
        """Whether it is rate splitting."""
        return len(self.codewords) > len(self.users)

    def by_codeword(self, rows: Complexes) -> Complexes:
        """What is sent, from each problem's beams as rows by stream."""
        return rows[:, self.codewords.argsort(), :, None]


@lru_cache(maxsize=32)
def streams_of(order: Order | None, layout: Layout) -> Streams | None:
    """Those of an order that has this form, on one transmitter and with no caches."""
    plain = isinstance(layout.link, Covariances) and len(layout.transmitters) == 1
    plain &= layout.is_ideal
    if not (order and plain) or order.constraints or any(p.known_by for p in layout.parts):
        return None
    chains = {k: order.steps[user] for k, user in enumerate(layout.users) if order.steps[user]}
    firsts = {chain[:-1] for chain in chains.values()}
    if len(firsts) != 1 or len(first := firsts.pop()) > (not layout.sic_residual):
        return None
    steps = [*(chain[-1] for chain in chains.values()), *first]
    if sorted(steps) != sorted((name,) for name in layout.codeword_names):
        return None
    return Streams(
        np.array([*chains]), np.array([layout.codeword_names.index(c) for (c,) in steps])
    )


class Subspace:
    """Problems by users by antennas. Beams gain nothing outside the span of the users' vectors."""

    def __init__(self, h: Complexes) -> None:
        self._basis = None
        if h.shape[2] > h.shape[1]:
            self._basis, inside = np.linalg.qr(h.mT)
            h = inside.mT
        self.channels = np.array(h, complex, order="C")

    def on_antennas(self, beams: Complexes) -> Complexes:
        """Rows of beams, from the kernels' columns."""
        return (beams if self._basis is None else self._basis @ beams).mT
