"""One order with free rates, on a box of its interference terms, as linear rows and cones.

Each distinct term L has a variable t between the secant of log(1 + L) and that logarithm, and a
row reads `rate + t ≤ log(1 + L + signal)`. Under another law, a line from `needs.py` stands for
the rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.needs import Cut, Needs, Spans
from noma_cvx.modelling.space import SAFE, Space
from noma_cvx.support.frozen import Floats, Gains, Ints, Signals
from noma_cvx.system.rule.codes import Gap
from noma_cvx.system.rule.law import Law, capacity, carried_nats, nats, threshold

_MOST_ROWS = 128  # of a large joint step, only this many are kept, which still gives a bound
MOST_SINGLES = 300  # where the chains have more, only the rows of what users want are kept


def kept_rows(space: Space, order: int) -> Ints:
    """Those of an order's rows that a relaxation has."""
    table = space.table
    sizes = table.signal[rows := table.rows_of[order]].sum(axis=1)
    # Single codewords come first, as they bound every rate, and then the largest subsets.
    ranked = np.argsort(np.where(sizes == 1, -np.inf, -sizes), kind="stable")
    kept = rows[ranked[: max(_MOST_ROWS, np.count_nonzero(sizes == 1))]]
    if len(kept) > MOST_SINGLES:
        return kept[(table.load[kept] * space.layout.wanted[table.user[kept]]).any(axis=1)]
    return kept


class Intervals(NamedTuple):
    """Of the interference terms, and of the rates that have been narrowed."""

    low: Floats
    high: Floats
    spans: Spans = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Terms:
    """An order's rows on one channel, with the levels, slot after slot, as shares of the budgets.

    Where a user's noise can vary, its excess over the least is one more level that the user hears.
    """

    signal: Floats  # rows by levels
    load: Floats  # rows by parts
    forms: Floats  # the distinct interference terms, by levels
    heard: Floats  # rows by forms: 1 at the row's own
    total: Floats  # and at the one that is its signal plus its own, if a later step hears that
    limits: Floats  # `limits @ shares >= offsets`: the budgets, and the linear constraints
    offsets: Floats
    gains: Gains
    law: Law

    @classmethod
    def of(
        cls, space: Space, order: int, channel: Gains, rows: Ints, noisy: Sequence[int] = ()
    ) -> "Terms":
        """Some `rows` of one order."""
        table, senders, users = space.table, space.layout.senders, space.table.user[rows]
        reads = space.slots[users, None, None] == np.arange(space.slots.max() + 1)[:, None]
        watts, excess = space.budgets[senders], 1.0 * (users[:, None] == np.array(noisy))
        gains = space.layout.gains(channel)
        signal, noise = (
            (reads * each[:, None] * watts).reshape(len(rows), -1)
            for each in table.heard(rows, gains)
        )
        noise[:, : len(senders)] += table.errors(rows, gains) * watts
        signal, noise = np.hstack([signal, 0 * excess]), np.hstack([noise, excess])
        noise_of, total_of = (each[rows] for each in table.forms)
        noise_of = np.where((noise_of < 0) & excess.any(axis=1), 2**40 + users, noise_of)
        ids, first = np.unique(noise_of, return_index=True)
        ids, first, own = ids[ids >= 0], first[ids >= 0], table.own_of[order]
        limits = [-1.0 * (senders == np.arange(len(space.budgets))[:, None])]
        limits.append(table.own_powers[own] * watts)
        offsets = [-np.ones(len(space.budgets)), -table.own_offsets(channel)[own]]
        if space.user:
            limits.append(space.user.matrix * watts)
            offsets.append(space.user.rhs)
        return cls(
            signal,
            table.load[rows],
            noise[first],
            1.0 * (noise_of[:, None] == ids),
            1.0 * (total_of[:, None] == ids),
            np.pad(np.vstack(limits), ((0, 0), (0, signal.shape[1] - len(senders)))),
            np.hstack(offsets),
            channel,
            table.law,
        )

    def tops(self, high: Floats) -> Floats:
        """The most that each level can be, where no form passes `high`."""
        with np.errstate(all="ignore"):
            return np.fmin.reduce(high[:, None] / self.forms, initial=1) * (1 + SAFE)

    def halves(self, box: Intervals, relaxed: "Relaxed") -> list[Intervals]:
        """Cut the form that is most to blame near its value, in the middle 60% of its logarithm.

        A rate that is more to blame is cut in its place.
        """
        (low, high, spans), first, last = box, capacity(box.low), capacity(box.high)
        blame = last - first if relaxed.blame is None else relaxed.blame
        blame = blame * (last - first > 1e-10 * last)
        if relaxed.cut and (relaxed.cut.lack >= relaxed.loosest or not (blame > 0).any()):
            return [Intervals(low, high, half) for half in relaxed.cut.halves]
        if not (blame > 0).any():
            return []
        f = int(blame.argmax())
        near = (first + last) / 2 if relaxed.levels is None else capacity(relaxed.levels)
        cut = threshold(np.clip(near, 0.8 * first + 0.2 * last, 0.2 * first + 0.8 * last)[f])
        with np.errstate(all="ignore"):  # users of one transmitter hear multiples of one sum
            ratios = self.forms / self.forms[f]
        least, most = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
        below = np.fmin(high, most * cut * (1 + 1e-14))
        above = np.maximum(low, np.where(least < np.inf, least * cut * (1 - 1e-14), 0.0))
        return [Intervals(low, below, spans), Intervals(above, high, spans)]

    @cached_property
    def earlier(self) -> tuple[Floats, Floats]:
        """As `total`, but with residuals the form may lack some of the sum; and that lack."""
        sums, sizes = self.signal + self.heard @ self.forms, np.full(self.heard.shape, np.inf)
        for k, signal in enumerate(self.signal):
            between = (signal <= self.forms) & (self.forms <= sums[k])
            fits = between.all(axis=1) & (self.heard[k] == 0)
            sizes[k, fits] = (sums[k] - self.forms[fits]).sum(axis=1)
        nearest = (sizes == sizes.min(axis=1, keepdims=True, initial=np.inf)) & (sizes < np.inf)
        nearest &= (nearest.cumsum(axis=1) == 1) & ~self.total.any(axis=1, keepdims=True)
        return self.total + nearest, nearest.any(axis=1)[:, None] * sums - nearest @ self.forms


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A proven bound. The rest is the solver's proposal, and is missing if it made none."""

    bound: float
    rates: Floats | None = None
    levels: Floats | None = None  # of the forms
    blame: Floats | None = None  # per form: how much of the bound is owed to its width
    lacking: float = 0.0  # the most bit/s/Hz that a row really lacks
    cut: Cut | None = None  # of the rate whose interval is most to blame
    loosest: float = 0.0  # the most nats that a row lacks because of the forms
    sent: Signals | None = None
    extras: Floats | None = None  # and the user's own variables beside it


