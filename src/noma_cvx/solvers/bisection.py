"""The largest value at which a monotone question is still answered yes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from noma_cvx.errors import InputError, choose

METHODS = ("secant", "plain")
_MOST_UNKNOWN = 12

W = TypeVar("W")


@dataclass(frozen=True)
class Probe(Generic[W]):
    """The answer that the oracle of `bisect` gives at one value.

    Parameters
    ----------
    feasible : bool or None
        Whether the value is feasible, or None if that is unknown.
    margin : float, optional
        A number that is positive where the value is feasible, and zero at the boundary. The nearer
        it is to the distance from the boundary, the fewer probes are needed.
    witness : object, optional
        Anything that shows the value to be feasible, such as the powers. The last one is kept.

    Examples
    --------
    The largest x with x² ≤ 2 is √2.

    >>> import noma_cvx as nc
    >>> found = nc.bisect(lambda x: nc.Probe(x * x <= 2, margin=2 - x * x), 0, 2)
    >>> round(found.low, 6)
    1.414214
    """

    feasible: bool | None
    margin: float | None = None
    witness: W | None = None


@dataclass(frozen=True)
class Bracket(Generic[W]):
    """The boundary lies from `low` to `high`. `witness` belongs to `low`, if that was probed."""

    low: float
    high: float
    converged: bool
    witness: W | None
    probes: int


def bisect(
    oracle: Callable[[float], Probe[W] | bool | None],
    low: float,
    high: float,
    *,
    tolerance: float = 1e-9,
    absolute_tolerance: float = 0.0,
    method: str = "secant",
    guess: float | None = None,
    max_probes: int = 200,
) -> Bracket[W]:
    """Find the largest feasible value of a problem that only gets harder as the value rises.

    The search ends once ``high - low`` is at most ``tolerance * min(|low|, |high|)`` plus
    `absolute_tolerance`. An unknown answer moves neither end, so the bracket is true even if it has
    not converged.

    Parameters
    ----------
    oracle : callable
        A function that says whether a value is feasible: True, False, None for unknown, or a
        `Probe`.
    low : float
        A value that is known to be feasible.
    high : float
        A value above which none is feasible.
    tolerance : float, default 1e-9
        The relative width of the bracket at which the search ends.
    absolute_tolerance : float, default 0
        A width that is added to that one. It matters where the answer is near zero.
    method : str, default "secant"
        How the bisection picks its next value: "secant" interpolates, and "plain" halves the
        interval, as the paper's Algorithm 1 does.
    guess : float, optional
        The first value to try under the method "secant", if it lies between `low` and `high`.
    max_probes : int, default 200
        The most calls of the oracle.

    Returns
    -------
    Bracket
        The ends `low` and `high`, whether they `converged`, the `witness` of `low`, and the number
        of `probes`.

    Examples
    --------
    The largest x with x² ≤ 2 is √2.

    >>> import noma_cvx as nc
    >>> found = nc.bisect(lambda x: x * x <= 2, 0, 2)
    >>> round(found.low, 6), found.converged
    (1.414214, True)
    """
    secant = choose("method", method, METHODS) == "secant"
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"low, high: got {low} and {high}. Give finite numbers, the lower first.")
    if not (tolerance >= 0 and absolute_tolerance >= 0):
        raise InputError("tolerance: it cannot be negative. Give one such as 1e-9.")
    witness: W | None = None
    margins: list[tuple[float, float]] = []
    unknown: list[float] = []
    visited: list[float] = []
    while True:
        width = tolerance * min(abs(low), abs(high)) + absolute_tolerance
        if high - low <= width or len(visited) >= max_probes or len(unknown) >= _MOST_UNKNOWN:
            break
        inside = [x for x in unknown if low < x < high]
        if inside:
            at_boundary = any(x in inside for x, _ in margins)
            # Not `width`, which is zero for as long as an end is.
            near = tolerance * abs(inside[0]) + absolute_tolerance
            value = _beside(inside, low, high, near if at_boundary else math.inf)
        elif not secant:
            value = (low + high) / 2
        elif not visited and guess is not None and low < guess < high:
            value = guess
        else:
            value = _secant(margins, visited, low, high, tolerance, absolute_tolerance)
        if not low < value < high:
            break  # floating point has no number between them
        answer = oracle(value)
        probe: Probe[W] = answer if isinstance(answer, Probe) else Probe(answer)
        visited.append(value)
        if probe.margin is not None and math.isfinite(probe.margin):
            margins.append((value, probe.margin))
        if probe.feasible is None:
            unknown.append(value)
        elif probe.feasible:
            low, witness = value, probe.witness
        else:
            high = value
    return Bracket(low, high, high - low <= width, witness, len(visited))


def _beside(unknown: list[float], low: float, high: float, width: float) -> float:
    """A value next to the unknown ones, on the side where more is left to learn."""
    first, last = min(unknown), max(unknown)
    step = max(0.4 * width, 3 * (last - first))
    if first - low > high - last:
        return first - min(step, (first - low) / 2)
    return last + min(step, (high - last) / 2)


def _secant(
    margins: list[tuple[float, float]],
    visited: list[float],
    low: float,
    high: float,
    tolerance: float,
    absolute_tolerance: float,
) -> float:
    if margins and margins[-1][0] == visited[-1]:
        x, margin = margins[-1]
        root = x + margin
        if len(margins) > 1 and margin != margins[-2][1]:
            root = x - margin * (x - margins[-2][0]) / (margin - margins[-2][1])
        width = tolerance * abs(root) + absolute_tolerance
        # As in Brent's method, steps must keep shrinking, or halving takes over.
        shrinking = len(visited) < 4 or abs(root - x) <= abs(visited[-2] - visited[-3]) / 2
        creeping = len(visited) > 3 and 0 < visited[-1] - visited[-4] <= 3 * width
        if shrinking and not creeping and low - width <= root:
            if root - low <= width / 2:
                return low + 0.9 * (tolerance * abs(low) + absolute_tolerance) or (low + high) / 2
            if root <= high + width or high not in visited:
                # Just short of the root, so that the feasible end is the accurate one.
                return min(root, high) - max(width / 20, math.ulp(root))
    if low == 0 and len(visited) > 3:
        return high / 2.0 ** min(len(visited), 60)  # the boundary may be many decades down
    return math.sqrt(low) * math.sqrt(high) if high > 16 * low > 0 else (low + high) / 2
