"""Tables I and II: the interference and the powers at which each order finishes soonest."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from scipy.optimize import brentq

from noma_cvx.errors import InputError, choose
from noma_cvx.paper.formulas.rate_regions import (
    Vector,
    capacity,
    check,
    delta,
    in_power_set,
    with_arguments,
)
from noma_cvx.system.orders.order import Order

# "3.1" and "3.2" are the upper and lower row of a brace. "7a" has Δ = 0, and "7b" has Δ = 1.
_CHAINS = {
    "1.1": ("A1 -> B2 -> A2", "B1 -> B2"),
    "1.2": ("A1 -> B2 -> A2", "B2 -> B1"),
    "2": ("A1 -> A2", "B2 -> A2 -> B1"),
    "3.1": ("B2 -> A1 -> A2", "B1 -> B2"),
    "3.2": ("B2 -> A2 -> A1", "B1 -> B2"),
    "4": ("A2 -> A1", "B1 -> A2 -> B2"),
    "5": ("A1 -> B2 -> A2", "B1 -> B2"),
    "6.1": ("B2 -> A1 -> A2", "B2 -> B1"),
    "6.2": ("B2 -> A2 -> A1", "B2 -> B1"),
    "7a": ("A2 -> B2 -> A1", "B2 -> A2 -> B1"),
    "7b": ("A2 -> A1", "B2 -> A2 -> B1"),
    "8.1": ("A2 -> A1", "A2 -> B1 -> B2"),
    "8.2": ("A2 -> A1", "A2 -> B2 -> B1"),
}
_PRINTED_AT_J = {"2": "A2 -> B2 -> B1", "7a": "B2 -> B1", "7b": "B2 -> B1"}
ROWS = tuple(_CHAINS)

Four = tuple[float, float, float, float]
UNBOUNDED: Four = (math.inf,) * 4


class Solution(NamedTuple):
    """A row at the γ that spends the whole budget. It is `valid` inside its power set."""

    time: float
    powers: Four
    valid: bool


def _row(row: object) -> str:
    return choose("row", str(row) if isinstance(row, int | float) else row, ROWS)


@with_arguments
def row_order(row: str, *, as_printed: bool = False) -> Order:
    """Give the decoding order of a row of Table I.

    The print has another chain for user j in rows "2", "7a" and "7b".

    Returns
    -------
    Order
        The chains of users i and j, with the row as the order's name.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> print(nc.paper.row_order("1.1"))
    i: A1 -> B2 -> A2; j: B1 -> B2
    """
    row = _row(row)
    i, j = _CHAINS[row]
    return Order(i=i, j=_PRINTED_AT_J.get(row, j) if as_printed else j, name=row)


@with_arguments
def table_1(row: str, powers: Vector, alphas: Vector, *, as_printed: bool = False) -> Four:
    """Compute the interference plus noise under each codeword, by Table I.

    This table needs no repair, so `as_printed` changes nothing.

    Returns
    -------
    tuple of float
        The watts that (A1, A2, B1, B2) are each heard against, at the user who wants it.

    Examples
    --------
    In row 1.1 they are A2 + B2 + alpha_i, alpha_i, A2 + B2 + alpha_j and A2 + alpha_j.

    >>> import noma_cvx as nc
    >>> nc.paper.table_1("1.1", (10, 20, 30, 40), (1, 2))
    (61, 1, 62, 22)
    """
    check(alphas, powers=powers)
    (a1, a2, b1, b2), (i, j) = powers, alphas
    return {
        "1.1": (a2 + b2 + i, i, b2 + a2 + j, a2 + j),
        "1.2": (a2 + b2 + i, i, a2 + j, a2 + b1 + j),
        "2": (a2 + b2 + i, b2 + i, j, a2 + b1 + j),
        "3.1": (a2 + i, i, a2 + b2 + j, a2 + j),
        "3.2": (i, a1 + i, a2 + b2 + j, a2 + j),
        "4": (b2 + i, a1 + b2 + i, a2 + b2 + j, j),
        "5": (a2 + b2 + i, i, a2 + b2 + j, a2 + j),
        "6.1": (a2 + i, i, a2 + j, b1 + a2 + j),
        "6.2": (i, a1 + i, a2 + j, b1 + a2 + j),
        "7a": (i, a1 + b2 + i, j, a2 + b1 + j),
        "7b": (i + b2, a1 + b2 + i, j, a2 + b1 + j),
        "8.1": (b2 + i, a1 + b2 + i, b2 + j, j),
        "8.2": (b2 + i, a1 + b2 + i, j, b1 + j),
    }[_row(row)]


@with_arguments
def table_2(
    row: str, scale: float, alphas: Vector, sizes: Vector, *, as_printed: bool = False
) -> Four:
    """Compute the powers at which all the parts arrive in a given time, by Table II.

    In rows "3.1" and "3.2" the print gives B2 the power that user i needs, and not user j.

    Parameters
    ----------
    scale : float
        One over the delivery time in seconds, which is log2 of the paper's γ.

    Returns
    -------
    tuple of float
        The powers of (A1, A2, B1, B2) in watts. They are infinite where no powers are enough.

    Examples
    --------
    At 1 bit/s/Hz each power equals its interference plus noise. In row 1.1 that gives A2 = 1, B2 =
    1 + 2, B1 = 1 + 3 + 2 and A1 = 1 + 3 + 1.

    >>> import noma_cvx as nc
    >>> [round(p, 6) for p in nc.paper.table_2("1.1", 1, (1, 2), (1, 1, 1, 1))]
    [5.0, 1.0, 6.0, 3.0]
    """
    check(alphas, sizes=sizes)
    if not scale >= 0:
        raise InputError(f"scale: got {scale!r}. Give one over the delivery time, from zero up.")
    row, needed = _row(row), thresholds(scale, sizes)  # γ^β - 1, without the loss of digits
    if _loop_gain(row, needed) >= 1:
        return UNBOUNDED
    return row_powers(row, needed, alphas, as_printed=as_printed)


def _loop_gain(row: str, needed: Sequence[Any]) -> Any:
    """In rows 2 and 7, A2 and B2 disturb each other."""
    g1, g2, _, g4 = needed
    return g2 * g4 * {"2": 1, "7a": 1, "7b": 1 + g1}.get(row, 0)


def row_powers(
    row: str, needed: Sequence[Any], alphas: Sequence[Any], *, as_printed: bool
) -> tuple[Any, Any, Any, Any]:
    """A row of Table II at the SINRs that the parts need, as numbers or as symbols."""
    (g1, g2, g3, g4), (i, j), room = needed, alphas, 1 - _loop_gain(row, needed)
    x1, x2, x3, x4 = 1 + g1, 1 + g2, 1 + g3, 1 + g4
    if row in ("1.1", "1.2", "5"):
        under = i * g2 + j
        b1, b2 = (g3 * under, x3 * g4 * under) if row == "1.2" else (x4 * g3 * under, g4 * under)
        return g1 * (i * x2 + b2), i * g2, b1, b2
    if row == "2":
        under = (i + j * x3 * g4) / room
        return x2 * g1 * under, g2 * under, j * g3, g4 * (i * g2 + j * x3) / room
    if row[0] in "36":
        a1, a2 = (i * x2 * g1, i * g2) if row[-1] == "1" else (i * g1, i * x1 * g2)
        if row[0] == "6":
            return a1, a2, g3 * (a2 + j), g4 * (g3 * (a2 + j) + a2 + j)
        b2 = i * x1 * x2 * g4 if as_printed else g4 * (a2 + j)
        return a1, a2, g3 * (a2 + b2 + j), b2
    if row[0] == "7":
        # The table leaves A2 = g2 (A1 + B2 + i) and B2 = g4 (A2 + B1 + j) to solve together.
        b2 = g4 * (g2 * x1 * i + j * x3) / room
        a1 = g1 * (i + b2 if row == "7b" else i)
        return a1, g2 * (a1 + b2 + i), j * g3, b2
    b2 = j * x3 * g4 if row == "8.2" else j * g4
    a1, a2 = g1 * (b2 + i), x1 * g2 * (b2 + i)
    return a1, a2, {"4": g3 * (a2 + b2 + j), "8.1": j * x4 * g3, "8.2": j * g3}[row], b2


@with_arguments
def table_solution(
    row: str, power: float, alphas: Vector, sizes: Vector, *, as_printed: bool = False
) -> Solution:
    """Solve a row of Table II for the delivery time at which it spends the whole budget.

    The print gives B2 another power in rows "3.1" and "3.2", and inverts the Δ of rows "7a" and
    "7b".

    Returns
    -------
    Solution
        The `time` in seconds, the `powers` of (A1, A2, B1, B2) in watts, and whether they are
        `valid`, which means that they lie in the row's power set.

    Examples
    --------
    Row 1.1 carries 1 bit/s/Hz on each codeword with 5 + 1 + 6 + 3 = 15 W.

    >>> import noma_cvx as nc
    >>> solution = nc.paper.table_solution("1.1", 15, (1, 2), (1, 1, 1, 1))
    >>> round(solution.time, 6), solution.valid
    (1.0, True)
    """
    row = _row(row)

    def powers_at(scale: float) -> Four:
        return table_2(row, scale, alphas, sizes, as_printed=as_printed)

    scale = spend(powers_at, power, alphas, sizes)
    powers = powers_at(scale)
    valid = in_power_set(int(row[0]), powers, alphas)
    if row[0] == "7":
        valid &= delta(powers, alphas, as_printed=as_printed) == (row == "7b")
    return Solution(1 / scale, powers, valid)


def thresholds(scale: float, sizes: Vector) -> list[float]:
    """The SINR that each part needs."""
    return [math.expm1(min(scale * size * math.log(2), 150.0)) for size in sizes]


def spend(
    powers_at: Callable[[float], Vector], power: float, alphas: Vector, sizes: Vector
) -> float:
    """The log2 γ at which the powers add up to the budget."""
    check(alphas, sizes=sizes)
    if not (0 < power < math.inf and max(sizes) > 0):
        raise InputError("power, sizes: give a budget above zero, and a part that is not empty.")

    def excess(scale: float) -> float:
        return 1 - 2 / (1 + sum(powers_at(scale)) / power)  # finite, even beyond a pole

    most = capacity(power / alphas[0]) / max(sizes) * (1 + 1e-9)
    return brentq(excess, 0.0, most, xtol=1e-300, rtol=1e-15, maxiter=500) * (1 - 2e-15)
