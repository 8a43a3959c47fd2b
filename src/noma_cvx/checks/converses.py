"""Converses: what no code can pass. Each says which systems it covers."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from noma_cvx.checks.dirty_paper import DirtyPaper
from noma_cvx.checks.layering import best_layers
from noma_cvx.links.carriers import Carriers
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import AlongRay, Demand, FreeRates, Ray
from noma_cvx.system.rule.law import LN2, capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_EVERY_LINE_UP = 4  # users; with more, only weakest-first is tried
_GOLDEN = (5**0.5 - 1) / 2


def rates_alone(layout: Layout, gains: Gains, budgets: Floats) -> Floats:
    """What each user would get if every transmitter served it alone, with its best beam."""
    snr = layout.link.best_gains(layout, gains)[..., : len(budgets)] @ budgets
    count = len(layout.codewords)
    if isinstance(layout.link, Carriers) and not layout.law.is_shannon:  # one has less noise
        snr = snr * layout.link.count
    if layout.link.combines:  # each codeword may arrive in a direction of its own
        return layout.law.rate(snr / (count if layout.law.is_shannon else 1)) * count
    return layout.law.most(snr, count)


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
    most = alone @ (wanted * program.prices).max(axis=1)
    if program.goal == Goal.RATIO and not layout.law.is_shannon:
        return most / program.circuit if program.circuit else np.full(len(most), np.inf)
    if program.goal == Goal.RATIO:  # C(x) ≤ x / ln 2, so a ratio is largest near zero power
        heard = layout.link.best_gains(layout, gains)[:, :, None, : len(budgets)] * layout.sources
        heard = heard.max(axis=-1, initial=0.0)
        weakest = np.where(wanted, heard, np.inf).min(axis=1)
        return weakest @ program.prices / LN2 * (1 + 1e-13)
    return most


def cheapest(layout: Layout, sums: Floats, groups: Floats, amounts: Floats) -> Floats:
    """The rates whose `sums` reach each row of `amounts` on the least power, whatever the channel.

    The sums are those of two users, or they do not overlap. One part that serves both costs no more
    than a part for each, and a part that the other user holds costs least.
    """
    serves = sums @ groups.T > 0
    shared = serves.sum(axis=0) > 1
    own, rates = serves & ~shared, np.zeros((len(amounts), len(groups)))
    first_for_the_same_sums = {serves[:, g].tobytes(): g for g in np.flatnonzero(shared)[::-1]}
    for group in first_for_the_same_sums.values():
        # A user with no part of its own takes all of its rate from the shared one.
        wanted, has_own = amounts[:, serves[:, group]], own[serves[:, group]].any(axis=1)
        rates[:, group] = np.where(has_own, wanted.min(axis=1, keepdims=True), wanted).max(axis=1)
    left = np.maximum(amounts - rates @ serves.T, 0)
    costs = groups @ [2 * len(p.wanted_by) - len(p.known_by) for p in layout.parts]
    for row in np.flatnonzero(own.any(axis=1)):
        rates[:, np.where(own[row], costs, np.inf).argmin()] = left[:, row]
    return rates @ groups


class Converse(Protocol):
    """Look one up with `converse_for`. The gains have a leading axis, over channels."""

    is_capacity: bool  # some code reaches it
    is_closed_form: bool  # and so quick enough to ask at every step of a search
    is_layered: bool  # superposition reaches it, with the weakest user's parts decoded first

    def __init__(self, layout: Layout, budgets: Floats) -> None: ...

    @staticmethod
    def accepts(layout: Layout) -> bool:
        """Whether the bound holds."""

    def rules_out(self, gains: Gains, rates: Floats, watts: float = np.inf) -> np.ndarray:
        """Where the rates are proved to need more than the budget, or than `watts`."""

    def ceiling(self, gains: Gains, goal: Goal, ray: Ray) -> Floats:
        """A merit that is proved out of reach along a ray, or else infinity."""

    def best(self, gains: Gains, program: RateProgram) -> tuple[Floats, Floats]:
        """The best rates or else NaN, and a merit that nothing passes or else infinity."""

    def scale(self, gains: Gains, ray: Ray) -> Floats:
        """How far along the ray it reaches. Zero if it misses the start."""

    def solves(self, demand: Demand) -> bool:
        """Whether `optimum` takes it."""

    def optimum(self, gains: Gains, demand: Demand) -> Floats:
        """Where it `is_capacity`, the best value on each channel whose minimum rates it meets."""


class DegradedBroadcast:
    """The power that any code needs, on one transmitter with one antenna.

    Line the users up. Give each the caches of those before it, and the best channel among them.
    Keep for each only the parts that it wants and still lacks, and reveal the rest to everybody.
    That can only help, and it leaves a degraded broadcast channel, whose least power is known.
    """

    def __init__(self, layout: Layout, budgets: Floats) -> None:
        self._layout, self._budgets = layout, budgets
        self.is_capacity, self.is_closed_form = len(layout.users) == 2, True
        self.is_layered = not any(part.known_by for part in layout.parts)

    @staticmethod
    def accepts(layout: Layout) -> bool:
        return layout.is_degraded and layout.is_ideal

    @cached_property
    def _every_line_up(self) -> tuple[Ints, Floats] | None:
        users = range(len(self._layout.users))
        few = len(users) <= _EVERY_LINE_UP
        return self._lined_up(list(itertools.permutations(users))) if few else None

    def layers(self, gains: Floats) -> list[tuple[Floats, Floats]]:
        """For each line-up that counts on one channel: its users' gains and parts, by place."""
        line_ups = None if self.is_layered else self._every_line_up
        users, parts = line_ups or self._lined_up([np.argsort(gains[:, 0], kind="stable").tolist()])
        best = np.maximum.accumulate(gains[users, 0], axis=0)
        return list(zip(best.T, parts.transpose(2, 0, 1), strict=True))

    def _power(self, gains: Floats, rates: Floats) -> Floats:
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
        return self._power(gains, rates * (1 - 1e-13)) > min(watts, self._budgets[0])

    def scale(self, gains: Floats, ray: Ray) -> Floats:
        direction, budget = np.atleast_2d(ray.direction), self._budgets[0]
        most = 1 / times_alone(self._layout, gains, self._budgets, direction).max(axis=1)
        gains = np.broadcast_to(gains, (len(most), *gains.shape[1:]))
        # On the weakest user's scale, the power is nearly linear in the rate.
        weakest = gains.min(axis=(1, 2), where=gains > 0, initial=1e100)

        def excess(scale: Floats, rows: Ints) -> Floats:
            power = np.minimum(self._power(gains[rows], ray[rows].at(scale)), 1e200)
            return np.log1p(power * weakest[rows]) / np.log1p(budget * weakest[rows]) - 1

        return rising_root(excess, most)

    def ceiling(self, gains: Floats, goal: Goal, ray: Ray) -> Floats:
        if goal == Goal.SCALE:
            past = self.scale(gains, ray) * (1 + 1e-11)
            return np.where(self.rules_out(gains, ray.at(past)), past, np.inf)
        return -self._power(gains, ray.at(0.0) * (1 - 1e-13))

    def best(self, gains: Floats, program: RateProgram) -> tuple[Floats, Floats]:
        """Without caches only the sum for each audience counts, however a floor is shared."""
        rates, most = (
            np.full((len(gains), len(program.prices)), np.nan),
            np.full(len(gains), np.inf),
        )
        if not (self.is_layered and len(gains)):
            return rates, most
        if not self._have_one_audience(program.sums[program.slopes == 0] != 0):
            return rates, most
        if program.goal.is_priced:
            return best_layers(self._layout, self._budgets[0], gains, program)
        if program.goal == Goal.POWER:
            most = self.ceiling(gains, Goal.POWER, Ray.fixed(program.least_rates))
        elif program.goal == Goal.SCALE and (ray := self._ray(program)):
            most = self.ceiling(gains, Goal.SCALE, ray)
        if program.floors.any():
            most[self.rules_out(gains, program.least_rates)] = -np.inf
        return rates, most

    def solves(self, demand: Demand) -> bool:
        if isinstance(demand, AlongRay):
            return not demand.program or self._ray(demand.program) is not None
        plain = demand.program.goal == Goal.SUM or self.is_layered
        return plain and demand.is_priced and not demand.by_size

    def optimum(self, gains: Floats, demand: Demand) -> Floats:
        if isinstance(demand, FreeRates) and self.is_layered:
            return best_layers(self._layout, self._budgets[0], gains, demand.program)[1]
        if isinstance(demand, FreeRates):
            return self._priced_sum(gains, demand)
        ray = self._ray(demand.program) if demand.program else demand.ray
        if demand.goal == Goal.SCALE and ray:
            return demand.value(self.scale(gains, ray))
        return demand.value(self._power(gains, demand.min_rates))

    def _have_one_audience(self, rows: Floats) -> bool:
        """Whether each user wants all the parts that a row marks, or none of them."""
        wanted = self._layout.wanted
        return not ((wanted @ rows.T) * ((1 - wanted) @ rows.T)).any()

    def _ray(self, program: RateProgram) -> Ray | None:
        """Rates that follow the program's scale on the least power, if any are known."""
        rising, least = program.slopes > 0, program.least_rates
        sums, groups, layout = program.sums[rising], program.directions, self._layout
        if not (rising.any() and np.array_equal(sums, (sums @ groups.T > 0) @ np.sign(groups))):
            return None  # some row is no plain sum of whole groups
        overlaps = sums @ sums.T
        apart = ((overlaps == 0) | (overlaps == overlaps.diagonal())).all()  # or else equal
        if self.is_capacity and (sums[:, None] == layout.wanted).all(axis=2).any(axis=1).all():
            known = apart or not least.any()  # each row is one user's rate
        else:
            known = (
                apart and self._have_one_audience(sums) and (self.is_capacity or self.is_layered)
            )
        if not known:
            return None
        amounts = np.array([sums @ least - program.least[rising], program.slopes[rising]])
        head_start, direction = cheapest(layout, sums, groups, amounts)
        return Ray(least, least - head_start, direction)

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


CONVERSES: tuple[type[Converse], ...] = (DegradedBroadcast, DirtyPaper)


def converse_for(layout: Layout, budgets: Floats, *, rough: bool = False) -> Converse | None:
    """The first converse that accepts the system, if any does. No proof needs a `rough` one."""
    if rough and DirtyPaper.accepts(layout):
        return DirtyPaper(layout, budgets, rough=True)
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
