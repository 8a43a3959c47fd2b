"""The bound for separate links, where each rate is a function of the powers and needs no simplex.

With the secants in place, the priced sum is concave. A few coordinate Newton steps come near its
peak, and the tangent plane at any point bounds it over the box.
"""

import math

from noma_cvx.engines.compiled.jit import helper, inner
from noma_cvx.engines.compiled.secants.intervals import SAFE, chord, dot
from noma_cvx.engines.compiled.secants.memory import Ask, Node
from noma_cvx.model.frozen import Floats, Ints

# The rows of `Node.spare`, each with an entry for every link. Link c has codeword c.
_WEIGHT, _OWN, _LOW, _HIGH, _TOTAL, _SLOPE, _COST = range(7)


@helper
def take_links(ask: Ask, v: Node, cross: Floats, carrier: Ints) -> None:
    """Sort the rows by codeword. `cross[c, k]` is what link k hears of power c."""
    n = v.signal.shape[1]
    for row in range(n):
        for p in range(n):
            if v.load[row, p] > 0:
                k = carrier[p]
                v.spare[_WEIGHT, k] = ask.prices[p] / v.load[row, p]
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
def _fix_monotone(v: Node, cross: Floats, budget: Floats, price: float) -> bool:
    """Put each power whose gradient keeps its sign over the box at the better end."""
    n, s, fixed = len(cross), v.spare, False
    for k in range(n):  # the least and the most harm that a unit of interference does to link k
        weak, strong = s[_OWN, k] * v.low[k], s[_OWN, k] * v.high[k]
        s[_TOTAL, k] = s[_WEIGHT, k] * weak / ((1 + s[_HIGH, k] + weak) * (1 + s[_HIGH, k]))
        s[_SLOPE, k] = s[_WEIGHT, k] * strong / ((1 + s[_LOW, k] + strong) * (1 + s[_LOW, k]))
    for c in range(n):
        if v.low[c] < v.high[c]:
            gain = s[_WEIGHT, c] * s[_OWN, c]
            most = dot(cross, c, s[_SLOPE], 0) + price * budget[c]
            least = dot(cross, c, s[_TOTAL], 0) + price * budget[c]
            if gain / (1 + s[_HIGH, c] + s[_OWN, c] * v.high[c]) > most * (1 + SAFE):
                v.low[c], fixed = v.high[c], True
            elif gain / (1 + s[_LOW, c] + s[_OWN, c] * v.low[c]) * (1 + SAFE) < least:
                v.high[c], fixed = v.low[c], True
    return fixed


@inner
def _gradient(v: Node, cross: Floats, c: int) -> tuple[float, float]:
    """What power c adds to the weighted logarithms of all that is heard, and their curvature."""
    s, slope, bend = v.spare, 0.0, 0.0
    for k in range(len(cross)):
        share = (s[_OWN, k] if k == c else cross[c, k]) / (1 + s[_TOTAL, k])
        slope, bend = slope + s[_WEIGHT, k] * share, bend + s[_WEIGHT, k] * share * share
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
def bound_links(v: Node, cross: Floats, budget: Floats, price: float, enough: float) -> float:
    """A bound on the priced sum less `price` times the power. It stops once below `enough`."""
    n, s = len(cross), v.spare
    for turn in range(n + 1):
        _heard(v, cross, v.low, _LOW)
        _heard(v, cross, v.high, _HIGH)
        if turn == n or not _fix_monotone(v, cross, budget, price):
            break
    bound, constant, size = 0.0, 0.0, 0.0
    for k in range(n):
        bound += s[_WEIGHT, k] * math.log1p(s[_OWN, k] * v.high[k] / (1 + s[_LOW, k])) * (1 + SAFE)
        bound -= price * budget[k] * v.low[k] * (1 - SAFE)
        v.point[k] = min(max(v.point[k], v.low[k]), v.high[k])
    if bound <= enough:
        return bound
    for k in range(n):
        s[_SLOPE, k] = s[_WEIGHT, k] * chord(s[_LOW, k], s[_HIGH, k])
        log = s[_WEIGHT, k] * math.log1p(s[_LOW, k])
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
            log = s[_WEIGHT, c] * math.log1p(s[_TOTAL, c])
            peak, terms = peak + log - s[_COST, c] * v.point[c], terms + log
            terms += s[_COST, c] * v.high[c]
            if v.low[c] < v.high[c]:
                slope = _gradient(v, cross, c)[0]
                end = v.high[c] if slope > s[_COST, c] else v.low[c]
                rise += (slope - s[_COST, c]) * (end - v.point[c])
        bound = min(bound, peak + rise * (1 + SAFE) + 4 * SAFE * terms)
        if bound <= enough or rise < 0.3 * (peak - enough):
            break
    for c in range(n):
        v.score[c] = 0.0
        for k in range(n):
            widening = cross[c, k] * (v.high[c] - v.low[c]) / (1 + s[_LOW, k])
            v.score[c] += s[_WEIGHT, k] * math.log1p(widening)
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
    v: Node, cross: Floats, budget: Floats, price: float, rates: Floats, steps: int
) -> float:
    """Climb from the point for some steps. Write each link's nats, and return their priced sum."""
    n, s, total = len(cross), v.spare, 0.0
    for _ in range(steps):
        _heard(v, cross, v.point, _SLOPE)
        for k in range(n):  # the tangent in place of the secant gives a lower bound to climb
            s[_SLOPE, k] = s[_WEIGHT, k] / (1 + s[_SLOPE, k])
        for c in range(n):
            s[_COST, c] = dot(cross, c, s[_SLOPE], 0) + price * budget[c]
        _totals(v, cross)
        if _sweep(v, cross, False) < 1e-9:
            break
    _heard(v, cross, v.point, _SLOPE)
    for k in range(n):
        rates[k] = math.log1p(s[_OWN, k] * v.point[k] / (1 + s[_SLOPE, k]))
        total += s[_WEIGHT, k] * rates[k] - price * budget[k] * v.point[k]
    return total
