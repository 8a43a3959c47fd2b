"""The best free rates over a list of orders, for each of many problems.

All the orders share one incumbent and one store of open nodes. The incumbent stands in the outputs,
beside the largest bound of a closed node.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.jit import inlined, inner, kernel
from noma_cvx.solvers.compiled.listing import Outcomes, Problems, load_problem
from noma_cvx.solvers.compiled.one_order import Scratch
from noma_cvx.solvers.compiled.open_nodes import OpenNodes, clear, highest, pop, push
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers
from noma_cvx.solvers.compiled.rule import SAFE, capacity
from noma_cvx.solvers.compiled.secants.intervals import (
    ANY,
    POWER,
    RATIO,
    SUM,
    cut_at,
    dot,
    load_order,
    narrow,
    spread,
)
from noma_cvx.solvers.compiled.secants.memory import FORMS, ORDER, ROWS, SEPARABLE, Node, Program
from noma_cvx.solvers.compiled.secants.power_boxes import (
    bound_links,
    load_links,
    middle,
    rate_links,
)
from noma_cvx.solvers.compiled.secants.repair import load_seed, repair
from noma_cvx.solvers.compiled.secants.tangents import add_cuts, proposed_rate, score_forms, set_up
from noma_cvx.solvers.compiled.simplex import Tableau
from noma_cvx.solvers.task import Effort
from noma_cvx.support.frozen import Floats, Ints

_PROBLEM, _ROOTS, _VISITS = range(3)  # the places in `progress`
_gap = inner(Effort.gap)


class Work(NamedTuple):
    """All that one thread reads and writes."""

    receivers: Receivers
    rows: Packed
    program: Program
    w: Scratch
    least_power: Tableau
    relaxation: Tableau
    v: Node
    cross: Floats


@inner
def _target(value: float, gap: float, resolution: float) -> float:
    """A node whose bound does not pass this is closed."""
    if value == -np.inf:
        return -1e300
    return value + 0.999 * gap * (abs(value) + resolution)


@inner
def _as_merit(program: Program, v: Node, budget: Floats, price: float, excess: float) -> float:
    """A ratio's bound, from Dinkelbach's bound on the priced sum less `price` times the power."""
    if program.goal != RATIO:
        return excess
    watts = program.circuit
    for c in range(v.signal.shape[1]):
        watts += budget[c] * (v.low[c] if excess > 0 else v.high[c])
    return price + excess / watts * (1 + math.copysign(SAFE, excess))


@inlined
def _visit(
    work: Work, gains: Floats, out: Outcomes, d: int, gap: float, bound: float
) -> tuple[float, bool]:
    """Bound the current node and try its point. Return the bound, and whether the point won."""
    receivers, rows, program, w, least_power, t, v, cross = work
    n, m, k, won = v.signal.shape[1], v.load.shape[1], v.state[ORDER], False
    goal, circuit = program.goal, program.circuit
    value, target = out.value[d], _target(out.value[d], gap, program.resolution)
    price = max(target, 0.0) if goal == RATIO else 1.0 if goal in (POWER, ANY) else 0.0
    enough = 0.0 if goal == RATIO else target
    # Of orders that tie, the first stays the winner.
    margin = 1e-12 if k == out.order[d] else min(gap, 1e-8) / 2
    least = value + margin * abs(value) if value > -np.inf else value
    if v.state[SEPARABLE]:
        idle, dearest = price * circuit, max(bound, price) if goal == RATIO else 0.0
        excess = bound_links(v, cross, w.budget, price, dearest, enough + idle) - idle
        ratio = max(value, 0.0) if goal == RATIO else 0.0
        mark = ratio * circuit * (1 + margin) if goal == RATIO else least
        if excess > enough and rate_links(v, cross, w.budget, ratio, w.rates, 0) > mark:
            rate_links(v, cross, w.budget, ratio, w.rates, 500)
            for p in range(m):
                w.ray[2, p] = capacity(w.rates[receivers.carrier[p]])
            won = repair(receivers, rows, gains, program, w, least_power, out, d, k, 0.0, least)
        return min(bound, _as_merit(program, v, w.budget, price, excess)), won
    if not narrow(receivers, program, v, value):
        return -np.inf, False
    most, size = set_up(program, v, t, w.budget, price, min(gap, 1e-7) / 300)
    eps, excess, lift = 3e-3, most, 0.0
    while most > -np.inf:
        solved, cost = add_cuts(program, v, t, eps, lift, most - enough)
        excess = excess if lift else min(excess, most - cost)
        if excess <= enough or (lift and not solved):
            break
        secants, tangents, lacking, unexplained = (
            (0.0, 0.0, 0.0, False) if lift else score_forms(v, t, size)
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
            w.ray[2, p] = proposed_rate(program, v, p)
        won = repair(receivers, rows, gains, program, w, least_power, out, d, k, 0.9 * watts, least)
        if won or lift or not (solved and program.pooled and lacking > 0):
            break
        # The best split of a floor can lie at the edge of what is feasible, and the relaxation
        # comes from outside. With a little more on each floor, its split lies inside.
        lift = 3 * lacking
    return min(bound, _as_merit(program, v, w.budget, price, excess)), won


@inner
def _fill_one_budget(v: Node, nodes: OpenNodes, bound: float) -> bool:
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
            kept, v.low[c] = push(nodes, bound), low
    return kept


@inner
def _branch(v: Node, cross: Floats, nodes: OpenNodes, bound: float) -> bool:
    """Split the node where its width adds most to the bound. False if that is nowhere."""
    n, split, most = v.signal.shape[1], -1, 0.0
    for k in range(n if v.state[SEPARABLE] else n + v.state[FORMS]):
        if v.score[k] > most and v.high[k] - v.low[k] > 1e-10 * v.high[k]:
            split, most = k, v.score[k]
    if split < 0:
        return False
    at, unit = middle(v, cross, split) if split < n else (dot(v.form, split - n, v.point, 0), 1.0)
    cut, kept = cut_at(v.low[split], v.high[split], at, unit), True
    for k in range(len(v.parent)):
        v.parent[k] = nodes.current[k]
    for side in range(2):
        for k in range(len(v.parent)):
            nodes.current[k] = v.parent[k]
        if side == (at <= cut):  # the half that holds the point comes last, and so is tried first
            v.high[split] = cut
        else:
            v.low[split] = cut
        spread(v, split)
        kept &= push(nodes, bound)
    return kept


@kernel
def explore(
    work: Work,
    nodes: OpenNodes,
    given: Problems,
    ceilings: Floats,
    effort: Effort,
    out: Outcomes,
    progress: Ints,
    allowed: int,
    give_up: bool,
) -> int:
    """A step for the runner, with about the work of so many `allowed` nodes of separate links.

    `out` starts with the merits that are known to be reached, and nothing passes the `ceilings`.
    """
    receivers, rows, program, w, least_power, _, v, cross = work
    orders, n = len(rows.ranking_of), v.signal.shape[1]
    while progress[_PROBLEM] < len(out.value) and allowed > 0:
        d = progress[_PROBLEM]
        if progress[_ROOTS] == 0:
            load_problem(receivers, rows, given, w, d)
            for own in range(len(w.offsets)):
                w.offsets[own] += w.offset_errors[own]
            clear(nodes)
            progress[_VISITS], v.state[ORDER] = 0, -1
        found, rooted = out.order[d] >= 0, progress[_ROOTS] == orders
        gap = _gap(effort, progress[_VISITS], found)
        target = _target(out.value[d], gap, program.resolution)
        ends = give_up or least_power.halt[0] != 0 or (program.goal == ANY and found)
        open_ = min(highest(nodes, np.inf if ends else target) if rooted else np.inf, ceilings[d])
        if ends or not open_ > target:
            out.bound[d] = max(min(max(open_, out.bound[d]), ceilings[d]), out.value[d])
            progress[_PROBLEM], progress[_ROOTS], give_up = d + 1, 0, False
            continue
        if rooted:
            bound = pop(nodes)
            progress[_VISITS] += 1
        else:
            nodes.current[0], bound = progress[_ROOTS], ceilings[d]
            progress[_ROOTS] += 1
            for j in range(len(v.low)):
                v.low[j], v.high[j], v.point[j] = 0.0, 1.0 if j < n else np.inf, 1.0
        k, gains, won = int(nodes.current[0]), given.gains[d], False
        if not given.admitted[d, rows.ranking_of[k]]:
            continue
        if bound > target:
            if k != v.state[ORDER]:
                load_order(receivers, rows, w, program, v, k)
                if v.state[SEPARABLE]:
                    load_links(program, v, cross, receivers.carrier)
            for seed in range(0 if rooted else len(program.seeds)):
                load_seed(program, v, w, seed)
                least = out.value[d]
                if least > -np.inf:
                    least = min(_target(least, gap, program.resolution), least + 1e-8 * abs(least))
                repair(receivers, rows, gains, program, w, least_power, out, d, k, 0.0, least)
            bound, won = _visit(work, gains, out, d, gap, bound)
            target = _target(out.value[d], gap, program.resolution)
            allowed -= 1 if v.state[SEPARABLE] else 8 + v.state[ROWS] * len(v.point) // 8
        whole = not rooted and v.state[SEPARABLE] and program.goal == SUM
        if bound > target and whole and _fill_one_budget(v, nodes, bound):
            continue
        # A node that has just raised the incumbent may close when it is bounded again.
        if bound > target and (_branch(v, cross, nodes, bound) or (won and push(nodes, bound))):
            continue
        if bound > out.bound[d]:
            out.bound[d] = bound
    return progress[_PROBLEM]
