"""Searching a list of orders on the compiled engine."""

from collections.abc import Callable

import numpy as np

from noma_cvx.engines.compiled.engine import CompiledEngine, available_cores
from noma_cvx.engines.task import FAILED, Answer, Answers
from noma_cvx.model.demands import Goal, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.rows import RowTable
from noma_cvx.search.orders.base import Context, Search


class CompiledSearch(Search):
    """The kernel does the whole search. What it cannot settle goes to the `fallback`."""

    default_tolerance = 1e-10

    def __init__(self, context: Context, table: RowTable, fallback: Callable[[], Search]) -> None:
        super().__init__(context)
        self._engine, self._fallback = CompiledEngine(table, self.layout, self.budgets), fallback

    def warm_up(self, gains: Floats) -> None:
        nothing = Ray.fixed(np.zeros(len(self.layout.parts)))
        self._engine.run(Goal.ANY, gains[None], nothing, self.tolerance, 1)

    def _one(self, goal: Goal, gains: Floats, ray: Ray) -> Answer:
        return self.many(goal, gains[None], ray)[0]

    def many(self, goal: Goal, gains: Floats, ray: Ray) -> Answers:
        if goal == Goal.SCALE and self.settings.method == "plain":
            return super().many(goal, gains, ray)
        threads = self.settings.jobs or available_cores()
        answers = self._engine.run(goal, gains, ray, self.tolerance, threads)
        if unsettled := np.flatnonzero(answers.status == FAILED).tolist():
            self.context.log.failures.setdefault("compiled", "it could not settle every problem")
            fallback = self._fallback()
            for k in unsettled:
                answers[k] = fallback.one(goal, gains[k if len(gains) > 1 else 0], ray[k])
        return answers
