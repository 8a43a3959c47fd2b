"""A node's relaxation as a linear program, with its rows made as they are found broken.

Each form L has one variable t, between the secant of log L and the tangents. A row of the order
reads `rate + t ≤ log(L + signal)`, where the right side is another t if a later step hears that
sum, so that the terms of a chain cancel. Every variable is scaled to run from 0 to 1, starting at
the end that the objective prefers, and `proven_cost` checks the bound from the duals.
"""

import math

import numpy as np

from noma_cvx.solvers.compiled.evidence import proven_cost
from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.rule import SAFE, carried_nats, secant, tangent
from noma_cvx.solvers.compiled.secants.intervals import RATIO, SCALE, SUM, dot
from noma_cvx.solvers.compiled.secants.memory import FORMS, LIMITS, ROWS, Node, Program
from noma_cvx.solvers.compiled.simplex import CUTOFF, SOLVED, Tableau, pivot, restart, total_cost
from noma_cvx.support.frozen import Floats

# The rows of `Node.spare`: each variable is origin + span · y; a row being written; and what the
# row at each place of the basis is, and which one of its kind.
_ORIGIN, _SPAN, _ENTRY, _KIND, _WHICH, _SLOPE = range(6)
_BOUND, _LIMIT, _DEMAND, _FLOOR, _SECANT, _CHAIN, _FORM, _ROW, _QUIET = range(9)
_ROUNDING = 4 * SAFE  # or a row that carries almost nothing would always seem the most broken
_EXACT = 1e-12  # linear rows are met this nearly


@inner
def _columns(v: Node) -> int:
    return v.signal.shape[1] + v.load.shape[1] + 1 + v.state[FORMS]


@helper
def set_up(
    program: Program, v: Node, t: Tableau, budget: Floats, price: float, noise: float
) -> tuple[float, float]:
    """Set up the program, with a `price` on each watt. Its merit is at most the first number
    less the cost, and the second is the size of that merit. Both are -inf if the node is empty.

    Equal costs would let the simplex circle, so each gets a little `noise`, which is paid for.
    """
    n, m, origin, span = v.signal.shape[1], v.load.shape[1], v.spare[_ORIGIN], v.spare[_SPAN]
    best, size = -price * program.circuit, price * program.circuit
    v.top[v.state[ROWS]] = 0.0
    for row in range(v.state[ROWS]):
        v.top[v.state[ROWS]] = max(v.top[v.state[ROWS]], v.top[row])
    for c in range(n):
        watt = price * budget[c]
        origin[c], span[c] = v.low[c], v.high[c] - v.low[c]
        t.cost[c] = watt * span[c]
        best, size = best - watt * v.low[c], size + watt * v.low[c]
    drawn = size
    for p in range(m):
        top = np.inf
        for row in range(v.state[ROWS]):
            top = min(top, v.top[row] / v.load[row, p]) if v.load[row, p] > 0 else top
        if top < v.floor[p]:
            return -np.inf, -np.inf
        priced = program.prices[p] > 0
        origin[n + p] = top if priced else v.floor[p]
        span[n + p] = (v.floor[p] - top if priced else top - v.floor[p]) * (1 + SAFE)
        t.cost[n + p], v.point[n + p] = program.prices[p] * abs(span[n + p]), top
        best, size = best + program.prices[p] * top, size + program.prices[p] * top
    top = np.inf if program.goal == SCALE else 0.0
    for j in range(len(program.least)):
        if program.slopes[j] > 0:
            most = dot(program.sums, j, v.point, n) * (1 + SAFE) - program.least[j]
            top = min(top, max(most, 0.0) / program.slopes[j])
    origin[n + m], span[n + m], t.cost[n + m] = top, -top, top
    best, size = best + top, size + top
    for f in range(v.state[FORMS]):
        k, low, high = n + m + 1 + f, v.low[n + f], v.high[n + f]
        v.spare[_SLOPE, f] = secant(low, high)
        origin[k], t.cost[k] = carried_nats(low), 0.0
        span[k] = v.spare[_SLOPE, f] * (high - low) + SAFE * origin[k]
    if size == 0 and program.goal != SCALE and program.goal != SUM:
        for c in range(n):
            size += 1e-6 * t.cost[c]
    if program.goal == RATIO:  # its excess is divided by the power, which can be tiny
        noise *= max(drawn / size, 1e-3) if size > 0 else 1.0
    for k in range(_columns(v)):
        extra = noise * size * (1 + 0.618 * k % 1) / _columns(v)
        t.cost[k] += extra
        best += extra
        v.spare[_KIND, k] = _BOUND
    restart(t, _columns(v))
    return best + SAFE * size, size


