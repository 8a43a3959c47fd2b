"""From a relaxation's rates to an incumbent: least powers at fixed rates, and their recheck."""

import math

import numpy as np

from noma_cvx.solvers.compiled.decoding import decodes
from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.one_order import Scratch, fill, set_scale
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers
from noma_cvx.solvers.compiled.secants.intervals import RATIO, SCALE, SUM, dot
from noma_cvx.solvers.compiled.secants.memory import ROWS, VALUE, Ask, Best, Node
from noma_cvx.solvers.compiled.simplex import SOLVED, Tableau, restart, solve
from noma_cvx.support.frozen import Floats

_HALVINGS = 44


@inner
def _merit(ask: Ask, rates: Floats, watts: float) -> float:
    """As `RateProgram.merit`."""
    merit = np.inf if ask.goal == SCALE else 0.0
    for j in range(len(ask.least)):
        if ask.slopes[j] > 0:
            merit = min(merit, (dot(ask.sums, j, rates, 0) - ask.least[j]) / ask.slopes[j])
    if ask.goal < SUM:
        return max(merit, 0.0) if ask.goal == SCALE else -watts
    for p in range(len(rates)):
        merit += ask.prices[p] * rates[p]
    return merit / (ask.circuit + watts) if ask.goal == RATIO else merit


@inner
def _aim(ask: Ask, w: Scratch) -> None:
    """Put `RateProgram.start` under the ray's direction, as its floor."""
    floor, towards, m = w.ray[0], w.ray[2], len(w.rates)
    for p in range(m):
        w.slopes[p], w.rates[p], w.ray[1, p] = 0.0, 0.0, 0.0
    for p in range(m):
        w.slopes[ask.groups[p]] += towards[p]
    for p in range(m):
        floor[p] = towards[p] if w.slopes[ask.groups[p]] > 0 else ask.even[p]
    for j in range(len(ask.least)):
        if ask.slopes[j] == 0 and ask.least[j] > 0:
            factor = ask.least[j] / max(dot(ask.sums, j, floor, 0), 1e-300)
            for p in range(m):
                if ask.sums[j, p] > 0:
                    w.rates[ask.groups[p]] = max(w.rates[ask.groups[p]], factor)
    for p in range(m):
        floor[p] *= w.rates[ask.groups[p]]


@inner
def take_seed(ask: Ask, v: Node, w: Scratch, seed: int) -> None:
    """Aim along a seed, as far as the order's rows could carry it with no interference."""
    reach = np.inf
    for row in range(v.state[ROWS]):
        snr, load = 0.0, dot(v.load, row, ask.seeds[seed], 0)
        for c in range(v.signal.shape[1]):
            snr += v.signal[row, c]
        reach = min(reach, math.log1p(snr) / load) if load > 0 else reach
    for p in range(len(w.rates)):
        w.ray[2, p] = min(ask.seeds[seed, p] * reach, ask.caps[p]) if reach < np.inf else 0.0


@helper
def repair(
    receivers: Receivers,
    rows: Packed,
    gains: Floats,
    ask: Ask,
    w: Scratch,
    t: Tableau,
    best: Best,
    k: int,
    watts: float,
    least: float,
) -> bool:
    """Go along `w.ray[2]` as far as order k carries, and keep the point if it passes `least`.

    `watts` is a low guess of the power that it takes.
    """
    _aim(ask, w)
    width, n = len(t.x), len(receivers.sender)
    first, low, high, found = width + len(receivers.budgets), 0.0, 1.0, False
    moves = ask.goal == SCALE or ask.goal >= SUM
    # Most proposals fail, and one solve at the least scale that would gain shows that.
    for step in range(32 if moves and least > -np.inf else 0):
        scale = (low + high) / 2 if step else high
        for p in range(len(w.rates)):
            w.rates[p] = max(w.ray[0, p], scale * w.ray[2, p])
        if _merit(ask, w.rates, watts) > least:
            high = scale
        elif step:
            low = scale
        else:
            return False
    scale = low = high if high < 1 else 0.0
    high = 1.0 if ask.goal == RATIO else 2.0
    for p in range(len(w.rates)):
        high = min(high, max(ask.caps[p] / w.ray[2, p], 1.0)) if w.ray[2, p] > 0 else high
    for step in range(_HALVINGS if moves else 1):
        set_scale(rows, w, scale)
        restart(t, width)
        if solve(t, width, first, fill(rows, w, t, width, first, k), np.inf) == SOLVED:
            low, watts = scale, 0.0
            for c in range(n):
                w.best[c] = t.x[c] * w.budget[c]
                watts += w.best[c]
            merit = _merit(ask, w.rates, watts)
            steps = rows.step_of[k]
            if merit > least and decodes(
                receivers, steps, gains, w.best, w.rates, w.unknown_rates, w.group
            ):
                best.figures[VALUE], least, found = merit, merit, True
                for c in range(n):
                    best.powers[c] = w.best[c]
                for p in range(len(w.rates)):
                    best.rates[p] = w.rates[p]
        else:
            high = scale
        if t.halt[0] or not low < high:
            break
        scale = (low + high) / 2 if step else 1.0
    return found
