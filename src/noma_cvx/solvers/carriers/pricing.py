"""The relaxation in which a carrier may mix several sets of users, solved by generating columns.

The simplex method only proposes prices. A bound is the sum of what each block is worth at them.
A column that a node rules out stays in the basis at a penalty, so any basis is a warm start.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.carriers.layers import BARRED, FORCED, FREE, Layers, Marks, best_set
from noma_cvx.solvers.carriers.simplex import (
    AMOUNT,
    BLOCK,
    DUST,
    MEMBERS,
    MERIT,
    SIZE,
    WEIGHT,
    Basis,
    enter,
    gain_of,
    key_count,
    refresh,
    set_duals,
)
from noma_cvx.solvers.compiled.jit import helper, inlined, inner, kernel
from noma_cvx.solvers.compiled.rule import SAFE
from noma_cvx.support.frozen import Floats, Ints

LINEAR, RATIO, LOGARITHM = range(3)  # how the merit follows from the sum of the columns' merits
WATT, PENALTY, UNIT, RISES, BOUND, PULL, SHARE, TOTAL = range(8)  # the places in `figures`
RUNNING, DONE, SPOILT = range(3)
MARGIN = 3e-10  # by which the floors are raised, so that rounding leaves them met
_MOST_RISES = 16  # of the penalty, tenfold each
_SCANNED = 8  # carriers that are compared for a pivot
_STARVED = 15  # times the penalty: how far a logarithm is taken to fall at zero


class Node(NamedTuple):
    """A problem and the choices made so far. Power is in shares of the budget."""

    noise: Floats  # carriers by users
    marks: Marks
    lows: Floats  # of each row's total, and then of the scale
    highs: Floats
    logs: Floats  # the weight of each total's logarithm in the merit
    worth: Floats  # of a nat of each part
    cap: float
    most: int  # users on a carrier
    kind: int
    circuit: float
    slack: float  # of the pivots
    figures: Floats
    pool: Floats  # each carrier's latest columns
    values: Floats  # of a nat of each part, at the duals
    parts: Ints  # the most valuable of each user
    centre: Floats  # the duals of the best bound
    trial: Floats


@inner
def _weigh(node: Node, basis: Basis, duals: Floats, share: float) -> None:
    """Price the parts, with this share of the objective. No value is below the exact one."""
    values = node.values
    for part in range(len(values)):
        values[part] = share * node.worth[part]
    for i in range(len(basis.loads)):
        for part in range(len(values) if duals[i] else 0):
            term = duals[i] * basis.loads[i, part]
            values[part] += term + SAFE * abs(term)


@inner
def _best_total(
    node: Node, basis: Basis, duals: Floats, row: int, share: float
) -> tuple[float, float, float]:
    """The best total of a row, or the best scale, with its merit and its price."""
    low, high, log = node.lows[row], node.highs[row], share * node.logs[row]
    if row < len(duals):
        total = min(max(log / duals[row], low), high) if duals[row] > 0 else high
        return total, log * math.log(total) if log else 0.0, duals[row]
    price = 0.0
    for i in range(len(basis.loads)):
        price += (duals[i] - SAFE * abs(duals[i])) * basis.slopes[i]
    total = high if share > price else 0.0
    return total, share * total, price


@inner
def _profit(node: Node, basis: Basis, column: Floats) -> float:
    rated, duals = len(basis.loads), basis.duals
    profit = column[MERIT] + duals[rated] * column[AMOUNT]
    for at in range(MEMBERS, MEMBERS + 2 * int(column[SIZE]), 2):
        profit += node.values[int(column[at])] * column[at + 1]
        if len(duals) > rated + 1:
            profit += duals[rated + 1 + basis.owners[int(column[at])]]
    return profit


@inner
def _score(node: Node, basis: Basis, column: Floats) -> tuple[float, float, float]:
    """Set a column's merit. Return it before any charge, its power, and its penalty."""
    row, amount = int(column[BLOCK]) - len(node.noise), column[AMOUNT]
    merit, power, is_out = amount * (row == len(basis.duals)), amount * (row < 0), False
    charge = node.figures[PENALTY]
    if row >= 0:
        excess = max(node.lows[row] - amount, amount - node.highs[row])
        is_out, is_count = excess > 0, len(basis.loads) < row < len(basis.duals)
        charge *= excess if is_count else 1.0  # a little weight on a far count buys a whole carrier
        if node.logs[row]:
            merit, is_out = math.log(amount if amount else basis.spans[row]), amount == 0
            merit, charge = node.logs[row] * merit, charge * _STARVED * node.logs[row]
    else:
        marks, missing = node.marks[int(column[BLOCK])], 0
        for k in range(len(marks)):
            missing += marks[k] == FORCED
        for at in range(MEMBERS, MEMBERS + 2 * int(column[SIZE]), 2):
            mark = marks[basis.owners[int(column[at])]]
            merit += node.worth[int(column[at])] * column[at + 1]
            missing, is_out = missing - (mark == FORCED), is_out or mark == BARRED
        is_out = is_out or missing > 0
    column[MERIT] = merit - node.figures[WATT] * power - charge * is_out
    return merit, power, charge * is_out