@inner
def _most_broken(program: Program, v: Node, lift: float, eps: float) -> tuple[int, int]:
    """The kind and number of the row that the point misses by most, relative to its size."""
    n, m, z = v.signal.shape[1], v.load.shape[1], v.point
    kind, which, worst, first = -1, 0, _EXACT, n + m + 1
    for row in range(v.state[LIMITS]):
        slack, size = v.limits[row, n], abs(v.limits[row, n])
        for c in range(n):
            slack += v.limits[row, c] * z[c]
            size = max(size, abs(v.limits[row, c]) * v.high[c])
        if -slack > worst * size:
            kind, which, worst = _LIMIT, row, -slack / size
    for j in range(len(program.least)):
        need = _least(program, j, lift) + program.slopes[j] * z[n + m]
        short, size = need - dot(program.sums, j, z, n), 0.0
        for p in range(m):
            rate = v.spare[_ORIGIN, n + p] if program.prices[p] else z[n + p]
            size += abs(program.sums[j, p]) * rate
        size += need + program.slopes[j] * v.spare[_ORIGIN, n + m]
        if short > worst * size:
            kind, which, worst = _DEMAND, j, short / size
    if kind >= 0:
        return kind, which
    worst, level = eps, v.spare[_ENTRY]
    for f in range(v.state[FORMS]):
        level[f] = max(dot(v.form, f, z, 0), 0.0)
        origin, size = v.spare[_ORIGIN, first + f], v.spare[_SPAN, first + f] + 1e-300
        size = max(size, min(origin, v.top[v.state[ROWS]]))
        under = origin + v.spare[_SLOPE, f] * (level[f] - v.low[n + f]) - z[first + f]
        over = z[first + f] - carried_nats(level[f])
        broken = max(under, over) - _ROUNDING * (origin + size)
        if broken > worst * size:
            kind, which, worst = _SECANT if under > over else _FORM, f, broken / size
    for row in range(v.state[ROWS]):
        f, size = v.heard[row], v.top[row] + 1e-300
        need, signal = dot(v.load, row, z, n), max(dot(v.signal, row, z, 0), 0.0)
        noise, log = (level[f], z[first + f]) if f >= 0 else (0.0, 0.0)
        lack = v.needed[row] * (1 + noise)
        if lack - signal > worst * lack:
            kind, which, worst = _FLOOR, row, 1 - signal / lack
        chained = v.total[row] >= 0
        carried = z[first + v.total[row]] if chained else carried_nats(signal + noise)
        over = need + log - carried - _ROUNDING * (m * size + abs(log) + abs(carried))
        if over > worst * size:
            kind, which, worst = _CHAIN if chained else _ROW, row, over / size
        if f >= 0 and need > worst * size:
            over = need - carried_nats(signal / (1 + v.low[n + f])) - _ROUNDING * m * size
            if over > worst * size:
                kind, which, worst = _QUIET, row, over / size
    return kind, which


@inner
def _least(program: Program, j: int, lift: float) -> float:
    is_floor = program.least[j] > 0 and program.slopes[j] == 0
    return program.least[j] + lift if is_floor else program.least[j]


