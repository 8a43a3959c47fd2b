"""The bound for separate links, where each rate is a function of the powers and needs no simplex.

With the secants in place, the priced sum is concave. A few coordinate Newton steps come near its
peak, and the tangent plane at any point bounds it over the box.
"""

import math

from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.rule import SAFE, carried_nats, secant, sinr_per_nat
from noma_cvx.solvers.compiled.secants.intervals import dot
from noma_cvx.solvers.compiled.secants.memory import Node, Program
from noma_cvx.support.frozen import Floats, Ints

# The rows of `Node.spare`, each with an entry for every link. Link c has codeword c.
_WEIGHT, _OWN, _LOW, _HIGH, _TOTAL, _SLOPE, _COST, _ON = range(8)


@helper
def load_links(program: Program, v: Node, cross: Floats, carrier: Ints) -> None:
    """Sort the rows by codeword. `cross[c, k]` is what link k hears of power c."""
    n = v.signal.shape[1]
    for row in range(n):
        for p in range(n):
            if v.load[row, p] > 0:
                k = carrier[p]
                v.spare[_WEIGHT, k] = program.prices[p] / v.load[row, p]
                v.spare[_OWN, k] = v.signal[row, k]
                for c in range(n):
                    cross[c, k] = v.form[v.heard[row], c] if v.heard[row] >= 0 else 0.0


@inner
def _heard(v: Node, cross: Floats, powers: Floats, into: int) -> None:
    n = len(cross)
    for k in range(n):
        v.spare[into, k] = 0.0
    for c in range(n):
        for k in range(n):
            v.spare[into, k] += cross[c, k] * powers[c]


@inner
def _contract(v: Node, cross: Floats, budget: Floats, price: float, dearest: float) -> bool:
    """Cut off the ends of each power on which its gradient keeps its sign. True if that did much.

    The best ratio is best at its own price, which is only known to lie from `price` to `dearest`.
    """
    n, s, shrunk = len(cross), v.spare, False
    for k in range(n):  # the least and the most harm that a unit of interference does to link k
        weak, strong = s[_OWN, k] * v.low[k], s[_OWN, k] * v.high[k]
        s[_TOTAL, k] = s[_WEIGHT, k] * weak / ((1 + s[_HIGH, k] + weak) * (1 + s[_HIGH, k]))
        s[_SLOPE, k] = s[_WEIGHT, k] * strong / ((1 + s[_LOW, k] + strong) * (1 + s[_LOW, k]))
    for c in range(n):
        low, high, own = v.low[c], v.high[c], s[_OWN, c]
        if low < high:
            most = dot(cross, c, s[_SLOPE], 0) + dearest * budget[c]
            least = dot(cross, c, s[_TOTAL], 0) + price * budget[c]
            # Water-filling against the most harm, and against the least. NaN changes nothing.
            rises = s[_WEIGHT, c] / most * (1 - SAFE) - (1 + s[_HIGH, c]) / own * (1 + SAFE)
            falls = s[_WEIGHT, c] / least * (1 + SAFE) - (1 + s[_LOW, c]) / own * (1 - SAFE)
            if rises > low:
                v.low[c] = min(rises, high)
            if falls < high or not s[_WEIGHT, c] * own > 0:
                v.high[c] = max(falls, v.low[c]) if s[_WEIGHT, c] * own > 0 else v.low[c]
            shrunk |= v.high[c] - v.low[c] < 0.8 * (high - low)
    return shrunk


@inner
def _gradient(v: Node, cross: Floats, c: int) -> tuple[float, float]:
    """What power c adds to the weighted logarithms of all that is heard, and their curvature."""
    s, slope, bend = v.spare, 0.0, 0.0
    for k in range(len(cross)):
        share = (s[_OWN, k] if k == c else cross[c, k]) / sinr_per_nat(s[_TOTAL, k])
        slope, bend = slope + s[_ON, k] * share, bend + s[_ON, k] * share * share
    return slope, bend


@inner
def _totals(v: Node, cross: Floats) -> None:
    _heard(v, cross, v.point, _TOTAL)
    for k in range(len(cross)):
        v.spare[_TOTAL, k] += v.spare[_OWN, k] * v.point[k]


@inner
def _sweep(v: Node, cross: Floats, boxed: bool) -> float:
    """One Newton step in each power, on the reciprocal of its slope. Return the largest move."""
    s, moved = v.spare, 0.0
    for c in range(len(cross)):
        low, high = (v.low[c], v.high[c]) if boxed else (0.0, 1.0)
        if low < high:
            slope, bend = _gradient(v, cross, c)
            step = slope / bend * (slope / s[_COST, c] - 1) if slope > 0 else -1.0
            step = min(max(v.point[c] + step, low), high) - v.point[c]
            if step != 0:
                moved = max(moved, abs(step) / max(v.point[c], v.point[c] + step))
                v.point[c] += step
                for k in range(len(cross)):
                    heard = s[_OWN, k] if k == c else cross[c, k]
                    s[_TOTAL, k] = max(s[_TOTAL, k] + heard * step, 0.0)
    return moved