@helper
def _value(node: Node, basis: Basis, target: float, rescore: bool) -> tuple[float, float]:
    """The merit of the basis, and the penalties that it pays. It also sets the duals."""
    figures, columns, total, power, out = node.figures, basis.columns, 0.0, 0.0, 0.0
    for slot in range(len(columns) - 1):
        weight, (merit, watts, charge) = columns[slot, WEIGHT], _score(node, basis, columns[slot])
        total, power = total + weight * merit, power + weight * watts
        out += weight * charge if weight > DUST else 0.0
    figures[UNIT] = 1.0 if node.kind == LOGARITHM else total or figures[WATT] * power
    total -= out
    if node.kind == RATIO:  # Dinkelbach's step, to just above it, where a bound needs no circuit
        value = total / (node.circuit + power) if total > 0 else 0.0
        figures[WATT] = max(value * (1 + 50 * MARGIN), target)
        for slot in range(len(columns) - 1):
            _score(node, basis, columns[slot])
    else:
        value = math.exp(total) if node.kind == LOGARITHM else total - figures[WATT] * power
    for n in range(len(node.pool) if rescore or node.kind == RATIO else 0):
        for at in range(node.pool.shape[1]):
            _score(node, basis, node.pool[n, at])
    figures[TOTAL] = total - figures[WATT] * (node.circuit + power)
    set_duals(basis)
    return value, out


@inlined
def _improve(node: Node, basis: Basis, least: float, slack: float) -> int:
    """Pivot until no column at hand gains more than `least`. Return the number of pivots."""
    columns, pool, carriers, n = basis.columns, node.pool, len(node.noise), 0
    new = columns[-1]
    for pivots in range(2 * len(columns)):
        best, block, place = least, -1, 0
        for row in range(len(node.lows)):
            total, merit, price = _best_total(node, basis, basis.duals, row, 1.0)
            key = columns[carriers + row]
            gain = merit - key[MERIT] - price * (total - key[AMOUNT])
            if gain > best and gain > 4 * SAFE * abs(price * (total - key[AMOUNT])):
                best, block = gain, carriers + row
                new[BLOCK], new[MERIT], new[AMOUNT], new[SIZE] = block, merit, total, 0
        _weigh(node, basis, basis.duals, 0.0)
        for seen in range(carriers):
            if block >= 0 and seen >= _SCANNED:
                break
            n = n + 1 if n + 1 < carriers else 0
            held = _profit(node, basis, columns[n])
            for at in range(pool.shape[1]):
                gain = _profit(node, basis, pool[n, at]) - held
                if gain > best:
                    best, block, place = gain, n, at
        for at in range(len(new) if 0 <= block < carriers else 0):
            new[at] = pool[block, place, at]
        gain = gain_of(basis, len(columns) - 1) if block >= 0 else 0.0
        if gain <= least / 2:
            return pivots
        enter(basis, gain, slack)
    return 2 * len(columns)


@inner
def _as_merit(node: Node, total: float, watt: float) -> float:
    if node.kind == RATIO:
        return watt if total <= 0 else watt + total / node.circuit
    return math.exp(total) * (1 + SAFE) if node.kind == LOGARITHM else total


@helper
def _lagrangian(
    node: Node, basis: Basis, room: Layers, duals: Floats, watt: float, share: float
) -> float:
    """What all blocks are worth at these duals. Each carrier's best column joins the pool.

    With no `share` of the objective, it is below zero only if there is no point.
    """
    rated, total, terms = len(basis.loads), -watt * node.circuit, watt * node.circuit
    duals[rated] = min(duals[rated], watt)
    _weigh(node, basis, duals, share)
    for k in range(len(node.parts)):
        room.weights[k] = -np.inf
        room.bonuses[k] = duals[rated + 1 + k] if len(duals) > rated + 1 else 0.0
    for part in range(len(node.values)):
        k = basis.owners[part]
        if node.values[part] > room.weights[k]:
            room.weights[k], node.parts[k] = node.values[part], part
    _weigh(node, basis, basis.duals, 0.0)
    for n in range(len(node.noise)):
        noise, marks, price = node.noise[n], node.marks[n], watt - duals[rated]
        worth, size, power = best_set(room, noise, marks, price, node.cap, node.most)
        total, terms, worst, least = total + worth, terms + abs(worth), 0, np.inf
        for at in range(node.pool.shape[1]):
            profit = _profit(node, basis, node.pool[n, at])
            if profit < least:
                worst, least = at, profit
        column = node.pool[n, worst]
        column[AMOUNT], column[SIZE] = power, size
        for at in range(size):
            column[MEMBERS + 2 * at] = node.parts[room.members[at]]
            column[MEMBERS + 2 * at + 1] = room.nats[at]
        _score(node, basis, column)
    for row in range(len(node.lows)):
        amount, merit, price = _best_total(node, basis, duals, row, share)
        total += merit - price * amount + MARGIN * abs(price * amount) * (row < rated)
        terms += abs(merit) + abs(price * amount) + node.logs[row]
    return total + (SAFE + 2e-16 * len(basis.columns)) * terms if total != -np.inf else total


