"""The best priced rates of a downlink without caches, for any code and any number of users.

Sort the parts by their weakest receiver, and let R be the running sum of their rates. The least
power is then Σ (α_k − α_k+1) 2^R_k − α_1. It is convex, and the best R under a price on power is
an isotonic regression. That only proposes rates: the bound is the tangent plane at them.
"""

import numpy as np

from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.law import LN2, capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_ROUNDING = 1e-13
_NUMBERS = 1 << 20  # in one array


def weakest_first(layout: Layout, gains: Floats) -> tuple[Ints, Floats]:
    """Problems by places: the part, and the alpha of its weakest receiver."""
    with np.errstate(divide="ignore"):
        alphas = np.where(layout.wanted > 0, 1 / gains[:, :, :1], 0.0).max(axis=1)
    ranking = np.argsort(-alphas, axis=1, kind="stable")
    return ranking, np.take_along_axis(alphas, ranking, axis=1)


def best_layers(
    layout: Layout, budget: float, gains: Floats, program: RateProgram
) -> tuple[Floats, Floats]:
    """The best rates from the program's least up, whatever its ties, and a merit that none passes.

    That is minus infinity where the least are out of reach.
    """
    least = program.least_rates
    ranking, alphas = weakest_first(layout, gains)
    rates, bound = np.empty(alphas.shape), np.empty(len(gains))
    step = _NUMBERS // len(least) ** 2 + 1
    with np.errstate(all="ignore"):
        for some in (slice(start, start + step) for start in range(0, len(gains), step)):
            layers = Layers(alphas[some], program.prices[ranking[some]], least[ranking[some]])
            found = layers.best(budget, program)
            bound[some] = layers.bound(found, budget, program)
            np.put_along_axis(rates[some], ranking[some], found, axis=1)
    return rates, np.where(np.isnan(bound), np.inf, bound)


def _from_the_end(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _next(values: Floats) -> Floats:
    return np.hstack([values[:, 1:], np.zeros((len(values), 1))])


class Layers:
    """Arrays of problems by layers, the weakest first."""

    def __init__(self, alphas: Floats, prices: Floats, least: Floats) -> None:
        self._alphas, self._prices, self._least = alphas, prices, least

    def _power(self, rates: Floats) -> Floats:
        below = np.hstack([np.zeros((len(rates), 1)), np.cumsum(rates[:, :-1], axis=1)])
        return (self._alphas * threshold(rates) * np.exp2(below)).sum(axis=1)

    def _steps(self, rates: Floats) -> Floats:
        return (self._alphas - _next(self._alphas)) * np.exp2(np.cumsum(rates, axis=1))

    def best(self, budget: float, program: RateProgram) -> Floats:
        prices, least, steps = self._prices, self._least, self._steps(self._least)
        tails, count = _from_the_end(steps), prices.shape[1]
        # Layers i to j that share one R would have it at the logarithm of this, plus a constant.
        pooled = (prices[:, :, None] - _next(prices)[:, None]) / (
            tails[:, :, None] - _next(tails)[:, None]
        )
        pooled = np.fmin.accumulate(pooled[:, :, ::-1], axis=2)[:, :, ::-1]
        levels = np.fmax.reduce(np.where(np.tri(count, dtype=bool).T, pooled, 0.0), axis=1)
        levels = np.maximum.accumulate(np.fmax(levels, 0.0), axis=1)
        spare = np.maximum(budget - self._power(least), 0.0)
        full = np.fmin.reduce((spare[:, None] + tails) / _from_the_end(steps * levels), axis=1)
        water = full
        for _ in range(200):  # Dinkelbach's steps
            more = capacity(np.maximum(levels * water[:, None] - 1, 0.0))
            rates = least + np.diff(more, axis=1, prepend=0.0)
            if program.goal != Goal.RATIO:
                break
            ratio = (prices * rates).sum(axis=1) / (program.circuit + self._power(rates))
            water, before = np.fmin(full, 1 / (LN2 * ratio)), water
            if not (water < before * (1 - 1e-14)).any():
                break
        return rates

    def bound(self, rates: Floats, budget: float, program: RateProgram) -> Floats:
        slopes, power = LN2 * _from_the_end(self._steps(rates)), self._power(rates)
        per_watt = (self._prices / slopes).max(axis=1)
        spent = (slopes * (rates - self._least)).sum(axis=1)

        def most(watts: Floats | float) -> Floats:
            room = watts - power + spent + _ROUNDING * (watts + power + spent)
            return ((self._prices * self._least).sum(axis=1) + per_watt * room) * (1 + _ROUNDING)

        bound = most(budget)
        if program.goal == Goal.RATIO:  # a ratio of two lines is largest at one end of its range
            ends = (self._power(self._least), budget)
            bound = np.maximum(*(most(watts) / (program.circuit + watts) for watts in ends))
        return np.where(self._power(self._least * (1 - _ROUNDING)) > budget, -np.inf, bound)
