"""The default set where it is too large to list: `all`, and then conventional NOMA apart.

NOMA is searched on its own few codewords, and its answers are given in the system's.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import FAILED, INFEASIBLE, Answer, Answers, FreeEngine, FreeTask
from noma_cvx.support.frozen import Gains
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

_SHARE = 1 / 2  # of the time limit, at most, for NOMA


class WithNoma(Search):
    """The better of two searches' answers, under the looser of their bounds."""

    default_tolerance = 1e-9

    def __init__(self, context: Context, noma: Conventional, own: Search, merged: Search) -> None:
        super().__init__(context)
        self._noma, self._own, self._merged = noma, own, merged

    def warm_up(self, gains: Gains) -> None:
        self._own.warm_up(gains)
        self._merged.warm_up(gains)

    def _halves(self, goal: Goal, ray: Ray) -> bool:
        return False  # each of the two does

    def _one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        self.warm_up(gains)
        with self.context.clock.within(self.settings.time_limit):
            return self._both(goal, gains, ray)

    def _both(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        with self.context.clock.within(self.seconds_allowed() * _SHARE):
            noma = self._merged.one(goal, gains, ray)
        if noma.order is not None and noma.powers is not None:
            rates = ray.at(noma.value * goal.raises_rates)
            powers = self._noma.own_powers(noma.powers, rates)
            noma = replace(noma, order=self._noma.own_order(noma.order), powers=powers)
            if goal == Goal.ANY:
                return noma
        both = [a for a in (self._own.one(goal, gains, ray), noma) if a.status != INFEASIBLE]
        if not (found := [answer for answer in both if answer.order is not None]):
            return Answer(FAILED if both else INFEASIBLE)
        if goal == Goal.ANY:
            return found[0]
        (ceiling, slack), better = self.loosest(goal, gains, ray), max if goal.raises_rates else min
        bound = better(ceiling if answer.order is None else answer.bound for answer in both)
        return self.graded(better(found, key=lambda answer: answer.value), bound, slack)


@dataclass(frozen=True, eq=False)
class FreeWithNoma:
    """The same with the rates free."""

    noma: Conventional
    own: FreeEngine
    merged: FreeEngine

    def warm_up(self, task: FreeTask) -> None:
        self.own.warm_up(task)
        self.merged.warm_up(task)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        began, allowed = time.monotonic(), seconds()
        noma = self.merged.best(task, lambda: seconds() * _SHARE)
        left = max(allowed - (time.monotonic() - began) / len(task.gains), allowed * (1 - _SHARE))
        reached = np.where(noma.order >= 0, np.fmax(noma.value, task.reached), task.reached)
        best = self.own.best(replace(task, reached=reached), lambda: min(seconds(), left))
        best.value[best.order < 0] = np.nan  # it only repeats what was reached
        powers = self.noma.own_powers(noma.powers, noma.rates)
        orders = list(map(self.noma.own_order, noma.orders))
        best.take(np.arange(len(reached)), replace(noma, orders=orders, powers=powers))
        return replace(best, bound=np.maximum(best.bound, noma.bound))
