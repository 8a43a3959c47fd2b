"""The best free rates over a list of orders, for each of many problems.

All the orders share one incumbent and one pool of nodes. A call ends after a given amount of
work, and the next one goes on from there, so that Python can keep the time.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.jit import inlined, inner, kernel
from noma_cvx.solvers.compiled.listing import Outcomes, Problems, load_problem
from noma_cvx.solvers.compiled.one_order import Scratch
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers
from noma_cvx.solvers.compiled.secants.intervals import (
    ANY,
    POWER,
    RATIO,
    SAFE,
    SUM,
    cut_at,
    dot,
    narrow,
    spread,
    take_order,
)
from noma_cvx.solvers.compiled.secants.memory import (
    CLOSED,
    DRAW,
    FORMS,
    HEAP,
    NODES,
    ORDER,
    ROOT,
    ROWS,
    SEPARABLE,
    STACK,
    TOLERANCE,
    VALUE,
    WINNER,
    Ask,
    Best,
    Node,
    Pool,
)
from noma_cvx.solvers.compiled.secants.open_nodes import highest, pop, push
from noma_cvx.solvers.compiled.secants.power_boxes import (
    bound_links,
    middle,
    rate_links,
    take_links,
)
from noma_cvx.solvers.compiled.secants.repair import repair, take_seed
from noma_cvx.solvers.compiled.secants.tangents import begin, blame, proposed_rate, tighten
from noma_cvx.solvers.compiled.simplex import Tableau
from noma_cvx.solvers.task import Effort
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import LN2


class Work(NamedTuple):
    """All that one thread reads and writes."""

    receivers: Receivers
    rows: Packed
    ask: Ask
    w: Scratch
    least_power: Tableau
    relaxation: Tableau
    v: Node
    best: Best
    cross: Floats


@inner
def _target(ask: Ask, best: Best) -> float:
    """A node whose bound does not pass this is closed."""
    value = best.figures[VALUE]
    if value == -np.inf:
        return -1e300
    return value + 0.999 * best.figures[TOLERANCE] * (abs(value) + ask.resolution)


@inner
def _as_merit(ask: Ask, v: Node, budget: Floats, price: float, excess: float) -> float:
    """A ratio's bound, from Dinkelbach's bound on the priced sum less `price` times the power."""
    if ask.goal != RATIO:
        return excess
    watts = ask.circuit
    for c in range(v.signal.shape[1]):
        watts += budget[c] * (v.low[c] if excess > 0 else v.high[c])
    return price + excess / watts * (1 + math.copysign(SAFE, excess))


@inlined
def _visit(work: Work, gains: Floats, same: bool, key: float) -> tuple[float, bool]:
    """Bound the node in hand and try its point. Return the bound, and whether the point won."""
    receivers, rows, ask, w, least_power, t, v, best, cross = work
    n, m, k, won = v.signal.shape[1], v.load.shape[1], v.state[ORDER], False
    value, target = best.figures[VALUE], _target(ask, best)
    price = max(target, 0.0) if ask.goal == RATIO else 1.0 if ask.goal in (POWER, ANY) else 0.0
    enough = 0.0 if ask.goal == RATIO else target
    # Of orders that tie, the first stays the winner.
    margin = 1e-12 if same else min(best.figures[TOLERANCE], 1e-8) / 2
    least = value + margin * abs(value) if value > -np.inf else value
    if v.state[SEPARABLE]:
        idle, dearest = price * ask.circuit, max(key, price) if ask.goal == RATIO else 0.0
        excess = bound_links(v, cross, w.budget, price, dearest, enough + idle) - idle
        ratio = max(value, 0.0) if ask.goal == RATIO else 0.0
        mark = ratio * ask.circuit * (1 + margin) if ask.goal == RATIO else least
        if excess > enough and rate_links(v, cross, w.budget, ratio, w.rates, 0) > mark:
            rate_links(v, cross, w.budget, ratio, w.rates, 500)
            for p in range(m):
                w.ray[2, p] = w.rates[receivers.carrier[p]] / LN2
            won = repair(receivers, rows, gains, ask, w, least_power, best, k, 0.0, least)
        return min(key, _as_merit(ask, v, w.budget, price, excess)), won
    if not narrow(receivers, ask, v, value):
        return -np.inf, False
    most, size = begin(receivers, ask, v, t, price, min(best.figures[TOLERANCE], 1e-7) / 300)
    eps, excess, lift = 3e-3, most, 0.0
    while most > -np.inf:
        solved, cost = tighten(receivers, rows, w.offsets, ask, v, t, eps, lift, most - enough)
        excess = excess if lift else min(excess, most - cost)
        if excess <= enough or (lift and not solved):
            break
        secants, tangents, lacking, unexplained = (
            (0.0, 0.0, 0.0, False) if lift else blame(v, t, size)
        )
        rough = eps * tangents >= 0.2 * min(secants, excess - enough)
        rough |= unexplained and secants < 0.05 * (excess - enough)  # a tangent is still missing
        if solved and rough and eps > 1e-13 and not lift:
            eps /= 16
            continue
        watts = 0.0
        for c in range(n):
            watts += v.point[c] * w.budget[c]
        for p in range(m):
            w.ray[2, p] = proposed_rate(ask, v, p)
        won = repair(receivers, rows, gains, ask, w, least_power, best, k, 0.9 * watts, least)
        if won or lift or not (solved and ask.pooled and lacking > 0):
            break
        # The best split of a floor can lie at the edge of what is feasible, and the relaxation
        # comes from outside. With a little more on each floor, its split lies inside.
        lift = 3 * lacking
    return min(key, _as_merit(ask, v, w.budget, price, excess)), won


@inner
def _fill_one_budget(v: Node, pool: Pool, key: float) -> bool:
    """Split a root of separate links on which sends at full power. False if one already does.

    To raise all the powers together raises every SINR, so at the largest sum one does.
    """
    n, kept = v.signal.shape[1], False
    for c in range(n):
        if v.low[c] == 1:
            return False
    for c in range(n):
        if v.high[c] == 1:
            low, v.low[c] = v.low[c], 1.0
            kept, v.low[c] = push(pool, v, key), low
    return kept


@inner
def _branch(v: Node, cross: Floats, pool: Pool, key: float) -> bool:
    """Split the node where its width adds most to the bound. False if that is nowhere."""
    n, size, split, most = v.signal.shape[1], len(v.low), -1, 0.0
    for k in range(n if v.state[SEPARABLE] else n + v.state[FORMS]):
        if v.score[k] > most and v.high[k] - v.low[k] > 1e-10 * v.high[k]:
            split, most = k, v.score[k]
    if split < 0:
        return False
    at, unit = middle(v, cross, split) if split < n else (dot(v.form, split - n, v.point, 0), 1.0)
    cut, kept = cut_at(v.low[split], v.high[split], at, unit), True
    for k in range(size):
        v.parent[0, k], v.parent[1, k] = v.low[k], v.high[k]
    for side in range(2):
        for k in range(size):
            v.low[k], v.high[k] = v.parent[0, k], v.parent[1, k]
        if side == (at <= cut):  # the half that holds the point comes last, and so is tried first
            v.high[split] = cut
        else:
            v.low[split] = cut
        spread(v, split)
        kept &= push(pool, v, key)
    return kept


@kernel
def explore(
    work: Work,
    pool: Pool,
    given: Problems,
    limits: Floats,
    effort: Effort,
    out: Outcomes,
    rates: Floats,
    nodes: int,
    give_up: bool,
) -> None:
    """Go on for about this many `nodes`. With `give_up`, first end the problem in hand.

    Each row of `limits` is a merit that is known to be reached, and one that nothing passes.
    """
    receivers, rows, ask, w, least_power, _, v, best, cross = work
    state, figures, orders, n = pool.state, best.figures, len(rows.ranking_of), v.signal.shape[1]
    while state[DRAW] < len(out.value) and nodes > 0:
        d = state[DRAW]
        if state[ROOT] == 0 and state[NODES] == 0:
            load_problem(receivers, rows, given, w, d)
            for own in range(len(w.offsets)):
                w.offsets[own] += w.offset_errors[own]
            figures[VALUE], figures[CLOSED] = limits[d, 0], -np.inf
            state[HEAP], state[STACK], state[WINNER], v.state[ORDER] = 0, 0, -1, -1
        # An easy problem is solved finely. A hard one settles for the tolerance that it was given.
        eased = effort.fine * max(state[NODES] / effort.node_budget, 1.0) ** 3
        loose = effort.loose > 0 and state[WINNER] >= 0
        figures[TOLERANCE] = effort.loose if loose else min(eased, effort.enough)
        target, rooted = _target(ask, best), state[ROOT] == orders
        open_ = highest(pool) if rooted and not state[STACK] else limits[d, 1]
        done = min(open_, limits[d, 1]) <= target or (ask.goal == ANY and state[WINNER] >= 0)
        if done or give_up or least_power.halt[0]:
            open_ = highest(pool) if rooted else np.inf
            out.bound[d] = max(min(max(open_, figures[CLOSED]), limits[d, 1]), figures[VALUE])
            out.order[d], out.value[d] = state[WINNER], figures[VALUE]
            for c in range(n if state[WINNER] >= 0 else 0):
                out.powers[d, c] = best.powers[c]
            for p in range(len(best.rates) if state[WINNER] >= 0 else 0):
                rates[d, p] = best.rates[p]
            state[DRAW], state[ROOT], state[NODES], give_up = d + 1, 0, 0, False
            continue
        if rooted:
            k, key = pop(pool, v)
            state[NODES] += 1
        else:
            k, key = state[ROOT], limits[d, 1]
            state[ROOT] += 1
            if not given.admitted[d, rows.ranking_of[k]]:
                continue
            for j in range(len(v.low)):
                v.low[j], v.high[j], v.point[j] = 0.0, 1.0 if j < n else np.inf, 1.0
        won = False
        if key > target:
            if k != v.state[ORDER]:
                take_order(rows, w.snr, receivers.sender, ask, v, k)
                if v.state[SEPARABLE]:
                    take_links(ask, v, cross, receivers.carrier)
            for seed in range(0 if rooted else len(ask.seeds)):
                take_seed(ask, v, w, seed)
                least = min(_target(ask, best), figures[VALUE] + 1e-8 * abs(figures[VALUE]))
                least = least if figures[VALUE] > -np.inf else -np.inf
                if repair(
                    receivers, rows, given.gains[d], ask, w, least_power, best, k, 0.0, least
                ):
                    state[WINNER] = k
            key, won = _visit(work, given.gains[d], k == state[WINNER], key)
            state[WINNER] = k if won else state[WINNER]
            nodes -= 1 if v.state[SEPARABLE] else 8 + v.state[ROWS] * len(v.point) // 8
        whole = not rooted and v.state[SEPARABLE] and ask.goal == SUM
        if key > _target(ask, best) and whole and _fill_one_budget(v, pool, key):
            continue
        # A node that has just raised the incumbent may close when it is bounded again.
        if key <= _target(ask, best) or not (
            _branch(v, cross, pool, key) or (won and push(pool, v, key))
        ):
            figures[CLOSED] = max(figures[CLOSED], key)
