"""From a relaxation's rates to an incumbent: least powers at fixed rates, and their recheck."""

import numpy as np

from noma_cvx.solvers.compiled.decoding import decodes
from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.listing import Outcomes
from noma_cvx.solvers.compiled.one_order import Scratch, fill, set_scale
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers
from noma_cvx.solvers.compiled.rule import carried_nats
from noma_cvx.solvers.compiled.secants.intervals import RATIO, SCALE, SUM, dot
from noma_cvx.solvers.compiled.secants.memory import ROWS, Node, Program
from noma_cvx.solvers.compiled.simplex import SOLVED, Tableau, restart, solve
from noma_cvx.support.frozen import Floats

_HALVINGS = 44


@inner
def _merit(program: Program, rates: Floats, watts: float) -> float:
    """As `RateProgram.merit`."""
    merit = np.inf if program.goal == SCALE else 0.0
    for j in range(len(program.least)):
        if program.slopes[j] > 0:
            spare = dot(program.sums, j, rates, 0) - program.least[j]
            merit = min(merit, spare / program.slopes[j])
    if program.goal < SUM:
        return max(merit, 0.0) if program.goal == SCALE else -watts
    for p in range(len(rates)):
        merit += program.prices[p] * rates[p]
    return merit / (program.circuit + watts) if program.goal == RATIO else merit


@inner
def _aim(program: Program, w: Scratch) -> None:
    """Put `RateProgram.start` under the ray's direction, as its floor."""
    floor, towards, m = w.ray[0], w.ray[2], len(w.rates)
    for p in range(m):
        w.slopes[p], w.rates[p], w.ray[1, p] = 0.0, 0.0, 0.0
    for p in range(m):
        w.slopes[program.groups[p]] += towards[p]
    for p in range(m):
        floor[p] = towards[p] if w.slopes[program.groups[p]] > 0 else program.even[p]
    for j in range(len(program.least)):
        if program.slopes[j] == 0 and program.least[j] > 0:
            factor = program.least[j] / max(dot(program.sums, j, floor, 0), 1e-300)
            for p in range(m):
                if program.sums[j, p] > 0:
                    w.rates[program.groups[p]] = max(w.rates[program.groups[p]], factor)
    for p in range(m):
        floor[p] *= w.rates[program.groups[p]]


@inner
def load_seed(program: Program, v: Node, w: Scratch, seed: int) -> None:
    """Aim along a seed, as far as the order's rows could carry it with no interference."""
    reach = np.inf
    for row in range(v.state[ROWS]):
        snr, load = 0.0, dot(v.load, row, program.seeds[seed], 0)
        for c in range(v.signal.shape[1]):
            snr += v.signal[row, c]
        reach = min(reach, carried_nats(snr) / load) if load > 0 else reach
    for p in range(len(w.rates)):
        w.ray[2, p] = program.seeds[seed, p] * reach if reach < np.inf else 0.0


@helper
def repair(
    receivers: Receivers,
    rows: Packed,
    gains: Floats,
    program: Program,
    w: Scratch,
    t: Tableau,
    out: Outcomes,
    d: int,
    k: int,
    watts: float,
    least: float,
) -> bool:
    """Go along `w.ray[2]` as far as order k carries, for a point that passes `least`.

    That becomes the incumbent of problem d. `watts` is a low guess of the power that it takes.
    """
    _aim(program, w)
    width, n = len(t.x), len(receivers.sender)
    first, low, high, found = width + len(receivers.budgets), 0.0, 1.0, False
    moves = program.goal == SCALE or program.goal >= SUM
    # Most proposals fail, and one solve at the least scale that would gain shows that.
    for step in range(32 if moves and least > -np.inf else 0):
        scale = (low + high) / 2 if step else high
        for p in range(len(w.rates)):
            w.rates[p] = max(w.ray[0, p], scale * w.ray[2, p])
        if _merit(program, w.rates, watts) > least:
            high = scale
        elif step:
            low = scale
        else:
            return False
    scale = low = high if high < 1 else 0.0
    high = 1.0 if program.goal == RATIO else 2.0
    for step in range(_HALVINGS if moves else 1):
        set_scale(rows, w, scale)
        restart(t, width)
        if solve(t, width, first, fill(rows, w, t, width, first, k), np.inf) == SOLVED:
            low, watts = scale, 0.0
            for c in range(n):
                w.best[c] = t.x[c] * w.budget[c]
                watts += w.best[c]
            merit = _merit(program, w.rates, watts)
            steps = rows.step_of[k]
            if merit > least and decodes(
                receivers, steps, gains, w.best, w.rates, w.unknown_rates, w.group
            ):
                out.value[d], out.order[d], least, found = merit, k, merit, True
                for c in range(n):
                    out.powers[d, c] = w.best[c]
                for p in range(len(w.rates)):
                    out.rates[d, p] = w.rates[p]
        else:
            high = scale
        if t.halt[0] or not low < high:
            break
        scale = (low + high) / 2 if step else 1.0
    return found
