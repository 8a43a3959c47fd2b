"""The best of a list of orders, for each of many problems."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.engines.compiled.decoding import decodes
from noma_cvx.engines.compiled.jit import inner, kernel
from noma_cvx.engines.compiled.packing import Packed
from noma_cvx.engines.compiled.receivers import Receivers
from noma_cvx.engines.compiled.simplex import SOLVED, STUCK, Tableau, restart, solve, total_cost
from noma_cvx.engines.task import FAILED, INFEASIBLE, OPTIMAL
from noma_cvx.model.demands import Goal
from noma_cvx.model.frozen import Floats, Ints

_LN2 = math.log(2.0)
_SCALE, _ANY = int(Goal.SCALE), int(Goal.ANY)


class Problems(NamedTuple):
    """Inputs, each with one entry for all problems or one for each."""

    gains: Floats
    floor: Floats
    base: Floats
    direction: Floats
    admitted: NDArray[np.bool_]  # by ranking


class Outcomes(NamedTuple):
    """Outputs, with one entry for each problem."""

    status: Ints
    value: Floats
    bound: Floats
    order: Ints
    powers: Floats


class Scratch(NamedTuple):
    """Working memory for one thread."""

    snr: Floats  # users by codewords, at a whole budget
    budget: Floats  # per codeword
    offsets: Floats  # per own constraint
    ray: Floats  # floor, base and direction
    rates: Floats
    thresholds: Floats  # per load: 2^c - 1
    growths: Floats  # per load: the derivative of the threshold's logarithm
    row_growth: Floats
    pressure: Floats
    best: Floats
    unknown_rates: Floats
    group: Ints


@inner
def _set_scale(rows: Packed, w: Scratch, scale: float) -> None:
    parts = len(w.rates)
    for load in range(len(w.thresholds)):
        rate, slope = 0.0, 0.0
        for p in range(parts):
            rising = w.ray[1, p] + scale * w.ray[2, p]
            rate += rows.loads[load, p] * max(rising, w.ray[0, p])
            slope += rows.loads[load, p] * (w.ray[2, p] if rising >= w.ray[0, p] else 0.0)
        nats = min(rate * _LN2, 230.0)
        threshold = math.exp(nats) - 1 if nats > 0.25 else math.expm1(nats)  # exp is faster
        w.thresholds[load] = threshold
        w.growths[load] = slope * _LN2 * (1 + threshold) / threshold if threshold > 0 else 0.0


@inner
def _evaluate(
    rows: Packed, w: Scratch, t: Tableau, n: int, first: int, k: int, cutoff: float
) -> int:
    """Put the current thresholds into order k's rows, and solve them."""
    end = first
    for m in range(rows.starts[k], rows.starts[k + 1]):
        r = rows.members[m]
        if r >= 0:
            threshold, user = w.thresholds[rows.load_of[r]], rows.user[r]
            for c in range(n):
                t.matrix[end, c] = w.snr[user, c] * (
                    rows.signal[r, c] - threshold * rows.noise[r, c]
                )
            t.rhs[end], w.row_growth[end] = threshold, w.growths[rows.load_of[r]]
        else:
            for c in range(n):
                t.matrix[end, c] = rows.own_powers[~r, c] * w.budget[c]
            t.rhs[end], w.row_growth[end] = -w.offsets[~r], 0.0
        end += 1
    restart(t, n)
    return solve(t, n, first, end, cutoff)


@inner
def _pressure(w: Scratch, t: Tableau, n: int, row: int) -> float:
    """How fast the row's demand grows with the scale, at fixed powers."""
    demand = t.rhs[row]
    for c in range(n):
        demand -= min(t.matrix[row, c], 0.0) * t.x[c]
    return w.row_growth[row] * demand


@inner
def _newton(
    w: Scratch, t: Tableau, n: int, first: int, outcome: int, s: float, high: float
) -> float:
    """The scale at which the broken row, or else the first budget to run out, is just met."""
    for j in range(n):
        w.pressure[j] = _pressure(w, t, n, t.active[j])
    estimate = np.inf
    for row in range(n, first) if outcome == SOLVED else range(outcome, outcome + 1):
        level, loss = 0.0, _pressure(w, t, n, row)
        for c in range(n):
            level += t.matrix[row, c] * t.x[c]
            for j in range(n):
                loss -= t.matrix[row, c] * t.edges[j, c] * w.pressure[j]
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
    return estimate


