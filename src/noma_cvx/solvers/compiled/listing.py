"""The best of a list of orders, for each of many problems.

The simplex's verdicts steer the search, but a bound moves only on a proven cost. The cost is the
share of all the budgets together, so one above 1 rules an order out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.decoding import decodes
from noma_cvx.solvers.compiled.evidence import rounding
from noma_cvx.solvers.compiled.jit import inner, kernel
from noma_cvx.solvers.compiled.one_order import (
    Scratch,
    checked_cost,
    fill,
    newton,
    quick_cost,
    set_scale,
)
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers, unknown_gain
from noma_cvx.solvers.compiled.rule import capacity, capacity_under, is_shannon, linear_capacity
from noma_cvx.solvers.compiled.simplex import (
    CUTOFF,
    SOLVED,
    STUCK,
    Tableau,
    follow,
    restart,
    solve,
    total_cost,
)
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE, NO_SCALE, OPTIMAL
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rate_program import Goal

_SCALE, _ANY = int(Goal.SCALE), int(Goal.ANY)
_STEPS = 300
_WARM = 5  # steps that keep the last vertex's rows; a longer search may be due to rounding


class Problems(NamedTuple):
    """Inputs, each with one entry for all problems or one for each."""

    gains: Floats
    floor: Floats
    base: Floats
    direction: Floats
    admitted: NDArray[np.bool_]  # by ranking


class Outcomes(NamedTuple):
    """The arrays of `Answers`, with one entry for each problem."""

    status: Ints
    value: Floats
    bound: Floats
    order: Ints
    powers: Floats
    rates: Floats


@inner
def _offset(rows: Packed, own: int, gains: Floats) -> tuple[float, float]:
    """What an own constraint adds to the powers, and the rounding that cancelling leaves in it."""
    offset, size, factors, terms = rows.own_constants[own], 0.0, 0.0, 0
    lowest, highest = np.inf, 0.0
    for user in range(len(gains)):
        factor, gain = rows.own_alphas[own, user], gains[user, 0]
        if factor != 0:
            offset, size = offset + factor * (1 / gain), size + abs(factor / gain)
            factors, terms = factors + factor, terms + 1
            lowest, highest = min(lowest, gain), max(highest, gain)
    # Only equal gains cancel exactly: two that differ can still have the same inverse.
    if terms == 2 and factors == 0 and lowest == highest:
        return rows.own_constants[own], 0.0
    return offset, size * rounding(terms)


@inner
def load_problem(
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
        w.offsets[own], w.offset_errors[own] = _offset(rows, own, given.gains[g])
    longest, extras, own_extra = 1e-300, 0.0, 0.0
    for user in range(len(w.snr)):
        for c in range(len(receivers.sender)):
            w.snr[user, c] = given.gains[g, user, receivers.column[c]] * w.budget[c]
            w.per_snr[user, c] = 1 / w.snr[user, c]
            w.error[user, c] = unknown_gain(receivers, given.gains[g], user, c) * w.budget[c]
        demand, snr = 0.0, 0.0
        for p in range(len(w.rates)):
            demand += receivers.wanted[user, p] * w.ray[2, p]
        for transmitter in range(len(receivers.budgets)):
            loudest = 0.0
            for c in range(len(receivers.sender)):
                if receivers.sender[c] == transmitter and w.snr[user, c] > loudest:
                    loudest = w.snr[user, c]
            snr += loudest
        if demand > 0:
            alone, extra = demand / capacity(snr), demand / linear_capacity(snr)
            if not is_shannon(w.law):
                alone, extra = demand / capacity_under(w.law, snr), extra * w.law[0, 0]
            extras += extra
            if alone > longest:
                longest, own_extra = alone, extra
    # The guess: under the slowest user's signal, each other one takes the power of a low SNR.
    guess = 1 / (longest + (extras - own_extra if extras > own_extra else 0.0))
    # Under another law, a user's codewords may each carry what one does alone.
    most = 1 + rounding(len(w.rates)) if is_shannon(w.law) else 1.0 + len(w.rates)
    return most / longest, guess, 0.1 * bases / directions


@inner
def _largest_scale(
    rows: Packed,
    admitted: NDArray[np.bool_],
    w: Scratch,
    t: Tableau,
    n: int,
    first: int,
    ceiling: float,
    guess: float,
    tolerance: float,
    slack: float,
) -> tuple[int, float, float]:
    """The best order, its scale, and a proven bound, which is -1 if no order meets the start."""
    from_rest = True
    for p in range(len(w.rates)):
        from_rest &= w.ray[0, p] == 0 and w.ray[1, p] == 0
    winner, value, top, bound, scale = -1, 0.0, 0.0, -1.0, -1.0
    for k in range(len(rows.ranking_of)):
        if not admitted[rows.ranking_of[k]]:
            continue
        # An order is tried once, just above the best so far. Only one that passes climbs.
        low, high, proven, s, widening, closing = -1.0, ceiling, ceiling, top, 0.0, False
        if winner < 0 and from_rest and rows.members[rows.starts[k + 1] - 1] >= 0:
            winner, low, top, s = k, 0.0, slack, guess * (1 - tolerance / 20)
            for c in range(n):
                w.best[c] = 0.0
        for step in range(_STEPS):
            if s != (last := scale):
                set_scale(rows, w, s)
                scale = s
            if low < 0 and quick_cost(rows, w, t, n, k) > 1:
                proven = s
                break
            if t.halt[0]:
                break
            end, outcome, warm = fill(rows, w, t, n, first, k), CUTOFF, 0 < step < _WARM
            if not closing:
                if not (warm and follow(t, n)):
                    restart(t, n)
                outcome = solve(t, n, first, end, 1.0 if low < 0 else np.inf)
            if outcome == SOLVED:
                winner, low, value, widening = k, s, s, 0.0
                top, high = low * (1 + tolerance) + slack, high if high > s else proven
                for c in range(n):
                    w.best[c] = t.x[c]
            aim = guess
            if outcome == SOLVED and warm and 0 < abs(s - last) < 1e-6 * s:
                aim = s  # so short a step of Newton's is the last
            elif s > 0 and low >= 0 and outcome != STUCK and not closing:
                aim = newton(w, t, n, first, outcome, s, high if outcome == SOLVED else s)
            # A verdict far from the end is not worth a check. It only steers.
            near = s <= top or widening > 0 or abs(s - aim) <= tolerance * s
            if (
                outcome != SOLVED
                and near
                and checked_cost(rows, w, t, n, first, k, outcome, 1.0) > 1
            ):
                proven = s
                if widening:
                    break
            elif closing:
                closing = False
                continue
            high = high if outcome == SOLVED else min(high, s)
            if proven <= top:
                break
            if high <= top:  # it seems to end here, but rounding hides the proof: look further out
                widening = 8 * widening if widening else tolerance * top + slack
                s = top + widening
                if s >= proven:
                    break
                continue
            if (step > 10 and step % 2) or not low - (top - low) <= aim <= high * (1 + tolerance):
                s = math.sqrt(low) * math.sqrt(high) if low else high / (2 if step < 6 else 64)
            elif len(w.law) > 1 and aim < high:  # the end of a step is exact
                s = aim
            else:
                s = min(aim, high) * (1 - tolerance / 20) - slack / 20
            s = top if s < (low + top) / 2 else s
            # The last duals nearly always prove the end, with no need to solve again.
            closing = s == top and outcome == SOLVED and step < 8
        if proven > 0:
            bound = max(bound, proven)
    return winner, value, bound


@inner
def _least_cost(
    rows: Packed,
    admitted: NDArray[np.bool_],
    w: Scratch,
    t: Tableau,
    n: int,
    first: int,
    tolerance: float,
    any_will_do: bool,
) -> tuple[int, float]:
    """The cheapest order at the start of the ray, and a proven bound on the cost of them all."""
    set_scale(rows, w, 0.0)
    winner, most, bound = -1, 1.0, np.inf
    for k in range(len(rows.ranking_of)):
        if not admitted[rows.ranking_of[k]]:
            continue
        cost = quick_cost(rows, w, t, n, k)
        if not (cost > most or t.halt[0]):
            restart(t, n)
            outcome = solve(t, n, first, fill(rows, w, t, n, first, k), most)
            if outcome == SOLVED:
                winner, most = k, total_cost(t, n) * (1 - tolerance / 2)
                for c in range(n):
                    w.best[c] = t.x[c]
                if any_will_do or most == 0:
                    return winner, 0.0
            cost = max(cost, checked_cost(rows, w, t, n, first, k, outcome, most))
        bound = min(bound, cost)
    return winner, bound


@kernel
def best_orders(
    unrolled: tuple[int, ...],
    goal: int,
    tolerances: tuple[float, float],
    receivers: Receivers,
    rows: Packed,
    given: Problems,
    out: Outcomes,
    w: Scratch,
    t: Tableau,
) -> None:
    """Solve every problem. A non-empty `unrolled` fixes the number of columns when compiling.

    The search aims at the first of the `tolerances`, and bounds within the second are optimal.
    """
    n = len(unrolled) if len(unrolled) else len(t.x)
    first, count = n + len(receivers.budgets), len(receivers.sender)
    tolerance, enough = tolerances
    all_budgets = 0.0
    for budget in receivers.budgets:
        all_budgets += budget
    for d in range(len(out.status)):
        ceiling, guess, resolution = load_problem(receivers, rows, given, w, d)
        g, scale, absolute = d if len(given.gains) > 1 else 0, 0.0, 0.0
        admitted = given.admitted[g]
        if goal == _SCALE:
            absolute = resolution + NO_SCALE * ceiling  # below this the tolerance is absolute
            winner, scale, bound = _largest_scale(
                rows, admitted, w, t, n, first, ceiling, guess, tolerance, tolerance * absolute
            )
            ruled_out = bound < 0
        else:
            winner, bound = _least_cost(rows, admitted, w, t, n, first, tolerance, goal == _ANY)
            ruled_out, bound = bound > 1, bound * all_budgets * (1 - rounding(n))
        out.status[d] = INFEASIBLE if winner < 0 and ruled_out else FAILED
        if winner < 0:
            continue
        for p in range(len(w.rates)):
            w.rates[p] = max(w.ray[0, p], w.ray[1, p] + scale * w.ray[2, p])
        watts = 0.0
        for c in range(count):
            w.best[c] *= w.budget[c]
            watts += w.best[c]
        steps = rows.step_of[winner]
        if not decodes(receivers, steps, given.gains[g], w.best, w.rates, w.unknown_rates, w.group):
            continue
        value = scale if goal == _SCALE else watts
        bound = max(bound, value) if goal == _SCALE else min(bound, value)
        settled = goal == _ANY or abs(bound - value) <= 1.001 * enough * (value + absolute)
        out.status[d], out.order[d] = OPTIMAL if settled else FEASIBLE, winner
        out.value[d], out.bound[d] = value, bound
        for c in range(count):
            out.powers[d, c] = w.best[c]
