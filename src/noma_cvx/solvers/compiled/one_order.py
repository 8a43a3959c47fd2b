"""One order of a list on one problem: its rows at a scale, and what they prove."""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.evidence import proven_cost, rounding
from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.rule import is_shannon, needed, sinr_per_nat, step_of, threshold
from noma_cvx.solvers.compiled.simplex import SOLVED, Tableau
from noma_cvx.support.frozen import Floats, Ints


class Scratch(NamedTuple):
    """Working memory for one thread."""

    snr: Floats  # users by codewords, at a whole budget
    per_snr: Floats  # its inverse
    error: Floats  # as `snr`: what the channel's error adds to the noise
    law: Floats
    budget: Floats  # per codeword
    offsets: Floats  # per own constraint
    offset_errors: Floats
    ray: Floats  # floor, base and direction
    rates: Floats
    slopes: Floats  # per part: how fast its rate grows with the scale
    thresholds: Floats  # per load
    growths: Floats  # per load: the derivative of the threshold's logarithm
    edges: Floats  # the scales at which the rates leave their steps of a table, down and up
    row_growth: Floats
    harms: Floats  # what is subtracted in each entry of the tableau
    pressure: Floats
    lower: Floats  # bounds on the powers
    best: Floats
    unknown_rates: Floats
    group: Ints


@inner
def set_scale(rows: Packed, w: Scratch, scale: float) -> None:
    """Find the rates and the thresholds at a point of the ray."""
    for p in range(len(w.rates)):
        rising = w.ray[1, p] + scale * w.ray[2, p]
        w.rates[p] = max(rising, w.ray[0, p])
        w.slopes[p] = w.ray[2, p] if rising >= w.ray[0, p] else 0.0
    for load in range(len(w.thresholds)):
        nats, slope = 0.0, 0.0
        for p in range(len(w.rates)):
            nats += rows.loads[load, p] * w.rates[p]
            slope += rows.loads[load, p] * w.slopes[p]
        w.thresholds[load], w.growths[load] = nats, slope
    if not is_shannon(w.law):
        _set_thresholds(w, scale)
        return
    # In loops of their own, the processor overlaps the slow steps of several loads.
    for load in range(len(w.thresholds)):
        w.thresholds[load] = threshold(w.thresholds[load])
    for load in range(len(w.thresholds)):
        sinr, slope = w.thresholds[load], w.growths[load]
        w.growths[load] = slope * sinr_per_nat(sinr) / sinr if sinr > 0 else 0.0


@inner
def _set_thresholds(w: Scratch, scale: float) -> None:
    """The same under another law, from the loads and their slopes."""
    w.edges[0], w.edges[1] = 0.0, np.inf
    for load in range(len(w.thresholds)):
        nats, slope = w.thresholds[load], w.growths[load]
        sinr, rise = needed(w.law, nats)
        w.thresholds[load], w.growths[load] = sinr, slope * rise / sinr if sinr > 0 else 0.0
        if len(w.law) > 1 and slope > 0:
            row, start = step_of(w.law, nats), nats - slope * scale
            if row > 1:
                w.edges[0] = max(w.edges[0], (w.law[row - 1, 0] - start) / slope)
            if row < len(w.law):
                w.edges[1] = min(w.edges[1], (w.law[row, 0] - start) / slope)


@inner
def quick_cost(rows: Packed, w: Scratch, t: Tableau, n: int, k: int) -> float:
    """A proven lower bound on order k's cost, from one pass over its rows and no simplex.

    A row with one codeword bounds that power by the others' bounds. Nothing is subtracted but
    what a joint row already has, and every step is rounded down.
    """
    down, total, joint = 1 - rounding(n), 0.0, 0.0
    for c in range(n):
        w.lower[c] = 0.0
    for m in range(rows.starts[k], rows.starts[k + 1]):
        r = rows.members[m]
        if r < 0:
            break
        user, sole, need = rows.user[r], rows.sole[r], 1.0
        if sole < 0:
            continue
        for c in range(n):
            need += (rows.noise[r, c] * w.snr[user, c] + w.error[user, c]) * w.lower[c]
        need *= w.thresholds[rows.load_of[r]] * w.per_snr[user, sole] * down
        if need > 1:
            return np.inf
        w.lower[sole] = max(w.lower[sole], need)
    for c in range(n):
        total += t.cost[c] * w.lower[c]
    if total * down > 1:
        return total * down
    for m in range(rows.starts[k], rows.starts[k + 1]):
        r = rows.members[m]
        if r >= 0 and rows.sole[r] < 0:
            user, need, have, price = rows.user[r], 1.0, 0.0, np.inf
            for c in range(n):
                need += rows.noise[r, c] * w.snr[user, c] * w.lower[c]
                have += rows.signal[r, c] * w.snr[user, c] * w.lower[c]
                price = min(price, t.cost[c] * w.per_snr[user, c]) if rows.signal[r, c] else price
            lack = need * w.thresholds[rows.load_of[r]] * down * down - have
            joint = max(joint, lack * price) if lack > 0 else joint
    return (total + joint) * down


