"""The eight rate regions and their power sets (Propositions 1 to 3, Corollary 1)."""

import math
from collections.abc import Sequence

from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.support.keywords import described

Vector = Sequence[float]

_REGIONS = {"I": (1, 2, 3, 4, 5, 6, 7, 8), "II": (1, 2), "III": (3, 4, 5), "IV": (1,)}

with_arguments = described("""\
region : int
    The number of the paper's rate region, from 1 to 8.
powers : sequence of float
    The powers of the codewords (A1, A2, B1, B2), in watts.
alphas : pair of float
    Each user's noise power over its power gain, in watts, as (alpha_i, alpha_j). User i is the
    stronger, so its alpha must not be the larger.
row : str
    A row of the tables, from `ROWS`. "3.1" and "3.2" are the upper and lower variant of order
    3, and "7a" and "7b" are order 7 with Δ = 0 and Δ = 1.
sizes : sequence of float
    The sizes of the parts (A1, A2, B1, B2), in bits for each hertz of bandwidth.
power : float
    The power budget, in watts.
as_printed : bool, default False
    Whether to follow the paper as printed, without our repairs.""")


def capacity(sinr: float) -> float:
    """C(x) = log2(1 + x)."""
    return math.log1p(sinr) / math.log(2)


def check(alphas: Vector, **vectors: Vector) -> None:
    """Refuse what the paper's formulas do not cover."""
    if len(alphas) != 2 or not 0 < alphas[0] <= alphas[1] < math.inf:
        raise InputError(
            f"alphas: got {tuple(alphas)}. Give (alpha_i, alpha_j), above zero and with the "
            "stronger user first."
        )
    for name, vector in vectors.items():
        if len(vector) != 4 or not all(0 <= entry < math.inf for entry in vector):
            raise InputError(
                f"{name}: got {tuple(vector)}. Give four numbers from zero, for (A1, A2, B1, B2)."
            )


@with_arguments
def in_power_set(region: int, powers: Vector, alphas: Vector) -> bool:
    """Test whether powers lie in a region's power set, where the paper uses that region's order.

    The edge of the set counts as inside it. The power budget is not checked.

    Returns
    -------
    bool
        Whether the powers lie in the set.

    Examples
    --------
    Region 3 needs A1 ≤ alpha_j - alpha_i, and region 4 the opposite.

    >>> import noma_cvx as nc
    >>> [nc.paper.in_power_set(region, (0.5, 1, 1, 1), (1, 2)) for region in (3, 4)]
    [True, False]
    """
    check(alphas, powers=powers)
    (a1, _, b1, b2), gap = powers, alphas[1] - alphas[0]
    inside = {2: b2 - b1 >= gap, 3: a1 <= gap, 4: a1 >= gap, 5: a1 >= gap, 6: a1 - b1 <= gap}
    inside |= {1: True, 7: a1 - b1 >= gap, 8: a1 - b1 >= gap}
    return bool(inside[whole_number("region", region, 1, 8)])


def delta(powers: Vector, alphas: Vector, *, as_printed: bool = False) -> bool:
    """Region 7's Δ: whether B2 stays as noise while user i decodes A1. The print inverts it."""
    a1, a2, b1, _ = powers
    edge = a1 - b1 - alphas[1] + alphas[0]
    return a2 > edge if as_printed else a2 < edge


@with_arguments
def region_rates(
    region: int, powers: Vector, alphas: Vector, *, as_printed: bool = False
) -> dict[str, float]:
    """Compute the bounds that one of the paper's regions puts on the rates, at given powers.

    It does not check that the powers lie in the region's power set, which `in_power_set` does. The
    print inverts the Δ of region 7.

    Returns
    -------
    dict
        The largest rate of each part in bit/s/Hz, and of "A1 + A2" or "B1 + B2" where those two are
        decoded jointly.

    Examples
    --------
    In region 1, user j hears B1 and B2 against A2 + alpha_j = 3 W. So each can have log2(1 + 3 / 3)
    = 1 bit/s/Hz, and both together log2(1 + 6 / 3) = 1.585.

    >>> import noma_cvx as nc
    >>> rates = nc.paper.region_rates(1, (5, 1, 3, 3), (1, 2))
    >>> round(rates["B1"], 3), round(rates["B1 + B2"], 3)
    (1.0, 1.585)
    """
    check(alphas, powers=powers)
    (a1, a2, b1, b2), (i, j) = powers, alphas
    stays = delta(powers, alphas, as_printed=as_printed)
    noise = {
        1: (a2 + b2 + i, i, a2 + j, a2 + j),
        2: (a2 + b2 + i, b2 + i, j, a2 + b1 + j),
        3: (i, i, a2 + b2 + j, a2 + j),
        4: (b2 + i, a1 + b2 + i, a2 + b2 + j, j),
        5: (a2 + b2 + i, i, a2 + b2 + j, a2 + j),
        6: (i, i, a2 + j, b1 + a2 + j),
        7: (i + b2 * stays, a1 + b2 + i, j, a2 + b1 + j),
        8: (b2 + i, a1 + b2 + i, j, j),
    }[whole_number("region", region, 1, 8)]
    names = ("A1", "A2", "B1", "B2")
    bounds = {name: capacity(p / n) for name, p, n in zip(names, powers, noise, strict=True)}
    if region in (3, 6):
        bounds["A1 + A2"] = capacity((a1 + a2) / i)
    if region in (1, 8):
        bounds["B1 + B2"] = capacity((b1 + b2) / noise[2])
    return bounds


@with_arguments
def corollary_1(case: str, *, as_printed: bool = False) -> tuple[int, ...]:
    """Give the regions that make up a cache case, by Corollary 1.

    They are achievable, but they are not all that successive interference cancellation achieves.
    This corollary needs no repair, so `as_printed` changes nothing.

    Parameters
    ----------
    case : str
        The cache case: "I" sends all four parts, "II" has no A1, "III" no B1, and "IV" neither.

    Returns
    -------
    tuple of int
        The numbers of the regions.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> nc.paper.corollary_1("II")
    (1, 2)
    """
    return _REGIONS[choose("case", case, _REGIONS)]


def case_of(sizes: Vector) -> str:
    """The cache case that leaves these parts to send."""
    return ("IV", "II", "III", "I")[2 * (sizes[0] > 0) + (sizes[2] > 0)]
