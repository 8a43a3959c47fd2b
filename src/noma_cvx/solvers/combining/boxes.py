"""Any program of rates, by a branch and bound over boxes of powers.

A row is F(p) − G(p), for two concave log dets. Tangents lie above F. G is also submodular, so the
plane through a chain of the box's corners lies below it. Each node is then a linear program.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import linprog

from noma_cvx.checks.converses import most_merit
from noma_cvx.checks.recheck import achieves
from noma_cvx.links.antennas import energy
from noma_cvx.links.receive_antennas import combined_sinrs, whitened
from noma_cvx.solvers.branching import Children
from noma_cvx.solvers.free_rates.coordinates import PowerCoordinates
from noma_cvx.solvers.free_rates.polish import basis_for, polish
from noma_cvx.solvers.free_rates.run import Run, in_turn
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    Answer,
    Answers,
    Effort,
    FreeTask,
)
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, like
from noma_cvx.system.rule.law import capacity, nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import Row, RowTable, rows_of_chain, tabulate

_SAFE, _PENALTY, _LIFT = 1e-11, 1e5, 2e-9
_TANGENTS, _EVERY_SUBSET = 6, 6
_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

Point = tuple[Floats, Floats]  # watts and rates


@dataclass(frozen=True, eq=False)
class Box:
    """One order's powers between two corners, with the points at which to take tangents."""

    order: int
    low: Floats
    high: Floats
    points: tuple[Point, ...] = ()  # the last is where its own program ended
    steep: Floats | None = None  # how fast each power moves the rows that bind, at `low`
    is_climbed: bool = False


def _with_joint_rows(user: str, chain: Chain, layout: Layout) -> list[Row]:
    """No chain passes joint decoding, whose rows are convex where a user decodes everything."""
    decoded = sum(chain, ())
    joint = rows_of_chain(
        user, like(chain, [decoded]), layout, subsets=len(decoded) <= _EVERY_SUBSET
    )
    return [*rows_of_chain(user, chain, layout), *(joint if chain[1:] else ())]


class PowerBoxes:
    """The orders of one table."""

    def __init__(self, context: Context, table: RowTable) -> None:
        self.context, self.table = context, table
        self.rows_of = cache(
            lambda k: tabulate([Candidate(table.orders[k])], context.layout, _with_joint_rows)
        )

    def warm_up(self, _: object) -> None:
        """Nothing is compiled."""

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        allowed = lambda: self.context.clock.allowance(seconds())  # noqa: E731
        return in_turn(self.context.layout, task, lambda one: _BoxRun(self, one, allowed()))

    def many(self, program: RateProgram, gains: Gains) -> Answers:
        """By itself, for rays and for fairness. The values are merits."""
        context, gap = self.context, self.context.settings.tolerance or program.goal.default_gap
        most = most_merit(context.layout, gains, context.budgets, program)
        none, effort = np.full(len(gains), -np.inf), Effort(min(gap, 1e-7), gap, 300)
        task = FreeTask(program, gains, none, most, effort, np.zeros(0))
        found = self.best(task, lambda: context.settings.time_limit)
        met = found.bound <= np.array([task.target(value, gap / 0.999) for value in found.value])
        found.status[:] = np.where(met | (program.goal == Goal.ANY), OPTIMAL, FEASIBLE)
        found.status[found.order < 0] = np.where(found.bound > none, FAILED, INFEASIBLE)[
            found.order < 0
        ]
        found.value[found.order < 0] = found.bound[found.order < 0] = np.nan
        return found