@kernel
def relax(
    node: Node, basis: Basis, room: Layers, target: float, fine: float, loose: float, rounds: int
) -> int:
    """Lower the bound to `target`, or to a relative gap. Return the state after so many rounds.

    The gap is `fine`, or up to `loose` far from the target. The duals of a basis swing widely, so
    they are pulled towards the best so far, for as long as that finds new columns.
    """
    figures, trial, centre, aged = node.figures, node.trial, node.centre, 0
    if not refresh(basis):
        return SPOILT
    value, out = _value(node, basis, target, True)
    for _ in range(rounds):
        pull, size = figures[PULL], abs(value) + 1e-300
        gap = min(max(fine, 0.2 * (value - target) / size), loose)
        for i in range(len(trial)):
            is_idle = i > len(basis.loads) and pull < 1 and not basis.duals[i]  # bonuses are slow
            trial[i] = 0.0 if is_idle else pull * centre[i] + (1 - pull) * basis.duals[i]
        watt = figures[WATT]
        total = _lagrangian(node, basis, room, trial, watt, 1.0)
        bound = _as_merit(node, total, watt)
        if bound <= figures[BOUND]:
            figures[BOUND] = bound
            for i in range(len(trial)):
                centre[i] = trial[i]
        left = (figures[BOUND] - value) / size
        if figures[BOUND] <= target or (not out and left <= gap):
            return DONE
        share = min(max(left, gap), 0.01) if pull else figures[SHARE] * gap
        unit, is_low = figures[UNIT] + out, total - figures[TOTAL] < 0.3 * out
        pivots = _improve(
            node, basis, max(share / key_count(basis), 1e-14) * unit, min(gap / 100, node.slack)
        )
        aged += pivots
        if aged > 4 * len(trial) + 20:
            aged = 0
            if not refresh(basis):
                return SPOILT
        value, out = _value(node, basis, target, False)
        # With the gap nearly closed, only a higher penalty can drive out what is left.
        if out and (is_low or not (pivots or pull)) and figures[RISES] < _MOST_RISES:
            for i in range(len(trial)):
                trial[i] = basis.duals[i]
            is_suspect = figures[RISES] > 2 or not pivots
            if is_suspect and _lagrangian(node, basis, room, trial, 0.0, 0.0) < 0:
                figures[BOUND] = -np.inf
                return DONE
            figures[PENALTY], figures[RISES] = 10 * figures[PENALTY], figures[RISES] + 1
            value, out = _value(node, basis, target, True)
        elif not (pivots or pull):
            if figures[SHARE] * gap < 1e-11:
                return DONE
            figures[SHARE] *= 0.03
        figures[PULL] = 0.5 if pivots else 0.0
    return RUNNING


@kernel
def flipped(node: Node, basis: Basis, room: Layers, target: float, bounds: Floats) -> None:
    """Bounds for each free user and carrier: if the user is barred, and if it is forced."""
    watt = max(target, 0.0) if node.kind == RATIO else node.figures[WATT]
    total = _lagrangian(node, basis, room, node.centre, watt, 1.0)
    price = watt - node.centre[len(basis.loads)]
    for n in range(len(node.noise)):
        noise, marks = node.noise[n], node.marks[n]
        best, size, _ = best_set(room, noise, marks, price, node.cap, node.most)
        for k in range(len(noise)):
            bounds[0, n, k] = bounds[1, n, k] = np.inf
            node.parts[k] = 0
        for at in range(size):
            node.parts[room.members[at]] = 1
        for k in range(len(noise)):
            if marks[k] == FREE:
                marks[k] = BARRED if node.parts[k] else FORCED
                rest = total - best + best_set(room, noise, marks, price, node.cap, node.most)[0]
                bounds[1 - node.parts[k], n, k], marks[k] = _as_merit(node, rest, watt), FREE


@kernel
def mixture(marks: Marks, basis: Basis, shares: Floats, nats: Floats, totals: Floats) -> None:
    """Add up each user's share and nats on each carrier, and the nats of each part."""
    for slot in range(len(basis.columns) - 1):
        column = basis.columns[slot]
        for at in range(MEMBERS, MEMBERS + 2 * int(column[SIZE]), 2):
            n, part, own = int(column[BLOCK]), int(column[at]), column[WEIGHT] * column[at + 1]
            k = basis.owners[part]
            if marks[n, k] != BARRED:
                shares[n, k] += column[WEIGHT]
                nats[n, k] += own
                totals[part] += own
