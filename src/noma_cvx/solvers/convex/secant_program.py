"""One order with free rates, on a box of its interference terms, as linear rows and cones.

Each distinct term L has a variable t between the secant of log(1 + L) and that logarithm, and a
row reads `rate + t ≤ log(1 + L + signal)`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noma_cvx.modelling.space import SAFE
from noma_cvx.support.frozen import Floats, Gains, Ints, Signals
from noma_cvx.system.rule.law import capacity, carried_nats, nats, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram


@dataclass(frozen=True, eq=False)
class Terms:
    """An order's rows on one channel, with the levels as shares of their budgets."""

    signal: Floats  # rows by levels
    load: Floats  # rows by parts
    forms: Floats  # the distinct interference terms, by levels
    heard: Floats  # rows by forms: 1 at the row's own
    total: Floats  # and at the one that is its signal plus its own, if a later step hears that
    limits: Floats  # `limits @ shares >= offsets`: the budgets, and the linear constraints
    offsets: Floats
    gains: Gains

    @cached_property
    def earlier(self) -> tuple[Floats, Floats]:
        """As `total`, but with residuals the form may lack some of the sum; and that lack."""
        lack = (self.signal + self.heard @ self.forms)[:, None] - self.forms
        fits = (lack >= 0).all(axis=2) & (self.forms >= self.signal[:, None]).all(axis=2)
        sizes = np.where(fits & (self.heard == 0), lack.sum(axis=2), np.inf)
        nearest = (sizes == sizes.min(axis=1, keepdims=True, initial=np.inf)) & (sizes < np.inf)
        nearest &= (nearest.cumsum(axis=1) == 1) & ~self.total.any(axis=1, keepdims=True)
        return self.total + nearest, (nearest[:, :, None] * lack).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A proven bound. The rest is the solver's proposal, and is missing if it made none."""

    bound: float
    rates: Floats | None = None
    levels: Floats | None = None  # of the forms
    blame: Floats | None = None  # per form: how much of the bound is owed to its width
    lacking: float = 0.0  # the most bit/s/Hz that a row really lacks
    sent: Signals | None = None
    extras: Floats | None = None  # and the user's own variables beside it


