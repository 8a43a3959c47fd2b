"""Searching `all` or `joint` by branch and bound, where there are too many orders to list."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from noma_cvx.solvers.bisection import bisect
from noma_cvx.solvers.compiled.branching import EXHAUSTED, FOUND, PAUSED
from noma_cvx.solvers.compiled.tree import OrderTree
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import FAILED, INFEASIBLE, Answer, Answers
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.order import Order, count_rows
from noma_cvx.system.orders.sets import likely_orders
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

_NODES_PER_BOUND = 1000  # spent on each step of the bound, when time has run out
_FOR_THE_BOUND = 0.1  # of the time
_REMEMBERED = 64
_QUICK_ROWS = 1000  # an order with no more is still solved when time has just run out


class TreeSearch(Search):
    """Keep a best order, and ask the tree for one that does better, until none is left."""

    default_tolerance = 1e-9

    def __init__(
        self, context: Context, joint: bool, listed: Callable[[Context, Sequence[Order]], Search]
    ) -> None:
        super().__init__(context)
        self._tree = OrderTree(self.layout, self.budgets, joint)
        finer = self.settings.tolerance and max(self.tolerance / 10, 1e-12)
        settings = replace(self.settings, tolerance=finer, jobs=1)
        self._among = lru_cache(16 * _REMEMBERED)(
            partial(listed, replace(context, settings=settings))
        )
        self._recent: tuple[Order, ...] = ()
        self._warm = False

    def warm_up(self, gains: Floats) -> None:
        if not self._warm:
            self._among(likely_orders(self.layout, gains)).warm_up(gains)
            with self.context.clock.paused():
                self._tree.explore(np.zeros(len(self.layout.parts)), math.inf, 0.0, nodes=0)
            self._warm = True

    def many(self, goal: Goal, gains: Floats, ray: Ray) -> Answers:
        if goal != Goal.ANY or len(gains) > 1:
            return super().many(goal, gains, ray)
        # Nearby rates on one channel: earlier winners and the converse settle most of them.
        orders = (*self._recent, *likely_orders(self.layout, gains[0]))
        answers = self._among(orders).many(goal, gains, ray)
        hopeless = self._beyond_converse(gains[0], np.atleast_2d(ray.at(0.0)), math.inf)
        for k in np.flatnonzero((answers.order < 0) & ~hopeless).tolist():
            if self.context.clock.is_over:
                break
            answers[k] = self.one(goal, gains[0], ray[k])
        return answers

    def _beyond_converse(self, gains: Floats, rates: Floats, watts: float) -> np.ndarray:
        if self.converse is None:
            return np.zeros(rates.shape[:-1], bool)
        return self.converse.rules_out(gains, rates, watts)

    def _one(self, goal: Goal, gains: Floats, ray: Ray) -> Answer:
        self.warm_up(gains)
        now, allowed = time.monotonic(), min(self.settings.time_limit, self.context.clock.left)
        best = self._among(likely_orders(self.layout, gains)).one(goal, gains, ray)
        slack = self.loosest(goal, gains, ray)[1]
        self._tree.restart(gains)
        deadline, end = now + (1 - _FOR_THE_BOUND) * allowed, now + allowed
        loosest = max if goal == Goal.SCALE else min
        closed: list[float] = []  # the bounds of the nodes with only one order
        while not self._is_unbeatable(goal, best):
            target = self._target(goal, best, slack)
            rates, watts = self._demand(goal, ray, target)
            outcome = EXHAUSTED
            if not self._beyond_converse(gains, rates, watts):
                outcome = self._tree.explore(rates, watts, deadline - time.monotonic())
            if outcome == EXHAUSTED:
                if best.order is None:
                    return Answer(INFEASIBLE)
                return self.graded(best, loosest([target, *closed]), slack)
            if outcome == PAUSED:
                break
            order = self._tree.order()
            if count_rows(order) > _QUICK_ROWS and time.monotonic() >= deadline:
                break
            rival = self._among((order,)).one(goal, gains, ray)
            if self._beats(goal, rival, best):
                best = rival
                self._recent = tuple(dict.fromkeys((order, *self._recent)))[:_REMEMBERED]
            elif outcome == FOUND:
                self._tree.split()  # rounding made the order look better than it is
            elif rival.status != FAILED:
                self._tree.drop()
                closed += [rival.bound] * (rival.status != INFEASIBLE)
            else:
                break
            if time.monotonic() >= deadline:
                break
        if best.order is None:
            return Answer(FAILED)
        if self._is_unbeatable(goal, best):
            return best
        bound = self._bound(goal, gains, ray, self._target(goal, best, slack), end)
        return self.graded(best, loosest([bound, *closed]), slack)

    @staticmethod
    def _is_unbeatable(goal: Goal, best: Answer) -> bool:
        free = goal == Goal.POWER and not best.value
        return best.order is not None and (goal == Goal.ANY or free)

    def _target(self, goal: Goal, best: Answer, slack: float) -> float:
        """The scale or the power that a better order must reach."""
        if best.order is None:
            return 0.0 if goal == Goal.SCALE else math.inf
        if goal == Goal.SCALE:
            return best.value * (1 + self.tolerance) + slack
        return best.value * (1 - self.tolerance)

    @staticmethod
    def _demand(goal: Goal, ray: Ray, target: float) -> tuple[Floats, float]:
        return (ray.at(target), math.inf) if goal == Goal.SCALE else (ray.at(0.0), target)

    @staticmethod
    def _beats(goal: Goal, rival: Answer, best: Answer) -> bool:
        if rival.order is None or best.order is None:
            return rival.order is not None
        return rival.value > best.value if goal == Goal.SCALE else rival.value < best.value

    def _bound(self, goal: Goal, gains: Floats, ray: Ray, start: float, end: float) -> float:
        """The nearest target at which the open nodes are quickly shown to hold nothing.

        What was pruned before was pruned at targets up to `start`.
        """

        def stands(sign: float, signed: float) -> bool:
            rates, watts = self._demand(goal, ray, sign * signed)
            if self._beyond_converse(gains, rates, watts):
                return False
            if (left := end - time.monotonic()) <= 0:
                return True
            return self._tree.fork().explore(rates, watts, left, _NODES_PER_BOUND) != EXHAUSTED

        if goal == Goal.SCALE:
            ceiling = max(self.scale_range(gains, ray)[0], start)
            return bisect(partial(stands, 1.0), start, ceiling, tolerance=1e-3).high
        return -bisect(partial(stands, -1.0), -start, 0.0, absolute_tolerance=1e-3 * start).high
