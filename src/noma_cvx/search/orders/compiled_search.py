"""Searching a list of orders on the compiled engine."""

import numpy as np

from noma_cvx.engines.compiled.engine import CompiledEngine, available_cores
from noma_cvx.engines.task import FAILED, Answer, Answers, Goal, Ray, SolverLog
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.rows import RowTable
from noma_cvx.search.orders.base import Search
from noma_cvx.search.settings import Settings


class CompiledSearch(Search):
    """The kernel does the whole search. What it cannot settle goes to CVXPY."""

    engine = "compiled"
    default_tolerance = 1e-10

    def __init__(
        self, table: RowTable, layout: Layout, budgets: Floats, settings: Settings, log: SolverLog
    ) -> None:
        super().__init__(layout, budgets, settings, log)
        self._table, self._engine = table, CompiledEngine(table, layout, budgets)

    def _one(self, goal: Goal, gains: Floats, ray: Ray) -> Answer:
        return self.many(goal, gains[None], ray)[0]

    def many(self, goal: Goal, gains: Floats, ray: Ray) -> Answers:
        if goal == Goal.SCALE and self.settings.method == "plain":
            return super().many(goal, gains, ray)
        threads = self.settings.jobs or available_cores()
        answers = self._engine.run(goal, gains, ray, self.tolerance, threads)
        unsettled = np.flatnonzero(answers.status == FAILED).tolist()
        if unsettled:
            from noma_cvx.search.orders.convex_search import ConvexSearch

            self.log.failures.setdefault(self.engine, "it could not settle every problem")
            fallback = ConvexSearch(self._table, self.layout, self.budgets, self.settings, self.log)
            fallback.fill(answers, unsettled, goal, gains, ray)
        return answers