@inner
def _write(program: Program, v: Node, lift: float, kind: int, which: int) -> float:
    """Write a row over the unscaled variables, and return what it is at least."""
    n, m, z, entry = v.signal.shape[1], v.load.shape[1], v.point, v.spare[_ENTRY]
    first = n + m + 1
    for k in range(_columns(v)):
        entry[k] = 0.0
    if kind == _LIMIT:
        for c in range(n):
            entry[c] = v.limits[which, c]
        return -v.limits[which, n]
    if kind == _DEMAND:
        for p in range(m):
            weight = program.sums[which, p]
            entry[n + p] = weight * (1 + math.copysign(SAFE, weight))
        entry[n + m] = -program.slopes[which]
        return _least(program, which, lift)
    if kind == _SECANT or kind == _FORM:  # noqa: SIM109 (a kernel builds no tuples)
        sign, slope = 1.0, v.spare[_SLOPE, which]
        rhs = v.spare[_ORIGIN, first + which] - slope * v.low[n + which]
        rhs -= SAFE * (slope * v.high[n + which] + v.spare[_ORIGIN, first + which])
        if kind == _FORM:
            slope, intercept = tangent(dot(v.form, which, z, 0), z[first + which])
            sign, rhs = -1.0, -intercept
        entry[first + which] = sign
        for c in range(n):
            entry[c] = -sign * slope * v.form[which, c]
        return rhs
    f = v.heard[which]
    if kind == _FLOOR:
        for c in range(n):
            entry[c] = v.signal[which, c] - (v.needed[which] * v.form[f, c] if f >= 0 else 0.0)
        return v.needed[which]
    for p in range(m):
        entry[n + p] = -v.load[which, p]
    need, signal = dot(v.load, which, z, n), dot(v.signal, which, z, 0)
    if kind == _QUIET:  # no row hears less than its form's low end
        slope, intercept = tangent(signal / (1 + v.low[n + f]), need)
        for c in range(n):
            entry[c] = slope * v.signal[which, c] / (1 + v.low[n + f])
        return -intercept
    if f >= 0:
        entry[first + f] = -1.0
        need, signal = need + z[first + f], signal + dot(v.form, f, z, 0)
    if kind == _CHAIN:
        entry[first + v.total[which]] += 1.0
        return 0.0
    slope, intercept = tangent(signal, need)
    for c in range(n):
        entry[c] = slope * (v.signal[which, c] + (v.form[f, c] if f >= 0 else 0.0))
    return -intercept


@helper
def add_cuts(
    program: Program, v: Node, t: Tableau, eps: float, lift: float, cutoff: float
) -> tuple[bool, float]:
    """Pivot until the logarithms hold to `eps`, or the cost passes `cutoff`.

    Return whether they hold, and the proven cost. A `lift` of the floors voids that proof.
    """
    count, new, outcome = _columns(v), len(t.x), CUTOFF
    origin, span, entry = v.spare[_ORIGIN], v.spare[_SPAN], v.spare[_ENTRY]
    for _ in range(100 + 40 * count):
        kind, which, worst = -1, 0, _EXACT
        for k in range(count):
            v.point[k] = origin[k] + span[k] * t.x[k]
            if max(-t.x[k], t.x[k] - 1) > worst:
                kind, which, worst = _BOUND, k, max(-t.x[k], t.x[k] - 1)
        if kind < 0:
            kind, which = _most_broken(program, v, lift, eps)
        if kind == _BOUND:
            for k in range(count):
                t.matrix[new, k] = 0.0
            t.matrix[new, which], t.rhs[new] = (1.0, 0.0) if t.x[which] < 0 else (-1.0, -1.0)
        elif kind > 0:
            rhs = _write(program, v, lift, kind, which)
            size = abs(rhs)
            for k in range(count):
                t.matrix[new, k] = entry[k] * span[k]
                rhs, size = rhs - entry[k] * origin[k], size + abs(entry[k] * origin[k])
            t.rhs[new] = rhs - SAFE * size
        short = t.rhs[new]
        for k in range(count):
            short -= t.matrix[new, k] * t.x[k]
        if kind < 0 or not short > 0:  # what is left is rounding
            outcome = SOLVED
            break
        if not pivot(t, count, new, short):
            if proven_cost(t, count, new, 0.0) == np.inf:
                return False, np.inf
            break
        for j in range(count):
            if t.active[j] == new:
                t.active[j], t.rhs[new + 1 + j] = new + 1 + j, t.rhs[new]
                v.spare[_KIND, j], v.spare[_WHICH, j] = kind, which
                for k in range(count):
                    t.matrix[new + 1 + j, k] = t.matrix[new, k]
        if t.halt[0] or total_cost(t, count) > cutoff * (1 + 1e-12):
            break
    return outcome == SOLVED, proven_cost(t, count, CUTOFF, cutoff)


