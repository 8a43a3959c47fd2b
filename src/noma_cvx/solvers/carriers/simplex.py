"""A simplex method for columns in blocks: the weights of a block add up to 1, and each row to 0.

One column of each block is its key, and the others count by their difference from it. So the
inverse is only as large as the rows are many. Every test is relative, as the entries of a row can
differ by many orders of magnitude.
"""

from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.support.frozen import Floats

BLOCK, WEIGHT, MERIT, AMOUNT, SIZE, MEMBERS = range(6)  # of a column. Pairs of part and nats follow
_NOISE = 1e-10  # of its terms: a sum below it is zero
DUST = 1e-11  # a weight that rounding can leave on any column


class Basis(NamedTuple):
    """Rates load the first rows. Then comes the power, and then perhaps each user's carriers.

    The carriers' blocks are followed by one that takes up each row's total, and one for the scale.
    """

    loads: Floats  # rows by parts, for each nat
    slopes: Floats
    owners: np.ndarray  # of the parts
    spans: Floats  # the size of each row
    columns: Floats  # the keys, then one for each row, and the one that enters
    inverse: Floats  # transposed
    duals: Floats
    entries: Floats  # of the column at hand
    falls: Floats  # of each weight, as that column's rises
    terms: Floats  # the sizes of their terms


@inner
def _net(total: float, terms: float) -> float:
    return total if abs(total) > _NOISE * terms else 0.0


@inner
def _swap(columns: Floats, i: int, j: int) -> None:
    for at in range(columns.shape[1]):
        columns[i, at], columns[j, at] = columns[j, at], columns[i, at]


@inner
def key_count(basis: Basis) -> int:
    """The number of blocks."""
    return len(basis.columns) - len(basis.duals) - 1


@inner
def _add(basis: Basis, slot: int, factor: float) -> None:
    column, entries, rated = basis.columns[slot], basis.entries, len(basis.loads)
    row = int(column[BLOCK]) - (key_count(basis) - len(entries) - 1)
    if row < 0:
        entries[rated] += factor * column[AMOUNT]
    elif row < len(entries):
        entries[row] -= factor * column[AMOUNT]
    else:
        for i in range(rated):
            entries[i] -= factor * column[AMOUNT] * basis.slopes[i]
    for at in range(MEMBERS, MEMBERS + 2 * int(column[SIZE]), 2):
        part, nats = int(column[at]), factor * column[at + 1]
        for i in range(rated):
            entries[i] += nats * basis.loads[i, part]
        if len(entries) > rated + 1:
            entries[rated + 1 + basis.owners[part]] += factor


@helper
def gain_of(basis: Basis, slot: int) -> float:
    """Take up a column, and return what it gains over its key at the duals."""
    columns, entries = basis.columns, basis.entries
    key = int(columns[slot, BLOCK])
    for i in range(len(entries)):
        entries[i] = 0.0
    _add(basis, slot, 1.0)
    _add(basis, key, -1.0)
    gain = columns[slot, MERIT] - columns[key, MERIT]
    for i in range(len(entries)):
        gain += basis.duals[i] * entries[i]
    return gain


@inner
def _solve(basis: Basis, falls: Floats) -> None:
    """The falls of the columns that are no keys."""
    rows, terms = len(falls), basis.terms[key_count(basis) :]
    for i in range(rows):
        falls[i] = terms[i] = 0.0
    for j in range(rows):
        entry, line = basis.entries[j], basis.inverse[j]
        if entry:
            for i in range(rows):
                falls[i] += entry * line[i]
                terms[i] += abs(entry * line[i])
    for i in range(rows):
        falls[i] = _net(falls[i], terms[i])


@inner
def _pivot(basis: Basis, falls: Floats, at: int, gain: float) -> None:
    pivot = 1 / falls[at]
    for j in range(len(falls)):
        line, factor = basis.inverse[j], basis.inverse[j, at] * pivot
        if factor:
            for i in range(len(falls)):
                line[i] = _net(line[i] - factor * falls[i], abs(line[i]))
            line[at] = factor
            basis.duals[j] = _net(basis.duals[j] - gain * factor, abs(basis.duals[j]))