@inner
def _load(
    receivers: Receivers, rows: Packed, given: Problems, w: Scratch, d: int
) -> tuple[float, float, float]:
    """Take up problem d. Return a ceiling on its scale, a first guess, and its resolution."""
    g = d if len(given.gains) > 1 else 0
    bases, directions = 0.0, 1e-300
    for p in range(len(w.rates)):
        w.ray[0, p] = given.floor[d if len(given.floor) > 1 else 0, p]
        w.ray[1, p] = given.base[d if len(given.base) > 1 else 0, p]
        w.ray[2, p] = given.direction[d if len(given.direction) > 1 else 0, p]
        bases += w.ray[1, p]
        directions += w.ray[2, p]
    for own in range(len(w.offsets)):
        w.offsets[own] = rows.own_constants[own]
    longest, in_turn = 0.0, 0.0
    for user in range(len(w.snr)):
        for c in range(len(receivers.sender)):
            w.snr[user, c] = given.gains[g, user, receivers.sender[c]] * w.budget[c]
        for own in range(len(w.offsets)):
            if rows.own_alphas[own, user] != 0:
                w.offsets[own] += rows.own_alphas[own, user] * (1 / given.gains[g, user, 0])
        demand, snr = 0.0, 0.0
        for p in range(len(w.rates)):
            demand += receivers.wanted[user, p] * w.ray[2, p]
        for transmitter in range(len(receivers.budgets)):
            snr += given.gains[g, user, transmitter] * receivers.budgets[transmitter]
        if demand > 0:
            alone = demand * _LN2 / math.log1p(snr)
            longest, in_turn = max(longest, alone), in_turn + alone
    return 1 / longest, 1 / in_turn, 0.1 * bases / directions


@kernel
def best_orders(
    unrolled: tuple[int, ...],
    goal: int,
    tolerance: float,
    receivers: Receivers,
    rows: Packed,
    given: Problems,
    out: Outcomes,
    w: Scratch,
    t: Tableau,
) -> None:
    """Solve every problem. A non-empty `unrolled` fixes the number of columns when compiling."""
    n = len(unrolled) if len(unrolled) else len(t.x)
    first, count = n + len(receivers.budgets), len(receivers.sender)
    for d in range(len(out.status)):
        ceiling, guess, resolution = _load(receivers, rows, given, w, d)
        from_rest = True
        for p in range(len(w.rates)):
            from_rest &= w.ray[0, p] == 0 and w.ray[1, p] == 0
        slack = tolerance * (resolution + 1e-20 * ceiling) if goal == _SCALE else 0.0
        winner, value, top, scale, stuck = -1, 0.0, 0.0, -1.0, False
        cutoff = 1 + 1e-12  # the cost is the share of all the budgets together
        for k in range(len(rows.ranking_of)):
            if not given.admitted[d if len(given.gains) > 1 else 0, rows.ranking_of[k]]:
                continue
            # An order is tried once, just above the best so far. Only one that passes climbs.
            low, high, s, limit, climbing = -1.0, ceiling, top, cutoff, False
            if (
                goal == _SCALE
                and winner < 0
                and from_rest
                and rows.members[rows.starts[k + 1] - 1] >= 0
            ):
                winner, low, s, limit, climbing = k, 0.0, guess * (1 - tolerance / 20), np.inf, True
                for c in range(n):
                    w.best[c] = 0.0
            for step in range(300):
                if s != scale:
                    _set_scale(rows, w, s)
                    scale = s
                outcome = _evaluate(rows, w, t, n, first, k, limit)
                if outcome == STUCK or step == 299:
                    stuck = True
                    break
                if outcome == SOLVED:
                    winner, low, climbing, limit = k, s, True, np.inf
                    for c in range(n):
                        w.best[c] = t.x[c]
                elif climbing:
                    high = s
                else:
                    break
                if goal != _SCALE:
                    value = total_cost(t, n)
                    cutoff = value * (1 - tolerance)
                    break
                value, top = low, low * (1 + tolerance) + slack
                if high <= top:
                    break
                aim = _newton(w, t, n, first, outcome, s, high) if s > 0 else guess
                if (step > 10 and step % 2) or not low - (top - low) <= aim <= high * (
                    1 + tolerance
                ):
                    if low == 0:
                        s = high / (2 if step < 6 else 64)
                    else:
                        s = math.sqrt(low) * math.sqrt(high)
                else:
                    s = min(aim, high) * (1 - tolerance / 20) - slack / 20
                s = top if s < (low + top) / 2 else s
            if stuck or (winner >= 0 and (goal == _ANY or (goal != _SCALE and value == 0))):
                break
        out.status[d] = FAILED if stuck else INFEASIBLE
        if stuck or winner < 0:
            continue
        for p in range(len(w.rates)):
            w.rates[p] = max(
                w.ray[0, p], w.ray[1, p] + (value if goal == _SCALE else 0.0) * w.ray[2, p]
            )
        watts = 0.0
        for c in range(count):
            w.best[c] *= w.budget[c]
            watts += w.best[c]
        gains = given.gains[d if len(given.gains) > 1 else 0]
        if not decodes(
            receivers, rows.step_of[winner], gains, w.best, w.rates, w.unknown_rates, w.group
        ):
            out.status[d] = FAILED
            continue
        out.status[d], out.order[d] = OPTIMAL, winner
        out.value[d] = value if goal == _SCALE else watts
        out.bound[d] = top if goal == _SCALE else watts * (1 - tolerance)
        for c in range(count):
            out.powers[d, c] = w.best[c]
