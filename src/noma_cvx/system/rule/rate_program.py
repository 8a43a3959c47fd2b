"""What a search is asked, where it may choose the rates: a linear program over them."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.layout import marks_by


class Goal(IntEnum):
    """The questions that a search answers."""

    SCALE = 0  # the largest scale along a ray of rates
    POWER = 1  # the least total power at the start of the ray
    ANY = 2  # any powers that reach the start of the ray
    SUM = 3  # the largest priced sum of the rates
    RATIO = 4  # the largest priced sum over `circuit` plus the total power

    @property
    def is_priced(self) -> bool:
        """Whether the rates have prices."""
        return self in (Goal.SUM, Goal.RATIO)

    @property
    def raises_rates(self) -> bool:
        """Whether more rate is worth anything. If not, the merit is a power's negative."""
        return self not in (Goal.POWER, Goal.ANY)

    @property
    def sign(self) -> float:
        """What turns a value into a merit, and back."""
        return 1.0 if self.raises_rates else -1.0

    @property
    def default_gap(self) -> float:
        """The relative gap that counts as optimal where the rates are free."""
        return 1e-3 if self.is_priced else 1e-5


@dataclass(frozen=True, eq=False)
class RateProgram:
    """A goal over the parts' rates r ≥ 0 and a scale s ≥ 0, with `sums @ r >= least + s * slopes`.

    A row with a slope follows the scale, one with only `least` is a floor, and one with a negative
    entry ties rates together. Searches maximise its merit, which for a power is the negative.
    """

    goal: Goal
    sums: Floats
    least: Floats
    slopes: Floats
    prices: Floats
    circuit: float = 0.0
    resolution: float = 0.0  # the merit below which the tolerance is absolute

    @classmethod
    def above(cls, goal: Goal, pools: Floats, floors: Floats) -> "RateProgram":
        """With the floors of the parts, added up over each row of `pools`."""
        least = pools @ floors
        some = least > 0
        return cls(goal, pools[some], least[some], 0 * least[some], np.zeros(len(floors)))

    def rising(self, sums: Floats, slopes: Floats, base: Floats | float = 0.0) -> "RateProgram":
        """With sums that must follow the scale."""
        base, some = base + 0 * slopes, slopes > 0
        resolution = 0.1 * float(base.sum() / slopes.sum())  # as for a ray
        return replace(self._with(sums[some], base[some], slopes[some]), resolution=resolution)

    def tied(self, pools: Floats, shares: Floats) -> "RateProgram":
        """With the pools that each row of `shares` covers kept in its proportions."""
        ties = []
        for amounts in shares @ pools.T:
            levels = pools[amounts > 0] / amounts[amounts > 0, None] * amounts.max()
            widest = levels[amounts[amounts > 0].argmax()] if len(levels) else 0
            ties += [s * (level - widest) for level in levels for s in (1, -1)]
        sums = np.array([tie / np.abs(tie).max() for tie in ties if tie.any()])
        return self._with(sums.reshape(len(sums), len(self.prices)), *np.zeros((2, len(sums))))

    def _with(self, sums: Floats, least: Floats, slopes: Floats) -> "RateProgram":
        return replace(
            self,
            sums=np.vstack([self.sums, sums]),
            least=np.append(self.least, least),
            slopes=np.append(self.slopes, slopes),
        )

    @cached_property
    def floors(self) -> np.ndarray:
        """Which rows are floors."""
        return (self.slopes == 0) & (self.least > 0)

    @cached_property
    def part_floors(self) -> Floats:
        """The least rate of each part, from the rows that have no other."""
        alone = self.sums * (np.count_nonzero(self.sums, axis=1) == 1)[:, None]
        floors = np.divide(self.least[:, None], alone, np.zeros(alone.shape), where=alone > 0)
        return floors.max(axis=0, initial=0.0)

    @cached_property
    def groups(self) -> Ints:
        """A label for each part. Those that a floor or a tie joins can only be scaled together."""
        labels = np.arange(len(self.prices))
        for row in self.sums[self.slopes == 0] != 0:
            joined = labels[row]
            labels[(labels[:, None] == joined).any(axis=1)] = joined.min()
        return labels

    @property
    def is_plain(self) -> bool:
        """Whether each row is the floor of a single part."""
        return bool(self.floors.all() and (np.count_nonzero(self.sums, axis=1) == 1).all())

    @property
    def shares_floors(self) -> bool:
        """Whether several parts may share some floor as they like."""
        return bool((np.count_nonzero(self.sums[self.floors], axis=1) > 1).any())

    @cached_property
    def ties(self) -> Floats:
        """The rows that keep rates in given proportions. Each is followed by its negative."""
        return self.sums[(self.sums < 0).any(axis=1)]

    @property
    def has_ties(self) -> bool:
        """Whether there are any."""
        return len(self.ties) > 0

    @cached_property
    def together(self) -> np.ndarray:
        """Parts by parts: those whose rates can only fall together, if any are tied."""
        return np.equal.outer(self.groups, self.groups) & self.has_ties

    def meets_floors(self, rates: Floats, share: float = 1.0) -> bool:
        """Whether the rates reach this share of each."""
        return bool((self.sums @ rates >= self.least * share)[self.floors].all())

    def start(self, rates: Floats) -> Floats:
        """The least rates that meet the floors, in the proportions of `rates` within each group."""
        rates = np.where(np.bincount(self.groups, rates)[self.groups] > 0, rates, self.even)
        factors = np.zeros(len(rates))
        for row, least in zip(self.sums[self.floors], self.least[self.floors], strict=True):
            group = self.groups[row.argmax()]
            factors[group] = max(factors[group], least / max(row @ rates, 1e-300))
        return factors[self.groups] * rates

    def trimmed(self, rates: Floats, scale: float) -> Floats:
        """`rates` without what neither a price nor a row asks for, at this scale."""
        needs = (self.least + scale * self.slopes) / np.maximum(self.sums @ rates, 1e-300)
        shares = np.where(self.sums > 0, needs[:, None], 0.0).max(axis=0, initial=0.0)
        kept = np.zeros(len(rates))
        np.maximum.at(kept, self.groups, np.where(self.prices > 0, 1.0, shares))
        return rates * np.minimum(kept, 1.0)[self.groups]

    def straightened(self, rates: Floats) -> Floats:
        """`rates` with the ties met exactly. Each sets a narrow pool by the widest of its group."""
        rates = rates.copy()
        for tie in self.ties[::2]:
            narrow = tie > 0
            shares = rates[narrow] if rates[narrow].any() else tie[narrow]
            rates[narrow] = shares * -(tie[~narrow] @ rates[~narrow]) / (tie[narrow] @ shares)
        return rates

    @cached_property
    def even(self) -> Floats:
        """Rates above zero that keep the ties."""
        return self.straightened(np.ones(len(self.prices)))

    @cached_property
    def least_rates(self) -> Floats:
        """The least that it allows, with a floor that parts share in equal shares."""
        return self.start(self.even)

    @cached_property
    def directions(self) -> Floats:
        """Groups by parts: the shares in which each group's rate can rise."""
        shares = marks_by(self.groups.tolist()) * self.even
        return shares / shares.sum(axis=1, keepdims=True)

    def watt_price(self, merit: float) -> float:
        """What a watt costs. A ratio takes Dinkelbach's price at this merit."""
        return merit if self.goal == Goal.RATIO else float(not self.goal.raises_rates)

    def scales(self, rates: Floats) -> Floats:
        """The scale that each rising row allows."""
        rising = self.slopes > 0
        return (rates @ self.sums[rising].T - self.least[rising]) / self.slopes[rising]

    def merits(self, rates: Floats, watts: Floats | float) -> Floats:
        """The figure to maximise, for rows of rates that meet the floors at these total powers."""
        if self.goal == Goal.SCALE:
            return np.maximum(self.scales(rates).min(axis=-1), 0.0)
        if self.goal == Goal.RATIO:
            return rates @ self.prices / np.maximum(self.circuit + watts, 1e-300)
        return rates @ self.prices if self.goal == Goal.SUM else -np.asarray(watts)

    def merit(self, rates: Floats, watts: float) -> float:
        """The same for one point."""
        return float(self.merits(rates, watts))

    def smooth_merits(self, rates: Floats, watts: Floats) -> Floats:
        """For a local search. In place of a scale it has the several of which that is the least."""
        return self.scales(rates) if self.goal == Goal.SCALE else self.merits(rates, watts)

    def rows_near(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        """Its sums, least values and slopes. A curved scale has tangents at these rows of rates."""
        return self.sums, self.least, self.slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanProgram(RateProgram):
    """Its scale is a weighted geometric mean of the users' rates."""

    counts: Floats  # users by parts
    weights: Floats  # with a sum of one

    def scales(self, rates: Floats) -> Floats:
        return np.prod((rates @ self.counts.T) ** self.weights, axis=-1, keepdims=True)

    def rows_near(self, rates: Floats) -> tuple[Floats, Floats, Floats]:
        rates = rates + 1e-6 * rates.max() + 1e-150  # any point gives a valid tangent
        tangents = self.scales(rates) * self.weights / (rates @ self.counts.T) @ self.counts
        ones = np.ones(len(rates))
        return RateProgram.rows_near(self._with(tangents, 0 * ones, ones), rates)