@helper
def enter(basis: Basis, gain: float, slack: float) -> None:
    """Bring in the last column, which `gain_of` has taken up.

    A weight of zero may fall by `slack`, so that a fall that is only rounding makes no pivot.
    """
    columns, falls, terms, keys = basis.columns, basis.falls, basis.terms, key_count(basis)
    new, others = len(columns) - 1, falls[keys:-1]
    _solve(basis, others)
    block = int(columns[new, BLOCK])
    falls[block], terms[block] = 1.0, 1.0
    for slot in range(keys, new):
        falls[int(columns[slot, BLOCK])] -= falls[slot]
        terms[int(columns[slot, BLOCK])] += terms[slot] if falls[slot] else 0.0
    out, least = block, np.inf
    for slot in range(keys, new + 1):
        for at in (int(columns[slot, BLOCK]), slot):
            spare = columns[at, WEIGHT] + (slack if columns[at, WEIGHT] < DUST else 0.0)
            if falls[at] > 1e-8 * terms[at] and spare < least * falls[at]:
                out, least = at, spare / falls[at]
    step, fall, heir = columns[out, WEIGHT] / falls[out], falls[out], -1
    for slot in range(keys, new + 1):
        key = int(columns[slot, BLOCK])
        for at in (key, slot):
            weight = columns[at, WEIGHT]
            columns[at, WEIGHT] = max(_net(weight - step * falls[at], 1e-4 * weight), 0.0)
        falls[key] = terms[key] = 0.0
        if key == out and slot < new:
            heir = slot
    columns[new, WEIGHT] = step
    if heir >= 0:  # a key leaves, so another column of its block takes over
        for j in range(len(others)):
            basis.entries[j] = 0.0
        for slot in range(keys, new):
            for j in range(len(others) if columns[slot, BLOCK] == out else 0):
                entry = basis.inverse[j, slot - keys]
                basis.entries[j] = _net(basis.entries[j] - entry, abs(entry))
        for j in range(len(others)):
            basis.inverse[j, heir - keys] = basis.entries[j]
        _swap(columns, out, heir)
        out, falls[heir] = heir, fall
    if out >= keys:
        _pivot(basis, others, out - keys, gain)
    _swap(columns, out, new)


@helper
def refresh(basis: Basis) -> bool:
    """Invert afresh, and correct the weights. False if rounding has spoilt the basis."""
    columns, inverse, keys, rows = basis.columns, basis.inverse, key_count(basis), len(basis.duals)
    simple, falls = keys, basis.falls[keys:-1]
    for slot in range(keys, keys + rows):
        key = int(columns[slot, BLOCK])
        if columns[slot, WEIGHT] > columns[key, WEIGHT]:
            _swap(columns, slot, key)
        if keys - rows - 1 <= key < keys - 1:  # single entries go first, as they fill nothing in
            _swap(columns, slot, simple)
            simple += 1
    for j in range(rows):
        for i in range(rows):
            inverse[j, i] = (i == j) / basis.spans[j]
    for at in range(rows):
        gain_of(basis, keys + at)
        _solve(basis, falls)
        best = at
        for i in range(at, rows):
            best = i if abs(falls[i]) > abs(falls[best]) else best
        if not abs(falls[best]) > 0:
            return False
        falls[at], falls[best] = falls[best], falls[at]
        for j in range(rows):
            inverse[j, at], inverse[j, best] = inverse[j, best], inverse[j, at]
        _pivot(basis, falls, at, 0.0)
    for i in range(rows):
        basis.entries[i] = 0.0
    for slot in range(keys + rows):
        _add(basis, slot, columns[slot, WEIGHT])
    _solve(basis, falls)
    for key in range(keys):
        columns[key, WEIGHT] = 1.0
    for at in range(rows):
        weight = columns[keys + at, WEIGHT] - falls[at]
        if not -1e-6 < weight < 1:
            return False
        columns[keys + at, WEIGHT] = weight = weight if weight > 1e-15 else 0.0
        columns[int(columns[keys + at, BLOCK]), WEIGHT] -= weight
    return True


@inner
def set_duals(basis: Basis) -> None:
    """Those at which no column of the basis gains."""
    columns, keys, gains = basis.columns, key_count(basis), basis.entries
    for i in range(len(gains)):
        gains[i] = columns[keys + i, MERIT] - columns[int(columns[keys + i, BLOCK]), MERIT]
    for j in range(len(gains)):
        total = terms = 0.0
        for i in range(len(gains)):
            total -= basis.inverse[j, i] * gains[i]
            terms += abs(basis.inverse[j, i] * gains[i])
        basis.duals[j] = _net(total, 1e-4 * terms)
