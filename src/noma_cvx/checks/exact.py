"""A small linear program in integers, for what lies beyond a solver's sixteen digits."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.support.frozen import Floats

Rationals = NDArray[Any]  # of floats, integers or fractions, each taken at its exact value

MOST_COLUMNS = 48
_MOST_WORK = 3e7  # products of machine words: about a second


@dataclass(frozen=True, eq=False)
class Outcome:
    """No solution costs less than `bound`, as `duals` prove. With no `point`, there is none."""

    bound: float
    duals: Floats
    point: Floats | None


def minimise(cost: Floats, matrix: Rationals, rhs: Rationals) -> Outcome | None:
    """Minimise `cost @ v` subject to `matrix @ v >= rhs`, or give up if that takes too long.

    The entries of v that `cost` covers are at least zero, and cost whole positive amounts.
    Any further ones are free, and cost nothing.
    """
    count, width = matrix.shape
    signed = len(cost)
    given = np.vstack([np.column_stack([matrix, -rhs]), np.eye(signed, width + 1)])
    rows, factors = _whole(given)
    prices = np.array([*map(int, cost), *[0] * (width + 1 - signed)], object)
    # The dual simplex method, free of fractions. Over `divisor`, the tableau gives v, then the
    # number one, and then the cost, in terms of the slacks of the `basis` and the number one.
    tableau, divisor = np.vstack([np.eye(width + 1, dtype=int).astype(object), prices]), 1
    basis: list[int | None] = [count + k if k < signed else None for k in range(width)]
    sizes, work = np.abs(rows), 0.0
    for step in range(50 * width):
        slacks = rows @ tableau[:-1, -1]
        violated = np.flatnonzero(slacks < 0)
        if not len(violated):
            weights = _weights(len(rows), basis, tableau[-1])
            proof = weights @ rows - divisor * prices
            if np.any(weights < 0) or proof[:-1].any():
                return None
            bound = math.nextafter(_float(Fraction(-proof[-1], divisor)), 0.0)
            point = np.array([_float(Fraction(x, divisor)) for x in tableau[:width, -1]])
            duals = [_float(Fraction(w, divisor)) for w in (weights * factors)[:count]]
            return Outcome(bound, np.array(duals), point)
        entering = violated[0]  # Bland's rule cannot cycle, but it is slow, so it comes last
        if step < 5 * width:
            shares = slacks[violated] / (sizes[violated] @ np.abs(tableau[:-1, -1]))
            entering = violated[shares.argmin()]
        row = rows[entering] @ tableau[:-1]
        leaving = _leaving(basis, row, tableau[-1])
        if leaving is None:
            weights = _weights(len(rows), basis, -row)
            weights[entering] += divisor
            proof = weights @ rows
            if np.any(weights < 0) or proof[:-1].any() or proof[-1] >= 0:
                return None
            duals = [_float(Fraction(w, -proof[-1])) for w in (weights * factors)[:count]]
            return Outcome(math.inf, np.array(duals), None)
        if row[leaving] < 0:  # a free variable may as well fall
            row[leaving], tableau[:, leaving] = -row[leaving], -tableau[:, leaving]
        column = tableau[:, leaving]
        tableau = (tableau * row[leaving] - np.outer(column, row)) // divisor
        tableau[:, leaving], divisor, basis[leaving] = column, row[leaving], int(entering)
        words = 1 + divisor.bit_length() / 64
        work += (np.count_nonzero(tableau) * words + rows.size) * words
        if work > _MOST_WORK:
            break
    return None


def _leaving(basis: list[int | None], row: Rationals, prices: Rationals) -> int | None:
    """The column that mends a violated row most cheaply, if any does."""
    best = None
    for k in sorted(range(len(basis)), key=lambda k: basis[k] or 0):
        if basis[k] is None and row[k]:
            return k
        if row[k] > 0 and (best is None or prices[k] * row[best] < prices[best] * row[k]):
            best = k
    return best


def _weights(count: int, basis: list[int | None], values: Rationals) -> Rationals:
    weights = np.zeros(count, object)
    for row, value in zip(basis, values, strict=False):
        if row is not None:
            weights[row] = value
    return weights


def _whole(rows: Rationals) -> tuple[Rationals, Rationals]:
    """Each row times the least factor that makes it whole, and those factors."""
    whole, factors = [], []
    for row in rows.tolist():
        ratios = [x.as_integer_ratio() for x in row]
        factors.append(math.lcm(*(below for _, below in ratios)))
        whole.append([above * (factors[-1] // below) for above, below in ratios])
    return np.array(whole, object), np.array(factors, object)


def _float(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return 1e308 if number > 0 else -1e308