@inner
def fill(rows: Packed, w: Scratch, t: Tableau, n: int, first: int, k: int) -> int:
    """Put the current thresholds into order k's rows, and return where they end."""
    end = first
    for m in range(rows.starts[k], rows.starts[k + 1]):
        r = rows.members[m]
        if r >= 0:
            rhs, user = w.thresholds[rows.load_of[r]], rows.user[r]
            for c in range(n):
                w.harms[end, c] = rhs * (rows.noise[r, c] * w.snr[user, c] + w.error[user, c])
                t.matrix[end, c] = rows.signal[r, c] * w.snr[user, c] - w.harms[end, c]
            t.rhs[end], w.row_growth[end] = rhs, w.growths[rows.load_of[r]]
        else:
            for c in range(n):
                t.matrix[end, c] = rows.own_powers[~r, c] * w.budget[c]
            t.rhs[end], w.row_growth[end] = -w.offsets[~r], 0.0
        end += 1
    return end


@inner
def checked_cost(
    rows: Packed, w: Scratch, t: Tableau, n: int, first: int, k: int, outcome: int, enough: float
) -> float:
    """What the simplex's duals prove of order k's cost."""
    for m in range(rows.starts[k + 1] - 1, rows.starts[k] - 1, -1):
        if rows.members[m] >= 0:
            break
        t.rhs[first + m - rows.starts[k]] -= w.offset_errors[~rows.members[m]]
    return proven_cost(t, n, outcome, enough)


@inner
def _pressure(w: Scratch, t: Tableau, n: int, row: int) -> float:
    """How fast the row's demand grows with the scale, at fixed powers."""
    demand = t.rhs[row]
    for c in range(n):
        demand += w.harms[row, c] * t.x[c]
    return w.row_growth[row] * demand


@inner
def newton(
    w: Scratch, t: Tableau, n: int, first: int, outcome: int, s: float, high: float
) -> float:
    """The scale at which the broken row, or else the first budget to run out, is just met."""
    if len(w.law) > 1:
        return w.edges[1 if outcome == SOLVED else 0]
    for j in range(n):
        w.pressure[j] = _pressure(w, t, n, t.active[j])
    estimate = np.inf
    for row in range(n, first) if outcome == SOLVED else range(outcome, outcome + 1):
        level, loss = 0.0, _pressure(w, t, n, row)
        for c in range(n):
            level += t.matrix[row, c] * t.x[c]
            rise = 0.0
            for j in range(n):
                rise += t.edges[j, c] * w.pressure[j]
            loss -= t.matrix[row, c] * rise
        if not loss > 0:
            continue
        if not n <= row < first:
            estimate = min(estimate, s + (level - t.rhs[row]) / loss)
            continue
        used = -level
        elasticity = loss * s / used
        # Power is linear in the scale at low SNR and exponential at high SNR. This step
        # on its logarithm is exact for both.
        shift = (
            2 * (1 - used) / (1 + used) if abs(used - 1) < 1e-3 else -math.log(used)
        ) / elasticity
        bend = shift / max(elasticity, 1.0)
        step = s * shift * (math.expm1(bend) / bend if abs(bend) > 1e-3 else 1 + bend / 2)
        if s + step >= high or elasticity > 100:
            step = (1 - used) * used / loss  # exact at a pole, where interference sets the limit
        estimate = min(estimate, s + step)
    # Under short packets, even the least rate may be out of reach.
    return max(estimate, 0.0) if w.law[0, 1] else estimate
