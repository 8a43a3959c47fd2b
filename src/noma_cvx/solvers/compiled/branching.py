"""Branch and bound over orders, at fixed rates.

A node marks each codeword at each user: decoded at a fixed step, decoded at some later step,
never decoded, or still open. Its relaxation lets a user decode the later ones jointly, and
hear the open ones as if cancelled. If every user can in fact decode at the relaxation's least
powers, an order is found. If not, one that cannot is split: first on which codewords it decodes
at all, and then on its next step. Joint decoding needs only the first kind of split.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.evidence import proven_cost
from noma_cvx.solvers.compiled.jit import inlined, inner, kernel
from noma_cvx.solvers.compiled.open_nodes import OpenNodes, pop, push
from noma_cvx.solvers.compiled.receivers import CACHED, LATER, NEVER, OPEN, Receivers
from noma_cvx.solvers.compiled.rule import threshold
from noma_cvx.solvers.compiled.simplex import CUTOFF, SOLVED, STUCK, Tableau, restart, solve
from noma_cvx.support.frozen import Floats, Ints

Marks = NDArray[np.int8]  # users by codewords; a fixed step is its number, from 0
EXHAUSTED, FOUND, PAUSED, UNSURE = range(4)
NEXT, REVISIT, SPLIT = range(3)  # what a call does first: take a new node, or use the current one
_SLACK = 1e-12  # the least powers meet their rows only to rounding


class Workspace(NamedTuple):
    """What one call holds fixed, and its working memory."""

    receivers: Receivers
    snr: Floats  # users by codewords, at a whole budget
    spill: Floats  # likewise: what is noise even once it is cancelled, but for residuals
    nats: Floats  # users by codewords: what an ideal code carries at the SINR that the user needs
    wanted: NDArray[np.bool_]
    turn: Ints  # the users, in the order in which they are split
    joint: bool
    chains: Marks  # the order that was found, by step number
    heard: Floats
    ranked: Ints
    chosen: NDArray[np.bool_]


@inner
def _share(v: Workspace, mark: int, step: int) -> float:
    """The least share of a codeword that is noise at a step, or at any later step if LATER."""
    if mark == CACHED:
        return v.receivers.cic_residual
    if mark == NEVER:
        return 1.0
    if step == LATER:
        return 0.0 if v.joint else v.receivers.sic_residual
    return v.receivers.sic_residual if 0 <= mark < step else 1.0


@inner
def _add_row(v: Workspace, t: Tableau, marks: Marks, user: int, step: int, row: int) -> None:
    """The row for the `chosen` codewords."""
    nats = 0.0
    for c in range(len(t.x)):
        nats += v.nats[user, c] if v.chosen[c] else 0.0
    t.rhs[row] = threshold(nats)
    for c in range(len(t.x)):
        share = 1.0 if v.chosen[c] else -t.rhs[row] * _share(v, marks[user, c], step)
        t.matrix[row, c] = v.snr[user, c] * share - t.rhs[row] * v.spill[user, c]


@inner
def _choose_broken_subset(v: Workspace, t: Tableau, marks: Marks, user: int) -> bool:
    """Of the later codewords, those with the least power per rate break a subset first."""
    n, size = len(t.x), 0
    for c in range(n):
        v.chosen[c] = False
        if marks[user, c] == LATER and v.nats[user, c] > 0:
            v.heard[c] = v.snr[user, c] * t.x[c] / v.nats[user, c]
            at = size
            while at > 0 and v.heard[v.ranked[at - 1]] > v.heard[c]:
                v.ranked[at] = v.ranked[at - 1]
                at -= 1
            v.ranked[at] = c
            size += 1
    signal, nats, worst, length = 0.0, 0.0, 1 + _SLACK, 0
    for k in range(size if size > 1 else 0):
        v.chosen[v.ranked[k]] = True
        signal += v.snr[user, v.ranked[k]] * t.x[v.ranked[k]]
        nats += v.nats[user, v.ranked[k]]
        disturbance = 1.0
        for c in range(n):
            disturbance += v.spill[user, c] * t.x[c]
            if not v.chosen[c]:
                disturbance += _share(v, marks[user, c], LATER) * v.snr[user, c] * t.x[c]
        need = threshold(nats) * disturbance
        if need > worst * signal:
            worst, length = need / signal, k + 1
    for k in range(size):
        v.chosen[v.ranked[k]] = k < length
    return length > 0


@inlined
def _relax(v: Workspace, t: Tableau, marks: Marks, most: float) -> int:
    """Solve a node's relaxation, adding rows for subsets as they are found broken.

    CUTOFF is proof that the node holds nothing that costs at most `most`.
    """
    users, n = marks.shape
    first = end = n + len(v.receivers.budgets)
    for turn in range(users - 1, -1, -1):
        user = v.turn[turn]
        for c in range(n):
            if marks[user, c] >= LATER:
                for other in range(n):
                    v.chosen[other] = other == c
                _add_row(v, t, marks, user, marks[user, c], end)
                end += 1
    restart(t, n)
    while True:
        outcome, before = solve(t, n, first, end, most), end
        if outcome != SOLVED:
            return CUTOFF if proven_cost(t, n, outcome, most) > most else STUCK
        for user in range(users):
            if _choose_broken_subset(v, t, marks, user):
                if end == len(t.rhs):
                    return STUCK
                _add_row(v, t, marks, user, LATER, end)
                end += 1
        if end == before:
            return SOLVED


@inner
def _decode_greedily(v: Workspace, t: Tableau, marks: Marks, user: int) -> bool:
    """Write the user's chain at the current powers. To decode what one can never hurts."""
    n, left, quiet = len(t.x), 0, 1.0
    for c in range(n):
        quiet += v.spill[user, c] * t.x[c]
        cached = marks[user, c] == CACHED
        v.heard[c] = v.snr[user, c] * t.x[c] * (v.receivers.cic_residual if cached else 1.0)
        v.chains[user, c] = CACHED if cached else NEVER
        left += v.wanted[user, c]
    for step in range(n):
        if left == 0:
            break
        pick = -1
        for c in range(n):
            if v.chains[user, c] != NEVER or not (v.wanted[user, c] or v.heard[c] > 0):
                continue
            if pick >= 0 and (v.wanted[user, pick] or not v.wanted[user, c]):
                continue
            disturbance = quiet
            for other in range(n):
                disturbance += v.heard[other] if other != c else 0.0
            if v.heard[c] >= threshold(v.nats[user, c] * (1 - _SLACK)) * disturbance:
                pick = c
        if pick < 0:
            break
        v.chains[user, pick] = step
        v.heard[pick] *= v.receivers.sic_residual
        left -= v.wanted[user, pick]
    return left == 0


