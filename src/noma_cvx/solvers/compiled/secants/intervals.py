"""Loading an order, and narrowing a node's intervals by what they imply of each other."""

import math

from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.one_order import Scratch
from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.solvers.compiled.receivers import Receivers
from noma_cvx.solvers.compiled.rule import SAFE, carried_nats, threshold
from noma_cvx.solvers.compiled.secants.memory import (
    FORMS,
    LIMITS,
    ORDER,
    ROWS,
    SEPARABLE,
    Node,
    Program,
)
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.rate_program import Goal

SCALE, POWER, ANY, SUM, RATIO = map(int, Goal)


@helper
def load_order(
    receivers: Receivers, rows: Packed, w: Scratch, program: Program, v: Node, k: int
) -> None:
    """Load order k's rows on the current channel, and number its forms."""
    n, m, count, forms = v.signal.shape[1], v.load.shape[1], 0, 0
    limits = len(receivers.budgets)
    for c in range(n):
        v.limits[receivers.sender[c], c], v.limits[receivers.sender[c], n] = -1.0, 1.0
    for member in range(rows.starts[k], rows.starts[k + 1]):
        r = rows.members[member]
        if r < 0:
            for c in range(n):
                v.limits[limits, c] = rows.own_powers[~r, c] * w.budget[c]
            v.limits[limits, n] = w.offsets[~r]
            limits += 1
            continue
        f = 0
        while f < forms and v.form_id[f] != v.noise_of[r]:
            f += 1
        v.heard[count] = f if v.noise_of[r] >= 0 else -1
        if f == forms and v.noise_of[r] >= 0:
            v.form_id[f] = v.noise_of[r]
            forms += 1
            for c in range(n):
                heard = w.snr[rows.user[r], c] * rows.noise[r, c]
                v.form[f, c] = heard + w.error[rows.user[r], c]
        for c in range(n):
            v.signal[count, c] = w.snr[rows.user[r], c] * rows.signal[r, c]
        for p in range(m):
            v.load[count, p] = rows.loads[rows.load_of[r], p]
        count += 1
    # Separate links: each codeword has a transmitter, a part and a row to itself.
    separable = count == n == m == rows.starts[k + 1] - rows.starts[k] and len(program.least) == 0
    separable &= not (receivers.distortion or receivers.senders_estimated)
    for row in range(count):
        r = rows.members[rows.starts[k] + row]
        v.total[row] = -1
        for f in range(forms):
            v.total[row] = f if v.form_id[f] == v.total_of[r] else v.total[row]
        for other in range(row if separable else 0):
            separable &= receivers.sender[row] != receivers.sender[other]
    v.state[ORDER], v.state[ROWS], v.state[FORMS], v.state[LIMITS] = k, count, forms, limits
    v.state[SEPARABLE] = separable and program.goal >= SUM


@inner
def dot(matrix: Floats, row: int, vector: Floats, start: int) -> float:
    """A row times the entries of a vector from `start` on."""
    total = 0.0
    for c in range(matrix.shape[1]):
        total += matrix[row, c] * vector[start + c]
    return total


@inner
def _most(receivers: Receivers, v: Node, matrix: Floats, row: int) -> float:
    """The largest value of a row within the box and the budgets."""
    n, most = matrix.shape[1], 0.0
    for sender in range(len(receivers.budgets)):
        left, in_box, steepest = 1 + SAFE, 0.0, 0.0
        for c in range(n):
            if receivers.sender[c] == sender:
                most += matrix[row, c] * v.low[c]
                in_box += matrix[row, c] * (v.high[c] - v.low[c])
                left, steepest = left - v.low[c], max(steepest, matrix[row, c])
        most += min(in_box, steepest * max(left, 0.0))
    return most * (1 + SAFE)


