"""The best of some listed orders at given powers, and its rates, for many problems at once."""

from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.solvers.at_powers.fairness import fairest
from noma_cvx.solvers.at_powers.groups import least_of, padded
from noma_cvx.solvers.at_powers.polytope import best_vertex, filled, is_box, pulled_inside
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.allocation import ALLOWANCE
from noma_cvx.system.rule.demands import Demand, Fair, FreeRates, Ray
from noma_cvx.system.rule.law import last_that_holds
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_NUMBERS = 1 << 17  # in one array, so that the work stays in the processor's cache
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Scores:
    """For each problem: the best order's number, its score, and the parts' rates.

    The score is the scale along the ray, the priced sum, or zero if the rates are fixed. Where the
    minimum rates are missed, it is the share of them that is met, less two. Where the powers break
    every order's own constraints it is minus infinity, and there is no order.
    """

    order: Ints
    score: Floats
    rates: Floats

    @classmethod
    def blank(cls, count: int, parts: int) -> "Scores":
        """With no order for any problem."""
        return cls(np.full(count, -1), np.full(count, -np.inf), np.full((count, parts), np.nan))

    def __getitem__(self, problems: np.ndarray) -> "Scores":
        return Scores(self.order[problems], self.score[problems], self.rates[problems])

    def put(self, problems: slice | Ints, other: "Scores") -> None:
        """Take the scores of some problems."""
        self.order[problems], self.score[problems] = other.order, other.score
        self.rates[problems] = other.rates