@inner
def _split(v: Workspace, t: Tableau, nodes: OpenNodes, marks: Marks, user: int) -> bool:
    """Store the current node's children at `user`. False if it has none."""
    n, loudest, step, later, wanted = len(t.x), -1, 0, 0, 0
    for c in range(n):
        mark = marks[user, c]
        step += mark >= 0
        later += mark == LATER
        wanted += mark == LATER and v.wanted[user, c]
        if mark == OPEN and (
            loudest < 0 or v.snr[user, c] * t.x[c] > v.snr[user, loudest] * t.x[loudest]
        ):
            loudest = c
    children = 0
    if loudest >= 0:
        children = 2
    elif not v.joint:
        for c in range(n):
            # A chain ends with its last wanted codeword.
            if marks[user, c] == LATER and (later == 1 or wanted > 1 or not v.wanted[user, c]):
                v.ranked[children] = c
                children += 1
    for child in range(children):
        c = loudest if loudest >= 0 else v.ranked[child]
        marks[user, c] = step if loudest < 0 else LATER if child else NEVER
        push(nodes, 0.0)
        marks[user, c] = LATER
    return children > 0


@kernel
def explore(
    v: Workspace, t: Tableau, nodes: OpenNodes, marks: Marks, cutoff: float, visits: int, first: int
) -> int:
    """Search depth first for an order that costs at most `cutoff`, through `visits` nodes at most.

    `marks` is a view of the current node. One that yields an order stays current, and what was
    pruned stays so, which lets the search go on at higher rates.
    """
    users, n = marks.shape
    for visit in range(visits):
        if (visit or first == NEXT) and pop(nodes) == -np.inf:
            return EXHAUSTED
        outcome = STUCK if first == SPLIT and not visit else _relax(v, t, marks, cutoff)
        if outcome == CUTOFF:
            continue
        for turn in range(users):
            user = v.turn[turn]
            if outcome == SOLVED and _decode_greedily(v, t, marks, user):
                continue
            if _split(v, t, nodes, marks, user):
                break
            for c in range(n):  # nothing is left to decide, so its rows are exact
                v.chains[user, c] = 0 if marks[user, c] == LATER else marks[user, c]
        else:
            return FOUND if outcome == SOLVED else UNSURE
    return PAUSED
