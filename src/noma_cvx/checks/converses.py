"""Converses: what no code can pass. Each says which systems it covers."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from noma_cvx.checks.dirty_paper import DirtyPaper
from noma_cvx.checks.layering import best_layers, has_layers
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import AlongRay, Demand, FreeRates, Ray
from noma_cvx.system.rule.law import LN2, capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_EVERY_LINE_UP = 4  # users; with more, only weakest-first is tried
_GOLDEN = (5**0.5 - 1) / 2


def rates_alone(layout: Layout, gains: Gains, budgets: Floats) -> Floats:
    """What each user would get if every transmitter served it alone, with its best beam."""
    return layout.law.most(layout.link.best_gains(layout, gains) @ budgets, len(layout.codewords))


def largest_rates(layout: Layout, gains: Gains, budgets: Floats) -> Floats:
    """A rate that each part cannot pass: what its weakest receiver gets with nothing else sent."""
    return np.where(layout.wanted > 0, rates_alone(layout, gains, budgets)[:, None], np.inf).min(
        axis=0
    )


def times_alone(layout: Layout, gains: Gains, budgets: Floats, rates: Floats) -> Floats:
    """For each user, the share of the time that its rates would take with nothing else sent."""
    wanted = rates @ layout.wanted.T
    with np.errstate(divide="ignore"):  # a blocked user takes for ever
        return wanted / np.where(wanted > 0, rates_alone(layout, gains, budgets), 1.0)


def most_merit(layout: Layout, gains: Gains, budgets: Floats, program: RateProgram) -> Floats:
    """A merit that nothing passes on each channel: no user gets more than it would alone."""
    alone, wanted = rates_alone(layout, gains, budgets) * (1 + 1e-13), layout.wanted > 0
    if program.goal == Goal.SCALE:
        tops = np.where(wanted, alone[:, :, None], np.inf).min(axis=1)
        return program.merits(tops, 0.0)
    if program.goal == Goal.RATIO:  # C(x) ≤ x / ln 2, so a ratio is largest near zero power
        heard = layout.link.best_gains(layout, gains)[:, :, layout.part_senders]
        weakest = np.where(wanted, heard, np.inf).min(axis=1)
        return weakest @ program.prices / LN2 * (1 + 1e-13)
    return alone @ (wanted * program.prices).max(axis=1)


class DegradedBroadcast:
    """The power that any code needs, on one transmitter with one antenna.

    Line the users up. Give each the caches of those before it, and the best channel among them.
    Keep for each only the parts that it wants and still lacks, and reveal the rest to everybody.
    That can only help, and it leaves a degraded broadcast channel, whose least power is known.
    """

    def __init__(self, layout: Layout, budgets: Floats) -> None:
        self._layout, self._budgets = layout, budgets

    @staticmethod
    def accepts(layout: Layout) -> bool:
        """Whether the bound holds."""
        return layout.is_degraded and layout.law.is_shannon

    @property
    def is_capacity(self) -> bool:
        """Whether some code reaches it, whatever the caches."""
        return len(self._layout.users) == 2

    @cached_property
    def _every_line_up(self) -> tuple[Ints, Floats] | None:
        users = range(len(self._layout.users))
        few = len(users) <= _EVERY_LINE_UP
        return self._lined_up(list(itertools.permutations(users))) if few else None

    def power(self, gains: Floats, rates: Floats) -> Floats:
        """The least power in watts. Leading axes, over problems, broadcast."""
        # A blocked user gets the least gain there is, so that a rate of zero costs it nothing.
        alphas, line_ups = 1 / np.maximum(gains[..., 0], 1e-300), self._every_line_up
        if line_ups is None:  # any line-up gives a bound, so the first channel's serves for all
            weakest_first = np.argsort(-alphas.reshape(-1, gains.shape[-2])[0], kind="stable")
            line_ups = self._lined_up([weakest_first.tolist()])
        users, parts = line_ups
        power, growth, alpha = np.zeros(()), np.ones(()), np.full((), np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            for user, own in zip(users, parts, strict=True):
                alpha, sinr = np.minimum(alpha, alphas[..., user]), threshold(rates @ own)
                power, growth = power + alpha * sinr * growth, growth * (1 + sinr)
        return np.where(np.isnan(power), np.inf, power).max(axis=-1)

    def rules_out(self, gains: Floats, rates: Floats, watts: float = np.inf) -> np.ndarray:
        """Whether the rates need more than the budget, or than `watts`, beyond all rounding."""
        return self.power(gains, rates * (1 - 1e-13)) > min(watts, self._budgets[0])

    def scale(self, gains: Floats, ray: Ray) -> Floats:
        """How far along the ray the bound reaches on each channel. Zero if it misses the start."""
        direction, budget = np.atleast_2d(ray.direction), self._budgets[0]
        most = 1 / times_alone(self._layout, gains, self._budgets, direction).max(axis=1)
        gains = np.broadcast_to(gains, (len(most), *gains.shape[1:]))
        # On the weakest user's scale, the power is nearly linear in the rate.
        weakest = gains.min(axis=(1, 2), where=gains > 0, initial=1e100)

        def excess(scale: Floats, rows: Ints) -> Floats:
            power = np.minimum(self.power(gains[rows], ray[rows].at(scale)), 1e200)
            return np.log1p(power * weakest[rows]) / np.log1p(budget * weakest[rows]) - 1

        return rising_root(excess, most)

    def solves(self, demand: Demand) -> bool:
        """Whether `optimum` has a closed form for it."""
        if not isinstance(demand, FreeRates):
            return self.ray_for(demand) is not None
        plain = demand.program.goal == Goal.SUM or has_layers(self._layout)
        return plain and not (demand.by_size or demand.utility)

    def optimum(self, gains: Floats, demand: Demand) -> Floats:
        """Where it `is_capacity`, the best value on each channel whose minimum rates it meets."""
        if isinstance(demand, FreeRates) and has_layers(self._layout):
            budget, program = self._budgets[0], demand.program
            return best_layers(self._layout, budget, gains, program, demand.min_rates)[1]
        if isinstance(demand, FreeRates):
            return self._priced_sum(gains, demand)
        if demand.goal == Goal.SCALE and (ray := self.ray_for(demand)):
            return demand.value(self.scale(gains, ray))
        return demand.value(self.power(gains, demand.min_rates))

    def ceiling(self, gains: Floats, ray: Ray) -> Floats:
        """A scale that is proved out of reach on each channel, or else infinity."""
        past = self.scale(gains, ray) * (1 + 1e-11)
        return np.where(self.rules_out(gains, ray.at(past)), past, np.inf)

    def ray_for(self, demand: AlongRay) -> Ray | None:
        """Rates that meet the demand on the least power whatever the channel, if any are known.

        Of two users, rate that moves to a part that both want, or else that the other holds, never
        costs power. Of more users without caches, only the sum for each audience counts.
        """
        if (program := demand.program) is None:
            return demand.ray
        rising, least, groups = program.slopes > 0, demand.min_rates, program.directions
        sums = program.sums[rising]
        apart = rising.any() and np.unique(sums, axis=0).sum(axis=0).max() == 1
        if self.is_capacity:
            known = apart or (rising.any() and not least.any())
        else:
            known = apart and has_layers(self._layout)
        if not known:
            return None
        worth = groups @ [2 * len(p.wanted_by) + len(p.known_by) for p in self._layout.parts]
        best = groups[np.where(sums @ groups.T > 0, worth, -1).argmax(axis=1)]
        head_start = best * (sums @ least - program.least[rising])[:, None]
        direction = best * program.slopes[rising, None]
        return Ray(least, least - head_start.max(axis=0), direction.max(axis=0))

    def _lined_up(self, line_ups: Sequence[Sequence[int]]) -> tuple[Ints, Floats]:
        """For each place: its user in each line-up, and the parts that are kept for that user."""
        layout, users = self._layout, np.array(line_ups).T
        wanted = layout.wanted[users]
        known = np.array([[user in p.known_by for p in layout.parts] for user in layout.users])
        had = wanted + known[users]
        return users, (wanted * (np.cumsum(had, axis=0) == had)).transpose(0, 2, 1)

    def _priced_sum(self, gains: Floats, demand: FreeRates) -> Floats:
        """For two users. The region is convex, so the sum is concave in the top layer's rate."""
        values = np.empty(len(gains))
        for strong in range(2):
            rows = gains[:, :, 0].argmax(axis=1) == strong
            snrs = gains[rows][:, [strong, 1 - strong], 0].T * self._budgets[0]
            values[rows] = self._priced_sum_with(strong, snrs, demand)
        return values

    def _priced_sum_with(self, strong: int, snrs: Floats, demand: FreeRates) -> Floats:
        i, j = self._layout.users[strong], self._layout.users[1 - strong]
        # As with the paper's parts: kinds A1, A2 and B2 count against the strong user's own
        # capacity, A2 against the top layer, and B1 and B2 against the bottom one.
        kinds = np.array(
            [
                2 + (i not in p.known_by) if j in p.wanted_by else j not in p.known_by
                for p in self._layout.parts
            ]
        )
        a1, a2, b1, b2 = (demand.prices[kinds == k].max(initial=0.0) for k in range(4))
        floors = np.bincount(kinds, demand.min_rates, 4)
        whole = np.maximum(capacity(snrs[0]) - floors[[0, 1, 3]].sum(), 0)

        def best(top: Floats) -> Floats:
            share = np.minimum(threshold(floors[1] + top) / snrs[0], 1)
            bottom = capacity((1 - share) / (share + 1 / snrs[1])) - floors[2:].sum()
            bottom, left = np.maximum(bottom, 0), whole
            value = a1 * whole + b1 * bottom
            # A2 and B2 take rate from A1 and B1, the one that gains more first.
            trades = [(a2 - a1, top), (b2 - b1 - a1, bottom)]
            for gain, room in sorted(trades, key=lambda trade: -trade[0]):
                taken = np.minimum(room, left) * (gain > 0)
                value, left = value + gain * taken, left - taken
            return value

        needed = threshold(floors[2:].sum())
        spare = np.maximum(1 - needed / snrs[1], 0) / (1 + needed)
        high = np.clip(capacity(spare * snrs[0]) - floors[1], 0, whole)
        return peak(best, np.zeros(len(whole)), high) + demand.prices @ demand.min_rates