class _BoxRun(Run[Box]):
    finest, weight = 1e-7, 15

    def __init__(self, owner: PowerBoxes, task: FreeTask, seconds: float) -> None:
        super().__init__(task, seconds)
        self._owner, self._context, self._layout = owner, owner.context, owner.context.layout
        self._arrivals = self._layout.link.steered_gains(self._layout, self._gains, ())

    def plant(self) -> None:
        high = self._context.budgets[self._layout.senders]
        for order in range(len(self._owner.table.orders)):
            if not self.left or self._ceiling <= self.target:
                self.add(self._ceiling, None)  # nothing is known of the orders that are left
                break
            self.add(*self._bounded(Box(order, 0 * high, high), self._ceiling))
            if self._best.order is None:
                self.step()

    def branch(self, bound: float, box: Box) -> Children[Box]:
        if not box.points or box.steep is None:
            return [(bound, None)]
        is_better = self._keep(box.order, *box.points[-1])
        if not box.is_climbed or is_better or self.nodes.bit_count() == 1:
            point = self._climb(box.order, *box.points[-1])
            bound, box = self._bounded(
                replace(box, points=(*box.points, point), is_climbed=True), bound
            )
        if bound <= self.target or box.steep is None:
            return [(bound, None)]
        # In the middle of the rate that the power gives, or of the power where that is small.
        spans = (box.high - box.low) * box.steep
        if not spans[c := int(spans.argmax())] > 1e-12:
            return [(bound, None)]
        cut = box.low[c] + (box.high - box.low)[c] / (1 + math.sqrt(1 + spans[c]))
        at = np.arange(len(spans)) == c
        halves = (
            replace(box, high=np.where(at, cut, box.high)),
            replace(box, low=np.where(at, cut, box.low)),
        )
        return [self._bounded(half, bound) for half in halves]

    def _climb(self, order: int, watts: Floats, rates: Floats) -> Point:
        program, rates = self._program, self._program.straightened(rates + 1e-3 * rates.max())
        start = Answer(OPTIMAL, order=self._owner.table.orders[order], powers=watts)
        floors = program.sums[program.least > 0], program.least[program.least > 0] * (1 + _LIFT)
        problem = (
            self._gains,
            start,
            rates,
            program.smooth_merits,
            basis_for(program, rates),
            floors,
        )
        rates, watts, _ = polish(self._context, PowerCoordinates, *problem, seconds=self.left / 4)
        self._keep(order, watts, rates)
        return watts, rates

    def _keep(self, order: int, watts: Floats, rates: Floats) -> bool:
        """Take these powers, with the most that they carry in these proportions, if that gains."""
        program, layout, table = self._program, self._layout, self._owner.rows_of(order)
        watts = watts / layout.link.overspent(layout, watts, self._context.budgets)
        rates = program.straightened(rates)
        caps, loads = table.carried(self._arrivals[None], watts[None])[:, 0], table.load @ rates
        rates = rates * (caps[loads > 0] / loads[loads > 0]).min(initial=1e6) * (1 - _LIFT / 4)
        merit, asked = program.merit(rates, float(watts.sum())), program.least > 0
        is_better = (
            merit > self._best.value and (program.sums @ rates >= program.least)[asked].all()
        )
        given = layout, self._gains, self._context.budgets, watts, rates
        if is_better := bool(is_better and achieves(table.orders[0], *given)):
            rates = rates if program.goal.raises_rates else program.trimmed(rates, 0.0)
            self._best = Answer(OPTIMAL, merit, np.nan, table.orders[0], watts, rates)
        return is_better

    def _bounded(self, box: Box, most: float) -> tuple[float, Box]:
        """The variables run from 0 to 1: the powers across the box, the rates and the scale."""
        program, table, budgets = (
            self._program,
            self._owner.rows_of(box.order),
            self._context.budgets,
        )
        low, high = box.low, box.high
        if program.goal == Goal.POWER:
            high = np.maximum(np.minimum(high, -self._best.value - low.sum() + low), low)
        width, arrivals, total = high - low, self._arrivals[table.user], table.signal + table.noise
        caps = capacity(combined_sinrs(arrivals, table.signal * high, table.noise * low)) * (
            1 + _SAFE
        )
        tops = np.where(table.load > 0, caps[:, None], np.inf).min(axis=0)
        scale = max(program.merit(tops, 0.0), 0.0) * (program.goal == Goal.SCALE)

        def log_det(watts: Floats) -> Floats:
            modes = np.linalg.svd(arrivals * np.sqrt(watts)[..., None], compute_uv=False)
            return capacity(modes**2).sum(axis=-1)

        def slopes(watts: Floats) -> Floats:
            return total * energy(whitened(arrivals, total * watts)[0], -2) / nats(1.0)

        # The corners that are nearest the last point give the highest plane there.
        kept = [(np.clip(p, low, high), r) for p, r in box.points[-_TANGENTS:]]
        points = [(low + width / 2, tops), *kept]
        ranks = np.argsort(np.argsort((low - points[-1][0]) / np.where(width > 0, width, 1.0)))
        chain = log_det(
            table.noise * (low + width * (ranks < np.arange(len(low) + 1)[:, None]))[:, None]
        )
        chords, near = np.diff(chain, axis=0)[ranks].T, np.array([p for p, _ in points])[:, None]
        heights, tangents = log_det(total * near) * (1 + _SAFE), slopes(near)
        heights += (tangents * (low - near)).sum(axis=-1) - chain[0] + _SAFE * chain[-1]
        sums, least, rising = program.rows_near(np.array([r for _, r in points]))
        spent = np.eye(len(budgets))[:, self._layout.senders]
        limits, room = (
            np.vstack([spent, -table.own_powers]),
            np.append(budgets, table.own_constants),
        )
        blocks: list[
            tuple[Any, Any, Any, Floats]
        ] = [  # of powers, rates and scale, at most the last
            (
                (chords - tangents * width).reshape(-1, len(low)),
                np.tile(table.load, (len(points), 1)),
                0.0,
                heights.ravel(),
            ),
            (0.0, table.load, 0.0, caps),
            (0.0, -sums, rising[:, None], -least),
            (limits * width, 0.0, 0.0, room - limits @ low),
        ]
        units = np.ones(len(low)), tops, np.array([scale])
        matrix = np.vstack(
            [
                np.hstack(
                    [x * unit + np.zeros((len(rhs), 1)) for x, unit in zip(own, units, strict=True)]
                )
                for *own, rhs in blocks
            ]
        )
        price = program.watt_price(max(self.target, 0.0))
        gain = np.hstack([-price * width, program.prices * tops, scale])
        bound, point, duals = _most(gain, matrix, np.hstack([rhs for *_, rhs in blocks]))
        bound -= price * low.sum()
        if program.goal == Goal.RATIO and math.isfinite(bound):  # Dinkelbach's step
            excess = bound - price * program.circuit
            watts = program.circuit + (high if excess <= 0 else low).sum()
            bound = price + excess / watts if watts else math.inf
        if point is None:
            return min(most, bound), replace(box, steep=None)
        weights = duals[: len(caps) * (len(points) + 1)].reshape(-1, len(caps)).sum(axis=0)
        steep = (slopes(low) * (1e-3 + weights / (weights.max() or 1.0))[:, None]).max(axis=0)
        found = low + width * point[: len(low)], tops * point[len(low) : -1]
        return min(most, bound), replace(box, high=high, points=(*kept, found), steep=steep)


