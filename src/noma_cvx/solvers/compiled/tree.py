"""The Python side of the branch and bound over orders."""

import copy
import math

import numpy as np

from noma_cvx.solvers.compiled import branching, runner
from noma_cvx.solvers.compiled.branching import FOUND, NEXT, PAUSED, REVISIT, SPLIT, UNSURE
from noma_cvx.solvers.compiled.engine import budget_tableau
from noma_cvx.solvers.compiled.open_nodes import OpenNodes, open_nodes
from noma_cvx.solvers.compiled.receivers import CACHED, LATER, NEVER, OPEN, pack_receivers
from noma_cvx.solvers.compiled.rule import SAFE, nats_per_bit
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, make_order
from noma_cvx.system.rule.law import capacity

_NODES_PER_STEP = 100  # between looks at the clock


class OrderTree:
    """Every order of `all` or `joint`, less those that have been ruled out."""

    def __init__(self, layout: Layout, budgets: Floats, joint: bool) -> None:
        self._layout, self._receivers = layout, pack_receivers(layout, budgets)
        users, n = len(layout.users), len(layout.codewords)
        wanted = np.array([[c.wanted_by(u) for c in layout.codewords] for u in layout.users])
        cached = np.array([[c.known_by(u) for c in layout.codewords] for u in layout.users])
        idle = ~wanted.any(axis=1, keepdims=True)
        self._root = np.select(
            [wanted, cached, np.broadcast_to(idle, wanted.shape)], [LATER, CACHED, NEVER], OPEN
        )
        self._carries = 1.0 * (self._receivers.carrier[:, None] == np.arange(n))
        self._tableau = budget_tableau(self._receivers, 8 * users * n + 50, n)
        # Each user has at most n splits in two, and then one for each step of its chain.
        self._nodes = open_nodes(np.zeros(users * n, np.int8), 0, users * n * (n + 3) // 2 + 1)
        self._workspace = branching.Workspace(
            self._receivers,
            snr=np.zeros((users, n)),
            spill=np.zeros((users, n)),
            nats=np.zeros((users, n)),
            wanted=wanted,
            turn=np.arange(users),
            joint=joint,
            chains=np.zeros((users, n), np.int8),
            heard=np.zeros(n),
            ranked=np.zeros(n, np.int64),
            chosen=np.zeros(n, np.bool_),
        )
        self._first = NEXT

    def restart(self, gains: Floats) -> None:
        """Start again, with every order open, on this channel."""
        layout, budgets = self._layout, self._receivers.budgets
        gains, watts = layout.gains(gains), budgets[layout.senders]
        snr, errors = gains[:, layout.columns] * watts, layout.errors(gains) * watts
        self._workspace.spill[:] = errors + layout.distortion * (errors + snr)
        self._workspace.snr[:] = snr
        # The weakest user's choices cost the most power, so they prune the most.
        self._workspace.turn[:] = np.argsort(
            (snr * self._workspace.wanted).max(axis=1), kind="stable"
        )
        self._nodes.current[:], self._nodes.sizes[:], self._first = self._root.flat, 0, REVISIT

    def fork(self) -> "OrderTree":
        """A copy to explore, which leaves this tree's nodes open."""
        twin = copy.copy(self)
        twin._nodes = OpenNodes._make(map(np.copy, self._nodes))
        twin._first = NEXT if self._first == NEXT else REVISIT
        return twin

    def explore(self, rates: Floats, watts: float, seconds: float, nodes: float = math.inf) -> int:
        """Seek an order that meets `rates` within `watts` in all, for at most so many `nodes`."""
        loads, law = (self._receivers.unknown * rates) @ self._carries, self._layout.law
        loads = loads if law.is_shannon else capacity(law.threshold(loads) * (1 - SAFE))
        self._workspace.nats[:] = loads * nats_per_bit(len(rates))
        cutoff, outcome = min(watts / self._receivers.budgets.sum(), 1.0), PAUSED
        marks = self._nodes.current.reshape(self._root.shape)
        memory = self._workspace, self._tableau, self._nodes, marks

        def step(give_up: bool) -> bool:
            nonlocal outcome, nodes
            if not give_up:
                visits = int(min(nodes, _NODES_PER_STEP))
                outcome = branching.explore(*memory, cutoff, visits, self._first)
                self._first = REVISIT if outcome in (FOUND, UNSURE) else NEXT
                nodes -= visits
            return give_up or outcome != PAUSED or nodes <= 0

        runner.run(lambda *_: step, 1, lambda: seconds)
        return outcome

    def drop(self) -> None:
        """Close the node that gave the last order."""
        self._first = NEXT

    def split(self) -> None:
        """Split that node, whatever its relaxation says."""
        self._first = SPLIT

    def order(self) -> Order:
        """The order that was found last."""
        names, steps = self._layout.codeword_names, {}
        for user, chain in zip(self._layout.users, self._workspace.chains.tolist(), strict=True):
            steps[user] = tuple(
                tuple(name for name, when in zip(names, chain, strict=True) if when == step)
                for step in range(max(chain) + 1)
            )
        return make_order(steps)