Converse = DegradedBroadcast | DirtyPaper
CONVERSES: tuple[type[Converse], ...] = (DegradedBroadcast, DirtyPaper)


def converse_for(layout: Layout, budgets: Floats) -> Converse | None:
    """The first converse that accepts the system, if any does."""
    return next((kind(layout, budgets) for kind in CONVERSES if kind.accepts(layout)), None)


def capacity_for(layout: Layout, budgets: Floats) -> Converse | None:
    """The converse that is the system's capacity region, if one is."""
    converse = converse_for(layout, budgets)
    return converse if converse and converse.is_capacity else None


def peak(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Each problem's largest value, of a function that first rises and then does not."""
    for _ in range(70):
        step = _GOLDEN * (high - low)
        rising = function(high - step) < function(low + step)
        low, high = np.where(rising, high - step, low), np.where(rising, high, low + step)
    return function((low + high) / 2)


def rising_root(excess: Callable[[Floats, Ints], Floats], most: Floats) -> Floats:
    """Where each problem's rising `excess` crosses zero, below `most`: zero if it starts above."""
    from scipy.optimize import brentq
    from scipy.optimize.elementwise import find_root

    start, rows, most = np.zeros(len(most)), np.arange(len(most)), most * (1 + 1e-9)
    above = (excess(start, rows) > 0) | (most == 0)
    if len(most) == 1 and not above[0]:  # find_root takes milliseconds, however few there are
        root = brentq(
            lambda x: excess(np.array([x]), rows)[0],
            0,
            most[0],
            xtol=1e-300,
            rtol=1e-14,
            disp=False,
        )
        return np.array([root])
    found = find_root(
        lambda x, at: excess(x, at.astype(np.int64)),  # it passes those still unsolved
        (start, most),
        args=(rows,),
        tolerances={"xrtol": 1e-14},
    )
    return np.where(above, 0.0, np.where(found.success, found.x, np.nan))