def _most(gain: Floats, matrix: Floats, rhs: Floats) -> tuple[float, Floats | None, Floats]:
    """A proven bound on `gain @ x` where `matrix @ x <= rhs` in the unit box, a point, and duals.

    The solver may break the rows at a price, so that it has duals also where there is no point.
    """
    sizes, unit = (
        np.maximum(np.abs(matrix).max(axis=1), np.abs(rhs)) + 1e-300,
        np.abs(gain).max() or 1.0,
    )
    rows, ends = (
        np.column_stack([matrix / sizes[:, None], -np.ones(len(rhs))]),
        [(0, 1)] * len(gain),
    )
    found = linprog(
        np.append(-gain / unit, _PENALTY),
        rows,
        rhs / sizes,
        bounds=[*ends, (0, None)],
        options=_EXACTLY,
    )
    if not found.success:
        return math.inf, np.full(len(gain), 0.5), np.ones(len(rhs))
    duals = np.maximum(-found.ineqlin.marginals, 0) / sizes * unit
    level = duals @ rhs + 1e-13 * (duals @ (np.abs(matrix).sum(axis=1) + np.abs(rhs)) + unit)
    if level + np.maximum(-duals @ matrix, 0).sum() < 0:
        return -math.inf, None, duals
    return (
        float(level + np.maximum(gain - duals @ matrix, 0).sum()),
        np.clip(found.x[:-1], 0, 1),
        duals,
    )
