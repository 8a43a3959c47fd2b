"""Searching a list of orders on the compiled engine."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.solvers.orders.base import ENOUGH, BatchSearch, Context, Search
from noma_cvx.solvers.task import FAILED, FEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.cores import available_cores
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

if TYPE_CHECKING:
    from noma_cvx.solvers.beams.duality import DualityEngine
    from noma_cvx.solvers.compiled.engine import CompiledEngine


class CompiledSearch(BatchSearch):
    """The kernel does the whole search. What it cannot settle goes to the `fallback`."""

    default_tolerance = 1e-10

    def __init__(
        self,
        context: Context,
        engine: "CompiledEngine | DualityEngine",
        fallback: Callable[[], Search],
        enough: float = ENOUGH,
    ) -> None:
        super().__init__(context, enough)
        self._engine, self._new_fallback = engine, fallback
        self._tolerances = (float(self.tolerance), float(self.enough))

    @cached_property
    def _fallback(self) -> Search:
        return self._new_fallback()

    def warm_up(self, gains: Floats) -> None:
        with self.context.clock.paused():
            self._engine.compile()

    def many(self, goal: Goal, gains: Floats, ray: Ray) -> Answers:
        if self._halves(goal, ray):
            return super().many(goal, gains, ray)
        threads = self.settings.jobs or available_cores()
        self.warm_up(gains)
        answers, halted = self._engine.run(
            goal, gains, ray, self._tolerances, threads, self.seconds_allowed
        )
        unsettled = np.flatnonzero((answers.status == FAILED) | (answers.status == FEASIBLE))
        if in_time := [k for k in unsettled.tolist() if k not in halted]:
            self.context.log.failures.setdefault("compiled", "it could not settle every problem")
            for k in in_time if self.context.clock.left else ():
                second = self._fallback.one(goal, gains[k if len(gains) > 1 else 0], ray[k])
                answers[k] = _combined(goal, answers[k], second, self.enough)
        return answers


def _combined(goal: Goal, first: Answer, second: Answer, tolerance: float) -> Answer:
    """The better value and the tighter bound: both engines' are checked."""
    if first.order is None or second.order is None:
        return second if first.order is None else first
    better, tighter = (max, min) if goal.raises_rates else (min, max)
    best = better(first, second, key=lambda answer: answer.value)
    bound = better(tighter(first.bound, second.bound), best.value)
    settled = second.status == OPTIMAL or abs(bound - best.value) <= tolerance * best.value
    return replace(best, status=OPTIMAL if settled else FEASIBLE, bound=bound)
