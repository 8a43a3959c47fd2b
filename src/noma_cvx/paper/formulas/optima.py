"""The least delivery time in closed form (Lemma 1, Proposition 4, Corollary 2)."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import product

from noma_cvx.errors import InputError
from noma_cvx.paper.formulas.power_tables import (
    ROWS,
    UNBOUNDED,
    Four,
    spend,
    table_1,
    table_solution,
    thresholds,
)
from noma_cvx.paper.formulas.rate_regions import Vector, case_of, check, corollary_1, with_arguments

A1, A2, B1, B2 = range(4)
_I, _J = range(2)
# Where a row has the other user decode a codeword too: that codeword, user and interference.
_OVERHEARD: dict[str, list[tuple[int, int, tuple[int, ...]]]] = {
    "1.1": [(B2, _I, (A2,))],
    "2": [(A2, _J, (B1,))],
    "3.1": [(B2, _I, (A1, A2))],
    "4": [(A2, _J, (B2,))],
    "6.1": [(B2, _I, (A1, A2))],
    "7a": [(B2, _I, (A1,)), (A2, _J, (B1,))],
    "7b": [(A2, _J, (B1,))],
    "8.1": [(A2, _J, (B1, B2))],
}  # the other row of each brace needs no less power, and row 5 is row 1.1

Need = tuple[float, tuple[int, ...]]  # the noise, and the codewords that interfere


@with_arguments
def lemma_1(
    power: float, alphas: Vector, sizes: Vector, *, as_printed: bool = False
) -> float | None:
    """Compute the least delivery time over the paper's regions, from the equations of Lemma 1.

    The lemma takes every rate bound to be tight at the optimum. That fails on the edge of a power
    set, which is the set of powers for which the paper uses an order. The print gives a time even
    where the lemma fails.

    Returns
    -------
    float or None
        The time in seconds. The repaired form gives None where the lemma may fail, which is where
        the best row of the tables lies outside its power set.

    Examples
    --------
    Only A1 and B1 are sent, and each user cancels the other's from its cache. Two bits in one
    second need an SNR of 3, which takes 3 · 1 + 3 · 2 = 9 W.

    >>> import noma_cvx as nc
    >>> round(nc.paper.lemma_1(9, (1, 2), (2, 0, 2, 0)), 6)
    1.0
    """
    check(alphas, sizes=sizes)
    solutions = [table_solution(row, power, alphas, sizes) for row in rows_of(case_of(sizes))]
    best = min(solution.time for solution in solutions if solution.valid)
    unbeaten = best <= min(solution.time for solution in solutions) * (1 + 1e-12)
    return best if as_printed or unbeaten else None


@with_arguments
def proposition_4(
    power: float, alphas: Vector, sizes: Vector, *, as_printed: bool = False
) -> float:
    """Compute the least delivery time of the paper's eight orders, by Proposition 4.

    The repaired form gives each codeword the larger of the powers that its two receivers need. The
    print takes the best row of Table II, even if its powers lie outside its power set.

    Returns
    -------
    float
        The time in seconds.

    Examples
    --------
    Only A1 and B1 are sent, and each user cancels the other's from its cache. Two bits in one
    second need an SNR of 3, which takes 3 · 1 + 3 · 2 = 9 W.

    >>> import noma_cvx as nc
    >>> round(nc.paper.proposition_4(9, (1, 2), (2, 0, 2, 0)), 6)
    1.0
    """
    return _best("I", power, alphas, sizes, as_printed)


@with_arguments
def corollary_2(power: float, alphas: Vector, sizes: Vector, *, as_printed: bool = False) -> float:
    """Compute the least delivery time in the cache cases II to IV, by Corollary 2.

    In those cases A1, B1 or both are empty, and other sizes are refused. The repaired form gives
    each codeword the larger of the powers that its two receivers need. The print takes the best row
    of Table II, even if its powers lie outside its power set.

    Returns
    -------
    float
        The time in seconds.

    Examples
    --------
    Case IV is classic NOMA. Two bits in one second need an SINR of 3 at both users, which takes 3 ·
    1 + 3 · (3 + 2) = 18 W.

    >>> import noma_cvx as nc
    >>> round(nc.paper.corollary_2(18, (1, 2), (0, 2, 0, 2)), 6)
    1.0
    """
    check(alphas, sizes=sizes)
    if case_of(sizes) == "I":
        raise InputError("sizes: Corollary 2 needs A1 or B1 empty. For Case I use proposition_4.")
    return _best(case_of(sizes), power, alphas, sizes, as_printed)


def rows_of(case: str) -> list[str]:
    """The rows of the tables that a cache case has."""
    return [row for row in ROWS if int(row[0]) in corollary_1(case)]


def _best(case: str, power: float, alphas: Vector, sizes: Vector, printed: bool) -> float:
    rows = rows_of(case)
    if printed:
        return min(table_solution(r, power, alphas, sizes, as_printed=True).time for r in rows)
    choices = (_needs(row, alphas) for row in rows if row in _OVERHEARD)
    return 1 / max(spend(partial(_least_powers, c, sizes), power, alphas, sizes) for c in choices)


def _needs(row: str, alphas: Vector) -> list[list[Need]]:
    """For each codeword, what each of its receivers hears it against. Table I gives its owner's."""
    alone = [table_1(row, [float(k == c) for k in range(4)], (1, 1)) for c in range(4)]
    needs: list[list[Need]] = [
        [(alphas[k // 2], tuple(c for c in range(4) if alone[c][k] > 1))] for k in range(4)
    ]
    for codeword, user, interferers in _OVERHEARD[row]:
        needs[codeword].append((alphas[user], interferers))
    return needs


def _least_powers(needs: list[list[Need]], sizes: Vector, scale: float) -> Vector:
    """The least powers that meet every need: the largest solution over who sets each power."""
    gains = thresholds(scale, sizes)
    solutions: list[Vector] = [_solve(choice, gains) for choice in product(*needs)]
    return max(solutions, key=math.fsum)


def _solve(needs: Iterable[Need], gains: Vector) -> Four:
    """Solve p = gain · (noise + interference) by substitution, which subtracts only once a loop."""
    rows = [
        [gain * (c in interferers) for c in range(4)] + [gain * noise]
        for gain, (noise, interferers) in zip(gains, needs, strict=True)
    ]
    for k in range(4):
        loop, rows[k][k] = rows[k][k], 0.0
        if loop >= 1:
            return UNBOUNDED
        rows[k] = [entry / (1 - loop) for entry in rows[k]]
        for other in (row for at, row in enumerate(rows) if at != k):
            share, other[k] = other[k], 0.0
            other[:] = [mine + share * theirs for mine, theirs in zip(other, rows[k], strict=True)]
    return rows[0][4], rows[1][4], rows[2][4], rows[3][4]