@helper
def bound_links(
    v: Node, cross: Floats, budget: Floats, price: float, dearest: float, enough: float
) -> float:
    """A bound on the priced sum less `price` times the power. It stops once below `enough`."""
    n, s, again = len(cross), v.spare, True
    for turn in range(2 * n + 1):
        _heard(v, cross, v.low, _LOW)
        _heard(v, cross, v.high, _HIGH)
        if turn == 2 * n or not again:
            break
        again = _contract(v, cross, budget, price, dearest)
    bound, constant, size = 0.0, 0.0, 0.0
    for k in range(n):
        nats = carried_nats(s[_OWN, k] * v.high[k] / (1 + s[_LOW, k]))
        bound += s[_WEIGHT, k] * nats * (1 + SAFE)
        bound -= price * budget[k] * v.low[k] * (1 - SAFE)
        v.point[k] = min(max(v.point[k], v.low[k]), v.high[k])
    if bound <= enough:
        return bound
    for k in range(n):
        s[_ON, k] = s[_WEIGHT, k] if v.high[k] > 0 else 0.0  # a silent link needs no secant
        s[_SLOPE, k] = s[_ON, k] * secant(s[_LOW, k], s[_HIGH, k])
        log = s[_ON, k] * carried_nats(s[_LOW, k])
        constant, size = constant + s[_SLOPE, k] * s[_LOW, k] - log, size + log
        size += s[_SLOPE, k] * s[_HIGH, k]
    for c in range(n):
        s[_COST, c] = dot(cross, c, s[_SLOPE], 0) + price * budget[c]
    _totals(v, cross)
    for _ in range(12):
        _sweep(v, cross, True)
        _totals(v, cross)
        peak, rise, terms = constant, 0.0, size
        for c in range(n):
            log = s[_ON, c] * carried_nats(s[_TOTAL, c])
            peak, terms = peak + log - s[_COST, c] * v.point[c], terms + log
            terms += s[_COST, c] * v.high[c]
            if v.low[c] < v.high[c]:
                slope = _gradient(v, cross, c)[0] - s[_COST, c]
                rise += slope * ((v.high[c] if slope > 0 else v.low[c]) - v.point[c])
        bound = min(bound, peak + rise * (1 + SAFE) + 4 * SAFE * terms)
        if bound <= enough or rise < 0.3 * (peak - enough):
            break
    for c in range(n if bound > enough else 0):
        v.score[c] = 0.0
        for k in range(n if v.low[c] < v.high[c] else 0):
            # Nearly the logarithm of this factor, at a fraction of its cost.
            widening = 1 + cross[c, k] * (v.high[c] - v.low[c]) / (1 + s[_LOW, k])
            v.score[c] += s[_ON, k] * (widening - 1) / (1 + widening + 4 * math.sqrt(widening))
    return bound


@inner
def middle(v: Node, cross: Floats, c: int) -> tuple[float, float]:
    """The middle of power c on the logarithmic scale of the link that it hurts most; and that
    scale's unit.
    """
    unit = 1.0
    for k in range(len(cross)):
        unit = max(unit, cross[c, k] / (1 + max(v.spare[_LOW, k] - cross[c, k] * v.low[c], 0.0)))
    return (math.sqrt((1 + unit * v.low[c]) * (1 + unit * v.high[c])) - 1) / unit, unit


@helper
def rate_links(
    v: Node, cross: Floats, budget: Floats, price: float, sinrs: Floats, steps: int
) -> float:
    """Climb from the point for some steps. Write each link's SINR, and return the priced sum."""
    n, s, total = len(cross), v.spare, 0.0
    for _ in range(steps):
        _heard(v, cross, v.point, _SLOPE)
        for k in range(n):  # the tangent in place of the secant gives a lower bound to climb
            s[_SLOPE, k], s[_ON, k] = s[_WEIGHT, k] / sinr_per_nat(s[_SLOPE, k]), s[_WEIGHT, k]
        for c in range(n):
            s[_COST, c] = dot(cross, c, s[_SLOPE], 0) + price * budget[c]
        _totals(v, cross)
        if _sweep(v, cross, False) < 1e-9:
            break
    _heard(v, cross, v.point, _SLOPE)
    for k in range(n):
        sinrs[k] = s[_OWN, k] * v.point[k] / (1 + s[_SLOPE, k])
        total += s[_WEIGHT, k] * carried_nats(sinrs[k]) - price * budget[k] * v.point[k]
    return total