@inner
def proposed_rate(program: Program, v: Node, p: int) -> float:
    """A part's rate in the relaxation, and zero where only rounding is left of it."""
    n = v.signal.shape[1]
    size = v.spare[_ORIGIN, n + p]
    for j in range(len(program.least)):
        size = max(size, dot(program.sums, j, v.point, n)) if program.sums[j, p] > 0 else size
    return v.point[n + p] if v.point[n + p] > 1e-11 * size else 0.0


@helper
def score_forms(v: Node, t: Tableau, size: float) -> tuple[float, float, float, bool]:
    """Score each form by how much of the bound its secant adds.

    Return the sum, what a relative error in the tangents adds, the nats that a row lacks, and
    whether the secants explain less than half of those.
    """
    n, m, z = v.signal.shape[1], v.load.shape[1], v.point
    tangents, lacking, secants, explained = 0.0, 0.0, 0.0, 0.0
    for k in range(len(v.score)):
        v.score[k] = 0.0
    for row in range(v.state[ROWS]):
        f, signal = v.heard[row], max(dot(v.signal, row, z, 0), 0.0)
        noise = max(dot(v.form, f, z, 0), 0.0) if f >= 0 else 0.0
        lack = dot(v.load, row, z, n) - carried_nats(signal / (1 + noise))
        lacking = max(lacking, lack)
        if f >= 0 and lack > 0:  # where the duals name no culprit
            gap = min(lack, carried_nats(noise) - z[n + m + 1 + f])
            explained = max(explained, gap)
            v.score[n + f] += 1e-4 * size * max(gap, 0.0) / (v.top[row] + 1e-300)
    for j in range(_columns(v)):
        kind, which, price = int(v.spare[_KIND, j]), int(v.spare[_WHICH, j]), t.prices[j]
        if kind == _SECANT:
            gap = carried_nats(max(dot(v.form, which, z, 0), 0.0)) - z[n + m + 1 + which]
            v.score[n + which] += price * max(gap, 0.0)
        elif kind == _QUIET:
            f, signal = v.heard[which], max(dot(v.signal, which, z, 0), 0.0)
            gap = carried_nats(signal / (1 + v.low[n + f]))
            gap -= carried_nats(signal / (1 + max(dot(v.form, f, z, 0), 0.0)))
            v.score[n + f] += price * max(gap, 0.0)
        if kind >= _FORM:
            tangents += price * v.top[v.state[ROWS] if kind == _FORM else which]
    for f in range(v.state[FORMS]):
        secants += v.score[n + f]
        width = carried_nats((v.high[n + f] - v.low[n + f]) / (1 + v.low[n + f]))
        if width > 1e-3 and lacking > 1e-6 * v.top[v.state[ROWS]]:  # the simplex may have stalled
            v.score[n + f] += 1e-14 * size * width
    return secants, tangents, lacking, lacking > 2 * explained