class Box:
    """The program on one box. Its variables run from 0 to 1: levels, rates, the scale, and t."""

    def __init__(
        self,
        terms: Terms,
        program: RateProgram,
        low: Floats,
        high: Floats,
        shares: Floats,
        loudest: Floats,
        costs: Floats,
    ) -> None:
        self.program, self.low, self.terms, self._high = program, low, terms, high
        self._quiet = 1 + terms.heard @ low  # no row hears less
        carried = capacity(loudest / self._quiet)[:, None] * (1 + SAFE)
        load, rising = terms.load, program.slopes > 0
        rates = np.divide(carried, load, out=np.full(load.shape, np.inf), where=load > 0)
        rates = rates.min(axis=0)
        spare = program.sums @ rates * (1 + SAFE) - program.least
        scales = spare[rising] / program.slopes[rising]
        scale = max(scales.min(), 0.0) if program.goal == Goal.SCALE else 0.0
        self.tops = np.hstack([shares, rates, scale, carried_nats(high) * (1 + SAFE)])
        cost = np.hstack([costs, -program.prices, -1.0, 0 * low]) * self.tops
        self.size = float(-cost[cost < 0].sum() or cost.sum() or 1.0)
        self.cost = cost / self.size
        self._x, self._r, self._s, self._t = np.split(
            np.diag(self.tops), np.cumsum([len(shares), len(rates), 1])
        )
        self._forms, self._signal = terms.forms @ self._x, terms.signal @ self._x
        self._need = nats(load) @ self._r

    @cached_property
    def _chains(self) -> tuple[Ints, Floats, Floats]:
        """Rows in which an earlier step's term L cancels, each with a plane and its offset.

        What is left is log(1 + x / (1 + L)), for the lack x. McCormick's two planes lie above it.
        """
        terms, (earlier, lack) = self.terms, self.terms.earlier
        lack = lack @ self._x
        most, least = (1 / (1 + earlier @ end[:, None]) for end in (self.low, self._high))
        top = np.minimum(lack.sum(axis=1), terms.heard @ self._high)[:, None] * (1 + SAFE)
        near, fall = top * least, top * most * least  # the logarithm's tangent is taken at `near`
        plane = (least * lack - fall * (earlier @ self._forms)) / (1 + near)
        offset = carried_nats(near) + (fall * (earlier @ self._high[:, None]) - near) / (1 + near)
        kept = np.flatnonzero(np.append(earlier.any(axis=1), lack.any(axis=1)))
        planes, offsets = np.vstack([most * lack, plane]), np.append(0 * top, offset + SAFE * near)
        return kept % len(lack), planes[kept], offsets[kept]

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The secants come first, and the chains after the box's two sides."""
        terms, program, low, width = self.terms, self.program, self.low, self._high - self.low
        forms, signal, need = self._forms, self._signal, self._need
        chords = np.where(width > 0, carried_nats(width / (1 + low)) / width, 1 / (1 + low))
        alone = program.sums * (np.count_nonzero(program.sums, axis=1) == 1)[:, None]
        floors = np.where(alone > 0, program.least[:, None] / alone, 0.0).max(axis=0, initial=0.0)
        sinrs, (chained, planes, offsets) = threshold(terms.load @ floors), self._chains
        chains = ((terms.earlier[0] - terms.heard) @ self._t - need)[chained] + planes
        rows = [
            (self._t - chords[:, None] * forms, carried_nats(low) - chords * low),
            (forms, low),
            (-forms, -self._high),
            (chains, -offsets),
            (signal - sinrs[:, None] * (terms.heard @ forms), sinrs),  # exact, for single floors
            (signal / self._quiet[:, None] - need, 0 * sinrs),  # a cone loses this at a low SNR
            (terms.limits @ self._x, terms.offsets),
            (program.sums @ self._r - program.slopes[:, None] * self._s, program.least),
            (-np.eye(len(self.tops)), -np.ones(len(self.tops))),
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
        left = np.vstack([need, self._t, (need + terms.heard @ self._t)[last]])
        right = np.vstack(
            [signal / self._quiet[:, None], forms, (signal + terms.heard @ forms)[last]]
        )
        least = np.hstack([0 * self._quiet, self.low, self._quiet[last] - 1])
        middle = (carried_nats(least) + carried_nats(right.sum(axis=1))) / 2
        unit = np.exp(-middle)
        matrix = np.stack([left, 0 * left, right * unit[:, None]], axis=1)
        rhs = np.column_stack([middle, -np.ones(len(unit)), -unit])
        return matrix.reshape(-1, len(self.tops)), rhs.ravel()

    def relaxed(self, bound: float, point: Floats, duals: Floats) -> Relaxed:
        """The solver's point in its own units, and which forms are to blame for it."""
        terms, count = self.terms, len(self.low)
        levels, signal = self._forms @ point, self._signal @ point
        rates, carried = self._r @ point, capacity(signal / (1 + terms.heard @ levels))
        lacking = np.maximum(terms.load @ rates - carried, 0)
        lack = nats(lacking)
        gaps = np.maximum(carried_nats(levels) - self._t @ point, 0)
        quiet = -duals[len(self._sizes) :][: 3 * len(lack) : 3] * lack
        blame = np.maximum(duals[:count], 0) / self._sizes[:count] * gaps + quiet @ terms.heard
        blame += self._chains_blame(point, levels, duals)
        blame += 1e-4 * np.minimum(lack @ terms.heard, gaps)  # where the duals name no culprit
        rates[self._r.sum(axis=1) * 1e-8 > rates] = 0.0
        return Relaxed(bound, rates, levels, blame, float(lacking.max()))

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
