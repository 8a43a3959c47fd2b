"""A ray of rates where only the sums over some pools of parts count, as those of free pieces do."""

from dataclasses import replace

import numpy as np

from noma_cvx.solvers.free_rates.rate_search import RateSearch
from noma_cvx.solvers.orders.base import BatchSearch, Search
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import Answers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram


def search_of(plan: Plan, budgets: Floats | None = None, pools: Floats | None = None) -> Search:
    """A search along rays that shares each pool's rate as it likes. Free pieces are pools."""
    if pools is None and not plan.layout.has_free_pieces:
        return plan.search(budgets)
    return PooledSearch(plan, budgets, plan.layout.pools if pools is None else pools)


class PooledSearch(BatchSearch):
    """Each question becomes a program, and its answer says how the pools are shared."""

    default_tolerance = 1e-7
    chooses_rates = True

    def __init__(self, plan: Plan, budgets: Floats | None, pools: Floats) -> None:
        super().__init__(plan.context(budgets))
        self._search, self._pools = RateSearch(plan, budgets), pools
        self.enough = self.settings.tolerance or Goal.SCALE.default_gap

    def warm_up(self, gains: Gains) -> None:
        self._search.warm_up(gains)

    def many(self, goal: Goal, gains: Gains, ray: Ray) -> Answers:
        if self._halves(goal, ray) or any(vector.ndim > 1 for vector in ray.vectors):
            return super().many(goal, gains, ray)
        program = ray.program(goal, self._pools)
        return in_own_unit(program, self._search.many(program, gains))


def in_own_unit(program: RateProgram, answers: Answers) -> Answers:
    """With a power in place of its negative, and with no more rate than a scale asks for."""
    if not program.goal.raises_rates:
        return replace(answers, value=0.0 - answers.value, bound=0.0 - answers.bound)
    for k in np.flatnonzero(answers.order >= 0) if program.goal == Goal.SCALE else ():
        answers.rates[k] = program.trimmed(answers.rates[k], answers.value[k])
    return answers