@inner
def _set_floors(program: Program, v: Node, value: float) -> None:
    """What each part needs on its own, at a point that is to pass `value`."""
    scale = max(value, 0.0) if program.goal == SCALE else 0.0
    for p in range(len(v.floor)):
        v.floor[p] = 0.0
    for j in range(len(program.least)):
        count, part = 0, 0
        for p in range(len(v.floor)):
            if program.sums[j, p] != 0:
                count, part = count + 1, p
        if count == 1:
            least = program.least[j] + scale * program.slopes[j]
            v.floor[part] = max(v.floor[part], least / program.sums[j, part] * (1 - SAFE))
    for row in range(v.state[ROWS]):
        v.needed[row] = threshold(dot(v.load, row, v.floor, 0)) * (1 - SAFE)


@helper
def narrow(receivers: Receivers, program: Program, v: Node, value: float) -> bool:
    """Narrow the node to the points that could pass `value`. False if there are none."""
    n, low, high = v.signal.shape[1], v.low, v.high
    _set_floors(program, v, value)
    for _ in range(2):
        for c in range(n):
            left = 1 + SAFE
            for other in range(n):
                if other != c and receivers.sender[other] == receivers.sender[c]:
                    left -= low[other]
            high[c] = min(high[c], left)
            if program.goal == POWER:
                high[c] = min(high[c], -value / receivers.budgets[receivers.sender[c]])
        for f in range(v.state[FORMS]):
            least, most = dot(v.form, f, low, 0), dot(v.form, f, high, 0)
            low[n + f] = max(low[n + f], least * (1 - SAFE))
            high[n + f] = min(high[n + f], _most(receivers, v, v.form, f))
            above, below = high[n + f] * (1 + SAFE) - least, most * (1 + SAFE) - low[n + f]
            if above < 0 or below < 0:
                return False
            for c in range(n):
                if v.form[f, c] > 0:
                    was = low[c]
                    low[c] = max(was, high[c] * (1 - SAFE) - below / v.form[f, c])
                    high[c] = min(high[c], (was + above / v.form[f, c]) * (1 + SAFE))
        for row in range(v.state[ROWS]):
            f, signal = v.heard[row], _most(receivers, v, v.signal, row)
            quiet = 1 + low[n + f] if f >= 0 else 1.0
            v.top[row] = carried_nats(signal / quiet) * (1 + SAFE)
            if v.needed[row] > 0:
                if f >= 0:
                    high[n + f] = min(high[n + f], signal / v.needed[row] * (1 + SAFE) - 1)
                slack = dot(v.signal, row, high, 0) * (1 + SAFE) - v.needed[row] * quiet
                if slack < 0:
                    return False
                for c in range(n):
                    if v.signal[row, c] > 0:
                        low[c] = max(low[c], high[c] * (1 - SAFE) - slack / v.signal[row, c])
        for k in range(n + v.state[FORMS]):
            if low[k] > high[k]:
                return False
    return True


@inner
def spread(v: Node, split: int) -> None:
    """Pass a form's new ends to the others. Users of one transmitter hear multiples of one sum."""
    n = v.signal.shape[1]
    for f in range(v.state[FORMS] if split >= n else 0):
        least, most = math.inf, 0.0
        for c in range(n):
            if v.form[split - n, c] > 0 or v.form[f, c] > 0:
                ratio = v.form[f, c] / v.form[split - n, c]
                least, most = min(least, ratio), max(most, ratio)
        if n + f != split and least < math.inf:
            v.low[n + f] = max(v.low[n + f], least * v.low[split] * (1 - SAFE))
            if most < math.inf:
                v.high[n + f] = min(v.high[n + f], most * v.high[split] * (1 + SAFE))


@inner
def cut_at(low: float, high: float, at: float, unit: float) -> float:
    """Near `at`, but in the middle 60% of the interval, measured in rate at an SINR of unit x."""
    first, last = carried_nats(unit * low), carried_nats(unit * high)
    near = carried_nats(unit * max(at, 0.0))
    return threshold(min(max(near, 0.8 * first + 0.2 * last), 0.2 * first + 0.8 * last)) / unit