class Secants:
    """The rows on one box. `columns` give the levels, the rates and t from a program's variables.

    No level passes its entry of `tops`, and no part's rate is below its entry of `floors`. The
    rows in `more` read `matrix @ v >= rhs`, and are scaled with the others.
    """

    def __init__(
        self,
        terms: Terms,
        box: Intervals,
        tops: Floats,
        floors: Floats,
        columns: tuple[Floats, Floats, Floats],
        more: Sequence[tuple[Floats, Floats]] = (),
    ) -> None:
        self.terms, (self.low, self._high, spans), self._level_tops = terms, box, tops
        self._more, (self._x, self._r, self._t) = [*more], columns
        self._quiet = 1 + terms.heard @ self.low  # no row hears less
        self._forms, self._signal = terms.forms @ self._x, terms.signal @ self._x
        self._least, self._needs = terms.load @ floors, None
        self._need, self._extra = nats(terms.load) @ self._r, np.zeros(len(terms.load))
        if not terms.law.is_shannon:  # a row then needs `_need @ v + _extra` nats
            most = terms.law.rate(terms.signal @ tops / self._quiet * (1 + SAFE))
            self._needs = needs = Needs(terms.law, terms.load, spans, self._least, most)
            loads, self._least = terms.load @ self._r, needs.low
            self._need, self._extra = needs.slopes[:, None] * loads, needs.offsets
            self._more += [(loads, needs.low), (-loads, -needs.high)]
            for slopes, offsets in zip(*needs.supports, strict=True):
                least = self._signal / self._quiet[:, None] - slopes[:, None] * loads
                self._more.append((least, offsets))

    @property
    def part_needs(self) -> tuple[Floats, Floats]:
        """The same by part. One that never has a row to itself counts as needing nothing."""
        alone = self.terms.load * (self.terms.load.sum(axis=1, keepdims=True) == 1)
        first = (alone * (alone.cumsum(axis=0) == 1)).T
        return first @ self._need, first @ self._extra

    @cached_property
    def _chains(self) -> tuple[Ints, Floats, Floats]:
        """Rows in which an earlier step's term L cancels, each with a plane and its offset.

        What is left is log(1 + x / (1 + L)), for the lack x. McCormick's two planes lie above it.
        """
        terms, (earlier, lack) = self.terms, self.terms.earlier
        top = np.minimum(lack @ self._level_tops, terms.heard @ self._high)[:, None] * (1 + SAFE)
        lack = lack @ self._x
        most, least = (1 / (1 + earlier @ end[:, None]) for end in (self.low, self._high))
        near, fall = top * least, top * most * least  # the logarithm's tangent is taken at `near`
        plane = (least * lack - fall * (earlier @ self._forms)) / (1 + near)
        offset = carried_nats(near) + (fall * (earlier @ self._high[:, None]) - near) / (1 + near)
        kept = np.flatnonzero(np.append(earlier.any(axis=1), lack.any(axis=1)))
        planes, offsets = np.vstack([most * lack, plane]), np.append(0 * top, offset + SAFE * near)
        return kept % len(lack), planes[kept], offsets[kept]

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The secants come first, and the chains after the box's two sides."""
        terms, low, width = self.terms, self.low, self._high - self.low
        forms, signal, need = self._forms, self._signal, self._need
        chords = np.where(width > 0, carried_nats(width / (1 + low)) / width, 1 / (1 + low))
        sinrs, (chained, planes, offsets) = terms.law.threshold(self._least), self._chains
        chains = ((terms.earlier[0] - terms.heard) @ self._t - need)[chained] + planes
        rows = [
            (self._t - chords[:, None] * forms, carried_nats(low) - chords * low),
            (forms, low),
            (-forms, -self._high),
            (chains, self._extra[chained] - offsets),
            (signal - sinrs[:, None] * (terms.heard @ forms), sinrs),  # exact, for single floors
            (signal / self._quiet[:, None] - need, self._extra),  # a cone loses this at a low SNR
            *self._more,
        ]
        return np.vstack([each for each, _ in rows]), np.hstack([each for _, each in rows])

    @cached_property
    def _sizes(self) -> Floats:
        sizes = np.abs(np.column_stack(self._rows)).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def linear(self) -> tuple[Floats, Floats]:
        """`matrix @ v >= rhs`. A row that holds all over the box is blanked."""
        matrix, rhs = self._rows[0] / self._sizes[:, None], self._rows[1] / self._sizes
        idle = ~matrix.any(axis=1) & (rhs <= 0)
        return matrix, np.where(idle, -1.0, rhs)

    @cached_property
    def conic(self) -> tuple[Floats, Floats]:
        """Three rows for each `left ≤ log(1 + right)`. Those at the least noise come first."""
        terms, last = self.terms, ~self.terms.total.any(axis=1)
        forms, signal, need = self._forms, self._signal, self._need
        chained = terms.earlier[0].any(axis=0)  # no other t gains from being large
        alone, extra, gap = need, self._extra, 1.0
        if isinstance(terms.law, Gap):  # at a fixed noise, it needs no line
            alone, extra, gap = nats(terms.load) @ self._r, 0 * extra, terms.law.gap
        left = np.vstack([alone, self._t[chained], (need + terms.heard @ self._t)[last]])
        right = np.vstack(
            [
                signal / gap / self._quiet[:, None],
                forms[chained],
                (signal + terms.heard @ forms)[last],
            ]
        )
        least = np.hstack([0 * self._quiet, self.low[chained], self._quiet[last] - 1])
        middle = (carried_nats(least) + carried_nats(np.abs(right).sum(axis=1))) / 2
        unit = np.exp(-middle)
        matrix = np.stack([left, 0 * left, right * unit[:, None]], axis=1)
        extra = np.hstack([extra, 0 * self.low[chained], self._extra[last]])
        rhs = np.column_stack([middle - extra, -np.ones(len(unit)), -unit])
        return matrix.reshape(-1, left.shape[1]), rhs.ravel()

    def relaxed(self, bound: float, point: Floats, duals: Floats) -> Relaxed:
        """The solver's point in its own units, and which forms are to blame for it."""
        terms, count = self.terms, len(self.low)
        levels, signal = self._forms @ point, self._signal @ point
        rates, sinrs = self._r @ point, signal / (1 + terms.heard @ levels)
        lacking = np.maximum(terms.load @ rates - terms.law.rate(sinrs), 0)
        lack = np.maximum(self._need @ point + self._extra - carried_nats(sinrs), 0)
        gaps = np.maximum(carried_nats(levels) - self._t @ point, 0)
        quiet = -duals[len(self._sizes) :][: 3 * len(lack) : 3] * lack
        blame = np.maximum(duals[:count], 0) / self._sizes[:count] * gaps + quiet @ terms.heard
        blame += self._chains_blame(point, levels, duals)
        blame += 1e-4 * np.minimum(lack @ terms.heard, gaps)  # where the duals name no culprit
        rates[self._r.sum(axis=1) * 1e-8 > rates] = 0.0
        cut = None
        if needs := self._needs:  # a solver's last digits must not take a rate to the next step
            shares = np.fmin(needs.high / (terms.load @ rates), 1.0)
            rates *= np.where(terms.load.T > 0, shares, 1.0).min(axis=1)
            cut = needs.cut(terms.load @ rates, carried_nats(sinrs))
        return Relaxed(bound, rates, levels, blame, float(lacking.max()), cut, float(lack.max()))

    def _chains_blame(self, point: Floats, levels: Floats, duals: Floats) -> Floats:
        """What a plane allows too much is shared between its two forms, by their widths."""
        rows, planes, offsets = self._chains
        earlier, lack = (each[rows] for each in self.terms.earlier)
        loose = (
            planes @ point + offsets - carried_nats(lack @ self._x @ point / (1 + earlier @ levels))
        )
        at = 3 * len(levels) + np.arange(len(rows))
        owed = np.maximum(duals[at], 0) / self._sizes[at] * np.maximum(loose, 0)
        widths = (earlier + self.terms.heard[rows]) * carried_nats(
            (self._high - self.low) / (1 + self.low)
        )
        return owed / np.maximum(widths.sum(axis=1), 1e-300) @ widths
