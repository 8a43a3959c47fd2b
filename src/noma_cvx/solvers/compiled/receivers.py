"""A layout and its orders as flat arrays, with none of the rows."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.solvers.compiled.rule import nats_per_bit
from noma_cvx.support.frozen import Floats, Ints, remembered
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, NoCache, Order

LATER, OPEN, NEVER, CACHED = -1, -2, -3, -4  # marks, in place of a step's number


class Receivers(NamedTuple):
    """Who sends and who knows what. Powers are in shares of their transmitter's budget."""

    sender: Ints  # per codeword
    column: Ints  # per codeword, in the link's gains
    follows: NDArray[np.bool_]  # per codeword: whether the one before is a copy of it
    budgets: Floats
    carrier: Ints  # per part, its codeword
    unknown: Floats  # users by parts
    wanted: Floats  # users by parts
    sic_residual: float
    cic_residual: float
    distortion: float
    senders_estimated: int  # how many last columns of the gains are errors: see `Layout.errors`
    law: Floats


@inner
def unknown_gain(receivers: Receivers, gains: Floats, user: int, codeword: int) -> float:
    """The channel's error, with its own distortion."""
    if not receivers.senders_estimated:
        return 0.0
    column = gains.shape[1] - receivers.senders_estimated + receivers.sender[codeword]
    return gains[user, column] * (1 + receivers.distortion)


def pack_receivers(layout: Layout, budgets: Floats) -> Receivers:
    """Pack a layout."""
    return _packed(layout)._replace(budgets=np.array(budgets, float))


@remembered
def _packed(layout: Layout) -> Receivers:
    carrier = {part.name: k for k, c in enumerate(layout.codewords) for part in c.parts}
    unknown = [[user not in part.known_by for part in layout.parts] for user in layout.users]
    law = np.array(layout.law.packed, float)
    law[1:, 0] *= nats_per_bit(len(layout.parts))
    return Receivers(
        layout.senders.copy(),
        np.array(layout.columns, np.int64),
        np.array([c.name != layout.copies[c.signal][0] for c in layout.codewords], np.bool_),
        np.zeros(0),
        np.array([carrier[name] for name in layout.part_names], np.int64),
        np.array(unknown, float),
        layout.wanted,
        float(layout.sic_residual),
        float(layout.cic_residual),
        float(layout.distortion),
        len(layout.transmitters) * layout.is_estimated,
        law,
    )


def pack_steps(orders: Sequence[Order], layout: Layout) -> NDArray[np.int16]:
    """Orders by users by codewords: the step at which each is decoded, or its mark.

    A last column has the mark CACHED if the user cancels with its cache.
    """
    column = {name: k for k, name in enumerate(layout.codeword_names)}
    known = {u: [*(c.known_by(u) for c in layout.codewords), True] for u in layout.users}
    idle = {user: [CACHED if each else NEVER for each in own] for user, own in known.items()}

    @cache
    def marks(user: str, chain: Chain) -> list[int]:
        own = [NEVER] * len(idle[user]) if isinstance(chain, NoCache) else idle[user].copy()
        for number, step in enumerate(chain):
            for name in (copy for signal in step for copy in layout.copies[signal]):
                own[column[name]] = number
        return own

    return np.array(
        [[marks(u, order.steps[u]) for u in layout.users] for order in orders], np.int16
    )
