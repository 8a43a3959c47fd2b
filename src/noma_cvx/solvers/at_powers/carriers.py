"""One order for each carrier at given powers, where only the totals of the rates count."""

import itertools
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, SolverError
from noma_cvx.solvers.at_powers.polytope import best_vertex, filled, pulled_inside
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.allocation import ALLOWANCE
from noma_cvx.system.rule.demands import Fair
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_PRECISION = 1e-9
_HIGHS = {
    "output_flag": False,
    "mip_heuristic_run_feasibility_jump": False,  # it takes longer than a small program does
    **{f"mip_{kind}_gap": _PRECISION for kind in ("abs", "rel")},
    **{f"{kind}_feasibility_tolerance": _PRECISION for kind in ("mip", "primal", "dual")},
}


class Menu(NamedTuple):
    """Under its order k, a carrier allows any rates of its `parts` with `load @ r <= caps[k]`."""

    parts: Ints
    load: Floats  # its first rows are the parts alone
    caps: Floats


class Choice(NamedTuple):
    """If the `share` of the floors that is met falls short, it is the largest possible."""

    share: float
    score: float
    orders: list[int]
    rates: Floats  # carriers by parts


def seconds_until(end: float) -> float:
    """The time that is left, or a refusal if none is."""
    if (left := end - time.monotonic()) > 0:
        return left
    raise InputError(
        "orders: the carriers' best orders at these powers were not proved within the time_limit. "
        "Declare an order, or allow more time."
    )


def best_choice(
    menus: Sequence[Menu], program: RateProgram, fair: Fair | None, end: float
) -> Choice:
    """The score is the scale or the priced sum, or else the geometric mean of `fair`."""
    if fair or len(program.sums):
        share, orders, own = _Coupled(menus, program, end).best(fair)
    else:
        share, orders, own = 1.0, [], []
        for parts, load, caps in menus:
            vertices = best_vertex(load, caps.T, program.prices[parts])
            orders.append(int((program.prices[parts] @ vertices).argmax()))
            own.append(vertices[:, orders[-1]])
    rates, full = np.zeros((2, len(menus), len(program.prices)))
    for n, ((parts, load, caps), k) in enumerate(zip(menus, orders, strict=True)):
        point = pulled_inside(load, caps[k, :, None], np.maximum(own[n], 0)[:, None])
        rates[n, parts], full[n, parts] = point.T, filled(load, caps[k, :, None], point).T
    totals, is_scale = rates.sum(axis=0), program.goal == Goal.SCALE
    score = (
        program.merit(totals, 0.0)
        if is_scale
        else (fair.worth if fair else program.prices.dot)(totals)
    )
    return Choice(share, float(score), orders, rates if program.has_ties and not is_scale else full)


class _Coupled:
    """A mixed-integer program: each carrier's caps are those of the one order that it picks."""

    def __init__(self, menus: Sequence[Menu], program: RateProgram, end: float) -> None:
        import highspy

        self._highs, self._program, self._end = highspy.Highs(), program, end
        for option in _HIGHS.items():
            self._highs.setOptionValue(*option)
        self._units, self._tops = np.zeros(0), (tops := np.zeros(len(program.prices)))
        for parts, _, caps in menus:
            tops[parts] += caps[:, : len(parts)].max(axis=0)
        rising = program.slopes > 0
        most = min(program.sums[rising] @ tops / program.slopes[rising], default=0.0)
        self._totals, (self._share, self._scale) = self._new(tops), self._new([1.0, most])
        for sums, least, slope in zip(program.sums, program.least, program.slopes, strict=True):
            self._row([*self._totals, self._share, self._scale], [*sums, -least, -slope])
        self._rates, self._picks = [self._new(tops[menu.parts]) for menu in menus], []
        for (_, load, caps), rates in zip(menus, self._rates, strict=True):
            self._picks.append(picks := self._new(np.ones(len(caps))))
            self._highs.changeColsIntegrality(
                len(picks), picks, np.full(len(picks), len(picks) > 1)
            )
            self._row(picks, np.ones(len(picks)), 1.0, 1.0)
            for row in np.hstack([caps.T, -load]):
                self._row([*picks, *rates], row)
        for k, total in enumerate(self._totals):
            own = [j for m, r in zip(menus, self._rates, strict=True) for j in r[m.parts == k]]
            self._row([total, *own], [-1] + [1] * len(own), high=0.0)

    def best(self, fair: Fair | None) -> tuple[float, list[int], list[Floats]]:
        """The share of the floors, each carrier's order, and its rates."""
        program, share = self._program, self._share
        x = self._most([share], [1.0]) if program.floors.any() else None
        if x is None or (program.goal.raises_rates and x[share] >= 1 - ALLOWANCE):
            self._highs.changeColBounds(share, 1 - ALLOWANCE, 1)
            x = self._raised(fair)
            # The allowance only admits orders. With those fixed, the floors are met in full.
            for pick in itertools.chain(*self._picks):
                self._highs.changeColBounds(pick, *[x[pick].round()] * 2)
            self._highs.changeColBounds(share, self._most([share], [1.0])[share], 1)
            x = self._raised(fair)
        return x[share], [int(x[own].argmax()) for own in self._picks], [x[r] for r in self._rates]

    def _raised(self, fair: Fair | None) -> Floats:
        """A logarithm is the least of its tangents, which are added until they are exact."""
        if not (fair and (tops := fair.counts @ self._tops).all()):
            return self._most([*self._totals, self._scale], [*self._program.prices, 1.0])
        logs, shares = self._new(np.ones(len(tops)), -np.inf), fair.counts / tops[:, None]
        touched, new = np.zeros((0, len(tops))), np.outer(0.7 ** np.arange(8), np.ones(len(tops)))
        while True:
            for k, at in zip(np.nonzero(new)[1], new[new > 0], strict=True):
                self._row([logs[k], *self._totals], [-1, *shares[k] / at], 1 - math.log(at))
            touched, x = np.vstack([touched, new]), self._most(logs, fair.weights)
            reached = np.maximum(shares @ x[self._totals], 1e-8)
            is_new = np.abs(touched / reached - 1).min(axis=0) > _PRECISION**0.5
            if not (new := is_new * reached[None]).any():
                return x

    def _new(self, units: Floats | list[float], low: float = 0.0) -> Ints:
        """Variables that are no larger than their units."""
        self._highs.addVars(count := len(units), np.full(count, low), np.ones(count))
        self._units = np.append(self._units, units)
        return np.arange(len(self._units))[-count:]

    def _row(self, at: ArrayLike, factors: ArrayLike, low: float = 0, high: float = np.inf) -> None:
        size = np.abs(terms := self._units[np.array(at)] * factors).max() or 1.0
        self._highs.addRow(low / size, high / size, len(terms), np.array(at), terms / size)

    def _most(self, at: ArrayLike, prices: ArrayLike) -> Floats:
        highs, count = self._highs, len(self._units)
        costs = -self._units * np.bincount(at, prices, count)
        highs.changeColsCost(count, np.arange(count), costs / (-costs.min() or 1.0))
        highs.setOptionValue("time_limit", seconds_until(self._end))
        highs.run()
        if (status := highs.getModelStatus().name) != "kOptimal":
            seconds_until(-np.inf if status == "kTimeLimit" else np.inf)
            raise SolverError("The carriers' best orders were not found. Declare an order.")
        return self._units * highs.getSolution().col_value