class Scorer:
    """Scores a table's orders against one demand."""

    def __init__(self, table: RowTable, layout: Layout, demand: Demand) -> None:
        self._table, self._layout, self._demand = table, layout, demand
        self._needs = table.load @ demand.min_rates
        self._rows = padded(list(table.rows_of))
        carrying = [rows[part] for rows in table.rows_of for part in table.load[rows].T > 0]
        self._rows_by_part = padded(carrying).reshape(len(table.orders), len(layout.parts), -1)
        self._polytopes = [k for k, r in enumerate(table.rows_of) if not is_box(table.load[r])]

    def best(self, gains: Floats, watts: Floats) -> Scores:
        """Both have a leading axis of problems. A tie goes to the order with the higher rates."""
        scores = Scores.blank(len(gains), len(self._layout.parts))
        step = max(_NUMBERS // max(self._rows_by_part[..., 0].size, len(self._table.rows)), 1)
        step *= 8 if self._polytopes else 1  # a pivot costs more in calls than in numbers
        for start in range(0, len(gains), step):
            some = slice(start, start + step)
            scores.put(some, self._best(gains[some], watts[some]))
        return scores

    def _best(self, gains: Floats, watts: Floats) -> Scores:
        table, demand, problems = self._table, self._demand, np.arange(len(gains))
        caps = table.carried(gains, watts)
        tops = least_of(caps, self._rows_by_part)  # orders by parts by problems
        allowed = table.allows(gains, watts, ALLOWANCE)
        share, spare = np.broadcast_to(np.inf, allowed.shape), caps
        if self._needs.any():
            needs = self._needs[:, None]
            shares = np.divide(caps, needs, out=np.full_like(caps, np.inf), where=needs > 0)
            share, spare = least_of(shares, self._rows), np.maximum(caps - needs, 0)
        met = allowed & (share >= 1 - ALLOWANCE)
        if isinstance(demand, FreeRates):
            score = self._priced(demand, tops, spare, met)
        elif demand.goal == Goal.SCALE:
            score = least_of(_scales(table.load, spare, demand.ray), self._rows)
        else:
            score = np.zeros(met.shape)
        score = np.where(met, score, np.where(allowed, share - 2, -np.inf))
        best = score.max(axis=0)
        totals = np.where(score >= best - _TIE * np.abs(best), tops.sum(axis=1), -1)
        ceilings, totals[self._polytopes] = totals[self._polytopes], -1  # too high but for a box
        order, most = totals.argmax(axis=0), totals.max(axis=0)
        rates = tops[order, :, problems]
        for k, ceiling in zip(self._polytopes, ceilings, strict=True):
            if len(tied := np.flatnonzero(ceiling > most)):
                load, rows = table.load[table.rows_of[k]], table.rows_of[k]
                point = self._point(load, spare[rows][:, tied], best[tied], share[k, tied])
                limits = load, caps[rows][:, tied]
                found = filled(*limits, pulled_inside(*limits, point)).T
                won = found.sum(axis=1) * (1 - _TIE) > most[tied]
                order[tied[won]], rates[tied[won]] = k, found[won]
                most[tied[won]] = found[won].sum(axis=1)
        order[best == -np.inf], rates[best == -np.inf] = -1, np.nan
        return Scores(order, best, rates)

    def _priced(self, demand: FreeRates, tops: Floats, spare: Floats, met: np.ndarray) -> Floats:
        """Each order's largest priced sum, or less than the best where it cannot be that."""
        prices = demand.prices
        score = prices @ tops  # exact for a box, and otherwise too high
        ceilings, score[self._polytopes] = score[self._polytopes], 0
        best = np.where(met, score, 0).max(axis=0)
        for k, ceiling in zip(self._polytopes, ceilings, strict=True):
            if len(open_ := np.flatnonzero(met[k] & (ceiling >= best * (1 - _TIE)))):
                rows = self._table.rows_of[k]
                more = best_vertex(self._table.load[rows], spare[rows][:, open_], prices)
                score[k, open_] = prices @ more + prices @ demand.min_rates
                best[open_] = np.maximum(best[open_], score[k, open_])
        return score

    def _point(self, load: Floats, spare: Floats, score: Floats, share: Floats) -> Floats:
        """The rates that the objective picks. Without one, they follow the minimum rates."""
        demand, least = self._demand, self._demand.min_rates[:, None]
        in_proportion = least * np.where(share < np.inf, share, 0)
        if isinstance(demand, FreeRates):
            return np.where(
                score < 0, in_proportion, least + best_vertex(load, spare, demand.prices)
            )
        if demand.goal == Goal.SCALE:
            return np.where(score < 0, in_proportion, demand.ray.at(np.maximum(score, 0)).T)
        return in_proportion


def _scales(load: Floats, spare: Floats, ray: Ray) -> Floats:
    """How far along the ray each row holds, given what it has to spare at the start."""
    start = ray.at(0.0)
    if not ray.is_straight:
        return last_that_holds(
            lambda s: ((ray.at(s) - start) * load[:, None]).sum(axis=-1) <= spare,
            spare.shape,
            1e100,
        )
    # A row's load is the largest of some lines: one more part leaves its floor at each kink.
    moving = ray.direction > 0
    kinks = np.divide(
        start - ray.base, ray.direction, out=np.full(len(start), np.inf), where=moving
    )
    scales = np.full_like(spare, np.inf)
    for kink in np.unique(kinks[moving]):
        slopes = load @ (ray.direction * (kinks <= kink))
        head_start, rows = load @ ((start - ray.base) * (kinks <= kink)), slopes > 0
        roots = (spare[rows] + head_start[rows, None]) / slopes[rows, None]
        scales[rows] = np.minimum(scales[rows], roots)
    return scales


class ProgramScorer:
    """As `Scorer`, where floors are pooled or rates are tied: a linear program for each order."""

    def __init__(
        self, table: RowTable, layout: Layout, program: RateProgram, demand: Demand
    ) -> None:
        self._table, self._layout, self._program, self._demand = table, layout, program, demand

    def best(self, gains: Floats, watts: Floats) -> Scores:
        """Both have a leading axis of problems. Of orders that tie, the first wins."""
        table, best = self._table, Scores.blank(len(gains), len(self._layout.parts))
        caps = table.carried(gains, watts)
        for k, allowed in enumerate(table.allows(gains, watts, ALLOWANCE)):
            if len(some := np.flatnonzero(allowed)):
                rows = table.rows_of[k]
                score, rates = self._score(table.load[rows], caps[rows][:, some])
                won = score - _TIE * np.abs(score) > best.score[some]
                best.put(some[won], Scores(np.full(won.sum(), k), score[won], rates.T[won]))
        return best

    def _score(self, load: Floats, caps: Floats) -> tuple[Floats, Floats]:
        program, share = self._program, np.full(caps.shape[1], np.inf)
        rates = np.zeros((load.shape[1], len(share)))
        if program.floors.any():  # first, the largest share of the floors that is met
            floors = replace(
                program, slopes=program.least * program.floors, least=0 * program.least
            )
            rates, share = best_rates(replace(floors, prices=0 * program.prices), load, caps, share)
        met, score = share >= 1 - ALLOWANCE, np.zeros(len(share))
        if isinstance(self._demand, Fair) and met.any():
            found = pulled_inside(
                load, caps[:, met], fairest(self._demand, load, caps[:, met], share[met])
            )
            rates[:, met], score[met] = found, self._demand.worth(found.T)
        elif program.goal.raises_rates and met.any():
            found, scale = best_rates(program, load, caps[:, met], share[met])
            rates[:, met], score[met] = found, scale + program.prices @ found
        rates = pulled_inside(load, caps, rates)
        if program.goal == Goal.SCALE:  # those above the least would otherwise get any rate
            rates = filled(load, caps, rates)
        return np.where(met, score, share - 2), rates


def best_rates(
    program: RateProgram, load: Floats, caps: Floats, share: Floats
) -> tuple[Floats, Floats]:
    """The rates and the scale, where the floors are met by no more than this share."""
    rising, tops = program.slopes > 0, np.array([caps[rows].min(axis=0) for rows in load.T > 0])
    scales = (program.sums @ tops)[rising] / program.slopes[rising, None]
    scale = scales.min(axis=0) if rising.any() else 0 * caps[0]
    matrix = np.block([[load, 0 * load[:, :1]], [-program.sums, program.slopes[:, None]]])
    sides = np.vstack([caps, -program.least[:, None] * np.minimum(share, 1)])
    point = best_vertex(matrix, sides, np.append(program.prices, 1.0), np.vstack([tops, scale]))
    return point[:-1], point[-1]
