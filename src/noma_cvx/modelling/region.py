"""One block on one channel: what a problem reads of it, and how far its terms can go."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noma_cvx.checks.converses import DegradedBroadcast
from noma_cvx.errors import InputError
from noma_cvx.modelling.kinds import space_for
from noma_cvx.modelling.secants import Intervals, Terms, kept_rows
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import RowTable

ENDLESS = 1e30  # for a term that has no bound. It is the largest SNR that a problem may have
LEAST = 1e-100  # for a share that divides


class Point(NamedTuple):
    """What a block sends and carries while it is on."""

    time: float
    band: float
    sent: Signals
    rates: Floats
    noise: Floats  # by user, over the least

    @property
    def densities(self) -> Floats:
        """The rates for a hertz of its own band."""
        return self.rates / max(self.band, LEAST)


@dataclass(frozen=True, eq=False)
class Region:
    """A block on one channel, which is over each user's least noise of `noises` watts."""

    layout: Layout
    budgets: Floats
    demand: RateProgram  # the minimum rates, and the fixed shares of pieces
    channel: Gains
    noises: Floats
    noisy: Sequence[int]  # the users whose noise is an expression
    used: frozenset[str]  # those of its `outputs` that the problem reads
    band: float | None  # None if it varies
    most_time: float
    most_share: float  # of the time times the band
    usual_share: float = 1.0  # a guess, where that has no bound
    _terms: dict[tuple[RowTable, bool], tuple[Space, Terms]] = field(default_factory=dict)

    @cached_property
    def has_fixed_rates(self) -> bool:
        """Whether nothing asks for more than the minimum rates, so that every row is linear."""
        return not ("rates" in self.used or self.demand.shares_floors) and self.band is not None

    @property
    def only_total_counts(self) -> bool:
        """Whether the problem is the same for any powers that have the same sum."""
        return self.layout.is_degraded and "watts" not in self.used

    @property
    def has_converse(self) -> bool:
        """Whether the power that any code needs is a known convex function of the rates."""
        return DegradedBroadcast.accepts(self.layout) and not self.noisy

    @property
    def has_bound(self) -> bool:
        """Whether that function, of what an ideal code would carry, is at least a bound."""
        is_relaxed = self.layout.is_degraded and not (self.noisy or self.has_fixed_rates)
        return self.has_converse or is_relaxed

    @property
    def least_densities(self) -> Floats:
        """Each part's least rate for a unit of the share."""
        if not (self.band or 0 < self.most_share < np.inf):
            return 0 * self.demand.part_floors
        return self.demand.part_floors * (
            1 / self.band if self.band else self.most_time / self.most_share
        )

    def terms(self, table: RowTable, *, whole: bool = False) -> tuple[Space, Terms]:
        """Of a table of one order. Unless they are `whole`, a relaxation's rows may be fewer."""
        whole = whole or self.has_fixed_rates or not (table.is_disturbed or self.noisy)
        if (table, whole) not in self._terms:
            space = space_for(table, self.layout, self.budgets, None)
            if self.used - {"rates"}:
                space.widen(
                    constrained=bool(self.used - {"rates", "total"}), entries="entries" in self.used
                )
            rows = table.rows_of[0] if whole else kept_rows(space, 0)
            if not space.fits(len(rows), relaxed=True):
                raise InputError(
                    "users: a block with so many beams would take too much memory. Use fewer users "
                    "or antennas, or a built-in objective under 'sdma' or 'rsma'."
                )
            self._terms[table, whole] = space, Terms.of(space, 0, self.channel, rows, self.noisy)
        return self._terms[table, whole]

    def widest(self, table: RowTable) -> Intervals:
        """The box of all that its interference terms can be."""
        forms = self.terms(table)[1].forms
        high = forms @ self.densest(forms.shape[1])
        return Intervals(0 * high, np.minimum(high, ENDLESS))

    def densest(self, levels: int) -> Floats:
        """The most that each level can be, for a unit of the share."""
        sent = np.arange(levels) < levels - len(self.noisy)
        return np.where(sent & bool(self.band), 1 / (self.band or 1), ENDLESS)

    def heard(self, point: Point) -> Gains:
        """The channel over the noise that there is at a point."""
        factors = self.layout.link.from_gain(1 / (point.noise * max(point.band, LEAST)))
        return (self.channel.T * factors).T

    def simpler(self, table: RowTable, sent: Signals) -> Iterable[Signals]:
        """Other things to send that may do as well, the simplest first."""
        return self.terms(table, whole=True)[0].simpler(self.channel, sent)

    def outputs(self, point: Point) -> dict[str, Floats]:
        """What a problem can read of a point, but for the entries of the covariances."""
        layout = self.layout
        gains, watts = layout.per_watt(self.channel, point.sent)
        received = (gains[:, layout.columns] + layout.errors(gains)) @ watts * self.noises
        each = {"rates": point.rates, "watts": watts, "total": watts.sum(keepdims=True)}
        return {name: point.time * x for name, x in (each | {"received": received}).items()}
